//! A service with users, and requests with their logins.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Stdio;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::Value;

use crate::rig::{Service, sgd, text};

pub const PASSWORD: &str = "twelve fathoms down";
pub const USERS_FILE: &str = "users_file = 'users'\n";

pub struct Answer {
    pub status: u16,
    pub head: String,
    pub cookie: String,
    pub body: String,
}

pub fn basic(name: &str, password: &str) -> String {
    format!("Authorization: Basic {}\r\n", BASE64_STANDARD.encode(format!("{name}:{password}")))
}

impl Answer {
    #[track_caller]
    pub fn json(&self) -> Value {
        assert_eq!(self.status, 200, "{}", self.body);
        serde_json::from_str(&self.body).unwrap()
    }

    #[track_caller]
    pub fn is_refused(&self, status: u16, cause: &str) {
        assert!(self.status == status && self.body.contains(cause), "{}: {}", self.status, self.body);
    }
}

impl Service {
    /// Runs `sgd user`, and types a password as a Windows program would.
    #[track_caller]
    pub fn user(&self, arguments: &[&str], password: &str) {
        let mut command = sgd(&[&["user"], arguments, &["--config", text(&self.config)]].concat());
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
        _ = write!(child.stdin.take().unwrap(), "\u{FEFF}{password}\r\n");
        assert!(child.wait().unwrap().success());
    }

    /// `headers` are whole lines. An answer that is a stream is cut short after its head.
    pub fn send(&self, method: &str, path: &str, headers: &str, body: &str) -> Answer {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        let kind = if headers.contains("Content-Type") { "" } else { "Content-Type: application/json\r\n" };
        let head = format!("{method} {path} HTTP/1.0\r\nHost: {}\r\n{headers}{kind}", self.address);
        stream.write_all(format!("{head}Content-Length: {}\r\n\r\n{body}", body.len()).as_bytes()).unwrap();
        let mut response = Vec::new();
        _ = stream.take(if path == "/api/stream" { 2000 } else { u64::MAX }).read_to_end(&mut response);
        let response = String::from_utf8_lossy(&response);
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        let cookie = head.split("set-cookie: ").skip(1).flat_map(|rest| rest.split(';').next()).collect();
        Answer { status: head[9..12].parse().unwrap(), head: head.to_lowercase(), cookie, body: body.into() }
    }

    pub fn post_as(&self, name: &str, path: &str, body: Value) -> Answer {
        self.send("POST", path, &basic(name, PASSWORD), &body.to_string())
    }
}
