//! CAN frames and `candump` logs.

use std::io::Write;

use proptest::prelude::*;

use super::candump::{LogLine, Logged, entries, format, parse};
use super::*;
use crate::config::{BusConfig, DeviceConfig};
use crate::model::{Time, Value};
use crate::plant::Bus;
use crate::profile::built_in;
use crate::source::BusContext;
use crate::testing::{mangled, seeded};

/// Frame 22 from gateway 0x40: 50.01 Hz.
const FREQUENCY: DataFrame = DataFrame { id: 0x1816_1040, len: 8, data: [0x89, 0x13, 0, 0, 0, 0, 0, 0xFF] };

fn log(text: &str) -> tempfile::NamedTempFile {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(text.as_bytes()).unwrap();
    file
}

#[test]
fn a_frame_carries_four_words_low_byte_first() {
    assert_eq!(
        FREQUENCY.decode(),
        Some((0x40, GatewayMessage::Words { start: 84, words: [5001, 0, 0, 0xFF00] }))
    );
    assert_eq!(DataFrame { len: 7, ..FREQUENCY }.decode(), Some((0x40, GatewayMessage::Malformed)));
    for other in [0x18FE_F100, 0x1800_1040, 0x1852_1040, 0x1816_1140, 0x0C16_1040] {
        assert_eq!(DataFrame { id: other, ..FREQUENCY }.decode(), None);
    }
}

#[test]
fn a_command_and_its_confirmation_have_the_manuals_identifiers() {
    let command = GatewayMessage::Command { code: 0x14, data: 1 }.encode(0x41);
    assert_eq!(command, DataFrame { id: 0x1851_4110, len: 8, data: [0x14, 1, 0, 0, 0, 0, 0, 0] });
    assert_eq!(
        DataFrame { id: 0x1851_1041, ..command }.decode(),
        Some((0x41, GatewayMessage::Confirmation { code: 0x14, data: 1 }))
    );
}

#[test]
fn every_way_that_candump_writes_a_frame_is_read() {
    for line in [
        "(1797867720.053000) can0 18161040#89130000000000FF",
        "(1797867720.053000)  vcan0 18161040#89130000000000ff R\r\n",
        "(1797867720.053000) can0 18161040#89130000000000FF_9",
        "  can0  18161040   [8]  89 13 00 00 00 00 00 FF",
        "<0x18161040> [8] 89 13 00 00 00 00 00 ff ",
        " (000.010000)  can0  RX - -  18161040   [8]  89 13 00 00 00 00 00 FF",
        " (2026-12-21 08:30:00.123456)  can0  18161040   [8]  89 13 00 00 00 00 00 FF   '.#[.....'",
    ] {
        assert!(matches!(parse(line), Some(LogLine::Traffic { frame: Some(FREQUENCY), .. })), "{line}");
    }
    assert_eq!(format(FREQUENCY, Time(1_500)), "(1.500000) can0 18161040#89130000000000FF\n");
}

#[test]
fn other_traffic_is_no_error_but_damage_is() {
    for line in [
        "(1.0) can0 123#11",
        "(1.0) can0 18161040#R",
        "(1.0) can0 18161040##1AABB",
        "can0 18161040 [8] remote request",
    ] {
        assert!(matches!(parse(line), Some(LogLine::Traffic { frame: None, .. })), "{line}");
    }
    for line in [
        "(1.0) can0 18161040#891",
        "(NaN) can0 18161040#89",
        "(1.0) can0 +8161040#89",
        "can0 18161040 [8] 89 13",
        "can0 18161040#8é",
        "hello",
    ] {
        assert_eq!(parse(line), None, "{line}");
    }
}

#[test]
fn lines_may_end_in_any_way() {
    for end in ["\n", "\r\n", "\r"] {
        let file = log(&["(1.0) can0 18161040#89130000000000FF"; 3].join(end));
        let is_frequency =
            |entry: anyhow::Result<Logged>| matches!(entry, Ok(Logged::Frame { frame: FREQUENCY, .. }));
        assert_eq!(entries(file.path()).unwrap().map(is_frequency).collect::<Vec<_>>(), [true; 3], "{end:?}");
    }
}

#[test]
fn a_log_of_another_tool_is_named_with_the_way_to_convert_it() {
    for (text, expected) in [
        (
            "date Mon Dec 21 08:30:00 2026\nbase hex  timestamps absolute\n",
            "Vector ASC log, not candump's; convert it with `asc2log",
        ),
        ("   0.010000 1  18161040x       Rx   d 8 89 13 00 00 00 00 00 FF\n", "Vector ASC"),
        (";$FILEVERSION=2.1\r\n", "PEAK TRC log, not candump's; convert it with `python3 -m can.logconvert"),
        ("; a comment\n     1)      1059.9  Rx     18161040  8  89 13 00 00 00 00 00 FF\n", "PEAK TRC"),
        ("LOGG\u{90}\0\0\0", "Vector BLF"),
        (
            "Time,Id,Data\n0.01,18161040,8913\n",
            "2 line(s) are unreadable and none is a frame as `candump -L` writes it; the first is \"Time,Id,Data\"",
        ),
    ] {
        let file = log(text);
        let error = entries(file.path()).unwrap().find_map(Result::err).unwrap();
        assert!(format!("{error:#}").contains(expected), "{error:#}");
    }
}

