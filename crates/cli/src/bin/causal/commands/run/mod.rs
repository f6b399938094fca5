mod adopt;
mod child;
mod cluster;
mod libtest;
mod python;
mod recording;
mod replay;
mod shell;
mod spans_file;
mod target;

use super::check::{self, Documents, Judge, page, schema};
use crate::database::DatabaseUrl;
use crate::output::note;
use crate::serving::Key;
use anyhow::{Context, Result, anyhow, bail};
use causal_analysis::{BlindSpot, CheckQuery};
use child::{Ending, Supervisor};
use recording::Recording;
use std::ffi::OsString;
use std::fmt;
use std::fs::{File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use target::Target;

const STOPPED: &str =
    "The command was stopped by a signal. What it would have done later was not checked.";

/// The command exported nothing, and was not replayed either.
#[derive(Debug)]
struct NoSpans;

impl fmt::Display for NoSpans {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("no span came from the command")
    }
}

const HOW_TO_EXPORT: &str = "With --replay none is needed. Otherwise, in Rust tests add `let clock = \
    tower_causal::for_tests(\"NAME\");`, in place of any subscriber of their own, in a server \
    `tower_causal::Setup`, and `.layer(ServerLayer::new(clock))` on the router. In another language, \
    turn on OpenTelemetry's OTLP exporter, and flush it before exiting";

#[derive(clap::Args)]
#[command(mut_arg("schema", |schema| schema.help("The database's unique indexes: a postgres:// URL, a file of SQL, or a folder of migrations. May be repeated [default: those of the database, and of the migrations that run]")))]
pub struct Args {
    #[command(flatten)]
    check: check::Options,

    /// Keep the spans in this file, for `check`, `view` and `annotate`. It has the database's values
    #[arg(long, value_name = "FILE")]
    keep: Option<PathBuf>,

    #[command(flatten)]
    key: Key,

    /// The tests, a script, or a server that you stop with Ctrl-C
    #[arg(last = true, required = true, value_name = "COMMAND", value_hint = clap::ValueHint::CommandName)]
    command: Vec<OsString>,

    #[command(flatten)]
    replay: replay::Options,

    #[command(flatten)]
    database: target::Options,
}

/// What a run left to check.
struct Ran {
    ending: Ending,
    file: PathBuf,
    has_relay: bool,
    replayed: Option<causal_replay::Results>,
}

impl Args {
    pub fn run(self, status: &mut ExitCode) -> Result<()> {
        let about = page::About { title: Some(title(&self.command)), jaeger_ui: None };
        let mut documents = self.check.documents(about)?;
        let checked = self.run_and_check(&mut documents, status);
        // A command that failed, as by not compiling, has its own reason for sending nothing.
        let Some(code) = documents.command_failure else {
            return documents.finish(checked.map_err(|error| {
                if error.is::<NoSpans>() { anyhow!("{NoSpans}. {HOW_TO_EXPORT}") } else { error }
            }));
        };
        note(format_args!("the command failed with status {code}"));
        let checked = documents.finish(checked);
        checked.unwrap_or_else(|error| note(format_args!("note: nothing was checked: {error:#}")));
        *status = code.into();
        Ok(())
    }

    fn run_and_check(&self, documents: &mut Documents<'_>, status: &mut ExitCode) -> Result<()> {
        let (mut query, judge) = (self.check.judging.query()?, self.check.judge()?);
        let folder = tempfile::Builder::new().permissions(Permissions::from_mode(0o700)).tempdir();
        let folder = folder.context("cannot make a folder for the spans")?;
        let mut supervisor = Supervisor::new()?;
        let target = self.database.target()?;
        if self.replay.is_on() {
            self.replay.check(target.as_ref(), &self.database)?;
        } else if target.is_none() {
            note(format_args!(
                "note: {}, so there is no relay, and only the statements that drivers record are checked",
                self.database.why_there_is_none()
            ));
        }
        if let Some(target) = target.as_ref().filter(|_| self.check.judging.schema.is_empty()) {
            query = with_schema(query, &target.url);
        }
        let ran = self.record(&mut supervisor, target.as_ref(), &query, folder.path());
        drop(target);
        supervisor.release_signals()?;

        let ran = ran?;
        documents.command_failure = ran.ending.failure;
        self.check_spans(&ran, &query, &judge, documents, status, true)
    }

