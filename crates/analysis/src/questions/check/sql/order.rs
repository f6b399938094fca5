//! Whether a read missed another request's write, and which of two writes came first.

use super::locks;
use crate::questions::activity::sql::{History, Op};
use crate::questions::check::diagnostic::Evidence;
use crate::store::SpanIndex;
use causal_sql::{Dialect, Isolation};

/// Why one operation is taken to have come before a write could be seen, the surest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Order {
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
    /// Two writes that commit by themselves ran at once, and replies can overtake each other.
    TooClose,
}

impl Order {
    pub fn evidence(self) -> Evidence {
        match self {
            Self::ByStamps => Evidence::Proved,
            Self::ByClocks | Self::InOpenTransaction => Evidence::Suggested,
            Self::BeforeOwnersEnd | Self::WithinUncertainty | Self::TooClose => Evidence::Possible,
        }
    }
}

impl<'g> History<'g> {
    /// When others could see the write for sure.
    pub(super) fn visible_at(&self, write: &Op<'_>) -> i64 {
        write
            .transaction
            .commit
            .map_or(self.owner(write).times.end, |commit| self.times(commit).end)
    }

    /// The statement at whose start the read's view of the database was fixed.
    pub(super) fn snapshot(&self, read: &Op<'_>) -> SpanIndex {
        let has_one_view = read.transaction.isolation > Some(Isolation::ReadCommitted);
        let sees_latest = || read.lock().is_some() && self.dialect(read) != Dialect::Postgres;
        if has_one_view && !sees_latest() { read.transaction.first } else { read.statement }
    }

    /// The second of two writes to a row waits for the first to commit, so it ends last. Two that
    /// are [too close](Order::TooClose) may each be the second.
    pub(super) fn overwrites(&self, second: &Op<'g>, first: &Op<'g>) -> Option<Order> {
        let is_proved = |first: &Op<'g>, second: &Op<'g>| {
            self.graph.span_data(first.statement).events.is_some()
                && self.precedes(self.locked_since(first).statement, second.commit())
        };
        let commits_itself =
            |op: &Op<'g>| op.transaction.commit == Some(op.statement) && !op.transaction.is_open;
        let are_too_close = first.id != second.id
            && first.times.overlaps(second.times)
            && commits_itself(first)
            && commits_itself(second);
        match (is_proved(first, second), is_proved(second, first)) {
            (true, false) => Some(Order::ByStamps),
            (false, true) => None,
            (false, false) if are_too_close => Some(Order::TooClose),
            _ if first.times.end > second.times.end => None,
            (true, true) => Some(Order::ByStamps),
            (false, false) => Some(Order::ByClocks),
        }
    }

    /// Whether the write was held up by the read's lock: it was still running at the reader's commit.
    fn waited_for(&self, read: &Op<'g>, write: &Op<'g>) -> bool {
        let release = read.transaction.commit.filter(|&commit| commit != read.statement);
        read.lock().is_some()
            && release.is_some_and(|commit| self.times(commit).start < write.times.end)
            && write.times.start < read.times.end
            && locks::conflict(read, write)
    }

    pub(super) fn missed(&self, read: &Op<'g>, write: &Op<'g>) -> Option<Order> {
        let (snapshot, commit) = (self.snapshot(read), write.commit());
        let (is_recorded, writer) = (write.transaction.commit.is_some(), self.owner(write));
        if self.precedes(snapshot, commit) {
            return Some(Order::ByStamps);
        }
        let (seen, committed) = (self.times(snapshot), self.times(commit));
        let ended_first = writer.span.zip(self.owner(read).span).is_some_and(|(writer, reader)| {
            self.precedes(writer, reader) && committed.end <= self.times(writer).end
        });
        if ended_first || is_recorded && self.precedes(commit, snapshot) {
            return None;
        }

        let uncertainty = self.timeline.between_spans(snapshot, commit);
        if committed.start - seen.end > uncertainty || self.waited_for(read, write) {
            return Some(Order::ByClocks);
        }
        // Replies do not come in the database's order, so a close call is settled by the locks.
        if snapshot == read.statement && self.take_turns(read, write) {
            return None;
        }
        if read.lock().is_some() && write.insert().is_none() {
            // It waits for a row's writer, and then sees the write.
            return (seen.end < write.times.start).then_some(Order::ByClocks);
        }
        if seen.start < committed.end && self.timeline.is_tight(uncertainty) {
            Some(Order::ByClocks)
        } else if !is_recorded && (committed.end..writer.times.end).contains(&seen.start) {
            Some(if write.transaction.is_open {
                Order::InOpenTransaction
            } else {
                Order::BeforeOwnersEnd
            })
        } else {
            (seen.start < committed.end + uncertainty).then_some(Order::WithinUncertainty)
        }
    }

    /// What the reader's `own` write to the row adds to the times. `None` if the read missed nothing.
    pub(super) fn settle(&self, order: Order, [read, own, other]: [&Op<'g>; 3]) -> Option<Order> {
        if own.insert().is_some() {
            // A request that went on to insert the row cannot have seen it.
            let found_none = read.rows == Some(0);
            let is_relayed = self.graph.statement(read.statement).relayed.is_some();
            return Some(match order {
                Order::BeforeOwnersEnd if read.is_probe() => Order::InOpenTransaction,
                _ if found_none && is_relayed && other.transaction.commit.is_some() => {
                    Order::ByStamps
                }
                Order::WithinUncertainty if found_none => Order::ByClocks,
                order => order,
            });
        } else if !matches!(order, Order::InOpenTransaction | Order::BeforeOwnersEnd) {
            return Some(order);
        }
        // A row is locked from its write to the commit, so our own write tells when that was.
        let last = self.of(self.owner(other)).last()?.times;
        let uncertainty = self.timeline.between_spans(own.statement, other.statement);
        match order {
            Order::BeforeOwnersEnd if own.times.end < last.start => None,
            _ if own.times.end + uncertainty < last.start => Some(Order::BeforeOwnersEnd),
            _ if own.times.start < last.start => Some(Order::InOpenTransaction),
            order => Some(order),
        }
    }
}
