//! Frames in, values and events out. The bytes are laid out from the sources that `j1939.toml` names.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use proptest::prelude::*;

use super::super::listener::{Listener, Silence};
use super::*;
use crate::config::{BusConfig, DeviceConfig};
use crate::device::{Input, Quality};
use crate::model::{AlarmState, Block, Event, Moment, Value};
use crate::plant::{Bus, Device, DeviceStatus, View};
use crate::profile::{Profile, built_in, parse};
use crate::source::BusContext;
use crate::testing::{renumbered, seeded};

const NOTHING: [&str; 0] = [];

/// 1500 r/min and standstill.
const RUNNING: &str = "0CF00400#FFFFFFE02EFFFFFF";
const STANDING: &str = "0CF00400#FFFFFF0000FFFFFF";
const NO_FAULTS: &str = "18FECA00#00FF00000000FFFF";

/// The red lamp, and SPN 100 with FMI 1.
const OIL_FAULT: &str = "18FECA00#10FF64000101FFFF";

/// The amber lamp, and the SPNs 110, 520198 and 111, in a broadcast of 14 bytes and two parts.
const THREE_FAULTS: [&str; 3] =
    ["1CECFF00#200E0002FFCAFE00", "1CEBFF00#0104FF6E00100106", "1CEBFF00#02F0E2016F001203"];
const THREE_RAISED: [&str; 4] = [
    "fault code raised: Coolant temperature: too high (SPN 110, FMI 16)",
    "warning raised: ECU amber warning lamp (ecu_amber_lamp)",
    "fault code raised: Coolant level: too low (SPN 111, FMI 18)",
    "fault code raised: Engine fault: erratic or wrong (SPN 520198, FMI 2)",
];

struct Rig {
    context: BusContext,
    listener: Listener,
    at: Moment,
    events: Arc<Mutex<Vec<Event>>>,
    /// The device that the tests look at: the ECU at address 0, or its controller.
    set: Arc<Device>,
}

impl Rig {
    fn unheard(profile: Arc<Profile>, saved: &AlarmState) -> Self {
        let mut config = BusConfig::new("can:can0".parse().unwrap(), None);
        let ecu = |address| {
            DeviceConfig::new(format!("ecu{address}").into(), profile.clone(), address, &config.link)
        };
        config.devices = vec![ecu(0).unwrap()];
        let bus = Bus::with_devices(config, |ecu| Device::new(ecu.clone(), saved.clone()));
        let (events, at) = (Arc::<Mutex<Vec<Event>>>::default(), Moment::now());
        let reported = events.clone();
        let report = Box::new(move |news: crate::plant::DeviceNews| reported.lock().extend(news.events));
        let context = BusContext { report, ..BusContext::detached(bus.clone()) };
        Self {
            listener: Listener::new(&context, at.instant),
            context,
            at,
            events,
            set: bus.devices[0].clone(),
        }
    }

    fn new() -> Self {
        Self::unheard(built_in("j1939").unwrap(), &AlarmState::default()).running()
    }

    /// An ECU that is joined to a controller of that model.
    fn joined(model: &str) -> Self {
        let ecu = built_in("j1939").unwrap();
        let mut rig = Self::unheard(ecu.as_engine_of("dg1".into()).into(), &AlarmState::default());
        let profile = built_in(model).unwrap().with_engine(&ecu).unwrap().into();
        let config = DeviceConfig::new("dg1".into(), profile, 1, &"tcp://set".parse().unwrap()).unwrap();
        rig.set = Device::new(config, AlarmState::default());
        rig.context.bus.controllers.lock().insert(0, rig.set.clone());
        rig.poll(&[("engine.state", Value::text("running"))]);
        rig.running()
    }

    fn running(mut self) -> Self {
        self.send(&[RUNNING, NO_FAULTS]);
        assert_eq!(self.story(), NOTHING);
        self
    }

