mod accepted;
mod columns;
mod json;
mod screen;

use crate::input::Input;
use crate::options::CheckOptions;
use crate::output::{Out, count, note};
use crate::progress::while_spinning;
use accepted::Accepted;
use anyhow::{Result, bail};
use causal_analysis::{FindingGroup, Graph, Report};
use std::path::PathBuf;
use std::process::ExitCode;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    options: CheckOptions,

    /// Fail only for findings that this file does not list
    #[arg(long, value_name = "FILE")]
    accepted: Option<PathBuf>,

    /// Add the new findings to the file of --accepted, and make it if need be
    #[arg(long, requires = "accepted")]
    accept_new: bool,

    /// Show everything, and not only what fits one screen
    #[arg(long)]
    all: bool,

    /// Print JSON Lines, with a row for every finding
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    input: Input,
}

/// A report's findings, parted by the file of accepted ones.
struct Outcome<'a, 'g> {
    report: &'a Report<'g>,
    new: Vec<&'a FindingGroup<'g>>,
    accepted: Vec<&'a FindingGroup<'g>>,
}

fn total<'a, 'g: 'a>(groups: impl IntoIterator<Item = &'a FindingGroup<'g>>) -> u64 {
    groups.into_iter().map(|group| group.findings().len() as u64).sum()
}

impl Args {
    /// Sets `status` before printing, so that a closed pipe cannot hide findings.
    pub fn run(self, status: &mut ExitCode) -> Result<()> {
        let query = self.options.query()?;
        let mut accepted = self
            .accepted
            .as_deref()
            .map(|path| Accepted::read(path, self.accept_new))
            .transpose()?;
        let graph = self.input.load(self.options.races.reader())?;
        let report = while_spinning("checking", || graph.check(&query))?;
        if let Some(why) = self.why_nothing_was_checked(&graph, &report) {
            report.blind_spots.iter().for_each(|spot| note(format_args!("note: {spot}")));
            bail!("nothing was checked: {why}");
        }
        if let Some(accepted) = accepted.as_mut().filter(|_| self.accept_new) {
            note(format_args!("accepted {}", count(accepted.add(&report.findings)?, "new group")));
        }

        let is_accepted =
            |group: &&FindingGroup<'_>| accepted.as_ref().is_some_and(|file| file.lists(group));
        let (accepted, new) = report.findings.iter().partition(is_accepted);
        let outcome = Outcome { report: &report, new, accepted };
        if !outcome.new.is_empty() {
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
        let options = &self.options.races;
        if graph.spans().len() == 0 {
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
