//! Who may do what over HTTP.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use rustix::process::Signal;
use serde_json::json;

use crate::rig::{Service, Simulator};
use crate::users::{PASSWORD, USERS_FILE, basic};

/// The least that a route asks for.
#[derive(Clone, Copy, PartialEq)]
enum Needs {
    Nobody,
    Viewer,
    Operator,
}

const ROUTES: &[(&str, &str, Needs)] = &[
    ("POST", "/sign-in", Needs::Nobody),
    ("POST", "/sign-out", Needs::Nobody),
    ("GET", "/api/session", Needs::Nobody),
    ("GET", "/metrics", Needs::Viewer),
    ("GET", "/healthz", Needs::Viewer),
    ("GET", "/api/buses", Needs::Viewer),
    ("GET", "/api/devices", Needs::Viewer),
    ("GET", "/api/devices/{name}", Needs::Viewer),
    ("GET", "/api/devices/{name}/meta", Needs::Viewer),
    ("GET", "/api/devices/{name}/samples", Needs::Viewer),
    ("GET", "/api/devices/{name}/words", Needs::Viewer),
    ("GET", "/api/events", Needs::Viewer),
    ("GET", "/api/events/{id}/record", Needs::Viewer),
    ("GET", "/api/events/{id}/record.csv", Needs::Viewer),
    ("GET", "/api/history", Needs::Viewer),
    ("GET", "/api/history/keys", Needs::Viewer),
    ("GET", "/api/names", Needs::Viewer),
    ("GET", "/api/outages", Needs::Viewer),
    ("GET", "/api/plant", Needs::Viewer),
    ("GET", "/api/readiness", Needs::Viewer),
    ("GET", "/api/report", Needs::Viewer),
    ("GET", "/api/runs", Needs::Viewer),
    ("GET", "/api/service", Needs::Viewer),
    ("GET", "/api/stream", Needs::Viewer),
    ("GET", "/api/trips", Needs::Viewer),
    ("GET", "/api/zone", Needs::Viewer),
    ("POST", "/api/events/{id}/accept", Needs::Operator),
    ("POST", "/api/events/{id}/notes", Needs::Operator),
    ("POST", "/api/devices/{name}/cause", Needs::Operator),
    ("POST", "/api/devices/{name}/service", Needs::Operator),
    ("POST", "/api/devices/{name}/shelve", Needs::Operator),
    ("POST", "/api/devices/{name}/shelve/end", Needs::Operator),
    ("POST", "/api/devices/{name}/maintenance", Needs::Operator),
    ("POST", "/api/devices/{name}/maintenance/end", Needs::Operator),
];

const SHARED: &str = "password_file = 'password'\ntoken_file = 'token'\n";
const TOKEN: &str = "Authorization: Bearer t0ken\r\n";

/// A service with one set, and an operator, a viewer, a shared password and a token if its `keys` name their files.
fn service(keys: &str) -> (Simulator, Service) {
    let plant = Simulator::start("tcp", "hpm6", &[]);
    let config = format!("{keys}{}", plant.config);
    let service = Service::start_with(&config, |command| {
        let folder = Path::new(command.get_args().last().unwrap()).parent().unwrap();
        fs::write(folder.join("password"), "shared word").unwrap();
        fs::write(folder.join("token"), "t0ken").unwrap();
    });
    if keys.contains(USERS_FILE) {
        service.user(&["add", "duty", "--role", "operator"], PASSWORD);
        service.user(&["add", "bridge", "--role", "viewer"], PASSWORD);
    }
    (plant, service)
}

/// 200 stands for any answer of the route itself.
fn verdict(service: &Service, (method, route, _): &(&str, &str, Needs), headers: &str) -> u16 {
    let status =
        service.send(method, &route.replace("{name}", "dg1").replace("{id}", "1"), headers, "").status;
    assert_ne!(status, 405, "{method} {route}");
    if matches!(status, 401 | 403) { status } else { 200 }
}

fn sign_in(service: &Service, name: &str, password: &str) -> String {
    let answer =
        service.send("POST", "/sign-in", "", &json!({ "name": name, "password": password }).to_string());
    assert!(answer.head.contains("; httponly; samesite=strict"), "{}", answer.head);
    format!("Cookie: other=1; {}\r\n", answer.cookie)
}

#[test]
fn every_route_has_a_row() {
    let mut in_source = BTreeSet::new();
    for file in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("src/web")).unwrap() {
        let code = fs::read_to_string(file.unwrap().path()).unwrap_or_default();
        let calls = code.split(".route(").skip(1).map(str::trim_start);
        in_source.extend(
            calls.map(|call| call.split([',', '"']).find(|part| !part.is_empty()).unwrap().to_owned()),
        );
    }
    // The page's files are routed by that variable.
    assert_eq!(
        in_source,
        ROUTES.iter().map(|(_, route, _)| *route).chain(["path"]).map(String::from).collect()
    );
}