    fn record(
        &self,
        supervisor: &mut Supervisor,
        target: Option<&Target>,
        query: &CheckQuery,
        folder: &Path,
    ) -> Result<Ran> {
        let file = std::path::absolute(self.keep.clone().unwrap_or(folder.join("spans.jsonl")))?;
        // What a replay records is amended before it is kept.
        let raw = if self.replay.is_on() { folder.join("raw.jsonl") } else { file.clone() };
        let mut recording = Recording::start(&raw)?;
        let replay = match target.filter(|_| self.replay.is_on()) {
            Some(target) => {
                Some(self.replay.start(&recording, target, query, &self.command, &file)?)
            }
            None => None,
        };
        if let Some(target) = target {
            let tap = replay.as_ref().map(replay::Replaying::tap);
            recording.start_relay(
                target.url.upstream()?,
                self.database.relay_port,
                tap,
                &self.key,
            )?;
        }

        let mut variables = match target.zip(recording.relay_address()) {
            Some((target, relay)) => self.database.variables(target, relay, folder)?,
            None => Vec::new(),
        };
        if python::lacks_grpc(&self.command) {
            variables.push((python::PROTOCOL, Some("http/protobuf".into())));
        }
        let command = |words: &[OsString]| {
            let mut command = Command::new(&words[0]);
            recording.point_at_us(command.args(&words[1..]));
            for (name, value) in &variables {
                match value {
                    Some(value) => command.env(name, value),
                    None => command.env_remove(name),
                };
            }
            command
        };
        let (ending, results) = match replay.zip(target) {
            Some((replay, target)) => {
                let (ending, results) =
                    replay.run(supervisor, &recording, target, &self.command, command)?;
                (ending, Some(results))
            }
            None => (supervisor.run(&mut command(&self.command), || ())?, None),
        };
        if ending.was_stopped {
            recording.note_incomplete(STOPPED);
        }
        if self.keep.is_some() {
            recording.keep_schema(query);
        }
        recording.stop()?;
        if let Some(results) = &results {
            replay::write(results, &raw, &file)?;
        }
        Ok(Ran { ending, file, has_relay: target.is_some(), replayed: results })
    }

    fn check_spans(
        &self,
        ran: &Ran,
        query: &CheckQuery,
        judge: &Judge,
        documents: &mut Documents<'_>,
        status: &mut ExitCode,
        may_adopt: bool,
    ) -> Result<()> {
        ran.replayed.iter().try_for_each(|results| self.replay.check_results(results))?;
        if ran.file.metadata()?.len() == 0 {
            bail!(NoSpans);
        }
        // A process that was killed may have left half a line.
        let mut reader =
            self.check.judging.reader().skip_damaged(true).keep_attribute(recording::OF_STATEMENTS);
        reader.read("the recorded spans", File::open(&ran.file)?)?;
        let graph = reader.finish()?;
        if graph.spans().all(|span| span.service() == recording::RELAY) {
            bail!(NoSpans);
        }
        let report = graph.check(query)?;
        let has_no_owners = report.blind_spots.contains(&BlindSpot::NoOwners);
        if has_no_owners && may_adopt && adopt::by_driver_spans(&ran.file)? {
            return self.check_spans(ran, query, judge, documents, status, false);
        }
        graph.warnings().iter().for_each(|warning| note(format_args!("warning: {warning}")));
        let has_relayed =
            graph.spans().any(|span| span.attribute(recording::OF_STATEMENTS).is_some());
        if has_no_owners {
            let advice = report.blind_spots.iter().find_map(|spot| match spot {
                BlindSpot::UnownedSql { advice, .. } => Some(*advice),
                _ => None,
            });
            bail!(
                "no statement had an owner. {} With --replay none is needed",
                advice.unwrap_or_default()
            );
        } else if ran.has_relay
            && (!has_relayed || ran.replayed.is_none() && report.statements == 0)
        {
            bail!(
                "no statement came through the relay. {}",
                self.database.how_to_reach_the_relay()
            );
        } else if self.check.judging.policy().fails_on_predictions
            && ran.replayed.is_none()
            && report.statements == 0
        {
            bail!(
                "no SQL statement was seen, so nothing can be predicted. Give the database's URL with --database"
            );
        }
        let mut summary = judge.summary(&graph, &report)?;
        summary.command_failure = ran.ending.failure;
        self.check.conclude(&graph, &summary, documents, status)
    }
}

/// Such as `cargo test in shop`. It stops at an option, a variable or a URL, which may hold a password.
fn title(command: &[OsString]) -> String {
    let is_wrapping = |word: &OsString| word == "env" || word.as_encoded_bytes().contains(&b'=');
    let command = &command[command.iter().position(|word| !is_wrapping(word)).unwrap_or(0)..];
    let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let is_plain = |word: &&str| !word.starts_with('-') && !word.contains(['=', ':', ' ']);
    let arguments = command[1..].iter().map_while(|word| word.to_str().filter(is_plain));
    let words = command[..1].iter().map(Path::new).chain(arguments.take(2).map(Path::new));
    let folder = name(&std::env::current_dir().unwrap_or_default());
    format!("{} in {folder}", Vec::from_iter(words.map(name)).join(" "))
}

/// The command may be what starts the database, and its migrations pass the relay in any case.
fn with_schema(query: CheckQuery, database: &DatabaseUrl) -> CheckQuery {
    match database.schema() {
        Ok(sql) => query.schema(schema::DATABASE, &sql),
        Err(error) => {
            note(format_args!("note: {error:#}"));
            query
        }
    }
}
