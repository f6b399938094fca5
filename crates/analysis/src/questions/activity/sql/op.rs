//! An operation: one statement's use of some rows of one table, with its values.

use super::transactions::Transaction;
use crate::questions::activity::timeline::Interval;
use crate::store::{OpId, OwnerId, SpanIndex, TableId};
use causal_sql::{Action, Assignment, LockMode, Operand, Purpose, Read, Source, Value};

/// Two lists that are longer than this are compared by hashing.
const SHORT_LIST: usize = 8;

/// What became of an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Done,
    /// It may have been rolled back, or have met no row.
    Doubtful,
    Failed,
    /// It was rolled back, or met no row.
    Undone,
}

#[derive(Clone, Copy)]
pub(crate) struct Op<'g> {
    pub id: OpId,
    pub owner: OwnerId,
    pub statement: SpanIndex,
    pub times: Interval,
    pub table: TableId,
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
}

/// A column, and the values of which it has one.
#[derive(Clone, Copy)]
pub(crate) struct Equality<'g> {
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
    pub fn excludes(self, other: Self) -> bool {
        [self, other].iter().all(|side| side.is_known()) && !self.meets(other)
    }
}

fn is_key(value: &Value) -> bool {
    !matches!(value, Value::Unknown | Value::Null | Value::Bool(_))
}

/// What a write put in a column.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stored<'g> {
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

    pub fn is_time(self) -> bool {
        matches!(self, Self::Now | Self::Constant(Value::Time(_)))
    }
}

impl<'g> Op<'g> {
    /// One that is done, in a transaction of its own, and of which nothing more is known.
    pub fn new(
        id: OpId,
        owner: OwnerId,
        statement: SpanIndex,
        times: Interval,
        table: TableId,
        sql: &'g causal_sql::Access,
    ) -> Self {
        Self {
            id,
            owner,
            statement,
            times,
            table,
            sql,
            values: &[],
            item: None,
            rows: None,
            returned: None,
            transaction: Transaction::of_one(statement),
            outcome: Outcome::Done,
        }
    }

    pub fn read(&self) -> Option<&'g Read> {
        if let Action::Read(read) = &self.sql.action { Some(read) } else { None }
    }

    pub fn insert(&self) -> Option<&'g causal_sql::Insert> {
        if let Action::Insert(insert) = &self.sql.action { Some(insert) } else { None }
    }

    /// Whether it only stands for a statement that may have been in a deadlock.
    pub fn is_unknown(&self) -> bool {
        std::ptr::eq(self.sql, causal_sql::Access::unknown())
    }

    pub fn table_name(&self) -> &'g str {
        match &*self.sql.table {
            _ if self.is_unknown() => "an unknown table",
            "" => "an advisory lock",
            table => table,
        }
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

    /// Whether it is a read that sums rows up.
    pub fn is_aggregate(&self) -> bool {
        self.read().is_some_and(|read| !matches!(read.purpose, Purpose::Rows | Purpose::Exists))
    }

    /// Whether it is a read that wants to know only if there is a row.
    pub fn is_probe(&self) -> bool {
        self.read().is_some_and(|read| {
            read.purpose == Purpose::Exists
                || read.purpose == Purpose::Rows && read.is_limited && !read.is_ordered
        })
    }

    /// The earliest statement that can have committed it.
    pub fn commit(&self) -> SpanIndex {
        self.transaction.commit.unwrap_or(self.statement)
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
                self.stored_columns().any(|it| it.1.known().is_some())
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
        self.read().is_some_and(|read| {
            read.purpose != Purpose::Exists && read.columns.as_ref().is_none_or(has)
        })
    }

    fn assignments(&self) -> &'g [Assignment] {
        match &self.sql.action {
            Action::Insert(insert) => &insert.row,
            Action::Update(set) => set,
            _ => &[],
        }
    }

    fn assigned(&self, assignment: &Assignment) -> Option<Stored<'g>> {
        Some(match assignment.source {
            Source::UnlessNull(new) if *new.value(self.values) == Value::Null => return None,
            Source::Constant(new) | Source::UnlessNull(new) => {
                Stored::Constant(match (new.value(self.values), self.item) {
                    (Value::List(items), Some(item)) => items.get(item).unwrap_or(&Value::Null),
                    (value, _) => value,
                })
            }
            Source::Derived => Stored::Constant(&Value::Unknown),
            Source::Now => Stored::Now,
            _ => Stored::Computed,
        })
    }

    pub fn stored_columns(&self) -> impl Iterator<Item = (&'g str, Stored<'g>)> + Clone + use<'g> {
        let op = *self;
        self.assignments().iter().filter_map(move |it| Some((&*it.column, op.assigned(it)?)))
    }

    pub fn stored(&self, column: &str) -> Option<Stored<'g>> {
        self.assigned(self.assignments().iter().find(|it| it.column == column)?)
    }

    pub fn value(&self, column: &str) -> Option<&'g Value> {
        self.stored(column)?.known()
    }

    pub fn stores_number(&self, column: &str) -> bool {
        matches!(self.value(column), Some(Value::Number(_)))
    }

    /// Whether it may store a value that the term does not allow.
    pub fn leaves(&self, term: Equality<'_>) -> bool {
        self.stored(term.column).is_some_and(|new| new.known().is_none_or(|new| !term.allows(new)))
    }
}
