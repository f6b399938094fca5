//! What each span touched, and an index of the writes by that.

use super::{order, rows};
use crate::questions::activity::http::{Part, Visit, Visits};
use crate::questions::activity::routing::Router;
use crate::questions::activity::sql::rows::{Key, hash, same_row, sources, value_key};
use crate::questions::activity::sql::{History, Op};
use crate::questions::activity::timeline::{Stretches, Timeline};
use crate::questions::requests::{Use, classify};
use crate::store::{Kind, OpId, SpanIndex, Table, TableId};
use crate::{CheckQuery, Graph};
use foldhash::HashMap;

/// From how many of the operations before a write its request may know the row by other keys.
const LOOKED_BACK: usize = 16;

#[derive(Clone, Copy)]
pub(super) enum Touch {
    /// By its place among the visits.
    Resource(usize),
    Rows(OpId),
}

/// What writes are filed under, beside the values in their rows.
#[derive(Hash)]
pub(super) enum Heading<'a> {
    Path(&'a str),
    /// The values of the user's keys, by their number.
    Keyed(u32),
    /// Every write to the table.
    Table(TableId),
    /// Those with no condition.
    WholeTable(TableId),
    /// The key of a deleted row, in any table.
    Deleted(&'a causal_sql::Value),
}

pub(super) struct Written {
    pub span: SpanIndex,
    /// Others could see the write from the end of this span on.
    pub commit: SpanIndex,
    pub start_ms: u64,
    pub touch: Touch,
}

pub(super) struct Touches<'g> {
    pub history: History<'g>,
    /// By their spans.
    pub visits: Visits<'g>,
    first_ops: Table<SpanIndex, Option<OpId>>,
    /// For a write by a key that no read tested, the read that it has the key from.
    sources: Table<OpId, Option<OpId>>,
    /// By their start.
    pub writes: Vec<Written>,
    /// Places in `writes`, sorted.
    filed: Vec<(Key, usize)>,
    /// For each table, when each of the writes began that do not name their rows, in order.
    pub unnamed: HashMap<TableId, Vec<i64>>,
    /// When statements ran that no request or job owns.
    pub unowned: Stretches,
}

impl<'g> Touches<'g> {
    pub fn new(graph: &'g Graph, query: &CheckQuery) -> Self {
        let mut router = Router::new(graph, query);
        let timeline = Timeline::new(graph, query.max_skew_us);
        let history = History::new(graph, &timeline, &mut router, &query.schema);
        let mut visits = Visits::new(graph, query, &mut router);
        visits.all.sort_by_key(|visit| visit.span);
        let mut first_ops: Table<SpanIndex, _> = vec![None; graph.spans().len()].into();
        history.ops.iter().rev().for_each(|op| first_ops[op.statement] = Some(op.id));
        let sources = history.owners.iter().flat_map(|owner| sources(history.of(owner))).collect();

        let of_requests = (0..).zip(&visits.all).filter(|(_, visit)| writes(graph, query, visit));
        let of_requests = of_requests.map(|(at, it)| (it.span, it.span, Touch::Resource(at)));
        let of_statements = history.ops.iter().filter(|op| op.took_effect());
        let of_statements = of_statements.map(|op| (op.statement, op.commit(), Touch::Rows(op.id)));
        let written = |(span, commit, touch)| Written {
            span,
            commit,
            start_ms: order::millis(graph, span).0,
            touch,
        };
        let mut writes: Vec<Written> = of_requests.chain(of_statements).map(written).collect();
        writes.sort_by_key(|write| write.start_ms);

        let mut unnamed = HashMap::<_, Vec<_>>::default();
        for write in history.ops.iter().filter(|op| op.took_effect() && !rows::are_named(op)) {
            unnamed.entry(write.table).or_default().push(write.times.start);
        }
        unnamed.values_mut().for_each(|starts| starts.sort_unstable());
        let unowned = history
            .ops
            .iter()
            .filter(|op| history.owner(op).is_set_up() && !op.sql.table.is_empty());
        let unowned = Stretches::new(unowned.map(|op| op.times).collect());
        let this = Self {
            history,
            visits,
            first_ops,
            sources,
            writes,
            filed: Vec::new(),
            unnamed,
            unowned,
        };
        let mut filed = Vec::new();
        for (place, write) in this.writes.iter().enumerate() {
            this.file(write.touch, |key| filed.push((key, place)));
        }
        filed.sort_unstable();
        filed.dedup();
        Self { filed, ..this }
    }

