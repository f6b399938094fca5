//! `opentelemetry-instrument` exports over gRPC unless it is told otherwise, even where only the
//! exporter for HTTP is installed.

use std::ffi::OsString;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

const LAUNCHER: &str = "opentelemetry-instrument";
pub const PROTOCOL: &str = "OTEL_EXPORTER_OTLP_PROTOCOL";

/// Whether the launcher that the command may use would fail with its default.
pub fn lacks_grpc(command: &[OsString]) -> bool {
    let interpreter =
        launcher(command).filter(|_| std::env::var_os(PROTOCOL).is_none()).and_then(interpreter);
    interpreter.is_some_and(|python| {
        let look = "import importlib.util as u; exit(3 * (not u.find_spec('opentelemetry.exporter.otlp.proto.grpc')))";
        let status = Command::new(python).args(["-c", look]).stdin(Stdio::null()).stderr(Stdio::null()).status();
        status.is_ok_and(|status| status.code() == Some(3))
    })
}

fn launcher(command: &[OsString]) -> Option<PathBuf> {
    let named = command.iter().map(PathBuf::from).filter(|word| word.ends_with(LAUNCHER));
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain([Path::new(".venv").join("bin")]);
    named.chain(folders.map(|folder| folder.join(LAUNCHER))).find(|file| file.is_file())
}

/// From the script's first line, or else the one beside it.
fn interpreter(launcher: PathBuf) -> Option<PathBuf> {
    let line = BufReader::new(std::fs::File::open(&launcher).ok()?).lines().next()?.ok()?;
    let named = line
        .strip_prefix("#!")
        .and_then(|line| line.split(' ').find(|word| word.contains("python")));
    Some(named.map_or_else(|| launcher.with_file_name("python"), PathBuf::from))
}
