//! A PostgreSQL of the test's own, from the installed binaries.

use crate::programs::{Program, eventually, free_ports};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// The one account that needs a password, which it proves with SCRAM.
pub const GUARDED_USER: &str = "guarded";
pub const PASSWORD: &str = "correct-horse";

pub struct Postgres {
    pub port: u16,
    settings: Vec<String>,
    program: Option<Program>,
    dir: tempfile::TempDir,
}

/// A program of PostgreSQL's. Debian keeps those of the server off the `PATH`.
pub fn binary(name: &str) -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let installed = versions.map(|version| version.path().join("bin").join(name));
    installed.filter(|path| path.exists()).max().unwrap_or(name.into())
}

/// A command that runs in the folder and may write to it. Servers refuse to run as root, so for
/// root it runs as `nobody`.
pub fn unprivileged(program: impl AsRef<std::ffi::OsStr>, dir: &Path) -> Command {
    const NOBODY: u32 = 65534;
    let mut command = Command::new(program);
    command.current_dir(dir);
    if [0, NOBODY].contains(&dir.metadata().unwrap().uid()) {
        std::os::unix::fs::chown(dir, Some(NOBODY), Some(NOBODY)).unwrap();
        command.uid(NOBODY).gid(NOBODY);
    }
    command
}

impl Postgres {
    pub fn start() -> Self {
        Self::with(|_| Vec::new())
    }

    /// With more settings, as `name=value`. The function gets a folder for their files.
    pub fn with(settings: impl FnOnce(&Path) -> Vec<String>) -> Self {
        let (dir, [port]) = (tempfile::tempdir().unwrap(), free_ports());
        let mut initdb = unprivileged(binary("initdb"), dir.path());
        initdb.args(["-D", "data", "-U", "postgres", "-E", "UTF8", "--no-locale", "--no-sync"]);
        let made = initdb.output().expect("PostgreSQL is not installed");
        assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
        let access = format!(
            "host all {GUARDED_USER} 127.0.0.1/32 scram-sha-256\nhost all all 127.0.0.1/32 trust\n"
        );
        std::fs::write(dir.path().join("data/pg_hba.conf"), access).unwrap();

        let usual = [
            "listen_addresses=127.0.0.1",
            "unix_socket_directories=",
            "fsync=off",
            "deadlock_timeout=50ms",
        ];
        let settings = usual.map(String::from).into_iter().chain(settings(dir.path())).collect();
        let mut this = Self { port, settings, program: None, dir };
        this.resume();
        let role = format!("CREATE ROLE {GUARDED_USER} LOGIN SUPERUSER PASSWORD '{PASSWORD}'");
        this.run(&role);
        this
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    pub fn url(&self) -> String {
        url(self.port)
    }

    /// Runs statements on a connection of their own. A runtime's thread may call it.
    pub fn run(&self, sql: &str) {
        let run = || connect(self.port).batch_execute(sql).unwrap();
        std::thread::scope(|scope| scope.spawn(run).join().unwrap());
    }

    /// A fast shutdown, which ends the connections with an error.
    pub fn stop(&mut self) {
        if let Some(mut program) = self.program.take() {
            program.signal("INT");
            program.0.wait().unwrap();
        }
    }

    pub fn resume(&mut self) {
        let mut command = unprivileged(binary("postgres"), self.dir.path());
        command.args(["-D", "data", "-p", &self.port.to_string()]).stderr(Stdio::null());
        command.args(self.settings.iter().flat_map(|setting| ["-c", setting]));
        self.program = Some(Program::listening(&mut command, &[self.port]));
        let mut ready = Command::new(binary("pg_isready"));
        ready.args(["-q", "-h", "127.0.0.1", "-p", &self.port.to_string()]);
        eventually("PostgreSQL", || ready.status().unwrap().success().then_some(()));
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.stop();
    }
}

pub fn url(port: u16) -> String {
    format!("postgres://postgres@127.0.0.1:{port}/postgres")
}

pub fn connect(port: u16) -> postgres::Client {
    postgres::Client::connect(&url(port), postgres::NoTls).unwrap()
}

/// PgBouncer in transaction mode.
pub struct PgBouncer {
    pub port: u16,
    pub program: Program,
    _dir: tempfile::TempDir,
}

impl PgBouncer {
    pub fn in_front_of(postgres: &Postgres, connections: usize) -> Self {
        let (dir, [port]) = (tempfile::tempdir().unwrap(), free_ports());
        let config = format!(
            "[databases]\n* = host=127.0.0.1 port={} user=postgres\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {port}\nunix_socket_dir =\nauth_type = any\npool_mode = transaction\n\
             default_pool_size = {connections}\n",
            postgres.port
        );
        std::fs::write(dir.path().join("pgbouncer.ini"), config).unwrap();
        let mut command = unprivileged("pgbouncer", dir.path());
        let program = Program::listening(command.args(["-q", "pgbouncer.ini"]), &[port]);
        Self { port, program, _dir: dir }
    }
}
