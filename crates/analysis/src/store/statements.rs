//! Database spans. Statements that differ only in their values share one template.

use super::{TemplateIndex, TextIndex};
use causal_sql::{Command, Dialect, Isolation, Unreadable, Value};
use indexmap::{Equivalent, IndexMap};
use std::sync::OnceLock;

#[derive(Clone, Debug)]
pub(crate) struct StatementData {
    pub template: TemplateIndex,
    /// The values of the template's slots, once for each time that it ran.
    pub values: Box<[Value]>,
    pub slots: usize,
    /// Whether it has placeholders whose values were not recorded.
    pub lacks_values: bool,
    /// The database's name, and the server's address. Either may be empty.
    pub database: TextIndex,
    pub server: TextIndex,
    pub instrumentation: Instrumentation,
    pub returned_rows: Option<u64>,
    /// Whether the database ended it to break a deadlock.
    pub is_deadlock: bool,
    pub relayed: Option<Box<Relayed>>,
}

/// What only the relay knows of a statement.
#[derive(Clone, Debug)]
pub(crate) struct Relayed {
    pub connection: u64,
    pub transaction: u64,
    pub isolation: Option<Isolation>,
    /// The connection's schemas with commas between them, if the client set any.
    pub search_path: Option<TextIndex>,
    /// Whether its transaction was committed, if that ended with it.
    pub commits: Option<bool>,
    pub changed_rows: Option<u64>,
    /// A column, and the list of its values in the rows that were returned.
    pub key: Option<(TextIndex, Value)>,
    /// Each column of a small result, and the list of its values.
    pub result: Box<[(TextIndex, Box<[Value]>)]>,
    /// The node and the counter at which its owner sent a marker.
    pub marker: Option<(TextIndex, u64)>,
}

impl StatementData {
    /// The slots' values for each time that it ran, which is more than once for a batch.
    pub fn runs(&self) -> impl Iterator<Item = &[Value]> {
        self.values.chunks(self.slots.max(1)).chain(self.values.is_empty().then_some(&[][..]))
    }
}

/// What recorded a statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Instrumentation {
    Asyncpg,
    /// psycopg, and the other drivers of Python's DB-API.
    DbApi,
    Jdbc,
    NodePg,
    SqlAlchemy,
    Other,
}

impl Instrumentation {
    pub fn of_scope(scope: &str) -> Self {
        match scope.strip_prefix("opentelemetry.instrumentation.") {
            Some("asyncpg") => Self::Asyncpg,
            Some("sqlalchemy") => Self::SqlAlchemy,
            Some("psycopg" | "psycopg2" | "dbapi") => Self::DbApi,
            _ if scope == "@opentelemetry/instrumentation-pg" => Self::NodePg,
            _ if scope == "io.opentelemetry.jdbc" => Self::Jdbc,
            _ => Self::Other,
        }
    }

    /// Whether `BEGIN` is a statement like any other to it.
    pub fn records_begin(self) -> bool {
        matches!(self, Self::Asyncpg | Self::NodePg)
    }
}

/// A text, and why it cannot be read if that is known without parsing it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Key<T>(T, Dialect, Option<Unreadable>);

impl Equivalent<Key<Box<str>>> for Key<&str> {
    fn equivalent(&self, other: &Key<Box<str>>) -> bool {
        *self == Key(&*other.0, other.1, other.2)
    }
}

type Commands = Result<Vec<Command>, Unreadable>;

/// Each is parsed when it is first asked for.
#[derive(Clone, Debug, Default)]
pub(crate) struct Templates(
    IndexMap<Key<Box<str>>, OnceLock<Commands>, foldhash::fast::RandomState>,
);

impl Templates {
    pub fn add(
        &mut self,
        text: &str,
        dialect: Dialect,
        fault: Option<Unreadable>,
    ) -> TemplateIndex {
        let known = self.0.get_index_of(&Key(text, dialect, fault));
        let add = || self.0.insert_full(Key(text.into(), dialect, fault), OnceLock::new()).0;
        known.unwrap_or_else(add).into()
    }

    fn entry(&self, index: TemplateIndex) -> (&Key<Box<str>>, &OnceLock<Commands>) {
        self.0.get_index(index.into()).expect("an index from this table")
    }

    pub fn text(&self, index: TemplateIndex) -> &str {
        &self.entry(index).0.0
    }

    pub fn dialect(&self, index: TemplateIndex) -> Dialect {
        self.entry(index).0.1
    }

    pub fn commands(&self, index: TemplateIndex) -> Result<&[Command], Unreadable> {
        let (Key(text, dialect, fault), commands) = self.entry(index);
        let parse = || fault.map_or_else(|| causal_sql::parse(text, *dialect), Err);
        commands.get_or_init(parse).as_deref().map_err(|why| *why)
    }
}
