//! The writes that meet one span, whenever they ran.

use super::resources::{self, Sameness};
use super::touches::{Heading, Touch, Written};
use super::{Why, order, rows};
use crate::questions::activity::http::Visit;
use crate::questions::activity::sql::rows::{Key, hash, same_row, value_key};
use crate::questions::activity::sql::{Op, Outcome, Role};
use crate::store::SpanIndex;
use causal_sql::Value;
use indexmap::IndexSet;

/// With a limit on the writes to look at, this many times as many others may be passed over.
const PASSED_OVER: usize = 50;
/// No real path is nested deeper, and each prefix is hashed whole.
const SEGMENTS: usize = 32;

pub(super) struct Meetings<'a, 'g> {
    why: &'a Why<'g>,
    span: SpanIndex,
    /// Their places among the writes.
    pub places: Vec<usize>,
    /// Those among them that a constraint may have held against it.
    pub collisions: Vec<usize>,
    /// Those that would meet it if their route were shared between its callers.
    pub if_shared: Vec<SpanIndex>,
}

impl<'a, 'g> Meetings<'a, 'g> {
    pub fn of(why: &'a Why<'g>, span: SpanIndex) -> Self {
        let mut this =
            Self { why, span, places: Vec::new(), collisions: Vec::new(), if_shared: Vec::new() };
        for touch in why.touches.of(span) {
            match touch {
                Touch::Resource(at) => this.on_resource(&why.touches.visits.all[at]),
                Touch::Rows(op) => this.on_rows(&why.touches.history.ops[op]),
            }
        }
        this
    }

    fn on_resource(&mut self, visit: &Visit) {
        let (touches, mut if_shared) = (&self.why.touches, Vec::new());
        let path = touches.path(visit);
        let above = path.match_indices('/').skip(1).take(SEGMENTS);
        let above = above.map(|(end, _)| Heading::Path(&path[..end]));
        for heading in above.chain([touches.heading(visit)]) {
            self.add(hash(heading), |write| {
                let Touch::Resource(at) = write.touch else { return false };
                let sameness = resources::compare(touches, visit, &touches.visits.all[at]);
                if_shared.extend((sameness == Sameness::IfShared).then_some(write.span));
                sameness == Sameness::Same
            });
        }
        self.if_shared.extend(if_shared);
    }

    fn on_rows(&mut self, access: &Op<'g>) {
        let (touches, table) = (&self.why.touches, access.table);
        let history = &touches.history;
        let meets = |write: &Op<'g>| {
            rows::meet(history, access, write)
                || touches.lookups(write).any(|lookup| same_row(lookup, access))
        };
        if rows::is_whole_table(access) || rows::is_scan(access) {
            return self.add_rows(hash(Heading::Table(table)), meets);
        }
        let first = self.places.len();
        self.add_rows(hash(Heading::WholeTable(table)), meets);
        for (column, value) in rows::cells(access).collect::<IndexSet<_>>() {
            self.add_rows(value_key(table, column, value), meets);
        }

        // A row that was found by its address may have been changed or deleted by its id.
        let met = self.places[first..].iter().filter(|_| access.insert().is_none());
        let met = met.filter_map(|&at| touches.op(touches.writes[at].touch));
        let met = met.filter(|write| {
            write.insert().is_some() || write.keys().all(|key| key.values().count() == 1)
        });
        let keys: IndexSet<_> = met.flat_map(|write| rows::own_keys(history, write)).collect();
        for (column, value) in keys
            .into_iter()
            .filter(|(column, _)| !access.conditions().any(|it| it.column == *column))
        {
            self.add_rows(value_key(table, column, value), |write| {
                write.term(column).is_some_and(|key| key.allows(value))
                    && rows::concerns(access, write)
            });
        }
        if access.outcome == Outcome::Failed {
            let first = self.places.len();
            self.on_constraints(access);
            self.collisions.extend(&self.places[first..]);
        }
    }

    /// A write that failed may have broken a constraint, which its text does not name.
    fn on_constraints(&mut self, failed: &Op<'g>) {
        let touches = &self.why.touches;
        let history = &touches.history;
        for (column, value) in rows::stored(failed) {
            let key = value_key(failed.table, column, value);
            let is_only_use = matches!(value, Value::Text(_)) && touches.under(key).len() == 1;
            let is_likely =
                |other: &Op<'g>| is_only_use || rows::repeats_references(history, failed, other);
            self.add_rows(key, |other| {
                other.table == failed.table
                    && rows::collide(history, failed, other).unwrap_or_else(|| is_likely(other))
            });
            if history.role(failed, column, value) == Role::Reference {
                self.add_rows(hash(Heading::Deleted(value)), |delete| {
                    history.refers_to(failed, column, &delete.sql.table)
                        && rows::own_keys(history, delete).any(|(_, key)| key == value)
                });
            }
        }
    }

    fn add_rows(&mut self, key: Key, meets: impl Fn(&Op<'g>) -> bool) {
        let (history, span) = (&self.why.touches.history, self.span);
        self.add(key, |write| match write.touch {
            Touch::Rows(op) => {
                !history.are_on_two_servers(span, write.span) && meets(&history.ops[op])
            }
            Touch::Resource(_) => false,
        });
    }

    fn add(&mut self, key: Key, mut meets: impl FnMut(&Written) -> bool) {
        let Why { graph, touches, query, .. } = self.why;
        let mut entries = touches.under(key);
        if entries.len() > query.nearest {
            let (_, end_ms) = order::millis(graph, self.span);
            let last_ms = end_ms.saturating_add(query.check.max_skew_us as u64 / 1000);
            let has_begun = |&(_, place): &(Key, usize)| touches.writes[place].start_ms <= last_ms;
            entries = &entries[..entries.partition_point(has_begun)];
        }
        let latest = entries.iter().rev().take(query.nearest.saturating_mul(PASSED_OVER));
        let met = latest.map(|&(_, place)| place).filter(|&place| meets(&touches.writes[place]));
        self.places.extend(met.take(query.nearest));
    }
}
