//! A set whose readings come from arithmetic, read through sound profiles and spoilt ones.

use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;
use proptest::prelude::*;

use super::*;
use crate::model::WordsRead;
use crate::model::{Bit, Span, Time, Value};
use crate::profile::{self, Amendment, Form};
use crate::testing::seeded;

const MODELS: [&str; 6] = ["hpm6", "hgm9420", "hmc6", "hgm8110", "hgm8120", "hgm8152"];
const OTHER_MAKERS: [&str; 2] = ["sdm630", "deep_sea"];
const NOON: Time = Time(1_780_315_200_000);

#[derive(Clone, Copy, Debug)]
enum Wiring {
    Star,
    /// No neutral: the phase voltages read 0.
    Delta,
    SinglePhase,
    SplitPhase,
}

#[derive(Clone, Debug)]
struct WiredSet {
    wiring: Wiring,
    phase_volts: f64,
    hertz: f64,
    pole_pairs: f64,
    rating: f64,
    /// Each phase's share of the load, and its power factor, negative if leading.
    phases: [(f64, f64); 3],
    /// The load as a share of the rating, which changes every `period` seconds.
    loads: Vec<f64>,
    period: f64,
    /// The seconds from one request to the next. Each takes 60 words.
    pace: f64,
    clock_ahead: f64,
}

impl Default for WiredSet {
    fn default() -> Self {
        Self {
            wiring: Wiring::Star,
            phase_volts: 230.0,
            hertz: 50.0,
            pole_pairs: 2.0,
            rating: 500.0,
            phases: [(1.0, 0.86), (0.95, 0.84), (1.05, 0.87)],
            loads: vec![0.55, 0.6, 0.52],
            period: 7.0,
            pace: 0.2,
            clock_ahead: 0.0,
        }
    }
}

impl WiredSet {
    fn values(&self, seconds: f64) -> Vec<(String, f64)> {
        let load = self.loads[(seconds / self.period) as usize % self.loads.len()];
        let (volts, line) = (self.phase_volts, self.phase_volts * 3_f64.sqrt());
        let (live, phase_volts, line_volts) = match self.wiring {
            Wiring::Star => (3, [volts; 3], [line; 3]),
            Wiring::Delta => (3, [0.0; 3], [line; 3]),
            Wiring::SinglePhase => (1, [volts, 0.0, 0.0], [0.0; 3]),
            Wiring::SplitPhase => (2, [volts, volts, 0.0], [2.0 * volts, 0.0, 0.0]),
        };
        let shares: f64 = self.phases[..live].iter().map(|(share, _)| share).sum();
        let (mut values, mut totals) = (Vec::new(), [0.0; 3]);
        for (place, (share, factor)) in self.phases.into_iter().enumerate() {
            let active = if place < live { load * self.rating * share / shares } else { 0.0 };
            let apparent = (active / factor).abs();
            let reactive = apparent * factor.abs().acos().sin() * factor.signum();
            let (phase, line) = (["a", "b", "c"][place], ["ab", "bc", "ca"][place]);
            for source in ["gen", "mains", "bus"] {
                values.push((format!("{source}.voltage.{phase}"), phase_volts[place]));
                values.push((format!("{source}.voltage.{line}"), line_volts[place]));
                values.push((format!("{source}.frequency"), self.hertz));
            }
            values.push((format!("gen.current.{phase}"), apparent * 1000.0 / volts));
            values.push((
                format!("gen.power_factor.{phase}"),
                if apparent > 0.0 { active / apparent } else { 1.0 },
            ));
            for (kind, (name, power)) in
                [("active", active), ("reactive", reactive), ("apparent", apparent)].into_iter().enumerate()
            {
                values.push((format!("gen.{name}_power.{phase}"), power));
                totals[kind] += power;
            }
        }
        let [active, reactive, apparent] = totals;
        let whole = [
            ("gen.active_power.total", active),
            ("gen.reactive_power.total", reactive),
            ("gen.apparent_power.total", apparent),
            ("gen.power_factor.average", if apparent > 0.0 { active / apparent } else { 1.0 }),
            ("gen.load", load * 100.0),
            ("gen.reactive_load", reactive / self.rating / 0.0075),
            ("engine.speed", 60.0 * self.hertz / self.pole_pairs),
            ("engine.coolant_temperature", 82.0),
            ("engine.oil_pressure", 420.0),
            ("battery.voltage", 27.4),
            ("fuel.level", 64.0),
            ("fuel.rate", 0.03 * self.rating + 0.23 * active.max(0.0)),
        ];
        values.extend(whole.map(|(key, value)| (key.to_owned(), value)));
        let metered = values.clone().into_iter().filter(|(key, _)| key.starts_with("gen."));
        values.extend(metered.map(|(key, value)| (key.replace("gen.", "meter."), value)));
        values
    }