#[test]
fn each_role_gets_what_the_table_says_and_a_foreign_page_gets_no_write() {
    let (_plant, service) = service(&format!("{USERS_FILE}{SHARED}"));
    let viewers = [
        basic("bridge", PASSWORD),
        sign_in(&service, "bridge", PASSWORD),
        basic("sgd", "shared word"),
        TOKEN.into(),
    ];
    for route @ (method, path, needs) in ROUTES.iter().filter(|(_, path, _)| *path != "/sign-out") {
        let own_page = format!("Origin: http://{}\r\n", service.address);
        assert_eq!(verdict(&service, route, ""), if *needs == Needs::Nobody { 200 } else { 401 }, "{path}");
        for viewer in &viewers {
            assert_eq!(
                verdict(&service, route, viewer),
                if *needs == Needs::Operator { 403 } else { 200 },
                "{path}"
            );
        }
        assert_eq!(verdict(&service, route, &(basic("duty", PASSWORD) + &own_page)), 200, "{path}");
        for foreign in [
            "Origin: http://other.example",
            "Origin: http://127.0.0.1:1",
            "Origin: null",
            "Sec-Fetch-Site: cross-site",
        ] {
            let status = verdict(&service, route, &format!("{}{foreign}\r\n", basic("duty", PASSWORD)));
            assert_eq!(status, if *method == "POST" { 403 } else { 200 }, "{path} {foreign}");
        }
    }
    assert_eq!(service.send("GET", "/", "", "").status, 200);
    assert!(service.send("GET", "/metrics", "", "").head.contains("www-authenticate: basic"));
    assert!(!service.send("GET", "/api/plant", "X-Requested-With: sgd\r\n", "").head.contains("basic"));
    assert!(service.tool(&["status"]).out.contains("Site yard"));
}

#[test]
fn open_reading_opens_no_write() {
    let (_plant, service) = service(&format!("{USERS_FILE}open_reading = true\n"));
    for route @ (_, path, needs) in ROUTES {
        assert_eq!(verdict(&service, route, ""), if *needs == Needs::Operator { 401 } else { 200 }, "{path}");
    }
}

#[test]
fn without_users_every_write_is_refused_and_the_shared_password_closes_everything() {
    let ((_a, open), (_b, closed)) = (service(""), service(SHARED));
    for route @ (_, path, needs) in ROUTES {
        let expected = if *needs == Needs::Operator { 403 } else { 200 };
        assert_eq!(
            [(&open, ""), (&closed, TOKEN), (&closed, "")].map(|(at, login)| verdict(at, route, login)),
            [expected, expected, 401],
            "{path}"
        );
    }
    open.send("POST", "/api/events/1/accept", "", "").is_refused(403, "sgd user add");
    assert_eq!(closed.send("GET", "/", "", "").status, 401);
}

#[test]
fn a_session_survives_a_kill_and_ends_with_a_sign_out_a_new_password_or_a_removal() {
    let (_plant, mut service) = service(USERS_FILE);
    let [desk, phone, wall] = ["duty", " Duty ", "bridge"].map(|name| sign_in(&service, name, PASSWORD));
    service.process.stop(Signal::KILL);
    service.restart();
    let statuses = |logins: &[&String]| {
        Vec::from_iter(logins.iter().map(|login| service.send("GET", "/api/buses", login, "").status))
    };
    let program = basic("duty", PASSWORD);
    assert_eq!(statuses(&[&desk, &phone, &wall, &program]), [200; 4]);
    service.send("POST", "/sign-out", &desk, "");
    assert_eq!(statuses(&[&desk, &phone]), [401, 200]);
    service.user(&["passwd", "duty"], "another password");
    assert_eq!(
        statuses(&[&phone, &program, &basic("duty", "another password"), &wall]),
        [401, 401, 200, 200]
    );
    service.user(&["remove", "bridge"], "");
    assert_eq!(statuses(&[&wall]), [401]);
    let listed = service.tool(&["user", "list"]).succeeds();
    assert_eq!(Vec::from_iter(listed.split_whitespace()), ["Name", "Role", "duty", "operator"]);
    assert!(!service.log().contains(PASSWORD));
}

#[test]
fn a_wrong_name_and_a_wrong_password_get_the_same_answer_and_lock_nobody_out() {
    let (_plant, service) = service(USERS_FILE);
    for name in ["duty", "nobody", "duty", "duty"] {
        let guess = json!({ "name": name, "password": "guess" }).to_string();
        service.send("POST", "/sign-in", "", &guess).is_refused(401, "the name or the password is wrong");
    }
    assert_eq!(service.send("GET", "/api/buses", &sign_in(&service, "duty", PASSWORD), "").status, 200);
}
