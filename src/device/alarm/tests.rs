//! The rows of the alarm table, at the HPM6 manual's addresses.

use std::collections::HashMap;

use proptest::prelude::*;

use super::*;
use crate::model::{AlarmClass, Span};
use crate::profile::built_in;
use crate::testing::seeded;

/// Word 0: the live and the self-locked bit of the trip class, whose field is words 22 to 41.
const LIVE: u16 = 1 << 2;
const LATCH: u16 = 1 << 10;
const SUMMARY: Span = Span { start: 0, end: 2 };
const FIELD: Span = Span { start: 22, end: 42 };
const BOTH: Span = Span { start: 0, end: 120 };

/// Gen reverse power 1 is offset 2, bit 4.
const REVERSE_POWER: (usize, u16) = (24, 1 << 4);

struct DetectorRig {
    detector: Detector,
    image: Vec<u16>,
    attention: Attention,
}

fn describe(findings: &Findings) -> Vec<String> {
    let line = |(change, time_quality): &(Change, TimeQuality)| {
        let what = match change {
            Change::Alarm { edge, alarm } => format!("{} {} {edge}", alarm.class, alarm.id),
            Change::Latch { edge, class } => format!("{class} latch {edge}"),
            Change::FaultCode { edge, code } => format!("{} {:#X} {edge}", code.spn, code.fmi_oc.unwrap()),
            Change::Link { edge } => format!("link {edge}"),
            Change::State { point, from, to } => format!("{point} {from} {to}"),
            _ => unreachable!(),
        };
        let marks = [
            (time_quality.transient, " transient"),
            (time_quality.initial, " initial"),
            (time_quality.after_gap, " gap"),
        ];
        marks.iter().filter(|(marked, _)| *marked).fold(what, |line, (_, mark)| line + mark)
    };
    findings.changes.iter().map(line).collect()
}

impl DetectorRig {
    fn new(model: &str, alarm_state: AlarmState) -> Self {
        let profile = built_in(model).unwrap();
        Self {
            image: vec![0; profile.size()],
            detector: Detector::new(profile, &[], alarm_state),
            attention: Attention::default(),
        }
    }

    /// An HPM6 whose summary has been read once, with nothing set.
    fn calm() -> Self {
        let mut watch = Self::new("hpm6", AlarmState::default());
        assert!(watch.read(&[], SUMMARY).is_empty());
        watch
    }

    fn read(&mut self, writes: &[(usize, u16)], span: Span) -> Vec<String> {
        writes.iter().for_each(|(word, value)| self.image[*word] = *value);
        let findings = self.detector.observe(
            Block { start: span.start, words: &self.image[span.range()] },
            None,
            Time(0),
        );
        self.attention = findings.attention;
        describe(&findings)
    }

    fn lose(&mut self) -> Vec<String> {
        describe(&self.detector.lose(Time(0)))
    }

    fn restart(&mut self) {
        self.detector =
            Detector::new(self.detector.profile.clone(), &[], (**self.detector.alarm_state()).clone());
    }
}

#[test]
fn a_named_bit_and_its_latch_each_give_both_edges() {
    let mut watch = DetectorRig::calm();
    assert_eq!(watch.read(&[(0, LIVE | LATCH), REVERSE_POWER], SUMMARY), ["trip latch raised"]);
    assert!(watch.attention.urgent.contains(AlarmClass::Trip));
    assert_eq!(watch.read(&[], FIELD), ["trip gen_reverse_power_1 raised"]);
    assert!(watch.read(&[], BOTH).is_empty());
    assert_eq!(watch.read(&[(0, LATCH), (24, 0)], BOTH), ["trip gen_reverse_power_1 cleared"]);
    assert_eq!(watch.read(&[(0, 0)], SUMMARY), ["trip latch cleared"]);
    assert!(!watch.attention.active.contains(AlarmClass::Trip));
}

#[test]
fn a_latch_that_a_later_read_cannot_explain_is_a_transient() {
    let mut watch = DetectorRig::calm();
    assert_eq!(watch.read(&[(0, LATCH)], BOTH), ["trip latch raised"]);
    assert!(watch.read(&[], Span::new(22, 10)).is_empty(), "half of the field proves nothing");
    assert_eq!(
        watch.read(&[], Span::new(32, 10)),
        ["trip unidentified raised transient", "trip unidentified cleared transient"]
    );
    assert!(watch.read(&[], BOTH).is_empty());
}

