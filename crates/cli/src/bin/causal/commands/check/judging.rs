//! The options that decide what a report says. `check`, `run` and `view` all take them.

use super::accepted::Accepted;
use super::schema;
use super::source::{self, Sources};
use crate::options::CheckOptions;
use crate::output::{count, note};
use anyhow::Result;
use causal_analysis::{CheckQuery, Graph, Prediction, Reader, Report};
use causal_cli::report::{Policy, Subject, Summary};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Judging {
    #[command(flatten)]
    pub rules: CheckOptions,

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

    /// The service's source, where findings' statements are looked for. May be repeated
    /// [default: the current folder]
    #[arg(long, value_name = "FOLDER")]
    source: Vec<PathBuf>,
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

impl Judging {
    pub fn query(&self) -> Result<CheckQuery> {
        self.schema.iter().try_fold(self.rules.query()?, |query, source| schema::add(query, source))
    }

    pub fn reader(&self) -> Reader {
        source::ATTRIBUTES.into_iter().fold(self.rules.races.reader(), Reader::keep_attribute)
    }

    pub fn policy(&self) -> Policy {
        Policy {
            fails_on_predictions: self.fail_on == FailOn::Predicted,
            fails_on_possible: self.fail_on == FailOn::Possible,
            has_keys: !self.rules.races.key.is_empty(),
            has_writes: !self.rules.races.write.is_empty(),
        }
    }

    /// Opens what the options name, so that a mistake shows before the tests run.
    pub fn judge(&self, accepts_new: bool) -> Result<Judge> {
        let accepted = self.accepted.as_deref().map(|path| Accepted::read(path, accepts_new));
        Ok(Judge {
            policy: self.policy(),
            accepted: accepted.transpose()?,
            accepts_new,
            sources: Sources::new(&self.source)?,
        })
    }
}

/// Turns a report into its summary.
pub struct Judge {
    policy: Policy,
    accepted: Option<Accepted>,
    accepts_new: bool,
    sources: Sources,
}

impl Judge {
    pub fn summary<'g>(&'g self, graph: &Graph, report: &'g Report<'g>) -> Result<Summary<'g>> {
        let mut summary = Summary::new(graph, report, self.policy);
        summary.locator = Some(&self.sources);
        let Some(mut file) = self.accepted.clone().filter(|_| summary.unchecked.is_none()) else {
            return Ok(summary);
        };
        file.note_unused(report);
        if self.accepts_new {
            self.accept_new(&mut file, report)?;
        }
        summary.accept(|subject| match subject {
            Subject::Group(group) => file.lists(group),
            Subject::Prediction(prediction) => file.lists_prediction(prediction),
        });
        Ok(summary)
    }

    fn accept_new(&self, file: &mut Accepted, report: &Report<'_>) -> Result<()> {
        let Policy { fails_on_predictions, fails_on_possible, .. } = self.policy;
        let predicted = report.predicted.iter().filter(|_| fails_on_predictions);
        let possible = report.possible.iter().filter(|_| fails_on_possible);
        let titles = report.findings.iter().chain(possible).map(ToString::to_string);
        let added = file.add(titles.chain(predicted.flat_map(Prediction::titles)))?;
        note(format_args!("accepted {}", count(added, "new group")));
        if !fails_on_predictions && !report.predicted.is_empty() {
            note("note: predictions are accepted only with --fail-on predicted");
        }
        Ok(())
    }
}
