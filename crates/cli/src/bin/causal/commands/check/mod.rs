mod accepted;
mod columns;
mod json;
mod replayed;
pub mod schema;
mod screen;

pub use accepted::Accepted;

use crate::input::Input;
use crate::options::CheckOptions;
use crate::output::{Out, count, note};
use crate::progress::while_spinning;
use anyhow::{Result, bail};
use causal_analysis::{CheckQuery, FindingGroup, Graph, Prediction, Reader, Report};
use std::path::PathBuf;
use std::process::ExitCode;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    options: Options,

    #[command(flatten)]
    input: Input,
}

/// Those that `run` takes too.
#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    rules: CheckOptions,

    /// The database's unique indexes, for predicting duplicates: a postgres:// URL, a file of SQL, or a
    /// folder of migrations. May be repeated [default: those that the input's statements define]
    #[arg(long, value_name = "SOURCE")]
    pub schema: Vec<PathBuf>,

    /// What makes the exit status 1
    #[arg(long, value_name = "WHAT", default_value = "findings")]
    fail_on: FailOn,

    /// Fail only for findings that this file does not list
    #[arg(long, value_name = "FILE")]
    accepted: Option<PathBuf>,

    /// Add what would fail the check to the file of --accepted, and make it if need be
    #[arg(long, requires = "accepted")]
    accept_new: bool,

    /// Show everything, and not only what fits one screen
    #[arg(long)]
    all: bool,

    /// Print JSON Lines, with a row for every finding
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum FailOn {
    /// Races that were observed
    Findings,
    /// Those, and races that are predicted
    Predicted,
    /// Those that were observed, and those that are only possible
    Possible,
}

/// A report's findings and predictions, parted by the file of accepted ones.
struct Outcome<'a, 'g> {
    report: &'a Report<'g>,
    new: Vec<&'a FindingGroup<'g>>,
    accepted: Vec<&'a FindingGroup<'g>>,
    predicted: Vec<&'a Prediction<'g>>,
    accepted_predictions: Vec<&'a Prediction<'g>>,
    fails_on_predictions: bool,
    possible: Vec<&'a FindingGroup<'g>>,
    fails_on_possible: bool,
}

fn total<'a, 'g: 'a>(groups: impl IntoIterator<Item = &'a FindingGroup<'g>>) -> u64 {
    groups.into_iter().map(|group| group.findings().len() as u64).sum()
}

impl Args {
    pub fn run(self, status: &mut ExitCode) -> Result<()> {
        let (query, accepted) = (self.options.query()?, self.options.accepted()?);
        let graph = self.input.load(self.options.reader())?;
        let report = while_spinning("checking", || graph.check(&query))?;
        self.options.conclude(&graph, &report, accepted, status)
    }
}

impl Options {
    pub fn query(&self) -> Result<CheckQuery> {
        self.schema.iter().try_fold(self.rules.query()?, |query, source| schema::add(query, source))
    }

    pub fn reader(&self) -> Reader {
        self.rules.races.reader()
    }

    pub fn fails_on_predictions(&self) -> bool {
        self.fail_on == FailOn::Predicted
    }

    pub fn accepted(&self) -> Result<Option<Accepted>> {
        self.accepted.as_deref().map(|path| Accepted::read(path, self.accept_new)).transpose()
    }

    /// Prints the report. It sets `status` first, so that a closed pipe cannot hide findings.
    pub fn conclude(
        &self,
        graph: &Graph,
        report: &Report<'_>,
        mut file: Option<Accepted>,
        status: &mut ExitCode,
    ) -> Result<()> {
        if let Some(why) = self.why_nothing_was_checked(graph, report) {
            report.unseen().for_each(|spot| note(format_args!("note: {spot}")));
            bail!("nothing was checked: {why}");
        }
        file.iter().for_each(|file| file.note_unused(report));
        let fails_on_predictions = self.fails_on_predictions();
        let fails_on_possible = self.fail_on == FailOn::Possible;
        if let Some(file) = file.as_mut().filter(|_| self.accept_new) {
            let predicted = report.predicted.iter().filter(|_| fails_on_predictions);
            let possible = report.possible.iter().filter(|_| fails_on_possible);
            let titles = report.findings.iter().chain(possible).map(ToString::to_string);
            let added = file.add(titles.chain(predicted.flat_map(Prediction::titles)))?;
            note(format_args!("accepted {}", count(added, "new group")));
            if !fails_on_predictions && !report.predicted.is_empty() {
                note("note: predictions are accepted only with --fail-on predicted");
            }
        }

        let (mut accepted, new): (Vec<_>, _) = report
            .findings
            .iter()
            .partition(|group| file.as_ref().is_some_and(|it| it.lists(group)));
        let (listed, possible): (Vec<_>, _) = report.possible.iter().partition(|group| {
            fails_on_possible && file.as_ref().is_some_and(|it| it.lists(group))
        });
        accepted.extend(listed);
        let (accepted_predictions, predicted) = report
            .predicted
            .iter()
            .partition(|group| file.as_ref().is_some_and(|it| it.lists_prediction(group)));
        let outcome = Outcome {
            report,
            new,
            accepted,
            predicted,
            accepted_predictions,
            fails_on_predictions,
            possible,
            fails_on_possible,
        };
        if !outcome.new.is_empty()
            || fails_on_predictions && !outcome.predicted.is_empty()
            || fails_on_possible && !outcome.possible.is_empty()
        {
            *status = ExitCode::FAILURE;
        }
        let mut out = Out::new();
        if self.json {
            json::print(&mut out, &outcome)
        } else {
            screen::print(&mut out, &outcome, self.all)
        }?;
        out.finish()
    }

    /// A check that looked at nothing must not pass for a clean one.
    fn why_nothing_was_checked(&self, graph: &Graph, report: &Report<'_>) -> Option<&'static str> {
        let options = &self.rules.races;
        if report.coverage.as_ref().is_some_and(|coverage| coverage.requests > 0) {
            None
        } else if graph.spans().len() == 0 {
            Some("the input has no spans")
        } else if report.requests + report.statements == 0 && options.key.is_empty() {
            Some(
                "no HTTP server span has both stamps and a url.path, and no SQL statement has values",
            )
        } else if report.requests == 0 && !options.key.is_empty() {
            Some("no span has both stamps and the attributes that --key names")
        } else if report.writes == 0 && !options.write.is_empty() {
            Some("no span matches --write")
        } else {
            None
        }
    }
}
