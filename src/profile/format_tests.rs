//! The forms that other makers' devices need. Float patterns are IEEE 754's, as Python's `struct` packs them.

use proptest::prelude::*;

use super::tests::{decode, exercise};
use super::*;
use crate::model::{AlarmClass, Bit, Block, Span, Table, Value};
use crate::testing::{mangled, renumbered, seeded};

const WIDE: &str = r#"
model = "wide"
kind = "meter"
words = ["0-19", "input:0-29", "coil:0-15", "discrete:0-7"]
word_order = "high_first"
[no_data]
u32 = ["0xFFFFFFF8-0xFFFFFFFF"]
[points]
"meter.voltage.{a,b}" = { at = "input:0", type = "f32", no_data = [-999.9, 9999] }
"meter.active_power.total" = { at = "input:4", type = "f32", scale = 0.001, word_order = "low_first" }
"meter.active_energy" = { at = "input:6", type = "f64" }
"meter.reactive_power.total" = { at = "input:10", type = "i64", no_data = ["0x8000000000000000"] }
"engine.oil_temperature" = { at = "input:0xE", type = "f32", offset = -273.15 }
"engine.run_time" = { at = "input:16", type = "u32", per = 3600, no_data = true }
"engine.coolant_temperature" = { at = "0.high", offset = -40, no_data = ["251-255"] }
"fuel.temperature" = { at = "0.low", type = "i8", scale = 0.5 }
"user_word_{1..2}" = { at = "1.4-6" }
mode = { at = "1.12-15", states = "mode", no_data = [15] }
"fuel.level" = { at = 2, type = "i16", no_data = [65535, "-32768--32760"] }
"output_{1..3}.closed" = { at = "coil:2" }
[states.mode]
1 = "auto"
[alarms]
warning = { words = "10-11", width = 4, codes = [2], table = "coded" }
shutdown = { words = "10-11", width = 4, codes = [3, 4], table = "coded" }
trip = { words = "discrete:0-3", codes = [0], bits = { "discrete:1" = "input_{1..2}" } }
[tables.coded]
"0.12-15" = "plc_{1..2}"
"#;

