//! Whose each statement is, and what became of its transaction.

use crate::Graph;
use crate::store::{Dot, SpanIndex, TextIndex};
use causal_sql::Command;
use foldhash::{HashMap, HashSet};

pub(super) struct Statements<'g> {
    graph: &'g Graph,
    /// The relay's statements that are outside their request's trace, by that trace.
    strays: HashMap<u128, Vec<SpanIndex>>,
    /// For each of those, the span of the marker under which it ran.
    markers: HashMap<SpanIndex, SpanIndex>,
    /// The statement that committed each, where one did.
    commits: HashMap<SpanIndex, SpanIndex>,
    undone: HashSet<SpanIndex>,
}

/// Statements that ran one after the other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Session {
    /// A relay, and its number for the transaction.
    Relayed(TextIndex, u64),
    /// A trace, and the process that ran them.
    Recorded(u128, TextIndex),
}

impl<'g> Statements<'g> {
    pub fn new(graph: &'g Graph) -> Self {
        let (strays, markers, commits, undone) = Default::default();
        let mut this = Self { graph, strays, markers, commits, undone };
        let mut all = Vec::new();
        for span in graph.spans() {
            let data = span.data();
            let Some(statement) = &data.statement else { continue };
            let session = match &statement.relayed {
                Some(relayed) => Session::Relayed(data.host, relayed.transaction),
                None => Session::Recorded(data.trace, data.host),
            };
            let counter = span.start().map(|start| start.counter());
            all.push((session, counter, data.start_wall, span.key()));
            if let Some(marker) = marker_of(graph, span.key()) {
                let trace = graph.span_data(marker).trace;
                if trace != data.trace {
                    this.strays.entry(trace).or_default().push(span.key());
                    this.markers.insert(span.key(), marker);
                }
            }
        }
        all.sort_unstable();
        for session in all.chunk_by(|a, b| a.0 == b.0) {
            this.settle(session.iter().map(|&(.., span)| span));
        }
        this
    }

    fn settle(&mut self, session: impl Iterator<Item = SpanIndex>) {
        let graph = self.graph;
        let (mut pending, mut savepoints) = (Vec::new(), Vec::<(&str, usize)>::new());
        for span in session {
            let relayed = graph.statement(span).relayed.as_deref();
            let mut commits = None;
            for command in graph.commands(span).unwrap_or_default() {
                match command {
                    // What came before it has committed by itself.
                    Command::Begin(_) if relayed.is_none() => pending.clear(),
                    Command::Accesses(_) => pending.push(span),
                    Command::Commit => commits = Some(!graph.span_data(span).failed),
                    Command::Rollback => commits = Some(false),
                    Command::Savepoint(name) => savepoints.push((name, pending.len())),
                    Command::RollbackTo(name) => {
                        let savepoint = savepoints.iter().rfind(|(known, _)| known == name);
                        let kept = savepoint.map_or(usize::MAX, |(_, kept)| *kept);
                        self.undone.extend(pending.drain(kept.min(pending.len())..));
                    }
                    _ => {}
                }
            }
            match relayed.map_or(commits, |relayed| relayed.commits) {
                Some(true) => self.commits.extend(pending.drain(..).map(|done| (done, span))),
                Some(false) => self.undone.extend(pending.drain(..)),
                None => {}
            }
        }
    }

    /// The span at whose end others could see what this statement wrote. `None` if it changed nothing.
    pub fn commit_of(&self, span: SpanIndex) -> Option<SpanIndex> {
        let relayed = self.graph.statement(span).relayed.as_ref();
        let changed_nothing = self.graph.span_data(span).failed
            || relayed.is_some_and(|relayed| relayed.changed_rows == Some(0))
            || self.undone.contains(&span);
        (!changed_nothing).then(|| self.commits.get(&span).copied().unwrap_or(span))
    }

    /// The trace whose work the span is.
    pub fn trace_of(&self, span: SpanIndex) -> u128 {
        self.graph.span_data(self.markers.get(&span).copied().unwrap_or(span)).trace
    }

    /// The spans whose work the span is, the nearest first.
    pub fn lineage(&self, span: SpanIndex) -> impl Iterator<Item = SpanIndex> + use<'g> {
        let marker = self.markers.get(&span).copied();
        marker.into_iter().chain(self.graph.ancestors(marker.unwrap_or(span)))
    }

    /// The spans that are this trace's work.
    pub fn spans_of_trace(&self, trace: u128) -> impl Iterator<Item = SpanIndex> {
        let own = self.graph.trace(trace).map(|span| span.key());
        own.chain(self.strays.get(&trace).into_iter().flatten().copied())
    }
}

/// The span of the marker under which a statement ran, if that is in the input.
fn marker_of(graph: &Graph, statement: SpanIndex) -> Option<SpanIndex> {
    let (node, counter) = graph.statement(statement).relayed.as_ref()?.marker?;
    let sent = Dot { node: graph.find_node(graph.text(node))?, counter };
    graph.event(graph.exactly(sent)?).span().map(|span| span.key())
}
