//! Each database's schema: the one that was given, and on top of it the DDL in the input.

use super::access::Access;
use crate::Graph;
use crate::store::TextIndex;
use causal_sql::{Command, Schema, Template, UniqueIndex};
use foldhash::HashMap;

pub(super) struct Schemas<'a> {
    graph: &'a Graph,
    given: &'a Schema,
    changed: HashMap<TextIndex, Schema>,
}

impl<'a> Schemas<'a> {
    pub fn new(graph: &'a Graph, given: &'a Schema) -> Self {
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
                let schema: &mut Schema =
                    changed.entry(data.database).or_insert_with(|| given.clone());
                schema.apply(&Template::fill(text, dialect, &data.values), dialect);
            }
        }
        Self { graph, given, changed }
    }

    pub fn is_empty(&self) -> bool {
        self.given.is_empty() && self.changed.values().all(Schema::is_empty)
    }

    /// A database that has no DDL of its own may have been copied from one that has.
    pub fn unique_indexes(&self, access: &Access<'_>) -> Option<&[UniqueIndex]> {
        let own = self.changed.get(&self.graph.statement(access.statement).database);
        let in_another = || {
            let known = self.changed.iter().filter_map(|(name, schema)| {
                Some((self.graph.text(*name), schema.unique_indexes(&access.sql.table)?))
            });
            known.min_by_key(|it| it.0).map(|it| it.1)
        };
        own.unwrap_or(self.given).unique_indexes(&access.sql.table).or_else(in_another)
    }
}
