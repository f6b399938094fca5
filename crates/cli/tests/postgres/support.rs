use causal_testkit::postgres::url;
use causal_testkit::programs::{Program, free_ports};
use causal_testkit::statements::spans_in;
use serde_json::Value;
use std::process::{Command, Output, Stdio};
use tempfile::NamedTempFile;

pub struct Relay {
    pub port: u16,
    pub program: Program,
    pub file: NamedTempFile,
    log: NamedTempFile,
}

impl Relay {
    pub fn start(upstream: &str, options: &[&str]) -> Self {
        let ([port], [file, log]) = (free_ports(), [(); 2].map(|()| NamedTempFile::new().unwrap()));
        let mut command = Command::new(env!("CARGO_BIN_EXE_causal"));
        command
            .args(["postgres", "--listen", &port.to_string(), "--upstream", upstream])
            .args(options);
        command.env("CAUSAL_SPANS_FILE", file.path()).stderr(log.reopen().unwrap());
        Self { port, program: Program::listening(&mut command, &[port]), file, log }
    }

    pub fn url(&self) -> String {
        url(self.port)
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.log.path()).unwrap()
    }

    /// Waits for it to end after a signal, and returns the statements' spans. It must have followed
    /// every connection.
    pub fn wait(&mut self) -> Vec<Value> {
        assert!(self.program.0.wait().unwrap().success());
        assert!(!self.log().contains("no longer recorded"), "{}", self.log());
        let mut spans = spans_in(self.file.path());
        spans.retain(|span| span.get("db.query.text").is_some());
        spans
    }

    pub fn stop(&mut self) -> Vec<Value> {
        self.program.signal("TERM");
        self.wait()
    }

    /// The rows of `causal check --json` on its spans, and on these lines.
    pub fn check(&self, more: &str) -> Vec<Value> {
        let all = NamedTempFile::new().unwrap();
        std::fs::write(all.path(), std::fs::read_to_string(self.file.path()).unwrap() + more)
            .unwrap();
        let mut check = Command::new(env!("CARGO_BIN_EXE_causal"));
        let Output { stdout, .. } =
            check.args(["check", "--json"]).arg(all.path()).output().unwrap();
        str::from_utf8(&stdout)
            .unwrap()
            .lines()
            .map(|row| serde_json::from_str(row).unwrap())
            .collect()
    }
}

/// Those of these attributes that a span has, joined by spaces.
pub fn facts(span: &Value, keys: &[&str]) -> String {
    keys.iter().filter_map(|key| span[key].as_str()).collect::<Vec<_>>().join(" ")
}

/// The standard output of a program that must succeed.
#[track_caller]
pub fn output(command: &mut Command) -> String {
    let ran = command
        .stdin(Stdio::null())
        .output()
        .unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(ran.status.success(), "{command:?}: {}", String::from_utf8_lossy(&ran.stderr));
    String::from_utf8(ran.stdout).unwrap()
}
