//! The shape of the source: imports point one way, and a type's name is its own.

use std::collections::HashMap;
use std::fs;
use std::path::Path;

fn sources(folder: &Path, found: &mut Vec<(String, String)>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let is_test = path.file_stem().unwrap().to_string_lossy().ends_with("tests");
        if path.is_dir() && !is_test {
            sources(&path, found);
        } else if path.extension().is_some_and(|extension| extension == "rs") && !is_test {
            found.push((path.display().to_string(), fs::read_to_string(&path).unwrap()));
        }
    }
}

/// A module uses only those that `main.rs` lists before it.
#[test]
fn no_module_imports_from_a_later_one() {
    let declared = include_str!("../src/main.rs")
        .lines()
        .filter_map(|line| line.strip_prefix("mod ")?.strip_suffix(';'));
    let modules: Vec<&str> = declared.filter(|module| *module != "testing").collect();
    assert!(modules.len() > 10);
    for (place, module) in modules.iter().enumerate() {
        let mut files = Vec::new();
        sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(module), &mut files);
        for (path, text) in files {
            for later in &modules[place + 1..] {
                assert!(!text.contains(&format!("crate::{later}::")), "{path} imports from {later}");
            }
        }
    }
}

#[test]
fn no_two_types_share_a_name() {
    let mut files = Vec::new();
    sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &mut files);
    let mut homes = HashMap::new();
    for (path, text) in &files {
        for line in text.lines() {
            let item = line.trim_start_matches("pub ").trim_start_matches("pub(super) ");
            let Some(("struct" | "enum" | "trait" | "type", rest)) = item.split_once(' ') else { continue };
            let name = rest.split(|letter: char| !letter.is_alphanumeric()).next().unwrap();
            if let Some(other) = homes.insert(name, path) {
                panic!("both {other} and {path} have a type `{name}`");
            }
        }
    }
    assert!(homes.len() > 400);
}
