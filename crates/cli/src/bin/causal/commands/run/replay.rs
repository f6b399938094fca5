//! `--replay`: its options, and running the command under it.

use super::child::{Ending, Supervisor};
use super::libtest::Listener;
use super::recording::Recording;
use super::shell;
use super::target::{self, Target};
use crate::commands::proxy::parse_app;
use crate::output::{escaped, note};
use crate::serving::{self, parse_address, parse_limit};
use anyhow::{Context, Result, bail, ensure};
use axum::http::uri::Authority;
use causal_analysis::{CheckQuery, FindingKind};
use causal_postgres::tap::Tap;
use causal_replay::{Replay, Results, Settings};
use std::ffi::OsString;
use std::fs::File;
use std::io::{BufReader, BufWriter, IsTerminal, Write};
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

/// A layer keeps its service for as long as a request of it is remembered. The front keeps nothing of the kind.
const LAYER_MEMORY: Duration = Duration::from_secs(5);
const FRONT_MEMORY: Duration = Duration::from_secs(3600);

#[derive(clap::Args)]
#[command(next_help_heading = "Replay")]
#[group(id = "replay_options")]
pub struct Options {
    /// Run the requests that write against each other, in forced orders. The service needs a
    /// `ReplayLayer`, or --listen and --app
    #[arg(long)]
    replay: bool,

    /// Where the tests send their requests, for a service in any language. A port alone is on loopback
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address, requires_all = ["replay", "app"])]
    listen: Option<SocketAddr>,

    /// The service behind --listen, such as http://127.0.0.1:3000
    #[arg(long, value_name = "URL", value_parser = parse_app, requires = "listen")]
    app: Option<Authority>,

    /// Never repeat this route: 'POST /invites', /invites or '/admin/*'. May be repeated
    #[arg(long, value_name = "ROUTE", value_parser = parse_route, requires = "replay")]
    skip_route: Vec<String>,

    /// Do not compare this column: last_seen, users.last_seen or 'audit.*'. May be repeated
    #[arg(long, value_name = "COLUMN", requires = "replay")]
    ignore_column: Vec<String>,

    /// How long all replays together may take [default: no limit]
    #[arg(long, value_name = "TIME", value_parser = parse_limit, requires = "replay")]
    replay_time: Option<Duration>,

    /// Look only for the race with this title
    #[arg(long, value_name = "TITLE", value_parser = parse_title, requires = "replay")]
    only: Option<String>,

    /// Refuse a database whose tables take more. They are held in memory
    #[arg(long, value_name = "MIB", default_value_t = 100, requires = "replay")]
    max_database_size: u32,

    /// Let the database be on another machine. Replay rewrites its tables, so nothing else may use it
    #[arg(long, requires = "replay")]
    allow_remote_database: bool,
}

fn parse_route(text: &str) -> Result<String> {
    let (method, path) = text.trim().rsplit_once(' ').unwrap_or(("", text.trim()));
    ensure!(path.starts_with('/'), "expected a route such as 'POST /invites'");
    Ok(format!("{} {path}", method.trim().to_uppercase()).trim_start().to_owned())
}

fn parse_title(text: &str) -> Result<String> {
    let has_kind = FindingKind::ALL.iter().any(|kind| text.starts_with(&format!("{kind}: ")));
    ensure!(
        has_kind && text.contains(", on "),
        "expected a title such as 'duplicate: POST /users, on users'"
    );
    Ok(text.to_owned())
}

impl Options {
    pub fn is_on(&self) -> bool {
        self.replay
    }

    /// Refuses what replay would damage, before anything connects to it.
    pub fn check(&self, target: Option<&Target>, database: &target::Options) -> Result<()> {
        let Some(target) = target else {
            bail!(
                "--replay needs PostgreSQL, and {}. Give one with --database, or use --temporary-database",
                database.why_there_is_none()
            );
        };
        let upstream = target.url.upstream()?;
        ensure!(
            self.allow_remote_database || upstream.is_local(),
            "the database at {upstream} is not on this machine, and --replay would rewrite its tables. \
             If nothing but these tests uses it, add --allow-remote-database"
        );
        if let Some((listen, app)) = self.listen.zip(self.app.as_ref()) {
            ensure!(
                listen.ip().is_loopback(),
                "--listen must be on loopback, since what reaches it is replayed"
            );
            let host = (app.host().trim_matches(['[', ']']), app.port_u16().unwrap_or(80));
            let mut addresses =
                host.to_socket_addrs().with_context(|| format!("cannot find {app} (--app)"))?;
            ensure!(
                !addresses.any(|at| serving::reaches(at, listen)),
                "--app is the address of --listen"
            );
        }
        Ok(())
    }