    /// Polls it for a while, and returns what was fresh after each request.
    fn watch(&self, model: &str, seconds: f64) -> Vec<Vec<WordsRead>> {
        let profile = named(model);
        let mut image = vec![0; profile.size()];
        let mut requests = Vec::new();
        for range in &profile.words {
            let cut =
                |from: usize| (from..range.end).find(|at| profile.may_cut_before(*at)).unwrap_or(range.end);
            requests.extend(
                range.range().step_by(60).map(|start| Span { start: cut(start), end: cut(start + 60) }),
            );
        }
        let mut counters = [
            ("gen.active_energy", 420_000.05),
            ("gen.reactive_energy", 99_000.05),
            ("gen.apparent_energy", 510_000.05),
            ("engine.run_time", 3_000.099),
            ("meter.active_energy", 420_000.05),
            ("meter.reactive_energy", 99_000.05),
            ("meter.reverse_active_energy", 1_200.05),
        ];
        let (mut fresh, mut looks) = (std::collections::BTreeMap::new(), Vec::new());
        for request in 0..(seconds / self.pace) as usize {
            let now = request as f64 * self.pace;
            let mut show = |key: &str, value: Value| {
                profile.points.get(key).map(|point| point.encode(&value, &mut image))
            };
            let values = self.values(now);
            let signed = |wanted: &str| values.iter().find(|(key, _)| key == wanted).unwrap().1;
            let of = |wanted: &str| signed(wanted).max(0.0);
            let rates = [
                of("gen.active_power.total"),
                of("gen.reactive_power.total"),
                of("gen.apparent_power.total"),
                1.0,
                of("gen.active_power.total"),
                of("gen.reactive_power.total"),
                of("gen.active_power.total") - signed("gen.active_power.total"),
            ];
            for ((key, count), rate) in counters.iter_mut().zip(rates) {
                let step = profile.points.get(*key).map_or(1.0, |point| point.resolution(0.0));
                show(key, Value::Number((*count / step).floor() * step));
                *count += rate * self.pace / 3600.0;
            }
            values.iter().for_each(|(key, value)| _ = show(key, Value::Number(*value)));
            show("engine.state", Value::text("running"));
            show("gen.breaker_closed", Value::Flag(true));
            let clock =
                jiff::Timestamp::from_millisecond(NOON.0 + ((now + self.clock_ahead) * 1000.0) as i64)
                    .unwrap();
            show("controller.clock", Value::text(TimeZone::UTC.to_datetime(clock)));
            let place = request % requests.len();
            let Span { start, end } = requests[place];
            let time = NOON.plus(Duration::from_secs_f64(now));
            fresh.insert(start, WordsRead { start, seconds: now, time, words: image[start..end].to_vec() });
            if fresh.len() == requests.len() && (place + 1 == requests.len() || self.pace > 0.5) {
                looks.push(fresh.values().cloned().collect());
            }
        }
        looks
    }
}

fn named(model: &str) -> Arc<Profile> {
    profile::built_in(model).unwrap()
}

/// The profile that a user gets by doing with `lines` as a check's text says.
fn amended(model: &str, lines: &[String]) -> Arc<Profile> {
    let own = format!("model = \"own\"\nextends = \"{model}\"\n[points]");
    let mut file: toml::Table = own.parse().unwrap();
    file["points"].as_table_mut().unwrap().extend(lines.join("\n").parse::<toml::Table>().unwrap());
    profile::parse(&file.to_string()).unwrap().into()
}

fn report(profile: Arc<Profile>, looks: &[Vec<WordsRead>], rating: Option<f64>) -> Verification {
    let mut recording = record(profile, Duration::from_secs(300), Some(TimeZone::UTC));
    recording.rating = rating;
    looks.iter().for_each(|reads| recording.observe(reads));
    verify(&recording)
}

fn sound(model: &str, looks: &[Vec<WordsRead>]) -> Verification {
    report(named(model), looks, Some(500.0))
}

impl Verification {
    fn with(&self, verdict: Agreement) -> Vec<&Check> {
        self.checks.iter().filter(|check| check.verdict == verdict).collect()
    }

