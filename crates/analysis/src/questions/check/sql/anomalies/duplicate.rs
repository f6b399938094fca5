//! Each looked for a row without seeing the other's, and both went on to insert it.

use super::fixes::{name, take_turns};
use crate::questions::activity::sql::words::{joined, rows_of, stored_in};
use crate::questions::activity::sql::{Equality, Op, rows};
use crate::questions::check::diagnostic::FindingKind::Duplicate;
use crate::questions::check::sql::case::{Case, Caveat, Harm, Sign};
use crate::questions::check::sql::graph::Dependency::{ReadWrite, WriteRead};
use causal_sql::{Dialect, Value};

pub(super) fn two_rows<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    let Case { read: lookup, other, cause, write, .. } = case;
    let key_columns =
        |op: &Op<'g>| op.conditions().filter(|term| term.is_key()).map(|key| key.column);
    let is_mutual = case.cycle.back.kind == ReadWrite
        && write.insert().and(other.insert()).is_some()
        && key_columns(lookup).eq(key_columns(cause))
        && rows::selects_new(lookup, write).is_some()
        && case.history.may_have_defaults(lookup, write);
    if !is_mutual {
        return None;
    } else if let Some(column) = case.same_next_number() {
        return Some(Sign { column, ..Sign::new(&SAME_NUMBER, None) });
    }
    let has_key = key_columns(lookup).next().is_some();
    let replaces_rows = lookup.is_delete() && lookup.sql.tested.is_empty();
    if has_key && (replaces_rows || case.asks_for_one_row()) {
        return Some(Sign::new(&TWO_ROWS, None));
    }
    let is_inferred = match case.is_copy() {
        true => case.takes_first_row() || case.links_listed_parent(),
        false => !lookup.is_aggregate() && case.history.are_alike(write, other),
    };
    (has_key && is_inferred).then(|| Sign::new(&TWO_ROWS, Some(Caveat::Inferred)))
}

static TWO_ROWS: Harm = Harm {
    what_could_happen: Some(|case| match (rows_of(case.read), case.read.is_delete()) {
        (rows, true) => format!(
            "It deletes {rows} and then inserts rows, with no lock or unique index. Of two at once, the rows of both could remain."
        ),
        (rows, false) if case.read.is_aggregate() => format!(
            "It counts {rows} and then inserts a row, with no lock. If there may be only one, or only so many, two at once could both insert."
        ),
        (row, false) => format!(
            "It looks for {row} and then inserts a row, with no lock, upsert or unique index. Two at once could both insert."
        ),
    }),
    ..Harm::new(Duplicate, 21, both_inserted, |case| match unique_index(case) {
        Some(index) => format!("{index}; and insert with {}. {}", upsert(case), on_conflict(case)),
        None => take_turns(case),
    })
};

fn both_inserted(case: &Case<'_, '_>) -> String {
    let rows = rows_of(case.read);
    if case.read.is_delete() {
        return format!(
            "Each deleted {rows} without seeing the other's new rows, and the rows of both remain."
        );
    }
    format!("Each looked for {rows} without seeing the other's row, and both inserted one.")
}

static SAME_NUMBER: Harm = Harm {
    what_could_happen: Some(|Case { read, column, .. }| {
        format!(
            "It takes the next {column} for {}, with no lock or unique index. Two at once could take the same.",
            rows_of(read)
        )
    }),
    ..Harm::new(Duplicate, 20, same_number, take_turns)
};

fn same_number(Case { read, write, column, .. }: &Case<'_, '_>) -> String {
    let (rows, number) = (rows_of(read), stored_in(write, column));
    format!("Each took the next {column} for {rows}, and both inserted {number}.")
}

/// A constraint turned B's row away, and B failed. That does harm if it left other writes behind.
pub(super) fn insert_failed<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    if !case.was_stopped() || case.write.insert().and(case.other.insert()).is_none() {
        return None;
    }
    let is_cause = case.asks_for_one_row() || case.history.are_alike(case.write, case.other);
    Some(Sign::new(&INSERT_FAILED, (!is_cause || !case.left_writes()).then_some(Caveat::Stopped)))
}

static INSERT_FAILED: Harm = Harm::new(
    Duplicate,
    22,
    |case| {
        format!(
            "B looked for {} without seeing A's row. Its INSERT then failed, {}.",
            rows_of(case.read),
            case.failure()
        )
    },
    |case| {
        format!(
            "Keep the request's writes in one transaction, and insert with {}. {}",
            upsert(case),
            on_conflict(case)
        )
    },
);

/// B's upsert left A's row as it was, and B then inserted what A had. A request that only needs the
/// row to be there does so too.
pub(super) fn conflict_ignored<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    let is_ignored = case.cause.id == case.other.id
        && case.write.rows == Some(0)
        && case.history.is_upsert(case.write);
    (is_ignored && case.cycle.back.kind == WriteRead)
        .then(|| Sign::new(&CONFLICT_IGNORED, Some(Caveat::Intended)))
}

static CONFLICT_IGNORED: Harm = Harm::new(
    Duplicate,
    23,
    |case| {
        format!(
            "B looked for {} without seeing A's row. Its INSERT then added none, and B went on to insert the same other rows as A.",
            rows_of(case.read)
        )
    },
    |case| format!("Test what the INSERT did. {}", on_conflict(case)),
);

fn on_conflict(Case { history, read, write, .. }: &Case<'_, '_>) -> &'static str {
    let mut between = history.after(read).iter().take_while(|op| op.statement != write.statement);
    match between.any(Op::is_write) {
        true => "If that adds no row, roll back, and go on as if the lookup had found one.",
        false => "If that adds no row, go on as if the lookup had found one.",
    }
}

fn upsert(case: &Case<'_, '_>) -> &'static str {
    match case.history.dialect(case.write) {
        Dialect::MySql => "ON DUPLICATE KEY",
        _ => "ON CONFLICT",
    }
}

fn unique_index(case: &Case<'_, '_>) -> Option<String> {
    let (columns, condition) = case.unique_key()?;
    let part = |term: &Equality<'_>| match term.any_case {
        true => format!("lower({})", name(term.column)),
        false => name(term.column),
    };
    let test = |term: &Equality<'_>| match term.values().next().unwrap_or(&Value::Null) {
        Value::Null => format!("{} IS NULL", name(term.column)),
        value => format!("{} = {value}", name(term.column)),
    };
    let (table, columns) = (name(&case.write.sql.table), joined(columns.iter().map(part), ", "));
    let partial = if condition.is_empty() { "" } else { " WHERE " };
    let partial = format!("{partial}{}", joined(condition.iter().map(test), " AND "));
    match case.history.dialect(case.write) {
        Dialect::Postgres => Some(format!("CREATE UNIQUE INDEX ON {table} ({columns}){partial}")),
        // Not all others have partial indexes, and each spells its DDL in its own way.
        _ => partial.is_empty().then(|| format!("Add a unique index on {table} ({columns})")),
    }
}
