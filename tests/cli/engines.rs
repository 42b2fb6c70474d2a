//! Engines on J1939, alone and joined to their controllers, on a pipe in place of the CAN interface.

use rustix::fs::{CWD, FileType, Mode};
use serde_json::json;
use tempfile::TempDir;

use crate::rig::{Service, Simulator, run, text, wait_for, wait_until};

fn plant(devices: &str) -> (Simulator, TempDir) {
    let folder = TempDir::new().unwrap();
    let pipe = folder.path().join("can0");
    rustix::fs::mknodat(CWD, &pipe, FileType::Fifo, Mode::RUSR | Mode::WUSR, 0).unwrap();
    (Simulator::start("tcp", devices, &["--can", &format!("candump:{}", text(&pipe))]), folder)
}

#[test]
fn a_controller_and_its_ecu_are_one_set_with_one_run_and_one_trip_record() {
    let (mut plant, _folder) = plant("hmc6+j1939,hgm8110");
    let service = Service::start(&plant.config);
    service.await_value("dg2", "gen.frequency");
    assert!(service.await_value("dg1", "engine.oil_pressure").as_f64() > Some(400.0));

    // The ECU's bus runs on, and must find the controller that takes the old one's place.
    let slower = plant.config.replacen("\n\n[[bus.device]]", "\ntimeout = '3s'\n\n[[bus.device]]", 1);
    service.reload(&slower.replacen("engine =", "check_replies = false\nengine =", 1), "reloaded");
    service.await_value("dg1", "gen.frequency");
    plant.tell("set dg1 engine.oil_pressure 80");
    wait_until("the pressure to fall", || service.value("dg1", "engine.oil_pressure") == Some(json!(80)));
    plant.tell("code dg1_ecu 110 16");
    plant.tell("code dg1_ecu 100 1");
    plant.tell("raise dg1_ecu shutdown ecu_red_lamp");
    let trip = service.await_event("dg1 alarm raised shutdown ecu_red_lamp");
    assert_eq!(trip["context"]["engine.oil_pressure"], 80);
    wait_until("the faults to be shown", || {
        service.metric(r#"sgd_alarm_fault_code{device="dg1",spn="100",fmi="1"}"#) == Some(1.0)
    });
    let record = wait_for("the record to have both faults", || {
        Some(service.get(&format!("/api/events/{}/record", trip["id"])))
            .filter(|record| record["fault_codes"][1].is_object())
    });
    assert!(
        ["engine.oil_pressure", "gen.frequency"].iter().all(|key| record["points"][key].is_object()),
        "{record}"
    );
    service.note_address();
    assert!(service.tool(&["status"]).out.contains("Oil pressure: far too low (SPN 100, FMI 1)"));

    plant.tell("stop dg1");
    wait_until("the ECU to be at rest", || service.get("/api/devices/dg1_ecu")["at_rest"] == true);
    let runs = wait_for("the run to end", || {
        Some(service.get("/api/runs?device=dg1")).filter(|runs| runs[0]["end"].is_string())
    });
    assert_eq!((runs.as_array().unwrap().len(), &runs[0]["outcome"]), (1, &json!("tripped")), "{runs}");
    assert!(
        service.events().iter().all(|event| event["device"] == "dg1" && event["kind"] != "link"),
        "{:?}",
        service.story()
    );
}

#[test]
fn an_engine_alone_has_its_runs_and_is_no_fault_at_night() {
    let (mut plant, _folder) = plant("j1939");
    let service = Service::start(&plant.config);
    service.await_value("dg1", "engine.run_time");
    plant.tell("stop dg1");
    wait_until("the ECU to be at rest", || service.get("/api/devices/dg1")["at_rest"] == true);
    service.note_address();
    assert_eq!((service.request("GET", "/healthz").0, service.tool(&["status"]).code), (200, 0));
    let runs = wait_for("the run to end", || {
        Some(service.get("/api/runs")).filter(|runs| runs[0]["end"].is_string())
    });
    assert_eq!(runs[0]["outcome"], "stopped", "{runs}");

    plant.tell("start dg1");
    wait_until("the engine to run", || {
        service.value("dg1", "engine.speed").is_some_and(|speed| speed.as_f64() > Some(1490.0))
    });
    assert!(
        service.events().iter().all(|event| event["kind"] == "state" && event["after_gap"] == false),
        "{:?}",
        service.events()
    );
}

#[test]
fn scan_lists_the_ecus_beside_the_gateways_and_read_shows_one() {
    let log = tempfile::NamedTempFile::new().unwrap();
    let frames = [
        "18161040#89130000000000FF",
        "0CF00400#FFFFFFE02EFFFFFF",
        "18FECA00#10FF64000101FFFF",
        "0CF00401#FFFFFF0000FFFFFF",
        "18FECAE6#00FF00000000FFFF",
    ];
    std::fs::write(&log, frames.map(|frame| format!("(1.0) can0 {frame}\n")).concat()).unwrap();
    let link = format!("candump:{}", text(log.path()));
    let config = run(&["scan", &link]).succeeds();
    let buses = config.lines().skip_while(|line| *line != "[[bus]]");
    let names = buses.filter(|line| line.contains("name = ") || line.contains("address = "));
    assert_eq!(
        Vec::from_iter(names).join(" "),
        r#"name = "dg1" address = 64 name = "ecu2" address = 0 name = "ecu3" address = 1 # name = "ecu4" # address = 230"#
    );
    let shown = run(&["read", &link, "--model", "j1939"]).succeeds();
    assert!(
        ["1500 r/min", "ECU red stop lamp", "SPN 100, FMI 1"].iter().all(|part| shown.contains(part)),
        "{shown}"
    );
}

#[test]
fn an_engine_that_cannot_be_joined_is_refused() {
    let config = tempfile::NamedTempFile::new().unwrap();
    let device = |name: &str, model: &str, address: u8, more: &str| {
        format!("[[bus.device]]\nname = '{name}'\nmodel = '{model}'\naddress = {address}\n{more}\n")
    };
    for (model, first, second, of_ecu, expected) in [
        ("hmc6", "engine = 'ecu_1'", "", "", "engine: unknown device `ecu_1`; did you mean `ecu1`?"),
        ("hmc6", "engine = 'dg2'", "", "", "engine: its model is hmc6"),
        ("sdm630", "engine = 'ecu1'", "", "", "only a generator's controller"),
        ("hmc6", "engine = 'ecu1'", "engine = 'ecu1'", "", "engine: it is already that of dg1"),
        ("hmc6", "engine = 'ecu1'", "", "tank = '900L'", "it is the engine of dg1"),
    ] {
        let [first, second, ecu] = [
            device("dg1", model, 1, first),
            device("dg2", "hmc6", 2, second),
            device("ecu1", "j1939", 0, of_ecu),
        ];
        std::fs::write(
            &config,
            format!("[[bus]]\nlink = 'tcp://set'\n{first}{second}[[bus]]\nlink = 'can:can0'\n{ecu}"),
        )
        .unwrap();
        run(&["check", "--config", text(config.path())]).fails_with(1, expected);
    }
}
