//! The signs of harm in new rows.

use super::case::{Case, Caveat, Harm, Sign};
use super::columns::Role;
use crate::questions::check::sql::graph::Dependency::ReadWrite;
use crate::questions::check::sql::history::{Equality, Op, Outcome, Stored};
use crate::questions::check::sql::{locks, rows};
use causal_sql::{Action, LockMode, Purpose, Read, UniqueIndex, Value};

/// A constraint turned B's write away, and B failed. That does harm if it left other writes behind.
pub(super) fn stopped<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    if case.write.outcome != Outcome::Failed || case.cause.id != case.other.id {
        return None;
    }
    let harm = if case.other.is_delete() { Harm::ParentDeleted } else { Harm::InsertFailed };
    let is_cause =
        case.other.is_delete() || case.asks_for_one_row() || case.are_alike(case.write, case.other);
    Some(Sign::new(harm, (!is_cause || !case.left_writes()).then_some(Caveat::Stopped)))
}

/// Each looked for a row by the same values without seeing the other's, and both inserted one.
pub(super) fn duplicate<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    let Case { read: lookup, other, cause, write, .. } = case;
    let key_columns =
        |op: &Op<'g>| op.conditions().filter(|term| term.is_key()).map(|key| key.column);
    // A column that an `INSERT` leaves to its default may have the wanted value, unless it is a key.
    let is_met = |key: Equality<'g>| {
        write.value(key.column).is_some()
            || !matches!(case.role_of(key), Role::OwnKey | Role::Reference)
    };
    let is_mutual = case.cycle.back.kind == ReadWrite
        && write.insert().and(other.insert()).is_some()
        && key_columns(lookup).eq(key_columns(cause))
        && rows::selects_new(lookup, write).is_some()
        && lookup.conditions().filter(|term| term.is_key()).all(is_met);
    if !is_mutual {
        return None;
    } else if let Some(column) = case.same_next_number() {
        return Some(Sign { harm: Harm::SameNumber, caveat: None, column: Some(column) });
    }
    let has_key = key_columns(lookup).next().is_some();
    let replaces_rows = lookup.is_delete() && lookup.sql.tested.is_empty();
    if has_key && (replaces_rows || case.asks_for_one_row()) {
        return Some(Sign::new(Harm::TwoRows, None));
    }
    let is_inferred = match case.is_copy() {
        true => case.takes_first_row() || case.links_listed_parent(),
        false => !lookup.is_aggregate() && case.are_alike(write, other),
    };
    (has_key && is_inferred).then(|| Sign::new(Harm::TwoRows, Some(Caveat::Inferred)))
}

/// One deleted a row while the other added a row that refers to it.
pub(super) fn orphan<'g>(case: &Case<'_, 'g>) -> Option<Sign<'g>> {
    let refers_to = |child: &Op<'g>, delete: &Op<'g>| {
        let is_deleted = |value| delete.keys().any(|key| key.allows(value));
        let mut stored =
            child.stored_columns().filter_map(|(column, new)| Some((column, new.known()?)));
        delete.is_delete()
            && stored.any(|(column, value)| {
                is_deleted(value) && case.role(child, column, value) == Role::Reference
            })
    };
    let is_mutual = case.cycle.back.kind == ReadWrite && !case.is_copy();
    (is_mutual && (refers_to(case.write, case.other) || refers_to(case.other, case.write)))
        .then(|| Sign::new(Harm::Orphan, None))
}

