//! A database's tables, and which of them a statement can change.

use crate::sql::Words;
use std::collections::{BTreeSet, HashMap, HashSet};
use tokio_postgres::{Client, Error, Row};

const OF_THE_USER: &str = "n.nspname !~ '^(pg_|information_schema$)'";

/// A place in [`Catalog::tables`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TableId(pub usize);

/// A place in [`Catalog::sequences`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SequenceId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    Saved,
    /// Its partitions have its rows.
    Partitioned,
    /// A foreign table, or one that our role cannot read.
    OutOfReach,
}

#[derive(Debug, PartialEq)]
pub struct Table {
    /// With its schema, and quoted.
    pub sql: String,
    /// For a report. A partition has that of the whole table.
    pub name: String,
    pub storage: Storage,
    /// Whether row security hides rows even from its owner.
    pub forces_row_security: bool,
    pub columns: Vec<Column>,
    /// The tables with a foreign key to it.
    pub referrers: Vec<TableId>,
    pub reactions: Vec<Reaction>,
}

#[derive(Debug, PartialEq)]
pub struct Column {
    pub name: String,
    pub is_generated: bool,
    pub is_array: bool,
    pub is_bool: bool,
    /// Whether it is a part of the primary key.
    pub is_key: bool,
    /// The sequence that numbers it, or the column that it refers to.
    pub sequence: Option<SequenceId>,
}

/// A trigger or a rule that is not disabled.
#[derive(Debug, PartialEq)]
pub struct Reaction {
    /// `TRIGGER name` or `RULE name`.
    pub sql: String,
    /// Nothing, `ALWAYS` or `REPLICA`.
    pub when: &'static str,
}

#[derive(Debug, PartialEq)]
pub struct Sequence {
    pub sql: String,
    pub max: i64,
    /// Whether it hands out one value at a time, upwards. A session or an ORM keeps a block of
    /// another's values in memory, and would meet them again if it were set back.
    pub is_plain: bool,
}

#[derive(Debug, Default, PartialEq)]
pub struct Catalog {
    pub tables: Vec<Table>,
    pub sequences: Vec<Sequence>,
    /// Whether our role may turn off foreign keys.
    pub is_superuser: bool,
    /// In lower case.
    by_name: HashMap<String, Vec<TableId>>,
    /// For the name of a view, a function or a table, the words of what runs when it is used.
    mentions: HashMap<String, Vec<String>>,
    functions: HashSet<String>,
    /// For a table's name, those whose rows go or change with a row that is deleted.
    cascades: HashMap<String, Vec<String>>,
}

async fn query(client: &Client, sql: &str) -> Result<Vec<Row>, Error> {
    client.query_typed(&sql.replace("OF_THE_USER", OF_THE_USER), &[]).await
}

impl Catalog {
    pub async fn read(client: &Client) -> Result<Self, Error> {
        let (tables, sequences, columns, keys, reactions, definitions, role) = tokio::try_join!(
            query(client, include_str!("queries/tables.sql")),
            query(client, include_str!("queries/sequences.sql")),
            query(client, include_str!("queries/columns.sql")),
            query(client, include_str!("queries/foreign_keys.sql")),
            query(client, include_str!("queries/reactions.sql")),
            query(client, include_str!("queries/definitions.sql")),
            query(client, "SELECT current_setting('is_superuser')::bool"),
        )?;
        let mut catalog = Self { is_superuser: role[0].get(0), ..Self::default() };
        let table_ids: HashMap<u32, TableId> =
            tables.iter().map(|row| (row.get("oid"), catalog.add_table(row))).collect();
        let sequence_ids: HashMap<u32, SequenceId> =
            sequences.iter().map(|row| (row.get("oid"), catalog.add_sequence(row))).collect();
        let table_of = |row: &Row, column: &str| table_ids.get(&row.get(column)).copied();

        for row in &columns {
            let Some(table) = table_of(row, "table") else { continue };
            let sequence: Option<u32> = row.get("sequence");
            catalog.tables[table.0].columns.push(Column {
                name: row.get("name"),
                is_generated: row.get("is_generated"),
                is_array: row.get::<_, &str>("category") == "A",
                is_bool: row.get::<_, &str>("category") == "B",
                is_key: row.get("is_key"),
                sequence: sequence.and_then(|oid| sequence_ids.get(&oid).copied()),
            });
        }
        for row in &keys {
            let Some((parent, child)) = table_of(row, "parent").zip(table_of(row, "child")) else {
                continue;
            };
            catalog.tables[parent.0].referrers.push(child);
            if row.get("cascades") {
                let children = catalog.cascades.entry(row.get("parent_name")).or_default();
                children.push(row.get("child_name"));
            }
        }
        for row in &reactions {
            let Some(table) = table_of(row, "table") else { continue };
            let when = match row.get("enabled") {
                "A" => "ALWAYS",
                "R" => "REPLICA",
                _ => "",
            };
            catalog.tables[table.0].reactions.push(Reaction { sql: row.get("sql"), when });
        }
        for row in &definitions {
            let name: String = row.get("name");
            catalog.functions.extend(row.get::<_, bool>("is_function").then(|| name.clone()));
            catalog.mentions.entry(name).or_default().extend(Words::of_definition(row.get("text")));
        }
        Ok(catalog)
    }

