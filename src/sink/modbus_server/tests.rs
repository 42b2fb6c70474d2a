//! The server's answers and its framing, without a socket.

use std::sync::Arc;
use std::time::Duration;

use proptest::prelude::*;
use strum::VariantArray;

use super::answer::answer;
use super::common_map::{layout, registers};
use super::inbox::{Inbox, Request};
use crate::config::{Config, Surroundings};
use crate::device::Input;
use crate::model::catalogue::{Catalogue, Kind};
use crate::model::{AlarmClass, Block, Moment, Span, Value};
use crate::plant::{Bus, Condition, Device, Plant};
use crate::sink::served::{CONDITIONS, Form, SERVED, WORDS};
use crate::source::modbus::frame::{Frame, Framing, request_pdu};
use crate::testing::seeded;

const LIFETIME: Duration = Duration::from_secs(3);
const MIRROR: u8 = 7;
const COMMON: u8 = 107;

const BUS: &str =
    "state_dir = 's'\n[[bus]]\nlink = 'rtu:/dev/null'\n[[bus.device]]\nname = 'dg1'\naddress = 1\n";

struct Rig {
    plant: Plant,
    words: Vec<u16>,
    at: Moment,
}

impl Rig {
    fn new() -> Self {
        let text = format!("{BUS}model = 'hpm6'\nmirror_as = {MIRROR}\nserve_as = {COMMON}");
        let buses = Config::parse(&text, &Surroundings::default()).unwrap().buses;
        let plant = Plant { buses: buses.into_iter().map(Bus::new).collect(), ..Plant::default() };
        Self { plant, words: vec![0; 500], at: Moment::now() }
    }

    fn device(&self) -> &Arc<Device> {
        &self.plant.buses[0].devices[0]
    }

    fn span_of(&self, key: &str) -> Span {
        self.device().config.profile.points[key].span
    }

    /// The controller shows these words from `start` on, and its whole map is read.
    fn show(&mut self, start: usize, words: &[u16]) {
        self.words[start..][..words.len()].copy_from_slice(words);
        self.device().ingest(Block { start: 0, words: &self.words }, self.at, LIFETIME);
    }

    fn trip(&mut self) {
        let profile = self.device().config.profile.clone();
        let field = profile.field(AlarmClass::Trip).unwrap();
        for bit in [field.live.unwrap(), *field.names.keys().next().unwrap()] {
            bit.write(&mut self.words, true);
        }
        self.show(0, &[]);
    }

    fn ask(&self, unit: u8, function: u8, address: usize, count: usize) -> Result<Vec<u16>, u8> {
        match answer(&self.plant, unit, &request_pdu(function, address as u16, count as u16), self.at)[..] {
            [failed, code] if failed == function | 0x80 => Err(code),
            [same, len, ref data @ ..] if same == function && usize::from(len) == data.len() => {
                Ok(data.chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect())
            }
            ref other => panic!("{other:?}"),
        }
    }
}

#[test]
fn the_mirror_serves_words_only_while_they_are_fresh() {
    let mut rig = Rig::new();
    assert_eq!(rig.ask(MIRROR, 3, 243, 1), Err(0x0B));
    rig.show(243, &[5001]);
    assert_eq!(rig.ask(MIRROR, 3, 242, 3), Ok(vec![0, 5001, 0]));
    rig.at.instant += LIFETIME;
    assert_eq!(rig.ask(MIRROR, 3, 243, 1), Err(0x0B));
    rig.show(243, &[5002]);
    assert_eq!(rig.ask(MIRROR, 3, 243, 1), Ok(vec![5002]));
    rig.device().lose("no answer", rig.at);
    assert_eq!(rig.ask(MIRROR, 3, 243, 1), Err(0x0B));
}

#[test]
fn words_that_the_controller_refuses_are_refused_alike() {
    let rig = Rig::new();
    rig.device().ingest(Block { start: 0, words: &[0; 100] }, rig.at, LIFETIME);
    rig.device().step(Input::Refuses(&[Span::new(400, 100)]), rig.at);
    assert_eq!([399, 300].map(|address| rig.ask(MIRROR, 3, address, 2)), [Err(0x02), Err(0x0B)]);
}

#[test]
fn an_impossible_number_is_not_served_but_hides_neither_an_alarm_nor_its_neighbours() {
    let mut rig = Rig::new();
    rig.show(243, &[0xEEEE]);
    assert_eq!(rig.device().view(rig.at).values().get("gen.frequency"), None);
    assert_eq!([rig.ask(MIRROR, 3, 240, 8), rig.ask(MIRROR, 3, 244, 1)], [Err(0x0B), Ok(vec![0])]);
    let voltage = rig.span_of("bus.voltage.ab");
    rig.show(voltage.start, &[0x7EEE; 2]);
    let last_alarm_word = rig.device().config.profile.fields.iter().map(|field| field.span.end - 1);
    let last_alarm_word = last_alarm_word.filter(|word| *word < voltage.start).max().unwrap();
    assert_eq!(rig.ask(MIRROR, 3, voltage.start, 2), Err(0x0B));
    assert!(rig.ask(MIRROR, 3, last_alarm_word, voltage.end - last_alarm_word).is_ok());
}