    pub fn start(
        &self,
        recording: &Recording,
        target: &Target,
        query: &CheckQuery,
        command: &[OsString],
        report: &Path,
    ) -> Result<Replaying> {
        if let Some(option) = shell::parallel_option(command) {
            bail!(
                "--replay needs one test at a time, since it rewrites their tables. Leave out `{option}`"
            );
        }
        let options = Vec::from_iter(std::env::args_os().skip(2).take_while(|word| word != "--"));
        let command = command.to_vec();
        let settings = Settings {
            upstream: target.url.upstream()?,
            login: target.url.login(),
            max_bytes: u64::from(self.max_database_size) << 20,
            time: self.replay_time,
            skipped_routes: self.skip_route.clone(),
            ignored_columns: self.ignore_column.clone(),
            only: self.only.clone(),
            routes: query.clone(),
            memory: if self.listen.is_some() { FRONT_MEMORY } else { LAYER_MEMORY },
            command: Box::new(move |title, test| shell::repeat(&options, &command, title, test)),
            progress: show_progress,
        };
        let replay = recording.runtime.block_on(Replay::start(settings))?;
        if let Some((listen, app)) = self.listen.zip(self.app.clone()) {
            let listener = recording.runtime.block_on(serving::bind("--listen", listen))?;
            recording.runtime.spawn(replay.front(listener, app));
        }
        File::create(report).with_context(|| format!("cannot write {}", report.display()))?;
        note(
            "note: requests that write, or might, will be repeated, with any mail that they send and any calls that \
             they make to other services. The database's rows are put back after each",
        );
        Ok(Replaying { replay, has_front: self.listen.is_some() })
    }

    /// Fails if the replay looked at nothing.
    pub fn check_results(&self, results: &Results) -> Result<()> {
        ensure!(results.requests() > 0, self.why_no_request_came());
        match &self.only {
            Some(title) if !results.has_pairs() => {
                bail!("no test led to the routes of `{title}` (--only)")
            }
            _ => Ok(()),
        }
    }

    fn why_no_request_came(&self) -> String {
        match self.listen {
            Some(listen) => format!("no request came to {listen}. Have the tests send theirs there, and not to --app"),
            None => "no request came to a ReplayLayer. Add `.layer(tower_causal::ReplayLayer::new())` to the router \
                     that the tests call, with the feature `replay`. In another language, use --listen and --app"
                .to_owned(),
        }
    }
}

pub struct Replaying {
    replay: Replay,
    has_front: bool,
}

impl Replaying {
    pub fn tap(&self) -> Arc<dyn Tap> {
        self.replay.tap()
    }

    /// Mocks count repeated calls, and tokens expire meanwhile. So a command that fails under replay
    /// runs once more without, and that status counts.
    pub fn run(
        self,
        supervisor: &mut Supervisor,
        recording: &Recording,
        target: &Target,
        words: &[OsString],
        command: impl Fn(&[OsString]) -> Command,
    ) -> Result<(Ending, Results)> {
        let mut replayed = command(&shell::without_fail_fast(words));
        replayed.envs([("RUST_TEST_THREADS", "1"), ("NEXTEST_TEST_THREADS", "1")]);
        if !self.has_front {
            replayed.envs([self.replay.variable()]);
        }
        let mut listener = None;
        if shell::is_cargo_test(words) {
            let (listening, output) = Listener::start()?;
            replayed.stdout(output);
            listener = Some(listening);
        }
        let ending = supervisor.run(&mut replayed, || self.replay.stop());
        drop(replayed);
        let failed_tests = listener.and_then(Listener::failed_tests);
        let mut results = recording.runtime.block_on(self.replay.finish())?;
        let mut ending = ending?;
        ending.was_stopped |= supervisor.is_told_to_stop();
        results.notes.iter().for_each(|text| note(format_args!("note: {text}")));
        if let Some(damage) = &results.damage {
            bail!("{damage}");
        }

        if let Some(code) = ending.failure.filter(|_| results.requests() > 0 && !ending.was_stopped)
        {
            note(format_args!(
                "note: the command failed under replay, with status {code}. What failed now runs without, and that status counts"
            ));
            let mut again = command(words);
            if let Some(tests) = failed_tests {
                // In the whole suite these might never run side by side.
                again = command(&shell::with_tests(words, &tests));
                again.env("RUST_TEST_THREADS", "1");
            }
            ending = results.disown_spans_during(|| {
                target.renew()?;
                supervisor.run(&mut again, || ())
            })?;
            recording.note_incomplete(if ending.failure.is_some() {
                "The command fails with and without replay. What a test would have sent after it failed was not replayed."
            } else {
                "The command failed under replay, so the rest of each test that failed was not replayed. \
                 If a mock counts calls, skip the route that makes them with --skip-route."
            });
        }
        Ok((ending, results))
    }
}

/// Writes the recording with the replay's results in it.
pub fn write(results: &Results, raw: &Path, file: &Path) -> Result<()> {
    let write = || {
        let mut out = BufWriter::new(File::create(file)?);
        results.write(BufReader::new(File::open(raw)?), &mut out)?;
        out.flush()
    };
    write().with_context(|| format!("cannot write {}", file.display()))
}

/// The test waits meanwhile, so this goes after what it has printed of its line, and leaves nothing.
fn show_progress(text: Option<&str>) {
    let mut terminal = std::io::stderr();
    if terminal.is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb") {
        let text = escaped(text.unwrap_or_default().to_owned());
        // Save the cursor, stop wrapping, write, clear the rest, wrap again, and go back.
        let _ = write!(terminal, "\x1b7\x1b[?7l{text}\x1b[K\x1b[?7h\x1b8");
    }
}
