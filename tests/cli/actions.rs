//! Accepting, notes, shelving and maintenance, over HTTP and from the command line.

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::rig::{Service, Simulator, raise, wait_for, wait_until};
use crate::users::{PASSWORD, USERS_FILE, basic};

fn service(more: &str) -> (Simulator, Service) {
    let plant = Simulator::start("tcp", "hpm6,hpm6", &[]);
    let service = Service::start(&format!("{USERS_FILE}open_reading = true\n{}{more}", plant.config));
    for name in ["chief", "second"] {
        service.user(&["add", name, "--role", "operator"], PASSWORD);
    }
    service.await_value("dg1", "mode");
    (plant, service)
}

fn of_kind(service: &Service, kind: &str) -> Vec<Value> {
    serde_json::from_value(service.get(&format!("/api/events?kind={kind}"))).unwrap()
}

#[test]
fn two_people_at_once_accept_a_trip_once_and_a_kill_forgets_nothing() {
    let (mut plant, mut service) = service("");
    let trip = raise(&mut plant, &service, "dg1 trip emergency_stop")["id"].clone();
    let accept =
        |name| service.post_as(name, &format!("/api/events/{trip}/accept"), json!({ "note": name })).json();
    let answers = std::thread::scope(|scope| {
        ["chief", "second"].map(|name| scope.spawn(move || accept(name))).map(|thread| thread.join().unwrap())
    });
    assert_eq!((&answers[0]["id"], &answers[0]["by"]), (&answers[1]["id"], &answers[1]["by"]));
    assert_ne!(answers[0]["repeat"], answers[1]["repeat"]);
    let cause = "=1+1 <b>\nforged";
    for _ in 0..2 {
        service.post_as("chief", &format!("/api/events/{trip}/notes"), json!({ "text": cause })).json();
    }
    service.await_event("dg1 note");
    assert!(!service.log().contains("\nforged"));

    service.process.stop(Signal::KILL);
    service.restart();
    let responses = service.get(&format!("/api/events/{trip}/record"))["responses"].take();
    let kinds = Vec::from_iter(responses.as_array().unwrap().iter().map(|response| &response["kind"]));
    assert_eq!(
        (kinds, &responses[2]["text"]),
        (vec![&json!("accepted"), &json!("note"), &json!("note")], &json!(cause))
    );
    wait_until("the banner's trip", || {
        service.get("/api/plant")["trips"][0]["accepted_by"] == answers[0]["by"]
    });
    assert_eq!(
        service.metric(r#"sgd_alarm_accepted{device="dg1",class="trip",alarm="emergency_stop"}"#),
        Some(1.0)
    );
    assert!(service.tool(&["accept", &trip.to_string()]).succeeds().starts_with("Already done at "));
    assert!(service.request("GET", "/api/events?format=csv").1.contains("\"'=1+1"));
    let table = service.request("GET", &format!("/api/events/{trip}/record.csv")).1;
    assert_eq!(table.matches("by chief: =1+1").count(), 1);
    let report = service.get("/api/report");
    assert_eq!(
        (&report["handling"]["accepted"], &report["handling"]["notes"][2]["text"]),
        (&json!(1), &json!(cause))
    );
}

#[test]
fn an_alarm_that_joins_a_trip_after_its_acceptance_needs_another() {
    let (mut plant, service) = service("");
    let first = raise(&mut plant, &service, "dg1 trip emergency_stop")["id"].to_string();
    service.tool(&["accept", &first]).succeeds();
    let second = raise(&mut plant, &service, "dg1 trip earth_fault_1");
    let accepted = || service.get("/api/plant")["trips"].as_array().unwrap().last().unwrap().clone();
    wait_until("the second alarm", || accepted()["latest"]["id"] == second["id"]);
    assert_eq!(accepted()["accepted_by"], Value::Null);
    let again = service.post_as("second", &format!("/api/events/{}/accept", second["id"]), json!({})).json();
    assert_eq!((&again["repeat"], &again["accepts"]["alarm"]), (&json!(false), &json!("earth_fault_1")));
}

#[test]
fn a_shelved_warning_is_marked_but_its_trip_is_not_and_the_end_tells_what_stands() {
    let (mut plant, mut service) = service("");
    raise(&mut plant, &service, "dg1 warning earth_fault_1");
    let shelve = json!({ "alarm": "earth_fault_1", "for": "1h", "reason": "wet sensor" });
    let [first, second] = ["chief", "second"]
        .map(|name| service.post_as(name, "/api/devices/dg1/shelve", shelve.clone()).json());
    assert_eq!(
        (&first["up_to_class"], &second["by"], &second["repeat"]),
        (&json!("warning"), &json!("chief"), &json!(true))
    );
    service.process.stop(Signal::KILL);
    service.restart();
    plant.tell("clear dg1 warning earth_fault_1");
    assert_eq!(service.await_event("dg1 alarm cleared warning earth_fault_1")["silenced"], "shelved");
    plant.tell("raise dg1 warning earth_fault_1");
    assert_eq!(raise(&mut plant, &service, "dg1 trip earth_fault_1")["silenced"], Value::Null);
    let silenced = |class| {
        service
            .metric(&format!(r#"sgd_alarm_silenced{{device="dg1",class="{class}",alarm="earth_fault_1"}}"#))
    };
    wait_until("the warning", || silenced("warning") == Some(1.0));
    assert_eq!(silenced("trip"), Some(0.0));
    let status = service.tool(&["status"]).out;
    assert!(
        status.lines().any(|line| ["shelved", "chief", "wet sensor"].iter().all(|part| line.contains(part))),
        "{status}"
    );

    service
        .tool(&["shelve", "dg1", "earth_fault_1", "--for", "1s", "--reason", "dry", "--replace"])
        .succeeds();
    let end =
        wait_for("its end", || of_kind(&service, "shelved").into_iter().find(|event| event["ended"] == true));
    assert_eq!(
        (&end["by"], &end["standing"][0]["class"], &end["standing"][1]),
        (&json!("sgd"), &json!("warning"), &Value::Null)
    );
    assert_eq!((silenced("warning"), service.get("/healthz")["silences"].take()), (Some(0.0), json!([])));
}

#[test]
fn maintenance_silences_one_set_and_warns_if_it_ends_out_of_auto() {
    let (mut plant, mut service) = service("");
    service.tool(&["maintenance", "dg1", "--for", "2h", "--reason", "oil change"]).succeeds();
    plant.tell("set dg1 mode manual");
    wait_until("manual", || service.value("dg1", "mode") == Some(json!("manual")));
    service.process.stop(Signal::KILL);
    service.restart();
    assert_eq!(raise(&mut plant, &service, "dg1 trip emergency_stop")["silenced"], "maintenance");
    assert_eq!(raise(&mut plant, &service, "dg2 trip emergency_stop")["silenced"], Value::Null);
    assert!(!service.story().concat().contains("left_out_of_auto"));
    let is_hidden = || service.get("/api/plant")["trips"][0]["silenced"] == true;
    wait_until("the banner to leave it out", is_hidden);

    let end = service.post_as("chief", "/api/devices/dg1/maintenance/end", json!({})).json();
    assert_eq!(end["text"], "Maintenance was ended by chief. Warning: the set is not in auto");
    assert_eq!(service.await_event("dg1 alarm raised warning left_out_of_auto")["silenced"], Value::Null);
    wait_until("the banner to show it", || !is_hidden());
    assert!(service.tool(&["maintenance", "dg1", "--end"]).succeeds().contains("ended by chief"));
    plant.tell("set dg1 mode auto");
    service.await_event("dg1 alarm cleared warning left_out_of_auto");
}

#[test]
fn bad_requests_are_refused_with_their_cause_and_leave_no_event() {
    let (_plant, service) = service("[[busbar]]\nname = 'main'\nsets = ['dg1', 'dg2']\n");
    let silence = |more: Value| {
        let mut body = json!({ "for": "1h", "reason": "test" });
        body.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        body
    };
    for (path, body, status, cause) in [
        ("events/999999/accept", json!({}), 404, "no event 999999"),
        ("events/0/accept", json!({}), 404, "no event 0"),
        ("events/18446744073709551615/accept", json!({}), 404, "no event"),
        ("events/x/accept", json!({}), 400, "whole number"),
        ("events/1/accept", json!({ "by": "captain" }), 400, "unknown key `by`"),
        ("events/1/notes", json!({ "text": " " }), 400, "text: it may not be empty"),
        ("events/1/notes", json!({ "text": "x".repeat(2001) }), 400, "2000 bytes"),
        ("events/1/notes", json!({ "text": "x".repeat(20_000) }), 413, "bytes"),
        ("events/1/notes", json!(["x"]), 400, "a JSON object"),
        ("devices/dg3/maintenance", silence(json!({})), 404, "unknown device `dg3`"),
        ("devices/dg1/maintenance", silence(json!({ "for": "8d" })), 400, "1s to 7d"),
        ("devices/dg1/maintenance", silence(json!({ "for": 2 })), 400, "for: "),
        ("devices/dg1/maintenance", json!({ "for": "1h" }), 400, "missing key `reason`"),
        ("devices/dg1/maintenance/end", json!({}), 404, "no maintenance"),
        ("devices/main/maintenance", silence(json!({})), 400, "is a busbar"),
        ("devices/dg1/shelve", silence(json!({})), 400, "missing key `alarm`"),
        (
            "devices/dg1/shelve",
            silence(json!({ "alarm": "earth_falt_1" })),
            400,
            "did you mean `earth_fault_1`",
        ),
        ("devices/main/shelve", silence(json!({ "alarm": "blackout" })), 400, "cannot be shelved"),
    ] {
        service.post_as("chief", &format!("/api/{path}"), body).is_refused(status, cause);
    }
    let form = basic("chief", PASSWORD) + "Content-Type: text/plain\r\n";
    service.send("POST", "/api/events/1/accept", &form, "{}").is_refused(415, "application/json");
    assert_eq!(of_kind(&service, "accepted,note,shelved,maintenance"), [Value::Null; 0]);
}
