//! The rows of a statement, and whether two statements meet on one.

use crate::Graph;
use crate::store::{SpanIndex, StatementData};
use causal_sql::{Access, Action, Assignment, Command, Source, Value};

/// One access of one run of a statement.
#[derive(Clone, Copy)]
pub(super) struct Rows<'g> {
    graph: &'g Graph,
    statement: &'g StatementData,
    access: &'g Access,
    slots: &'g [Value],
}

/// A column, and a value that it has in some of the rows.
pub(super) type Cell<'g> = (&'g str, &'g Value);

fn is_known(value: &Value) -> bool {
    !matches!(value, Value::Unknown)
}

/// Those of a span with a statement. Locks are left out, since they neither show nor change a row.
pub(super) fn of_statement(graph: &Graph, span: SpanIndex) -> impl Iterator<Item = Rows<'_>> {
    let statement = graph.statement(span);
    let commands = graph.commands(span).unwrap_or_default().iter();
    let accesses = commands.flat_map(|command| match command {
        Command::Accesses(accesses) => &accesses[..],
        _ => &[],
    });
    accesses
        .filter(|access| !matches!(access.action, Action::Lock(_) | Action::SessionLock(_)))
        .flat_map(move |access| {
            statement.runs().map(move |slots| Rows { graph, statement, access, slots })
        })
}

impl<'g> Rows<'g> {
    pub fn table(self) -> &'g str {
        &self.access.table
    }

    pub fn writes(self) -> bool {
        !matches!(self.access.action, Action::Read(_))
    }

    pub fn is_insert(self) -> bool {
        matches!(self.access.action, Action::Insert(_))
    }

    /// Whether it has no condition.
    pub fn is_whole_table(self) -> bool {
        !self.is_insert() && self.access.filter.is_empty() && self.access.tested.is_empty()
    }

    /// Whether anything says which rows they are.
    pub fn are_named(self) -> bool {
        let mut given = self.assigned().filter(|_| self.is_insert());
        self.is_whole_table()
            || self.conditions().chain(self.returned()).next().or(given.next()).is_some()
    }

    /// All that is known of the rows, before or after the statement.
    pub fn cells(self) -> impl Iterator<Item = Cell<'g>> {
        self.conditions().chain(self.returned()).chain(self.assigned())
    }

    fn conditions(self) -> impl Iterator<Item = Cell<'g>> {
        self.access.filter.iter().flat_map(move |term| {
            let values = term.operands.iter().flat_map(move |it| it.value(self.slots).items());
            values.filter(|value| is_known(value)).map(|value| (&*term.column, value))
        })
    }

    /// The keys that the relay saw in the result.
    fn returned(self) -> impl Iterator<Item = Cell<'g>> {
        let is_result = !matches!(&self.access.action, Action::Read(read) if !read.is_result);
        let relayed = self.statement.relayed.as_ref().filter(|_| is_result);
        relayed.and_then(|it| it.key.as_ref()).into_iter().flat_map(move |(column, values)| {
            let column = self.graph.text(*column);
            values.items().iter().filter(|value| is_known(value)).map(move |it| (column, it))
        })
    }

    fn assignments(self) -> &'g [Assignment] {
        match &self.access.action {
            Action::Insert(insert) => &insert.row,
            Action::Update(assignments) => assignments,
            _ => &[],
        }
    }

    fn assigned(self) -> impl Iterator<Item = Cell<'g>> {
        self.assignments().iter().flat_map(move |assignment| {
            let values = match assignment.source {
                Source::Constant(operand) | Source::UnlessNull(operand) => {
                    operand.value(self.slots).items()
                }
                _ => &[],
            };
            values.iter().filter(|value| is_known(value)).map(|it| (&*assignment.column, it))
        })
    }

    fn changes(self, column: &str) -> bool {
        !self.is_insert() && self.assignments().iter().any(|it| it.column == column)
    }

    fn has_column(self, column: &str) -> bool {
        self.cells().any(|(own, _)| own == column)
    }

    /// Whether the two have a value of this column in common.
    fn agree_on(self, other: Self, column: &str) -> bool {
        let values = |rows: Self| rows.cells().filter(|cell| cell.0 == column).map(|cell| cell.1);
        let own: foldhash::HashSet<&Value> = values(self).collect();
        values(other).any(|value| own.contains(value))
    }

    /// Whether a row of `other` meets this one's conditions. A column that either of them changes,
    /// such as a version, may have had the value at another time.
    fn selects(self, other: Self) -> bool {
        let columns = || self.access.filter.iter().map(|term| &*term.column);
        let is_changed = |column: &str| self.changes(column) || other.changes(column);
        let is_contradicted = |column: &str| {
            self.has_column(column) && !is_changed(column) && !self.agree_on(other, column)
        };
        columns().any(|column| self.agree_on(other, column))
            && columns().all(|column| self.agree_on(other, column) || is_changed(column))
            && !other.access.filter.iter().any(|term| is_contradicted(&term.column))
    }

    /// For two accesses to one table.
    pub fn meet(self, other: Self) -> bool {
        if self.is_whole_table() || other.is_whole_table() {
            return true;
        }
        let mut keys = self.returned().chain(other.returned()).map(|(column, _)| column);
        let key = keys.next().unwrap_or("id");
        if self.has_column(key) && other.has_column(key) && self.agree_on(other, key) {
            return true;
        }
        self.selects(other) || other.selects(self)
    }

    /// Whether two new rows refer to the same two or more others, as a unique index on a table of
    /// likes or memberships forbids.
    pub fn repeats_references_of(self, other: Self) -> bool {
        let references = || self.assigned().filter(|(column, _)| column.ends_with("_id"));
        references().count() > 1 && references().all(|(column, _)| self.agree_on(other, column))
    }

    /// The rows of other tables that this write may refer to by a foreign key, each as the table
    /// and its `id`. `order_id` is taken to name one of `order` or `orders`.
    pub fn references(self) -> impl Iterator<Item = (String, &'g Value)> {
        self.assigned().flat_map(|(column, value)| {
            let stem = column.strip_suffix("_id");
            let names = stem.into_iter().flat_map(|stem| {
                let in_ies = stem.strip_suffix('y').map(|stem| format!("{stem}ies"));
                ["", "s", "es"].map(|end| format!("{stem}{end}")).into_iter().chain(in_ies)
            });
            names.map(move |table| (table, value))
        })
    }

    /// Such as `items (id = 1)`.
    pub fn name(self) -> String {
        const SHOWN: usize = 3;
        let mut cells: Vec<Cell<'_>> = self.conditions().take(SHOWN + 1).collect();
        if cells.is_empty() {
            cells.extend(self.returned().take(SHOWN + 1));
        }
        if cells.is_empty() && self.is_insert() {
            cells.extend(self.assigned().take(SHOWN + 1));
        }
        let shown = cells.iter().take(SHOWN).map(|(column, value)| format!("{column} = {value}"));
        let more = (cells.len() > SHOWN).then(|| "...".to_owned());
        match shown.chain(more).collect::<Vec<_>>().join(", ") {
            cells if cells.is_empty() => self.table().to_owned(),
            cells => format!("{} ({cells})", self.table()),
        }
    }
}
