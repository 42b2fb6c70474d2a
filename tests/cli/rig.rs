//! Starts the binary as a service, a simulator or a tool.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

/// Two sweeps of one controller, and the reads that settle a doubt.
const READS_TO_AN_ALARM: u64 = 16;

pub fn sgd(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sgd"));
    command.args(arguments).stdin(Stdio::null()).env_clear();
    command
}

pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

pub fn run(arguments: &[&str]) -> Ran {
    let output = sgd(arguments).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Ran { code: output.status.code().unwrap(), out, err }
}

impl Ran {
    #[track_caller]
    pub fn succeeds(self) -> String {
        assert_eq!(self.code, 0, "{}", self.err);
        self.out
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.succeeds()).unwrap()
    }

    #[track_caller]
    pub fn fails_with(self, code: i32, message: &str) {
        assert!(self.code == code && self.err.contains(message), "exit {}: {}", self.code, self.err);
    }
}

#[track_caller]
pub fn wait_for<T>(what: &str, mut found: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        if let Some(found) = found() {
            return found;
        }
        assert!(Instant::now() < deadline, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

pub fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

/// A child that dies with the test.
pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        wait_for("the process to end", || self.0.try_wait().unwrap())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

pub struct Simulator {
    process: Process,
    answers: BufReader<ChildStdout>,
    pub config: String,
    _folder: TempDir,
}

impl Simulator {
    /// `kind` is `pty`, or the scheme of a network link.
    pub fn start(kind: &str, devices: &str, more: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let listen = if kind == "pty" {
            format!("pty:{}/port", text(folder.path()))
        } else {
            format!("{kind}://127.0.0.1:0")
        };
        Self::launch(&listen, devices, more, folder)
    }

    pub fn at(link: &str, devices: &str, more: &[&str]) -> Self {
        Self::launch(link, devices, more, TempDir::new().unwrap())
    }

    pub fn signal(&self, signal: Signal) {
        self.process.signal(signal);
    }

    fn launch(listen: &str, devices: &str, more: &[&str], folder: TempDir) -> Self {
        let mut command = sgd(&["simulate", "--calm", "--listen", listen, "--devices", devices]);
        let mut child = command
            .args(more)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let answers = BufReader::new(child.stdout.take().unwrap());
        let mut simulator = Self { process: Process(child), answers, config: String::new(), _folder: folder };
        simulator.config = simulator.answer()["config"].as_str().unwrap().into();
        simulator
    }

    pub fn link(&self) -> &str {
        self.config.split('"').nth(1).unwrap()
    }

    pub fn tell(&mut self, directive: &str) -> Value {
        writeln!(self.process.0.stdin.as_mut().unwrap(), "{directive}").unwrap();
        self.answer()
    }

    fn answer(&mut self) -> Value {
        let answer: Value =
            serde_json::from_str(&(&mut self.answers).lines().next().unwrap().unwrap()).unwrap();
        assert!(answer["error"].is_null(), "{answer}");
        answer
    }

    /// How many requests with this function code it has had.
    pub fn requests(&mut self, function: &str) -> u64 {
        self.tell("stats")["requests"][function].as_u64().unwrap_or_default()
    }

    /// Waits for this many more reads.
    pub fn await_reads(&mut self, count: u64) {
        let goal = self.requests("3") + count;
        wait_until("more reads", || self.requests("3") >= goal);
    }
}

pub struct Service {
    pub process: Process,
    pub address: String,
    pub config: PathBuf,
    pub folder: TempDir,
}

impl Service {
    pub fn start(buses: &str) -> Self {
        Self::start_with(buses, |_| ())
    }

    pub fn start_with(buses: &str, prepare: impl FnOnce(&mut Command)) -> Self {
        let folder = TempDir::new().unwrap();
        let config = folder.path().join("sgd.toml");
        fs::write(&config, Self::config_text(buses)).unwrap();
        let mut command = sgd(&["run", "--config", text(&config)]);
        prepare(&mut command);
        let (process, address) = launch(command, folder.path());
        Self { process, address, config, folder }
    }

    pub fn demo() -> Self {
        let folder = TempDir::new().unwrap();
        let mut command = sgd(&["demo", "--listen", "127.0.0.1:0"]);
        command.current_dir(folder.path()).env("TMPDIR", folder.path());
        let (process, address) = launch(command, folder.path());
        let mut demo = Self { process, address, config: PathBuf::new(), folder };
        demo.config = wait_for("the demo's config", || {
            Some(demo.log().split_once("--config ")?.1.split_once('\n')?.0.into())
        });
        demo
    }

    fn config_text(buses: &str) -> String {
        format!("site = \"yard\"\nstate_dir = \"state\"\n[http]\nlisten = \"127.0.0.1:0\"\n{buses}")
    }

    pub fn restart(&mut self) {
        (self.process, self.address) =
            launch(sgd(&["run", "--config", text(&self.config)]), self.folder.path());
    }

    /// Reloads, and waits for the log to say `verdict`.
    pub fn reload(&self, buses: &str, verdict: &str) {
        let before = self.log().len();
        fs::write(&self.config, Self::config_text(buses)).unwrap();
        self.process.signal(Signal::HUP);
        wait_until(verdict, || self.log()[before..].contains(verdict));
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    /// Puts the port that the service was given into its config, where the tools look for it.
    pub fn note_address(&self) {
        let config = fs::read_to_string(&self.config).unwrap();
        fs::write(&self.config, config.replacen("127.0.0.1:0", &self.address, 1)).unwrap();
    }

    /// Runs a tool with the service's config.
    pub fn tool(&self, arguments: &[&str]) -> Ran {
        run(&[arguments, &["--config", text(&self.config)]].concat())
    }

    pub fn request(&self, method: &str, path: &str) -> (u16, String) {
        self.exchange(&format!("{method} {path} HTTP/1.0"))
    }

    /// Sends the lines of a request's head, and returns the status and the body.
    pub fn exchange(&self, head: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.write_all(format!("{head}\r\n\r\n").as_bytes()).unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.into())
    }

    pub fn get(&self, path: &str) -> Value {
        serde_json::from_str(&self.request("GET", path).1).unwrap()
    }

    /// The value of one series, written with its labels as `/metrics` has it.
    pub fn metric(&self, series: &str) -> Option<f64> {
        let metrics = self.request("GET", "/metrics").1;
        metrics.lines().find_map(|line| line.strip_prefix(series)?.trim().parse().ok())
    }

    pub fn value(&self, device: &str, key: &str) -> Option<Value> {
        self.get(&format!("/api/devices/{device}"))["values"].get(key).cloned()
    }

    pub fn await_value(&self, device: &str, key: &str) -> Value {
        wait_for(key, || self.value(device, key))
    }

    pub fn events(&self) -> Vec<Value> {
        serde_json::from_value(self.get("/api/events")).unwrap()
    }

    /// Each event in a few words: `dg1 alarm raised trip earth_fault_1`.
    pub fn story(&self) -> Vec<String> {
        self.events().iter().map(summary).collect()
    }

    #[track_caller]
    pub fn await_event(&self, wanted: &str) -> Value {
        wait_for(wanted, || self.events().into_iter().find(|event| summary(event) == wanted))
    }
}

/// Raises an alarm such as `dg1 trip emergency_stop`, which the service must show within two sweeps of reads.
/// Returns its event.
#[track_caller]
pub fn raise(plant: &mut Simulator, service: &Service, alarm: &str) -> Value {
    let [device, class, id] = alarm.split(' ').collect::<Vec<_>>()[..] else { panic!("{alarm}") };
    plant.tell(&format!("raise {alarm}"));
    let limit = plant.requests("3") + READS_TO_AN_ALARM;
    wait_until(alarm, || {
        let reads = plant.requests("3");
        let shown = service.get(&format!("/api/devices/{device}"))["alarms"].take();
        let is_shown =
            shown.as_array().unwrap().iter().any(|shown| shown["class"] == class && shown["alarm"] == id);
        assert!(is_shown || reads <= limit, "{alarm} is not shown after {READS_TO_AN_ALARM} reads");
        is_shown
    });
    service.await_event(&format!("{device} alarm raised {class} {id}"))
}

fn summary(event: &Value) -> String {
    let words = ["device", "kind", "edge", "class", "alarm", "point", "to", "command", "outcome"]
        .map(|field| &event[field]);
    let words = words
        .iter()
        .filter(|word| !word.is_null())
        .map(|word| word.as_str().map_or_else(|| word.to_string(), Into::into));
    words.collect::<Vec<_>>().join(" ")
}

fn launch(mut command: Command, folder: &Path) -> (Process, String) {
    let path = folder.join("log");
    let log = File::create(&path).unwrap();
    let mut process = Process(command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap());
    let address = wait_for("the service to listen", || {
        let log = fs::read_to_string(&path).unwrap();
        assert!(process.0.try_wait().unwrap().is_none(), "it has ended:\n{log}");
        Some(log.split_once("serving http://")?.1.split_once('/')?.0.to_owned())
    });
    (process, address)
}
