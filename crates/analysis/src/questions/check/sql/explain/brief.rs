//! A statement in a few words.

use crate::questions::check::diagnostic::Step;
use crate::questions::check::sql::history::{Equality, History, Op, Outcome, Stored};
use crate::questions::check::sql::rank::Case;
use crate::store::SpanIndex;
use causal_sql::{Action, LockMode, Purpose, Template, Value};

/// The most characters of a value that a sentence shows.
const VALUE_CHARS: usize = 48;

/// The whole statement with these values, and as yet no short form.
pub(super) fn step<'g>(
    history: &History<'g>,
    statement: SpanIndex,
    values: &[Value],
    is_of_b: bool,
) -> Step<'g> {
    let (template, all) = (history.graph.statement(statement).template, history.graph.templates());
    let sql = Template::fill(all.text(template), all.dialect(template), values);
    Step { is_of_b, span: history.graph.span(statement), brief: String::new(), sql }
}

pub(super) fn short(value: &Value) -> String {
    let text = value.to_string();
    match text.char_indices().nth(VALUE_CHARS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}

pub(super) fn condition(term: Equality<'_>) -> String {
    let values: Vec<String> = term.all_values().take(4).map(short).collect();
    match &values[..] {
        [null] if null == "NULL" => format!("{} IS NULL", term.column),
        [one] => format!("{} = {one}", term.column),
        [a, b, c, _] => format!("{} IN ({a}, {b}, {c}, …)", term.column),
        few => format!("{} IN ({})", term.column, few.join(", ")),
    }
}

pub(super) fn stored(stored: Stored<'_>) -> String {
    match stored {
        Stored::Constant(value) => short(value),
        Stored::Now => "now()".to_owned(),
        Stored::Computed => "(computed)".to_owned(),
    }
}

pub(super) fn joined(parts: impl Iterator<Item = String>, between: &str) -> String {
    parts.collect::<Vec<_>>().join(between)
}

/// A table's or a column's name as DDL must spell it.
pub(super) fn name(name: &str) -> String {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
    let is_reserved =
        |part| ["user", "order", "group", "table", "end", "from", "to"].contains(&part);
    let quoted = |part| match part {
        _ if !is_reserved(part) && str::chars(part).all(is_plain) => part.to_owned(),
        _ => format!("\"{}\"", part.replace('"', "\"\"")),
    };
    joined(name.split('.').map(quoted), ".")
}

/// Of what a write stores, it shows the columns that matter. A lock has no short form.
pub(super) fn brief<'g>(
    case: &Case<'_, 'g>,
    op: &Op<'g>,
    matters: impl Fn(&str) -> bool,
) -> Option<String> {
    let table = &op.sql.table;
    let tested = (!op.sql.tested.is_empty()).then(|| "…".to_owned());
    let filter = match joined(op.conditions().map(condition).chain(tested), " AND ") {
        none if none.is_empty() => none,
        conditions => format!(" WHERE {conditions}"),
    };
    let mut shown: Vec<_> = case.changes(op).filter(|it| matters(it.0)).take(3).collect();
    if shown.is_empty() {
        shown.extend(op.stored_columns().filter(|it| matters(it.0)).take(3));
    }
    if shown.is_empty() {
        shown.extend(case.changes(op).take(3));
    }
    let rest = if shown.len() < op.stored_columns().count() { ", …" } else { "" };
    let failed = if op.outcome == Outcome::Failed { "  -- failed" } else { "" };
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
            "INSERT INTO {table} ({}{rest}) VALUES ({}{rest}){failed}",
            joined(shown.iter().map(|it| it.0.to_owned()), ", "),
            joined(shown.iter().map(|it| stored(it.1)), ", ")
        ),
        Action::Update(_) => {
            let set = shown.iter().map(|&(column, new)| format!("{column} = {}", stored(new)));
            format!("UPDATE {table} SET {}{rest}{filter}{failed}", joined(set, ", "))
        }
        Action::Delete => format!("DELETE FROM {table}{filter}{failed}"),
        _ => return None,
    })
}
