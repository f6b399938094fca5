//! B read a row, A changed it, and B stored a value from its own read over that.

use super::fixes::{lock_row, name, take_turns};
use crate::questions::activity::sql::words::{joined, rows_of, short, stored_in};
use crate::questions::activity::sql::{Role, Stored};
use crate::questions::check::diagnostic::FindingKind::LostUpdate;
use crate::questions::check::sql::case::{Case, Caveat, Harm, Sign};
use crate::questions::check::sql::graph::Dependency::WriteWrite;
use causal_sql::Value;

pub(super) fn overwritten<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    let Case { read, other, cause, write, .. } = case;
    if case.cycle.back.kind != WriteWrite
        || cause.id != other.id
        || read.statement == write.statement
    {
        return None;
    }
    let signs = write.stored_columns().filter_map(|(column, own)| {
        let Stored::Constant(own) = own else { return None };
        let theirs = other.stored(column).filter(|_| read.returns(column))?;
        let (harm, caveat) = case.clash(column, own, theirs)?;
        Some(Sign { column, ..Sign::new(harm, caveat) })
    });
    signs.min_by_key(|sign| (sign.caveat, sign.harm.rank))
}

static RESTORED: Harm = Harm {
    what_could_happen: Some(|case| could_be_lost(case, case.column)),
    ..Harm::new(LostUpdate, 10, restored, |case| {
        format!("Save only the columns that changed, or {}.", lock_row(case))
    })
};

fn restored(Case { other, write, column, .. }: &Case<'_, '_>) -> String {
    let (row, own, theirs) = (rows_of(other), stored_in(write, column), stored_in(other, column));
    format!("B read {row}, A set {column} to {theirs}, and B's save then put {own} back.")
}

static OVERWRITTEN: Harm = Harm {
    what_could_happen: Some(|case| could_be_lost(case, case.column)),
    shown: differing,
    ..Harm::new(LostUpdate, 11, replaced, guard_update)
};

fn replaced(case @ Case { other, write, column, .. }: &Case<'_, '_>) -> String {
    let (row, own, theirs) = (rows_of(other), stored_in(write, column), stored_in(other, column));
    let columns = differing(case);
    if columns.len() > 1 {
        let change = |it| format!("{it} from {} to {}", stored_in(other, it), stored_in(write, it));
        let changes = joined(columns.into_iter().map(change), ", ");
        format!("B read {row}, A changed it, and B then saved it over that, setting {changes}.")
    } else if other.value(column).is_none() {
        format!("B read {row}, A changed {column}, and B then stored {own} over that.")
    } else {
        format!("B read {row}, A set {column} to {theirs}, and B then stored {own} over that.")
    }
}

/// A few of the columns in which the write replaced the other's value.
fn differing<'g>(Case { other, write, .. }: &Case<'_, 'g>) -> Vec<&'g str> {
    let differs = |&(column, own): &(&str, Stored<'g>)| {
        own.known().is_some() && other.stored(column).is_some_and(|theirs| theirs != own)
    };
    write.changes().filter(differs).map(|(column, _)| column).take(4).collect()
}

/// Both stored the same count, or the same list.
static SAME_COUNT: Harm = Harm {
    what_could_happen: Some(|case| could_be_lost(case, case.column)),
    ..Harm::new(LostUpdate, 12, same_count, guard_update)
};

fn same_count(Case { other, write, column, .. }: &Case<'_, '_>) -> String {
    let (row, own) = (rows_of(other), stored_in(write, column));
    format!(
        "B read {row} without seeing A's change, and both stored {column} = {own}, so the two changes count as one."
    )
}

/// Both saved the whole row with the same values, of which any count may be one that both changed.
static SAME_ROW: Harm = Harm {
    what_could_happen: Some(|case| {
        could_be_lost(case, &joined(few_counts(case).take(3).map(|(it, _)| it.to_owned()), ", "))
    }),
    shown: |case| few_counts(case).map(|(column, _)| column).collect(),
    ..Harm::new(LostUpdate, 13, same_row, guard_update)
};

fn same_row(case: &Case<'_, '_>) -> String {
    let counts = few_counts(case).map(|(column, value)| format!("{column} = {}", short(value)));
    let (row, counts) = (rows_of(case.other), joined(counts, ", "));
    format!(
        "B read {row} without seeing A's change, and both saved the same whole row. If each added to a number, the two count as one: {counts}."
    )
}

/// Zeros come last, since most were never changed.
fn few_counts<'g>(case: &Case<'_, 'g>) -> impl Iterator<Item = (&'g str, &'g Value)> + use<'g> {
    let mut counts: Vec<_> = case.counts().collect();
    counts.sort_by_key(|(_, value)| value.to_string() == "0");
    counts.into_iter().take(6)
}

fn could_be_lost(case: &Case<'_, '_>, columns: &str) -> String {
    let table = &case.write.sql.table;
    format!(
        "It reads a row of {table} and then writes back {columns} as a plain value, with no lock or version test. Of two at once, one could be lost."
    )
}

