//! A read a row, B changed it unseen by that read, and A then stored a constant over B's change.

use super::access::{Access, Outcome, Stored};
use super::bases::{Basis, NEARBY};
use super::conflict::{Conflict, Doubt, Harm};
use super::log::Log;
use super::names;
use super::order::Missed;
use crate::store::SpanIndex;
use causal_sql::{Dialect, Isolation, Value};

/// An `UPDATE` of this many columns is taken for an ORM that saves them all, changed or not.
const WHOLE_ROW: usize = 4;

/// `earlier` is the last write to the row that both owners could see.
pub(super) fn judge<'g>(
    log: &Log<'g>,
    Basis { read, is_by_value }: Basis<'_, 'g>,
    write: &Access<'g>,
    other: &Access<'g>,
    earlier: Option<&Access<'g>>,
) -> Option<Conflict> {
    if !overwrites(log, write, other) || tests_version(write, other) {
        return None;
    }
    let other_read = log.basis(other).map(|basis| basis.read);
    let is_same_row = write.shares_row_with(other);
    // One may write by the key that the other only read by.
    let is_alias = |a: &Access<'g>, b: &Access<'g>, read: Option<&Access<'g>>| {
        a.keys().all(|key| b.term(key.column).is_none()) && read.is_some_and(|it| it.selects(a))
    };
    if !is_same_row && !is_alias(write, other, other_read) && !is_alias(other, write, Some(read)) {
        return None;
    }
    // The relay tells which row a read by another key returned.
    let is_link =
        |read: &Access<'g>| read.rows == Some(1) && read.selects(write) && read.selects(other);
    let is_same_row = is_same_row || is_link(read) || other_read.is_some_and(is_link);
    let (column, harm, doubt) = clash(log, read, write, other, earlier)?;
    let mut missed = log.missed(read, other)?;
    // A lock that was released early, or taken on another connection, shows in the order.
    let missed_clearly = |read, write| log.clearly_precedes(log.snapshot(read), log.commit(write));
    let did_overlap = missed_clearly(read, other)
        && (log.clearly_precedes(other.statement, log.commit(write))
            || other_read.is_some_and(|it| missed_clearly(it, write)));
    if is_isolated(log, read, write) || !did_overlap && is_locked(log, read, write, other) {
        return None;
    }

    if matches!(missed, Missed::InOpenTransaction | Missed::BeforeOwnersEnd) {
        // A row is locked from its write to the commit, so our own write tells when that was.
        let last = log.times(log.beside(other).last()?.statement);
        let own = log.times(write.statement);
        let uncertainty = log.timeline.between_spans(write.statement, other.statement);
        missed = match missed {
            Missed::BeforeOwnersEnd if own.1 < last.0 => return None,
            _ if own.1 + uncertainty < last.0 => Missed::BeforeOwnersEnd,
            _ if own.0 < last.0 => Missed::InOpenTransaction,
            unchanged => unchanged,
        };
    }
    // If each missed the other's write, it does not matter which came last.
    let is_mutual = other_read.is_some_and(|it| log.missed(it, write) == Some(Missed::ByStamps));
    if !is_by_value || !is_mutual && !log.precedes(locked_since(log, other), log.commit(write)) {
        missed = missed.max(Missed::ByClocks);
    }
    let may_have_met_no_row = write.rows.is_none() && other.changes().any(|it| write.tests(it.0));
    let conflict = Conflict::new(log, harm, missed, [read, write, other])
        .in_column(write, column)
        .doubted_if(harm == Harm::SameRow && log.owner(write).is_idempotent, Doubt::Harmless)
        .doubted_if(doubt.is_some(), doubt.unwrap_or(Doubt::Values))
        .doubted_if(!is_same_row, Doubt::Rows)
        .doubted_if(may_have_met_no_row, Doubt::Outcome);
    Some(Conflict { other_read: other_read.map(|read| read.place), ..conflict })
}

/// A counted rows, B added one and stored its own count, and A then stored the old one.
pub(super) fn judge_total<'g>(
    log: &Log<'g>,
    total: &Access<'g>,
    write: &Access<'g>,
    other: &Access<'g>,
) -> Option<Conflict> {
    if !overwrites(log, write, other) || !write.shares_row_with(other) {
        return None;
    }
    let (column, _) = write.changes().find(|&(column, stored)| {
        stored.known().is_some_and(|value| is_count(log, write, column, value))
            && other.stored(column).is_some()
            && !write.tests(column)
    })?;
    let mut theirs = log.before(other).iter().rev().take(NEARBY);
    let counted = theirs.find(|it| it.took_effect() && total.selects(it))?;
    let mut missed = log.missed(total, counted)?;
    if !log.precedes(other.statement, log.commit(write)) {
        missed = missed.max(Missed::ByClocks);
    }
    let conflict = Conflict::new(log, Harm::StaleTotal, missed, [total, write, other])
        .in_column(write, column)
        .doubted_if(write.changes().count() >= WHOLE_ROW, Doubt::Harmless);
    Some(Conflict { other_read: Some(counted.place), ..conflict })
}

