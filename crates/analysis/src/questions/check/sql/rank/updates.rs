//! The signs of harm in rows that both requests changed.

use super::case::{Case, Caveat, Harm, Sign};
use super::columns::Role;
use crate::questions::check::sql::graph::Dependency::{WriteRead, WriteWrite};
use crate::questions::check::sql::history::{Op, Stored};
use crate::questions::check::sql::rows;
use causal_sql::Value;

/// An `UPDATE` of this many columns is taken for an ORM that saves them all, changed or not.
const WHOLE_ROW: usize = 4;
/// How many of a request's other writes are compared.
const COMPARED: usize = 32;

/// B stored a value that came from its read over A's change.
pub(super) fn lost_update<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    let Case { read, other, cause, write, .. } = case;
    if case.cycle.back.kind != WriteWrite || cause.id != other.id {
        return None;
    }
    let signs = write.stored_columns().filter_map(|(column, own)| {
        let Stored::Constant(own) = own else { return None };
        let theirs = other.stored(column).filter(|_| read.returns(column))?;
        let (harm, caveat) = case.clash(column, own, theirs)?;
        Some(Sign { harm, caveat, column: Some(column) })
    });
    signs.min_by_key(|sign| (sign.caveat, sign.harm))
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
    Some(Sign { harm: Harm::StaleTotal, caveat: Some(caveat), column: Some(column) })
}

/// Both took a step that is to be taken once, such as using a token, and did what goes with it.
pub(super) fn repeated_step<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    let Case { history, read, other, write, .. } = case;
    if !write.is_write() || !rows::same_row(write, other) {
        return None;
    }
    let unless = |is_shown: bool| (!is_shown).then_some(Caveat::NoHarmShown);
    if case.cycle.back.kind == WriteRead {
        return Some(Sign::new(
            Harm::MetNoRow,
            unless(!case.is_copy() && case.both_did_more(false)),
        ));
    }
    let is_same = |(column, own): (&str, Stored<'g>)| {
        own.known().is_some() && other.stored(column) == Some(own)
    };
    let mut steps = write.stored_columns().filter(|&(column, own)| {
        let seen = history.seen(read, write, column);
        other.stored(column).is_some() && (seen.is_none() || seen != own.known())
    });
    if !write.is_update() || steps.clone().next().is_none() || !case.changes(write).all(is_same) {
        return None;
    }
    let was_tested = read.conditions().any(|term| write.leaves(term))
        || !case.is_copy()
            && case.is_narrow()
            && steps.clone().any(|(column, _)| read.returns(column));
    let may_be_tested = steps.any(|(column, own)| {
        let role = own.known().map(|value| case.role(write, column, value));
        let was_unset = history.seen(read, write, column) == Some(&Value::Null);
        read.returns(column) && (was_unset || matches!(role, Some(Role::Status | Role::Flag)))
    });
    let caveat = match (was_tested, may_be_tested && !case.is_copy()) {
        (true, _) => unless(case.both_did_more(false)),
        (false, true) => unless(case.both_did_more(true)).or(Some(Caveat::Inferred)),
        (false, false) => Some(Caveat::NoHarmShown),
    };
    Some(Sign::new(Harm::SameStep, caveat))
}

