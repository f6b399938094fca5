//! A statement in a few words.

use crate::questions::activity::sql::words::{condition, joined, stored};
use crate::questions::activity::sql::{History, Op, Outcome};
use crate::questions::check::diagnostic::Step;
use crate::store::SpanIndex;
use causal_sql::{Action, LockMode, Purpose, Template, Value};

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

/// Of what a write stores, it shows the columns that matter. A lock has no short form.
pub(super) fn brief<'g>(
    op: &Op<'g>,
    is_upsert: bool,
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
            let insert = if is_upsert { "INSERT … or " } else { "" };
            format!("{insert}UPDATE {table} SET {}{rest}{filter}{failed}", joined(set, ", "))
        }
        Action::Delete => format!("DELETE FROM {table}{filter}{failed}"),
        _ => return None,
    })
}