#[test]
fn a_fault_seen_before_its_latch_is_not_reported_again_as_a_transient() {
    let mut watch = DetectorRig::calm();
    watch.read(&[], FIELD);
    assert_eq!(watch.read(&[REVERSE_POWER], FIELD), ["trip gen_reverse_power_1 raised"]);
    assert_eq!(watch.read(&[(0, LATCH), (24, 0)], SUMMARY), ["trip latch raised"]);
    assert_eq!(watch.read(&[], FIELD), ["trip gen_reverse_power_1 cleared"]);
}

#[test]
fn self_locked_field_bits_are_followed_after_the_live_bit_falls() {
    let mut watch = DetectorRig::calm();
    watch.read(&[(0, LATCH), REVERSE_POWER], SUMMARY);
    assert_eq!(watch.read(&[], FIELD), ["trip gen_reverse_power_1 raised"]);
    assert!(watch.attention.active.contains(AlarmClass::Trip));
}

#[test]
fn a_live_bit_that_nothing_names_is_active_until_it_falls_or_gets_a_name() {
    let mut watch = DetectorRig::calm();
    assert_eq!(watch.read(&[(0, LIVE | LATCH)], BOTH), ["trip latch raised"]);
    assert!(watch.attention.urgent.contains(AlarmClass::Trip));
    assert_eq!(watch.read(&[], FIELD), ["trip unidentified raised"]);
    watch.restart();
    assert!((0..9).all(|_| watch.read(&[], BOTH).is_empty()));
    assert_eq!(
        watch.read(&[REVERSE_POWER], FIELD),
        ["trip gen_reverse_power_1 raised", "trip unidentified cleared"]
    );
    assert_eq!(watch.read(&[(24, 0)], BOTH), ["trip gen_reverse_power_1 cleared"]);
    assert!(watch.read(&[], FIELD).is_empty(), "the live bit may be about to follow its name");
    assert_eq!(watch.read(&[], SUMMARY), ["trip unidentified raised"]);
    assert_eq!(watch.read(&[(0, LATCH)], SUMMARY), ["trip unidentified cleared"]);
    assert!(watch.read(&[], BOTH).is_empty());
}

#[test]
fn a_live_bit_that_falls_a_moment_after_its_name_is_no_new_fault() {
    let mut watch = DetectorRig::calm();
    watch.read(&[(0, LIVE | LATCH), REVERSE_POWER], BOTH);
    assert_eq!(watch.read(&[(24, 0)], BOTH), ["trip gen_reverse_power_1 cleared"]);
    assert!(watch.read(&[(0, LATCH)], FIELD).is_empty());
    assert!((0..9).all(|_| watch.read(&[], BOTH).is_empty()));
}

