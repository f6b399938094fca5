//! A statement in a few words.

use super::super::Step;
use super::access::{Access, Equality, Outcome, Stored};
use super::log::Log;
use crate::store::SpanIndex;
use causal_sql::{Action, LockMode, Purpose, Template, Value};

/// The most characters of a value that a sentence shows.
const VALUE_CHARS: usize = 48;

impl<'g> Step<'g> {
    /// Of what a write stores, it shows the columns that matter.
    pub(super) fn of(
        log: &Log<'g>,
        access: &Access<'g>,
        is_of_b: bool,
        matters: impl Fn(&str) -> bool,
    ) -> Self {
        Self {
            brief: brief(access, matters),
            ..Self::whole(log, access.statement, access.values, is_of_b)
        }
    }

    pub(super) fn commit(log: &Log<'g>, statement: SpanIndex, is_of_b: bool) -> Self {
        Self {
            brief: "COMMIT".to_owned(),
            ..Self::whole(log, statement, &log.graph.statement(statement).values, is_of_b)
        }
    }

    fn whole(log: &Log<'g>, statement: SpanIndex, values: &[Value], is_of_b: bool) -> Self {
        let (template, all) = (log.graph.statement(statement).template, log.graph.templates());
        let sql = Template::fill(all.text(template), all.dialect(template), values);
        Self { is_of_b, span: log.graph.span(statement), brief: String::new(), sql }
    }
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

/// What an index must have so that it holds for the rows which the term finds.
pub(super) fn index_part(term: Equality<'_>) -> String {
    if term.any_case { format!("lower({})", name(term.column)) } else { name(term.column) }
}

fn brief(access: &Access<'_>, matters: impl Fn(&str) -> bool) -> String {
    let table = &access.sql.table;
    let tested = (!access.sql.tested.is_empty()).then(|| "…".to_owned());
    let filter = match joined(access.conditions().map(condition).chain(tested), " AND ") {
        none if none.is_empty() => none,
        conditions => format!(" WHERE {conditions}"),
    };
    let mut shown: Vec<_> = access.changes().filter(|it| matters(it.0)).take(3).collect();
    if shown.is_empty() {
        shown.extend(access.all_stored().filter(|it| matters(it.0)).take(3));
    }
    if shown.is_empty() {
        shown.extend(access.changes().take(3));
    }
    let rest = if shown.len() < access.all_stored().count() { ", …" } else { "" };
    let failed = if access.outcome == Outcome::Failed { "  -- failed" } else { "" };
    match &access.sql.action {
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
        _ => format!("DELETE FROM {table}{filter}{failed}"),
    }
}
