//! The models that are known from public sources. A model laid their words out from those, not from the profiles.

use std::fmt::Write;

use serde_json::{Value, json};

use crate::rig::{Service, Simulator, run, text};

/// Where some words lie, the words, and the key and value that they make. Alarm words have no key.
type Row<'a> = (&'a str, &'a [u16], &'a str, Value);

/// Reads a dump that has zeros in `blank`, and the rows' words. Returns its alarms.
fn alarms_with(model: &str, blank: &[(&str, usize, usize)], rows: &[Row]) -> Vec<String> {
    let mut words = std::collections::BTreeMap::new();
    for (table, first, last) in blank {
        words.extend((*first..=*last).map(|address| ((*table, address), 0)));
    }
    for (at, given, ..) in rows {
        let (table, first) = at.split_at(at.find(':').map_or(0, |colon| colon + 1));
        words.extend((first.parse().unwrap()..).map(|address| (table, address)).zip(given.iter().copied()));
    }
    let mut dump = format!("format = 2\nmodel = '{model}'\n[words]\n");
    words.iter().for_each(|((table, address), word)| _ = writeln!(dump, "'{table}{address}' = [{word}]"));
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, dump).unwrap();
    let snapshot = run(&["read", &format!("dump:{}", text(file.path())), "--json"]).json();
    for (_, _, key, value) in rows.iter().filter(|(_, _, key, _)| !key.is_empty()) {
        assert_eq!(snapshot["values"].get(key), Some(value), "{model} {key}");
    }
    let name = |alarm: &Value| format!("{} {}", alarm["class"], alarm["alarm"]).replace('"', "");
    snapshot["alarms"].as_array().unwrap().iter().map(name).collect()
}

fn raw<'a>(at: &'a str, words: &'a [u16]) -> Row<'a> {
    (at, words, "", Value::Null)
}

#[test]
fn the_hgm9520n_and_the_hgm9560_read_as_their_poller_has_them() {
    let rows: &[Row] = &[
        ("0", &[0x0286], "mode", json!("auto")),
        ("114", &[0b1101], "gen.breaker_closed", json!(true)),
        ("124", &[0x9A28, 1], "mains.voltage.ca", json!(10_500)),
        ("135", &[4998], "mains.frequency", json!(49.98)),
        ("140", &[4012, 0], "gen.voltage.ab", json!(401.2)),
        ("155", &[5003], "gen.frequency", json!(50.03)),
        ("159", &[755], "gen.load", json!(75.5)),
        ("168", &[2314], "gen.current.c", json!(231.4)),
        ("180", &[0xFF9C, 0xFFFF], "gen.active_power.total", json!(-10)),
        ("188", &[412, 0], "gen.reactive_power.total", json!(41.2)),
        ("201", &[0xFC4A], "gen.power_factor.average", json!(-0.95)),
        ("212", &[1501], "engine.speed", json!(1501)),
        ("213", &[274], "battery.voltage", json!(27.4)),
        ("220", &[83], "engine.coolant_temperature", json!(83)),
        ("222", &[410], "engine.oil_pressure", json!(410)),
        ("224", &[32766], "fuel.level", Value::Null),
        ("234", &[95], "engine.oil_temperature", json!(95)),
        ("241", &[425], "fuel.rate", json!(42.5)),
        ("260", &[9], "engine.state", json!("running")),
        ("268", &[7], "mains.breaker_state", json!("open")),
        ("270", &[8123, 15, 0], "engine.run_time", json!(8123.25)),
        ("273", &[612], "engine.starts", json!(612)),
        ("274", &[0xE240, 1], "gen.active_energy", json!(12_345.6)),
        raw("2", &[1 << 13]),
        raw("80", &[1 << 9]),
        raw("94", &[1 << 1]),
    ];
    assert_eq!(
        alarms_with("hgm9520n", &[("", 0, 275)], rows),
        ["shutdown low_oil_pressure", "block gas_leak", "warning avr_at_limit"]
    );
    let rows: &[Row] = &[
        ("0", &[0x0444], "mode", json!("manual")),
        ("44", &[1 << 7], "mains.absent", json!(true)),
        ("58", &[229], "mains.voltage.a", json!(229)),
        ("84", &[5001], "bus.frequency", json!(50.01)),
        ("109", &[3205, 0], "mains.active_power.total", json!(320.5)),
        ("117", &[0xFFF6, 0xFFFF], "mains.reactive_power.total", json!(-1)),
        ("130", &[97], "mains.power_factor.average", json!(0.97)),
        ("142", &[262], "battery.voltage", json!(26.2)),
        ("182", &[1600, 0], "bus.active_power.total", json!(160)),
        ("195", &[2], "mains.normal", json!(false)),
        ("197", &[3], "mains.breaker_state", json!("closed")),
        raw("20", &[1 << 5]),
        raw("30", &[1 << 9]),
    ];
    assert_eq!(
        alarms_with("hgm9560", &[("", 0, 198)], rows),
        ["safety_trip mains_overcurrent_2", "warning input_2"]
    );
}

