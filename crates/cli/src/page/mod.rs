//! One self-contained HTML page.

mod causes;
mod diagram;
mod findings;

use crate::report::{Censor, Policy, Summary};
use causal_analysis::{Graph, KeyReport, Report, Span, Why};
use serde_json::json;
use std::collections::BTreeSet;
use std::panic::AssertUnwindSafe;

const SCRIPT: &str = concat!(
    include_str!("script/model.js"),
    include_str!("script/relations.js"),
    include_str!("script/dom.js"),
    include_str!("script/layout.js"),
    include_str!("script/view.js"),
    include_str!("script/draw.js"),
    include_str!("script/address.js"),
    include_str!("script/contents.js"),
    include_str!("script/finding.js"),
    include_str!("script/span.js"),
    include_str!("script/search.js"),
    include_str!("script/controls.js"),
    include_str!("script/main.js"),
);

/// A check's report, beside a space-time diagram with a lane for each node and an arrow for each
/// message.
#[derive(Debug)]
#[must_use]
pub struct Page<'g> {
    graph: &'g Graph,
    races: &'g [KeyReport<'g>],
    /// With how many findings of each group to list.
    summary: Option<(Summary<'g>, usize)>,
    // Its routers have cells, which change only while they are built.
    why: Option<AssertUnwindSafe<&'g Why<'g>>>,
    jaeger_ui: &'g str,
    title: Option<&'g str>,
    has_all_values: bool,
}

impl<'g> Page<'g> {
    /// A page with no findings, which links to a Jaeger on `localhost`.
    pub fn new(graph: &'g Graph) -> Self {
        Self {
            graph,
            races: &[],
            summary: None,
            why: None,
            jaeger_ui: "http://localhost:16686",
            title: None,
            has_all_values: false,
        }
    }

    /// The findings that the page opens on, from the same graph. It lists up to `limit` of each group.
    pub fn findings(self, report: &'g Report<'g>, limit: usize) -> Self {
        let summary = Summary::new(self.graph, report, Policy::default());
        self.summary(summary, limit)
    }

    #[doc(hidden)]
    pub fn summary(self, summary: Summary<'g>, limit: usize) -> Self {
        Self { summary: Some((summary, limit)), ..self }
    }

    /// The unordered pairs to step through, from the same graph.
    pub fn races(self, races: &'g [KeyReport<'g>]) -> Self {
        Self { races, ..self }
    }

    /// Shows the causes of the latest 1,000 requests that failed, from the same graph.
    pub fn causes(self, why: &'g Why<'g>) -> Self {
        Self { why: Some(AssertUnwindSafe(why)), ..self }
    }

    /// Where Jaeger's UI is. The page links to it only if this is an `http` or `https` URL.
    pub fn jaeger_ui(self, url: &'g str) -> Self {
        Self { jaeger_ui: url, ..self }
    }

    /// What the recording is called. The page also names its services.
    pub fn title(self, title: &'g str) -> Self {
        Self { title: Some(title), ..self }
    }

    /// Puts every statement's values in the page. By default it has only those that a finding turns on,
    /// and none that looks like a token or a password's hash.
    pub fn all_values(self, on: bool) -> Self {
        Self { has_all_values: on, ..self }
    }

    /// A sentence on what the page holds, for whoever passes it on.
    pub fn contents(&self) -> &'static str {
        if self.has_all_values {
            "It holds the report, the spans' names, paths and ids, any log lines, and all SQL with all its values, \
             which may include passwords' hashes and personal data."
        } else {
            "It holds the report, any command that repeats a race, the spans' names, paths and ids, any log lines, and all SQL. Of the SQL's values \
             it holds only those that the findings show, less any that look like tokens or hashes."
        }
    }

    /// The page. It loads nothing from anywhere.
    pub fn to_html(&self) -> String {
        let censor = &mut Censor::new(self.has_all_values);
        let title = match (self.title, services(self.graph)) {
            (Some(title), services) if services.is_empty() => title.to_owned(),
            (Some(title), services) => format!("{title} ({services})"),
            (None, services) if services.is_empty() => "A recording".to_owned(),
            (None, services) => services,
        };
        let report =
            self.summary.as_ref().map(|(summary, limit)| findings::of(summary, *limit, censor));
        let mut data = diagram::of(self.graph, self.races, censor);
        data["report"] = json!(report);
        data["failures"] = causes::of(self.graph, self.why.as_deref().copied(), censor);
        data["jaeger"] = self.jaeger_ui.trim_end_matches('/').into();
        data["contents"] = self.contents().into();
        format!(
            include_str!("index.html"),
            title = title.replace('&', "&amp;").replace('<', "&lt;"),
            style = include_str!("style.css"),
            // With no `<` in it, the data can neither close its element nor open a comment.
            data = data.to_string().replace('<', "\\u003c"),
            script = SCRIPT,
        )
    }
}

/// A few of the graph's services, or else of its nodes.
fn services(graph: &Graph) -> String {
    const NAMED: usize = 4;
    let mut names: BTreeSet<&str> = graph.spans().map(Span::service).collect();
    if names.is_empty() {
        names.extend(graph.nodes());
    }
    // The relay and replay have spans of their own.
    names.retain(|name| !name.starts_with("causal-"));
    let named = Vec::from_iter(names.iter().copied().take(NAMED)).join(", ");
    if names.len() > NAMED { format!("{named} and {} more", names.len() - NAMED) } else { named }
}