/// The second of two writes to a row waits for the first to commit, so it ends last.
fn overwrites(log: &Log<'_>, write: &Access<'_>, other: &Access<'_>) -> bool {
    other.is_update() && log.times(other.statement).1 <= log.times(write.statement).1
}

/// The statement from which on its transaction kept others from writing the row.
fn locked_since<'g>(log: &Log<'g>, write: &Access<'g>) -> SpanIndex {
    let locks_row = |it: &&Access<'g>| {
        it.transaction.first == write.transaction.first
            && it.outcome == Outcome::Done
            && it.lock().is_some()
            && it.rows.is_some_and(|rows| rows > 0)
            && it.shares_row_with(write)
    };
    log.before(write).iter().rev().take(NEARBY).rfind(locks_row).unwrap_or(write).statement
}

pub(super) fn are_in_one_transaction(read: &Access<'_>, write: &Access<'_>) -> bool {
    read.transaction.first == write.transaction.first && write.transaction.is_open
}

fn is_locked<'g>(log: &Log<'g>, read: &Access<'g>, write: &Access<'g>, other: &Access<'g>) -> bool {
    read.lock().is_some() && are_in_one_transaction(read, write) || log.take_turns(read, other)
}

/// Whether the database would have refused the write. MySQL's REPEATABLE READ lets it through.
pub(super) fn is_isolated(log: &Log<'_>, read: &Access<'_>, write: &Access<'_>) -> bool {
    let refuses_from = match log.dialect(write) {
        Dialect::Postgres => Isolation::RepeatableRead,
        _ => Isolation::Serializable,
    };
    are_in_one_transaction(read, write) && write.transaction.isolation >= Some(refuses_from)
}

/// Whether the write tests a column that the other set, and that one of them changes. It then
/// either met no row, or had seen the other's value.
fn tests_version(write: &Access<'_>, other: &Access<'_>) -> bool {
    write.conditions().any(|test| {
        let replaces = |stored: Stored<'_>| stored.known().is_none_or(|new| !test.allows(new));
        let own = write.stored(test.column);
        other
            .stored(test.column)
            .is_some_and(|theirs| replaces(theirs) || own.is_some_and(replaces))
    })
}

/// The column in which the write undid the other's change, and any doubt about that.
fn clash<'g>(
    log: &Log<'g>,
    read: &Access<'g>,
    write: &Access<'g>,
    other: &Access<'g>,
    earlier: Option<&Access<'g>>,
) -> Option<(&'g str, Harm, Option<Doubt>)> {
    let [saves_row, other_saves_row] = [write, other].map(|it| it.changes().count() >= WHOLE_ROW);
    // A write that computes a value, or takes the row out of the read's filter, has shown what it changes.
    let shows_change = write.changes().any(|(_, new)| new == Stored::Computed)
        || read.filter().any(|term| write.value(term.column).is_some_and(|it| !term.allows(it)));
    let clashes = write.all_stored().filter_map(|(column, own)| {
        let Stored::Constant(value) = own else { return None };
        let theirs = other.stored(column).filter(|_| read.returns(column))?;
        let old = earlier.filter(|_| other_saves_row).and_then(|earlier| earlier.value(column));
        let is_kept = old.is_some() && old == theirs.known();
        let (harm, doubt) = if own.is_bookkeeping(column) && theirs.is_bookkeeping(column) {
            return None;
        } else if own.known().is_none() || theirs == Stored::Constant(&Value::Unknown) {
            (Harm::Overwritten, Some(Doubt::Values))
        } else if own != theirs && other_saves_row && !saves_row && theirs != Stored::Computed {
            (!is_kept).then_some((Harm::Overwritten, Some(Doubt::Unchanged)))?
        } else if own != theirs {
            (Harm::Overwritten, None)
        } else if is_kept || !is_count(log, write, column, value) {
            return None;
        } else if old.is_some() || !saves_row || !other_saves_row && other.changes().count() == 1 {
            (Harm::SameCount, None)
        } else {
            (!shows_change).then_some((Harm::SameRow, None))?
        };
        Some(((doubt.is_some(), harm, is_kept), (column, harm, doubt)))
    });
    clashes.min_by_key(|clash| clash.0).map(|clash| clash.1)
}

/// Rows are looked up by their ids and statuses, and hardly ever by a count.
pub(super) fn is_count(log: &Log<'_>, write: &Access<'_>, column: &str, value: &Value) -> bool {
    matches!(value, Value::Number(_))
        && !names::is_id(column)
        && !names::is_choice(column)
        && !log.key_columns.contains(&(write.table, column))
}
