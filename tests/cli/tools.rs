//! `check`, `read`, `scan`, `status`, `events` and `points`.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::{Value, json};

use crate::manuals::FIXTURES;
use crate::rig::{Process, Service, Simulator, run, sgd, text};

#[test]
fn check_accepts_a_config_saved_on_windows_and_names_the_file_of_a_mistake() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("plant.toml");
    let example = include_str!("../../config/sgd.toml");
    let utf16: Vec<u8> = format!("\u{FEFF}{}", example.replace('\n', "\r\n"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    fs::write(&path, utf16).unwrap();
    let prediction = &run(&["check", "--json", "--config", text(&path)]).json()[0];
    assert_eq!((&prediction["link"], &prediction["overloaded"]), (&json!("rtu:/dev/ttyUSB0"), &json!(false)));
    fs::write(&path, example.replace("address = 1\n# labels", "adress = 1\n# labels")).unwrap();
    let line = example.lines().position(|line| line == "address = 1").unwrap() + 1;
    run(&["check", "--config", text(&path)]).fails_with(
        1,
        &format!(
            "plant.toml: line {line}, bus[0].device[0].adress: unknown key `adress`; did you mean `address`?"
        ),
    );
}

#[test]
fn a_saved_dump_reads_back_as_the_controller_did() {
    let folder = tempfile::tempdir().unwrap();
    for (kind, model) in [("pty", "hpm6"), ("tcp", "hgm9420")] {
        let mut plant = Simulator::start(kind, model, &[]);
        plant.tell("raise dg1 warning input_3");
        let path = folder.path().join(model);
        let live =
            run(&["read", plant.link(), "--model", model, "--address", "1", "--json", "--save", text(&path)])
                .json();
        let link = format!("dump:{}", text(&path));
        let saved = run(&["read", &link, "--json"]).json();
        assert_eq!((&saved["values"], &saved["alarms"][0]["alarm"]), (&live["values"], &json!("input_3")));
        assert!(live["values"]["gen.frequency"].as_f64() > Some(49.0));
        run(&["read", &link, "--save", text(&path)]).fails_with(1, "File exists");
    }
}

#[test]
fn raw_shows_the_words_beside_their_meaning() {
    let table = run(&["read", &format!("dump:{FIXTURES}/hpm6.toml"), "--raw", "--only", "engine.run_time"])
        .succeeds();
    let row: Vec<&str> = table.lines().last().unwrap().split_whitespace().collect();
    assert_eq!(row, ["308-309", "E240", "0001", "engine.run_time", "12345.6", "h"]);
}

#[test]
fn read_begins_like_the_panel_and_only_picks_by_key_text_or_unit() {
    let read =
        |more: &[&str]| run(&[&["read", &format!("dump:{FIXTURES}/hpm6.toml")], more].concat()).succeeds();
    let whole = read(&[]);
    let panel = whole.split("\n\n").nth(1).unwrap();
    for shown in ["50.01 Hz", "Power    -41.5 kW", "run time 12345.6 h"] {
        assert!(panel.contains(shown), "{panel}");
    }
    for (only, picked, left) in [
        ("hours", "engine.run_time", "engine.speed"),
        ("kW", "gen.active_power.total", "gen.active_energy"),
        ("v", "battery.voltage", "gen.active_power.total"),
        ("Gen Frequency", "gen.frequency", "bus.frequency"),
    ] {
        let table = read(&["--only", only]);
        assert!(table.contains(picked) && !table.contains(left), "{only}: {table}");
    }
}

/// Runs a tool that goes on printing JSON lines.
fn following(arguments: &[&str]) -> (Process, impl Iterator<Item = Value> + use<>) {
    let mut child = sgd(arguments).stdout(Stdio::piped()).spawn().unwrap();
    let lines = BufReader::new(child.stdout.take().unwrap()).lines();
    (Process(child), lines.map(|line| serde_json::from_str(&line.unwrap()).unwrap()))
}

#[test]
fn watch_follows_a_value() {
    let mut plant = Simulator::start("tcp", "hmc6", &[]);
    let (_watch, snapshots) = following(&["read", plant.link(), "--model", "hmc6", "--watch", "--json"]);
    let mut snapshots = snapshots.take(100);
    for hertz in [47.5, 52.5] {
        plant.tell(&format!("set dg1 gen.frequency {hertz}"));
        assert!(snapshots.any(|snapshot| snapshot["values"]["gen.frequency"] == hertz));
    }
}

#[test]
fn reading_nothing_names_the_likely_causes() {
    let plant = Simulator::start("pty", "hpm6", &[]);
    run(&["read", plant.link(), "--model", "hpm6", "--address", "9"])
        .fails_with(1, "address, the baud rate and parity, and the wiring");
    run(&["read", "rtu:/nonexistent", "--model", "hpm6"]).fails_with(1, "permissions");
    run(&["read", "tcp://127.0.0.1:1", "--model", "hpm6"]).fails_with(1, "Connection refused");
    run(&["read", "candump:/dev/zero", "--model", "hgm8110"]).fails_with(1, "no candump log");
    run(&["read", &format!("candump:{FIXTURES}/hgm8100.log"), "--model", "hgm8110", "--address", "0x41"])
        .fails_with(1, "0x41");
}

#[test]
fn a_tool_does_not_talk_over_the_service() {
    let plant = Simulator::start("pty", "hpm6", &[]);
    let service = Service::start(&plant.config);
    service.await_value("dg1", "mode");
    run(&["read", plant.link(), "--model", "hpm6"]).fails_with(1, "in use, probably by the sgd service");
    run(&["scan", plant.link()]).fails_with(1, "in use, probably by the sgd service");
}

#[test]
fn scan_tells_the_models_apart_and_prints_a_valid_config() {
    let folder = tempfile::tempdir().unwrap();
    for kind in ["pty", "tcp"] {
        let mut plant = Simulator::start(kind, "hgm9420,hpm6,hmc6", &[]);
        let config = run(&["scan", plant.link(), "--addresses", "1-4"]).succeeds();
        let models: Vec<&str> = config.lines().filter(|line| line.starts_with("model")).collect();
        assert_eq!(models, ["model = \"hgm9420\"", "model = \"hpm6\"", "model = \"hmc6\""]);
        let stats = plant.tell("stats");
        assert!(stats["requests"].as_object().unwrap().keys().eq(["1", "3", "4"]), "it only reads: {stats}");
        fs::write(folder.path().join(kind), config).unwrap();
        run(&["check", "--config", text(&folder.path().join(kind))]).succeeds();
    }
    let config = run(&["scan", &format!("candump:{FIXTURES}/hgm8100.log")]).succeeds();
    assert!(config.contains("# unsure") && config.contains("address = 64"), "{config}");
}

#[test]
fn what_a_scan_suggests_in_its_comments_works_as_it_stands() {
    let (folder, plant) = (tempfile::tempdir().unwrap(), Simulator::start("tcp", "hgm9420", &[]));
    let config = run(&["scan", plant.link(), "--addresses", "1"]).succeeds();
    let lines = config.lines().map(|line| line.strip_prefix("# ").unwrap_or(line));
    let (path, config) = (folder.path().join("sgd.toml"), Vec::from_iter(lines).join("\n"));
    assert!(
        ["\nusers_file", "\n[[notify]]", "\n[[busbar]]"].iter().all(|key| config.contains(key)),
        "{config}"
    );
    fs::write(&path, config).unwrap();
    run(&["check", "--config", text(&path)]).succeeds();
}

#[test]
fn a_second_scan_can_be_appended_to_the_first() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sgd.toml");
    for model in ["hpm6", "hmc6"] {
        let plant = Simulator::start("tcp", model, &[]);
        let file = fs::File::options().create(true).append(true).open(&path).unwrap();
        let scan = crate::rig::sgd(&["scan", plant.link(), "--addresses", "1"]).stdout(file).output();
        assert!(scan.unwrap().status.success());
    }
    let config: toml::Table = fs::read_to_string(&path).unwrap().parse().unwrap();
    assert_eq!(config["http"]["allowed_hosts"][0].as_str(), Some("localhost"));
    assert_eq!(config["bus"][1]["device"][0]["name"].as_str(), Some("dg2"));
    run(&["check", "--config", text(&path)]).succeeds();
}