fn guard_update(case: &Case<'_, '_>) -> String {
    let (column, lock) = (case.column, lock_row(case));
    if case.saves_row(case.write) {
        format!("Test a version in the UPDATE's WHERE, or {lock}.")
    } else if case.counts().any(|(count, _)| count == column) {
        let (column, step) = (name(column), if column == "n" { "k" } else { "n" });
        format!(
            "Compute and test the value in the UPDATE, as in SET {column} = {column} + {step}, or {lock}."
        )
    } else {
        format!("Test the old {column} or a version in the UPDATE's WHERE, or {lock}.")
    }
}

/// B counted rows, A added one and stored its own count, and B then stored the old one.
pub(super) fn stale_total<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    let Case { read, other, cause, write, .. } = case;
    let is_of_row = || write.keys().any(|key| read.keys().any(|term| term.meets(key)));
    if case.cycle.back.kind != WriteWrite
        || !read.is_aggregate()
        || cause.id <= other.id
        || !is_of_row()
    {
        return None;
    }
    let (column, _) =
        case.counts().find(|it| cause.stored(it.0).is_some() && !write.tests(it.0))?;
    let caveat = if case.saves_row(write) { Caveat::NoHarmShown } else { Caveat::Inferred };
    Some(Sign { column, ..Sign::new(&STALE_TOTAL, Some(caveat)) })
}

static STALE_TOTAL: Harm = Harm {
    what_could_happen: Some(|case| could_be_lost(case, case.column)),
    subject: |case| case.cause,
    ..Harm::new(LostUpdate, 14, old_total, take_turns)
};

fn old_total(Case { cause, write, column, .. }: &Case<'_, '_>) -> String {
    let (row, own) = (rows_of(cause), stored_in(write, column));
    format!(
        "B took a total without seeing A's change, and stored it over A's as {column} = {own} in {row}."
    )
}

impl<'g> Case<'_, 'g> {
    /// What it means that B stored `own` in a column after A had stored `theirs`.
    fn clash(
        &self,
        column: &str,
        own: &'g Value,
        theirs: Stored<'g>,
    ) -> Option<(&'static Harm, Option<Caveat>)> {
        let Self { read, other, write, .. } = self;
        let (role, seen) =
            (self.history.role(write, column, own), self.history.seen(read, write, column));
        let both_keep_books = role == Role::Bookkeeping && other.changes().all(|it| it.0 != column);
        let is_only_column = write.stored_columns().nth(1).is_none();
        if role == Role::Count
            && theirs.known() == Some(own)
            && seen == Some(own)
            && is_only_column
            && self.is_narrow()
        {
            // A count that is read only to be written is not saved in passing, even if it comes out the same.
            return Some((&SAME_COUNT, Some(Caveat::Inferred)));
        } else if both_keep_books || seen.is_some() && seen == theirs.known() {
            return None;
        } else if *own == Value::Unknown || theirs == Stored::Constant(&Value::Unknown) {
            return Some((&OVERWRITTEN, Some(Caveat::Values)));
        } else if seen == Some(own) && !is_only_column {
            return Some((&RESTORED, None));
        }
        // Without the result, a whole row does not show which of its columns changed.
        let [is_blurred, is_theirs_blurred] =
            [write, other].map(|op| seen.is_none() && self.saves_row(op));
        let derivation = self.derivation(column, own, role, seen);
        if theirs.known() == Some(own) {
            // A write that computes a value, or takes the row out of the read's filter, shows what it changes.
            let shows_change = || {
                write.changes().any(|(_, new)| new == Stored::Computed)
                    || read.filter().any(|term| write.leaves(term))
            };
            return match role {
                Role::Count | Role::Collection if !is_blurred => Some((&SAME_COUNT, derivation)),
                Role::Count if !shows_change() => {
                    Some((&SAME_ROW, derivation.max(Some(Caveat::Inferred))))
                }
                _ => None,
            };
        }
        let are_two_routes = self.history.owner(write).route != self.history.owner(other).route;
        let caveat = match theirs {
            Stored::Constant(_) if is_theirs_blurred && !is_blurred => Some(Caveat::Unchanged),
            _ if read.conditions().any(|term| term.column == column) && !is_blurred => None,
            // Each route has its own columns to save, or its own status to move a row to.
            _ if are_two_routes && (is_blurred || role == Role::Status) => {
                derivation.min(Some(Caveat::Inferred))
            }
            // A caller seldom chooses these, nor asks for a NULL beside another change.
            _ if is_blurred
                && matches!(role, Role::Status | Role::Reference)
                && !self.is_edit() =>
            {
                Some(Caveat::Inferred)
            }
            _ if are_two_routes
                && *own == Value::Null
                && seen.is_none()
                && write.changes().count() > 1 =>
            {
                Some(Caveat::Inferred)
            }
            _ => derivation,
        };
        Some((&OVERWRITTEN, caveat))
    }
}
