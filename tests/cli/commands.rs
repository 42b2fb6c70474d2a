//! Remote commands: only when allowed, exactly once, and always journalled.

use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::rig::{Service, Simulator, wait_until};

fn allowing(kind: &str, model: &str, commands: &str) -> (Simulator, Service) {
    let plant = Simulator::start(kind, model, &[]);
    let service = Service::start(&format!("{}allow_commands = [{commands}]", plant.config));
    service.await_value("dg1", "mode");
    (plant, service)
}

#[test]
fn with_none_allowed_there_is_no_socket_and_only_function_03() {
    let mut plant = Simulator::start("tcp", "hpm6:2,hmc6,hgm9420", &[]);
    let service = Service::start(&plant.config.replacen(
        "\n\n[[bus.device]]",
        "\npoll_interval = \"20ms\"\n[[bus.device]]",
        1,
    ));
    service.tool(&["command", "dg1", "start", "--yes"]).fails_with(1, "has no allow_commands");
    for directive in ["storm all", "off dg2", "calm all", "on dg2"] {
        plant.tell(directive);
        plant.await_reads(300);
    }
    assert_eq!(Vec::from_iter(plant.tell("stats")["requests"].as_object().unwrap().keys()), ["3"]);
    assert!(!service.folder.path().join("state/command.sock").exists());
}

#[test]
fn an_allowed_command_is_journalled_sent_once_and_obeyed() {
    let (mut plant, service) = allowing("pty", "hpm6", "\"manual\"");
    let socket = service.folder.path().join("state/command.sock");
    assert_eq!(socket.metadata().unwrap().permissions().mode() & 0o777, 0o660);
    service.tool(&["command", "dg1", "manual"]).fails_with(1, "pass --yes");
    service.tool(&["command", "dg1", "start", "--yes"]).fails_with(1, "does not name `start`");
    service.tool(&["command", "dg/9", "manual", "--yes"]).fails_with(1, "unknown device");
    assert_eq!(plant.requests("5"), 0);

    service.tool(&["command", "dg1", "manual", "--yes"]).succeeds();
    service.await_event("dg1 state mode manual");
    let commands: Vec<String> = service.story().into_iter().filter(|line| line.contains("command")).collect();
    assert_eq!(
        commands,
        [
            "dg1 command start refused",
            "_ command manual refused",
            "dg1 command manual requested",
            "dg1 command manual confirmed"
        ]
    );
    assert_eq!(service.events()[0]["uid"], rustix::process::getuid().as_raw());
    assert_eq!(plant.requests("5"), 1);
}

#[test]
fn a_command_without_a_reply_has_an_unknown_outcome_and_is_not_retried() {
    for (kind, faults) in [("pty", "echo"), ("tcp", "none")] {
        let (mut plant, service) = allowing(kind, "hpm6", "\"stop\"");
        // The one poll comes at the start, so that the fault can strike nothing but the command.
        plant.tell(&format!("fault {faults}"));
        let slow = plant.config.replacen("\n\n[[bus.device]]", "\npoll_interval = \"1h\"\n[[bus.device]]", 1);
        service.reload(&format!("{slow}allow_commands = [\"stop\"]"), "reloaded");
        wait_until("the first sweep", || service.get("/api/buses")[0]["requests"].as_u64() > Some(4));
        plant.tell("fault drop");
        service.tool(&["command", "dg1", "stop", "--yes"]).fails_with(3, "outcome unknown");
        service.await_event("dg1 command stop unknown");
        assert_eq!(plant.requests("5"), 1, "{kind}");
    }
}

#[test]
fn a_command_is_not_kept_for_an_offline_device() {
    let (mut plant, service) = allowing("tcp", "hpm6", "\"stop\"");
    plant.tell("off dg1");
    service.await_event("dg1 link raised");
    service.tool(&["command", "dg1", "stop", "--yes"]).fails_with(1, "offline");
    plant.tell("on dg1");
    service.await_event("dg1 link cleared");
    plant.await_reads(8);
    assert_eq!(plant.requests("5"), 0);
}

#[test]
fn a_clock_is_set_word_by_word_while_the_neighbours_are_polled() {
    let mut plant = Simulator::start("tcp", "hgm9420,hpm6", &[]);
    let service = Service::start(&plant.config.replacen(
        "address = 1",
        "address = 1\nallow_commands = [\"set_clock\"]",
        1,
    ));
    service.await_value("dg1", "mode");
    let reads = plant.requests("3");
    service.tool(&["command", "dg1", "set_clock", "noon", "--yes"]).fails_with(1, "needs a local time");
    service.tool(&["command", "dg1", "set_clock", "2031-05-06T07:08:00", "--yes"]).succeeds();
    assert_eq!(plant.requests("6"), 7);
    assert!(plant.requests("3") >= reads + 12, "the bus stood still");
    wait_until("the new time", || {
        service
            .value("dg1", "controller.clock")
            .is_some_and(|clock| clock.as_str().is_some_and(|clock| clock.starts_with("2031-05-06T07:0")))
    });
    assert_eq!(service.await_event("dg1 command set_clock confirmed")["value"], json!("2031-05-06T07:08:00"));
}
