use super::check::{Judging, page};
use crate::input::Input;
use crate::output::note;
use crate::progress::while_spinning;
use crate::web::Url;
use anyhow::Result;
use std::path::PathBuf;

const JAEGER_UI: &str = "http://localhost:16686";

#[derive(clap::Args)]
#[command(mut_arg("fail_on", |fail_on| fail_on.help("What the page counts as failing the check")))]
#[command(mut_arg("accepted", |accepted| accepted.help("Show the findings that this file lists as accepted")))]
pub struct Args {
    /// Write the page to this file, or with `-` to standard output
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,

    /// Where the page's links to Jaeger lead [default: --jaeger, or http://localhost:16686]
    #[arg(long, value_name = "URL", value_parser = Url::parse)]
    jaeger_ui: Option<Url>,

    #[command(flatten)]
    judging: Judging,

    /// How many findings of each group, and unordered pairs of each resource, the page lists
    #[arg(long, value_name = "N", default_value_t = page::LIMIT)]
    limit: usize,

    /// List every finding of each group, whatever --limit says
    #[arg(long)]
    all: bool,

    #[command(flatten)]
    values: page::Values,

    #[command(flatten)]
    input: Input,
}

impl Args {
    pub fn run(self) -> Result<()> {
        self.input.refuse_to_overwrite(Some(&self.output))?;
        let (query, judge) = (self.judging.query()?, self.judging.judge(false)?);
        let graph = self.input.load(self.judging.reader())?;
        let report = while_spinning("checking", || graph.check(&query))?;

        let mut about = page::About::input(&self.input);
        let given = self.jaeger_ui.as_ref().map(Url::to_string);
        about.jaeger_ui = given.or(about.jaeger_ui).or(Some(JAEGER_UI.to_owned()));
        let settings = page::Settings {
            rules: &self.judging.rules,
            about: &about,
            values: &self.values,
            findings: if self.all { usize::MAX } else { self.limit },
            pairs: self.limit,
        };
        note(settings.write(&self.output, &graph, &judge.summary(&graph, &report)?)?);
        Ok(())
    }
}
