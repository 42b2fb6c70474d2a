//! `sgd verify`, on a link of its own and through the service.

use std::fs;

use serde_json::Value;

use crate::manuals::FIXTURES;
use crate::rig::{Ran, Service, Simulator, run, text};

fn check(ran: &Ran, name: &str) -> Value {
    let result: Value = serde_json::from_str(&ran.out).unwrap_or_else(|_| panic!("{}", ran.err));
    result["checks"].as_array().unwrap().iter().find(|check| check["name"] == name).unwrap().clone()
}

#[test]
fn a_wrong_scale_is_named_and_its_printed_line_mends_it() {
    let plant = Simulator::start("tcp", "hpm6", &[]);
    let folder = tempfile::tempdir().unwrap();
    let profile = folder.path().join("own.toml");
    let verify = |line: &str| {
        fs::write(&profile, format!("model = \"own\"\nextends = \"hpm6\"\n[points]\n{line}")).unwrap();
        run(&["verify", plant.link(), "--model", text(&profile), "--address", "1", "--for", "1s", "--json"])
    };
    let spoilt = verify(r#""engine.speed" = { at = 419, scale = 10 }"#);
    let speed = check(&spoilt, "speed");
    assert_eq!(
        (spoilt.code, &speed["verdict"], &speed["keys"][0]),
        (1, &"disagrees".into(), &"engine.speed".into())
    );
    let mended = verify(speed["mend"][0].as_str().unwrap());
    assert_eq!((mended.code, &check(&mended, "speed")["verdict"]), (0, &"agrees".into()));
}

#[test]
fn the_service_lends_its_words() {
    let plant = Simulator::start("pty", "hmc6", &[]);
    let service = Service::start(&plant.config);
    service.note_address();
    let ran = service.tool(&["verify", "--for", "1s", "--json"]);
    let totals = check(&ran, "gen_totals");
    assert_eq!((ran.code, &totals["verdict"], &totals["device"]), (0, &"agrees".into(), &"dg1".into()));
    service.tool(&["verify", "--device", "dg2"]).fails_with(1, "unknown device `dg2`");
}

#[test]
fn a_bug_report_reads_back_without_position_or_imei() {
    let folder = tempfile::tempdir().unwrap();
    let (path, original) = (folder.path().join("report"), format!("dump:{FIXTURES}/hgm9420.toml"));
    run(&["verify", &original, "--save", text(&path)]);
    assert!(fs::read_to_string(&path).unwrap().contains("[[verify.checks]]"));
    let [before, after] =
        [original, format!("dump:{}", text(&path))].map(|link| run(&["read", &link, "--json"]).json());
    for key in ["gps.latitude", "gps.longitude", "modem.imei"] {
        assert!(!before["values"][key].is_null() && after["values"][key].is_null(), "{key}");
    }
    assert_eq!(before["values"]["gen.active_energy"], after["values"]["gen.active_energy"]);
}

#[test]
fn the_example_profiles_are_verified_and_saved() {
    for (example, law) in [("sdm630", "meter_power_triangle"), ("deep-sea", "speed")] {
        let profile = format!("{}/config/examples/{example}.toml", env!("CARGO_MANIFEST_DIR"));
        let (plant, folder) = (Simulator::start("tcp", &profile, &[]), tempfile::tempdir().unwrap());
        let saved = folder.path().join("report");
        let live = run(&[
            "verify",
            plant.link(),
            "--model",
            &profile,
            "--for",
            "1s",
            "--json",
            "--save",
            text(&saved),
        ]);
        let again = run(&["verify", &format!("dump:{}", text(&saved)), "--model", &profile, "--json"]);
        for ran in [live, again] {
            assert_eq!((ran.code, &check(&ran, law)["verdict"]), (0, &"agrees".into()), "{}", ran.out);
        }
    }
}

#[test]
fn a_device_that_cannot_be_read_fails_the_whole_check() {
    let mut plant = Simulator::start("tcp", "hpm6:2", &[]);
    plant.tell("off dg2");
    let service = Service::start(&plant.config);
    service.await_value("dg1", "gen.frequency");
    service.note_address();
    service.tool(&["verify", "--for", "1s"]).fails_with(1, "cannot read dg2");
}
