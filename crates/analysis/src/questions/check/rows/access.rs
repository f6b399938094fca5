//! One access to a table with its values, and whether two are to the same rows.

use super::names;
use super::transactions::Transaction;
use crate::store::SpanIndex;
use causal_sql::{Action, Assignment, LockMode, Operand, Read, Source, Value};

/// Two lists that are longer than this are compared by hashing.
const SHORT_LIST: usize = 8;

/// What became of an access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Done,
    /// It may have been rolled back, or have met no row.
    Doubtful,
    Failed,
    /// It was rolled back, or met no row.
    Undone,
}

#[derive(Clone, Copy)]
pub(super) struct Access<'g> {
    /// Its place in the log, where those of one owner follow one another.
    pub place: u32,
    pub owner: u32,
    pub statement: SpanIndex,
    /// The same number for the same table of the same database.
    pub table: u32,
    pub sql: &'g causal_sql::Access,
    pub values: &'g [Value],
    /// For one row of an `INSERT` from lists, its place in them.
    pub item: Option<usize>,
    /// How many rows it met, if that was recorded.
    pub rows: Option<u64>,
    /// A column, and the list of its values in those rows, if that was recorded.
    pub returned: Option<(&'g str, &'g Value)>,
    pub transaction: Transaction,
    pub outcome: Outcome,
    /// How many of its owner's statements before it could not be read.
    pub unreadable_before: u32,
}

/// A column, and the values of which it has one.
#[derive(Clone, Copy)]
pub(super) struct Equality<'g> {
    pub column: &'g str,
    operands: &'g [Operand],
    pub any_case: bool,
    values: &'g [Value],
}

impl<'g> Equality<'g> {
    pub fn all_values(self) -> impl Iterator<Item = &'g Value> {
        self.operands.iter().flat_map(move |operand| operand.value(self.values).items())
    }

    pub fn values(self) -> impl Iterator<Item = &'g Value> {
        self.all_values().filter(|value| **value != Value::Unknown)
    }

    /// Whether it singles rows out, as `deleted IS NULL` does not.
    pub fn is_key(self) -> bool {
        self.values().any(is_key)
    }

    pub fn allows(self, value: &Value) -> bool {
        self.values().any(|own| match (own, value) {
            (Value::Text(own), Value::Text(value)) if self.any_case => {
                own.to_lowercase() == value.to_lowercase()
            }
            _ => own == value,
        })
    }

    pub fn meets(self, other: Self) -> bool {
        let is_long = |term: Self| term.all_values().nth(SHORT_LIST).is_some();
        if !self.any_case && is_long(self) && is_long(other) {
            let own: foldhash::HashSet<&Value> = self.values().collect();
            return other.values().any(|value| own.contains(value));
        }
        other.values().any(|value| self.allows(value))
    }

    fn is_known(self) -> bool {
        self.all_values().all(|value| *value != Value::Unknown)
    }

    /// Whether both are known, and no row can meet both.
    fn excludes(self, other: Self) -> bool {
        [self, other].iter().all(|side| side.is_known()) && !self.meets(other)
    }
}

pub(super) fn is_key(value: &Value) -> bool {
    !matches!(value, Value::Unknown | Value::Null | Value::Bool(_))
}

/// What a write put in a column.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stored<'g> {
    /// What the client chose, which may be unknown to us.
    Constant(&'g Value),
    Now,
    Computed,
}

impl<'g> Stored<'g> {
    pub fn known(self) -> Option<&'g Value> {
        match self {
            Self::Constant(value) if *value != Value::Unknown => Some(value),
            _ => None,
        }
    }

    pub fn is_bookkeeping(self, column: &str) -> bool {
        match self {
            Self::Constant(value) => names::is_bookkeeping(column, value),
            Self::Now => true,
            Self::Computed => false,
        }
    }
}

