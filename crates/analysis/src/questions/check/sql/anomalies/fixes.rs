//! The fixes that several kinds of anomaly share.

use crate::questions::activity::sql::words::joined;
use crate::questions::check::sql::case::Case;
use causal_sql::Isolation;

pub(super) fn serializable(_: &Case<'_, '_>) -> String {
    "Run each request in one SERIALIZABLE transaction, and retry it if that fails.".to_owned()
}

/// A lock comes too late for a transaction that has one view, which it takes before it waits.
pub(super) fn take_turns(case: &Case<'_, '_>) -> String {
    if case.read.transaction.isolation > Some(Isolation::ReadCommitted) {
        return serializable(case);
    }
    "Begin both with one lock, such as FOR UPDATE on a parent row or an advisory lock, and hold it until the commit.".to_owned()
}

/// The end of a sentence.
pub(super) fn lock_row(case: &Case<'_, '_>) -> &'static str {
    match case.read.read() {
        Some(read) if read.lock.is_some() => "run the FOR UPDATE and the write in one transaction",
        Some(read) if read.is_result => "read it FOR UPDATE in the write's transaction",
        // FOR UPDATE does not go with a sum or an outer join.
        _ => "lock the row FOR UPDATE before reading it, in the write's transaction",
    }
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
