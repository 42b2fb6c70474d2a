//! `sgd demo`: the service and a simulated plant in one process.

use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use rustix::fs::{CWD, FileType, Mode};

use super::print;
use crate::config::{Config, DEFAULT_LISTEN, MibRoot};
use crate::control::access::{Role, Users, password};
use crate::profile::built_in;
use crate::service::{Service, logging, runtime_thread};
use crate::tools::simulator::{Faults, Past, RATED_KW, Segment, Simulator};

const COMMANDS: [&str; 12] = [
    "start",
    "stop",
    "quick_stop",
    "auto",
    "semi_auto",
    "manual",
    "gen_close",
    "gen_open",
    "gen_toggle",
    "ack",
    "reset",
    "mute",
];

/// History by the minute is slow to generate, so only the last day has it; the rest is by the hour.
const PAST: Past = Past { length: Duration::from_hours(35 * 24), minutes: Duration::from_hours(25) };

const ECU: &str = "j1939";

const ANY_PORT: &str = "127.0.0.1:0";

#[derive(Debug, clap::Args)]
pub struct DemoArgs {
    /// Also publish to this broker, such as mqtt://localhost
    #[arg(long, value_name = "URL")]
    mqtt: Option<String>,
    /// Publish as Sparkplug B instead of JSON
    #[arg(long, requires = "mqtt")]
    sparkplug: bool,
    /// Where to serve HTTP [default: 127.0.0.1:8485, or any free port if that is taken]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<SocketAddr>,
    /// The site's name
    #[arg(long, default_value = "demo")]
    site: String,
}

pub async fn run(args: &DemoArgs) -> Result<()> {
    let private = std::os::unix::fs::PermissionsExt::from_mode(0o700);
    let folder = tempfile::Builder::new()
        .prefix("sgd-demo-")
        .permissions(private)
        .tempdir()
        .context("cannot make a temporary folder")?;
    let segments = segments(folder.path())?;
    let start = async move { Simulator::start(&segments, Faults::default(), false, 1).await };
    let simulator = runtime_thread("plant")?.spawn(start).await??;
    simulator.write_past(PAST, folder.path())?;
    let path = folder.path().join("sgd.toml");
    let plant = with_ratings_and_units(&(simulator.config(&COMMANDS) + &simulator.divide()));
    let (modbus, snmp) =
        (TcpListener::bind(ANY_PORT)?.local_addr()?, UdpSocket::bind(ANY_PORT)?.local_addr()?);
    std::fs::write(folder.path().join("community"), "demo")?;
    let servers = format!(
        "\n[modbus_server]\nlisten = \"tcp://{modbus}\"\n\n[snmp]\nlisten = \"{snmp}\"\ncommunity_file = \"community\"\n"
    );
    std::fs::write(&path, settings(args)? + &servers + &with_jobs(&plant))?;
    let password = add_operator(&folder.path().join("users"))?;
    let config = Config::load(&path)?;

    let _logs = logging::init(std::io::stdout());
    let service = Service::start(config).await?;
    let address =
        service.address().context("the demo needs its page; choose another address with --listen")?;
    let (config, modbus_port, root) = (path.display(), modbus.port(), MibRoot::default().0);
    print(format!(
        "\nA simulated plant of seven sets on two busbars, with a simulated month behind it. Ctrl-C ends it.\n\n  \
         Status page   http://{address}/\n  \
         Sign in       as demo, with the password {password}, to accept a trip\n  \
         Metrics       http://{address}/metrics\n  \
         Devices       http://{address}/api/devices\n  \
         Events        http://{address}/api/events\n  \
         Modbus        mbpoll -1 -0 -p {modbus_port} -a 101 -r 48 -t 3:float -B 127.0.0.1\n  \
         SNMP          snmpwalk -v2c -c demo {snmp} {root}\n  \
         Report        sgd report --config {config}\n  \
         Readiness     sgd readiness --config {config}\n  \
         Start a set   sgd command dg4 start --config {config}\n\n\
         In the first minute sets start and synchronise, dg1 has a warning and a fault shorter\n\
         than a poll, and dg2 trips on reverse power. In the second the tie opens,\n\
         both sets of the port busbar trip, and it is dead until they are back.\n\
         The battery of dg4 has been fading for two weeks.\n "
    ))?;
    service.run(&path).await;
    Ok(())
}