    #[track_caller]
    fn expect(&self, name: &str, verdict: Agreement, text: &str) -> &Check {
        let check = self.checks.iter().find(|check| check.name == name).unwrap();
        assert!(check.verdict == verdict && check.text.contains(text), "{check:?}");
        check
    }
}

fn edit(looks: &mut [Vec<WordsRead>], change: impl Fn(usize, &mut u16)) {
    for read in looks.iter_mut().flatten() {
        (read.start..).zip(&mut read.words).for_each(|(place, word)| change(place, word));
    }
}

fn with_bits(bits: &[Bit]) -> Verification {
    let mut looks = WiredSet::default().watch("hpm6", 12.0);
    edit(&mut looks, |place, word| {
        bits.iter().filter(|bit| bit.word() == place).for_each(|bit| *word |= bit.mask())
    });
    sound("hpm6", &looks)
}

#[test]
fn a_sound_set_on_load_agrees_in_all_that_a_minute_can_show() {
    for model in MODELS {
        let report = sound(model, &WiredSet::default().watch(model, 60.0));
        let may_wait = [
            "hour_meter",
            "alarm_summary",
            "mains_apparent_power",
            "mains_power_triangle",
            "mains_power_factor",
            "fuel_used",
        ];
        for check in report.checks.iter().filter(|check| !may_wait.contains(&check.name.as_str())) {
            assert_eq!(check.verdict, Agreement::Agrees, "{model}: {check:?}");
        }
        assert!(report.with(Agreement::Disagrees).is_empty() && report.checks.len() >= 16);
    }
}

#[test]
fn a_coarse_hour_meter_says_how_long_it_needs() {
    // It turns a tenth of an hour 4 s into the watch.
    sound("hpm6", &WiredSet::default().watch("hpm6", 20.0)).expect(
        "hour_meter",
        Agreement::Untested,
        "run on load for 6 minutes more",
    );
    let set = WiredSet { pace: 1.0, ..WiredSet::default() };
    sound("hpm6", &set.watch("hpm6", 800.0)).expect(
        "hour_meter",
        Agreement::Agrees,
        "engine.run_time moved by 0.",
    );
}

fn any_set() -> impl Strategy<Value = WiredSet> {
    let wiring =
        prop::sample::select(&[Wiring::Star, Wiring::Delta, Wiring::SinglePhase, Wiring::SplitPhase][..]);
    let supply = prop::sample::select(
        &[(230.0, 50.0, 2.0), (120.0, 60.0, 1.0), (260.0, 60.0, 5.0), (3810.0, 50.0, 4.0)][..],
    );
    let phase = (0.05..1.0, prop_oneof![0.5..1.0, -1.0..-0.9]);
    let loads = prop::collection::vec(prop_oneof![Just(0.0), -0.08..0.05, 0.0..1.1], 1..6);
    (wiring, supply, 8.0..160.0, [phase.clone(), phase.clone(), phase], loads, 0.7..20.0, 0.1..1.5).prop_map(
        |(wiring, (phase_volts, hertz, pole_pairs), rating, phases, loads, period, pace): (
            _,
            _,
            f64,
            _,
            _,
            _,
            _,
        )| {
            let rating = if phase_volts > 1000.0 { rating * 18.0 } else { rating };
            WiredSet {
                wiring,
                phase_volts,
                hertz,
                pole_pairs,
                rating,
                phases,
                loads,
                period,
                pace,
                clock_ahead: 0.0,
            }
        },
    )
}

proptest! {
    #![proptest_config(seeded(36))]

    #[test]
    fn a_sound_set_never_disagrees(set in any_set(), model in prop::sample::select([&MODELS[..4], &OTHER_MAKERS].concat()), seconds in 5.0..70.0) {
        let report = report(named(model), &set.watch(model, seconds), Some(set.rating));
        prop_assert!(report.with(Agreement::Disagrees).is_empty(), "{:#?}", report.with(Agreement::Disagrees));
    }
}

/// docs/developer/testing.md quotes these figures.
#[test]
fn spoiling_each_core_key_in_turn_is_caught_and_mended() {
    assert_eq!(spoil(&MODELS), (408, 399, 399));
}

#[test]
fn so_it_is_in_other_makers_models() {
    assert_eq!(spoil(&OTHER_MAKERS), (120, 118, 118));
}

