//! What each span touched, and an index of the writes by that.

use super::rows::{self, Rows};
use super::statements::Statements;
use super::{WhyQuery, order, resources};
use crate::questions::requests::{Request, Use, classify};
use crate::store::keys::{METHOD, STATUS};
use crate::store::{Kind, SpanIndex, TextIndex};
use crate::{Graph, Span};
use causal_sql::{Unreadable, Value};
use foldhash::HashMap;

/// What a span touched.
#[derive(Clone)]
pub(super) enum Target<'g> {
    /// A path of the span's service, in its normal spelling.
    Path(String),
    /// The values of the query's keys.
    Keyed(Vec<TextIndex>),
    Rows(Rows<'g>),
}

/// What writes are filed under.
#[derive(PartialEq, Eq, Hash)]
pub(super) enum Heading<'g> {
    /// A service, and a path.
    Path(TextIndex, String),
    /// The same for a DELETE, which takes away what is below its path too.
    Deleted(TextIndex, String),
    Keyed(Vec<TextIndex>),
    /// A table, a column and its value.
    Cell(&'g str, &'g str, &'g Value),
    /// Every write to the table.
    Table(&'g str),
    /// Those with no condition.
    WholeTable(&'g str),
}

pub(super) struct Written<'g> {
    pub span: SpanIndex,
    /// Others could see the write from the end of this span on.
    pub commit: SpanIndex,
    pub start_ms: u64,
    pub target: Target<'g>,
}

pub(super) struct Touches<'g> {
    graph: &'g Graph,
    pub statements: Statements<'g>,
    /// By their start.
    pub writes: Vec<Written<'g>>,
    /// Places in `writes`, in order.
    filed: HashMap<Heading<'g>, Vec<usize>>,
    /// For each table that is written to, how many writes do not name their rows.
    pub unnamed: HashMap<&'g str, usize>,
    /// How many statements may write, and cannot be read.
    pub unreadable: usize,
}

impl<'g> Touches<'g> {
    pub fn new(graph: &'g Graph, query: &WhyQuery) -> Self {
        let statements = Statements::new(graph);
        let (mut writes, mut unreadable) = (Vec::new(), 0);
        for span in graph.spans() {
            let mut add = |target, commit| {
                let (span, (start_ms, _)) = (span.key(), order::millis(graph, span.key()));
                writes.push(Written { span, commit, start_ms, target });
            };
            if let Some(target) = resource_of(span, query).filter(|_| use_of(span, query).writes())
            {
                add(target, span.key());
            }
            if span.data().statement.is_none() {
                continue;
            }
            unreadable += usize::from(is_unreadable_write(graph, span.key()));
            let mut written =
                rows::of_statement(graph, span.key()).filter(|it| it.writes()).peekable();
            if let Some(commit) = written.peek().and_then(|_| statements.commit_of(span.key())) {
                written.for_each(|rows| add(Target::Rows(rows), commit));
            }
        }
        writes.sort_by_key(|write| write.start_ms);

        let (filed, unnamed) = Default::default();
        let mut this = Self { graph, statements, writes: Vec::new(), filed, unnamed, unreadable };
        for (place, write) in writes.iter().enumerate() {
            this.file(place, write);
        }
        Self { writes, ..this }
    }

    fn file(&mut self, place: usize, write: &Written<'g>) {
        let span = self.graph.span(write.span);
        let mut under = |heading| self.filed.entry(heading).or_default().push(place);
        match &write.target {
            Target::Path(path) => {
                under(Heading::Path(span.data().service, path.clone()));
                if span.attribute(METHOD) == Some("DELETE") {
                    under(Heading::Deleted(span.data().service, path.clone()));
                }
            }
            Target::Keyed(values) => under(Heading::Keyed(values.clone())),
            Target::Rows(rows) => {
                let table = rows.table();
                under(Heading::Table(table));
                if rows.is_whole_table() {
                    under(Heading::WholeTable(table));
                }
                rows.cells().for_each(|(column, value)| under(Heading::Cell(table, column, value)));
                *self.unnamed.entry(table).or_default() += usize::from(!rows.are_named());
            }
        }
    }

    /// The places of the writes under a heading, by their start.
    pub fn under(&self, heading: &Heading<'g>) -> &[usize] {
        self.filed.get(heading).map_or(&[], Vec::as_slice)
    }

    /// The table of this name, if it is written to.
    pub fn table(&self, name: &str) -> Option<&'g str> {
        self.unnamed.get_key_value(name).map(|(table, _)| *table)
    }
}

/// All that the span read or wrote, or tried to.
pub(super) fn targets_of<'g>(span: Span<'g>, query: &WhyQuery) -> Vec<Target<'g>> {
    let mut targets = Vec::from_iter(resource_of(span, query));
    if span.data().statement.is_some() {
        targets.extend(rows::of_statement(span.graph(), span.key()).map(Target::Rows));
    }
    targets
}

fn resource_of<'g>(span: Span<'g>, query: &WhyQuery) -> Option<Target<'g>> {
    let keys = &query.selection.keys;
    if keys.is_empty() {
        return resources::path_of(span).map(Target::Path);
    }
    let values = keys.iter().map(|key| span.attribute_id(span.graph().find_text(key)?));
    values.collect::<Option<_>>().map(Target::Keyed)
}

/// A span that has the keys and no method does what the request above it does.
fn use_of(span: Span<'_>, query: &WhyQuery) -> Use {
    let own = query.selection.request(span);
    let mut above = std::iter::successors(Some(span), |span| span.parent());
    let request = above.find(|span| matches!(span.data().kind, Kind::Server | Kind::Consumer));
    let request = request.filter(|_| own.method.is_none() && own.matches_write.is_none());
    let request = request.unwrap_or(span);
    let is_read_only = query.read_only.iter().any(|route| route.matches(request));
    let status = request.attribute(STATUS).and_then(|status| status.trim().parse().ok());
    classify(Request { method: request.attribute(METHOD), status, is_read_only, ..own }).did
}

fn is_unreadable_write(graph: &Graph, statement: SpanIndex) -> bool {
    let may_write = |_: Unreadable| {
        let text = graph.templates().text(graph.statement(statement).template);
        let first = text.split_whitespace().next().unwrap_or_default();
        let verbs = ["INSERT", "UPDATE", "DELETE", "MERGE", "WITH", "CALL", "TRUNCATE", "COPY"];
        verbs.iter().any(|verb| first.eq_ignore_ascii_case(verb))
    };
    graph.commands(statement).is_err_and(may_write)
}
