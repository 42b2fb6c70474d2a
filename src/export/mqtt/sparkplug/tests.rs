//! The session rules.

use super::*;
use crate::export::mqtt::tests::{hpm6, later, read};
use crate::model::Moment;

fn node(primary_host: Option<&str>) -> Sparkplug {
    let primary_host = primary_host.map(Name::from);
    let options = SparkplugConfig { group_id: "sgd".into(), primary_host, aliases: true, all_alarms: false };
    Sparkplug::new("yard".into(), options)
}

fn announces(node: &mut Sparkplug, at: Moment) -> bool {
    node.announce(at.instant, &mut Outbox::default())
}

fn state(node: &mut Sparkplug, online: bool, timestamp: u64) -> Reaction {
    node.receive(
        "spBv1.0/STATE/scada",
        format!(r#"{{"online":{online},"timestamp":{timestamp}}}"#).as_bytes(),
    )
}

fn ask_for_rebirth(node: &mut Sparkplug) {
    let metrics = vec![Metric::new(&Value::Flag(true), Time(0)).named(REBIRTH, DataType::Boolean)];
    let request = Payload { metrics, ..Payload::default() }.encode_to_vec();
    assert_eq!(node.receive("spBv1.0/sgd/NCMD/yard", &request), Reaction::None);
}

fn decoded(message: &Message) -> Payload {
    Payload::decode(&*message.payload).unwrap()
}

fn kinds(out: &Outbox) -> Vec<&str> {
    out.messages.iter().filter_map(|message| message.topic.split('/').nth(2)).collect()
}

#[test]
fn births_repeat_the_wills_bd_seq_and_begin_seq_anew() {
    let (mut node, device, now, mut out) = (node(None), hpm6(), Moment::now(), Outbox::default());
    read(&device, 5000, now);
    let will = decoded(&node.connect(255));
    assert_eq!((will.seq, &will.metrics[0].value), (None, &Some(MetricValue::Long(255))));
    for _ in 0..2 {
        node.announce(now.instant, &mut out);
        node.describe(&device, &device.view(now), &mut out);
        ask_for_rebirth(&mut node);
    }
    assert_eq!(kinds(&out), ["NBIRTH", "DBIRTH", "NBIRTH", "DBIRTH"]);
    let payloads: Vec<Payload> = out.messages.iter().map(decoded).collect();
    assert_eq!(Vec::from_iter(payloads.iter().filter_map(|payload| payload.seq)), [0, 1, 0, 1]);
    assert!([0, 2].iter().all(|birth| payloads[*birth].metrics[0].value == will.metrics[0].value));
}

#[test]
fn a_hasty_request_for_a_rebirth_is_put_off() {
    let (mut node, start) = (node(None), Moment::now());
    assert!(announces(&mut node, start) && !announces(&mut node, start));
    ask_for_rebirth(&mut node);
    assert!(announces(&mut node, start));
    ask_for_rebirth(&mut node);
    assert_eq!([4, 5, 60].map(|seconds| announces(&mut node, later(start, seconds))), [false, true, false]);
}

#[test]
fn an_older_state_is_ignored_even_in_the_next_session() {
    let (mut node, now) = (node(Some("scada")), Moment::now());
    ask_for_rebirth(&mut node);
    assert_eq!((state(&mut node, false, 5), announces(&mut node, now)), (Reaction::None, false));
    assert_eq!((state(&mut node, true, 10), announces(&mut node, now)), (Reaction::None, true));
    assert_eq!(state(&mut node, false, 9), Reaction::None);
    assert_eq!(state(&mut node, false, 10), Reaction::Disconnect);
    node.connect(1);
    assert_eq!((state(&mut node, true, 9), announces(&mut node, now)), (Reaction::None, false));
    assert_eq!((state(&mut node, true, 10), announces(&mut node, now)), (Reaction::None, true));
}

#[test]
fn a_device_lost_during_a_replay_dies_at_once_and_is_reborn_without_values() {
    let (mut node, device, now, mut out) = (node(None), hpm6(), Moment::now(), Outbox::default());
    let values = [("gen.frequency".into(), Value::Number(49.0))].into();
    let history = Update { device: "dg1".into(), time: Time(1), values, ages: vec![0] };
    read(&device, 5000, now);
    node.update(&history, true, Some((&device, &device.view(now))), &mut out);

    let lost = device.lose("no reply", now).unwrap().events.remove(0);
    let view = device.view(now);
    node.event(&lost, "{}", false, Some((&device, &view)), &mut out);
    node.describe(&device, &view, &mut out);
    node.update(&history, true, Some((&device, &view)), &mut out);
    node.describe(&device, &view, &mut out);
    assert_eq!(kinds(&out), ["DBIRTH", "DDATA", "DDATA", "DDEATH", "DBIRTH", "DDATA"]);
    let birth = decoded(&out.messages[4]).metrics;
    let frequency = birth.iter().find(|metric| metric.name.as_deref() == Some("gen/frequency")).unwrap();
    assert_eq!(frequency.is_null, Some(true));

    node.describe(&device, &device.view(later(now, 3)), &mut out);
    assert_eq!(kinds(&out)[6..], ["DDEATH"]);
}
