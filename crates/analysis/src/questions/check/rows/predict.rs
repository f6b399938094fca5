//! Races that one request shows: a second like it would race with it.

use super::super::FindingKind;
use super::access::{Access, Equality, Outcome};
use super::bases::NEARBY;
use super::log::Log;
use super::{duplicate, lost_update, names};
use causal_sql::{Action, Isolation, Purpose, Read, UniqueIndex, Value};

/// A read, and the write that another owner could make stale.
#[derive(Clone, Copy)]
pub(super) struct Latent<'a, 'g> {
    pub kind: FindingKind,
    pub read: &'a Access<'g>,
    pub write: &'a Access<'g>,
}

pub(super) enum Verdict<'a, 'g> {
    Safe,
    Latent(Latent<'a, 'g>),
    /// It would be a duplicate, unless the table has an index that we do not know of.
    NeedsSchema,
}

/// A write that was rolled back counts too, since tests often end that way.
pub(super) fn judge<'a, 'g>(log: &'a Log<'g>, write: &'a Access<'g>) -> Verdict<'a, 'g> {
    let latent = |kind, read| Verdict::Latent(Latent { kind, read, write });
    match write.insert() {
        _ if write.outcome == Outcome::Failed => Verdict::Safe,
        Some(insert) if !insert.is_upsert => {
            let lookups = unlocked_lookups(log, write);
            if lookups.is_empty() {
                return Verdict::Safe;
            }
            let (database, table) =
                (log.graph.statement(write.statement).database, &write.sql.table);
            let Some(indexes) = log.schemas.of(database, table).unique_indexes(table) else {
                return Verdict::NeedsSchema;
            };
            let is_open =
                |lookup: &&Access<'g>| !indexes.iter().any(|index| covers(index, lookup, write));
            lookups
                .into_iter()
                .find(is_open)
                .map_or(Verdict::Safe, |it| latent(FindingKind::Duplicate, it))
        }
        _ => {
            stale_count(log, write).map_or(Verdict::Safe, |it| latent(FindingKind::LostUpdate, it))
        }
    }
}

/// The read from which an `UPDATE` took a count that it stores as a constant, with no guard.
fn stale_count<'a, 'g>(log: &'a Log<'g>, write: &Access<'g>) -> Option<&'a Access<'g>> {
    let read = log.basis(write).filter(|_| write.is_update())?.read;
    let is_own_row = |it: &Access<'g>| it.insert().is_some() && it.table == write.table;
    let is_guarded = write.all_stored().any(|(column, new)| {
        write.tests(column)
            && new.known().is_none_or(|new| write.term(column).is_none_or(|it| !it.allows(new)))
    });
    let is_locked = read.lock().is_some() && lost_update::are_in_one_transaction(read, write);
    let is_latent = counts(log, read, write).next().is_some()
        && !is_guarded
        && !is_locked
        && !lost_update::is_isolated(log, read, write)
        && !holds_lock(log, read, write)
        && !log.before(write).iter().rev().take(NEARBY).any(is_own_row);
    is_latent.then_some(read)
}

/// The counts that the read returned and the write stores.
pub(super) fn counts<'g>(
    log: &Log<'g>,
    read: &Access<'g>,
    write: &Access<'g>,
) -> impl Iterator<Item = (&'g str, &'g Value)> {
    let known = write.changes().filter_map(|(column, new)| Some((column, new.known()?)));
    known.filter(|it| read.returns(it.0) && lost_update::is_count(log, write, it.0, it.1))
}

