//! Outside programs, started on 127.0.0.1 and stopped when the test ends.

use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

pub fn free_ports<const N: usize>() -> [u16; N] {
    [(); N]
        .map(|()| TcpListener::bind("127.0.0.1:0").unwrap())
        .each_ref()
        .map(|l| l.local_addr().unwrap().port())
}

/// Waits for something that is bound to happen. The limit only keeps a failure from hanging.
pub fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    for _ in 0..3000 {
        if let Some(found) = look() {
            return found;
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    panic!("gave up waiting for {what}");
}

/// A path from the repository's root.
pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

pub struct Program(pub Child);

impl Program {
    pub fn listening(command: &mut Command, ports: &[u16]) -> Self {
        let mut program = Self(
            command
                .stdin(Stdio::null())
                .spawn()
                .unwrap_or_else(|e| panic!("cannot run {command:?}: {e}")),
        );
        for &port in ports {
            eventually("a port to open", || {
                assert!(program.0.try_wait().unwrap().is_none(), "{command:?} stopped");
                TcpStream::connect(("127.0.0.1", port)).ok()
            });
        }
        program
    }

    /// A figure in KiB from its status in `/proc`, such as `VmRSS` or `VmHWM`, as MiB.
    pub fn memory_mib(&self, field: &str) -> Option<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.0.id())).ok()?;
        let kib =
            status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().nth(1))?;
        Some(kib.parse::<f64>().ok()? / 1024.0)
    }

    /// The CPU time of all its threads so far, in seconds.
    pub fn cpu_s(&self) -> f64 {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.0.id())).unwrap();
        let nanos = |thread: std::fs::DirEntry| {
            std::fs::read_to_string(thread.path().join("schedstat"))
                .ok()?
                .split(' ')
                .next()?
                .parse::<f64>()
                .ok()
        };
        threads.flatten().filter_map(nanos).sum::<f64>() / 1e9
    }

    /// Sends a signal such as `TERM`.
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.0.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

pub struct Jaeger {
    pub query: String,
    pub otlp: String,
    pub otlp_grpc: String,
    ports: [u16; 4],
    config: String,
    program: Option<Program>,
}

impl Jaeger {
    pub fn start() -> Self {
        Self::with_config("")
    }

    /// With this YAML laid over the usual settings.
    pub fn with_config(config: &str) -> Self {
        assert!(Self::script().arg("--build").stdout(Stdio::null()).status().unwrap().success());
        let ports = free_ports();
        let [query, otlp, otlp_grpc, _] = ports.map(|port| format!("http://127.0.0.1:{port}"));
        let mut jaeger =
            Self { query, otlp, otlp_grpc, ports, config: config.to_owned(), program: None };
        jaeger.resume();
        jaeger
    }

    pub fn stop(&mut self) {
        self.program = None;
    }

    pub fn resume(&mut self) {
        let names =
            ["JAEGER_QUERY_PORT", "JAEGER_OTLP_PORT", "JAEGER_OTLP_GRPC_PORT", "JAEGER_GRPC_PORT"];
        let variables = names.into_iter().zip(self.ports.map(|port| port.to_string()));
        self.program = Some(Program::listening(
            Self::script().envs(variables).env("JAEGER_CONFIG", &self.config).stderr(Stdio::null()),
            &self.ports,
        ));
    }

    fn script() -> Command {
        Command::new(in_repository("scripts/jaeger"))
    }
}

/// nginx with its default buffers, in one process.
pub struct Nginx {
    pub url: String,
    pub program: Program,
    _dir: tempfile::TempDir,
}

impl Nginx {
    /// Balancing some servers in turn.
    pub fn in_front_of(urls: &[String]) -> Self {
        let servers: String = urls
            .iter()
            .map(|url| format!("server {};", url.trim_start_matches("http://")))
            .collect();
        let upstream =
            format!("upstream app {{ {servers} keepalive 128; keepalive_requests 1000000000; }}");
        Self::start(
            &upstream,
            "proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Connection '';",
        )
    }

    /// Answering every request itself.
    pub fn answering() -> Self {
        Self::start("", "return 200 'ok';")
    }

    fn start(upstream: &str, location: &str) -> Self {
        let (dir, [port]) = (tempfile::tempdir().unwrap(), free_ports());
        let temp = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {kind};"))
            .concat();
        let config = format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}
             http {{
               access_log off; keepalive_requests 1000000000; {temp} {upstream}
               server {{ listen 127.0.0.1:{port}; location / {{ {location} }} }}
             }}"
        );
        std::fs::write(dir.path().join("nginx.conf"), config).unwrap();
        let mut command = Command::new("nginx");
        let program = Program::listening(
            command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(dir.path()),
            &[port],
        );
        Self { url: format!("http://127.0.0.1:{port}"), program, _dir: dir }
    }
}
