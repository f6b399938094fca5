//! The dependencies between requests. An edge says that in any order in turn that gives the same
//! result, one request comes before the other.

use super::index::{self, Index, OwnIndex};
use super::locks::are_in_one_transaction;
use super::order::Order;
use crate::questions::activity::sql::rows::{self, Overlap};
use crate::questions::activity::sql::{History, Op, Outcome, Owner};
use crate::questions::check::diagnostic::PARTNERS;
use crate::store::{OpId, OwnerId};

/// Where more writes ran at once than are compared, a read gets edges to so many of one statement and
/// route. Further ones would only repeat what those show.
const ALIKE: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Dependency {
    /// A read missed a write.
    ReadWrite,
    /// A write was overwritten.
    WriteWrite,
    /// A write was seen by a read, or by a write that failed or met no row because of it.
    WriteRead,
    /// An operation waited for a lock.
    Waits,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    pub kind: Dependency,
    pub from: OpId,
    pub to: OpId,
    /// Those of `from` and `to`.
    pub owners: [OwnerId; 2],
    pub order: Order,
    pub overlap: Overlap,
    /// Whether a later read with no lock saw the write that this one missed.
    pub was_read_again: bool,
}

impl Edge {
    pub fn new(
        kind: Dependency,
        from: &Op<'_>,
        to: &Op<'_>,
        order: Order,
        overlap: Overlap,
    ) -> Self {
        let owners = [from.owner, to.owner];
        Self { kind, from: from.id, to: to.id, owners, order, overlap, was_read_again: false }
    }
}

/// A read, and what its request did afterwards with the same rows.
struct Reading<'a, 'g> {
    read: &'a Op<'g>,
    following: Vec<&'a Op<'g>>,
}

pub(super) struct Builder<'a, 'g> {
    history: &'a History<'g>,
    index: Index<'a, 'g>,
    pub edges: Vec<Edge>,
    /// The edges between the last request and a copy of itself that runs in step with it.
    pub with_copy: Vec<Edge>,
    /// Whether more writes to a row ran at once than were compared.
    pub crowded: bool,
}

impl<'a, 'g> Builder<'a, 'g> {
    pub fn new(history: &'a History<'g>) -> Self {
        let index = Index::new(history);
        Self { history, index, edges: Vec::new(), with_copy: Vec::new(), crowded: false }
    }

    pub fn add(&mut self, owner: &Owner) {
        let own = self.index.of_owner(owner);
        self.with_copy.clear();
        for op in self.history.of(owner).iter().filter(|op| op.outcome != Outcome::Failed) {
            // A `DELETE`, and an `UPDATE` that met no row, can miss a new row as a read can.
            if op.read().is_some() || op.is_delete() || op.is_update() && op.rows == Some(0) {
                self.add_read(op, &own);
            }
            if op.took_effect() && op.insert().is_none() {
                self.add_write(op);
            }
        }
    }

    fn add_write(&mut self, write: &'a Op<'g>) {
        let time = self.history.visible_at(write);
        for other in self.index.rivals(write, index::filter_keys(write), time).0 {
            let Some(overlap) = self.writes_meet(write, other) else { continue };
            if rows::commute(write, other) {
                continue;
            }
            let mut by_replies = [(other, write), (write, other)];
            by_replies.sort_by_key(|(first, _)| first.times.end);
            self.edges.extend(by_replies.into_iter().find_map(|(first, second)| {
                let order = self.history.overwrites(second, first)?;
                Some(Edge::new(Dependency::WriteWrite, first, second, order, overlap))
            }));
        }
    }