    fn add_table(&mut self, row: &Row) -> TableId {
        let id = TableId(self.tables.len());
        self.by_name.entry(row.get("word")).or_default().push(id);
        self.tables.push(Table {
            sql: row.get("sql"),
            name: row.get("name"),
            storage: match (row.get("kind"), row.get("is_readable")) {
                ("p", _) => Storage::Partitioned,
                ("r", true) => Storage::Saved,
                _ => Storage::OutOfReach,
            },
            forces_row_security: row.get("has_row_security"),
            columns: Vec::new(),
            referrers: Vec::new(),
            reactions: Vec::new(),
        });
        id
    }

    fn add_sequence(&mut self, row: &Row) -> SequenceId {
        let (sql, max, is_plain) = (row.get("sql"), row.get("max"), row.get("is_plain"));
        self.sequences.push(Sequence { sql, max, is_plain });
        SequenceId(self.sequences.len() - 1)
    }

    pub fn table(&self, id: TableId) -> &Table {
        &self.tables[id.0]
    }

    pub fn saved_tables(&self) -> impl Iterator<Item = TableId> {
        (0..self.tables.len()).map(TableId).filter(|&id| self.table(id).storage == Storage::Saved)
    }

    /// Whether another request could notice the statement, so that it is a place to hold its own.
    /// What a driver asks as it sets up a connection is not, since it does not come each time.
    pub fn is_step(&self, words: &Words) -> bool {
        const OF_DRIVERS: [&str; 6] =
            ["pg_type", "pg_enum", "pg_attribute", "pg_range", "pg_class", "information_schema"];
        let is_known = |word: &str| {
            self.by_name.contains_key(word)
                || self.mentions.contains_key(word)
                || word.starts_with("pg_") && word.contains("advisory") && !word.ends_with("_all")
        };
        let is_setup = matches!(
            words.verb(),
            "set" | "show" | "reset" | "begin" | "start" | "savepoint" | "release" | "rollback"
        );
        words.is_commit()
            || words.is_write()
            || !is_setup && !words.has_any(&OF_DRIVERS) && words.iter().any(is_known)
    }

    pub fn may_write(&self, words: &Words) -> bool {
        words.is_write() || words.iter().any(|word| self.functions.contains(word))
    }

    /// The tables that the statement itself names, in its order.
    pub fn named<'a>(&'a self, words: &'a Words) -> impl Iterator<Item = TableId> + 'a {
        words.iter().filter_map(|word| self.by_name.get(word)).flatten().copied()
    }

    /// The table that a statement writes, or else the first that it reads from.
    pub fn subject(&self, words: &Words) -> Option<TableId> {
        // `ONLY` or a schema may come between.
        let after = |keywords: &[&str]| {
            let mut names = words.after(keywords).flat_map(|rest| rest.iter().take(3));
            names.find_map(|word| self.by_name.get(word))
        };
        let written = after(&["into", "update", "delete"]).filter(|_| words.is_write());
        let tables = written.or_else(|| after(&["from"]));
        tables.and_then(|tables| tables.first().copied()).or_else(|| self.named(words).next())
    }

    /// The tables that it names, and those behind them: through views, functions, triggers, partitions and
    /// cascades. SQL that a function puts together can lead further.
    pub fn reach(&self, words: &Words) -> BTreeSet<TableId> {
        let mut seen: HashSet<&str> = words.iter().collect();
        loop {
            let deletes = ["delete", "truncate"].iter().any(|verb| seen.contains(verb));
            let next = seen.iter().flat_map(|word| {
                let cascades = self.cascades.get(*word).filter(|_| deletes);
                self.mentions.get(*word).into_iter().chain(cascades).flatten()
            });
            let new: Vec<&str> = next.map(String::as_str).filter(|it| !seen.contains(it)).collect();
            if new.is_empty() {
                break;
            }
            seen.extend(new);
        }
        seen.iter().filter_map(|word| self.by_name.get(*word)).flatten().copied().collect()
    }

    /// The tables, and all that refer to them, however indirectly.
    pub fn with_referrers(&self, tables: &BTreeSet<TableId>) -> BTreeSet<TableId> {
        let mut all = tables.clone();
        let mut waiting = Vec::from_iter(tables.iter().copied());
        while let Some(table) = waiting.pop() {
            waiting.extend(self.table(table).referrers.iter().filter(|&&child| all.insert(child)));
        }
        all
    }
}
