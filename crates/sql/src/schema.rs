//! The tables of a database, as its DDL leaves them.

use crate::parse::ddl::{self, Change};
use crate::{Dialect, Lexeme, Lexer, Unreadable, Value};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// The tables that DDL has named, with their columns, unique indexes and constraints.
#[derive(Clone, Debug, Default)]
pub struct Schema {
    /// The schema that this one has the changes to.
    base: Option<Arc<Self>>,
    /// `None` for a table that was dropped.
    tables: BTreeMap<String, Option<Table>>,
    /// A table's name without its schema, and each whole name that has ended in it.
    qualified: BTreeMap<String, BTreeSet<String>>,
    /// An index's name, and each table that has had such an index.
    indexed: BTreeMap<String, BTreeSet<String>>,
}

#[derive(Clone, Debug)]
struct Table {
    /// `None` if a definition could not be read.
    indexes: Option<Vec<UniqueIndex>>,
    columns: BTreeMap<String, ColumnType>,
}

impl Default for Table {
    fn default() -> Self {
        Self { indexes: Some(Vec::new()), columns: BTreeMap::new() }
    }
}

/// What a column holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ColumnType {
    /// An integer or a fraction.
    Number,
    /// Text, even if it is all digits.
    Text,
    /// A boolean, or one of the labels that its type lists.
    Choice,
    /// An array, or JSON.
    Collection,
    /// A foreign key to this table.
    Reference(String),
    /// Anything else.
    Other,
}

/// A primary key, a unique index or constraint, or an exclusion constraint.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UniqueIndex {
    /// Its name, or the one that PostgreSQL gives it.
    pub name: String,
    /// Whether it is the primary key.
    pub is_primary: bool,
    /// Its columns, each with whether it is taken as it is, and not through an expression or
    /// without case.
    pub columns: Vec<(String, bool)>,
    /// Whether rows with NULL in one of them never conflict, as is usual.
    pub ignores_nulls: bool,
    /// For a partial index, the values that its condition asks of columns. Other tests are left out.
    pub condition: Vec<(String, Vec<Value>)>,
}

/// A statement that may define a unique index, and could not be read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Skipped<'t> {
    /// Where it starts, from 1.
    pub line: usize,
    /// Its text.
    pub text: &'t str,
    /// What is wrong with it.
    pub why: Unreadable,
}

impl Schema {
    /// A schema that starts as `base` is, and copies only the tables that it changes.
    pub fn on_top_of(base: Arc<Self>) -> Self {
        Self { base: Some(base), ..Self::default() }
    }

    /// Whether no table is known.
    pub fn is_empty(&self) -> bool {
        self.layers().flat_map(|layer| layer.tables.keys()).all(|name| !self.has_table(name))
    }

    /// The tables that DDL has named since [`on_top_of`](Self::on_top_of).
    pub fn own_tables(&self) -> impl Iterator<Item = &str> {
        self.tables.keys().map(String::as_str)
    }

    /// Whether a table has just this name.
    pub fn has_table(&self, table: &str) -> bool {
        self.table(table).is_some()
    }

    /// Whether a table has been in the schema of this name.
    pub fn has_schema(&self, schema: &str) -> bool {
        let prefix = format!("{schema}.");
        let mut next =
            self.layers().filter_map(|layer| layer.tables.range(prefix.clone()..).next());
        next.any(|(name, _)| name.starts_with(&prefix))
    }

    /// `None` if the table is unknown. A name without a schema may be that of the only such table.
    pub fn unique_indexes(&self, table: &str) -> Option<&[UniqueIndex]> {
        self.find(table)?.indexes.as_deref()
    }

    /// The columns of its primary key, as [`UniqueIndex::columns`] has them, if that is known.
    pub fn primary_key(&self, table: &str) -> Option<&[(String, bool)]> {
        Some(&self.unique_indexes(table)?.iter().find(|index| index.is_primary)?.columns)
    }

    /// `None` if the table or the column is unknown.
    pub fn column_type(&self, table: &str, column: &str) -> Option<&ColumnType> {
        self.find(table)?.columns.get(column)
    }

