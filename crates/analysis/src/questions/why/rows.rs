//! Whether a statement that wrote did so to the rows of another.

use crate::questions::activity::sql::rows::{self, Overlap};
use crate::questions::activity::sql::{Equality, History, Op, Role};
use causal_sql::{UniqueIndex, Value};

/// Whether it has no condition.
pub(super) fn is_whole_table(op: &Op<'_>) -> bool {
    op.insert().is_none() && op.sql.filter.is_empty() && op.sql.tested.is_empty()
}

/// Whether it is a read that any write to its table may change, as a count or a queue's poll is.
pub(super) fn is_scan(op: &Op<'_>) -> bool {
    op.keys().next().is_none() && rows::is_broad(op)
}

/// Whether anything says which rows it met.
pub(super) fn are_named(op: &Op<'_>) -> bool {
    let is_known = if op.is_write() { op.names_its_rows() } else { op.keys().next().is_some() };
    is_known || is_whole_table(op) || is_scan(op) && !op.lacks_a_value()
}

/// Each column and value that its rows had, before it or after.
pub(super) fn cells<'g>(op: &Op<'g>) -> impl Iterator<Item = (&'g str, &'g Value)> + use<'g> {
    let of_term = |term: Equality<'g>| term.values().map(move |value| (term.column, value));
    op.keys().flat_map(of_term).chain(stored(op))
}

/// The values that it stored, other than NULL and booleans, which single out no row.
pub(super) fn stored<'g>(
    op: &Op<'g>,
) -> impl Iterator<Item = (&'g str, &'g Value)> + Clone + use<'g> {
    let known = op.stored_columns().filter_map(|(column, new)| Some((column, new.known()?)));
    known.filter(|(_, value)| !matches!(value, Value::Null | Value::Bool(_)))
}

pub(super) fn meet<'g>(history: &History<'g>, access: &Op<'g>, write: &Op<'g>) -> bool {
    // A column that an `INSERT` leaves to its default may have the wanted value, unless it is a key.
    let selects = |filter: &Op<'g>, row: &Op<'g>| match rows::selects_new(
        &Op { returned: None, ..*filter },
        row,
    ) {
        _ if rows::are_apart(filter, row) => false,
        Some(Overlap::Assumed) => history.may_have_defaults(filter, row),
        shown => shown.is_some(),
    };
    if access.table != write.table {
        false
    } else if is_whole_table(access) || is_whole_table(write) {
        true
    } else if is_scan(access) {
        let sets_tested = write.is_update() && write.stored_columns().any(|it| access.tests(it.0));
        !access.lacks_a_value()
            && (rows::affects(access, write).is_some()
                || sets_tested && !rows::are_apart(access, write))
    } else {
        rows::same_row(access, write)
            || access.insert().is_none() && selects(access, write)
            || access.is_write() && write.insert().is_none() && selects(write, access)
    }
}

/// The columns and values by which a write names its own rows.
pub(super) fn own_keys<'a, 'g>(
    history: &'a History<'g>,
    write: &'a Op<'g>,
) -> impl Iterator<Item = (&'g str, &'g Value)> + 'a {
    cells(write).filter(|&(column, value)| history.role(write, column, value) == Role::OwnKey)
}

/// Whether a write to a row that met the access's conditions once is of concern to it. The relay
/// tells which rows a read got, and then only those that a write took away are left to find.
pub(super) fn concerns(access: &Op<'_>, write: &Op<'_>) -> bool {
    let takes_away = write.is_delete() || write.stored_columns().any(|it| access.tests(it.0));
    access.table == write.table
        && write.insert().is_none()
        && !rows::are_apart(access, write)
        && (takes_away || access.rows.is_none())
}

/// Whether a write that failed has the values of another in a unique index. `None` if the table's
/// indexes are not known.
pub(super) fn collide<'g>(history: &History<'g>, failed: &Op<'g>, other: &Op<'g>) -> Option<bool> {
    let is_violated = |index: &UniqueIndex| {
        let agreements = index.columns.iter().filter_map(|(column, is_plain)| {
            let [own, theirs] = [failed, other].map(|op| op.value(column));
            let folded = |value: &Value| value.to_string().to_lowercase();
            own.zip(theirs).map(|(own, theirs)| {
                *own != Value::Null && (own == theirs || !is_plain && folded(own) == folded(theirs))
            })
        });
        agreements.reduce(|a, b| a && b) == Some(true)
    };
    Some(history.schema(failed).unique_indexes(&failed.sql.table)?.iter().any(is_violated))
}

/// Whether two new rows refer to the same two or more others, as a table of likes or memberships
/// commonly forbids.
pub(super) fn repeats_references<'g>(history: &History<'g>, a: &Op<'g>, b: &Op<'g>) -> bool {
    let mut references = stored(a).filter(|it| history.role(a, it.0, it.1) == Role::Reference);
    references.clone().count() > 1
        && references.all(|(column, value)| b.value(column) == Some(value))
}
