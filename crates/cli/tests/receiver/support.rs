use causal_testkit::programs::{Program, free_ports};
use causal_testkit::statements::{Span, script, spans_in};
use std::process::{Command, Stdio};
use tempfile::NamedTempFile;

pub fn causal(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_causal"));
    command.args(args).env("NO_PROXY", "*").env_remove("DATABASE_URL");
    command
}

/// `causal annotate --listen`, which writes to a file.
pub struct Listener {
    pub port: u16,
    pub program: Program,
    file: NamedTempFile,
}

impl Listener {
    pub fn start(window: &str) -> Self {
        let ([port], file) = (free_ports(), NamedTempFile::new().unwrap());
        let mut command =
            causal(&["annotate", "--listen", &port.to_string(), "--window", window, "-o"]);
        command.arg(file.path()).stderr(Stdio::null());
        Self { port, program: Program::listening(&mut command, &[port]), file }
    }

    pub fn markers(&self) -> Vec<String> {
        marker_ids(self.file.path())
    }

    pub fn stop(&mut self) -> Vec<String> {
        self.program.signal("TERM");
        assert!(self.program.0.wait().unwrap().success());
        self.markers()
    }
}

/// Sorted.
pub fn marker_ids(file: &std::path::Path) -> Vec<String> {
    let mut ids: Vec<_> = spans_in(file).iter().map(|span| span["spanId"].to_string()).collect();
    ids.sort();
    ids
}

/// The status, the content type and any `Retry-After`, and the body.
pub fn post(port: u16, headers: &[(&str, &str)], body: &[u8]) -> (String, Vec<u8>) {
    let agent =
        ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().new_agent();
    let request = agent.post(format!("http://127.0.0.1:{port}/v1/traces"));
    let mut reply = headers
        .iter()
        .fold(request, |it, (name, value)| it.header(*name, *value))
        .send(body)
        .unwrap();
    let values = ["content-type", "retry-after"].map(|name| reply.headers().get(name));
    let values: String =
        values.into_iter().flatten().map(|it| format!(" {}", it.to_str().unwrap())).collect();
    (format!("{}{values}", reply.status().as_u16()), reply.body_mut().read_to_vec().unwrap())
}

pub const JSON: (&str, &str) = ("content-type", "application/json");

pub fn send(port: u16, lines: &str) {
    for line in lines.lines() {
        assert!(post(port, &[JSON], line.as_bytes()).0.starts_with("200"));
    }
}

/// Two requests of a script, in traces, on a row and at a time that the number tells from others.
pub fn numbered(number: u64, text: &str) -> Vec<Span> {
    let spans =
        script("@opentelemetry/instrumentation-pg", &text.replace("ROW", &number.to_string()));
    let later = number * 1_000_000;
    let moved = |it: Span| Span {
        trace: it.trace + 2 * number,
        times: (it.times.0 + later, it.times.1 + later),
        ..it
    };
    spans.into_iter().map(moved).collect()
}

pub const RACE: &str = "A SELECT n FROM t WHERE id = ROW
    B UPDATE t SET n = 5 WHERE id = ROW
    A UPDATE t SET n = 6 WHERE id = ROW";
