//! Faults from the field, on each link where they can occur.

use serde_json::json;

use crate::rig::{Service, Simulator, run, wait_until};

/// A running service with values fixed at both ends of dg1's map.
fn polling(kind: &str, devices: &str, faults: &str) -> (Simulator, Service) {
    let mut plant = Simulator::start(kind, devices, &["--fault", faults]);
    plant.tell("set dg1 gen.frequency 49.87");
    plant.tell("set dg1 battery.voltage 25.4");
    let service = Service::start(&plant.config);
    assert_eq!(service.await_value("dg1", "gen.frequency"), 49.87);
    (plant, service)
}

fn errors(service: &Service, cause: &str) -> u64 {
    service.get("/api/buses")[0]["errors"][cause].as_u64().unwrap()
}

fn assert_unharmed(plant: &mut Simulator, service: &Service) {
    plant.await_reads(12);
    assert_eq!(
        (service.await_value("dg1", "gen.frequency"), service.await_value("dg1", "battery.voltage")),
        (json!(49.87), json!(25.4))
    );
    assert_eq!(service.story(), [""; 0], "{}", service.log());
}

#[test]
fn an_echo_and_stray_bytes_need_no_setting() {
    for kind in ["pty", "rtu+tcp"] {
        let (mut plant, service) = polling(kind, "hpm6", "echo,stray");
        assert_unharmed(&mut plant, &service);
        assert_eq!(errors(&service, "crc") + errors(&service, "timeout"), 0, "{kind}");
    }
}

/// Lets `fault` strike until it has been counted as `cause`.
fn survives_a_hiccup(kind: &str, faults: &[(&str, &str)]) {
    let (mut plant, service) = polling(kind, "hpm6", "none");
    for (fault, cause) in faults {
        let before = errors(&service, cause);
        plant.tell(&format!("fault {fault}"));
        plant.await_reads(1);
        plant.tell("fault none");
        wait_until(&format!("{fault} on {kind} to count as {cause}"), || errors(&service, cause) > before);
        assert_unharmed(&mut plant, &service);
    }
}

#[test]
fn a_hiccup_on_a_serial_line_is_counted_and_is_no_outage() {
    survives_a_hiccup(
        "pty",
        &[("drop", "timeout"), ("corrupt", "crc"), ("busy", "exception"), ("other_master", "other_master")],
    );
}

#[test]
fn another_master_is_the_only_advice_for_what_it_causes() {
    let (mut plant, service) = polling("rtu+tcp", "hpm6", "other_master");
    plant.tell("fault drop");
    wait_until("the set to go offline", || !service.story().is_empty());
    wait_until("the log to say so", || service.log().contains("dg1 offline"));
    let log = service.log();
    assert!(
        log.contains("no reply in 500 ms; another master is polling") && !log.contains("`timeout`"),
        "{log}"
    );
    assert_eq!(errors(&service, "late"), 0);
}

#[test]
fn a_hiccup_on_tcp_is_counted_and_is_no_outage() {
    survives_a_hiccup(
        "tcp",
        &[
            ("late", "late"),
            ("half_open", "timeout"),
            ("hangup", "io"),
            ("corrupt", "malformed"),
            ("truncate", "malformed"),
        ],
    );
}

#[test]
fn a_hiccup_on_udp_is_counted_and_is_no_outage() {
    survives_a_hiccup("udp", &[("late", "late"), ("repeat", "late"), ("drop", "timeout")]);
}

#[test]
fn a_hiccup_behind_an_rtu_gateway_is_counted_and_is_no_outage() {
    survives_a_hiccup("rtu+tcp", &[("late", "late"), ("half_open", "timeout"), ("corrupt", "crc")]);
}

#[test]
fn a_pulled_cable_is_one_outage_with_no_busy_loop() {
    for kind in ["pty", "tcp", "udp"] {
        let (mut plant, service) = polling(kind, "hpm6", "none");
        plant.tell("raise dg1 warning input_1");
        service.await_event("dg1 alarm raised warning input_1");
        plant.tell("unplug");
        service.await_event("dg1 link raised");
        let device = service.get("/api/devices/dg1");
        assert_eq!((&device["values"], &device["alarms"][0]["alarm"]), (&json!({}), &json!("input_1")));
        plant.tell("plug");
        service.await_event("dg1 link cleared");
        plant.await_reads(12);
        assert_eq!(service.story()[2..], ["dg1 link raised", "dg1 link cleared"], "{kind}");
        assert!(errors(&service, "connect") + errors(&service, "io") < 40, "{kind}");
    }
}

#[test]
fn a_dead_device_behind_a_gateway_with_one_connection_leaves_its_neighbours_alone() {
    let (mut plant, service) = polling("tcp", "hpm6:3", "gateway,single");
    plant.tell("off dg2");
    assert!(service.await_event("dg2 link raised")["text"].as_str().unwrap().contains("exception 0B"));
    plant.tell("on dg2");
    service.await_event("dg2 link cleared");
    assert_eq!((service.story().len(), errors(&service, "io")), (2, 0));
}

#[test]
fn older_firmware_loses_only_the_words_it_lacks() {
    for (kind, fault) in [
        ("tcp", "refuse=430-499"),
        ("tcp", "short=430-499"),
        ("rtu+tcp", "refuse=430-499"),
        ("rtu+tcp", "short=468-499"),
    ] {
        let (mut plant, service) = polling(kind, "hpm6", fault);
        wait_until("the warning", || service.log().contains("dg1 refuses words 4"));
        let refusals = errors(&service, "refused");
        assert_unharmed(&mut plant, &service);
        assert_eq!(
            (errors(&service, "refused") <= refusals + 2, service.log().matches("refuses words").count()),
            (true, 1),
            "{kind} {fault}: {}",
            service.log()
        );
        assert_eq!(service.value("dg1", "bus.voltage.average"), None);
    }
    let plant = Simulator::start("tcp", "hpm6", &["--fault", "refuse=430-499"]);
    let read = run(&["read", plant.link(), "--model", "hpm6"]);
    assert!(read.err.contains("refuses words 430-") && read.succeeds().contains("battery.voltage"));
}

#[test]
fn a_booting_controllers_zero_is_not_shown() {
    let (mut plant, service) = polling("tcp", "hpm6", "none");
    let starts = service.await_value("dg1", "engine.starts");
    plant.tell("reboot dg1");
    wait_until("the counter to be withheld", || service.value("dg1", "engine.starts").is_none());
    assert_eq!(service.await_value("dg1", "engine.starts"), starts);
}

#[test]
fn a_slow_link_is_told_to_lengthen_its_timeout_and_then_works() {
    for kind in ["tcp", "pty"] {
        let plant = Simulator::start(kind, "hpm6", &["--fault", "slow=600ms"]);
        let service = Service::start(&plant.config);
        wait_until("the advice", || service.log().contains("set a longer `timeout`"));
        service.reload(
            &plant.config.replacen("\n\n[[bus.device]]", "\ntimeout = \"2s\"\n[[bus.device]]", 1),
            "reloaded",
        );
        assert_eq!(service.await_value("dg1", "engine.state"), "running");
    }
}

#[test]
fn a_read_that_lacks_alarm_words_does_not_say_that_there_are_no_alarms() {
    // The manual has the HPM6's trips from word 26.
    let plant = Simulator::start("tcp", "hpm6", &["--fault", "refuse=26-26"]);
    let text = run(&["read", plant.link(), "--model", "hpm6"]).succeeds();
    assert!(
        text.contains("could not be read, of these classes: trip.") && !text.contains("No alarms"),
        "{text}"
    );
}