    /// Has the controller show these values, and zeros for the rest.
    fn poll(&self, values: &[(&str, Value)]) {
        let profile = &self.set.config.profile;
        let mut words = vec![0; profile.size()];
        values.iter().for_each(|(key, value)| profile.points[*key].encode(value, &mut words).unwrap());
        self.poll_words(&words);
    }

    fn poll_words(&self, words: &[u16]) {
        let input = Input::Words { block: Block { start: 0, words }, lifetime: Duration::from_secs(3600) };
        self.context.step_device(&self.set, input, self.at);
    }

    /// Sends frames as `cansend` takes them, a tenth of a second apart.
    fn send(&mut self, frames: &[&str]) {
        for frame in frames {
            let (id, data) = frame.split_once('#').unwrap();
            let bytes = Vec::from_iter(
                (0..data.len()).step_by(2).map(|at| u8::from_str_radix(&data[at..at + 2], 16).unwrap()),
            );
            self.listener.hear(
                &self.context,
                DataFrame::new(u32::from_str_radix(id, 16).unwrap(), &bytes).unwrap(),
                self.at,
            );
            self.wait(1);
        }
    }

    fn wait(&mut self, tenths: u32) {
        for _ in 0..tenths {
            let tenth = Duration::from_millis(100);
            self.at = Moment { instant: self.at.instant + tenth, time: self.at.time.plus(tenth) };
            self.listener.check(&self.context, self.at, Silence::Quiet(""));
        }
    }

    fn view(&self) -> View {
        self.set.view(self.at)
    }

    /// A key's number, or why it has none.
    fn number(&self, key: &str) -> Result<f64, Quality> {
        let (view, index) = (self.view(), self.set.config.profile.points.get_index_of(key).unwrap());
        view.quality(index).map_or_else(|| Ok(view.reading(index).unwrap().0.number().unwrap()), Err)
    }

    /// The events since the last call, with the name of any other device than the one that is looked at.
    fn story(&self) -> Vec<String> {
        let own = format!("{} ", self.set.config.name);
        let line = |event: Event| {
            event.to_string().trim_start_matches(&own).split(", though").next().unwrap().to_owned()
        };
        self.events.lock().drain(..).map(line).collect()
    }
}

#[test]
fn the_groups_read_as_their_sources_have_them() {
    let mut rig = Rig::new();
    for (frame, expected) in [
        ("0CF00400#FFFFFF6813FFFFFF", &[("engine.speed", 621.0)][..]),
        ("0CF00300#FFFF4BFFFFFFFFFF", &[("engine.load", 75.0)]),
        (
            "18FEEE00#7D46102EFFFFFFFF",
            &[
                ("engine.coolant_temperature", 85.0),
                ("fuel.temperature", 30.0),
                ("engine.oil_temperature", 95.5),
            ],
        ),
        (
            "18FEEF00#64FFC869FFFFFFFA",
            &[
                ("fuel.pressure", 400.0),
                ("engine.oil_level", 80.0),
                ("engine.oil_pressure", 420.0),
                ("engine.coolant_level", 100.0),
            ],
        ),
        (
            "18FEF600#FF4B50FFFFFFFFFF",
            &[("engine.turbo_pressure", 150.0), ("engine.intake_temperature", 40.0)],
        ),
        ("18FEF700#FFFF30022302FFFF", &[("charger.voltage", 28.0), ("battery.voltage", 27.35)]),
        ("18FEF200#5203FFFFFFFFFFFF", &[("fuel.rate", 42.5)]),
        ("18FE5600#7D3CFFFFFFFFFFFF", &[("adblue.level", 50.0), ("adblue.temperature", 20.0)]),
        ("18FEE500#40E20100FFFFFFFF", &[("engine.run_time", 6172.8)]),
        ("18FEE900#0A00000041E20100", &[("fuel.used", 61_728.5)]),
        ("0CFE0600#9001E7004019FA00", &[("gen.voltage.average", 400.0), ("gen.frequency", 50.5)]),
        (
            "0CFE0300#9101E8000019FB00",
            &[("gen.voltage.ab", 401.0), ("gen.voltage.a", 232.0), ("gen.current.a", 251.0)],
        ),
        ("0CFDFD00#8F01E6000019FC00", &[("gen.voltage.ca", 399.0), ("gen.current.c", 252.0)]),
        // 2,000,150,000 and 2,000,180,000; then 1,999,990,000.
        (
            "0CFE0500#F0DD377720533877",
            &[("gen.active_power.total", 150.0), ("gen.apparent_power.total", 180.0)],
        ),
        (
            "0CFE0400#F06C35770070FFFF",
            &[("gen.reactive_power.total", -10.0), ("gen.power_factor.average", 0.75)],
        ),
    ] {
        rig.send(&[frame]);
        expected.iter().for_each(|(key, number)| assert_eq!(rig.number(key), Ok(*number), "{key}"));
    }
}

