//! `sgd run` and `sgd demo`: from a bit on the wire to the API, through restarts and reloads.

use std::os::unix::net::UnixDatagram;

use rustix::process::Signal;
use serde_json::json;

use crate::manuals::FIXTURES;
use crate::rig::{Service, Simulator, run, text, wait_for, wait_until};

const TRIP: &str = "dg1 trip gen_reverse_power_1";
const TRIP_RAISED: &str = "dg1 alarm raised trip gen_reverse_power_1";

#[test]
fn a_trip_reaches_the_api_and_the_metrics_on_every_modbus_link() {
    for kind in ["tcp", "udp", "rtu+tcp", "pty"] {
        let mut plant = Simulator::start(kind, "hpm6", &[]);
        plant.tell("set dg1 gen.active_power.total -41.5");
        let mut service = Service::start(&plant.config);
        assert_eq!(service.await_value("dg1", "gen.active_power.total"), -41.5, "{kind}");
        service.await_value("dg1", "bus.voltage.average");
        let event = crate::rig::raise(&mut plant, &service, TRIP);
        assert_eq!(
            (&event["site"], &event["text"], &event["initial"]),
            (&json!("yard"), &json!("Gen reverse power 1"), &json!(false))
        );
        assert_eq!(event["context"]["gen.active_power.total"], -41.5);
        assert_eq!(service.get("/api/devices")[0]["latched"], json!(["trip"]));
        let metrics = service.request("GET", "/metrics").1;
        assert!(
            metrics.contains(
                "sgd_alarm_active{device=\"dg1\",class=\"trip\",alarm=\"gen_reverse_power_1\"} 1\n"
            )
        );
        plant.tell(&format!("clear {TRIP}"));
        service.await_event("dg1 alarm cleared trip gen_reverse_power_1");
        plant.tell("pulse dg1 warning input_3");
        assert_eq!(service.await_event("dg1 alarm cleared warning unidentified")["transient"], true);
        assert!(service.process.stop(Signal::TERM).success());
    }
}

#[test]
fn a_log_is_replayed_and_its_gateway_goes_offline_at_its_end() {
    let bus = format!(
        "[[bus]]\nlink = \"candump:{FIXTURES}/hgm8100.log\"\n[[bus.device]]\nname = \"em\"\nmodel = \"hgm8120\"\naddress = 0x40"
    );
    let service = Service::start(&bus);
    service.await_event("em link raised");
    let device = service.get("/api/devices/em");
    assert_eq!((&device["online"], &device["values"]), (&json!(false), &json!({})));
    assert!(!device["alarms"].as_array().unwrap().is_empty());
    assert_eq!(service.get("/api/buses")[0]["frames"], 80);
}

#[test]
fn a_missing_port_interface_file_or_broker_does_not_stop_it() {
    let links = [
        ("rtu:/nonexistent", "hpm6", 1),
        ("can:nonexistent", "hgm8110", 64),
        ("candump:nonexistent", "hgm8110", 64),
    ];
    let bus = |(link, model, address)| {
        format!(
            "[[bus]]\nlink = \"{link}\"\n[[bus.device]]\nname = \"{}\"\nmodel = \"{model}\"\naddress = {address}\n",
            str::replace(link, ['/', ':'], "")
        )
    };
    let service = Service::start(&(links.map(bus).concat() + "[mqtt]\nurl = \"mqtt://127.0.0.1:1\""));
    for device in ["rtunonexistent", "cannonexistent", "candumpnonexistent"] {
        let event = service.await_event(&format!("{device} link raised"));
        assert!(
            event["initial"] == true && event["text"].as_str().unwrap().contains("nonexistent"),
            "{event}"
        );
    }
    assert_eq!(service.request("GET", "/healthz").0, 200);
}

#[test]
fn a_kill_repeats_no_alarm_and_what_changed_meanwhile_is_marked() {
    let mut plant = Simulator::start("tcp", "hpm6", &[]);
    plant.tell("raise dg1 warning input_1");
    plant.tell("raise dg1 warning input_2");
    let mut service = Service::start(&plant.config);
    assert_eq!(service.await_event("dg1 alarm raised warning input_2")["initial"], true);
    service.tool(&["run"]).fails_with(1, "in use by another sgd");
    service.process.stop(Signal::KILL);
    assert_eq!(service.tool(&["events", "--json"]).succeeds().lines().count(), 3);

    plant.tell("clear dg1 warning input_1");
    service.restart();
    let cleared = service.await_event("dg1 alarm cleared warning input_1");
    plant.await_reads(8);
    assert_eq!((&cleared["id"], &cleared["after_gap"], service.events().len()), (&json!(4), &json!(true), 4));
}

#[test]
fn a_trip_record_shows_the_values_around_the_trip() {
    let mut plant = Simulator::start("tcp", "hpm6:2", &[]);
    let service = Service::start(&plant.config);
    plant.tell("set dg1 gen.active_power.total -41.5");
    plant.tell("raise dg2 warning input_1");
    wait_until("reverse power", || service.value("dg1", "gen.active_power.total") == Some(json!(-41.5)));
    plant.tell(&format!("raise {TRIP}"));
    plant.tell("set dg1 gen.active_power.total 0");
    let id = service.await_event(TRIP_RAISED)["id"].to_string();
    let path = format!("/api/events/{id}/record");
    let record =
        wait_for("the whole record", || Some(service.get(&path)).filter(|record| record["complete"] == true));

    let samples = record["samples"].as_array().unwrap();
    let powers: Vec<f64> =
        samples.iter().filter_map(|sample| sample["values"]["gen.active_power.total"].as_f64()).collect();
    assert!(powers.contains(&-41.5) && powers.last() == Some(&0.0), "{powers:?}");
    assert!(record["events"].as_array().unwrap().iter().any(|event| event["device"] == "dg2"));
    let csv = service.request("GET", &format!("{path}.csv")).1;
    assert!(
        csv.contains(",-41.5,")
            && csv.contains(",0.000,")
            && csv.contains("dg1 trip raised: Gen reverse power 1"),
        "{csv}"
    );
    assert_eq!(service.tool(&["events", "--record", &id]).succeeds(), csv);
    assert_eq!(service.request("GET", "/api/events/1/record").0, 404);
}

