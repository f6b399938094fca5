//! A test's own request, and what it did.

use crate::database::{Catalog, State, Storage, TableId};
use crate::outcome::{cells, only_in};
use crate::sql::{self, Words};
use crate::traffic::Statement;
use crate::trouble::Trouble;
use std::collections::{BTreeSet, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use tower_causal::replay::wire::Arrival;

/// A request's route, status and statement templates. Requests of one shape race alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Shape(u64);

pub struct Request {
    pub route: String,
    pub status: u16,
    pub test: Option<String>,
    pub process: u32,
    pub shape: Shape,
    /// A hash of all that it sent.
    pub identity: u64,
    path: String,
    /// The database as the request found it.
    pub before: State,
    /// Whether it changed a row, or tried to.
    pub wrote: bool,
    /// The templates of its writes.
    pub write_templates: BTreeSet<String>,
    pub steps: usize,
    pub used: BTreeSet<TableId>,
    pub written: BTreeSet<TableId>,
    /// The keys of the rows that it changed.
    rows: HashSet<(TableId, Vec<Option<String>>)>,
}

pub fn is_safe(method: &str) -> bool {
    matches!(method, "GET" | "HEAD" | "OPTIONS" | "TRACE" | "QUERY")
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

fn write_templates<'a>(log: impl IntoIterator<Item = &'a Statement>) -> BTreeSet<String> {
    let writes = log.into_iter().filter(|statement| Words::of(&statement.text).is_write());
    writes.map(|statement| sql::template(&statement.text)).collect()
}

impl Request {
    pub fn new(
        route: &str,
        arrival: &Arrival,
        status: u16,
        log: &[Statement],
        [before, after]: [&State; 2],
    ) -> Self {
        let catalog = &*before.catalog;
        let changed = before.differences(after);
        let (mut used, mut written) = (changed.clone(), changed.clone());
        let (mut templates, mut steps) = (Vec::new(), 0);
        for statement in log {
            let words = Words::of(&statement.text);
            if !catalog.is_step(&words) {
                continue;
            }
            steps += 1;
            used.extend(catalog.reach(&words));
            if words.is_write() {
                written.extend(catalog.subject(&words));
            }
            // A loop over three items is no new shape beside one over two.
            let template = sql::template(&statement.text);
            if templates.iter().filter(|other| **other == template).count() < 2 {
                templates.push(template);
            }
        }
        let write_templates = write_templates(log);
        let is_of_the_trace = |name: &str| ["traceparent", "causal-clock"].contains(&name);
        let headers = Vec::from_iter(arrival.headers.iter().filter(|it| !is_of_the_trace(&it.0)));
        Self {
            route: route.to_owned(),
            status,
            test: arrival.test.clone(),
            process: arrival.process,
            shape: Shape(hash((route, status, templates))),
            identity: hash((route, &arrival.path, &arrival.query, &arrival.body, headers)),
            path: arrival.path.clone(),
            before: before.clone(),
            wrote: !changed.is_empty() || !write_templates.is_empty(),
            write_templates,
            steps,
            used,
            written,
            rows: changed.iter().flat_map(|&table| changed_keys(table, before, after)).collect(),
        }
    }

    pub fn method(&self) -> &str {
        self.route.split(' ').next().unwrap_or_default()
    }

    /// Whether one writes a table that the other uses.
    pub fn meets(&self, other: &Self) -> bool {
        !self.written.is_disjoint(&other.used) || !other.written.is_disjoint(&self.used)
    }

    /// Whether both are plainly about one thing.
    pub fn shares_a_row(&self, other: &Self) -> bool {
        let has_id = self.route.contains(['{', '*']);
        has_id && self.path == other.path || !self.rows.is_disjoint(&other.rows)
    }
}

fn changed_keys(
    table: TableId,
    before: &State,
    after: &State,
) -> Vec<(TableId, Vec<Option<String>>)> {
    let columns = &before.catalog.table(table).columns;
    let [removed, added] = only_in(&before.tables[table.0], &after.tables[table.0]);
    let key = |row: &str| {
        let cells = cells(row).into_iter().zip(columns);
        (table, cells.filter(|(_, column)| column.is_key).map(|(cell, _)| cell).collect())
    };
    removed.into_iter().chain(added).map(key).collect()
}

/// Fails if the statements change something that is not saved.
pub fn check_writes(catalog: &Catalog, log: &[Statement]) -> Result<(), Trouble> {
    const OF_LARGE_OBJECTS: [&str; 7] =
        ["lo_create", "lo_creat", "lo_from_bytea", "lo_put", "lowrite", "lo_unlink", "lo_import"];
    for words in log.iter().map(|statement| Words::of(&statement.text)) {
        let mut written = catalog.named(&words).take(usize::from(words.is_write()));
        if let Some(id) = written.find(|&id| catalog.table(id).storage == Storage::OutOfReach) {
            return Err(Trouble::Unsaved(catalog.table(id).name.clone()));
        } else if words.has_any(&OF_LARGE_OBJECTS) {
            return Err(Trouble::Unsaved("a large object".to_owned()));
        } else if words.verb() == "refresh" {
            return Err(Trouble::Unsaved("a materialized view".to_owned()));
        } else if words.manages_databases() {
            return Err(Trouble::ChangesSchema);
        }
    }
    Ok(())
}