impl<'g> Case<'_, 'g> {
    fn role_of(&self, term: Equality<'g>) -> Role {
        self.role(self.read, term.column, term.values().next().unwrap_or(&Value::Null))
    }

    /// Whether B had committed other writes when its write failed, which it then left half done.
    pub fn left_writes(&self) -> bool {
        self.history.before(self.write).iter().any(|write| {
            let has_changed = write.is_delete() || self.changes(write).next().is_some();
            has_changed && write.outcome == Outcome::Done && write.transaction.commit.is_some()
        })
    }

    /// Whether two rows differ in nothing but their own keys and their times.
    pub(super) fn are_alike(&self, a: &Op<'g>, b: &Op<'g>) -> bool {
        let data = |row| {
            self.changes(row).filter(move |it| self.role(row, it.0, &Value::Null) != Role::OwnKey)
        };
        let is_in_b = |(column, own): (&str, _)| {
            own != Stored::Constant(&Value::Unknown) && b.stored(column) == Some(own)
        };
        a.table == b.table && data(a).count() == data(b).count() && data(a).all(is_in_b)
    }

    /// Whether the lookup's values name the one row that may exist, as an address or a pair of ids
    /// does. The id of one parent does not: it lists the parent's rows, which may be many.
    fn asks_for_one_row(&self) -> bool {
        let Self { read: lookup, other, write, .. } = self;
        let keys = lookup.conditions().filter(|term| term.is_key());
        let roles = keys
            .clone()
            .filter(|key| write.value(key.column).is_some())
            .map(|key| self.role_of(key));
        let ids =
            roles.clone().filter(|role| matches!(role, Role::OwnKey | Role::Reference)).count();
        let has_name = roles.clone().any(|role| !matches!(role, Role::Reference | Role::Status));
        let is_natural_key = ids >= 2 || ids == 0 && has_name;
        let names_one = match lookup.read() {
            None => lookup.is_update() && is_natural_key,
            Some(_) if lookup.is_probe() => true,
            Some(read) if read.purpose == Purpose::Count => is_natural_key,
            Some(read) => {
                read.purpose == Purpose::Rows
                    && (read.is_limited || !read.is_ordered && self.wants_rows())
                    && (has_name || ids >= 2)
            }
        };
        // An `IN` list or a range finds the other's row without asking for this one.
        let is_same = |column: &str| write.value(column) == other.value(column);
        names_one
            && lookup.rows.is_none_or(|rows| rows == 0)
            && keys.into_iter().all(|key| key.values().nth(1).is_none() || is_same(key.column))
            && lookup.sql.tested.iter().all(|column| is_same(column))
    }

    /// A list of the values of some other column is no search for a row.
    fn wants_rows(&self) -> bool {
        let names_row = |column: &String| {
            self.read.tests(column) || self.role(self.read, column, &Value::Null) == Role::OwnKey
        };
        self.read
            .read()
            .is_some_and(|read| read.columns.as_ref().is_none_or(|all| all.iter().any(names_row)))
    }

    /// Whether the lookup takes a parent's first row, and is content with any.
    fn takes_first_row(&self) -> bool {
        let is_first =
            |read: &Read| read.purpose == Purpose::Rows && read.is_limited && !read.is_descending;
        self.read.read().is_some_and(is_first)
            && self.read.sql.tested.is_empty()
            && self.read.rows.is_none_or(|rows| rows == 0)
    }

    /// Whether a parent's rows are listed, and one is added that refers to something else as well,
    /// as a line of a cart does.
    fn links_listed_parent(&self) -> bool {
        let Self { read: list, write, .. } = self;
        let is_link = |(column, new): (&str, Stored<'g>)| {
            let value = new.known().filter(|value| **value != Value::Null);
            value.is_some_and(|value| self.role(write, column, value) == Role::Reference)
                && list.term(column).is_none()
                && list.returns(column)
        };
        list.read().is_some_and(|read| {
            read.purpose == Purpose::Rows && !read.is_ordered && !read.is_limited
        }) && self.wants_rows()
            && write.stored_columns().any(is_link)
    }

    /// The column of which both took the greatest value, and stored the same next one.
    fn same_next_number(&self) -> Option<&'g str> {
        let read = self.read.read()?;
        let is_greatest = |column: &str| {
            let is_first = read.is_limited && read.greatest_first.as_deref() == Some(column);
            self.read.returns(column) && (read.purpose == Purpose::Max || is_first)
        };
        let mut same = self.changes(self.write).filter(|(column, own)| {
            own.known().is_some() && own.known() == self.other.value(column)
        });
        same.find(|(column, _)| is_greatest(column)).map(|(column, _)| column)
    }

    /// The columns and the condition of a unique index that keeps out just what the lookup would
    /// have found. There is none if that rests on a range, a join or a list.
    pub fn unique_key(&self) -> Option<(Vec<Equality<'g>>, Vec<Equality<'g>>)> {
        let lookup = self.read;
        let is_plain = lookup.sql.tested.is_empty()
            && lookup.conditions().all(|term| term.all_values().count() == 1);
        let is_column = |term: &Equality<'g>| term.is_key() && self.role_of(*term) != Role::Status;
        let (columns, condition): (Vec<_>, Vec<_>) = lookup.conditions().partition(is_column);
        let is_hashed =
            |term: &Equality<'g>| term.values().any(|value| value.to_string().contains('#'));
        (is_plain
            && self.asks_for_one_row()
            && !columns.is_empty()
            && !condition.iter().any(is_hashed))
        .then_some((columns, condition))
    }

    /// Whether the index keeps out a second row that the lookup would have found. One that has more
    /// columns than the lookup counts too: it says what the application takes for the same row.
    pub fn is_covered_by(&self, index: &UniqueIndex) -> bool {
        let Self { read: lookup, write: row, .. } = self;
        let is_in_index = index
            .condition
            .iter()
            .all(|(column, wanted)| row.value(column).is_none_or(|value| wanted.contains(value)));
        let has_null = index.columns.iter().any(|(column, is_plain)| {
            *is_plain && index.ignores_nulls && row.value(column) == Some(&Value::Null)
        });
        let is_looked_up = |(column, is_plain): &(String, bool)| {
            lookup.term(column).is_some_and(|term| !(term.any_case && *is_plain))
                || self.same_next_number() == Some(column)
        };
        let is_data = |(column, _): &(String, bool)| {
            lookup.term(column).is_none()
                && self.role(row, column, &Value::Null) != Role::OwnKey
                && row.stored(column).is_some()
        };
        is_in_index
            && !has_null
            && index.columns.iter().any(is_looked_up)
            && index.columns.iter().all(|column| is_looked_up(column) || is_data(column))
    }

    /// Whether, from before the read until the write, B holds a lock that any request like it needs
    /// too: an advisory one, a table's, or that of a row which the two statements name.
    pub fn holds_lock(&self) -> bool {
        let Self { history, read, write, .. } = self;
        // Small ids are equal by chance, so the columns have to fit as well.
        let is_named = |lock: &Op<'g>| {
            let is_same = |own: Equality<'g>, key: Equality<'g>| {
                let is_shared = key.column == own.column
                    && self.role(lock, own.column, &Value::Null) != Role::OwnKey;
                key.meets(own)
                    && (lock.table == write.table
                        || is_shared
                        || self.refers_to(write, key.column, &lock.sql.table))
            };
            lock.keys().any(|own| read.keys().chain(write.keys()).any(|key| is_same(own, key)))
        };
        history
            .locks_at(write)
            .filter(|lock| lock.id < read.id && lock.lock() == Some(LockMode::Exclusive))
            .any(|lock| {
                matches!(lock.sql.action, Action::SessionLock(_) | Action::Lock(_))
                    || locks::are_in_one_transaction(lock, write) && is_named(lock)
            })
    }
}
