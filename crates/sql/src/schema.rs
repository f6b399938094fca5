//! The unique indexes of a database, as its DDL leaves them.

use crate::parse::ddl::{self, Change};
use crate::{Dialect, Lexeme, Lexer, Unreadable, Value};
use std::collections::BTreeMap;

/// The tables that DDL has named, with their unique indexes and constraints.
#[derive(Clone, Debug, Default)]
pub struct Schema {
    /// `None` for a table of which a definition could not be read.
    tables: BTreeMap<String, Option<Vec<UniqueIndex>>>,
}

/// A primary key, a unique index or constraint, or an exclusion constraint.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UniqueIndex {
    /// Its name, or the one that PostgreSQL gives it.
    pub name: String,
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
    /// Whether no table is known.
    pub fn is_empty(&self) -> bool {
        self.tables.is_empty()
    }

    /// `None` if the table is unknown. A name without a schema may be that of the only such table.
    pub fn unique_indexes(&self, table: &str) -> Option<&[UniqueIndex]> {
        let in_any_schema = || {
            let is_it = |name: &&String| name.rsplit_once('.').is_some_and(|it| it.1 == table);
            let mut names = self.tables.keys().filter(is_it);
            names.next().filter(|_| names.next().is_none()).map(|name| &self.tables[name])
        };
        self.tables.get(table).or_else(in_any_schema)?.as_deref()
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
                    self.tables.extend(table.map(|table| (table, None)));
                }
            }
        }
        skipped
    }

    fn indexes_of(&mut self, table: &str) -> impl Iterator<Item = &mut Vec<UniqueIndex>> + use<'_> {
        let table = table.to_owned();
        let tables = self.tables.iter_mut().filter(move |it| table.is_empty() || *it.0 == table);
        tables.filter_map(|it| it.1.as_mut())
    }

    fn change(&mut self, change: Change) {
        match change {
            Change::CreateTable { table, if_absent, like } => {
                let copied = |like: &String| self.tables.get(like).cloned().flatten();
                let indexes = like.as_ref().map_or(Some(Vec::new()), copied);
                if !if_absent || !self.tables.contains_key(&table) {
                    self.tables.insert(table, indexes);
                }
            }
            Change::DropTable(table) => drop(self.tables.remove(&table)),
            Change::RenameTable { from, to } => {
                let moved = self.tables.remove(&from);
                self.tables.extend(moved.map(|indexes| (to, indexes)));
            }
            Change::AddIndex(table, index) => {
                let indexes = self.tables.entry(table).or_insert(Some(Vec::new()));
                indexes
                    .iter_mut()
                    .filter(|all| !all.contains(&index))
                    .for_each(|all| all.push(index.clone()));
            }
            Change::DropIndex { table, name } => {
                self.indexes_of(&table).for_each(|all| all.retain(|index| index.name != name))
            }
            Change::RenameIndex { table, from, to } => {
                let named = self.indexes_of(&table).flatten().filter(|index| index.name == from);
                named.for_each(|index| index.name.clone_from(&to));
            }
            Change::DropColumn { table, column } => self.indexes_of(&table).for_each(|all| {
                all.retain(|index| index.columns.iter().all(|own| own.0 != column))
            }),
            Change::RenameColumn { table, from, to } => {
                for UniqueIndex { columns, condition, .. } in self.indexes_of(&table).flatten() {
                    let names = columns.iter_mut().map(|it| &mut it.0);
                    let names = names.chain(condition.iter_mut().map(|it| &mut it.0));
                    names.filter(|name| **name == from).for_each(|name| name.clone_from(&to));
                }
            }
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
