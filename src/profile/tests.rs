//! The profile format. That the built-in profiles match the manuals is shown in `tests/cli`.

use std::collections::BTreeSet;

use proptest::prelude::*;

use super::*;
use crate::model::catalogue::Catalogue;
use crate::model::{Block, Span, UNIDENTIFIED, Value};
use crate::testing::{mangled, renumbered, seeded};

/// Every form of entry, once.
const SMALL: &str = r#"
model = "small"
words = ["0-99", "3500-3509"]
max_read = 100
addresses = "1-9"
summary = "0-1"
core = ["gen.frequency"]
watched = ["mode"]
modules = ["tank_1"]
heartbeat = "controller.clock"
[points]
mode = { at = 1, bits = { 13 = "auto", 15 = "manual" } }
"input_{1..3}.closed" = { at = "10.15", step = 2 }
"gen.frequency" = { at = 12, scale = 0.01, no_data = true }
"gen.active_power.{a,b}" = { at = "f5:0", type = "i32", scale = 0.1 }
"engine.run_time" = { at = 20, type = "hms" }
"controller.clock" = { at = 23, type = "clock" }
"engine.state" = { at = 30, states = ["a", "b"], chosen_by = 31 }
"engine.running" = { at = 30, states = "a", when = ["running"] }
"tank_{1..2}.level" = { at = 3501, count_at = 3500, scale = 2.5 }
[states.a]
6 = "running"
[states.b]
6 = "cooling"
[alarms]
trip = { words = "2-3", live = "0.2", latch = "0.10", table = "field" }
[tables.field]
"0.15" = "input_{1..2}"
[commands]
"output_{1..2}" = { coil = 20, switch = true }
set_clock = { write = "controller.clock" }
[catalogue.numbers]
"tank_{tank:1..2}.level" = { unit = "%", metric = "sgd_tank_level_ratio", text = "Tank {tank} level" }
"#;

pub fn decode(profile: &Profile, key: &str, start: usize, words: &[u16]) -> String {
    serde_json::to_string(&profile.points[key].decode(Block { start, words }).unwrap()).unwrap()
}

#[test]
fn each_model_has_the_map_and_the_alarms_that_its_manual_counts() {
    for (model, words, alarms) in
        [("hpm6", 500, 7 * 227), ("hgm9420", 670, 5 * 293), ("hmc6", 250, 712), ("hgm8152", 80 * 4, 491)]
    {
        let profile = built_in(model).unwrap();
        assert_eq!((profile.size(), profile.alarms().count()), (words, alarms), "{model}");
    }
}

#[test]
fn every_model_serves_the_common_dashboard() {
    let common = [
        "gen.frequency",
        "gen.voltage.ab",
        "gen.current.a",
        "gen.active_power.total",
        "mode",
        "engine.state",
        "gen.breaker_closed",
    ];
    for profile in built_in_models().filter(|profile| profile.evidence == Some(file::Evidence::Manual)) {
        assert!(common.iter().all(|key| profile.points[*key].core), "{}", profile.model);
        assert!(["start", "stop", "auto", "mute"].iter().all(|name| profile.commands.contains_key(*name)));
    }
}

#[test]
fn each_model_names_its_sources_and_only_one_from_a_manual_has_commands() {
    for profile in built_in_models() {
        let is_from_manual = profile.evidence.unwrap() == file::Evidence::Manual;
        assert!(
            !profile.sources.is_empty() && is_from_manual != profile.commands.is_empty(),
            "{}",
            profile.model
        );
    }
}

#[test]
fn the_catalogue_has_no_family_that_no_model_uses() {
    let family = |measurement: &crate::model::catalogue::Measurement| {
        measurement.series.as_ref().map(|series| series.family.name.clone())
    };
    let mut unused: BTreeSet<_> =
        Catalogue::built_in().measurements.values().map(|measurement| family(measurement)).collect();
    built_in_models().chain([busbar()]).for_each(|profile| {
        profile.points.values().for_each(|point| _ = unused.remove(&family(&point.measurement)))
    });
    assert_eq!(unused, BTreeSet::new());
    assert!(Catalogue::built_in().alarms.contains_key(UNIDENTIFIED));
}

#[test]
fn a_model_is_found_by_the_spelling_on_its_label() {
    for (label, model) in
        [("HPM6-DG", "hpm6"), ("HGM9420N", "hgm9420"), ("hgm9420lt", "hgm9420"), ("HMC6", "hmc6")]
    {
        assert_eq!(&*built_in(label).unwrap().model, model);
    }
    assert_eq!(built_in("hmp6").unwrap_err().to_string(), "unknown model `hmp6`; did you mean `hpm6`?");
}

