//! Whether two operations met the same rows.

use super::op::{Equality, Op, Outcome, Stored};
use crate::store::{OpId, TableId};
use causal_sql::{Purpose, Value};
use foldhash::HashMap;
use foldhash::fast::FixedState;
use std::hash::{BuildHasher, Hash};

/// From how many of its last reads of a table a write may have its key.
const SOURCES: usize = 8;

/// The hash of something that singles out rows. What collides is told apart later.
pub(crate) type Key = u64;

pub(crate) fn hash(what: impl Hash) -> Key {
    FixedState::default().hash_one(what)
}

pub(crate) fn value_key(table: TableId, column: &str, value: &Value) -> Key {
    match value {
        Value::Text(text) if text.chars().any(char::is_uppercase) => {
            hash((table, column, Value::Text(text.to_lowercase().into())))
        }
        value => hash((table, column, value)),
    }
}

/// How well it is known that two operations met, the surest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Overlap {
    /// Their values show it.
    Shown,
    /// A write took its key from a read by another key.
    Inferred,
    /// Their values do not rule it out.
    Assumed,
}

/// Whether the values show that two operations with filters met the same row: all that singles
/// out the rows of one holds for the other's. A version or a status that either changes says
/// when a row was met, and not which.
pub(crate) fn same_row(a: &Op<'_>, b: &Op<'_>) -> bool {
    let is_steady = |term: &Equality<'_>| !a.leaves(*term) && !b.leaves(*term);
    let covers = |narrow: &Op<'_>, wide: &Op<'_>| {
        let is_met = |key: Equality<'_>| narrow.term(key.column).is_some_and(|it| key.meets(it));
        let both = |a, b| a && b;
        let are_steady_ones_met = || wide.keys().filter(is_steady).map(is_met).reduce(both);
        wide.keys()
            .map(is_met)
            .reduce(both)
            .is_some_and(|all| all || are_steady_ones_met() == Some(true))
    };
    a.table == b.table && (covers(a, b) || covers(b, a)) && !are_apart(a, b)
}

/// Whether no row can meet both filters, in the columns that neither changes.
pub(crate) fn are_apart(a: &Op<'_>, b: &Op<'_>) -> bool {
    a.filter().any(|own| {
        b.term(own.column).is_some_and(|term| own.excludes(term))
            && !a.leaves(own)
            && !b.leaves(own)
    })
}

/// Whether a read depends on rows that none of its values name: it sums rows up, or has no key.
pub(crate) fn is_broad(read: &Op<'_>) -> bool {
    let has_key = read.conditions().any(Equality::is_key);
    let is_joined = read.read().is_some_and(|it| it.purpose == Purpose::Rows && !it.is_result);
    read.is_aggregate() || read.read().is_some() && !has_key && !is_joined
}

/// Whether the read's filter selects a row as the write left it.
pub(crate) fn selects_new(read: &Op<'_>, write: &Op<'_>) -> Option<Overlap> {
    if read.table != write.table {
        return None;
    }
    // The rows that it returned do not narrow those that it would find.
    let is_insert = write.insert().is_some();
    let read = Op { returned: read.returned.filter(|_| !is_insert), ..*read };
    let (mut has_equal_key, mut has_open_key) = (false, false);
    for term in read.filter() {
        let stored = write.value(term.column).map(|value| term.allows(value));
        match stored.or_else(|| write.term(term.column).map(|other| term.meets(other))) {
            Some(false) => return None,
            Some(true) => has_equal_key |= term.is_key(),
            None => has_open_key |= term.is_key(),
        }
    }
    if has_equal_key && !has_open_key {
        Some(Overlap::Shown)
    } else {
        (is_insert && (has_equal_key || is_broad(&read))).then_some(Overlap::Assumed)
    }
}

/// Whether the write changes what the read gives.
pub(crate) fn affects(read: &Op<'_>, write: &Op<'_>) -> Option<Overlap> {
    if write.insert().is_some() {
        return selects_new(read, write);
    } else if read.table != write.table || !has_column_of(read, write) {
        return None;
    } else if same_row(read, write) || selects_new(read, write).is_some() {
        return Some(Overlap::Shown);
    }
    let shares_key = read.keys().any(|key| write.term(key.column).is_some_and(|it| key.meets(it)));
    let may_move_row = write.is_delete() || write.stored_columns().any(|it| read.tests(it.0));
    let may_meet = is_broad(read) || shares_key && may_move_row;
    (may_meet && !are_apart(read, write)).then_some(Overlap::Assumed)
}

/// Whether the read would notice the write, if that is to one of its rows.
pub(crate) fn has_column_of(read: &Op<'_>, write: &Op<'_>) -> bool {
    // A save that repeats the key by which it was read changes nothing about that.
    let is_kept = |column| {
        let term = read.term(column).filter(|_| read.rows != Some(0) && !read.is_aggregate());
        term.is_some_and(|term| !write.leaves(term))
    };
    let notices = |column| read.returns(column) || read.tests(column) && !is_kept(column);
    write.is_delete() || write.stored_columns().any(|(column, _)| notices(column))
}

/// Whether two writes to one row leave the same whichever comes first. Two sums in SQL do, and two
/// times are taken to, unless a write tests the column.
pub(crate) fn commute(a: &Op<'_>, b: &Op<'_>) -> bool {
    let is_indifferent = |(column, own): (&str, Stored<'_>)| {
        b.stored(column).is_none_or(|theirs| {
            let are_sums = own == Stored::Computed && theirs == Stored::Computed;
            (are_sums || own.is_time() && theirs.is_time()) && !a.tests(column) && !b.tests(column)
        })
    };
    a.is_update() && b.is_update() && a.stored_columns().all(is_indifferent)
}

/// Whether the write tests what the other changed, so that it either met no row or had allowed for
/// the change.
pub(crate) fn repeats_test(write: &Op<'_>, other: &Op<'_>) -> bool {
    other.stored_columns().any(|(column, _)| {
        match write.conditions().find(|term| term.column == column) {
            Some(version) => other.leaves(version) || write.leaves(version),
            // `SET stock = 99 WHERE stock > 0` holds whatever was read. `SET v = 3 WHERE v < 3` does not.
            None => {
                let number = write.value(column).filter(|_| write.stores_number(column));
                let is_compared =
                    |new| write.values.iter().filter(|value| *value == new).count() > 1;
                write.sql.tested.iter().any(|it| it == column) && number.is_none_or(is_compared)
            }
        }
    })
}

/// A row is often read by one key and written by another. The client then had the second key from
/// its last read of that table which returned it.
pub(crate) fn sources<'a>(ops: &'a [Op<'_>]) -> impl Iterator<Item = Option<OpId>> + 'a {
    let mut reads = HashMap::<TableId, Vec<&Op<'_>>>::default();
    ops.iter().map(move |op| {
        let has_rows = op.outcome == Outcome::Done && op.rows != Some(0);
        if has_rows && op.read().is_some_and(|read| read.purpose == Purpose::Rows) {
            reads.entry(op.table).or_default().push(op);
        }
        let earlier = reads.get(&op.table).filter(|_| op.is_update() || op.is_delete())?;
        let mut earlier =
            earlier.iter().rev().take(SOURCES).filter(|read| read.statement != op.statement);
        if earlier.clone().any(|read| same_row(read, op)) {
            return None;
        }
        let gives_key = |read: &Op<'_>| op.keys().any(|key| read.returns(key.column));
        earlier.find(|read| gives_key(read) && !are_apart(read, op)).map(|read| read.id)
    })
}
