//! Modems that dial in, fallbacks, and pipes.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use rustix::fs::{CWD, FileType, Mode, mknodat};

use crate::manuals::FIXTURES;
use crate::rig::{Service, Simulator, run, text, wait_for, wait_until};

const REGISTRATION: &str = "861234567890123";

fn free_address() -> String {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}

/// A `[[bus]]` with one HPM6, which is named after its address.
fn bus(link: &str, keys: &str, address: u8) -> String {
    format!(
        "[[bus]]\nlink = '{link}'\n{keys}\n[[bus.device]]\nname = 'dg{address}'\nmodel = 'hpm6'\naddress = {address}\n"
    )
}

fn call(address: &str, opening: &str) -> TcpStream {
    let mut stream = wait_for("the port to open", || TcpStream::connect(address).ok());
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    stream.write_all(opening.as_bytes()).unwrap();
    stream
}

#[track_caller]
fn assert_dropped_unasked(mut stream: TcpStream) {
    let heard = stream.read(&mut [0]).map_err(|error| error.kind());
    assert!(matches!(heard, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)), "{heard:?}");
}

#[test]
fn only_a_modem_that_registers_is_polled_or_takes_anothers_place() {
    let address = free_address();
    let link = format!("rtu+listen://{address}");
    let greeting = format!("greeting={REGISTRATION}");
    let mut modem = Simulator::at(&link, "hpm6", &["--fault", &greeting]);
    let service = Service::start(&bus(&link, &format!("registration = '{REGISTRATION}'\ntimeout = '2s'"), 1));
    service.await_value("dg1", "gen.frequency");

    let silent: Vec<TcpStream> = (0..20).map(|_| call(&address, "")).collect();
    assert_dropped_unasked(call(&address, "861234567890124"));
    modem.await_reads(5);

    // The modem has lost its call without hanging up, and dials again past the silent callers.
    modem.signal(rustix::process::Signal::STOP);
    let mut again = Simulator::at(&link, "hpm6", &["--fault", &greeting]);
    again.tell("set dg1 gen.frequency 49.87");
    wait_until("the new call to be polled", || {
        service.value("dg1", "gen.frequency").is_some_and(|hertz| hertz == 49.87)
    });
    silent.into_iter().for_each(assert_dropped_unasked);
    let log = service.log();
    assert!(log.matches("was turned away").count() == 1 && !log.contains("86123"), "{log}");
}

#[test]
fn a_modem_may_register_with_bytes_that_are_no_text() {
    let address = free_address();
    let _service =
        Service::start(&bus(&format!("rtu+listen://{address}"), "registration_hex = '9C A5 25 AA BB CC'", 1));
    assert_dropped_unasked(call(&address, "9C A5 25 AA BB CC"));
    let (mut modem, mut request) = (call(&address, ""), [0; 2]);
    modem.write_all(&[0x9C, 0xA5, 0x25, 0xAA, 0xBB, 0xCC]).unwrap();
    modem.read_exact(&mut request).unwrap();
    assert_eq!(request, [1, 3]);
}

#[test]
fn a_caller_from_an_address_that_is_not_allowed_is_sent_nothing() {
    let address = free_address();
    let service = Service::start(&bus(&format!("listen://{address}"), "allow_from = ['192.0.2.0/24']", 1));
    assert_dropped_unasked(call(&address, ""));
    let outage = service.await_event("dg1 link raised");
    assert!(
        outage["text"]
            .as_str()
            .unwrap()
            .contains("127.0.0.1 was turned away, as its address is not in `allow_from`")
    );
}

#[test]
fn without_a_registration_a_silent_caller_neither_displaces_the_modem_nor_keeps_it_out() {
    let address = free_address();
    let link = format!("listen://{address}");
    let service = Service::start(&bus(&link, "", 1));
    let mut first = call(&address, "");
    first.read_exact(&mut [0; 12]).unwrap();
    let mut modem = Simulator::at(&link, "hpm6", &[]);
    service.await_value("dg1", "gen.frequency");

    let mut second = call(&address, "");
    modem.await_reads(10);
    second.set_nonblocking(true).unwrap();
    assert_eq!(second.read(&mut [0]).unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
}

#[test]
fn the_tools_work_through_a_modem_and_through_a_gateway_that_greets_and_wakes_slowly() {
    let modem = Simulator::at(&format!("rtu+listen://{}", free_address()), "hpm6", &[]);
    let gateway = Simulator::start("tcp", "hpm6", &["--fault", "deaf=2s,greeting=ABCDEF"]);
    for plant in [modem, gateway] {
        assert!(run(&["scan", plant.link(), "--addresses", "1"]).succeeds().contains("model = \"hpm6\""));
        assert!(run(&["read", plant.link(), "--model", "hpm6"]).succeeds().contains("gen.frequency"));
    }
}

#[test]
fn two_ethernet_links_fall_back_on_one_serial_line() {
    let line = Simulator::start("pty", "hpm6:2", &["--baud", "115200"]);
    let mut ethernet = [Simulator::start("tcp", "hpm6", &[]), Simulator::start("tcp", "hpm6:2", &[])];
    let keys = format!("fallback = '{}'\nbaud = 115200\ntimeout = '2s'", line.link());
    let service = Service::start(&(bus(ethernet[0].link(), &keys, 1) + &bus(ethernet[1].link(), &keys, 2)));
    for (directive, route) in [("plug", None), ("unplug", Some("fallback")), ("plug", Some("main"))] {
        ethernet.iter_mut().for_each(|plant| _ = plant.tell(directive));
        for device in ["dg1", "dg2"] {
            route.inspect(|route| _ = service.await_event(&format!("{device} state link.route {route}")));
            service.await_value(device, "gen.frequency");
        }
        if route == Some("fallback") {
            let status = run(&["status", "--url", &format!("http://{}", service.address)]).out;
            assert!(status.contains("1 of 1 devices read by the fallback rtu:"), "{status}");
            let series = format!("sgd_link_fallback_devices{{link=\"{}\"}} 1", ethernet[0].link());
            assert!(service.request("GET", "/metrics").1.contains(&series));
        }
    }
    assert_eq!(service.story().len(), 4, "{:?}", service.story());
    assert_eq!(service.tool(&["check", "--json"]).json()[2]["devices"], 2);
}

#[test]
fn a_pipe_is_read_again_when_its_writer_restarts_even_if_that_makes_it_anew() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("pipe");
    let make = || mknodat(CWD, &path, FileType::Fifo, Mode::RUSR | Mode::WUSR, 0).unwrap();
    make();
    let service =
        Service::start(&bus(&format!("candump:{}", text(&path)), "", 0x40).replace("hpm6", "hgm8110"));
    let round = fs::read(format!("{FIXTURES}/hgm8100.log")).unwrap();
    let frames = || service.get("/api/buses")[0]["frames"].as_u64().unwrap();
    for is_anew in [false, false, true] {
        if is_anew {
            fs::remove_file(&path).unwrap();
            make();
        }
        let before = frames();
        fs::write(&path, &round).unwrap();
        wait_until("the round of 80 frames", || frames() == before + 80);
        wait_until("the gateway to be missed", || service.get("/api/devices/dg64")["online"] == false);
    }
}