#[test]
fn not_available_and_error_are_never_numbers() {
    let mut rig = Rig::new();
    rig.send(&[
        "18FEEE00#FEFF00FEFFFFFBFF",
        "0CF00400#FFFFFF00FFFFFFFF",
        "18FEE500#000000FEFFFFFFFF",
        "18FEEF00#64",
    ]);
    let keys = [
        "coolant_temperature",
        "oil_temperature",
        "intercooler_temperature",
        "speed",
        "run_time",
        "oil_pressure",
    ];
    assert_eq!(keys.map(|key| rig.number(&format!("engine.{key}"))), [Err(Quality::NoData); 6]);
    assert_eq!((rig.number("fuel.pressure"), rig.number("fuel.level")), (Ok(400.0), Err(Quality::NotFitted)));
}

#[test]
fn each_group_goes_stale_at_its_own_rate() {
    let mut rig = Rig::new();
    rig.send(&["18FEE500#40E20100FFFFFFFF", "18FEEE00#7DFFFFFFFFFFFFFF", "18FEF200#5203FFFFFFFFFFFF"]);
    let mut fresh_after = |tenths| {
        rig.send(&vec![RUNNING; tenths]);
        ["fuel.rate", "engine.coolant_temperature", "engine.run_time"]
            .map(|key| rig.number(key) != Err(Quality::Stale))
    };
    assert_eq!(
        [20, 10, 20, 560].map(&mut fresh_after),
        [[true; 3], [false, true, true], [false, false, true], [false; 3]]
    );
}

#[test]
fn the_red_lamp_is_a_shutdown_and_its_fault_has_words() {
    let mut rig = Rig::new();
    // Neither a rising count of occurrences nor a message of "not available" is news.
    rig.send(&[OIL_FAULT, "18FECA00#10FF64000102FFFF", "18FECA00#FFFFFFFFFFFFFFFF", "18FECA00#10"]);
    let told = |edge| {
        [
            format!("fault code {edge}: Oil pressure: far too low (SPN 100, FMI 1)"),
            format!("shutdown {edge}: ECU red stop lamp (ecu_red_lamp)"),
        ]
    };
    assert_eq!(rig.story(), told("raised"));
    let status =
        serde_json::to_value(DeviceStatus::new(&"site".into(), &rig.set.config, &rig.view())).unwrap();
    assert_eq!(
        status["fault_codes"].to_string(),
        r#"[{"spn":100,"fmi":1,"text":"Oil pressure: far too low"}]"#
    );
    rig.send(&["18FECA00#00FFFFFFFFFFFFFF"]);
    assert_eq!(rig.story(), told("cleared"));
}