#[test]
fn each_wrong_request_has_its_exception() {
    let mut rig = Rig::new();
    rig.show(0, &[]);
    for (unit, function, address, count, code) in [
        (9, 3, 0, 1, 0x0A),
        (MIRROR, 4, 0, 1, 0x01),
        (MIRROR, 3, 499, 2, 0x02),
        (MIRROR, 3, 0xFFFF, 125, 0x02),
        (MIRROR, 3, 0, 0, 0x03),
        (MIRROR, 3, 0, 126, 0x03),
        (COMMON, 1, 0, 1, 0x01),
        (COMMON, 4, WORDS - 1, 2, 0x02),
    ] {
        assert_eq!(rig.ask(unit, function, address, count), Err(code), "{unit} {function} {address} {count}");
    }
    for write in [5, 6, 15, 16, 21, 22, 23] {
        assert_eq!([MIRROR, COMMON, 9].map(|unit| rig.ask(unit, write, 0, 1)), [Err(1), Err(1), Err(1)]);
    }
}

#[test]
fn the_common_map_has_floats_high_word_first_and_nan_for_what_is_unknown() {
    let mut rig = Rig::new();
    rig.show(243, &[5000]);
    // IEEE 754 has 50 as 0x42480000.
    assert_eq!([3, 4].map(|function| rig.ask(COMMON, function, 48, 2).unwrap()), [[0x4248, 0]; 2]);
    assert_eq!(rig.ask(COMMON, 3, 49, 1), Ok(vec![0]));
    assert_eq!(rig.ask(COMMON, 3, 82, 2), Ok(vec![0x7FC0, 0]), "an HPM6 has no mains");
    assert_eq!(rig.ask(COMMON, 3, WORDS - 2, 2), Ok(vec![0xFFFF; 2]));
}

#[test]
fn a_counter_keeps_the_digits_that_a_32_bit_float_would_lose() {
    let mut rig = Rig::new();
    // The low word comes first on an HPM6. 0x0BEBC201 is 200,000,001.
    rig.show(rig.span_of("gen.active_energy").start, &[0xC201, 0x0BEB]);
    let Value::Number(energy) = rig.device().view(rig.at).values()["gen.active_energy"] else { panic!() };
    assert_ne!(f64::from(energy as f32), energy);
    let joined = |at, len| {
        rig.ask(COMMON, 3, at, len).unwrap().iter().fold(0, |all, word| all << 16 | u64::from(*word))
    };
    assert_eq!((f64::from_bits(joined(108, 4)), joined(124, 2)), (energy, energy as u64));
}

#[test]
fn a_trip_stands_while_its_device_is_offline_and_the_other_classes_are_then_unknown() {
    let mut rig = Rig::new();
    let states = |rig: &Rig| [0, 10, 12, 18].map(|word| rig.ask(COMMON, 3, word, 1).unwrap()[0]);
    assert_eq!(states(&rig), [5, 0xFFFF, 0xFFFF, 0xFFFF]);
    rig.show(0, &[]);
    assert_eq!(states(&rig), [0, 0, 0, 0]);
    rig.trip();
    assert_eq!(states(&rig), [3, 0, 1, 1]);
    rig.device().lose("no answer", rig.at);
    assert_eq!(states(&rig), [5, 0xFFFF, 1, 1]);
}

#[test]
fn the_served_values_fit_the_catalogue_and_the_map() {
    let spans = Vec::from_iter(SERVED.iter().map(|served| layout(served).1).chain([Span::new(WORDS, 1)]));
    assert!(spans.windows(2).all(|pair| pair[0].end <= pair[1].start));
    assert!(Condition::VARIANTS.iter().all(|condition| CONDITIONS.contains(&condition.into())));
    for served in SERVED {
        let kind = Catalogue::built_in().measurements.get(served.key).map(|measurement| measurement.kind);
        match served.form {
            Form::Float(_) => assert_eq!(kind, Some(Kind::Gauge), "{}", served.key),
            Form::Counter(..) => assert_eq!(kind, Some(Kind::Counter), "{}", served.key),
            _ => assert!(!served.text().contains('.'), "{}", served.key),
        }
    }
}

