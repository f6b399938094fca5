//! Rows and values in a few words.

use super::op::{Equality, Op, Stored};
use causal_sql::Value;

/// The most characters of a value that a sentence shows.
const VALUE_CHARS: usize = 48;

pub(crate) fn short(value: &Value) -> String {
    let text = value.to_string();
    match text.char_indices().nth(VALUE_CHARS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}

pub(crate) fn condition(term: Equality<'_>) -> String {
    let values: Vec<String> = term.all_values().take(4).map(short).collect();
    match &values[..] {
        [null] if null == "NULL" => format!("{} IS NULL", term.column),
        [one] => format!("{} = {one}", term.column),
        [a, b, c, _] => format!("{} IN ({a}, {b}, {c}, …)", term.column),
        few => format!("{} IN ({})", term.column, few.join(", ")),
    }
}

pub(crate) fn stored(stored: Stored<'_>) -> String {
    match stored {
        Stored::Constant(value) => short(value),
        Stored::Now => "now()".to_owned(),
        Stored::Computed => "(computed)".to_owned(),
    }
}

/// What the write stored in the column.
pub(crate) fn stored_in(write: &Op<'_>, column: &str) -> String {
    write.stored(column).map(stored).unwrap_or_default()
}

/// As in `items (id = 7)`.
pub(crate) fn rows_of(op: &Op<'_>) -> String {
    let table = op.table_name();
    let row = op.stored_columns().filter(|_| op.insert().is_some()).take(2);
    let row = row.map(|(column, new)| format!("{column} = {}", stored(new)));
    let keys = op.conditions().filter(|term| term.is_key()).map(condition);
    match joined(keys.chain(row), ", ") {
        none if none.is_empty() => table.to_owned(),
        keys => format!("{table} ({keys})"),
    }
}

pub(crate) fn joined(parts: impl Iterator<Item = String>, between: &str) -> String {
    parts.collect::<Vec<_>>().join(between)
}
