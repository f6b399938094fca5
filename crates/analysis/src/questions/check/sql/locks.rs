//! Which locks are held, in which mode, and until when.

use crate::questions::activity::sql::rows;
use crate::questions::activity::sql::{Equality, History, Op, Outcome, Role};
use causal_sql::{Action, Dialect, Isolation, LockMode, Value};

/// How many of a request's operations are searched for its locks, and how many locks are compared.
const SEARCHED: usize = 256;
const COMPARED: usize = 32;

pub(super) fn are_in_one_transaction(first: &Op<'_>, later: &Op<'_>) -> bool {
    first.transaction.first == later.transaction.first && later.transaction.is_open
}

/// Whether each would wait for the other.
pub(super) fn conflict(a: &Op<'_>, b: &Op<'_>) -> bool {
    let is_whole_table =
        |op: &Op<'_>| matches!(op.sql.action, Action::Lock(_)) && op.sql.filter.is_empty();
    let is_exclusive = |op: &Op<'_>| op.is_write() || op.lock() == Some(LockMode::Exclusive);
    a.table == b.table
        && (is_exclusive(a) || is_exclusive(b))
        && (is_whole_table(a) || is_whole_table(b) || rows::same_row(a, b))
}

impl<'g> History<'g> {
    /// The earlier operations whose locks are still held at this one, the last first.
    pub(super) fn locks_at<'a>(
        &'a self,
        op: &'a Op<'g>,
    ) -> impl Iterator<Item = &'a Op<'g>> + Clone {
        let earlier = self.before(op).iter().rev().take(SEARCHED);
        let is_released = move |lock: &Op<'g>| {
            let mut since = self.after(lock).iter().take_while(|later| later.id < op.id);
            since.any(|later| {
                later.sql.action == Action::Unlock
                    && (later.sql.filter.is_empty() || rows::same_row(later, lock))
            })
        };
        let is_held = move |lock: &&Op<'g>| match lock.sql.action {
            _ if lock.outcome == Outcome::Failed || lock.rows == Some(0) => false,
            Action::SessionLock(_) => !is_released(lock),
            _ => lock.lock().is_some() && are_in_one_transaction(lock, op),
        };
        earlier.filter(is_held).take(COMPARED)
    }

    /// Whether the reader held a lock at its read that the writer's transaction needed too.
    pub(super) fn take_turns(&self, read: &Op<'g>, write: &Op<'g>) -> bool {
        let theirs = self.locks_at(write).chain([write]);
        self.locks_at(read).any(|own| theirs.clone().any(|theirs| conflict(own, theirs)))
    }

    /// Whether, from before the read until the write, the request holds a lock that any request like it needs
    /// too: an advisory one, a table's, or that of a row which the two statements name.
    pub(super) fn keeps_copies_out(&self, read: &Op<'g>, write: &Op<'g>) -> bool {
        // Small ids are equal by chance, so the columns have to fit as well.
        let is_named = |lock: &Op<'g>| {
            let is_same = |own: Equality<'g>, key: Equality<'g>| {
                let is_shared = key.column == own.column
                    && self.role(lock, own.column, &Value::Null) != Role::OwnKey;
                key.meets(own)
                    && (lock.table == write.table
                        || is_shared
                        || self.refers_to(write, key.column, &lock.sql.table))
            };
            lock.keys().any(|own| read.keys().chain(write.keys()).any(|key| is_same(own, key)))
        };
        self.locks_at(write)
            .filter(|lock| lock.id < read.id && lock.lock() == Some(LockMode::Exclusive))
            .any(|lock| {
                matches!(lock.sql.action, Action::SessionLock(_) | Action::Lock(_))
                    || are_in_one_transaction(lock, write) && is_named(lock)
            })
    }

    /// The operation from which on its transaction kept others from writing the row.
    pub(super) fn locked_since<'a>(&'a self, write: &'a Op<'g>) -> &'a Op<'g> {
        let of_row = |lock: &&Op<'g>| lock.rows.is_some() && rows::same_row(lock, write);
        self.locks_at(write).filter(of_row).last().unwrap_or(write)
    }

    /// Whether the database refuses the write if the row has changed since the read. MySQL's
    /// REPEATABLE READ lets it through.
    pub(super) fn is_isolated(&self, read: &Op<'_>, write: &Op<'_>) -> bool {
        let refuses_from = match self.dialect(write) {
            Dialect::Postgres => Isolation::RepeatableRead,
            _ => Isolation::Serializable,
        };
        are_in_one_transaction(read, write) && write.transaction.isolation >= Some(refuses_from)
    }
}