#[test]
fn the_small_controllers_share_their_values_and_differ_in_some_coils() {
    let rows: &[Row] = &[
        ("3", &[398], "mains.voltage.ab", json!(398)),
        ("6", &[499], "mains.frequency", json!(49.9)),
        ("9", &[232], "gen.voltage.c", json!(232)),
        ("15", &[87], "gen.current.b", json!(87)),
        ("17", &[32766], "engine.coolant_temperature", Value::Null),
        ("19", &[450], "engine.oil_pressure", json!(450)),
        ("21", &[64], "fuel.level", json!(64)),
        ("23", &[1498], "engine.speed", json!(1498)),
        ("24", &[268], "battery.voltage", json!(26.8)),
        ("26", &[52], "gen.active_power.total", json!(52)),
        ("29", &[86], "gen.power_factor.average", json!(0.86)),
        ("34", &[14], "engine.state", json!("stop_failed")),
        ("42", &[1, 234, 45, 0], "engine.run_time", json!(10_234.75)),
        ("46", &[0, 731], "engine.starts", json!(731)),
        ("48", &[12, 3456], "gen.active_energy", json!(123_456)),
        ("72", &[26, 12, 21, 1, 8, 30, 5], "controller.clock", json!("2026-12-21T08:30:05")),
        ("coil:7", &[1], "gen.breaker_closed", json!(true)),
        ("coil:42", &[1], "mode", json!("manual")),
        ("coil:65", &[1], "mains.normal", json!(true)),
        raw("30", &[120, 0, 75]),
        raw("coil:0", &[1, 1, 1]),
        raw("coil:17", &[1]),
        raw("coil:30", &[1]),
        raw("coil:45", &[1]),
        raw("coil:63", &[1]),
    ];
    let blank = [("", 0, 81), ("coil:", 0, 84)];
    let until_service =
        |hours: u8| [rows, &[("0", &[][..], "maintenance_1.remaining_time", json!(hours))]].concat();
    assert_eq!(
        alarms_with("hgm6120n", &blank, &until_service(120)),
        [
            "shutdown oil_pressure_sensor_open",
            "shutdown overspeed",
            "shutdown start_failure",
            "warning battery_undervoltage"
        ]
    );
    assert_eq!(
        alarms_with("hgm4020n", &blank, &until_service(75)),
        [
            "shutdown oil_pressure_sensor_open",
            "shutdown start_failure",
            "warning battery_undervoltage",
            "warning maintenance_1_due"
        ]
    );
}

#[test]
fn each_deep_sea_family_names_its_own_alarms() {
    // Victron numbers a family's alarms from 0, four to a word, from the highest bits down.
    for (model, first, last, number, expected) in [
        ("deep_sea", 39425, 39444, 0x2A, "gen_short_circuit"),
        ("deep_sea", 39425, 39444, 0x48, "high_fuel_level"),
        ("deep_sea_61xx", 39425, 39439, 0x39, "high_fuel_level"),
        ("deep_sea_45xx", 39425, 39435, 0x26, "high_fuel_level"),
        ("deep_sea_86xx", 39425, 39463, 0x2A, "gen_breaker_open_failure"),
        ("deep_sea_86xx", 39425, 39463, 0x6C, "high_fuel_level"),
        ("deep_sea_mk1", 2049, 2073, 0x1B, "high_fuel_level"),
    ] {
        let (at, word) = ((first + number / 4).to_string(), [3 << (12 - number % 4 * 4)]);
        assert_eq!(
            alarms_with(model, &[("", first, last)], &[raw(&at, &word)]),
            [format!("shutdown {expected}")]
        );
    }
}