#[test]
fn a_field_that_cannot_be_read_does_not_hide_a_trip() {
    for (word, expected) in [
        (LIVE | LATCH, &["trip unidentified raised"][..]),
        (LATCH, &["trip unidentified raised transient", "trip unidentified cleared transient"]),
    ] {
        let mut watch = DetectorRig::calm();
        watch.read(&[(0, word)], SUMMARY);
        assert_eq!((0..9).flat_map(|_| watch.read(&[], SUMMARY)).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn a_common_shutdown_bit_alone_is_a_shutdown() {
    // Word 0, bit 1, in both manuals.
    for model in ["hgm9420", "hgm8110"] {
        let mut watch = DetectorRig::new(model, AlarmState::default());
        watch.read(&[], BOTH);
        assert!(watch.read(&[(0, 1 << 1)], BOTH).is_empty());
        assert_eq!(watch.read(&[], BOTH), ["shutdown unidentified raised"]);
    }
}

#[test]
fn a_trip_that_has_gone_keeps_its_name_until_it_is_acknowledged() {
    let mut watch = DetectorRig::calm();
    let mut unacknowledged = |writes: &[(usize, u16)]| -> Vec<String> {
        watch.read(writes, BOTH);
        watch.detector.alarm_state().unacknowledged().iter().map(|(alarm, _)| alarm.id.to_string()).collect()
    };
    assert!(unacknowledged(&[(0, LIVE | LATCH), REVERSE_POWER]).is_empty());
    assert_eq!(unacknowledged(&[(0, LATCH), (24, 0)]), ["gen_reverse_power_1"]);
    assert!(unacknowledged(&[(0, 0)]).is_empty());
    assert_eq!(unacknowledged(&[(0, LATCH)]), ["unidentified"]);
}

#[test]
fn what_is_active_at_the_first_read_is_initial() {
    let mut watch = DetectorRig::new("hpm6", AlarmState::default());
    assert_eq!(
        watch.read(&[(0, LIVE | LATCH | 1 << 14), REVERSE_POWER], SUMMARY),
        ["trip latch raised initial", "warning latch raised initial"]
    );
    assert_eq!(watch.read(&[], Span::new(0, 142)), ["trip gen_reverse_power_1 raised initial"]);
}

#[test]
fn an_outage_keeps_the_alarms_and_marks_what_changed_in_it() {
    let mut watch = DetectorRig::calm();
    watch.read(&[(0, LIVE | LATCH), REVERSE_POWER], BOTH);
    assert_eq!(watch.lose(), ["link raised"]);
    assert!(watch.lose().is_empty());
    assert_eq!(watch.detector.alarm_state().active().count(), 1);
    assert_eq!(
        watch.read(&[(24, 1 << 5)], BOTH),
        ["link cleared", "trip gen_reverse_power_1 cleared gap", "trip gen_reverse_power_2 raised gap"]
    );
}

#[test]
fn a_restart_repeats_nothing_and_marks_what_changed_meanwhile() {
    let mut watch = DetectorRig::calm();
    watch.read(&[(0, LIVE | LATCH), (1, 1 << 13), REVERSE_POWER], BOTH);
    watch.restart();
    assert!(watch.read(&[], BOTH).is_empty());
    watch.restart();
    assert_eq!(
        watch.read(&[(0, 0), (1, 1 << 15), (24, 0)], SUMMARY),
        ["trip latch cleared gap", "mode auto manual gap"]
    );
    assert!(watch.attention.urgent.contains(AlarmClass::Trip));
    assert_eq!(watch.read(&[], FIELD), ["trip gen_reverse_power_1 cleared gap"]);
}

#[test]
fn a_watched_point_gives_events_from_its_second_value_on() {
    let mut watch = DetectorRig::calm();
    let all = Span::new(0, 500);
    assert!(watch.read(&[(300, 0)], all).is_empty());
    assert_eq!(
        watch.read(&[(300, 6), (156, 1 << 3)], all),
        ["gen.breaker_closed false true", "engine.state standby running"]
    );
    assert_eq!(watch.read(&[(300, 77)], all), ["engine.state running code_77"]);
}

#[test]
fn an_unnamed_bit_is_an_alarm_on_modbus_but_not_on_can() {
    assert_eq!(DetectorRig::calm().read(&[(0, LIVE), (41, 1 << 15)], BOTH), ["trip bit_41_15 raised"]);
    // Frame 1, byte 5, bits 2 and 3 are reserved.
    assert!(
        DetectorRig::new("hgm8110", AlarmState::default()).read(&[(2, 0x0C00)], Span::new(0, 4)).is_empty()
    );
}

#[test]
fn either_of_an_alarms_two_bits_raises_it_once() {
    let mut watch = DetectorRig::new("hgm8110", AlarmState::default());
    let profile = built_in("hgm8110").unwrap();
    let field = profile.field(AlarmClass::Shutdown).unwrap();
    let twice = field.names.values().find(|name| field.bits_of(&name.id).count() == 2).unwrap();
    let bits: Vec<_> = field.bits_of(&twice.id).collect();
    watch.read(&[], field.span);
    let edges = [(0, true), (1, true), (0, false), (1, false)].map(|(which, set)| {
        bits[which].write(&mut watch.image, set);
        watch.read(&[], field.span).len()
    });
    assert_eq!(edges, [1, 0, 0, 1]);
}

#[test]
fn a_change_of_model_drops_the_alarms_that_could_never_clear() {
    let mut watch = DetectorRig::calm();
    watch.read(&[(0, LATCH), (24, 1 << 5)], BOTH);
    let alarm_state =
        DetectorRig::new("hgm9420", (**watch.detector.alarm_state()).clone()).detector.alarm_state().clone();
    assert_eq!((alarm_state.active().count(), alarm_state.latched.len()), (0, 0));
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn raised_and_cleared_alternate_and_failed_reads_cause_no_edge(
        model in prop::sample::select(&["hpm6", "hgm9420", "hmc6", "hgm8152"][..]),
        steps in prop::collection::vec((0..10_u8, 0..142_usize, any::<u16>(), 0..100_usize, 1..120_usize), 1..60),
    ) {
        let mut watch = DetectorRig::new(model, AlarmState::default());
        let mut active: HashMap<String, bool> = HashMap::new();
        for (kind, word, value, start, len) in steps {
            let lines = match kind {
                0 => watch.lose(),
                1 => { watch.restart(); Vec::new() }
                2..5 => watch.read(&[(0, value)], Span::new(0, len)),
                _ => watch.read(&[(word, value)], Span::new(start, len)),
            };
            prop_assert!(kind != 0 || lines.iter().all(|line| line.starts_with("link raised")));
            for line in lines {
                let edge = [(" raised", true), (" cleared", false)].into_iter().find_map(|(edge, to)| Some((line.split_once(edge)?.0, to)));
                if let Some((subject, to)) = edge {
                    prop_assert_ne!(active.insert(subject.into(), to).unwrap_or(false), to, "{}", line);
                }
            }
        }
    }
}

/// The HGM9420's list: the count in word 452, then ten of an SPN, its high word and the FMI and OC.
const DM1: Span = Span { start: 451, end: 483 };

#[test]
fn a_fault_code_is_followed_from_slot_to_slot_and_through_a_restart() {
    let mut watch = DetectorRig::new("hgm9420", AlarmState::default());
    assert!(watch.read(&[(453, 190)], DM1).is_empty(), "a slot past the count holds no fault");
    assert_eq!(watch.read(&[(452, 1), (453, 100), (455, 0x101)], DM1), ["100 0x101 raised"]);
    let second_first = [(452, 2), (453, 0xF000), (454, 7), (455, 0x1F01), (456, 100), (458, 0x101)];
    assert_eq!(watch.read(&second_first, DM1), ["520192 0x1F01 raised"]);
    watch.restart();
    assert_eq!(watch.read(&[(452, 1)], DM1), ["100 0x101 cleared gap"]);
}

#[test]
fn a_list_that_is_unknown_cut_short_or_overfull_clears_no_fault_code() {
    let mut watch = DetectorRig::new("hgm9420", AlarmState::default());
    assert_eq!(watch.read(&[(452, 1), (453, 100)], DM1), ["100 0x0 raised initial"]);
    assert!(watch.read(&[(452, 32766)], DM1).is_empty());
    assert!(watch.read(&[(452, 2), (453, 0)], Span::new(451, 5)).is_empty());
    assert!(watch.read(&[(452, 11)], DM1).is_empty());
    assert_eq!(watch.read(&[(452, 0)], DM1), ["100 0x0 cleared"]);
}

#[test]
fn a_watched_state_is_followed_when_the_word_that_picks_its_names_comes_in_another_reply() {
    let text = r#"
        model = "switch"
        words = ["0-200"]
        watched = ["ats.state"]
        points."ats.state" = { at = 3, states = ["a", "b"], chosen_by = 200 }
        states = { a = { 0 = "idle" }, b = { 0 = "open", 1 = "closed" } }
    "#;
    let mut detector = Detector::new(crate::profile::parse(text).unwrap().into(), &[], AlarmState::default());
    let mut read = |start, word| detector.observe(Block { start, words: &[word] }, None, Time(0)).changes;
    assert!(read(200, 1).is_empty() && read(3, 0).is_empty());
    let [from, to] = ["open", "closed"].map(Value::text);
    assert_eq!(read(3, 1)[0].0, Change::State { point: "ats.state".into(), from, to });
}