#[test]
fn a_scan_that_finds_nobody_says_what_it_saw() {
    for (faults, seen) in [
        ("drop", "silence"),
        ("drop,echo", "echo"),
        ("corrupt", "noise"),
        ("other_master", "another master"),
        ("slow=250ms", "too late"),
    ] {
        let plant = Simulator::start("pty", "hpm6:2", &["--fault", faults]);
        run(&["scan", plant.link(), "--addresses", "1-4", "--baud", "9600", "--parity", "none"])
            .fails_with(1, seen);
    }
}

#[test]
fn status_has_an_exit_code_for_each_degree_of_trouble() {
    let mut plant = Simulator::start("tcp", "hpm6", &[]);
    let service = Service::start(&plant.config);
    let status = |address: &str| run(&["status", "--url", &format!("http://{address}")]);
    service.await_value("dg1", "mode");
    assert!(status(&service.address).succeeds().contains("1 of 1 devices online"));
    for (class, code) in [("warning", 1), ("trip", 2)] {
        plant.tell(&format!("raise dg1 {class} input_1"));
        service.await_event(&format!("dg1 alarm raised {class} input_1"));
        assert_eq!(status(&service.address).code, code);
    }
    status("127.0.0.1:1").fails_with(3, "is it running?");
}

#[test]
fn events_are_filtered_and_followed() {
    let mut plant = Simulator::start("tcp", "hmc6:2", &[]);
    let service = Service::start(&plant.config);
    for (device, class) in [("dg1", "warning"), ("dg2", "block"), ("dg2", "warning")] {
        plant.tell(&format!("raise {device} {class} input_1"));
        service.await_event(&format!("{device} alarm raised {class} input_1"));
    }
    for (filter, expected) in [
        (&["--device", "dg2"][..], "23"),
        (&["--class", "warning"], "13"),
        (&["--since", "1h", "--last", "1"], "3"),
        (&["--until", "2020-01-01"], ""),
    ] {
        let csv = service.tool(&[&["events", "--csv"], filter].concat()).succeeds();
        assert_eq!(csv.lines().skip(1).map(|line| &line[..1]).collect::<String>(), expected, "{filter:?}");
    }
    let in_zone = |zone: &str, more: &[&str]| {
        let output =
            sgd(&["events", "--config", text(&service.config)]).args(more).env("TZ", zone).output().unwrap();
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap())
    };
    let [table, _] = in_zone("CST-8", &["--last", "1"]);
    let row: Vec<&str> = table.lines().last().unwrap().split_whitespace().collect();
    let shown: jiff::Timestamp = format!("{}T{}+08:00", row[1], row[2]).parse().unwrap();
    assert_eq!((row[3], json!(format!("{shown:.3}"))), ("CST", service.events()[2]["time"].clone()));
    let [csv, _] = in_zone("CST-8", &["--since", row[1], "--until", row[1], "--bom"]);
    assert!(csv.starts_with("\u{FEFF}id,") && csv.contains(&format!("3,{shown:.3}")), "{csv}");
    assert!(in_zone("Europe/Olso", &[])[1].contains("no known time zone"));

    let (_follower, mut events) =
        following(&["events", "--follow", "--json", "--after", "3", "--config", text(&service.config)]);
    plant.tell("clear dg1 warning input_1");
    assert_eq!(events.next().unwrap()["edge"], "cleared");
}

#[test]
fn points_lists_what_a_model_has() {
    let find = |arguments: &[&str], field: &str, name: &str| {
        let rows = run(&[&["points", "HPM6-DG", "--json"], arguments].concat()).json();
        rows.as_array().unwrap().iter().find(|row| row[field] == name).cloned().unwrap()
    };
    assert_eq!(find(&[], "key", "gen.frequency")["metric"], "sgd_frequency_hertz{source=\"gen\"}");
    assert_eq!(find(&["--alarms"], "alarm", "emergency_stop")["at"], "6.11");
    assert_eq!(find(&["--commands"], "command", "auto")["sends"], "coil 3 FF00");
}
