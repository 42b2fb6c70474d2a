//! Readiness, the service log and the sheets, from words on the wire to the tools.

use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::rig::{Service, Simulator, run, text, wait_for, wait_until};
use crate::users::{PASSWORD, USERS_FILE};

const OIL: &str = "service = [{ name = 'Oil change', every = ['250h', '365d'], last = '12000h' }]";

/// An HPM6 in standby, whose hour meter has just made its oil change due. `tables` come before its own.
fn standing(tables: &str) -> (Simulator, Service) {
    let mut plant = Simulator::start("tcp", "hpm6", &[]);
    for value in
        ["engine.state standby", "engine.speed 0", "gen.breaker_closed false", "engine.run_time 12260"]
    {
        plant.tell(&format!("set dg1 {value}"));
    }
    let config = format!("{tables}{}", plant.config.replace("address = 1", &format!("address = 1\n{OIL}")));
    let service = Service::start_with(&config, |command| _ = command.env("TZ", "UTC"));
    service.await_event("dg1 alarm raised warning limit_service_oil_change");
    (plant, service)
}

fn days_ago(days: i32) -> String {
    (TimeZone::UTC.to_datetime(Timestamp::now()).date() - days.days()).to_string()
}

#[track_caller]
fn await_readiness(service: &Service, wanted: &str) -> Value {
    wait_for(wanted, || {
        Some(service.get("/api/readiness")[0].clone()).filter(|set| set["readiness"] == wanted)
    })
}

fn findings_told(service: &Service) -> Vec<String> {
    let events = service.events().into_iter().filter(|event| event["kind"] == "readiness");
    events
        .map(|event| format!("{} {}", event["check"].as_str().unwrap(), event["edge"].as_str().unwrap()))
        .collect()
}

