//! What the form of a request's writes shows: where their values came from, and what they left.

use crate::questions::activity::sql::{Op, Outcome, Role};
use crate::questions::check::sql::case::{Case, Caveat};
use causal_sql::Value;

/// An `UPDATE` of this many columns is taken for an ORM that saves them all, changed or not.
const WHOLE_ROW: usize = 4;
/// Through how many of the operations before a write its value is traced.
const LOOKED_BACK: usize = 32;

impl<'g> Case<'_, 'g> {
    /// The counts that B's write stored, less those that are known to be as B read them.
    pub fn counts(&self) -> impl Iterator<Item = (&'g str, &'g Value)> {
        let known =
            self.write.stored_columns().filter_map(|(column, new)| Some((column, new.known()?)));
        known.filter(|&(column, value)| {
            self.history.role(self.write, column, value) == Role::Count
                && self.history.seen(self.read, self.write, column) != Some(value)
        })
    }

    pub fn saves_row(&self, write: &Op<'g>) -> bool {
        write.changes().nth(WHOLE_ROW - 1).is_some()
    }

    fn method(&self) -> Option<&str> {
        self.history.owner(self.write).method.map(|method| self.history.graph.text(method))
    }

    /// Whether B is there to store what its caller sent: a PUT, or a PATCH of one table.
    pub fn is_edit(&self) -> bool {
        let mut updates =
            self.history.of(self.history.owner(self.write)).iter().filter(|op| op.is_update());
        self.method() == Some("PUT")
            || self.method() == Some("PATCH") && updates.all(|op| op.table == self.write.table)
    }

    /// How well it shows that B's value came from its read, and not from its caller.
    pub fn derivation(
        &self,
        column: &str,
        own: &Value,
        role: Role,
        seen: Option<&Value>,
    ) -> Option<Caveat> {
        let (method, is_edit) = (self.method(), self.is_edit());
        let extends_seen = match (seen, own) {
            (Some(Value::Text(old)), Value::Text(new)) if !old.starts_with('#') => {
                Some(old.len() > 2 && new.contains(&**old))
            }
            _ => None,
        };
        // A read that found no row can only have led to a count that starts anew.
        let found_row = self.read.rows != Some(0) && self.read.returns(column);
        match role {
            Role::Count | Role::Collection | Role::Status if self.is_narrow() => {
                let doubt = if self.is_copy() { Caveat::CallersValue } else { Caveat::Inferred };
                (method == Some("PUT")).then_some(doubt)
            }
            Role::Count if !self.saves_row(self.write) && self.was_recounted() => {
                Some(Caveat::Recounted)
            }
            Role::Count if found_row && !is_edit => Some(Caveat::Inferred),
            Role::Collection if found_row && method != Some("PUT") => Some(Caveat::Inferred),
            _ if !is_edit && extends_seen.unwrap_or(self.is_narrow()) => Some(Caveat::Inferred),
            _ => Some(Caveat::CallersValue),
        }
    }

    /// Whether, between its read and its write, B summed up other rows that belong to this one.
    fn was_recounted(&self) -> bool {
        let Self { history, read, write, .. } = self;
        let is_of_row = |total: &Op<'g>| {
            let mut keys =
                total.keys().filter(|it| history.refers_to(total, it.column, &write.sql.table));
            keys.any(|key| write.keys().any(|own| own.meets(key)))
        };
        let between = history.before(write).iter().rev().take_while(|op| op.id > read.id);
        between.take(LOOKED_BACK).any(|op| op.is_aggregate() && is_of_row(op))
    }

    /// Whether B read nothing but keys and what it then wrote, so that the read was made for the write.
    pub fn is_narrow(&self) -> bool {
        let Self { read, write, .. } = self;
        let columns = read.read().and_then(|read| read.columns.as_ref());
        let is_for_write = |column: &String| {
            write.stored(column).is_some()
                || write.tests(column)
                || read.tests(column)
                || self.history.role(read, column, &Value::Null) == Role::OwnKey
        };
        !self.saves_row(write) && columns.is_some_and(|columns| columns.iter().all(is_for_write))
    }

    /// Whether B's write failed because of A's.
    pub fn was_stopped(&self) -> bool {
        self.write.outcome == Outcome::Failed && self.cause.id == self.other.id
    }

    /// Whether B had committed other writes when its write failed, which it then left half done.
    pub fn left_writes(&self) -> bool {
        self.history.before(self.write).iter().any(|write| {
            let has_changed = write.is_delete() || write.changes().next().is_some();
            has_changed && write.outcome == Outcome::Done && write.transaction.commit.is_some()
        })
    }

    /// The end of a sentence on a write that failed.
    pub fn failure(&self) -> &'static str {
        match self.left_writes() {
            true => "and so did B, after it had committed other writes",
            false => "and so did B",
        }
    }
}