    fn file(&self, write: Touch, mut under: impl FnMut(Key)) {
        match write {
            Touch::Resource(at) => under(hash(self.heading(&self.visits.all[at]))),
            Touch::Rows(op) => {
                let write = &self.history.ops[op];
                under(hash(Heading::Table(write.table)));
                if rows::is_whole_table(write) {
                    under(hash(Heading::WholeTable(write.table)));
                }
                for (column, value) in self.lookups(write).chain([write]).flat_map(rows::cells) {
                    under(value_key(write.table, column, value));
                    if write.is_delete() {
                        under(hash(Heading::Deleted(value)));
                    }
                }
            }
        }
    }

    pub fn heading(&self, visit: &Visit) -> Heading<'_> {
        match visit.place.path {
            Some(_) => Heading::Path(self.path(visit)),
            None => Heading::Keyed(visit.place.name),
        }
    }

    /// In the normal spelling. Empty for a resource that the user's keys name.
    pub fn path(&self, visit: &Visit) -> &str {
        visit.place.path.map_or("", |path| self.visits.resources.path(path).1)
    }

    /// The reads by which an update's or a delete's request had found the row, perhaps by other keys.
    pub fn lookups<'a>(&'a self, write: &'a Op<'g>) -> impl Iterator<Item = &'a Op<'g>> {
        let looked_back = if write.insert().is_some() { 0 } else { LOOKED_BACK };
        let earlier = self.history.before(write).iter().rev().take(looked_back);
        let found =
            earlier.filter(|it| it.read().is_some() && it.rows == Some(1) && same_row(it, write));
        found.chain(self.sources[write.id].map(|read| &self.history.ops[read]))
    }

    /// The places of the writes under a key, by their start.
    pub fn under(&self, key: Key) -> &[(Key, usize)] {
        let rest = &self.filed[self.filed.partition_point(|entry| entry.0 < key)..];
        &rest[..rest.partition_point(|entry| entry.0 == key)]
    }

    pub fn op(&self, touch: Touch) -> Option<&Op<'g>> {
        if let Touch::Rows(op) = touch { Some(&self.history.ops[op]) } else { None }
    }

    /// Whether both are on one table, or neither is on any.
    pub fn may_meet(&self, a: Touch, b: Touch) -> bool {
        self.op(a).map(|op| op.table) == self.op(b).map(|op| op.table)
    }

    /// Their places among the visits.
    pub fn visits_of(&self, span: SpanIndex) -> std::ops::Range<usize> {
        let all = &self.visits.all;
        all.partition_point(|it| it.span < span)..all.partition_point(|it| it.span <= span)
    }

    /// All that the span read or wrote, or tried to. A lock neither shows nor changes a row.
    pub fn of(&self, span: SpanIndex) -> impl Iterator<Item = Touch> {
        let (visits, ops) = (&self.visits.all, &self.history.ops.raw);
        let places = self.visits_of(span).filter(|&at| visits[at].place.part != Part::Unknown);
        let ops = &ops[self.first_ops[span].map_or(ops.len(), usize::from)..];
        let ops = ops.iter().take_while(move |op| op.statement == span);
        let ops = ops.filter(|op| op.is_write() || op.read().is_some());
        places.map(Touch::Resource).chain(ops.map(|op| Touch::Rows(op.id)))
    }
}

/// A span that has the user's keys and no method does what the request above it does.
fn writes(graph: &Graph, query: &CheckQuery, visit: &Visit) -> bool {
    let own = query.selection.request(graph.span(visit.span));
    let serves =
        |span: &SpanIndex| matches!(graph.span_data(*span).kind, Kind::Server | Kind::Consumer);
    let request = std::iter::once(visit.span).chain(graph.ancestors(visit.span)).find(serves);
    let did: Use = match request.filter(|_| own.method.is_none() && own.matches_write.is_none()) {
        Some(request) => classify(query.selection.request(graph.span(request))).did,
        None => visit.kind,
    };
    did.writes() && visit.place.part != Part::Unknown
}
