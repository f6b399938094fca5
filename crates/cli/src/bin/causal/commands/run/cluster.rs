//! A PostgreSQL for one run, from the installed binaries.

use anyhow::{Context, Result, ensure};
use std::ffi::OsStr;
use std::fs::Permissions;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use tempfile::TempDir;

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65534;
/// Where packages keep the server's programs, in a folder for each version, and how that is named.
const INSTALLATIONS: [(&str, &str); 4] = [
    ("/usr/lib/postgresql", ""),
    ("/usr", "pgsql-"),
    ("/opt/homebrew/opt", "postgresql@"),
    ("/usr/local/opt", "postgresql@"),
];

pub struct Cluster {
    pub address: SocketAddr,
    user: String,
    database: String,
    programs: PathBuf,
    folder: TempDir,
}

impl Cluster {
    /// The user is its superuser, and needs no password.
    pub fn start(user: &str, database: &str) -> Result<Self> {
        let programs = programs().context(
            "found no `initdb`. Install PostgreSQL's server, or put the folder of its programs on the PATH",
        )?;
        let folder =
            tempfile::Builder::new().permissions(Permissions::from_mode(0o700)).tempdir()?;
        if is_root() {
            std::os::unix::fs::chown(&folder, Some(NOBODY), Some(NOBODY))?;
        }
        let address = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
        let (user, database) = (user.to_owned(), database.to_owned());
        let cluster = Self { address, user, database, programs, folder };
        cluster.create()?;
        Ok(cluster)
    }

    /// Replaces it with an empty one at the same address.
    pub fn renew(&self) -> Result<()> {
        self.stop()?;
        std::fs::remove_dir_all(self.folder.path().join("data"))?;
        self.create()
    }

    fn create(&self) -> Result<()> {
        let (user, port) = (&*self.user, self.address.port().to_string());
        self.run(
            "initdb",
            ["-D", "data", "-U", user, "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"],
        )?;
        let settings = format!("-h 127.0.0.1 -p {port} -k '' -F -N 300");
        self.run("pg_ctl", ["start", "-w", "-D", "data", "-l", "log", "-o", &settings])
            .with_context(|| {
                std::fs::read_to_string(self.folder.path().join("log")).unwrap_or_default()
            })?;
        if self.database != "postgres" {
            self.run(
                "createdb",
                ["-h", "127.0.0.1", "-p", &port, "-U", user, "--", &self.database],
            )?;
        }
        Ok(())
    }

    fn stop(&self) -> Result<()> {
        self.run("pg_ctl", ["stop", "-w", "-D", "data", "-m", "immediate"])
    }

    fn run<const N: usize>(&self, program: &str, arguments: [&str; N]) -> Result<()> {
        let mut command = Command::new(self.programs.join(program));
        command.args(arguments).current_dir(&self.folder).stdin(Stdio::null());
        // libpq's variables are meant for another server.
        let names = std::env::vars_os().map(|(name, _)| name);
        for name in names.filter(|name| name.as_encoded_bytes().starts_with(b"PG")) {
            command.env_remove(name);
        }
        if is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        let output = command.output().with_context(|| format!("cannot run {program}"))?;
        ensure!(
            output.status.success(),
            "{program}: {}",
            String::from_utf8_lossy(&output.stderr).trim()
        );
        Ok(())
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        let _ = self.stop();
    }
}

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

/// The folder of `initdb` on the PATH, or else of the newest version that a package has installed.
fn programs() -> Option<PathBuf> {
    let has_server = |folder: &PathBuf| {
        ["initdb", "pg_ctl", "createdb"].iter().all(|it| folder.join(it).is_file())
    };
    let path = std::env::var_os("PATH").unwrap_or_default();
    let versions = INSTALLATIONS.iter().flat_map(|&(parent, prefix)| {
        let entries = Path::new(parent).read_dir().into_iter().flatten().flatten();
        entries.filter_map(move |entry| {
            Some((version(&entry.file_name(), prefix)?, entry.path().join("bin")))
        })
    });
    let newest =
        || versions.filter(|(_, folder)| has_server(folder)).max().map(|(_, folder)| folder);
    std::env::split_paths(&path).find(has_server).or_else(newest)
}

fn version(folder: &OsStr, prefix: &str) -> Option<u32> {
    folder.to_str()?.strip_prefix(prefix)?.parse().ok()
}
