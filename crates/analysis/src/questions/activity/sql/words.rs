//! Values, rows and statements in a few words.

use super::history::History;
use super::op::{Equality, Op, Stored};
use causal_sql::{Action, LockMode, Purpose, Value};

/// The most characters of a value that a sentence shows.
const VALUE_CHARS: usize = 48;
const HASH_CHARS: usize = 5;

pub(crate) fn short(value: &Value) -> String {
    let text = value.to_string();
    // The start of a hash is enough to tell it from the few others on a screen.
    let kind =
        ["#number:", "'#text:", "'#time:", "'#uuid:"].into_iter().find(|it| text.starts_with(it));
    if let Some((kind, hash)) =
        kind.and_then(|kind| Some((kind, text[kind.len()..].get(..HASH_CHARS)?)))
    {
        return format!("{kind}{hash}{}", if text.ends_with('\'') { "…'" } else { "…" });
    }
    match text.char_indices().nth(VALUE_CHARS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}

fn condition(term: Equality<'_>) -> String {
    let values: Vec<String> = term.all_values().take(4).map(short).collect();
    match &values[..] {
        [null] if null == "NULL" => format!("{} IS NULL", term.column),
        [one] => format!("{} = {one}", term.column),
        [a, b, c, _] => format!("{} IN ({a}, {b}, {c}, …)", term.column),
        few => format!("{} IN ({})", term.column, few.join(", ")),
    }
}

fn stored(stored: Stored<'_>) -> String {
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

/// Of what a write stores, it shows the columns that matter. A lock has no short form.
pub(crate) fn brief<'g>(
    history: &History<'g>,
    op: &Op<'g>,

    matters: impl Fn(&str) -> bool,
) -> Option<String> {
    let table = &op.sql.table;
    let tested = (!op.sql.tested.is_empty()).then(|| "…".to_owned());
    let filter = match joined(op.conditions().map(condition).chain(tested), " AND ") {
        none if none.is_empty() => none,
        conditions => format!(" WHERE {conditions}"),
    };
    let named: Vec<_> = op.stored_columns().filter(|it| matters(it.0)).take(3).collect();
    let shown = match op.changes().next() {
        _ if !named.is_empty() => named,
        Some(_) => op.changes().take(3).collect(),
        None => op.stored_columns().take(3).collect(),
    };
    let rest = if shown.len() < op.stored_columns().count() { ", …" } else { "" };
    Some(match &op.sql.action {
        Action::Read(read) => {
            let what = match (read.purpose, read.columns.as_deref()) {
                (Purpose::Count, _) => "count(*)".to_owned(),
                (Purpose::Exists, _) => "1".to_owned(),
                (Purpose::Max, Some([column])) => format!("max({column})"),
                (Purpose::Rows, Some(few @ ([_] | [_, _]))) => few.join(", "),
                _ => "…".to_owned(),
            };
            let lock = match read.lock {
                Some(LockMode::Exclusive) => " FOR UPDATE",
                Some(LockMode::Shared) => " FOR SHARE",
                None => "",
            };
            format!("SELECT {what} FROM {table}{filter}{lock}")
        }
        Action::Insert(_) => format!(
            "INSERT INTO {table} ({}{rest}) VALUES ({}{rest})",
            joined(shown.iter().map(|it| it.0.to_owned()), ", "),
            joined(shown.iter().map(|it| stored(it.1)), ", ")
        ),
        Action::Update(_) => {
            let set = shown.iter().map(|&(column, new)| format!("{column} = {}", stored(new)));
            let insert = if history.is_upsert(op) { "INSERT … or " } else { "" };
            format!("{insert}UPDATE {table} SET {}{rest}{filter}", joined(set, ", "))
        }
        Action::Delete => format!("DELETE FROM {table}{filter}"),
        _ => return None,
    })
}