#[test]
fn each_form_decodes() {
    let profile = parse(SMALL).unwrap();
    for (key, start, words, expected) in [
        ("gen.frequency", 12, &[5001][..], "50.01"),
        ("gen.frequency", 12, &[32766], "null"),
        ("gen.frequency", 12, &[32765], "327.65"),
        ("gen.active_power.b", 18, &[0xFE61, 0xFFFF], "-41.5"),
        ("gen.active_power.a", 16, &[32766, 0], "3276.6"),
        ("input_2.closed", 11, &[0b10], "true"),
        ("engine.run_time", 20, &[12, 30, 36], "12.51"),
        ("controller.clock", 23, &[24, 2, 29, 4, 23, 59, 58], r#""2024-02-29T23:59:58""#),
        ("controller.clock", 23, &[0; 7], "null"),
        ("mode", 1, &[1 << 15], r#""manual""#),
        ("mode", 1, &[1 << 15 | 1 << 13], "null"),
        ("engine.state", 30, &[6, 1], r#""cooling""#),
        ("engine.state", 30, &[6, 2], r#""code_6""#),
        ("engine.running", 30, &[7], "null"),
        ("tank_1.level", 3500, &[1, 3, 4], "7.5"),
        ("tank_2.level", 3500, &[1, 3, 4], "null"),
        ("tank_1.level", 3500, &[32766, 3, 4], "null"),
    ] {
        assert_eq!(decode(&profile, key, start, words), expected, "{key} from {words:?}");
    }
}

#[test]
fn base_units_are_exact() {
    let profile = parse(SMALL).unwrap();
    assert_eq!(profile.points["gen.active_power.a"].in_base_unit(1.1), 1100.0);
    // 1 h 0 min 1 s is shown as 1.0003 h.
    assert_eq!(profile.points["engine.run_time"].in_base_unit(1.0003), 3601.0);
}

#[test]
fn a_mistake_is_named_with_its_place() {
    for (right, wrong, expected) in [
        ("\"gen.frequency\" =", "\"gen.frequenzy\" =", "did you mean `gen.frequency`"),
        ("at = 12,", "at = 16,", "`gen.frequency` and `gen.active_power.a` overlap at 16.0"),
        ("at = 12,", "at = 100,", "`gen.frequency` at 100 is outside `words`"),
        ("at = 12,", "at = 3,", "`gen.frequency` and `trip` overlap"),
        ("\"10.15\"", "10.15", "in quotes"),
        (
            "scale = 0.01",
            "scael = 0.01",
            "line 14, points.gen.frequency.scael: unknown key `scael`; did you mean `scale`?",
        ),
        ("scale = 0.01", "scale = nan", "`scale` must be a decimal"),
        ("type = \"i32\"", "type = \"i32\", no_data = true", "16-bit numbers only"),
        ("input_{1..2}", "input_{1..18}", "outside words 2-3"),
        ("live = \"0.2\"", "live = \"5.2\"", "outside `summary`"),
        ("sgd_tank_level_ratio", "sgd_tank_level_percent", "ends in `_ratio`"),
        ("sgd_tank_level_ratio", "sgd_device_up", "is reserved"),
        ("{tank:1..2}", "{1..2}", "the same metric and labels"),
        ("tank_{tank:1..2}.level", "gen.frequency.{x:low}", "is a prefix of"),
    ] {
        let error = format!("{:#}", parse(&SMALL.replacen(right, wrong, 1)).unwrap_err());
        assert!(error.contains(expected), "{wrong}: {error}");
    }
}

#[test]
fn a_profile_that_would_fill_the_memory_is_refused() {
    let words: String =
        (0..6).map(|n| format!("w{n} = {:?}\n", format!("{{r{}}}", n + 1).repeat(70))).collect();
    let key: String = (0..6).map(|n| format!("{{r{n}:w{n}}}")).collect();
    let long = "x".repeat(301);
    for (source, expected) in [
        (format!("[catalogue.words]\n{words}[catalogue.flags]\n{key:?} = '{{r0}}'"), "longer than 1000"),
        (format!("[catalogue.words]\nw = '{long}'"), "longer than 300"),
        (format!("[states.mode]\n1 = '{long}'"), "longer than 300"),
        (format!("core = [{}]", "'a{1..1000}',".repeat(51)), "more than 50000 names"),
        (format!("points.mode = {{ at = 1, when = [{}] }}", "'a',".repeat(257)), "more than 256 entries"),
        (format!("words = [{}]", "1,".repeat(250_000)), "it is too large"),
    ] {
        let error = format!("{:#}", parse(&format!("model = 'vast'\n{source}")).unwrap_err());
        assert!(error.contains(expected), "{expected}: {error}");
    }
}

#[test]
fn the_examples_in_the_docs_load() {
    let blocks = include_str!("../../docs/installer/profiles.md")
        .split("```toml\n")
        .filter(|text| text.starts_with("model"));
    let profiles: Vec<_> = blocks.map(|text| parse(text.split("```").next().unwrap()).unwrap()).collect();
    let [meter, profile] = &profiles[..] else { panic!("{} examples", profiles.len()) };
    assert_eq!(meter.kind, DeviceKind::Meter);
    assert_eq!(decode(profile, "day_tank.level", 3501, &[805]), "80.5");
    assert_eq!(profile.alarms().count(), 712);
}

#[test]
fn commands_have_the_manuals_numbers() {
    let writes = |model: &str, name: &str, value| {
        let profile = built_in(model).unwrap();
        profile.commands.get(name).map(|command| command.writes(value).unwrap())
    };
    let coil = |address, on| Some(vec![Write::Coil { address, on }]);
    let code = |code, data| Some(vec![Write::Gateway { code, data }]);
    for (model, name, expected) in [
        ("hpm6", "manual", coil(2, true)),
        ("hpm6", "semi_auto", coil(4, true)),
        ("hpm6", "output_20_off", coil(39, false)),
        ("hgm9420", "manual", coil(4, true)),
        ("hgm9420", "gen_toggle", coil(6, true)),
        ("hgm9420", "gen_open", None),
        ("hmc6", "gen_open", coil(6, true)),
        ("hgm8110", "gen_open", code(5, 0)),
        ("hgm8120", "mains_toggle", code(5, 0)),
        ("hgm8120", "gen_close", None),
        ("hgm8152", "gen_toggle", None),
        ("hgm8152", "output_6_on", code(0x19, 1)),
    ] {
        assert_eq!(writes(model, name, None), expected, "{model} {name}");
    }
    let registers = |first: u16, values: &[u16]| {
        Some((first..).zip(values).map(|(address, &value)| Write::Register { address, value }).collect())
    };
    // That day is a Monday.
    assert_eq!(
        writes("hgm9420", "set_clock", Some("2026-12-21T08:30:05")),
        registers(331, &[26, 12, 21, 1, 8, 30, 5])
    );
    assert_eq!(writes("hgm9420", "set_active_energy", Some("12345.6")), registers(309, &[0xE240, 1]));
    assert_eq!(writes("hgm9420", "set_run_time", Some("100.5")), registers(305, &[100, 30, 0]));
}

#[test]
fn a_value_that_a_register_cannot_hold_is_refused() {
    let profile = built_in("hgm9420").unwrap();
    for (name, value) in [
        ("set_starts", "65536"),
        ("set_starts", "-1"),
        ("set_starts", "NaN"),
        ("set_run_time", "1e9"),
        ("set_clock", "1999-01-01T00:00"),
        ("set_clock", "2026-12-21"),
        ("start", "1"),
    ] {
        assert!(profile.commands[name].writes(Some(value)).is_err(), "{name} {value}");
    }
}

/// Whatever loads must be safe to plan and to decode.
pub fn exercise(source: &str) -> Result<(), TestCaseError> {
    let profile = match parse(source) {
        Ok(profile) => profile,
        Err(error) => {
            return if error.to_string().is_empty() {
                Err(TestCaseError::fail("no message"))
            } else {
                Ok(())
            };
        }
    };
    prop_assert_eq!(&Span::merge(crate::source::modbus::plan::whole_map(&profile), 1), &profile.words);
    let image = Block { start: 0, words: &vec![0xFFFF; profile.size()] };
    prop_assert!(profile.points.values().all(|point| point.decode(image).is_some()));
    crate::device::alarm::Detector::new(profile.into(), &[], Default::default()).observe(
        image,
        None,
        crate::model::Time(0),
    );
    Ok(())
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn any_image_decodes_to_finite_values(words in prop::collection::vec(prop_oneof![any::<u16>(), 0..32_u16, 32765..32770_u16], 670)) {
        for point in built_in_models().collect::<Vec<_>>().iter().flat_map(|profile| profile.points.values()) {
            let start = point.span.start.saturating_sub(100);
            let value = point.decode(Block { start, words: &words }).unwrap();
            prop_assert!(value.number().is_none_or(|number| point.in_base_unit(number).is_finite()));
            // `serde_json` may read a tiny float back with another last digit.
            prop_assert!(point.is_float() || serde_json::from_str::<Value>(&serde_json::to_string(&value).unwrap()).unwrap() == value);
        }
    }

    #[test]
    fn a_mangled_profile_is_refused_or_safe(source in mangled(SMALL, &["", "{", "}", "\"", "..", ",", "-", ".", ":", "\n", "é", "[]", "-1", "1e308"])) {
        exercise(&source)?;
    }

    #[test]
    fn a_profile_with_awkward_numbers_is_refused_or_safe(source in renumbered(SMALL)) {
        exercise(&source)?;
    }
}