#[test]
fn a_long_list_is_read_with_repeated_and_interleaved_parts() {
    let [announcement, first, second] = THREE_FAULTS;
    let (to_a_tool, its_part, other_sender) =
        ("1CECF900#100E0002FFCBFE00", "1CEBF900#0110FF6400010100", "1CEBFF01#0210FF6400010100");
    for frames in [
        &[announcement, first, second][..],
        &[announcement, announcement, first, first, second, second],
        &[announcement, to_a_tool, first, its_part, other_sender, RUNNING, second],
        // To one address, whose receiver asks again for the part that it missed.
        &[
            "1CECF900#100E0002FFCAFE00",
            "1CEBF900#02F0E2016F001203",
            "1CEBF900#0104FF6E00100106",
            "1CEBF900#02F0E2016F001203",
        ],
    ] {
        let mut rig = Rig::new();
        rig.send(frames);
        assert_eq!(rig.story(), THREE_RAISED, "{frames:?}");
    }
}

#[test]
fn a_list_with_a_lost_part_hides_no_lamp_and_invents_or_clears_no_fault() {
    let [announcement, first, second] = THREE_FAULTS;
    let mut rig = Rig::new();
    rig.send(&[first, second, announcement, second, first, second]);
    assert_eq!(rig.story(), NOTHING);
    // The first list's end and the next one's beginning are lost.
    rig.send(&[announcement, first]);
    assert_eq!(rig.story(), THREE_RAISED[..2]);
    rig.send(&[[RUNNING; 8].as_slice(), &["1CEBFF00#0200000064000101"]].concat());
    rig.send(&[announcement, first, "1CEBFF00#0104FF6400010100", "1CEBFF00#0200000064000101"]);
    assert_eq!(rig.story(), NOTHING);
    rig.send(&THREE_FAULTS);
    rig.send(&[announcement, first]);
    assert_eq!(rig.story(), THREE_RAISED[2..]);
    // A newer list in one frame overtakes the rest.
    rig.send(&[NO_FAULTS, second]);
    assert!(rig.view().alarm_state.fault_codes.is_empty());
}

#[test]
fn an_ecu_that_sends_no_dm1_while_all_is_well_has_its_next_lamp_told() {
    let mut rig = Rig::new();
    rig.send(&[STANDING, OIL_FAULT]);
    rig.wait(300);
    rig.send(&[STANDING; 90]);
    assert_eq!(rig.view().alarm_state.active().count(), 1);
    rig.send(&[STANDING; 20]);
    rig.story();
    rig.send(&[OIL_FAULT]);
    assert_eq!(rig.story()[1], "shutdown raised: ECU red stop lamp (ecu_red_lamp)");
}

#[test]
fn an_ecu_that_is_switched_off_with_its_engine_is_at_rest() {
    // At standstill, and at 1000 r/min on the way there.
    for last in [STANDING, "0CF00400#FFFFFF401FFFFFFF"] {
        let mut rig = Rig::new();
        rig.send(&[RUNNING, last]);
        rig.wait(600);
        assert_eq!(rig.story(), ["engine.running: true -> false"]);
        assert_eq!((rig.view().running(), rig.number("engine.speed")), (Some(false), Err(Quality::AtRest)));

        let mut rig = Rig::unheard(built_in("j1939").unwrap(), &rig.view().alarm_state);
        rig.wait(600);
        assert!(rig.view().online && rig.view().at_rest);
        rig.send(&[RUNNING]);
        assert_eq!(rig.story(), ["engine.running: false -> true"]);
    }
}

#[test]
fn any_other_silence_is_an_outage() {
    let mut rig = Rig::new();
    rig.wait(30);
    assert_eq!((rig.story(), rig.view().running()), (vec!["offline: no frames from the ECU".into()], None));

    let mut never_heard = Rig::unheard(built_in("j1939").unwrap(), &AlarmState::default());
    never_heard.wait(30);
    assert_eq!(never_heard.story(), ["offline: no frames from the ECU"]);

    let mut rig = Rig::new();
    rig.send(&[STANDING]);
    rig.wait(30);
    rig.listener.check(&rig.context, rig.at, Silence::Broken("the interface is down"));
    rig.wait(1);
    assert_eq!(rig.story()[1..], ["offline: the interface is down", "online"]);
}