/// How many slips were tried, how many caught, and how many mended by the first line printed.
fn spoil(models: &[&str]) -> (usize, usize, usize) {
    let (mut tried, mut caught, mut mended) = (0, 0, 0);
    for &model in models {
        let looks = WiredSet::default().watch(model, 7.5);
        let profile = named(model);
        for point in
            profile.points.values().filter(|point| point.core && matches!(point.form, Form::Number(_)))
        {
            let slips =
                [Amendment::Scale(10.0), Amendment::Scale(0.1), Amendment::Scale(-1.0), Amendment::WordOrder];
            for slip in slips.into_iter().filter(|slip| *slip != Amendment::WordOrder || point.span.len() > 1)
            {
                let key = point.key();
                let spoilt = amended(model, &[profile.amended_entry(key, slip).unwrap()]);
                let report = report(spoilt, &looks, Some(500.0));
                let disagreements = report.with(Agreement::Disagrees);
                let restores = |check: &&Check| {
                    let read = |profile: &Profile| {
                        let (words, _) = crate::model::words_read::gather(&looks[0], point.span).unwrap();
                        profile.points[key]
                            .decode(crate::model::Block { start: point.span.start, words: &words })
                    };
                    check.keys == [key.clone()]
                        && !check.mend.is_empty()
                        && read(&amended(model, &check.mend)) == read(&profile)
                };
                tried += 1;
                caught += usize::from(!disagreements.is_empty());
                match disagreements.first() {
                    Some(first) if restores(first) => mended += 1,
                    first => {
                        println!("{model} {key} {slip:?}: {:?}", first.map(|check| &check.text))
                    }
                }
            }
        }
    }
    (tried, caught, mended)
}

