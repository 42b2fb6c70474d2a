//! The built-in profiles against words and values laid out from the manuals, not from the profiles.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::rig::run;

pub const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/manual");

fn assert_matches(snapshot: &Value, expectations: &str) {
    let expected: Value =
        toml::from_str(&std::fs::read_to_string(format!("{FIXTURES}/{expectations}")).unwrap()).unwrap();
    let values = expected["values"].as_object().unwrap();
    assert_eq!(snapshot["values"].as_object().unwrap().len(), values.len());
    for (key, value) in values {
        let read = snapshot["values"].get(key).unwrap_or_else(|| panic!("{key} is absent"));
        match value.as_f64() {
            Some(number) => assert_eq!(read.as_f64(), Some(number), "{key}"),
            None => assert_eq!(read, if value == "no data" { &Value::Null } else { value }, "{key}"),
        }
    }
    let classes = expected["alarms"].as_object().unwrap();
    let listed = classes
        .iter()
        .flat_map(|(class, ids)| ids.as_array().unwrap().iter().map(move |id| format!("\"{class}\" {id}")));
    let read = snapshot["alarms"]
        .as_array()
        .unwrap()
        .iter()
        .map(|alarm| format!("{} {}", alarm["class"], alarm["alarm"]));
    assert_eq!(read.collect::<BTreeSet<_>>(), listed.collect());
}

#[test]
fn the_modbus_models_read_as_their_manuals_say() {
    for model in ["hpm6", "hgm9420", "hmc6"] {
        let file = format!("{model}.toml");
        assert_matches(&run(&["read", &format!("dump:{FIXTURES}/{file}"), "--json"]).json(), &file);
    }
}

#[test]
fn the_can_models_read_as_their_manual_says() {
    for model in ["hgm8110", "hgm8120", "hgm8152"] {
        let link = format!("candump:{FIXTURES}/hgm8100.log");
        assert_matches(
            &run(&["read", &link, "--model", model, "--address", "0x40", "--json"]).json(),
            "hgm8100.toml",
        );
    }
}