    fn add_read(&mut self, read: &'a Op<'g>, own: &OwnIndex) {
        let history = self.history;
        let reading = Reading { read, following: self.index.following(own, read) };
        let derived = reading.following.iter().filter(|write| self.is_source(read, write));
        let keys =
            index::read_keys(read).chain(derived.flat_map(|write| index::filter_keys(write)));
        let (rivals, left_out) =
            self.index.rivals(read, keys, history.times(history.snapshot(read)).start);
        let is_crowded = left_out.is_some_and(|write| self.meets(&reading, write).is_some());
        self.crowded |= is_crowded;
        let mut missed_forms = Vec::new();
        for other in rivals {
            let form =
                (history.graph.statement(other.statement).template, history.owner(other).route);
            if is_crowded && missed_forms.iter().filter(|it| **it == form).count() >= ALIKE {
                continue;
            }
            let Some(overlap) = self.meets(&reading, other) else { continue };
            if let Some(order) = history.missed(read, other) {
                missed_forms.push(form);
                let missed = Edge::new(Dependency::ReadWrite, read, other, order, overlap);
                self.edges.extend(self.outdated(&reading, missed).into_iter().flatten());
            } else if other.times.end <= read.times.end {
                self.edges.push(Edge::new(
                    Dependency::WriteRead,
                    other,
                    read,
                    Order::ByClocks,
                    overlap,
                ));
            }
        }
        // A write that was rolled back counts for the copy, since tests often end that way.
        let is_write =
            |op: &&&Op<'g>| op.is_write() && op.outcome != Outcome::Failed && op.rows != Some(0);
        for copy in reading.following.iter().filter(is_write) {
            let Some(overlap) = self.meets(&reading, copy) else { continue };
            let missed = Edge::new(Dependency::ReadWrite, read, copy, Order::ByClocks, overlap);
            self.with_copy.extend(self.outdated(&reading, missed).into_iter().flatten());
        }
    }

    fn is_source(&self, read: &Op<'g>, write: &Op<'g>) -> bool {
        self.index.source(write).is_some_and(|source| source.id == read.id)
    }

    /// Whether the write changes what the read gives, by their values or by where keys came from.
    fn meets(
        &self,
        Reading { read, following }: &Reading<'a, 'g>,
        write: &Op<'g>,
    ) -> Option<Overlap> {
        if read.is_write() {
            return rows::selects_new(read, write).filter(|_| write.insert().is_some());
        }
        let by_value = rows::affects(read, write);
        if by_value == Some(Overlap::Shown)
            || write.insert().is_some()
            || !rows::has_column_of(read, write)
        {
            return by_value;
        }
        let by_own_key =
            following.iter().any(|own| self.is_source(read, own) && rows::same_row(own, write));
        let source = self.index.source(write);
        let by_their_key = source.is_some_and(|source| rows::same_row(read, source))
            && !rows::are_apart(read, write);
        if by_own_key || by_their_key {
            return Some(Overlap::Inferred);
        }
        by_value.filter(|_| !source.is_some_and(|source| rows::are_apart(read, source)))
    }

    /// Whether two updates or deletes met one row. One may write by the key that the other only read by.
    fn writes_meet(&self, a: &Op<'g>, b: &Op<'g>) -> Option<Overlap> {
        if a.insert().is_some() || b.insert().is_some() {
            return None;
        } else if rows::same_row(a, b) {
            return Some(Overlap::Shown);
        } else if a.keys().any(|key| b.term(key.column).is_some()) {
            return None;
        }
        let reads =
            [a, b].into_iter().flat_map(|write| self.history.before(write).iter().rev().take(16));
        // The relay tells which row a read by another key returned.
        let mut links = reads.filter(|read| read.read().is_some() && read.rows == Some(1));
        let by_source = |a, b| self.index.source(a).is_some_and(|source| rows::same_row(source, b));
        if links.any(|read| rows::same_row(read, a) && rows::same_row(read, b)) {
            Some(Overlap::Shown)
        } else {
            (by_source(a, b) || by_source(b, a)).then_some(Overlap::Assumed)
        }
    }

