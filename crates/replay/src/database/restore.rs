//! Putting a saved state back, in one transaction.
//!
//! A table that differs is emptied and filled again, so its rows lie in their old order. One
//! statement empties all the tables and one fills them, since foreign keys are checked when a
//! statement ends. That needs no order among them, and no superuser.

use super::catalog::Reaction;
use super::{Catalog, Database, Position, State, Storage, TableId};
use crate::trouble::Trouble;
use std::collections::BTreeSet;
use tokio_postgres::types::{ToSql, Type};

/// How a table is emptied.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rewrite {
    /// Cheap for a few rows.
    Delete,
    /// It leaves no gaps, into which the test's later rows could fall ahead of its earlier ones.
    Truncate,
}

pub(super) fn set_row_security(catalog: &Catalog, tables: &[TableId], how: &str) -> String {
    let forced = tables.iter().map(|&id| catalog.table(id)).filter(|it| it.forces_row_security);
    forced.map(|table| format!("ALTER TABLE {} {how} ROW LEVEL SECURITY;", table.sql)).collect()
}

impl Database {
    /// Rewrites these tables, and those that differ from the last look.
    pub async fn put_back(
        &mut self,
        target: &State,
        tables: &BTreeSet<TableId>,
        how: Rewrite,
    ) -> Result<(), Trouble> {
        let catalog = &*target.catalog;
        let mut tables = tables | &self.mirror.state.differences(target);
        if how == Rewrite::Truncate || !catalog.is_superuser {
            tables = catalog.with_referrers(&tables);
        }
        let tables = Vec::from_iter(tables);
        if let Some(id) =
            tables.iter().find(|&&id| catalog.table(id).storage == Storage::OutOfReach)
        {
            return Err(Trouble::Unsaved(format!(
                "rows that {} refers to",
                catalog.table(*id).name
            )));
        }
        if !tables.is_empty()
            && let Err(trouble) = self.rewrite(target, &tables, how).await
        {
            self.client.batch_execute("ROLLBACK").await?;
            return Err(trouble);
        }
        self.set_sequences(&target.sequences).await
    }

    async fn rewrite(
        &mut self,
        target: &State,
        tables: &[TableId],
        how: Rewrite,
    ) -> Result<(), Trouble> {
        let catalog = &*target.catalog;
        let is_saved = |id: &TableId| catalog.table(*id).storage == Storage::Saved;
        let saved: Vec<TableId> = tables.iter().copied().filter(is_saved).collect();
        let (silence, wake) = reactions(catalog, tables);
        let role =
            if catalog.is_superuser { "SET LOCAL session_replication_role = replica;" } else { "" };
        let unforce = set_row_security(catalog, &saved, "NO FORCE");
        let empty = match how {
            Rewrite::Delete => at_once(saved.iter().map(|&id| delete(catalog, id))),
            Rewrite::Truncate => truncate(catalog, tables),
        };
        let begin =
            format!("BEGIN; SET CONSTRAINTS ALL IMMEDIATE; {role} {silence} {unforce} {empty}");
        self.client.batch_execute(&begin).await?;

        let filled = || saved.iter().filter(|id| !target.tables[id.0].is_empty());
        let rows: Vec<(&(dyn ToSql + Sync), Type)> =
            filled().map(|id| (&*target.tables[id.0] as _, Type::TEXT_ARRAY)).collect();
        if !rows.is_empty() {
            let fill = at_once((1..).zip(filled()).map(|(place, &id)| insert(catalog, id, place)));
            self.client.query_typed(&fill, &rows).await?;
        }
        let marks = self.marks(&saved).await?;
        let force = set_row_security(catalog, &saved, "FORCE");
        self.client.batch_execute(&format!("{wake} {force} COMMIT")).await?;

        for (id, mark) in saved.into_iter().zip(marks) {
            self.mirror.marks[id.0] = mark;
            self.mirror.state.tables[id.0] = target.tables[id.0].clone();
        }
        Ok(())
    }

    async fn set_sequences(&mut self, target: &[Position]) -> Result<(), Trouble> {
        let State { catalog, sequences, .. } = &mut self.mirror.state;
        let (mut names, mut values, mut are_called) = (Vec::new(), Vec::new(), Vec::new());
        for ((sequence, now), &wanted) in catalog.sequences.iter().zip(sequences).zip(target) {
            if sequence.is_plain && *now != wanted {
                *now = wanted;
                names.push(&*sequence.sql);
                values.push(wanted.last_value);
                are_called.push(wanted.is_called);
            }
        }
        if !names.is_empty() {
            let query = "SELECT setval(name, value, is_called)
                FROM unnest($1::regclass[], $2, $3) AS wanted (name, value, is_called)";
            let parameters: [(&(dyn ToSql + Sync), Type); 3] = [
                (&names, Type::TEXT_ARRAY),
                (&values, Type::INT8_ARRAY),
                (&are_called, Type::BOOL_ARRAY),
            ];
            self.client.query_typed(query, &parameters).await?;
        }
        Ok(())
    }
}

/// The statements that turn off the triggers and rules which would fire, and those that turn them on.
fn reactions(catalog: &Catalog, tables: &[TableId]) -> (String, String) {
    let (mut silence, mut wake) = (String::new(), String::new());
    let silent = if catalog.is_superuser { "" } else { "REPLICA" };
    for table in tables.iter().map(|&id| catalog.table(id)) {
        for Reaction { sql, when } in table.reactions.iter().filter(|it| it.when != silent) {
            silence += &format!("ALTER TABLE ONLY {} DISABLE {sql};", table.sql);
            wake += &format!("ALTER TABLE ONLY {} ENABLE {when} {sql};", table.sql);
        }
    }
    (silence, wake)
}

fn at_once(statements: impl Iterator<Item = String>) -> String {
    let parts = statements.enumerate().map(|(at, statement)| format!("part_{at} AS ({statement})"));
    format!("WITH {} SELECT", parts.collect::<Vec<_>>().join(", "))
}

fn delete(catalog: &Catalog, table: TableId) -> String {
    format!("DELETE FROM ONLY {}", catalog.table(table).sql)
}

fn truncate(catalog: &Catalog, tables: &[TableId]) -> String {
    let names = tables.iter().map(|&id| catalog.table(id)).map(|table| match table.storage {
        Storage::Partitioned => table.sql.clone(),
        _ => format!("ONLY {}", table.sql),
    });
    format!("TRUNCATE {}", names.collect::<Vec<_>>().join(", "))
}

/// The parameter in this place has the rows.
fn insert(catalog: &Catalog, table: TableId, place: usize) -> String {
    let table = catalog.table(table);
    let stored = table.columns.iter().filter(|column| !column.is_generated);
    let quoted = stored.map(|column| format!("\"{}\"", column.name.replace('"', "\"\"")));
    let (name, columns) = (&table.sql, quoted.collect::<Vec<_>>().join(", "));
    let list = if columns.is_empty() { String::new() } else { format!("({columns})") };
    format!(
        "INSERT INTO {name} {list} OVERRIDING SYSTEM VALUE SELECT {columns} FROM unnest(${place}::{name}[])"
    )
}
