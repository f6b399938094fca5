//! What a statement does, in the terms that matter to a race.

use crate::Value;

/// One statement.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// `BEGIN` or `START TRANSACTION`.
    Begin(Option<Isolation>),
    /// `SET TRANSACTION ISOLATION LEVEL`.
    SetIsolation(Isolation),
    /// `SET search_path` or `USE`, with the first schema's name or slot.
    SetSchema(Result<String, Operand>),
    /// `COMMIT` or `END`.
    Commit,
    /// `ROLLBACK` or `ABORT`.
    Rollback,
    /// `SAVEPOINT`.
    Savepoint(String),
    /// `ROLLBACK TO SAVEPOINT`.
    RollbackTo(String),
    /// A query or a change of rows. Its reads come before the writes that use them.
    Accesses(Vec<Access>),
    /// `CREATE`, `ALTER` or `DROP`.
    Define,
    /// Anything else that touches no rows.
    Other,
}

/// An isolation level. `READ UNCOMMITTED` counts as `READ COMMITTED`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Isolation {
    /// Each statement sees what was committed before it.
    ReadCommitted,
    /// Each statement sees what was committed before the transaction's first.
    RepeatableRead,
    /// The transactions that commit have the effect of some serial order.
    Serializable,
}

/// A use of some rows of one table. Each side of an `OR` and each row of an `INSERT` has its own.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Access {
    /// With its schema, unless that is the default one. It is empty for an advisory lock.
    pub table: String,
    /// Equalities that all of the rows meet.
    pub filter: Vec<Term>,
    /// The columns that the conditions test in any other way.
    pub tested: Vec<String>,
    /// What is done to the rows.
    pub action: Action,
}

impl Access {
    /// Stands for the locks of a statement that does not show them, as a call of a procedure does not.
    pub fn unknown() -> &'static Self {
        static UNKNOWN: Access = Access {
            table: String::new(),
            filter: Vec::new(),
            tested: Vec::new(),
            action: Action::Lock(LockMode::Exclusive),
        };
        &UNKNOWN
    }
}

/// `column = operand`, `column IN (operands)` or `column IS NULL`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Term {
    /// The column.
    pub column: String,
    /// It equals one of these, or an item of one that is a list.
    pub operands: Vec<Operand>,
    /// Whether the case of letters is ignored.
    pub any_case: bool,
}

/// A value that the client chose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    /// The template's slot with this number.
    Slot(usize),
    /// `NULL`.
    Null,
    /// `TRUE` or `FALSE`.
    Bool(bool),
}

impl Operand {
    /// Its value, given those of the slots.
    pub fn value(self, slots: &[Value]) -> &Value {
        match self {
            Self::Slot(slot) => slots.get(slot).unwrap_or(&Value::Unknown),
            Self::Null => &Value::Null,
            Self::Bool(true) => &Value::Bool(true),
            Self::Bool(false) => &Value::Bool(false),
        }
    }
}

/// What is done to rows.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// `SELECT`, or a subquery.
    Read(Read),
    /// One row of an `INSERT`.
    Insert(Insert),
    /// `UPDATE`, or the second half of an upsert.
    Update(Vec<Assignment>),
    /// `DELETE`.
    Delete,
    /// A lock on the whole table, or an advisory lock whose key is the filter.
    Lock(LockMode),
    /// An advisory lock that outlasts the transaction.
    SessionLock(LockMode),
    /// The release of such a lock, or of all of them if there is no filter.
    Unlock,
}

/// How rows are read.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Read {
    /// The columns that the result has or is made from, or `None` for all.
    pub columns: Option<Vec<String>>,
    /// Each name that `AS` gives to one of those columns, and the column.
    pub aliases: Vec<(String, String)>,
    /// What the result tells.
    pub purpose: Purpose,
    /// Whether it has `ORDER BY`.
    pub is_ordered: bool,
    /// Whether that has `DESC`, as when the newest rows are wanted.
    pub is_descending: bool,
    /// The column by which it is ordered first, if the greatest values come first.
    pub greatest_first: Option<String>,
    /// Whether it has `LIMIT` or `FETCH`.
    pub is_limited: bool,
    /// Whether the result has one row for each of these rows, so that its count and keys are theirs.
    pub is_result: bool,
    /// Its lock clause. `FOR KEY SHARE` holds up no update, and counts as none.
    pub lock: Option<LockMode>,
}

/// What a read's result tells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// The rows themselves.
    #[default]
    Rows,
    /// Only whether there are any.
    Exists,
    /// How many there are.
    Count,
    /// The greatest value.
    Max,
    /// A sum, or another aggregate.
    Total,
}

/// Whether others may hold the same lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LockMode {
    /// They may, if they too only share it.
    Shared,
    /// They may not.
    Exclusive,
}

/// A new row.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Insert {
    /// Its columns, of which there are none if the statement names none.
    pub row: Vec<Assignment>,
    /// Whether the statement says what to do about a conflict.
    pub is_upsert: bool,
    /// Whether that is `DO NOTHING`, so that a changed row is a new one.
    pub skips_conflicts: bool,
    /// Whether it comes from a query that may give no row.
    pub is_conditional: bool,
    /// Whether its values are lists, and it stands for a row for each of their items.
    pub is_unnested: bool,
}

/// What is stored in one column.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Assignment {
    /// The column.
    pub column: String,
    /// Where its value comes from.
    pub source: Source,
}

/// Where a stored value comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// The client.
    Constant(Operand),
    /// The client, unless it sent `NULL`, as in `SET name = COALESCE($1, name)`.
    UnlessNull(Operand),
    /// An expression of the client's values alone.
    Derived,
    /// The database's clock.
    Now,
    /// Other columns, a query, a default or a generator.
    Computed,
}