#[test]
fn energies_that_count_in_tenths_refute_the_assumed_scale() {
    // The words of an HGM9420's tenths, at the HGM8152's addresses.
    let mut looks = WiredSet { pace: 0.13, ..WiredSet::default() }.watch("hgm8152", 20.0);
    for read in looks.iter_mut().flatten().filter(|read| read.block().span().range().contains(&205)) {
        let tenths = 4_200_000 + (read.seconds * 278.0 / 360.0) as u32;
        read.words[205 - read.start..][..2].copy_from_slice(&[tenths as u16, (tenths >> 16) as u16]);
    }
    let report = sound("hgm8152", &looks);
    let check =
        report.expect("gen_active_energy", Agreement::Disagrees, "gen.active_energy reads 10 times too high");
    assert_eq!(check.mend, [r#""gen.active_energy" = { at = 205, type = "u32", scale = 0.1 }"#]);
    let outcome = |key: &str| report.assumptions.iter().find(|assumed| *assumed.key == *key).unwrap().outcome;
    assert_eq!(
        ["gen.active_energy", "fuel.rate", "mains.current.a"].map(outcome),
        [Conclusion::Refuted, Conclusion::Confirmed, Conclusion::Open]
    );
}

#[test]
fn a_slip_in_all_three_currents_is_not_blamed_on_the_powers() {
    let lines = [r#""gen.current.{a,b,c}" = { at = 258 }"#.to_owned()];
    let report = report(amended("hpm6", &lines), &WiredSet::default().watch("hpm6", 20.0), None);
    let check = report.expect(
        "gen_apparent_power",
        Agreement::Disagrees,
        "gen.current.{a,b,c} reads 10 times too high",
    );
    assert_eq!(check.mend[2], r#""gen.current.c" = { at = 260, scale = 0.1 }"#);
}

#[test]
fn a_key_that_is_out_by_no_clean_factor_is_named_without_a_mend() {
    let lines = [r#""gen.current.b" = { at = 259, scale = 0.27 }"#.to_owned()];
    let report = report(amended("hpm6", &lines), &WiredSet::default().watch("hpm6", 20.0), None);
    let check =
        report.expect("gen_apparent_power", Agreement::Disagrees, "Compare gen.current.b with the panel");
    assert!(check.mend.is_empty());
}

#[test]
fn a_leading_load_shows_a_number_that_should_be_signed() {
    let set = WiredSet { phases: [(1.0, -0.9); 3], ..WiredSet::default() };
    let lines = [r#""gen.reactive_power.total" = { at = 280, type = "u32", scale = 0.1 }"#.to_owned()];
    let report = report(amended("hpm6", &lines), &set.watch("hpm6", 20.0), None);
    report.expect("gen_totals", Agreement::Disagrees, r#"{ at = 280, type = "i32", scale = 0.1 }"#);
}

#[test]
fn current_through_an_open_breaker_disagrees() {
    let mut looks = WiredSet::default().watch("hpm6", 12.0);
    edit(&mut looks, |place, word| *word &= if place == 156 { !8 } else { !0 });
    let report = sound("hpm6", &looks);
    assert_eq!(*report.expect("breaker", Agreement::Disagrees, "is false").keys[0], *"gen.breaker_closed");
}

#[test]
fn summary_bits_and_named_bits_must_go_together() {
    let (live, latch, named) = (Bit::new(0, 2), Bit::new(0, 10), Bit::new(26, 11));
    with_bits(&[live, named]).expect("alarm_summary", Agreement::Agrees, "trip");
    with_bits(&[live]).expect(
        "alarm_summary",
        Agreement::Disagrees,
        "bit 0.2 is set, but no alarm in words 22-41",
    );
    with_bits(&[named]).expect("alarm_summary", Agreement::Disagrees, "but not the trip summary bit");
    with_bits(&[latch, named]).expect("alarm_summary", Agreement::Untested, "Needs");
    with_bits(&[live, Bit::new(26, 12)]).expect("unnamed_bits", Agreement::Disagrees, "26.12 (trip)");
}

#[test]
fn the_clock_may_drift_a_little_or_keep_another_zone() {
    for (ahead, verdict, text) in [
        (-40.0, Agreement::Agrees, "behind"),
        (8.0 * 3600.0, Agreement::Untested, "another time zone"),
        (-700.0, Agreement::Disagrees, "12 minutes behind"),
    ] {
        sound("hmc6", &WiredSet { clock_ahead: ahead, ..WiredSet::default() }.watch("hmc6", 6.0))
            .expect("clock", verdict, text);
    }
    let mut looks = WiredSet::default().watch("hmc6", 8.0);
    edit(&mut looks, |place, word| *word = if place == 186 { 0 } else { *word });
    sound("hmc6", &looks).expect("clock", Agreement::Disagrees, "stood still");
}

#[test]
fn energy_delivered_during_an_outage_is_not_held_against_the_counter() {
    let looks =
        WiredSet { loads: vec![0.1, 1.0, 0.1], period: 20.0, ..WiredSet::default() }.watch("hpm6", 60.0);
    let mut recording = record(profile::built_in("hpm6").unwrap(), Duration::from_secs(60), None);
    for reads in &looks {
        if (17.0..42.0).contains(&reads[0].seconds) {
            recording.interrupt()
        } else {
            recording.observe(reads)
        }
    }
    assert!(verify(&recording).with(Agreement::Disagrees).is_empty());
}

#[test]
fn other_makers_models_agree_with_a_sound_meter_and_a_sound_set() {
    for (model, agreeing, untested) in
        [("sdm630", 9, "meter_reverse_active_energy"), ("deep_sea", 16, "alarm_summary")]
    {
        let report = sound(model, &WiredSet::default().watch(model, 60.0));
        let others = report.checks.iter().filter(|check| check.verdict != Agreement::Agrees);
        assert_eq!(others.map(|check| &*check.name).collect::<String>(), untested, "{report:#?}");
        assert_eq!(report.with(Agreement::Agrees).len(), agreeing);
    }
}

#[test]
fn a_meter_that_exports_proves_its_other_counter() {
    let looks = WiredSet { loads: vec![-0.5], ..WiredSet::default() }.watch("sdm630", 40.0);
    let report = sound("sdm630", &looks);
    report.expect("meter_reverse_active_energy", Agreement::Agrees, "moved by 2.");
    assert!(report.with(Agreement::Disagrees).is_empty(), "{report:#?}");
}

#[test]
fn a_meter_in_watts_and_one_with_its_floats_swapped_are_told_so() {
    let looks = WiredSet::default().watch("sdm630", 12.0);
    let changed = |from, to| {
        let profile =
            profile::parse(&include_str!("../../../config/profiles/sdm630.toml").replace(from, to)).unwrap();
        report(profile.into(), &looks, None)
    };
    changed("high_first", "low_first").expect(
        "float_order",
        Agreement::Disagrees,
        "Change the profile's `word_order`",
    );
    let in_watts = changed(", scale = 0.001", "");
    let check = in_watts.expect("meter_apparent_power", Agreement::Disagrees, "1000 times too high");
    assert!(
        check
            .mend
            .contains(&r#""meter.active_power.b" = { at = "input:14", type = "f32", scale = 0.001 }"#.into())
    );
}