#[test]
fn a_log_keeps_its_pace_whichever_way_it_counts_time() {
    let offsets = |stamps: &[&str]| {
        let file = log(&stamps
            .iter()
            .map(|stamp| format!("{stamp} can0 18161040#0000000000000000\n"))
            .collect::<String>());
        let offset = |entry: anyhow::Result<Logged>| {
            if let Ok(Logged::Frame { offset, .. }) = entry { offset.as_millis() } else { 999 }
        };
        entries(file.path()).unwrap().map(offset).collect::<Vec<_>>()
    };
    assert_eq!(
        offsets(&["(1797867720.0)", "(1797867720.5)", "(1797860000.0)", "(1797860000.25)"]),
        [0, 500, 500, 750]
    );
    assert_eq!(offsets(&["(000.000)", "(000.500)", "(000.250)", "(000.250)"]), [0, 500, 750, 1000]);
    assert_eq!(offsets(&["", "", ""]), [0, 800, 1600]);
}

#[test]
fn a_gateway_is_offline_after_three_missed_rounds_while_its_neighbour_lives() {
    let online_after = |silence: f64| {
        let mut config = BusConfig::new("can:can0".parse().unwrap(), None);
        let device = |address: i64| {
            DeviceConfig::new("dg".into(), built_in("hgm8110").unwrap(), address, &config.link).unwrap()
        };
        config.devices = vec![device(0x40), device(0x41)];
        let context = BusContext::detached(Bus::new(config));
        let file = log(&format!(
            "# a comment\n\n(0.0) can0 18161040#89130000000000FF\nrubbish\n(0.0) can1 18161040#0000000000000000\n({silence}) can0 18161041#7017000000000000\n"
        ));
        let (end, malformed) = read_log(&context, file.path()).unwrap();
        assert_eq!(
            (malformed, &context.bus.devices[1].view(end).values()["gen.frequency"]),
            (2, &Value::Number(60.0))
        );
        context.bus.devices[0].is_online()
    };
    assert_eq!([2.3, 2.7].map(online_after), [true, false]);
}

#[test]
fn a_links_error_rate_is_a_share_of_all_its_frames() {
    let faults_with = |good: usize| {
        let mut config = BusConfig::new("can:can0".parse().unwrap(), None);
        config.devices =
            vec![DeviceConfig::new("dg".into(), built_in("hgm8110").unwrap(), 0x40, &config.link).unwrap()];
        let context = BusContext::detached(Bus::new(config));
        let lines = [("89130000000000FF", good), ("8913", 4)]
            .map(|(data, count)| format!("(0.0) can0 18161040#{data}\n").repeat(count));
        let (end, _) = read_log(&context, log(&lines.concat()).path()).unwrap();
        Vec::from_iter(context.bus.faults(end).into_iter().map(|fault| fault.text))
    };
    assert_eq!(faults_with(396), [""; 0]);
    assert!(faults_with(12)[0].starts_with("In the last minute, 25% of the frames"));
}

/// A socket pair stands in for the interface, which a test cannot make.
#[tokio::test]
async fn a_port_gives_every_frame_in_order_whether_the_bus_is_idle_or_busy() {
    let (ours, bus) = std::os::unix::net::UnixDatagram::pair().unwrap();
    let port = CanPort::on(std::os::fd::OwnedFd::from(ours).into()).unwrap();
    let sender = std::thread::spawn(move || {
        for number in 0..300_u32 {
            if number % 100 == 0 {
                std::thread::sleep(port::GATHERING * 3);
            }
            let extended = number | 1 << 31;
            bus.send(&[&extended.to_ne_bytes()[..], &[1, 0, 0, 0], &[7; 8]].concat()).unwrap();
        }
    });
    for number in 0..300 {
        assert_eq!(port.receive().await.unwrap(), DataFrame::new(number, &[7]).unwrap());
    }
    sender.join().unwrap();
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn a_mangled_line_is_refused_or_makes_a_frame_that_survives_a_round_trip(
        line in prop_oneof![
            mangled("(1797867720.053000) can0 18161040#89130000000000FF R", &["", "#", "(", ")", "[", " ", "é", "-", "e99", "_", "."]),
            mangled(" (2026-12-21 08:30:00.1)  can0  18161040   [8]  89 13 00 00 00 00 00 FF", &["", "[", "]", " ", "9", "é", "-", "#"]),
            any::<String>(),
        ],
    ) {
        if let Some(LogLine::Traffic { frame: Some(frame), .. }) = parse(&line) {
            frame.decode();
            let written = format(frame, Time(0));
            prop_assert_eq!(parse(&written), Some(LogLine::Traffic { stamp: Some(0.0), interface: "can0", frame: Some(frame) }));
        }
    }
}

#[test]
fn a_check_after_a_stall_waits_once_for_the_frames_that_have_gathered() {
    let start = std::time::Instant::now();
    let mut timer = super::listener::CheckTimer::new(start);
    let due = [0, 3000, 3100, 9000].map(|ms| timer.is_due(start + std::time::Duration::from_millis(ms)));
    assert_eq!(due, [true, false, false, true]);
}