    /// The edge from a read to a write that it missed, and the one back to the reader's own write
    /// to that row. There are none if the reader made sure of what it had read.
    fn outdated(&self, reading: &Reading<'a, 'g>, mut missed: Edge) -> [Option<Edge>; 2] {
        let (history, read, other) = (self.history, reading.read, &self.history.ops[missed.to]);
        let is_copy = read.owner == other.owner;
        let mut answer: Option<(&Op<'g>, Overlap)> = None;
        for &op in &reading.following {
            if op.is_write() {
                let overlap = match op.insert().and(other.insert()) {
                    Some(_) => rows::selects_new(read, op),
                    None => self.writes_meet(op, other),
                };
                answer = overlap.map(|overlap| (op, overlap)).or(answer);
                // After a write that met no row, a retry may follow.
                if overlap.is_some() && op.rows != Some(0) {
                    break;
                }
            } else if op.read().is_some() && rows::affects(op, other) == Some(Overlap::Shown) {
                if op.lock().is_some() || history.take_turns(op, other) {
                    return [None, None];
                }
                missed.was_read_again |= !is_copy && history.missed(op, other).is_none();
            }
        }
        let Some((own, overlap)) = answer else {
            let failed = self.failed_for_want_of(read, other);
            let back = failed.map(|it| {
                Edge::new(Dependency::WriteRead, other, it, missed.order, missed.overlap)
            });
            return [Some(missed), back];
        };
        let Some(order) = history.settle(missed.order, [read, own, other]) else {
            return [None, None];
        };
        missed.order = order;

        let owner = history.owner(read);
        let overwrites = history.overwrites(own, other).filter(|_| own.insert().is_none());
        // The reply to a write that waited and then met no row may overtake the other's.
        let met_no_row = match own.rows {
            Some(rows) => rows == 0 && own.insert().is_none() && other.times.start < own.times.end,
            None => other.is_delete() && overwrites.is_some(),
        };
        let back = |kind, order| Some(Edge::new(kind, other, own, order, overlap));
        if own.outcome == Outcome::Failed {
            // A constraint has repeated the test, and the request may have coped with that.
            let is_deadlock = history.graph.statement(own.statement).is_deadlock;
            let was_stopped = !is_deadlock && other.times.start < own.times.end;
            [
                owner.failed.then_some(missed),
                back(Dependency::WriteRead, order).filter(|_| owner.failed && was_stopped),
            ]
        } else if own.rows == Some(0) && history.is_upsert(own) {
            // It may be content with the other's row, unless it went on as if that were its own.
            let is_repeated = !is_copy && self.repeats_an_insert(own, other);
            [Some(missed), back(Dependency::WriteRead, order)]
                .map(|edge| edge.filter(|_| is_repeated))
        } else if met_no_row {
            let went_on = history.after(read).iter().any(|op| op.took_effect() && op.id != own.id);
            if went_on { [Some(missed), back(Dependency::WriteRead, order)] } else { [None, None] }
        } else if overwrites.is_none() && own.insert().is_none() && !is_copy {
            // Its own write came first, so there was nothing to guard against.
            [Some(missed), None]
        } else if self.is_guarded(read, own, other) {
            [None, None]
        } else {
            let conflicts = (is_copy || own.took_effect()) && !rows::commute(own, other);
            [
                Some(missed),
                overwrites.filter(|_| conflicts).and_then(|it| back(Dependency::WriteWrite, it)),
            ]
        }
    }

    /// Whether the reader's own write cannot have gone through over the other's.
    fn is_guarded(&self, read: &Op<'g>, own: &Op<'g>, other: &Op<'g>) -> bool {
        let (history, is_copy) = (self.history, read.owner == other.owner);
        if let Some(insert) = own.insert() {
            // `DO NOTHING` guards nothing without a unique index, and the count of rows then shows it.
            let was_added = insert.skips_conflicts && !insert.is_unnested && own.rows == Some(1);
            return insert.is_upsert && (is_copy || !was_added);
        }
        let is_locked = read.lock().is_some() && are_in_one_transaction(read, own)
            || !is_copy && history.take_turns(read, other);
        // A lock that was released early, or taken on another connection, shows in the order.
        let got_past_lock = || !is_copy && history.clearly_precedes(other.statement, own.commit());
        rows::repeats_test(own, other)
            || history.is_isolated(read, own)
            || is_locked && !got_past_lock()
    }

    /// Whether after these two writes, their requests inserted rows that are alike.
    fn repeats_an_insert(&self, own: &Op<'g>, other: &Op<'g>) -> bool {
        let history = self.history;
        let is_new_row =
            |op: &&Op<'g>| op.took_effect() && op.insert().is_some_and(|it| !it.is_upsert);
        let [own, theirs] =
            [own, other].map(|op| history.after(op).iter().filter(is_new_row).take(PARTNERS));
        own.into_iter().any(|a| theirs.clone().any(|b| history.are_alike(a, b)))
    }

    /// A later write of a request that failed, which stored the key of the row that was deleted.
    fn failed_for_want_of(&self, read: &Op<'g>, delete: &Op<'g>) -> Option<&'a Op<'g>> {
        if !delete.is_delete() || !self.history.owner(read).failed {
            return None;
        }
        let is_deleted = |value| delete.keys().any(|key| key.allows(value));
        let mut failed = self.history.after(read).iter().filter(|op| op.outcome == Outcome::Failed);
        failed.find(|write| {
            write.stored_columns().any(|(_, new)| new.known().is_some_and(is_deleted))
        })
    }
}
