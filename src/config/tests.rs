//! What a config means, and what its mistakes are told.

use proptest::prelude::*;

use super::*;
use crate::model::{Alarm, AlarmClass};
use crate::testing::{mangled, renumbered, seeded};

const GOOD: &str = r#"
[mqtt]
url = "mqtt://crew:hunter%402@broker:1884"
interval = "1s"
[[bus]]
link = "rtu:/dev/ttyUSB0"
baud = 9600
timeout = "500ms"
[[bus.device]]
name = "dg1"
model = "HPM6-DG"
address = 1
allow_commands = ["ack"]
labels = { input_3 = "Bund leak", gen.frequency = "Hertz" }
[[bus.device]]
name = "dg2"
model = "hgm9420"
address = 2
[[bus]]
link = "can:can0"
[[bus.device]]
name = "dg3"
model = "hgm8120"
address = 0x40
"#;

fn parse_with(text: &str, variables: &[(&str, &str)]) -> Result<Config> {
    let environment = variables.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
    Config::parse(text, &Surroundings { folder: "/etc/sgd".into(), environment })
}

#[test]
fn what_is_left_out_has_its_documented_default() {
    let config = parse_with(GOOD, &[("HOME", "/home/crew")]).unwrap();
    assert_eq!((&*config.site, config.http.listen.to_string().as_str()), ("default", "127.0.0.1:8485"));
    assert_eq!(config.state_dir, Path::new("/home/crew/.local/state/sgd"));
    assert_eq!(config.buses[0].line.unwrap().to_string(), "9600 8N2");
    assert_eq!(
        config.devices().map(|device| device.request_gap.as_millis()).collect::<Vec<_>>(),
        [0, 500, 0]
    );
    assert_eq!(
        (config.storage.backlog_bytes, config.storage.retention.as_secs()),
        (256_000_000, 365 * 86_400)
    );
    assert_eq!(
        parse_with(GOOD, &[("STATE_DIRECTORY", "/var/lib/sgd")]).unwrap().state_dir,
        Path::new("/var/lib/sgd")
    );
}

#[test]
fn the_example_is_valid_with_its_commented_buses_too() {
    let example = include_str!("../../config/sgd.toml");
    let (head, tail) = example.split_at(example.find("# [[bus]]").unwrap());
    let uncommented =
        tail.lines().filter(|line| line.contains(['=', '['])).map(|line| format!("{}\n", &line[2..]));
    assert_eq!(
        parse_with(&uncommented.fold(head.to_owned(), |text, line| text + &line), &[]).unwrap().buses.len(),
        3
    );
}

#[test]
fn variables_override_the_file() {
    let variables = [
        ("SGD_SITE", "ship"),
        ("SGD_MQTT__INTERVAL", "5s"),
        ("SGD_MQTT__CHANGES_ONLY", "false"),
        ("SGD_PORT", "x"),
    ];
    let config = parse_with(GOOD, &variables).unwrap();
    let mqtt = config.mqtt.unwrap();
    assert_eq!(
        (&*config.site, mqtt.interval.as_secs(), mqtt.format),
        ("ship", 5, MqttFormat::Json(JsonConfig { changes_only: false, home_assistant: false }))
    );
    assert!(format!("{:#}", parse_with(GOOD, &[("SGD_MQTT__URI", "x")]).unwrap_err()).contains("uri"));
}

#[test]
fn a_label_names_an_alarm_and_the_points_of_that_input() {
    let config = parse_with(GOOD, &[]).unwrap();
    let device = &config.buses[0].devices[0];
    assert_eq!(&*device.alarm_text(&Alarm::new(AlarmClass::Warning, "input_3")), "Bund leak");
    assert_eq!(&*device.point_text(&device.profile.points["input_3.closed"]), "Bund leak: closed");
    assert_eq!(&*device.point_text(&device.profile.points["gen.frequency"]), "Hertz");
}

