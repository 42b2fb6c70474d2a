//! The agent without a socket. tests/interop/test_snmp.py holds it to Net-SNMP.

use std::sync::LazyLock;
use std::time::Duration;

use async_snmp::message::{CommunityMessage, MsgFlags, MsgGlobalData, ScopedPdu, V3Message};
use async_snmp::v3::auth::authenticate_message;
use async_snmp::v3::{PrivKey, SaltCounter, UsmSecurityParams};
use async_snmp::{
    DecodeConfig, ErrorStatus, GetBulkPdu, LocalizedKey, MessageSize, Oid, Pdu, RequestPdu, SecurityLevel,
    Value, VarBind, Version, oid,
};
use proptest::prelude::*;

use super::agent::{Agent, Outcome};
use super::engine::Engine;
use super::files::{exporter_module, mib_module, zabbix_template};
use super::notification::Notification;
use super::rows::Rows;
use super::syntax::{Datum, Syntax};
use crate::config::{Config, MibRoot, SnmpAgentConfig, Surroundings, row_index};
use crate::model::{Alarm, AlarmClass, Block, Change, Edge, Event, Moment, Time};
use crate::plant::{Bus, Plant};
use crate::testing::seeded;

const SECRET: &str = "correct horse";
const SNMP: &str =
    "listen = '127.0.0.1'\ncommunity_file = 'secret'\nusername = 'nms'\npassword_file = 'secret'";

static ENGINE: LazyLock<Engine> = LazyLock::new(|| Engine::new(1, 3));

fn config(snmp: &str, names: &[&str]) -> anyhow::Result<Config> {
    let folder = tempfile::tempdir()?;
    std::fs::write(folder.path().join("secret"), format!("\u{FEFF}{SECRET}\r\n"))?;
    std::fs::write(folder.path().join("short"), "1234567")?;
    let mut text = format!("state_dir = 's'\n[snmp]\n{snmp}\n[[bus]]\nlink = 'rtu:/dev/null'\n");
    for (address, name) in (1..).zip(names) {
        text += &format!("[[bus.device]]\nmodel = 'hpm6'\naddress = {address}\nname = {name}\n");
    }
    Config::parse(&text, &Surroundings { folder: folder.path().into(), ..Surroundings::default() })
}

/// `dg1` shows 50.01 Hz, and `dg2` has never answered.
struct Rig {
    config: SnmpAgentConfig,
    agent: Agent,
    plant: Plant,
    at: Moment,
}

impl Rig {
    fn new(snmp: &str) -> Self {
        let Config { snmp, buses, .. } = config(snmp, &["'dg1'", "'dg2'"]).unwrap();
        let (config, at) = (snmp.agent.unwrap(), Moment::now());
        let plant = Plant { buses: buses.into_iter().map(Bus::new).collect(), ..Plant::default() };
        plant.buses[0].devices[0].ingest(Block { start: 243, words: &[5001] }, at, Duration::from_secs(1));
        Self { agent: Agent::new(&config, Some(&ENGINE)).unwrap(), config, plant, at }
    }

    fn of_community() -> Self {
        Self::new("listen = '127.0.0.1'\ncommunity_file = 'secret'")
    }

    fn hear(&mut self, datagram: Vec<u8>) -> Outcome {
        self.agent.hear(datagram.into(), &Rows::new(&self.plant, self.at, &Vec::new))
    }

    fn ask(&mut self, request: impl Into<Pdu>) -> Pdu {
        let Outcome::Answer { reply, .. } = self.hear(v2c(request)) else { panic!("no answer") };
        assert!(reply.len() <= 8192);
        CommunityMessage::decode(reply.into(), DecodeConfig::default()).unwrap().value.into_pdu().unwrap()
    }

    /// A GetBulk from the user, with these boots and this time in it.
    fn v3(&self, boots: u32, time: u32) -> Vec<u8> {
        let (user, id) = (self.config.user.as_ref().unwrap(), &ENGINE.id);
        let signing = LocalizedKey::from_password(user.auth, SECRET.as_bytes(), id).unwrap();
        let privacy = PrivKey::from_password(user.auth, user.privacy, SECRET.as_bytes(), id).unwrap();
        let plain = ScopedPdu::new(id.clone(), "", bulk(0, 5, &[oid!(1, 3)])).encode_to_bytes().unwrap();
        let (secret, salt) = privacy.encrypt_aes(&plain, boots, time, &SaltCounter::new().unwrap()).unwrap();
        let security = UsmSecurityParams::new(id.clone(), boots, time, "nms").unwrap();
        let security =
            security.with_auth_placeholder(signing.mac_len()).unwrap().with_priv_params(salt).unwrap();
        let header = MsgGlobalData::new(
            1,
            MessageSize::new(484).unwrap(),
            MsgFlags::new(SecurityLevel::AuthPriv, true),
        );
        let message = V3Message::new_with_opaque_encrypted_scoped_pdu(
            header.unwrap(),
            security.encode().unwrap(),
            secret,
        );
        let mut bytes = message.unwrap().encode().unwrap().to_vec();
        let (at, len) = UsmSecurityParams::find_auth_params_offset(&bytes).unwrap();
        authenticate_message(&signing, &mut bytes, at, len).unwrap();
        bytes
    }
}