impl<'g> Access<'g> {
    /// As if it were its owner's only one, and had succeeded.
    pub fn new(statement: SpanIndex, sql: &'g causal_sql::Access, values: &'g [Value]) -> Self {
        Self {
            place: 0,
            owner: 0,
            statement,
            table: 0,
            sql,
            values,
            item: None,
            rows: None,
            returned: None,
            transaction: Transaction::of_one(statement),
            outcome: Outcome::Done,
            unreadable_before: 0,
        }
    }

    pub fn read(&self) -> Option<&'g Read> {
        if let Action::Read(read) = &self.sql.action { Some(read) } else { None }
    }

    pub fn insert(&self) -> Option<&'g causal_sql::Insert> {
        if let Action::Insert(insert) = &self.sql.action { Some(insert) } else { None }
    }

    pub fn is_update(&self) -> bool {
        matches!(self.sql.action, Action::Update(_))
    }

    pub fn is_delete(&self) -> bool {
        matches!(self.sql.action, Action::Delete)
    }

    pub fn is_write(&self) -> bool {
        self.insert().is_some() || self.is_update() || self.is_delete()
    }

    /// Whether it is an `UPDATE` that is known to have met no row.
    pub fn is_empty_update(&self) -> bool {
        self.is_update() && self.rows == Some(0)
    }

    /// Whether it is a write that others may have come to see.
    pub fn took_effect(&self) -> bool {
        self.is_write() && matches!(self.outcome, Outcome::Done | Outcome::Doubtful)
    }

    pub fn lock(&self) -> Option<LockMode> {
        match &self.sql.action {
            Action::Read(read) => read.lock,
            Action::Lock(mode) | Action::SessionLock(mode) => Some(*mode),
            _ => (self.is_update() || self.is_delete()).then_some(LockMode::Exclusive),
        }
    }

    /// What is known of its rows: its conditions, and the keys that it returned.
    pub fn filter(&self) -> impl Iterator<Item = Equality<'g>> + Clone + use<'g> {
        let returned = self.returned.map(move |(column, list)| Equality {
            column,
            operands: &[Operand::Slot(0)],
            any_case: false,
            values: std::slice::from_ref(list),
        });
        let is_known =
            move |term: &Equality<'_>| returned.is_some_and(|it| it.column == term.column);
        self.conditions().filter(move |term| !is_known(term)).chain(returned)
    }

    /// The equalities in its text.
    pub fn conditions(&self) -> impl Iterator<Item = Equality<'g>> + Clone + use<'g> {
        let values = self.values;
        self.sql.filter.iter().map(move |term| Equality {
            column: &term.column,
            operands: &term.operands,
            any_case: term.any_case,
            values,
        })
    }

    /// The parts of the filter that single rows out.
    pub fn keys(&self) -> impl Iterator<Item = Equality<'g>> + Clone + use<'g> {
        self.filter().filter(|term| term.is_key())
    }

    pub fn lacks_a_value(&self) -> bool {
        self.filter().any(|term| !term.is_known())
    }

    /// Whether values say which rows this write met.
    pub fn names_its_rows(&self) -> bool {
        match self.insert() {
            Some(insert) if insert.is_conditional => {
                self.changes().any(|it| it.1.known().is_some())
            }
            Some(insert) => !insert.row.is_empty(),
            None => self.rows == Some(0) || self.keys().any(Equality::is_known),
        }
    }

    pub fn term(&self, column: &str) -> Option<Equality<'g>> {
        self.filter().find(|term| term.column == column)
    }

    /// Whether any of its conditions is on this column.
    pub fn tests(&self, column: &str) -> bool {
        self.term(column).is_some() || self.sql.tested.iter().any(|tested| tested == column)
    }

    /// Whether it is a read whose result has this column.
    pub fn returns(&self, column: &str) -> bool {
        let has = |columns: &Vec<String>| columns.iter().any(|own| own == column);
        self.read().is_some_and(|read| read.columns.as_ref().is_none_or(has))
    }

    pub fn all_stored(&self) -> impl Iterator<Item = (&'g str, Stored<'g>)> + Clone + use<'g> {
        let (values, set) = match &self.sql.action {
            Action::Insert(insert) => (self.values, &insert.row[..]),
            Action::Update(set) => (self.values, &set[..]),
            _ => (self.values, &[][..]),
        };
        let item = self.item;
        set.iter().filter_map(move |Assignment { column, source, .. }| {
            let stored = match *source {
                Source::UnlessNull(new) if *new.value(values) == Value::Null => return None,
                Source::Constant(new) | Source::UnlessNull(new) => {
                    let value = match (new.value(values), item) {
                        (Value::List(items), Some(item)) => items.get(item).unwrap_or(&Value::Null),
                        (value, _) => value,
                    };
                    Stored::Constant(value)
                }
                Source::Derived => Stored::Constant(&Value::Unknown),
                Source::Now => Stored::Now,
                _ => Stored::Computed,
            };
            Some((&**column, stored))
        })
    }

    /// What it stored, less the timestamps.
    pub fn changes(&self) -> impl Iterator<Item = (&'g str, Stored<'g>)> + Clone + use<'g> {
        self.all_stored().filter(|(column, stored)| !stored.is_bookkeeping(column))
    }

    pub fn stored(&self, column: &str) -> Option<Stored<'g>> {
        self.all_stored().find(|(own, _)| *own == column).map(|(_, stored)| stored)
    }

    pub fn value(&self, column: &str) -> Option<&'g Value> {
        self.stored(column)?.known()
    }

    /// Whether the values show that two accesses with filters met the same row: all that singles
    /// out the rows of one holds for the other's. A version or a status that either changes says
    /// when a row was met, and not which.
    pub fn shares_row_with(&self, other: &Self) -> bool {
        let is_changed = |term: &Equality<'_>| {
            let changes = |stored: Stored<'_>| stored.known().is_none_or(|new| !term.allows(new));
            [self, other].iter().any(|side| side.stored(term.column).is_some_and(changes))
        };
        let covers = |a: &Self, b: &Self| {
            let has_steady_key = a.keys().any(|key| !is_changed(&key));
            let mut keys = a.keys().filter(|key| !has_steady_key || !is_changed(key)).peekable();
            keys.peek().is_some()
                && keys.all(|key| b.term(key.column).is_some_and(|it| key.meets(it)))
        };
        let steady = self.filter().filter(|term| !is_changed(term));
        self.table == other.table
            && (covers(self, other) || covers(other, self))
            && !steady
                .into_iter()
                .any(|own| other.term(own.column).is_some_and(|it| own.excludes(it)))
    }

    /// Whether its filter rules out the rows of the other's.
    pub fn excludes(&self, other: &Self) -> bool {
        self.filter().any(|own| other.term(own.column).is_some_and(|it| own.excludes(it)))
    }

    /// Whether the values show that this read's filter selects a row as the write left it. A column
    /// that an `INSERT` leaves to its default may have the wanted value, unless it is an id.
    pub fn selects_new(&self, write: &Self) -> bool {
        let holds = |term: Equality<'_>| match write.value(term.column) {
            Some(value) => Some(term.allows(value)),
            None => write.term(term.column).map(|other| term.meets(other)),
        };
        let is_default = |term: Equality<'_>| {
            !term.is_key() || write.insert().is_some() && !names::is_id(term.column)
        };
        // The rows that it returned do not narrow those that it would find.
        let read = Self { returned: self.returned.filter(|_| write.insert().is_none()), ..*self };
        self.table == write.table
            && read.keys().any(|key| holds(key) == Some(true))
            && read.filter().all(|term| holds(term).unwrap_or_else(|| is_default(term)))
    }

    /// Whether the values show that this read selects the write's row, before the write or after it.
    pub fn selects(&self, write: &Self) -> bool {
        self.selects_new(write) || write.insert().is_none() && self.shares_row_with(write)
    }
}