#[test]
fn a_mistake_is_named_with_its_key_and_the_nearest_spelling() {
    for (right, wrong, expected) in [
        ("baud =", "baudrate =", "line 7, bus[0].baudrate: unknown key `baudrate`; did you mean `baud`?"),
        (
            "address = 1",
            "address = 1.6",
            "line 12, bus[0].device[0].address: found 1.6, expected a whole number",
        ),
        ("address = 1", "", "missing key `address`"),
        (
            "address = 1",
            "address = 255",
            "device[0] (dg1): address: hpm6 takes 1 to 254 on this link, not 255",
        ),
        ("address = 2", "address = 1", "address: 1 on rtu:/dev/ttyUSB0 is already that of dg1"),
        ("address = 0x40", "address = 40", "takes 0x40 to 0x43 (64 to 67), not 40"),
        ("\"dg2\"", "\"dg1\"", "name: another device is already called dg1"),
        ("\"dg2\"", "\"a/b\"", "may not hold / + #"),
        ("\"dg2\"", "“dg2”", "curly quotes"),
        ("\"hgm9420\"", "\"hgm9402\"", "model: unknown model `hgm9402`; did you mean `hgm9420`?"),
        ("\"hgm9420\"", "\"hgm8110\"", "hgm8110 speaks CAN, but rtu:/dev/ttyUSB0 is a Modbus link"),
        ("\"hgm9420\"", "\"mine.toml\"", "cannot read /etc/sgd/mine.toml"),
        ("can:can0", "rtu:/dev//ttyUSB0", "bus[1]: link: rtu:/dev//ttyUSB0 is already on another bus"),
        ("can:can0", "tpc://host", "did you mean `tcp`?"),
        ("can:can0", "can0", "did you mean `can:can0`?"),
        ("can:can0", "/dev/ttyUSB1", "did you mean `rtu:/dev/ttyUSB1`?"),
        ("can:can0", "/dev/serial/by-path/pci-0000:00:14.0", "`rtu:/dev/serial/by-path/pci-0000:00:14.0`?"),
        ("can:can0", "ttyS0", "did you mean `rtu:/dev/ttyS0`?"),
        ("can:can0", "gateway:502", "did you mean `tcp://gateway:502`?"),
        ("can:can0", "192.0.2.10", "did you mean `tcp://192.0.2.10:502`?"),
        ("can:can0", "trip.log", "did you mean `candump:trip.log`?"),
        ("can:can0", "rtu+tcp://host", "the port is missing"),
        ("\"500ms\"", "500", "bus[0].timeout: \"500\" is not a duration"),
        ("\"500ms\"", "\"0ms\"", "timeout: must be from 10ms to 60s"),
        ("[\"ack\"]", "[\"*\"]", "there is no wildcard"),
        ("[\"ack\"]", "[\"strat\"]", "unknown command `strat`; did you mean `start`?"),
        ("input_3 =", "inptu_3 =", "did you mean `input_3`?"),
        ("interval = \"1s\"", "format = \"sparkplugb\"", "did you mean `sparkplug`?"),
        ("interval = \"1s\"", "version = 3", r#"version: it must be "auto", "5" or "3.1.1", not 3"#),
        ("interval = \"1s\"", "ca_file = \"ca.pem\"", "need mqtts://"),
    ] {
        let error = format!("{:#}", parse_with(&GOOD.replacen(right, wrong, 1), &[]).unwrap_err());
        assert!(error.contains(expected), "{wrong}: {error}");
    }
}

#[test]
fn a_bus_of_256_devices_is_refused() {
    let devices = (0..256).map(|address| {
        format!("[[bus.device]]\nname = \"d{address}\"\nmodel = \"hpm6\"\naddress = {address}\n")
    });
    let text = devices.fold("[[bus]]\nlink = \"tcp://host\"\n".to_owned(), |text, device| text + &device);
    assert_eq!(
        format!("{:#}", parse_with(&text, &[]).unwrap_err()),
        "bus[0]: it has 256 devices, and the limit is 255"
    );
}

#[test]
fn a_password_is_used_but_never_shown() {
    let config = parse_with(GOOD, &[]).unwrap();
    assert!(!format!("{config:?}").contains("hunter"));
    assert_eq!(config.mqtt.unwrap().login.unwrap().1.reveal(), "hunter@2");
    for (right, wrong) in [
        (":1884", ":port"),
        ("mqtt://", "http://"),
        ("[mqtt]\nurl", "mqtt"),
        ("1884\"", "1884"),
        ("interval = \"1s\"", "password = hunter2"),
        ("interval = \"1s\"", "password = [\"hunter2\"]"),
        ("can:can0", "tcp://crew:hunter2@host"),
    ] {
        let error = format!("{:#}", parse_with(&GOOD.replacen(right, wrong, 1), &[]).unwrap_err());
        assert!(!error.contains("hunter"), "{error}");
    }
}

#[test]
fn an_open_address_without_protection_is_warned_of() {
    let warnings = |listen| parse_with(GOOD, &[("SGD_HTTP__LISTEN", listen)]).unwrap().warnings();
    assert!(warnings("0.0.0.0:8485")[0].contains("neither TLS nor a password"));
    assert!(warnings("[::1]:8485").is_empty());
}

/// A bus with one HPM6 at `address`.
fn bus_with(link: &str, keys: &str, address: u8) -> String {
    format!(
        "[[bus]]\nlink = '{link}'\n{keys}\n[[bus.device]]\nname = 'dg{address}{}'\nmodel = 'hpm6'\naddress = {address}\n",
        link.len()
    )
}

#[test]
fn a_setting_for_another_kind_of_link_is_refused() {
    for (link, keys, expected) in [
        ("tcp://a", "rts = 'high'", "rts: tcp://a:502 is no serial port"),
        ("rtu:/dev/ttyS0", "rts = 'up'", "high"),
        ("rtu:/dev/ttyS0", "silence = '1m'", "silence: must be from 0ms to 5s"),
        ("dump:a", "silence = '40ms'", "silence: dump:/etc/sgd/a is not polled"),
        ("tcp://a", "registration = 'x'", "nobody dials in on tcp://a:502"),
        ("listen://:5020", "", "0.0.0.0 stands for all"),
        ("listen://0.0.0.0:5020", "registration = ''", "1 to 256 bytes"),
        ("listen://0.0.0.0:5020", "allow_from = []", "would let nobody in"),
        ("listen://0.0.0.0:5020", "allow_from = ['modem']", "neither an IP address nor a network"),
        ("rtu+udp://a", "", "the port is missing"),
        ("tcp://a", "fallback = 'tcp://a:502'", "the same as the link"),
        ("tcp://a", "fallback = 'can:can0'", "only a Modbus link"),
        ("tcp://a", "fallback = '/dev/ttyS0'", "fallback: a link begins with its kind"),
    ] {
        let error = format!("{:#}", parse_with(&bus_with(link, keys, 1), &[]).unwrap_err());
        assert!(error.contains(expected), "{keys}: {error}");
    }
}

#[test]
fn buses_may_share_a_fallback_if_they_agree_on_it() {
    let first = bus_with("tcp://a", "fallback = 'rtu:/dev/ttyS0'\nbaud = 19200", 1);
    let with = |link, keys, address| parse_with(&(first.clone() + &bus_with(link, keys, address)), &[]);
    let config = with("tcp://bb", "fallback = 'rtu:/dev/ttyS0'\nbaud = 19200", 2).unwrap();
    let fallback = config.buses[1].fallback.as_ref().unwrap();
    assert_eq!((config.buses[1].line, fallback.line.unwrap().baud), (None, 19_200));
    with("rtu:/dev/ttyS0", "baud = 19200", 2).unwrap();
    for (keys, address, expected) in [
        ("fallback = 'rtu:/dev/ttyS0'", 2, "with other settings"),
        ("fallback = 'rtu:/dev/ttyS0'\nbaud = 19200", 1, "1 on rtu:/dev/ttyS0 is already that of"),
        ("fallback = 'rtu:/dev/ttyS1'", 255, "255 cannot be used on rtu:/dev/ttyS1"),
    ] {
        let error = format!("{:#}", with("tcp://bb", keys, address).unwrap_err());
        assert!(error.contains(expected), "{keys}: {error}");
    }
}

#[test]
fn calls_are_taken_only_from_the_networks_named_and_an_open_port_is_warned_of() {
    let config = |keys| parse_with(&bus_with("listen://[::]:5020", keys, 1), &[]).unwrap();
    assert!(config("").warnings().concat().contains("can pose as the modem"));
    let closed = config("allow_from = ['10.8.0.0/24', '192.0.2.7']");
    assert!(closed.warnings().is_empty());
    let takes = |caller: &str| closed.buses[0].options.allow_from.admits(caller.parse().unwrap());
    assert_eq!(
        ["10.8.0.9", "::ffff:192.0.2.7", "10.8.1.9", "192.0.2.8"].map(takes),
        [true, true, false, false]
    );
}

#[test]
fn a_port_or_a_speed_that_can_hardly_be_meant_is_warned_of() {
    for (right, wrong, expected) in [
        ("/dev/ttyUSB0", "COM3", "the port COM3 is a Windows name"),
        ("/dev/ttyUSB0", "ttyUSB0", "serial ports are under /dev"),
        ("/dev/ttyUSB0", "192.0.2.10:4001", "rtu+tcp://HOST:PORT"),
        ("9600", "960", "baud = 960 is not a standard speed; did you mean 9600?"),
        ("9600", "11520", "did you mean 115200?"),
    ] {
        let warnings = parse_with(&GOOD.replacen(right, wrong, 1), &[]).unwrap().warnings();
        assert!(warnings.concat().contains(expected), "{wrong}: {warnings:?}");
    }
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn a_mangled_config_is_refused_or_can_be_planned(
        text in prop_oneof![mangled(GOOD, &["", "[", "]", "\"", ":", "/", "@", "\n", "é", "\\u0000", "-"]), renumbered(GOOD)],
    ) {
        match parse_with(&text, &[]) {
            Ok(config) => prop_assert!(crate::source::modbus::plan::Planner::for_bus(&config.buses[0], std::time::Instant::now()).forecast().load < 1.0),
            Err(error) => prop_assert!(!error.to_string().is_empty()),
        }
    }
}

fn with_limit(keys: &str) -> Result<Config> {
    parse_with(&format!("{GOOD}[[limit]]\n{}", keys.replace("; ", "\n")), &[("HOME", "/home/crew")])
}

#[test]
fn a_limit_goes_to_the_devices_that_have_its_key_and_describes_itself() {
    let config = with_limit("name = 'fuel'; key = 'fuel.level'; below = 40; while = 'stopped'").unwrap();
    let texts = config
        .devices()
        .map(|device| device.limits().iter().find(|limit| limit.rule.is_some()).map(|limit| &*limit.text));
    let text = Some("Fuel level below 40 % while stopped (sgd limit)");
    assert_eq!(Vec::from_iter(texts), [None, text, text]);
}

#[test]
fn a_limit_that_could_never_work_is_refused_with_the_cause() {
    for (keys, cause) in [
        ("key = 'fuel.levl'; below = 1", "did you mean `fuel.level`"),
        ("key = 'fuel.level'; below = 1; devices = ['dg1']", "key: on dg1"),
        ("key = 'fuel.level'; below = 1; devices = ['dg9']", "unknown device `dg9`"),
        ("key = 'fuel.level'; below = 1; devices = []", "name one at least"),
        ("key = 'fuel.level'", "exactly one of"),
        ("key = 'fuel.level'; below = 1; above = 2", "exactly one of"),
        ("key = 'fuel.level'; below = nan", "finite"),
        ("key = 'fuel.level'; below = 1; hysteresis = -1", "0 or more"),
        ("key = 'fuel.level'; below = 1; class = 'trip'", "sgd trips nothing"),
        ("key = 'fuel.level'; not = 'auto'", "is a number"),
        ("key = 'mode'; below = 1", "takes `not`"),
        ("key = 'mode'; not = 'Auto'", "did you mean `auto`"),
        ("key = 'gen.breaker_closed'; not = 'true'", "without quotes"),
        ("key = 'mode'; not = 'auto'; [[limit]]; name = 'x'; key = 'mode'; not = 'auto'", "already has"),
    ] {
        let error = format!("{:#}", with_limit(&format!("name = 'x'; {keys}")).unwrap_err());
        assert!(error.contains("limit[") && error.contains(cause), "{keys}: {error}");
    }
}

#[test]
fn an_at_sign_in_a_websockets_path_is_no_login() {
    for (url, host, has_login) in [
        ("ws://broker/mqtt?user=a@b", "broker", false),
        ("ws://crew:pass@broker:8080/mqtt?user=a@b", "broker", true),
        ("ws://crew:pa/ss@broker/mqtt", "broker", true),
        ("mqtt://crew:12/34@broker", "broker", true),
    ] {
        let config = parse_with(&GOOD.replace("mqtt://crew:hunter%402@broker:1884", url), &[]).unwrap();
        let mqtt = config.mqtt.unwrap();
        assert_eq!((mqtt.broker.host.as_str(), mqtt.login.is_some()), (host, has_login), "{url}");
    }
}

#[test]
fn a_target_that_would_be_told_nothing_is_refused() {
    let with = |keys: &str| parse_with(&format!("{GOOD}[[notify]]\nurl = \"http://hook/\"\n{keys}"), &[]);
    assert!(format!("{:#}", with("classes = []").unwrap_err()).contains("classes: the list is empty"));
    assert!(with("classes = []\nreport = \"monthly\"").is_ok());
}

#[test]
fn six_months_are_not_quietly_taken_for_six_minutes() {
    let with = |keys: &str| parse_with(&format!("{GOOD}{keys}"), &[]);
    let error = with("[history]\nminute_retention = \"120M\"").unwrap_err();
    assert!(format!("{error:#}").contains("months or minutes"), "{error:#}");
    // A released config may have this, so it still loads.
    let warnings = with("[journal]\nretention = \"6M\"").unwrap().warnings();
    assert!(warnings.concat().contains("only 6.0 minutes"), "{warnings:?}");
}

#[test]
fn a_word_from_a_fixed_list_may_be_in_any_case() {
    #[derive(serde::Deserialize)]
    struct Head {
        kind: crate::profile::DeviceKind,
        title: String,
    }
    let head: Head = crate::input::parse_toml("title = 'METER'\nkind = 'METER'").unwrap();
    assert_eq!((head.kind, &*head.title), (crate::profile::DeviceKind::Meter, "METER"));
    for variables in [&[][..], &[("SGD_SITE", "ship")]] {
        let config =
            parse_with(&format!("{GOOD}[[notify]]\nurl = 'http://hook/'\nformat = 'Teams'"), variables);
        assert_eq!(config.unwrap().notify[0].destination.format(), "teams");
    }
}
