//! Whether a read missed another owner's write.

use super::super::Evidence;
use super::access::{Access, Outcome};
use super::log::Log;
use crate::store::SpanIndex;
use causal_sql::{Action, Dialect, Isolation, LockMode};

/// How many of a transaction's locks are compared.
const LOCKS: usize = 32;

/// Why a read is taken to have missed a write, the surest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Missed {
    /// It ended before the commit began.
    ByStamps,
    /// It began before the commit ended.
    ByClocks,
    /// It came after the write, whose transaction was open and has no recorded end.
    InOpenTransaction,
    /// It came after the write, and no transaction is recorded.
    BeforeOwnersEnd,
    /// It began after the commit ended, but by less than the clocks may be off.
    WithinUncertainty,
}

impl Missed {
    pub fn evidence(self) -> Evidence {
        match self {
            Self::ByStamps => Evidence::Proved,
            Self::ByClocks | Self::InOpenTransaction => Evidence::Suggested,
            Self::BeforeOwnersEnd | Self::WithinUncertainty => Evidence::Possible,
        }
    }
}

impl<'g> Log<'g> {
    pub(super) fn times(&self, statement: SpanIndex) -> (i64, i64) {
        self.timeline.of_span(statement)
    }

    /// Whether stamps show that `a` ended before `b` began.
    pub(super) fn precedes(&self, a: SpanIndex, b: SpanIndex) -> bool {
        let events = self.graph.undisputed_events(a).zip(self.graph.undisputed_events(b));
        events.is_some_and(|(a, b)| self.graph.before(a.1, b.0) == Some(true))
    }

    /// Whether it did by stamps, or by more than the clocks may be off.
    pub(super) fn clearly_precedes(&self, a: SpanIndex, b: SpanIndex) -> bool {
        self.times(b).0 - self.times(a).1 > self.timeline.between_spans(a, b) || self.precedes(a, b)
    }

    /// The earliest statement that can have committed the write.
    pub(super) fn commit(&self, write: &Access<'_>) -> SpanIndex {
        write.transaction.commit.unwrap_or(write.statement)
    }

    /// When others could see the write for sure.
    pub(super) fn visible_at(&self, write: &Access<'_>) -> i64 {
        write.transaction.commit.map_or(self.owner(write).times.1, |commit| self.times(commit).1)
    }

    /// The statement at whose start the read's view of the database was fixed.
    pub(super) fn snapshot(&self, read: &Access<'_>) -> SpanIndex {
        let has_one_view = read.transaction.isolation > Some(Isolation::ReadCommitted);
        let sees_latest = read.lock().is_some() && self.dialect(read) != Dialect::Postgres;
        if has_one_view && !sees_latest { read.transaction.first } else { read.statement }
    }

    pub(super) fn dialect(&self, access: &Access<'_>) -> Dialect {
        self.graph.templates().dialect(self.graph.statement(access.statement).template)
    }

    pub(super) fn owners_overlap(&self, a: &Access<'_>, b: &Access<'_>) -> bool {
        let (a, b) = (self.owner(a), self.owner(b));
        a.times.0 <= b.times.1 && b.times.0 <= a.times.1
    }

    pub(super) fn missed(&self, read: &Access<'g>, write: &Access<'g>) -> Option<Missed> {
        let (snapshot, commit) = (self.snapshot(read), self.commit(write));
        let (is_recorded, writer) = (write.transaction.commit.is_some(), self.owner(write));
        if self.precedes(snapshot, commit) {
            return Some(Missed::ByStamps);
        }
        let owners = writer.span.zip(self.owner(read).span);
        let ended_first = owners.is_some_and(|(writer, reader)| {
            self.precedes(writer, reader) && self.times(commit).1 <= self.times(writer).1
        });
        if ended_first || is_recorded && self.precedes(commit, snapshot) {
            return None;
        }

        let (seen, committed) = (self.times(snapshot), self.times(commit));
        let uncertainty = self.timeline.between_spans(snapshot, commit);
        if self.clearly_precedes(snapshot, commit) {
            return Some(Missed::ByClocks);
        }
        // Replies do not come in the database's order, so a close call is settled by the locks.
        if snapshot == read.statement && self.take_turns(read, write) {
            return None;
        }
        if read.lock().is_some() && write.insert().is_none() {
            // It waits for a row's writer, and then sees the write.
            return (seen.1 < self.times(write.statement).0).then_some(Missed::ByClocks);
        }
        if seen.0 < committed.1 && self.timeline.is_tight(uncertainty) {
            Some(Missed::ByClocks)
        } else if !is_recorded && (committed.1..writer.times.1).contains(&seen.0) {
            Some(if write.transaction.is_open {
                Missed::InOpenTransaction
            } else {
                Missed::BeforeOwnersEnd
            })
        } else {
            (seen.0 < committed.1 + uncertainty).then_some(Missed::WithinUncertainty)
        }
    }

    /// Whether the reader held a lock at its read that the writer's transaction needed too.
    pub(super) fn take_turns(&self, read: &Access<'g>, write: &Access<'g>) -> bool {
        let holds = |lock: &&Access<'g>, during: &Access<'g>| {
            let outlasts = matches!(lock.sql.action, Action::SessionLock(_));
            let is_same = lock.transaction.first == during.transaction.first;
            lock.lock().is_some()
                && lock.outcome != Outcome::Failed
                && lock.rows != Some(0)
                && (outlasts || is_same && during.transaction.is_open)
        };
        let own = self.before(read).iter().rev().take(super::bases::NEARBY);
        let mut own = own.filter(|lock| holds(lock, read)).take(LOCKS);
        own.any(|own| {
            let theirs = self.before(write).iter().rev().take(super::bases::NEARBY);
            let mut theirs = theirs.filter(|lock| holds(lock, write)).take(LOCKS).chain([write]);
            theirs.any(|theirs| locks_conflict(own, theirs))
        })
    }
}

fn locks_conflict<'g>(a: &Access<'g>, b: &Access<'g>) -> bool {
    let is_whole_table =
        |it: &Access<'_>| matches!(it.sql.action, Action::Lock(_)) && it.sql.filter.is_empty();
    let is_exclusive = |it: &Access<'_>| it.is_write() || it.lock() == Some(LockMode::Exclusive);
    a.table == b.table
        && (is_exclusive(a) || is_exclusive(b))
        && (is_whole_table(a) || is_whole_table(b) || a.shares_row_with(b))
}
