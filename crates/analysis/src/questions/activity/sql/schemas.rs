//! Each database's schema: the one that was given, and on top of it the DDL in the input.

use crate::Graph;
use crate::store::TextIndex;
use causal_sql::{Command, Schema, Template};
use foldhash::HashMap;
use std::sync::Arc;

pub(crate) struct Schemas {
    given: Arc<Schema>,
    changed: HashMap<TextIndex, Schema>,
    /// For each table, the first database whose DDL named it.
    defined_in: HashMap<String, TextIndex>,
}

impl Schemas {
    pub fn new(graph: &Graph, given: &Arc<Schema>) -> Self {
        let mut definitions: Vec<_> = (graph.spans())
            .filter(|span| span.data().statement.is_some() && !span.data().failed)
            .filter(|span| {
                graph.commands(span.key()).is_ok_and(|all| all.contains(&Command::Define))
            })
            .collect();
        definitions.sort_by_key(|span| (span.start_wall_us(), span.start().map(|it| it.counter())));

        let (mut changed, templates) = (HashMap::default(), graph.templates());
        for data in definitions.into_iter().map(|span| graph.statement(span.key())) {
            let (text, dialect) = (templates.text(data.template), templates.dialect(data.template));
            // Tests drop their tables when they end, and those are the ones that we ask about.
            if !text.get(..10).is_some_and(|start| start.eq_ignore_ascii_case("DROP TABLE")) {
                let schema: &mut Schema = changed
                    .entry(data.database)
                    .or_insert_with(|| Schema::on_top_of(given.clone()));
                schema.apply(&Template::fill(text, dialect, &data.values), dialect);
            }
        }
        let mut databases: Vec<_> = changed.iter().collect();
        databases.sort_by_key(|(name, _)| graph.text(**name));
        let mut defined_in = HashMap::default();
        for (&database, schema) in databases {
            for table in schema.own_tables().filter(|table| schema.has_table(table)) {
                let bare = table.rsplit('.').next().unwrap_or(table);
                defined_in.entry(bare.to_owned()).or_insert(database);
            }
        }
        Self { given: given.clone(), changed, defined_in }
    }

    pub fn is_empty(&self) -> bool {
        self.given.is_empty() && self.defined_in.is_empty()
    }

    /// The schema that knows the table best. A database that has no DDL of its own may have been
    /// copied from one that has.
    pub fn of(&self, database: TextIndex, table: &str) -> &Schema {
        let own = self.changed.get(&database).unwrap_or(&self.given);
        let bare = table.rsplit('.').next().unwrap_or(table);
        let other = self.defined_in.get(bare).filter(|_| own.unique_indexes(table).is_none());
        other.map_or(own, |database| &self.changed[database])
    }

    /// The schema in which a search path finds the table, or `None` for the default one. It is the
    /// first, unless that is known to lack the table.
    pub fn on_path<'p>(&self, path: &'p str, table: &str) -> Option<&'p str> {
        let names = path.split(',').map(|name| name.trim_matches([' ', '\'', '"']));
        let mut names = names.filter(|name| *name != "$user");
        let first = names.clone().next()?;
        let may_have = |name: &&str| {
            !self.given.has_schema(name) || self.given.has_table(&format!("{name}.{table}"))
        };
        Some(names.find(may_have).unwrap_or(first))
            .filter(|name| !["public", "default"].contains(name))
    }
}