#[test]
fn a_set_left_out_of_auto_is_not_ready_everywhere_and_that_is_told_once_across_a_restart() {
    let (mut plant, mut service) = standing("[readiness]\ntell_after = '0s'\n");
    let due = await_readiness(&service, "doubtful");
    assert_eq!(due["reasons"], json!(["Oil change fell due at 12250 h, 10.0 running hours ago"]));
    plant.tell("set dg1 mode manual");
    await_readiness(&service, "not_ready");
    assert_eq!(service.metric(r#"sgd_readiness{device="dg1",readiness="not_ready"}"#), Some(1.0));
    let listed = run(&["readiness", "--url", &service.address]);
    assert!(listed.code == 2 && listed.out.contains("not ready  It is in manual mode"), "{}", listed.out);
    wait_until("its event", || findings_told(&service) == ["mode raised"]);

    assert!(service.process.stop(Signal::TERM).success());
    service.restart();
    await_readiness(&service, "not_ready");
    plant.tell("set dg1 mode auto");
    wait_until("its end", || findings_told(&service).len() > 1);
    assert_eq!(findings_told(&service), ["mode raised", "mode cleared"]);
    plant.tell("off dg1");
    await_readiness(&service, "unknown");
}

#[test]
fn work_clears_its_warning_can_be_corrected_and_outlives_its_events() {
    let (_plant, mut service) = standing("");
    assert!(service.log().contains("has no date in `last`, so it goes by the calendar"));
    let done = |more: &[&str]| service.tool(&[&["service", "done", "dg1"], more].concat());
    done(&["Oil chnage"]).fails_with(1, "did you mean `Oil change`?");
    done(&["Oil change", "--date", "2999-01-01"]).fails_with(1, "is yet to come");
    done(&["Oil change", "--date", &days_ago(30)]).fails_with(1, "give the reading");
    done(&["Oil change", "--hours", "122600"]).fails_with(1, "more than the 12260.0 that the meter shows");

    let first = done(&["oil CHANGE", "--note", "15W-40", "--json"]).json();
    assert_eq!((&first["name"], &first["hour_meter"]), (&json!("Oil change"), &json!(12260.0)));
    assert_eq!(done(&["Oil change", "--note", "15W-40", "--json"]).json()["id"], first["id"]);
    service.await_event("dg1 alarm cleared warning limit_service_oil_change");
    let id = first["id"].to_string();
    let second = done(&["--corrects", &id, "--date", &days_ago(65), "--hours", "12200", "--json"]).json();
    done(&["--corrects", &id, "--hours", "1"]).fails_with(1, "has already taken its place");
    done(&["New fan belt"]).succeeds();
    let listed = service.get("/api/service");
    let job = &listed["due"][0];
    assert_eq!((&job["hours_left"], &job["days_left"]), (&json!(190.0), &json!(300)));
    assert_eq!(
        (&listed["done"][0]["note"], &listed["done"][1]["corrected_by"]),
        (&json!("15W-40"), &second["id"])
    );

    assert!(service.process.stop(Signal::TERM).success());
    let journal = rusqlite::Connection::open(service.folder.path().join("state/journal.db")).unwrap();
    journal.execute("DELETE FROM events WHERE body ->> 'kind' = 'service'", []).unwrap();
    drop(journal);
    assert_eq!(service.tool(&["service", "--json"]).json()["done"], listed["done"]);
    service.restart();
    service.tool(&["service", "void", "dg1", &second["id"].to_string()]).succeeds();
    wait_until("the warning", || {
        service.get("/api/devices/dg1")["alarms"][0]["alarm"] == "limit_service_oil_change"
    });
}

#[test]
fn a_run_that_was_a_test_is_corrected_by_name_and_prints_as_one_in_us_units() {
    let past = TempDir::new().unwrap();
    let plant = Simulator::start("tcp", "hgm9420", &["--write-history", text(past.path()), "--past", "3d"]);
    let service = Service::start_with(&format!("{USERS_FILE}{}", plant.config), |command| {
        let config = std::path::PathBuf::from(command.get_args().last().unwrap());
        let state = config.with_file_name("state");
        std::fs::create_dir_all(&state).unwrap();
        std::fs::copy(past.path().join("history.db"), state.join("history.db")).unwrap();
        let rest = std::fs::read_to_string(&config).unwrap();
        std::fs::write(&config, format!("units = 'us'\ntime_zone = 'UTC'\n{rest}")).unwrap();
    });
    service.user(&["add", "ann", "--role", "operator"], PASSWORD);
    let run = format!("{} 00:10", days_ago(1));
    let correct = |run: &str| {
        service.post_as(
            "ann",
            "/api/devices/dg1/cause",
            json!({ "run": run, "cause": "test", "note": "<b>opened</b>" }),
        )
    };
    correct("2020-01-01").is_refused(404, "no such run");
    assert_eq!(
        [correct(&run).json()["repeat"].clone(), correct(&run).json()["repeat"].clone()],
        [false, true]
    );

    let report = service.tool(&["report", "--day", "yesterday", "--device", "dg1", "--json"]).json();
    let test = &report["tests"][0];
    assert_eq!([&test["cause"], &test["seen_cause"], &test["corrected_by"]], ["test", "unknown", "ann"]);
    assert!(report["emergency_runs"] == json!([]) && test["coolant_at_start"].as_f64().unwrap() < 100.0);
    let sheet = service.tool(&["report", "--run", &run, "--html"]).succeeds();
    for wanted in [
        "test (corrected by ann)",
        "&lt;b&gt;opened",
        "<td>Counts as a monthly test</td><td></td><td>met</td>",
        "Coolant, °F",
        "Oil (psi)",
        "Signature",
    ] {
        assert!(sheet.contains(wanted), "{wanted} in {sheet}");
    }
    let log = service.tool(&["report", "--log-sheet", "--day", "yesterday"]).succeeds();
    let loads = Vec::from_iter(
        log.lines()
            .filter(|line| line.get(2..6) == Some(":00 "))
            .map(|line| line.split_whitespace().nth(1) != Some("0")),
    );
    assert_eq!(loads, Vec::from_iter((0..24).map(|hour| hour > 0)), "{log}");
    assert!(!sheet.contains("°C") && !log.contains("°C") && log.contains("Fuel, gallons"));
}