#[test]
fn a_reload_disturbs_only_what_changed_and_a_bad_one_nothing() {
    let (mut plant, other) =
        (Simulator::start("tcp", "hpm6", &["--fault", "single"]), Simulator::start("tcp", "hmc6", &[]));
    plant.tell("raise dg1 warning input_3");
    let service = Service::start(&plant.config);
    service.await_event("dg1 alarm raised warning input_3");
    plant.await_reads(20);
    let story = service.story();

    service.reload(&(plant.config.clone() + &other.config.replace("dg1", "new")), "reloaded");
    assert!(service.get("/api/buses")[0]["requests"].as_u64() > Some(19), "the unchanged bus was restarted");
    service.await_value("new", "mode");
    service.reload(&plant.config.replace("hpm6", "hpm7"), "unknown model `hpm7`");
    assert_eq!(service.get("/healthz")["devices_online"], 2);

    service.reload(&(plant.config.clone() + "labels = { input_3 = \"Bund leak\" }"), "reloaded");
    service.await_value("dg1", "battery.voltage");
    let devices = service.get("/api/devices");
    assert_eq!(
        (devices.as_array().unwrap().len(), &devices[0]["alarms"][0]["text"]),
        (1, &json!("Bund leak"))
    );
    assert_eq!(service.story(), story);
}

#[test]
fn systemd_is_told_of_readiness_and_fed_although_a_controller_is_dead() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notify");
    let socket = UnixDatagram::bind(&path).unwrap();
    socket.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
    let mut plant = Simulator::start("tcp", "hpm6:2", &[]);
    plant.tell("off dg2");
    let service = Service::start_with(&plant.config, |command| _ = command.env("NOTIFY_SOCKET", &path));
    for expected in
        ["READY=1", "STATUS=1 of 2 devices online", "WATCHDOG=1", "WATCHDOG=1", "RELOADING=1", "READY=1"]
    {
        if expected == "RELOADING=1" {
            service.process.signal(Signal::HUP);
        }
        let mut message = [0; 256];
        wait_until(expected, || {
            socket.recv(&mut message).map(|len| message[..len].starts_with(expected.as_bytes())).unwrap()
        });
    }
}

#[test]
fn http_only_reads_and_refuses_what_makes_no_sense() {
    let plant = Simulator::start("tcp", "hpm6", &[]);
    let service = Service::start(&plant.config);
    for (method, path, status) in [
        ("GET", "/", 200),
        ("GET", "/api/events?after=18446744073709551615&limit=99999999", 200),
        ("POST", "/api/devices/dg1", 405),
        ("GET", "/api/devices/nobody", 404),
        ("GET", "/api/events?after=-1", 400),
        ("GET", "/api/events/0/record", 404),
        ("GET", "/api/events/18446744073709551615/record", 404),
    ] {
        assert_eq!(service.request(method, path).0, status, "{method} {path}");
    }
}

#[test]
fn the_demo_tells_its_story_and_lets_a_user_start_a_set() {
    let mut demo = Service::demo();
    wait_until("every set", || demo.get("/healthz")["devices_online"] == 10);
    run(&["command", "dg4", "start", "--yes", "--config", text(&demo.config)]).succeeds();
    for event in [
        "dg2 state gen.breaker_closed true",
        "dg4 state engine.state running",
        "dg5 alarm raised warning high_coolant_temperature",
        "dg1 alarm raised block unidentified",
    ] {
        demo.await_event(event);
    }
    assert!(
        demo.await_event("dg2 alarm raised trip gen_reverse_power_1")["context"]["gen.active_power.total"]
            .as_f64()
            < Some(0.0)
    );
    wait_until("the printed event", || demo.log().contains("dg2 trip raised: Gen reverse power 1"));
    assert!(demo.process.stop(Signal::INT).success() && !demo.config.exists());
}

#[test]
fn with_allowed_hosts_it_answers_to_no_other_name() {
    let plant = Simulator::start("tcp", "hpm6", &[]);
    for (key, stranger) in [("", 200), ("allowed_hosts = [\"localhost\"]", 403)] {
        let service = Service::start(&format!("{key}\n{}", plant.config));
        for path in ["/", "/metrics", "/api/devices", "/api/events"] {
            let status = |host| service.exchange(&format!("GET {path} HTTP/1.0\r\nHost: {host}")).0;
            let statuses = ["example.org:8485", "localhost:8485", &service.address].map(status);
            assert_eq!(statuses, [stranger, 200, 200], "{path}");
        }
    }
}

#[test]
fn a_dump_of_another_model_raises_no_alarm() {
    let service = Service::start(&format!(
        "[[bus]]\nlink = \"dump:{FIXTURES}/hpm6.toml\"\n[[bus.device]]\nname = \"dg1\"\nmodel = \"hgm9420\"\naddress = 1"
    ));
    let outage = service.await_event("dg1 link raised");
    assert!(outage["text"].as_str().unwrap().contains("of the model hpm6, not hgm9420"), "{outage}");
    assert_eq!(service.story(), ["dg1 link raised"]);
}