#[test]
fn each_form_decodes() {
    let profile = parse(WIDE).unwrap();
    for (key, words, expected) in [
        ("meter.voltage.a", &[0x4366, 0x8000][..], "230.5"),
        ("meter.voltage.b", &[0x4366, 0x199A], "230.1"),
        ("meter.voltage.a", &[0x8000, 0], "0"),
        ("meter.voltage.a", &[0x7FC0, 0], "null"),
        ("meter.voltage.a", &[0xFF80, 0], "null"),
        ("meter.voltage.a", &[0xC479, 0xF99A], "null"),
        ("meter.voltage.a", &[0x461C, 0x3C00], "null"),
        ("meter.active_power.total", &[0x199A, 0xC366], "-0.2301"),
        ("meter.active_energy", &[0x4009, 0x21FB, 0x5444, 0x2D18], "3.141592653589793"),
        ("meter.reactive_power.total", &[0xFFFF, 0xFFFF, 0xFFFE, 0xFFFF], "-65537"),
        ("meter.reactive_power.total", &[0x8000, 0, 0, 0], "null"),
        // 300.1 K
        ("engine.oil_temperature", &[0x4396, 0x0CCD], "26.95"),
        ("engine.run_time", &[1, 0], "18.2044"),
        ("engine.run_time", &[0xFFFF, 0xFFFB], "null"),
        ("engine.coolant_temperature", &[0x7DFF], "85"),
        ("engine.coolant_temperature", &[0xFE00], "null"),
        ("fuel.temperature", &[0x7DFD], "-1.5"),
        ("user_word_1", &[0x01D0], "5"),
        ("user_word_2", &[0x05D0], "3"),
        ("mode", &[0x1FFF], r#""auto""#),
        ("mode", &[0xF000], "null"),
        ("fuel.level", &[0xFFFF], "null"),
        ("fuel.level", &[0x8003], "null"),
        ("fuel.level", &[32766], "null"),
        ("fuel.level", &[87], "87"),
        ("output_3.closed", &[1], "true"),
    ] {
        let start = profile.points[key].span.start;
        assert_eq!(decode(&profile, key, start, words), expected, "{key} from {words:X?}");
    }
    let positions =
        ["meter.voltage.b", "user_word_2", "output_3.closed"].map(|key| profile.points[key].position());
    assert_eq!(positions, ["input:2-3", "1.7-9", "coil:4"]);
    assert_eq!(profile.points["meter.active_power.total"].in_base_unit(-0.2301), -230.1);
    assert_eq!(profile.points["engine.run_time"].in_base_unit(18.2044), 65536.0);
}

#[test]
fn the_value_of_a_coded_alarm_gives_its_class() {
    let profile = parse(WIDE).unwrap();
    let [warning, shutdown, trip] = [AlarmClass::Warning, AlarmClass::Shutdown, AlarmClass::Trip]
        .map(|class| profile.field(class).unwrap());
    assert_eq!((warning.active_bits(10, 0x24F3), shutdown.active_bits(10, 0x24F3)), (0x1000, 0x0101));
    assert_eq!(&*warning.id_at(Bit::new(11, 0)).unwrap(), "plc_2");
    // A contact that opens on a fault.
    let contact = Table::Discrete.word(1);
    assert_eq!((trip.active_bits(contact, 0), trip.active_bits(contact, 1)), (1, 0));
    let discrete = |address| trip.id_at(Bit::new(Table::Discrete.word(address), 0)).unwrap();
    assert_eq!((&*discrete(2), &*discrete(3)), ("input_2", "bit_discrete_3"));
    assert_eq!(&*trip.text_of("bit_discrete_3").unwrap(), "Unnamed alarm at discrete:3");
}

#[test]
fn a_mistake_is_named_with_its_place() {
    for (right, wrong, expected) in [
        (
            "\"input:0-29\"",
            "\"inptu:0-29\"",
            "line 4, words[1]: unknown table `inptu`; did you mean `input`?",
        ),
        ("\"input:0\"", "\"input:29\"", "`meter.voltage.a` at input:29-30 is outside `words`"),
        ("\"input:4\"", "\"input:3\"", "overlap at input:3.0"),
        ("\"coil:2\"", "\"coil:2.1\"", "is not a position"),
        ("\"coil:2\"", "\"coil:65535\"", "past the highest address"),
        ("\"coil:2\"", "\"coil:2\", type = \"f32\"", "mixes the keys"),
        ("\"high_first\"", "\"high_frist\"", "did you mean `high_first`?"),
        ("\"meter\"", "\"metre\"", "did you mean `meter`?"),
        ("kind = \"meter\"", "protocol = \"can\"", "CAN has no input registers"),
        ("\"0.low\"", "0", "say which byte"),
        ("\"1.4-6\"", "\"1.10-14\"", "run past the end of their word"),
        ("\"1.4-6\"", "\"1.4-6\", type = \"u32\"", "does not fit 3 bits"),
        ("\"251-255\"", "65535", "can never read the no-data code 65535"),
        ("\"251-255\"", "25.5", "whole numbers"),
        ("\"251-255\"", "\"255-251\"", "a list of codes and ranges"),
        ("-273.15", "nan", "`offset` must be a decimal"),
        ("per = 3600", "per = 0", "`per` must be 1 or more"),
        ("[3, 4]", "[3, 2]", "`shutdown` and `warning` overlap"),
        ("[3, 4]", "[16]", "does not fit in a `width` of 4"),
        ("\"0.12-15\"", "\"0.13\"", "no alarm of this class begins at 10.13"),
        (
            "[states.mode]",
            "[commands]\nset_run_time = { write = \"engine.run_time\" }\n[states.mode]",
            "cannot be written",
        ),
        ("kind = \"meter\"", "drop = [\"mode\"]", "needs `extends`"),
    ] {
        let error = format!("{:#}", parse(&WIDE.replacen(right, wrong, 1)).unwrap_err());
        assert!(error.contains(expected), "{wrong}: {error}");
    }
}

const SELF_DESCRIBING: &str = r#"
model = "self_describing"
words = ["0-39", "500", "coil:0-15"]
word_order = "high_first"
[points]
"engine.starts" = { at = 0, type = "u32", word_base = 10000 }
"engine.run_time" = { at = 2, type = "hms", word_base = 10000 }
"meter.active_power.total" = { at = 6, type = "i16", scale = 0.001, exponent_at = 7 }
"meter.current.a" = { at = 8, scale = 0.01, factor_at = 500 }
"controller.serial_number" = { at = 10, type = "text", length = 3 }
"controller.software_version" = { at = 13, type = "text_low_first", length = 2 }
"controller.model_number" = { at = 15, type = "utf16", length = 3 }
mode = { at = "coil:4", bits = { 0 = "auto", 2 = "stop" } }
[alarms]
trip = { words = ["coil:0-1", "coil:9"], bits = { "coil:9" = "overspeed" } }
warning = { words = "coil:2-3" }
"#;

#[test]
fn counters_texts_and_scales_that_other_words_hold_decode_and_encode() {
    let profile = parse(SELF_DESCRIBING).unwrap();
    for (key, words, expected) in [
        ("engine.starts", &[12, 3456][..], "123456"),
        ("engine.starts", &[0, 10_000], "null"),
        ("engine.run_time", &[1, 2345, 30, 0], "12345.5"),
        ("engine.run_time", &[0, 12_345, 30, 0], "null"),
        ("meter.active_power.total", &[4321, 0xFFFF], "0.4321"),
        ("meter.active_power.total", &[0xFFFB, 3], "-5"),
        ("meter.active_power.total", &[4321, 0x8000], "null"),
        ("controller.serial_number", &[0x5347, 0x2D37, 0x2000], r#""SG-7""#),
        ("controller.serial_number", &[0xFFFF; 3], "null"),
        ("controller.serial_number", &[0x411B, 0x4200, 0], "null"),
        ("controller.software_version", &[0x2E31, 0x0032], r#""1.2""#),
        ("controller.model_number", &[0x00C4, 0x0031, 0x0020], r#""Ä1""#),
        ("mode", &[0, 1, 1], r#""stop""#),
        ("mode", &[1, 0, 1], "null"),
    ] {
        let point = &profile.points[key];
        assert_eq!(decode(&profile, key, point.span.start, words), expected, "{key} from {words:?}");
        let (value, mut image) = (serde_json::from_str(expected).unwrap(), vec![0; profile.size()]);
        if value != Value::Null && value != Value::Number(0.4321) {
            point.encode(&value, &mut image).unwrap();
            assert_eq!(decode(&profile, key, 0, &image), expected, "{key}");
        }
    }
    let power = &profile.points["meter.active_power.total"];
    assert_eq!(power.in_base_unit(0.4321), 432.1);
    assert!(profile.atoms.contains(&Span::new(6, 2)));
    let with_ratio = |ratio| {
        let blocks = [Block { start: 8, words: &[123] }, Block { start: 500, words: &[ratio] }];
        profile.points["meter.current.a"].decode(blocks).unwrap()
    };
    assert_eq!([60, 0].map(with_ratio), [Value::Number(73.8), Value::Null]);
}

#[test]
fn a_class_in_several_runs_has_none_of_the_words_between() {
    let profile = parse(SELF_DESCRIBING).unwrap();
    let trip = profile.field(AlarmClass::Trip).unwrap();
    assert_eq!([1, 2, 4, 9].map(|coil| trip.alarms_in(Table::Coil.word(coil), 1)), [1, 0, 0, 1]);
    assert_eq!(trip.text_of("bit_coil_2"), None);
    for (right, wrong, expected) in [
        ("\"coil:2-3\"", "\"coil:1-3\"", "`trip` and `warning` overlap at coil:1"),
        ("\"coil:2-3\"", "\"coil:6\"", "`mode` and `warning` overlap at coil:6"),
        ("\"coil:2-3\"", "[30, \"coil:2\"]", "must be in one table"),
        ("\"coil:2-3\"", "[]", "`words` is empty"),
        ("\"coil:9\" =", "\"coil:8\" =", "outside words coil:0-1, coil:9"),
        ("\"u32\"", "\"i32\"", "goes with the types `u32` and `hms`"),
        ("exponent_at = 7", "exponent_at = 7, factor_at = 9", "only one of"),
        (", length = 3", "", "they need one"),
    ] {
        let error = format!("{:#}", parse(&SELF_DESCRIBING.replacen(right, wrong, 1)).unwrap_err());
        assert!(error.contains(expected), "{wrong}: {error}");
    }
}

#[test]
fn a_dropped_point_leaves_its_lists_its_commands_and_its_words() {
    let extended = |rest: &str| parse(&format!("model = 'mine'\nextends = 'HGM9420N'\n{rest}"));
    let start = built_in("hgm9420").unwrap().points["fuel.level"].span.start;
    let reused = format!("[points]\n'gas.pressure' = {{ at = {start} }}");
    let profile = extended(&format!("drop = ['fuel.level', 'ain8', 'engine.starts']\n{reused}")).unwrap();
    assert!(!profile.points.keys().any(|key| &**key == "fuel.level" || key.starts_with("ain8.")));
    assert!(profile.commands.contains_key("set_run_time") && !profile.commands.contains_key("set_starts"));
    for (rest, expected) in [
        (&*reused, "overlap"),
        ("drop = ['fuel.levle']", "did you mean `fuel.level`?"),
        ("drop = ['fuel']\n[points]\n'fuel.level' = { at = 669 }", "in `[points]` too"),
    ] {
        assert!(format!("{:#}", extended(rest).unwrap_err()).contains(expected), "{rest}");
    }
}

#[test]
fn a_profiles_own_meter_keys_stand() {
    let source = "model = 'old'\nwords = ['0-1']\n[points]\n'meter.voltage' = { at = 0 }\n'meter.frequency' = { at = 1 }\n\
        [catalogue.numbers]\n'meter.{n:voltage,frequency}' = { metric = 'sgd_own', text = 'Own' }";
    assert!(parse(source).unwrap().points.values().all(|point| &*point.measurement.text == "Own"));
}

#[test]
fn no_request_takes_half_of_a_meters_value() {
    let profile = parse(include_str!("../../config/examples/sdm630.toml")).unwrap();
    let (mut lengths, now) = (crate::source::modbus::plan::Lengths::default(), crate::model::now());
    let input = |address, len| Span::new(Table::Input.word(address), len);
    let mut pad = |wanted| {
        let sent = lengths.choose(wanted, &profile.words[..1], &profile, now).unwrap();
        lengths.used(sent, now, std::time::Duration::ZERO);
        sent
    };
    // The profile has no point at 36, but the meter has a value there.
    assert_eq!([input(0, 2), input(34, 2)].map(&mut pad), [input(0, 2), input(34, 4)]);
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn a_self_describing_profile_with_awkward_numbers_is_refused_or_safe(source in renumbered(SELF_DESCRIBING)) {
        exercise(&source)?;
    }

    #[test]
    fn whatever_is_decoded_is_finite_and_survives_encoding(words in prop::array::uniform4(prop_oneof![any::<u16>(), Just(0), Just(0xFFFF), Just(0x7F80)])) {
        let profile = parse(WIDE).unwrap();
        let mut image = vec![0; profile.size()];
        for point in profile.points.values() {
            let value = point.decode(Block { start: point.span.start, words: &words }).unwrap();
            let Value::Number(number) = value else { continue };
            prop_assert!(point.in_base_unit(number).is_finite());
            // An `f64` cannot tell the largest 64-bit numbers apart, nor a tiny float beside an offset.
            if number.abs() < 1e15 && &**point.key() != "engine.oil_temperature" {
                prop_assert!(point.encode(&value, &mut image).is_some());
                prop_assert_eq!(point.decode(Block { start: 0, words: &image }), Some(value), "{}", point.key());
            }
        }
    }

    #[test]
    fn a_float_reads_as_its_shortest_decimal(digits in -999_999..1_000_000, decimals in 0..7) {
        let (profile, text) = (parse(WIDE).unwrap(), format!("{digits}e-{decimals}"));
        let bits = text.parse::<f32>().unwrap().to_bits();
        let point = &profile.points["meter.active_power.total"];
        let value = point.decode(Block { start: point.span.start, words: &[bits as u16, (bits >> 16) as u16] });
        prop_assert_eq!(value.clone(), Some(Value::Number(format!("{digits}e-{}", decimals + 3).parse().unwrap())));
        prop_assert_eq!(point.in_base_unit(value.unwrap().number().unwrap()), text.parse::<f64>().unwrap());
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn a_mangled_profile_is_refused_or_safe(source in prop_oneof![renumbered(WIDE), mangled(WIDE, &["", "-", ".", ":", "coil:", "0x", "–", "[]", "1e308"])]) {
        exercise(&source)?;
    }
}

#[test]
fn the_probe_is_no_longer_than_the_device_allows() {
    let text =
        "model = \"m\"\nwords = [\"0-9\"]\nmax_read = 1\nsummary = \"0\"\npoints.\"fuel.level\" = { at = 2 }";
    assert_eq!(parse(text).unwrap().probe(), Span::new(0, 1));
}

#[test]
fn a_command_writes_a_negative_number_only_to_a_signed_point() {
    let commands =
        "[commands]\nset_starts = { write = \"fuel.level\" }\nset_run_time = { write = \"engine.speed\" }";
    let points = "[points]\n\"fuel.level\" = { at = 2, type = \"i16\" }\n\"engine.speed\" = { at = 3 }";
    let profile = parse(&format!("model = \"m\"\nwords = [\"0-9\"]\n{points}\n{commands}")).unwrap();
    let [signed, plain] =
        ["set_starts", "set_run_time"].map(|name| profile.commands[name].writes(Some("-5")).ok());
    assert_eq!((signed, plain), (Some(vec![Write::Register { address: 2, value: 0xFFFB }]), None));
}
