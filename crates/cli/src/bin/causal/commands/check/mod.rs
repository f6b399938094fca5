mod accepted;
mod columns;
mod documents;
mod github;
mod json;
mod judging;
mod junit;
pub mod page;
pub mod schema;
mod screen;
mod source;
mod text;

pub use documents::Documents;
pub use judging::{Judge, Judging};

use crate::input::Input;
use crate::output::{Out, note};
use crate::progress::while_spinning;
use anyhow::{Result, bail};
use causal_analysis::Graph;
use causal_cli::report::Summary;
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
    pub judging: Judging,

    /// Add what would fail the check to the file of --accepted, and make it if need be
    #[arg(long, requires = "accepted")]
    accept_new: bool,

    /// Show everything, and not only what fits one screen
    #[arg(long)]
    all: bool,

    /// Print JSON Lines, with a row for every finding
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    files: documents::Options,
}

impl Args {
    pub fn run(self, status: &mut ExitCode) -> Result<()> {
        let Self { options, input } = self;
        for (flag, path) in options.files.paths() {
            if input.refuse_to_overwrite(Some(path)).is_err() {
                bail!("{flag} would overwrite the input {}", path.display());
            }
        }
        let mut documents = options.documents(page::About::input(&input))?;
        let checked = options.check(&input, &mut documents, status);
        documents.finish(checked)
    }
}

impl Options {
    fn check(
        &self,
        input: &Input,
        documents: &mut Documents<'_>,
        status: &mut ExitCode,
    ) -> Result<()> {
        let (query, judge) = (self.judging.query()?, self.judge()?);
        let graph = input.load(self.judging.reader())?;
        let report = while_spinning("checking", || graph.check(&query))?;
        self.conclude(&graph, &judge.summary(&graph, &report)?, documents, status)
    }

    pub fn judge(&self) -> Result<Judge> {
        self.judging.judge(self.accept_new)
    }

    pub fn documents(&self, about: page::About) -> Result<Documents<'_>> {
        Documents::start(self, about)
    }

    /// Gives the report. The screen comes after the status and the files, so that a closed pipe cannot
    /// hide findings.
    pub fn conclude(
        &self,
        graph: &Graph,
        summary: &Summary<'_>,
        documents: &mut Documents<'_>,
        status: &mut ExitCode,
    ) -> Result<()> {
        if summary.fails() {
            *status = ExitCode::FAILURE;
        }
        let written = documents.write(graph, summary);
        let printed = self.print(summary);
        documents.announce(summary);
        written.and(printed)
    }

    fn print(&self, summary: &Summary<'_>) -> Result<()> {
        if let Some(why) = &summary.unchecked {
            summary.unseen().lines.iter().for_each(|spot| note(format_args!("note: {spot}")));
            bail!("nothing was checked: {why}");
        }
        let mut out = Out::new();
        if self.json {
            json::print(&mut out, summary)
        } else {
            screen::print(&mut out, summary, self.all)
        }?;
        out.finish()
    }
}