#[test]
fn a_joined_ecu_gives_its_controller_its_values_its_lamps_and_its_faults() {
    let mut rig = Rig::joined("hmc6");
    rig.send(&["18FEEF00#FFFFFF69FFFFFFFF", "18FEEF00#FFFFFF14FFFFFFFF", OIL_FAULT]);
    rig.poll(&[("engine.state", Value::text("running"))]);
    assert_eq!(rig.number("engine.oil_pressure"), Ok(80.0));
    assert_eq!(
        rig.story(),
        [
            "fault code raised: Oil pressure: far too low (SPN 100, FMI 1)",
            "shutdown raised: ECU red stop lamp (ecu_red_lamp)"
        ]
    );
    let samples = rig.set.samples(rig.at, None, rig.at.instant);
    let pressures = crate::model::series(&samples, "engine.oil_pressure");
    assert_eq!(Vec::from_iter(pressures.iter().map(|(_, kilopascals)| *kilopascals)), [420.0, 80.0]);
    assert!(rig.context.bus.devices[0].logbook().is_none());
}

#[test]
fn the_ecus_value_stands_in_only_while_the_controller_has_none() {
    let mut rig = Rig::joined("hgm9420");
    for (own, shown) in [(Value::Number(79.0), 79.0), (Value::Null, 85.0)] {
        let began = rig.at.instant;
        rig.wait(1);
        rig.poll(&[("engine.coolant_temperature", own)]);
        rig.send(&["18FEEE00#7DFF102EFFFFFFFF"]);
        assert_eq!(
            (rig.number("engine.coolant_temperature"), rig.number("engine.oil_temperature")),
            (Ok(shown), Ok(95.5))
        );
        let recorded = crate::model::series(
            &rig.set.samples(rig.at, Some(began), rig.at.instant),
            "engine.coolant_temperature",
        );
        assert_eq!(Vec::from_iter(recorded.iter().map(|(_, degrees)| *degrees)), [shown]);
    }
}

#[test]
fn a_lamp_hides_no_alarm_of_the_controllers_and_its_list_clears_no_fault_of_the_ecus() {
    let mut rig = Rig::joined("hgm9420");
    rig.send(&THREE_FAULTS);
    rig.story();
    let mut words = vec![0; 670];
    // A warning in the summary, and the engine running.
    (words[0], words[295]) = (1 << 2, 9);
    (0..3).for_each(|_| rig.poll_words(&words));
    assert_eq!(
        rig.story(),
        ["warning raised: Unidentified fault: the controller names no cause (unidentified)"]
    );
}

#[test]
fn a_joined_ecu_is_missed_only_while_its_controller_says_that_the_engine_runs() {
    let mut rig = Rig::joined("hmc6");
    rig.wait(80);
    rig.poll(&[]);
    rig.wait(600);
    assert!(!rig.story().iter().any(|line| line.contains("offline")));
    assert_eq!(rig.number("engine.speed"), Err(Quality::AtRest));
    rig.poll(&[("engine.state", Value::text("running"))]);
    rig.wait(110);
    assert_eq!(rig.story().last().unwrap(), "ecu0 offline: no frames from the ECU");
    assert_eq!((rig.view().online, rig.number("engine.speed")), (true, Err(Quality::Stale)));
}

const MAKERS_OWN: &str = r#"
model = "marine"
extends = "j1939"
spn_order = "high_first"
drop = ["gen"]
watched = ["control.override"]
[groups]
65308 = "50ms"
[parameters]
"control.override" = { pgn = 65308, byte = 1, bits = "3-4" }
"gen_load_limit" = { pgn = 65308, byte = 3, offset = -125 }
"scr.inlet_temperature" = { pgn = 65308, byte = 9, type = "u16", scale = 0.03125, offset = -273 }
[lamps]
overspeed = { pgn = 65308, byte = 2, bits = "1-2", class = "shutdown" }
[catalogue.numbers]
gen_load_limit = { metric = "sgd_permitted_load", text = "Permitted load" }
"#;