impl<'g> Case<'_, 'g> {
    /// The counts that B's write stored, less those that are known to be as B read them.
    pub fn counts(&self) -> impl Iterator<Item = (&'g str, &'g Value)> {
        let known =
            self.write.stored_columns().filter_map(|(column, new)| Some((column, new.known()?)));
        known.filter(|&(column, value)| {
            self.role(self.write, column, value) == Role::Count
                && self.history.seen(self.read, self.write, column) != Some(value)
        })
    }

    pub fn saves_row(&self, write: &Op<'g>) -> bool {
        self.changes(write).nth(WHOLE_ROW - 1).is_some()
    }

    /// What it means that B stored `own` in a column after A had stored `theirs`.
    fn clash(
        &self,
        column: &str,
        own: &'g Value,
        theirs: Stored<'g>,
    ) -> Option<(Harm, Option<Caveat>)> {
        let Self { read, other, write, .. } = self;
        let (role, seen) = (self.role(write, column, own), self.history.seen(read, write, column));
        let both_keep_books =
            role == Role::Bookkeeping && self.changes(other).all(|it| it.0 != column);
        let is_only_column = write.stored_columns().nth(1).is_none();
        if role == Role::Count
            && theirs.known() == Some(own)
            && seen == Some(own)
            && is_only_column
            && self.is_narrow()
        {
            // A count that is read only to be written is not saved in passing, even if it comes out the same.
            return Some((Harm::SameCount, Some(Caveat::Inferred)));
        } else if both_keep_books || seen.is_some() && seen == theirs.known() {
            return None;
        } else if *own == Value::Unknown || theirs == Stored::Constant(&Value::Unknown) {
            return Some((Harm::Overwritten, Some(Caveat::Values)));
        } else if seen == Some(own) && !is_only_column {
            return Some((Harm::Restored, None));
        }
        // Without the result, a whole row does not show which of its columns changed.
        let [is_blurred, is_theirs_blurred] =
            [write, other].map(|op| seen.is_none() && self.saves_row(op));
        let derivation = self.derivation(column, own, role, seen);
        if theirs.known() == Some(own) {
            // A write that computes a value, or takes the row out of the read's filter, shows what it changes.
            let shows_change = || {
                self.changes(write).any(|(_, new)| new == Stored::Computed)
                    || read.filter().any(|term| write.leaves(term))
            };
            return match role {
                Role::Count | Role::Collection if !is_blurred => {
                    Some((Harm::SameCount, derivation))
                }
                Role::Count if !shows_change() => {
                    Some((Harm::SameRow, derivation.max(Some(Caveat::Inferred))))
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
                && self.changes(write).count() > 1 =>
            {
                Some(Caveat::Inferred)
            }
            _ => derivation,
        };
        Some((Harm::Overwritten, caveat))
    }

    fn method(&self) -> Option<&str> {
        self.history.owner(self.write).method.map(|method| self.history.graph.text(method))
    }

    /// Whether B is there to store what its caller sent: a PUT, or a PATCH of one table.
    fn is_edit(&self) -> bool {
        let mut updates =
            self.history.of(self.history.owner(self.write)).iter().filter(|op| op.is_update());
        self.method() == Some("PUT")
            || self.method() == Some("PATCH") && updates.all(|op| op.table == self.write.table)
    }

    /// How well it shows that B's value came from its read, and not from its caller.
    fn derivation(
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
                (method == Some("PUT")).then_some(Caveat::Inferred)
            }
            Role::Count if found_row && !is_edit => Some(Caveat::Inferred),
            Role::Collection if found_row && method != Some("PUT") => Some(Caveat::Inferred),
            _ if !is_edit && extends_seen.unwrap_or(self.is_narrow()) => Some(Caveat::Inferred),
            _ => Some(Caveat::CallersValue),
        }
    }

    /// Whether B read nothing but keys and what it then wrote, so that the read was made for the write.
    fn is_narrow(&self) -> bool {
        let Self { read, write, .. } = self;
        let columns = read.read().and_then(|read| read.columns.as_ref());
        let is_for_write = |column: &String| {
            write.stored(column).is_some()
                || write.tests(column)
                || read.tests(column)
                || self.role(read, column, &Value::Null) == Role::OwnKey
        };
        !self.saves_row(write) && columns.is_some_and(|columns| columns.iter().all(is_for_write))
    }

    /// Whether both also added to one counter, or inserted rows in one table, which may have to be alike.
    fn both_did_more(&self, must_be_alike: bool) -> bool {
        let history = self.history;
        let writes = |ops: &'_ [Op<'g>], step: &Op<'g>| {
            let is_more = |op: &&Op<'g>| {
                op.id != step.id && (op.took_effect() || self.is_copy() && op.is_write())
            };
            ops.iter().filter(is_more).take(COMPARED).copied().collect::<Vec<_>>()
        };
        let own = writes(history.after(self.read), self.write);
        let theirs = writes(history.of(history.owner(self.other)), self.other);
        let adds = |write: &Op<'g>| {
            write.is_update() && write.stored_columns().any(|(_, new)| new == Stored::Computed)
        };
        let is_repeated = |a: &Op<'g>, b: &Op<'g>| match a.insert().zip(b.insert()) {
            Some((insert, _)) => {
                !insert.is_upsert && a.table == b.table && (!must_be_alike || self.are_alike(a, b))
            }
            None => adds(a) && adds(b) && rows::same_row(a, b),
        };
        own.iter().any(|a| theirs.iter().any(|b| is_repeated(a, b)))
    }
}