/// Returns the password, which is new each time, as the demo may be listening on a network.
fn add_operator(file: &Path) -> Result<String> {
    let password = String::from(&uuid::Uuid::new_v4().simple().to_string()[..12]);
    let hash = password::hash(&password.clone().into())?;
    Users::edit(file, "demo", None, |_| Ok(Some((Role::Operator, hash))))?;
    Ok(password)
}

fn segments(folder: &Path) -> Result<Vec<Segment>> {
    // A pipe stands in for the CAN interface, which would need root to make.
    let pipe = folder.join("can0");
    rustix::fs::mknodat(CWD, &pipe, FileType::Fifo, Mode::RUSR | Mode::WUSR, 0)
        .context("cannot make a pipe")?;
    let segment = |outlet: &str, models: &[&str]| {
        let models = models.iter().map(|model| built_in(model)).collect::<Result<_>>()?;
        anyhow::Ok(Segment {
            outlet: outlet.parse()?,
            models,
            engines: Vec::new(),
            line: None,
            turnaround: Duration::from_millis(2),
        })
    };
    let mut segments = [
        segment("tcp://127.0.0.1:0", &["hpm6", "hpm6"])?,
        segment("rtu+tcp://127.0.0.1:0", &["hmc6", "hgm9420"])?,
        segment(&format!("candump:{}", pipe.display()), &["hgm8110", "hgm8120", "hgm8152"])?,
    ];
    // The HMC6 knows nothing of its engine's pressures and temperatures, so its ECU is on the CAN bus.
    segments[2].engines.push((2, built_in(ECU)?));
    Ok(segments.into())
}

/// Rates the sets, gives them and the busbars the common map from unit 101 on, and mirrors the first set as unit 1.
fn with_ratings_and_units(tables: &str) -> String {
    let mut units = 101..;
    let complete = |table: &str| {
        let rating = match table.lines().next() {
            Some("[[bus.device]]") if !table.contains(ECU) => format!("rated_power = \"{RATED_KW}kW\"\n"),
            Some("[[busbar]]") => String::new(),
            _ => return format!("{table}\n\n"),
        };
        format!("{table}\n{rating}serve_as = {}\n\n", units.next().unwrap_or_default())
    };
    String::from_iter(tables.split("\n\n").map(complete)).replacen("serve_as", "mirror_as = 1\nserve_as", 1)
}

/// Gives the standby set two jobs, of which one is soon due.
fn with_jobs(tables: &str) -> String {
    let job = |name: &str, every: &str, days_ago: i32| {
        let last = TimeZone::UTC.to_datetime(Timestamp::now()).date() - days_ago.days();
        format!("{{ name = \"{name}\", every = \"{every}\", last = \"{last}\" }}")
    };
    let (name, jobs) = ("name = \"dg4\"", [job("Oil change", "1y", 200), job("New battery", "3y", 1075)]);
    tables.replacen(name, &format!("{name}\nservice = [{}]", jobs.join(", ")), 1)
}

fn settings(args: &DemoArgs) -> Result<String> {
    let free = || TcpListener::bind(DEFAULT_LISTEN).or_else(|_| TcpListener::bind(ANY_PORT))?.local_addr();
    let listen = args.listen.map_or_else(free, Ok)?;
    let mut text = format!(
        "site = {}\nstate_dir = \".\"\n\n[http]\nlisten = \"{listen}\"\nusers_file = \"users\"\nopen_reading = true\n",
        toml::Value::from(&*args.site)
    );
    if let Some(url) = &args.mqtt {
        let format = if args.sparkplug { "sparkplug" } else { "json" };
        text += &format!("\n[mqtt]\nurl = {}\nformat = \"{format}\"\n", toml::Value::from(&**url));
    }
    Ok(text)
}