#[test]
fn an_owner_can_add_a_makers_own_groups() {
    let in_the_manual =
        include_str!("../../../../docs/installer/engines.md").rsplit("```toml\n").next().unwrap();
    assert_eq!(parse(in_the_manual.split("```").next().unwrap()).unwrap().alarms().count(), 5);

    let mut rig = Rig::unheard(parse(MAKERS_OWN).unwrap().into(), &AlarmState::default()).running();
    rig.send(&[
        "18FF1C00#F3FCE1FFFFFFFFFF",
        "1CECFF00#200A0002FF1CFF00",
        "1CEBFF00#01F7FDE1FFFFFFFF",
        "1CEBFF00#02FF204BFFFFFFFF",
    ]);
    assert_eq!((rig.number("gen_load_limit"), rig.number("scr.inlet_temperature")), (Ok(100.0), Ok(328.0)));
    // MAN's own example of an SPN whose high byte comes first.
    rig.send(&["1CFECA00#00FF000C8101FFFF"]);
    assert_eq!(
        rig.story(),
        [
            "shutdown raised: Overspeed (overspeed)",
            "control.override: false -> true",
            "fault code raised: Oil pressure: far too low (SPN 100, FMI 1)"
        ]
    );
    for (right, wrong, expected) in [
        ("65308 = ", "65309 = ", "must say how often PGN 65308 is sent"),
        ("65308 = ", "59905 = ", "not the number of a parameter group"),
        ("\"50ms\"", "\"often\"", "or \"request\""),
        ("byte = 3", "byte = 0", "`byte` must be from 1"),
        ("byte = 3", "byte = 10", "another parameter of PGN 65308 has some of its bits"),
        ("\"3-4\"", "\"8-9\"", "from 1 to 8"),
        (
            "[lamps]",
            "[commands]\nstop = { code = 1 }\n[lamps]",
            "no `words`, `[points]`, `[alarms]` or `[commands]`",
        ),
    ] {
        let error = format!("{:#}", parse(&MAKERS_OWN.replacen(right, wrong, 1)).unwrap_err());
        assert!(error.contains(expected), "{wrong}: {error}");
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn no_frames_make_it_panic(
        frames in prop::collection::vec(
            (
                prop::sample::select(vec![0x1CEC_FF00_u32, 0x1CEB_FF00, 0x1CEC_F900, 0x1CEB_F900, 0x18FE_CA00, 0x0CF0_0400]),
                prop_oneof![
                    prop::collection::vec(prop_oneof![any::<u8>(), 0..4_u8, Just(16), Just(32)], 0..=8),
                    (1..30_u8).prop_map(|size| vec![32, size, 0, size.div_ceil(7), 0xFF, 0xCA, 0xFE, 0]),
                ],
            ),
            0..80,
        ),
    ) {
        let mut rig = Rig::new();
        for (id, bytes) in frames {
            rig.listener.hear(&rig.context, DataFrame::new(id, &bytes).unwrap(), rig.at);
        }
        rig.send(&[NO_FAULTS]);
        prop_assert!(rig.view().alarm_state.endings().is_empty());
    }

    #[test]
    fn a_profile_with_awkward_numbers_is_refused_or_safe(source in renumbered(MAKERS_OWN)) {
        for group in parse(&source).iter().flat_map(|profile| &profile.groups) {
            let (mut words, mut again) = (vec![0; group.span.len()], vec![0; group.span.len()]);
            group.unpack(&[0x11; 1785], &mut words);
            group.unpack(&group.pack(&words), &mut again);
            prop_assert_eq!(words, again);
        }
    }
}
