//! Where a report goes besides the screen: the page, JUnit's XML, and GitHub Actions.

use super::{github, junit, page};
use crate::output::{is_under_github_actions, note, write_to};
use anyhow::{Context, Result, ensure};
use causal_analysis::{CheckQuery, Graph};
use causal_cli::report::{Censor, Policy, Summary};
use std::fs::{self, File};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
#[group(id = "document_options")]
pub struct Options {
    /// Also write the report to this file as an HTML page, as `view` does
    #[arg(long, value_name = "FILE")]
    page: Option<PathBuf>,

    /// Also write the report to this file as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,

    #[command(flatten)]
    values: page::Values,
}

impl Options {
    /// Each file with its flag.
    pub fn paths(&self) -> impl Iterator<Item = (&'static str, &Path)> {
        let all = [("--page", &self.page), ("--junit", &self.junit)];
        all.into_iter().filter_map(|(flag, path)| Some((flag, path.as_deref()?)))
    }
}

/// The documents of one check. They are written whatever comes of it, so that an earlier run's cannot
/// pass for them.
pub struct Documents<'a> {
    options: &'a super::Options,
    about: page::About,
    /// The status of the command that `run` ran, once that has failed.
    pub command_failure: Option<u8>,
    are_written: bool,
    page_note: Option<String>,
}

impl<'a> Documents<'a> {
    /// Empties the files, which also shows before the tests run whether they can be written.
    pub(super) fn start(options: &'a super::Options, about: page::About) -> Result<Self> {
        let files = &options.files;
        ensure!(
            files.page.is_none() || files.page != files.junit,
            "--page and --junit name one file"
        );
        for (flag, path) in files.paths() {
            ensure!(path != "-", "{flag} takes a file, since the report goes to standard output");
            let made = path.parent().map_or(Ok(()), fs::create_dir_all);
            made.and_then(|()| File::create(path))
                .with_context(|| format!("cannot write {} ({flag})", path.display()))?;
        }
        Ok(Self { options, about, command_failure: None, are_written: false, page_note: None })
    }

    fn censor(&self) -> Censor {
        Censor::new(self.options.files.values.all_values)
    }

    pub(super) fn write(&mut self, graph: &Graph, summary: &Summary<'_>) -> Result<()> {
        self.are_written = true;
        let super::Options { files, judging, .. } = self.options;
        if let Some(path) = &files.junit {
            write_to(Some(path), |out| junit::write(out, summary, &mut self.censor()))?;
        }
        if let Some(path) = &files.page {
            let settings = page::Settings {
                rules: &judging.rules,
                about: &self.about,
                values: &files.values,
                findings: page::LIMIT,
                pairs: page::LIMIT,
            };
            self.page_note = Some(settings.write(path, graph, summary)?);
        }
        Ok(())
    }

    /// What follows the screen.
    pub(super) fn announce(&self, summary: &Summary<'_>) {
        self.page_note.iter().for_each(note);
        if is_under_github_actions() {
            github::report(summary, &mut self.censor(), self.options.json);
        }
    }

    /// Passes on how the check ended. If that was before it had a report, the documents give the error.
    pub fn finish<T>(mut self, ending: Result<T>) -> Result<T> {
        if let Err(error) = &ending
            && !self.are_written
            && let Err(failure) = self.write_error(error)
        {
            note(format_args!("warning: {failure:#}"));
        }
        ending
    }

    fn write_error(&mut self, error: &anyhow::Error) -> Result<()> {
        let graph = self.options.judging.reader().finish()?;
        let report = graph.check(&CheckQuery::default())?;
        let mut summary = Summary::new(&graph, &report, Policy::default());
        summary.unchecked = Some(format!("{error:#}"));
        summary.command_failure = self.command_failure;
        let written = self.write(&graph, &summary);
        self.announce(&summary);
        written
    }
}
