//! What each owner read and wrote.

use super::losses::Losses;
use super::op::Op;
use super::schemas::Schemas;
use crate::Graph;
use crate::questions::activity::environments::Environments;
use crate::questions::activity::routing::RouteIndex;
use crate::questions::activity::timeline::{Interval, Stretches, Timeline};
use crate::store::{OpId, OwnerId, SpanIndex, Table, TableId, TextIndex};
use causal_sql::{Dialect, Unreadable, Value};
use foldhash::HashMap;
use std::borrow::Cow;
use std::ops::Range;

pub(crate) struct Owner {
    /// Its span, if it is more than a trace.
    pub span: Option<SpanIndex>,
    pub route: RouteIndex,
    /// Its start and end in real time, with all its statements.
    pub times: Interval,
    /// Whether it answered with 5xx or, if it is no HTTP request, has an error.
    pub failed: bool,
    /// Whether it answered with 4xx or 5xx.
    pub was_refused: bool,
    pub method: Option<TextIndex>,
    /// Whether it is a request or a job, although its span may be missing.
    pub is_traced: bool,
    /// The database of its statements, if the relay recorded them.
    pub relayed_to: Option<TextIndex>,
    /// Whether a relay lost spans while it ran.
    pub may_lack_statements: bool,
    /// Whether the rows and values of all its writes are known.
    pub is_known: bool,
    pub(super) ops: Range<usize>,
}

impl Owner {
    /// Whether it is the likes of a migration. Its writes are counted as that, and not again.
    pub fn is_set_up(&self) -> bool {
        self.relayed_to.is_some() && !self.is_traced
    }
}

pub(crate) struct History<'g> {
    pub graph: &'g Graph,
    pub timeline: Timeline<'g>,
    pub owners: Table<OwnerId, Owner>,
    pub ops: Table<OpId, Op<'g>>,
    /// How many statements were read, with their values.
    pub statements: usize,
    /// Those that could not be, with their owners.
    pub unreadable: Vec<(SpanIndex, OwnerId, Unreadable)>,
    pub losses: Losses,
    pub schemas: Schemas,
    /// When the statements ran that the database ended as deadlocks.
    pub(super) deadlocks: Stretches,
    /// Whether a relay says what each connection's search path is.
    pub(super) has_search_paths: bool,
    pub(super) only_database: Option<TextIndex>,
    pub(super) environments: Environments,
    /// By environment, database and name.
    pub(super) tables: HashMap<(Option<TextIndex>, TextIndex, Cow<'g, str>), TableId>,
}

impl<'g> History<'g> {
    pub fn owner(&self, op: &Op<'_>) -> &Owner {
        &self.owners[op.owner]
    }

    pub fn of(&self, owner: &Owner) -> &[Op<'g>] {
        &self.ops.raw[owner.ops.clone()]
    }

    /// The operations of its owner before it.
    pub fn before(&self, op: &Op<'_>) -> &[Op<'g>] {
        &self.ops.raw[self.owner(op).ops.start..op.id.into()]
    }

    /// Those after it.
    pub fn after(&self, op: &Op<'_>) -> &[Op<'g>] {
        &self.ops.raw[usize::from(op.id) + 1..self.owner(op).ops.end]
    }

    pub fn times(&self, span: SpanIndex) -> Interval {
        self.timeline.of_span(span)
    }

    /// Whether stamps show that `a` ended before `b` began.
    pub fn precedes(&self, a: SpanIndex, b: SpanIndex) -> bool {
        let events = self.graph.undisputed_events(a).zip(self.graph.undisputed_events(b));
        events.is_some_and(|(a, b)| self.graph.before(a.1, b.0) == Some(true))
    }

    /// Whether it did by stamps, or by more than the clocks may be off.
    pub fn clearly_precedes(&self, a: SpanIndex, b: SpanIndex) -> bool {
        self.times(b).start - self.times(a).end > self.timeline.between_spans(a, b)
            || self.precedes(a, b)
    }

    /// Whether two statements name different servers. One service may read from a replica of the
    /// server that it writes to, so that counts only between services.
    pub fn are_on_two_servers(&self, a: SpanIndex, b: SpanIndex) -> bool {
        let graph = self.graph;
        let servers = [a, b].map(|span| graph.statement(span).server);
        graph.span_data(a).service != graph.span_data(b).service
            && servers[0] != servers[1]
            && servers.iter().all(|&server| !graph.text(server).is_empty())
    }

    pub fn dialect(&self, op: &Op<'_>) -> Dialect {
        self.graph.templates().dialect(self.graph.statement(op.statement).template)
    }

    /// Whether it is an `INSERT` that says what to do about a conflict, or the `UPDATE` that it does then.
    pub fn is_upsert(&self, op: &Op<'_>) -> bool {
        let insert =
            self.before(op).last().filter(|it| it.statement == op.statement && op.is_update());
        insert.unwrap_or(op).insert().is_some_and(|insert| insert.is_upsert)
    }

    /// What the read returned in a column of the write's row, if the relay recorded that.
    pub fn seen(&self, read: &Op<'g>, write: &Op<'g>, column: &str) -> Option<&'g Value> {
        let (graph, aliases) = (self.graph, &read.read()?.aliases);
        let result = &graph.statement(read.statement).relayed.as_ref()?.result;
        let values_of = |column: &str| {
            let name = aliases.iter().find(|it| it.1 == column).map_or(column, |it| &it.0);
            result
                .iter()
                .find(|it| graph.text(it.0) == name && read.returns(column))
                .map(|it| &it.1)
        };
        let values = values_of(column)?;
        let row = match write.keys().find_map(|key| Some((key, values_of(key.column)?))) {
            _ if values.len() == 1 => 0,
            Some((key, keys)) => keys.iter().position(|value| key.allows(value))?,
            None => return None,
        };
        values.get(row).filter(|value| **value != Value::Unknown)
    }
}