fn v2c(request: impl Into<Pdu>) -> Vec<u8> {
    CommunityMessage::v2c(SECRET, request).unwrap().encode().unwrap().into()
}

fn own(arcs: &[u32]) -> Oid {
    Oid::new([MibRoot::default().0.arcs(), arcs].concat())
}

fn get(oids: &[Oid]) -> RequestPdu {
    RequestPdu::get(Version::V2c, 1, oids).unwrap()
}

fn bulk(singles: u32, repetitions: u32, oids: &[Oid]) -> GetBulkPdu {
    GetBulkPdu::new(Version::V2c, 1, singles, repetitions, oids.iter().cloned().map(VarBind::null).collect())
        .unwrap()
}

#[test]
fn an_unknown_value_is_absent() {
    let frequency = |device| own(&[1, 3, 1, 48, row_index(device)]);
    let reply = Rig::of_community().ask(get(&[frequency("dg1"), frequency("dg2"), own(&[1, 3, 1, 49, 1])]));
    let values = Vec::from_iter(reply.into_varbinds().into_iter().map(|binding| binding.value));
    assert_eq!(values, [Value::Integer(5001), Value::NoSuchInstance, Value::NoSuchObject]);
}

#[test]
fn a_bulk_request_gives_its_singles_and_then_row_after_row_until_the_end_or_a_full_frame() {
    let mut rig = Rig::of_community();
    let system = |arc| oid!(1, 3, 6, 1, 2, 1, 1, arc, 0);
    let reply = rig.ask(bulk(1, 2, &[oid!(1, 3), system(3), system(5)]));
    let oids = Vec::from_iter(reply.into_varbinds().into_iter().map(|binding| binding.oid));
    assert_eq!(oids, [1, 4, 6, 5, 7].map(system));
    let at_the_end = rig.ask(bulk(0, i32::MAX as u32, &[oid!(1, 3, 6, 1, 6, 3, 10, 2, 1, 3, 0)]));
    assert_eq!(
        Vec::from_iter(at_the_end.varbinds().iter().map(|it| &it.value)),
        [&Value::Integer(8192), &Value::EndOfMibView]
    );
    let Outcome::Answer { reply, .. } = rig.hear(v2c(bulk(0, i32::MAX as u32, &vec![oid!(1, 3); 200])))
    else {
        panic!()
    };
    assert!((1000..=1472).contains(&reply.len()));
    assert_eq!(rig.ask(get(&vec![system(1); 300])).error_status_enum(), ErrorStatus::TooBig);
}

#[test]
fn a_rows_index_outlasts_a_rename_and_its_neighbours() {
    let indices =
        |names| Vec::from_iter(config(SNMP, names).unwrap().devices().map(|device| device.snmp_index()));
    // CRC-32's check value is 0xCBF43926, and an index has 31 bits.
    assert_eq!(indices(&["'123456789'"]), [0x4BF4_3926]);
    assert_eq!(indices(&["'dg0'", "'third'\nwas = ['123456789', 'second']"])[1], 0x4BF4_3926);
}

#[test]
fn a_config_that_cannot_be_served_says_why_and_shows_no_secret() {
    for (snmp, cause) in [
        ("listen = '127.0.0.1'", "there is no default"),
        ("traps = '127.0.0.1'", "there is no default"),
        ("community_file = 'secret'", "`listen`, `traps` or both"),
        ("community_file = 'secret'\nlisten = '127.0.0.1:x'", "is not an address and port"),
        ("community_file = 'secret'\ntraps = ['127.0.0.1', '127.0.0.1:162']", "is there twice"),
        ("community_file = 'secret'\noid = '1.3.6.1.2.1'", "begin with 1.3.6.1.4.1"),
        ("username = 'nms'", "it needs a password_file"),
        ("password_file = 'secret'", "who needs a name"),
        ("username = 'nms'\npassword_file = 'short'", "8 characters or more"),
        ("username = 'nms'\npassword_file = 'secret'\nauth = 'MD5'", "must be SHA-224"),
        ("username = 'nms'\npassword_file = 'secret'\nprivacy = 'DES'", "must be AES"),
    ] {
        let error = format!("{:#}", config(snmp, &["'dg1'"]).unwrap_err());
        assert!(error.contains(cause) && !error.contains(SECRET), "{error}");
    }
    assert!(!format!("{:?}", config(SNMP, &["'dg1'"]).unwrap().snmp).contains(SECRET));
    // These two words are known to have the same CRC-32.
    let error = format!("{:#}", config(SNMP, &["'plumless'", "'buckeroo'"]).unwrap_err());
    assert!(error.contains("give the same index"), "{error}");
}