/// The lookups that ask for the one row. Failing those, a list of a parent's rows to which a row is
/// added that refers to something else as well, as a line of a cart does.
fn unlocked_lookups<'a, 'g>(log: &'a Log<'g>, insert: &Access<'g>) -> Vec<&'a Access<'g>> {
    let (mut lookups, lists): (Vec<_>, Vec<_>) =
        log.lookups(insert).into_iter().partition(|it| wants_one_row(it, insert));
    let is_link = |list: &&Access<'g>| {
        list.read().is_some_and(|read| {
            read.purpose == Purpose::Rows && !read.is_ordered && !read.is_limited
        }) && link_columns(insert).any(|column| list.term(column).is_none() && list.returns(column))
    };
    if lookups.is_empty() {
        lookups.extend(lists.into_iter().find(is_link));
    }
    lookups.retain(|lookup| {
        let is_serializable = insert.transaction.isolation == Some(Isolation::Serializable)
            && lookup.transaction.first == insert.transaction.first;
        !is_serializable && !holds_lock(log, lookup, insert)
    });
    lookups
}

/// Whether the lookup names one row, or takes a parent's first row and is content with any.
pub(super) fn wants_one_row<'g>(lookup: &Access<'g>, insert: &Access<'g>) -> bool {
    let takes_first =
        |read: &Read| read.purpose == Purpose::Rows && read.is_limited && !read.is_descending;
    duplicate::asks_for_one_row(lookup, insert, insert)
        || lookup.read().is_some_and(takes_first)
            && lookup.sql.tested.is_empty()
            && lookup.rows.is_none_or(|rows| rows == 0)
}

/// The columns in which a new row refers to others.
pub(super) fn link_columns<'g>(insert: &Access<'g>) -> impl Iterator<Item = &'g str> {
    let is_link = |column: &&str| {
        names::is_id(column)
            && !names::is_own_id(column, &insert.sql.table)
            && insert.value(column).is_some_and(|value| *value != Value::Null)
    };
    insert.changes().map(|(column, _)| column).filter(is_link)
}

/// Whether, from before the read until the write, the owner holds a lock that a second like it would
/// need too: an advisory one, a table's, or that of a row which the two statements name.
fn holds_lock<'g>(log: &Log<'g>, read: &Access<'g>, write: &Access<'g>) -> bool {
    // Small ids are equal by chance, so the columns have to fit as well.
    let is_named = |lock: &Access<'g>| {
        let is_same = |own: Equality<'g>, key: Equality<'g>| {
            let is_reference =
                key.column == own.column && !names::is_own_id(own.column, &lock.sql.table);
            key.meets(own)
                && (lock.table == write.table
                    || is_reference
                    || names::refers_to(key.column, &lock.sql.table))
        };
        lock.keys().any(|own| read.keys().chain(write.keys()).any(|key| is_same(own, key)))
    };
    log.before(read).iter().rev().take(NEARBY).any(|lock| {
        let is_held =
            lock.transaction.first == write.transaction.first && write.transaction.is_open;
        match lock.sql.action {
            Action::SessionLock(_) => true,
            Action::Lock(_) => is_held,
            _ => is_held && lock.lock() == Some(causal_sql::LockMode::Exclusive) && is_named(lock),
        }
    })
}

/// Whether the index keeps out a second row that the lookup would have found. One that has more
/// columns than the lookup counts too: it says what the application takes for the same row.
fn covers(index: &UniqueIndex, lookup: &Access<'_>, row: &Access<'_>) -> bool {
    let is_in_index = index
        .condition
        .iter()
        .all(|(column, wanted)| row.value(column).is_none_or(|value| wanted.contains(value)));
    let has_null = index.columns.iter().any(|(column, is_plain)| {
        *is_plain && index.ignores_nulls && row.value(column) == Some(&Value::Null)
    });
    let is_looked_up = |(column, is_plain): &(String, bool)| {
        lookup.term(column).is_some_and(|term| !(term.any_case && *is_plain))
    };
    let is_data = |(column, _): &(String, bool)| {
        lookup.term(column).is_none()
            && !names::is_own_id(column, &row.sql.table)
            && row.stored(column).is_some()
    };
    is_in_index
        && !has_null
        && index.columns.iter().any(is_looked_up)
        && index.columns.iter().all(|column| is_looked_up(column) || is_data(column))
}
