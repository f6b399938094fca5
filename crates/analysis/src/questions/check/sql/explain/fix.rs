//! The fix for each kind of harm. A fix that is right only for some statements is given only for those.

use super::Story;
use super::brief::{joined, name};
use crate::questions::check::sql::history::Equality;
use crate::questions::check::sql::rank::{Case, Harm};
use causal_sql::{Dialect, Isolation, Value};

const SERIALIZABLE: &str =
    "Run each request in one SERIALIZABLE transaction, and retry it if that fails.";

impl Story<'_, '_> {
    pub(in crate::questions::check::sql) fn fix(&self) -> String {
        let Case { history, read, write, .. } = self.case;
        let column = self.anomaly.column.unwrap_or_default();
        let lock = match read.read() {
            Some(read) if read.lock.is_some() => {
                "run the FOR UPDATE and the write in one transaction"
            }
            Some(read) if read.is_result => "read it FOR UPDATE in the write's transaction",
            // FOR UPDATE does not go with a sum or an outer join.
            _ => "lock the row FOR UPDATE before reading it, in the write's transaction",
        };
        let is_count = self.counts().iter().any(|count| count.0 == column);
        let upsert = match history.dialect(write) {
            Dialect::MySql => "ON DUPLICATE KEY",
            _ => "ON CONFLICT",
        };
        match self.anomaly.harm {
            Harm::Deadlock => {
                "Take the locks in one order in both, as by sorting the rows by their keys."
                    .to_owned()
            }
            Harm::Restored => format!("Save only the columns that changed, or {lock}."),
            Harm::Overwritten | Harm::SameCount | Harm::SameRow if self.case.saves_row(write) => {
                format!("Test a version in the UPDATE's WHERE, or {lock}.")
            }
            Harm::Overwritten | Harm::SameCount if is_count => {
                let (column, step) = (name(column), if column == "n" { "k" } else { "n" });
                format!(
                    "Compute and test the value in the UPDATE, as in SET {column} = {column} + {step}, or {lock}."
                )
            }
            Harm::Overwritten | Harm::SameCount | Harm::SameRow => {
                format!("Test the old {column} or a version in the UPDATE's WHERE, or {lock}.")
            }
            Harm::TwoRows => match self.unique_index() {
                Some(index) => format!("{index}; and insert with {upsert}."),
                None => self.take_turns(),
            },
            Harm::InsertFailed => {
                format!("Insert with {upsert}, and keep the request's writes in one transaction.")
            }
            Harm::MetNoRow => {
                "Go on only if the write changed a row, and roll back if it did not.".to_owned()
            }
            Harm::SameStep => {
                "Test the old value in the UPDATE's WHERE, and go on only if it changed a row."
                    .to_owned()
            }
            Harm::StaleCheck => format!("Repeat the test in the write's WHERE, or {lock}."),
            Harm::ReadSkew if !write.is_write() => {
                "Read in one REPEATABLE READ transaction, and have A write in one transaction."
                    .to_owned()
            }
            Harm::LongCycle => SERIALIZABLE.to_owned(),
            _ => self.take_turns(),
        }
    }

    /// A lock comes too late for a transaction that has one view, which it takes before it waits.
    fn take_turns(&self) -> String {
        if self.case.read.transaction.isolation > Some(Isolation::ReadCommitted) {
            return SERIALIZABLE.to_owned();
        }
        "Begin both with one lock, such as FOR UPDATE on a parent row or an advisory lock, and hold it until the commit.".to_owned()
    }

    fn unique_index(&self) -> Option<String> {
        let (columns, condition) = self.case.unique_key()?;
        let part = |term: &Equality<'_>| match term.any_case {
            true => format!("lower({})", name(term.column)),
            false => name(term.column),
        };
        let test = |term: &Equality<'_>| match term.values().next().unwrap_or(&Value::Null) {
            Value::Null => format!("{} IS NULL", name(term.column)),
            value => format!("{} = {value}", name(term.column)),
        };
        let (table, columns) =
            (name(&self.case.write.sql.table), joined(columns.iter().map(part), ", "));
        let partial = if condition.is_empty() { "" } else { " WHERE " };
        let partial = format!("{partial}{}", joined(condition.iter().map(test), " AND "));
        match self.case.history.dialect(self.case.write) {
            Dialect::Postgres => {
                Some(format!("CREATE UNIQUE INDEX ON {table} ({columns}){partial}"))
            }
            // Not all others have partial indexes, and each spells its DDL in its own way.
            _ => partial.is_empty().then(|| format!("Add a unique index on {table} ({columns})")),
        }
    }
}