#[test]
fn only_a_deep_sea_code_that_is_known_to_be_harmless_is_silent() {
    let class_of = |code: u16| {
        alarms_with("deep_sea", &[], &[raw("39425", &[code << 8])]).join(" ").replace(" low_oil_pressure", "")
    };
    assert_eq!([0, 1, 8, 9, 15].map(class_of), [""; 5]);
    assert_eq!(
        [3, 4, 5, 10].map(class_of),
        ["shutdown", "trip_and_stop", "safety_trip_and_stop", "indication"]
    );
    assert_eq!([2, 6, 7, 11, 12, 13, 14].map(class_of), ["warning"; 7]);
}

#[test]
fn a_label_from_when_an_alarm_had_no_name_still_applies() {
    let mut plant = Simulator::start("tcp", "deep_sea", &[]);
    let service = Service::start(&(plant.config.clone() + "labels = { bit_39429_12 = 'Mains stuck' }"));
    plant.tell("raise dg1 warning mains_breaker_close_failure");
    assert_eq!(
        service.await_event("dg1 alarm raised warning mains_breaker_close_failure")["text"],
        "Mains stuck"
    );
}

const MODELS: [&str; 12] = [
    "hgm9420",
    "hgm9520n",
    "hgm9560",
    "hgm6120n",
    "hgm6110n",
    "hgm4020n",
    "deep_sea",
    "deep_sea_61xx",
    "deep_sea_45xx",
    "deep_sea_86xx",
    "deep_sea_mk1",
    "sdm630",
];

#[test]
fn scan_tells_them_all_apart_and_its_config_shows_a_trip_of_each() {
    let mut plant = Simulator::start("tcp", &MODELS.join(","), &[]);
    let config = run(&["scan", plant.link(), "--addresses", "1-12"]).succeeds();
    let found = config.lines().filter_map(|line| Some(line.strip_prefix("model = ")?.trim_matches('"')));
    assert_eq!(Vec::from_iter(found), MODELS, "{config}");

    let service = Service::start(&config[config.find("[[bus]]").unwrap()..]);
    service.await_value("meter12", "meter.frequency");
    assert_eq!(service.await_value("device3", "mode"), "auto");
    let sets = [2, 4, 5, 6, 7, 8, 9, 10, 11].map(|number| format!("dg{number}"));
    for set in &sets {
        assert!(service.await_value(set, "engine.speed").as_f64() > Some(1400.0));
        plant.tell(&format!("raise {set} shutdown overspeed"));
    }
    sets.iter().for_each(|set| _ = service.await_event(&format!("{set} alarm raised shutdown overspeed")));
    assert_eq!(
        service.story().iter().filter(|line| line.contains("raised")).count(),
        sets.len(),
        "{:?}",
        service.story()
    );
}

/// To accept a change, run it with `INSTA_UPDATE=always`, as for the golden metrics.
#[test]
fn the_manuals_table_of_models_is_generated() {
    let mut table =
        "| `model` | Device | Points | Of them assumed | Known from | Sources |\n|---|---|---|---|---|---|\n"
            .to_owned();
    for model in run(&["points", "--json"]).json().as_array().unwrap() {
        let [name, rest @ ..] = ["model", "title", "points", "assumed", "evidence", "sources"]
            .map(|key| model[key].as_str().unwrap());
        _ = writeln!(table, "| `{name}` | {} |", rest.join(" | "));
    }
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/installer/models.md");
    let page = std::fs::read_to_string(path).unwrap();
    let start = page.find("| `model` |").unwrap();
    let shown = start..=start + page[start..].find("\n\n").unwrap();
    if std::env::var("INSTA_UPDATE").is_ok_and(|when| when == "always") {
        return std::fs::write(path, page.replace(&page[shown], &table)).unwrap();
    }
    assert_eq!(page[shown], table);
}