#[test]
fn a_message_of_another_boot_or_time_is_not_answered() {
    let mut rig = Rig::new(SNMP);
    assert!(
        matches!(rig.hear(rig.v3(3, ENGINE.time())), Outcome::Answer { reply, .. } if reply.len() <= 484)
    );
    for (boots, time) in [(2, ENGINE.time()), (4, ENGINE.time()), (3, ENGINE.time() + 300)] {
        assert!(matches!(rig.hear(rig.v3(boots, time)), Outcome::Report { reply: Some(_), reason: None }));
    }
}

#[test]
fn a_notification_has_every_object_that_the_mib_promises_and_fits_a_frame() {
    let (alarm, long) = (Alarm::new(AlarmClass::Trip, "gen_reverse_power_1"), "ø".repeat(500));
    let unconfirmed = Change::Unconfirmed { alarms: vec![alarm.clone()], reason: "".into() };
    for (change, expected, objects) in [
        (Change::Alarm { edge: Edge::Raised, alarm }, Notification::AlarmRaised, 10),
        (Change::Link { edge: Edge::Raised }, Notification::DeviceLost, 8),
        (unconfirmed, Notification::OtherFault, 8),
    ] {
        assert_eq!(Notification::of(&change), Some(expected));
        let mut event = Event::new(long.as_str().into(), Time(0), change, long.clone());
        event.identify(1, long.as_str().into());
        let bindings = expected.bindings(&event, &Plant::default(), &MibRoot::default());
        assert_eq!((bindings.len(), expected.objects().count()), (objects, objects));
        assert!(bindings.iter().map(VarBind::encoded_size).sum::<usize>() < 1200);
    }
}

#[test]
fn a_number_that_its_type_cannot_hold_is_absent() {
    let encode = |syntax: Syntax, number| syntax.encode(Datum::Number(number));
    assert_eq!(encode(Syntax::Fixed(1), -12.36), Some(Value::Integer(-124)));
    assert_eq!(encode(Syntax::Counter(1000), 399_999_999.9), Some(Value::Counter64(399_999_999_900)));
    let unfit =
        [encode(Syntax::Fixed(3), 3e6), encode(Syntax::Counter(1), -1.0), encode(Syntax::Fixed(0), f64::NAN)];
    assert_eq!(unfit, [None, None, None]);
}

#[test]
fn the_shipped_files_are_what_sgd_snmp_prints() {
    let root = MibRoot::default();
    assert!(mib_module(&root) == include_str!("../../../deploy/snmp/SGD-MIB.txt"));
    assert!(zabbix_template(&root) == include_str!("../../../deploy/snmp/zabbix.json"));
    assert!(exporter_module(&root) == include_str!("../../../deploy/snmp/snmp_exporter.yml"));
}

#[test]
fn no_damaged_message_panics_and_none_passes_for_a_users() {
    let rig = Rig::new(SNMP);
    let set = RequestPdu::set(Version::V2c, 1, vec![VarBind::new(own(&[1]), Value::Counter64(1))]).unwrap();
    let discovery =
        V3Message::discovery_request(1, MessageSize::new(484).unwrap()).unwrap().encode().unwrap();
    let sound =
        [rig.v3(3, 0), discovery.into(), v2c(set), v2c(bulk(1, 9, &[own(&[1, 2]), own(&[1, 3, 1, 48])]))];
    let byte = prop_oneof![any::<u8>(), 0..8_u8, 0x7F..0x86_u8, Just(0xFF)];
    let edits = prop::collection::vec((any::<prop::sample::Index>(), 0..3_usize, byte), 1..5);
    let rig = std::cell::RefCell::new(rig);
    proptest!(seeded(1000), |(which in 0..sound.len(), edits in edits)| {
        let mut bytes = sound[which].clone();
        for (place, len, byte) in edits {
            let at = place.index(bytes.len());
            bytes.splice(at..bytes.len().min(at + len), [byte]);
        }
        let is_forged = which == 0 && bytes != sound[0];
        let outcome = rig.borrow_mut().hear(bytes);
        let is_answered = matches!(outcome, Outcome::Answer { .. });
        prop_assert!(!(is_forged && is_answered));
    });
}

#[test]
fn the_next_object_after_any_name_is_the_first_that_a_walk_has_after_it() {
    let mut rig = Rig::of_community();
    let mut next = |oid: &Oid| {
        let reply = rig.ask(RequestPdu::get_next(Version::V2c, 1, std::slice::from_ref(oid)).unwrap());
        reply.into_varbinds().pop().filter(|it| it.value != Value::EndOfMibView).map(|it| it.oid)
    };
    let walk = Vec::from_iter(std::iter::successors(Some(oid!(1, 3)), &mut next).skip(1));
    assert!(walk.len() > 30 && walk.windows(2).all(|pair| pair[0] < pair[1]));
    for oid in &walk {
        for len in 3..=oid.len() {
            let start = Oid::from_slice(&oid.arcs()[..len]);
            for name in [start.child(0), start.child(u32::MAX), start] {
                assert_eq!(next(&name).as_ref(), walk.iter().find(|later| **later > name), "{name}");
            }
        }
    }
}
