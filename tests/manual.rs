//! Every link of the manual leads to a file and a heading that exist, and the README leads to every page.

use std::fs;
use std::path::{Path, PathBuf};

fn pages(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let all = entries.flat_map(|path| if path.is_dir() { pages(&path) } else { vec![path] });
    all.filter(|path| path.extension().is_some_and(|extension| extension == "md")).collect()
}

/// As GitHub makes them.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    fs::read_to_string(page).unwrap().lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

/// Each link's file, and its anchor.
fn links(page: &Path) -> Vec<(PathBuf, String)> {
    let text = fs::read_to_string(page).unwrap();
    let targets = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
    let link = |target: &str| {
        let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
        (if file.is_empty() { page.into() } else { page.with_file_name(file) }, anchor.into())
    };
    targets.filter(|target| !target.contains("://")).map(link).collect()
}

#[test]
fn no_link_is_broken_and_no_page_is_unlisted() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let (readme, mut pages) = (root.join("README.md"), pages(&root.join("docs")));
    let listed = Vec::from_iter(links(&readme).into_iter().map(|(file, _)| file));
    assert_eq!(Vec::from_iter(pages.iter().filter(|page| !listed.contains(page))), [&readme; 0]);
    pages.push(readme);
    let all = pages.iter().flat_map(|page| links(page).into_iter().map(move |link| (page, link)));
    let is_broken = |(_, (file, anchor)): &(_, (PathBuf, String))| {
        !file.exists() || !(anchor.is_empty() || anchors(file).contains(anchor))
    };
    assert_eq!(Vec::from_iter(all.filter(is_broken)), []);
}
