//! Writing a report as a page, for `view` and for `--page`.

use crate::input::Input;
use crate::options::CheckOptions;
use crate::output::{note, write_to};
use crate::progress::while_spinning;
use anyhow::Result;
use causal_analysis::Graph;
use causal_cli::Page;
use causal_cli::report::Summary;
use std::path::Path;

/// How many findings of each group, and unordered pairs of each resource, a page lists by default.
pub const LIMIT: usize = 100;
/// How many of the latest writes to each thing may be a failure's causes, and to how many levels.
const NEAREST_WRITES: usize = 20;
const LEVELS: usize = 2;

#[derive(clap::Args)]
pub struct Values {
    /// Put all of the statements' values in the files, even passwords' hashes [default: only those
    /// that the findings show]
    #[arg(long)]
    pub all_values: bool,
}

/// What a page says of its recording.
pub struct About {
    /// With none, the page names the services.
    pub title: Option<String>,
    /// With none, the page has no links to Jaeger.
    pub jaeger_ui: Option<String>,
}

impl About {
    /// It names files without their folders, which may name a person.
    pub fn input(input: &Input) -> Self {
        let jaeger_ui = input.jaeger.url.as_ref().map(ToString::to_string);
        let files = input.files.iter().filter(|path| *path != "-").filter_map(|path| {
            Some(std::path::absolute(path).ok()?.file_name()?.to_string_lossy().into_owned())
        });
        let names = Vec::from_iter(files.chain(jaeger_ui.clone()));
        let title = match names.len() {
            0 => None,
            1..=3 => Some(names.join(", ")),
            all => Some(format!("{} and {} more", names[0], all - 1)),
        };
        Self { title, jaeger_ui }
    }
}

pub struct Settings<'a> {
    pub rules: &'a CheckOptions,
    pub about: &'a About,
    pub values: &'a Values,
    /// How many of each group, and of each resource, to list.
    pub findings: usize,
    pub pairs: usize,
}

impl Settings<'_> {
    /// Returns a note on what the file holds.
    pub fn write(&self, path: &Path, graph: &Graph, summary: &Summary<'_>) -> Result<String> {
        let races =
            while_spinning("pairing", || graph.races(&self.rules.races.query().limit(self.pairs)));
        let races = races.unwrap_or_else(|error| {
            note(format_args!("warning: the page lists no unordered pairs: {error}"));
            Vec::new()
        });
        let (html, contents) = while_spinning("drawing", || {
            let query = self.rules.why_query()?.nearest(NEAREST_WRITES).depth(LEVELS);
            let why = (!graph.failures().is_empty()).then(|| graph.why(&query)).transpose()?;
            let page = Page::new(graph)
                .summary(summary.clone(), self.findings)
                .races(&races)
                .jaeger_ui(self.about.jaeger_ui.as_deref().unwrap_or_default())
                .all_values(self.values.all_values);
            let page = why.iter().fold(page, Page::causes);
            let page = self.about.title.iter().fold(page, |page, title| page.title(title));
            anyhow::Ok((page.to_html(), page.contents()))
        })?;
        write_to(Some(path), |out| out.write_all(html.as_bytes()))?;
        let name = if path == "-" { "the page".into() } else { path.to_string_lossy() };
        let rest = if self.values.all_values { "" } else { " --all-values adds the rest." };
        Ok(format!("note: wrote {name}. {contents}{rest}"))
    }
}