    /// Applies a migration, a dump, or one statement. Whatever defines no table or index is passed over.
    pub fn apply<'t>(&mut self, script: &'t str, dialect: Dialect) -> Vec<Skipped<'t>> {
        let (mut skipped, mut line, mut counted) = (Vec::new(), 1, 0);
        for (start, text) in statements(script, dialect) {
            match ddl::changes(text, dialect) {
                Ok(changes) => changes.into_iter().for_each(|change| self.change(change)),
                Err((why, table)) => {
                    line += script[counted..start].matches('\n').count();
                    counted = start;
                    let why = if why == Unreadable::CutShort && text.ends_with(';') {
                        Unreadable::Syntax
                    } else {
                        why
                    };
                    skipped.push(Skipped { line, text, why });
                    if let Some(table) = table {
                        self.edit(&table, |table| table.indexes = None);
                    }
                }
            }
        }
        skipped
    }

    fn layers(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |layer| layer.base.as_deref())
    }

    fn table(&self, name: &str) -> Option<&Table> {
        self.layers().find_map(|layer| layer.tables.get(name))?.as_ref()
    }

    fn find(&self, name: &str) -> Option<&Table> {
        self.table(name).or_else(|| {
            let names = self.layers().filter_map(|layer| layer.qualified.get(name)).flatten();
            let mut names = names.filter(|name| self.has_table(name));
            let first = names.next()?;
            if names.all(|other| other == first) { self.table(first) } else { None }
        })
    }

    fn put(&mut self, name: &str, table: Table) {
        if let Some((_, bare)) = name.rsplit_once('.') {
            self.qualified.entry(bare.to_owned()).or_default().insert(name.to_owned());
        }
        for index in table.indexes.iter().flatten() {
            self.indexed.entry(index.name.clone()).or_default().insert(name.to_owned());
        }
        self.tables.insert(name.to_owned(), Some(table));
    }

    fn take(&mut self, name: &str) -> Option<Table> {
        let own = self.tables.insert(name.to_owned(), None);
        own.unwrap_or_else(|| self.base.as_ref()?.table(name).cloned())
    }

    /// Adds the table if it is unknown.
    fn edit(&mut self, name: &str, change: impl FnOnce(&mut Table)) {
        let mut table = self.take(name).unwrap_or_default();
        change(&mut table);
        self.put(name, table);
    }

    fn edit_known(&mut self, name: &str, change: impl FnOnce(&mut Table)) {
        if self.has_table(name) {
            self.edit(name, change);
        }
    }

    /// Changes the indexes of the table, or if that is empty, of each that has the index.
    fn edit_indexes(&mut self, table: &str, index: &str, change: impl Fn(&mut Vec<UniqueIndex>)) {
        let tables = self.layers().filter_map(|layer| layer.indexed.get(index)).flatten();
        let tables: Vec<String> =
            tables.filter(|name| table.is_empty() || *name == table).cloned().collect();
        for name in tables {
            self.edit_known(&name, |table| table.indexes.iter_mut().for_each(&change));
        }
    }

    fn change(&mut self, change: Change) {
        match change {
            Change::CreateTable { table, if_absent, like } => {
                let unknown = Table { indexes: None, ..Table::default() };
                let copy = like.map(|like| self.table(&like).cloned().unwrap_or(unknown));
                if !if_absent || !self.has_table(&table) {
                    self.put(&table, copy.unwrap_or_default());
                }
            }
            Change::DropTable(table) => drop(self.take(&table)),
            Change::RenameTable { from, to } => {
                if let Some(table) = self.take(&from) {
                    self.put(&to, table);
                }
            }
            Change::AddIndex(table, index) => self.edit(&table, |table| {
                if let Some(indexes) = table.indexes.as_mut().filter(|all| !all.contains(&index)) {
                    indexes.push(index);
                }
            }),
            Change::DropIndex { table, name } => {
                self.edit_indexes(&table, &name, |all| all.retain(|index| index.name != name))
            }
            Change::RenameIndex { table, from, to } => self.edit_indexes(&table, &from, |all| {
                let named = all.iter_mut().filter(|index| index.name == from);
                named.for_each(|index| index.name.clone_from(&to));
            }),
            Change::SetColumn { table, column, holds } => {
                self.edit_known(&table, |table| drop(table.columns.insert(column, holds)))
            }
            Change::DropColumn { table, column } => self.edit_known(&table, |table| {
                table.columns.remove(&column);
                if let Some(indexes) = &mut table.indexes {
                    indexes.retain(|index| index.columns.iter().all(|own| own.0 != column));
                }
            }),
            Change::RenameColumn { table, from, to } => self.edit_known(&table, |table| {
                for UniqueIndex { columns, condition, .. } in table.indexes.iter_mut().flatten() {
                    let names = columns.iter_mut().map(|it| &mut it.0);
                    let names = names.chain(condition.iter_mut().map(|it| &mut it.0));
                    names.filter(|name| **name == from).for_each(|name| name.clone_from(&to));
                }
                if let Some(holds) = table.columns.remove(&from) {
                    table.columns.insert(to, holds);
                }
            }),
        }
    }
}

/// Each with where it starts. psql's own commands and the data after `COPY` are left out.
fn statements(script: &str, dialect: Dialect) -> impl Iterator<Item = (usize, &str)> {
    let mut rest = script;
    std::iter::from_fn(move || {
        loop {
            let is_blank =
                |it: &(Lexeme<'_>, &str)| matches!(it.0, Lexeme::Space | Lexeme::Comment);
            let blanks = Lexer::new(rest, dialect).map_while(Result::ok).take_while(is_blank);
            rest = &rest[blanks.map(|it| it.1.len()).sum()..];
            if !rest.starts_with('\\') {
                break;
            }
            rest = rest.split_once('\n').map_or("", |it| it.1);
        }
        let (start, mut len) = (script.len() - rest.len(), 0);
        let ends = Lexer::new(rest, dialect).map_while(Result::ok).any(|(_, text)| {
            len += text.len();
            text == ";"
        });
        let text;
        (text, rest) = rest.split_at(if ends { len } else { rest.len() });
        if text.starts_with("COPY ") && text.to_ascii_lowercase().ends_with("from stdin;") {
            rest = rest.split_once("\n\\.").map_or("", |it| it.1);
        }
        Some((start, text)).filter(|_| !text.is_empty())
    })
}
