//! What a lookup that came before an `INSERT` was after, and which unique index would stand for it.

use crate::questions::activity::sql::{Equality, Role, Stored};
use crate::questions::check::sql::case::Case;
use causal_sql::{Purpose, Read, UniqueIndex, Value};

impl<'g> Case<'_, 'g> {
    fn role_of(&self, term: Equality<'g>) -> Role {
        self.history.role(self.read, term.column, term.values().next().unwrap_or(&Value::Null))
    }

    /// Whether the lookup's values name the one row that may exist, as an address or a pair of ids
    /// does. The id of one parent does not: it lists the parent's rows, which may be many.
    pub fn asks_for_one_row(&self) -> bool {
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
            self.read.tests(column)
                || self.history.role(self.read, column, &Value::Null) == Role::OwnKey
        };
        self.read
            .read()
            .is_some_and(|read| read.columns.as_ref().is_none_or(|all| all.iter().any(names_row)))
    }

    /// Whether the lookup takes a parent's first row, and is content with any.
    pub fn takes_first_row(&self) -> bool {
        let is_first =
            |read: &Read| read.purpose == Purpose::Rows && read.is_limited && !read.is_descending;
        self.read.read().is_some_and(is_first)
            && self.read.sql.tested.is_empty()
            && self.read.rows.is_none_or(|rows| rows == 0)
    }

    /// Whether a parent's rows are listed, and one is added that refers to something else as well,
    /// as a line of a cart does.
    pub fn links_listed_parent(&self) -> bool {
        let Self { read: list, write, .. } = self;
        let is_link = |(column, new): (&str, Stored<'g>)| {
            let value = new.known().filter(|value| **value != Value::Null);
            value.is_some_and(|value| self.history.role(write, column, value) == Role::Reference)
                && list.term(column).is_none()
                && list.returns(column)
        };
        list.read().is_some_and(|read| {
            read.purpose == Purpose::Rows && !read.is_ordered && !read.is_limited
        }) && self.wants_rows()
            && write.stored_columns().any(is_link)
    }

    /// The column of which both took the greatest value, and stored the same next one.
    pub fn same_next_number(&self) -> Option<&'g str> {
        let read = self.read.read()?;
        let is_greatest = |column: &str| {
            let is_first = read.is_limited && read.greatest_first.as_deref() == Some(column);
            self.read.returns(column) && (read.purpose == Purpose::Max || is_first)
        };
        let mut same = self.write.changes().filter(|(column, own)| {
            own.known().is_some() && own.known() == self.other.value(column)
        });
        same.find(|(column, _)| is_greatest(column)).map(|(column, _)| column)
    }

    /// The columns and the condition of a unique index that keeps out just what the lookup would
    /// have found. There is none if that rests on a range, a join or a list, nor for a count, which
    /// may guard a limit above one.
    pub fn unique_key(&self) -> Option<(Vec<Equality<'g>>, Vec<Equality<'g>>)> {
        let lookup = self.read;
        let is_plain = !lookup.is_aggregate()
            && lookup.sql.tested.is_empty()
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
                && self.history.role(row, column, &Value::Null) != Role::OwnKey
                && row.stored(column).is_some()
        };
        is_in_index
            && !has_null
            && index.columns.iter().any(is_looked_up)
            && index.columns.iter().all(|column| is_looked_up(column) || is_data(column))
    }
}