/// PLCs are programmed against the shipped file. A value may be added to it, and none may change.
#[test]
fn no_address_has_moved() {
    let mut shipped = csv::Reader::from_reader(&include_bytes!("../../../deploy/modbus-map.csv")[..]);
    let shipped = shipped.records().map(|row| Vec::from_iter(row.unwrap().iter().take(3).map(String::from)));
    let ours =
        registers().map(|register| vec![register.key.into(), register.at.to_string(), register.kind.into()]);
    assert_eq!(Vec::from_iter(ours), Vec::from_iter(shipped));
}

#[test]
fn a_config_that_cannot_be_served_says_why() {
    for (device, server, cause) in [
        ("mirror_as = 1\nserve_as = 1", "listen = 'tcp://127.0.0.1'", "the unit id 1 is already"),
        ("serve_as = 256", "listen = 'tcp://127.0.0.1'", "serve_as: must be from 0 to 255"),
        ("serve_as = 0", "listen = 'rtu:/dev/ttyS9'", "for broadcasts"),
        ("", "", "listen: name a port"),
        ("", "listen = '127.0.0.1:502'", "did you mean `tcp://127.0.0.1:502`"),
        ("", "listen = 'udp://127.0.0.1'", "but not udp://"),
        ("", "listen = 'rtu:/dev/null'", "is the link of a bus"),
        ("", "listen = ['tcp://127.0.0.1', 'tcp://127.0.0.1:502']", "is there twice"),
        ("", "listen = 'tcp://127.0.0.1'\nbaud = 9600", "are for a serial port"),
        ("", "listen = 'rtu:/dev/ttyS9'\nallow_from = '127.0.0.1'", "no addresses to go by"),
    ] {
        let text = format!("{BUS}model = 'hpm6'\n{device}\n[modbus_server]\n{server}");
        let error = format!("{:#}", Config::parse(&text, &Surroundings::default()).unwrap_err());
        assert!(error.contains(cause), "{error}");
    }
}

fn framed(framing: Framing, unit: u8, pdu: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    Frame { id: 0, unit, pdu }.encode(framing, &mut bytes);
    bytes
}

fn requests_in(framing: Framing, pieces: &[&[u8]], last_reply: &[u8]) -> Option<Vec<Request>> {
    let (mut inbox, mut requests) = (Inbox::new(framing), Vec::new());
    for piece in pieces {
        inbox.bytes.extend(*piece);
        while let Some(request) = inbox.next_request(last_reply).ok()? {
            requests.push(request);
        }
        assert!(inbox.bytes.len() < 262);
    }
    Some(requests)
}

#[test]
fn the_echo_of_a_reply_is_no_request_even_if_it_has_the_length_of_one() {
    let (reply, read) = (framed(Framing::Rtu, 1, &[1, 3, 0, 0, 8]), request_pdu(3, 0, 1));
    let found =
        requests_in(Framing::Rtu, &[&reply[..5], &reply[5..], &framed(Framing::Rtu, 1, &read)], &reply);
    assert_eq!(found.unwrap(), [Request { id: 0, unit: 1, pdu: read.into() }]);
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_request_is_found_behind_any_noise_however_it_is_cut(
        noise in prop::collection::vec(prop_oneof![any::<u8>(), 0..0x18_u8], 0..600),
        size in 1..300_usize,
    ) {
        let write = [0x10, 0, 1, 0, 2, 4, 0, 0x0A, 1, 2];
        let bytes = [noise, framed(Framing::Rtu, 17, &write), framed(Framing::Rtu, 17, &write)].concat();
        let found = requests_in(Framing::Rtu, &Vec::from_iter(bytes.chunks(size)), &[]).unwrap();
        prop_assert_eq!(found.last(), Some(&Request { id: 0, unit: 17, pdu: write.into() }));
    }

    #[test]
    fn any_request_gets_a_reply_that_fits_a_frame(
        unit in prop::sample::select(vec![MIRROR, COMMON, 0]),
        pdu in prop::collection::vec(prop_oneof![0..5_u8, any::<u8>()], 4..7),
        garbage in prop::collection::vec(prop_oneof![Just(0), any::<u8>()], 0..40),
    ) {
        thread_local!(static RIG: Rig = { let mut rig = Rig::new(); rig.trip(); rig });
        let sound = requests_in(Framing::Mbap, &[&framed(Framing::Mbap, unit, &pdu)], &[]).unwrap();
        prop_assert_eq!(sound.len(), 1);
        for request in sound.into_iter().chain(requests_in(Framing::Mbap, &[&garbage], &[]).into_iter().flatten()) {
            let reply = RIG.with(|rig| answer(&rig.plant, request.unit, &request.pdu, rig.at));
            prop_assert!((2..=252).contains(&reply.len()) && reply[0] | 0x80 == request.pdu[0] | 0x80);
        }
    }
}
