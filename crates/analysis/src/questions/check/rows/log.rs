//! What each owner read and wrote.

use super::super::environments::Environments;
use super::super::routing::{RouteIndex, Router};
use super::super::timeline::Timeline;
use super::access::{Access, Outcome};
use super::losses::Losses;
use super::owners::{self, OwnerId};
use super::schemas::Schemas;
use super::transactions::{self, Recorded, Session};
use crate::Graph;
use crate::store::{SpanIndex, TextIndex};
use causal_sql::{Action, Command, Schema, Source, Unreadable, Value};
use foldhash::{HashMap, HashSet};
use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

pub(in super::super) struct Owner {
    /// Its span, if it is more than a trace.
    pub span: Option<SpanIndex>,
    pub route: RouteIndex,
    /// Its start and end in real time, with all its statements.
    pub(super) times: (i64, i64),
    /// Whether it answered with 5xx or, if it is no HTTP request, has an error.
    pub(super) failed: bool,
    /// Whether it is a PUT, which stores what its caller sent, however often it is repeated.
    pub(super) is_idempotent: bool,
    /// Whether it is a request or a job, although its span may be missing.
    pub(super) is_traced: bool,
    /// The database of its statements, if the relay recorded them.
    pub relayed_to: Option<TextIndex>,
    /// Whether a relay lost spans while it ran.
    pub(super) may_lack_statements: bool,
    /// Whether the rows and values of all its writes are known.
    pub is_known: bool,
    accesses: Range<usize>,
}

impl Owner {
    /// Whether it is the likes of a migration. Its writes are counted as that, and not again.
    pub(super) fn is_set_up(&self) -> bool {
        self.relayed_to.is_some() && !self.is_traced
    }
}

pub(in super::super) struct Log<'g> {
    pub(super) graph: &'g Graph,
    pub(super) timeline: Timeline<'g>,
    pub owners: Vec<Owner>,
    pub(super) accesses: Vec<Access<'g>>,
    /// The columns by which some statement singles out rows of each table.
    pub(super) key_columns: HashSet<(u32, &'g str)>,
    /// How many statements were read, with their values.
    pub statements: usize,
    /// Those that could not be, with their owners.
    pub(super) unreadable: Vec<(SpanIndex, usize, Unreadable)>,
    pub(super) losses: Losses,
    pub(super) schemas: Schemas,
    /// Whether a relay says what each connection's search path is.
    has_search_paths: bool,
    only_database: Option<TextIndex>,
    environments: Environments,
    /// By environment, database and name.
    tables: HashMap<(Option<TextIndex>, TextIndex, Cow<'g, str>), u32>,
}

impl<'g> Log<'g> {
    pub fn new(
        graph: &'g Graph,
        timeline: &Timeline<'g>,
        router: &mut Router<'_, 'g>,
        schema: &Arc<Schema>,
    ) -> Self {
        let relayed =
            graph.span_table().iter().filter_map(|it| it.statement.as_ref()?.relayed.as_ref());
        let mut log = Self {
            graph,
            timeline: timeline.clone(),
            owners: Vec::new(),
            accesses: Vec::new(),
            key_columns: HashSet::default(),
            statements: 0,
            unreadable: Vec::new(),
            losses: Losses::new(graph, timeline),
            schemas: Schemas::new(graph, schema),
            has_search_paths: relayed.clone().any(|it| it.search_path.is_some()),
            only_database: only_database(graph),
            environments: Environments::new(graph),
            tables: HashMap::default(),
        };
        let recorded = transactions::what_is_recorded(graph);
        for (id, statements) in owners::with_statements(graph, timeline) {
            log.add_owner(id, &statements, router);
            log.add_statements(&statements, &recorded);
        }
        log
    }

    pub(super) fn owner(&self, access: &Access<'_>) -> &Owner {
        &self.owners[access.owner as usize]
    }

    /// All the accesses of this one's owner.
    pub(super) fn beside(&self, access: &Access<'_>) -> &[Access<'g>] {
        self.of(self.owner(access))
    }

    pub(super) fn of(&self, owner: &Owner) -> &[Access<'g>] {
        &self.accesses[owner.accesses.clone()]
    }

    /// Those of its owner before it.
    pub(super) fn before(&self, access: &Access<'_>) -> &[Access<'g>] {
        &self.accesses[self.owner(access).accesses.start..access.place as usize]
    }

    /// Those of its owner after it.
    pub(super) fn after(&self, access: &Access<'_>) -> &[Access<'g>] {
        &self.accesses[access.place as usize + 1..self.owner(access).accesses.end]
    }

    pub(super) fn get(&self, place: u32) -> &Access<'g> {
        &self.accesses[place as usize]
    }

    fn add_owner(&mut self, id: OwnerId, statements: &[SpanIndex], router: &mut Router<'_, 'g>) {
        let graph = self.graph;
        let span = if let OwnerId::Span(span) = id { Some(span) } else { None };
        let times = span.iter().chain(statements).map(|&span| self.timeline.of_span(span));
        let times = times.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
        let failed = span.is_some_and(|span| {
            let status = router.http(graph.span(span)).status.map(|status| graph.text(status));
            status.map_or(graph.span_data(span).failed, |status| status.starts_with('5'))
        });
        let method = span.and_then(|span| router.http(graph.span(span)).method);
        let is_idempotent = method.is_some_and(|method| graph.text(method) == "PUT");
        let route = match span {
            Some(span) => router.route(graph.span(span)).route,
            None => router.outside_requests(graph.span(statements[0])),
        };
        let accesses = self.accesses.len()..self.accesses.len();
        let may_lack_statements = self.losses.gaps.touch(times);
        let is_known = !may_lack_statements;
        let is_traced = span.is_some()
            || matches!(id, OwnerId::Trace(_))
                && graph.span_data(graph.family(statements[0]).root).parent_id != 0;
        let mut all = statements.iter().map(|&statement| graph.statement(statement));
        let relayed_to = all.find(|data| data.relayed.is_some()).map(|data| data.database);
        self.owners.push(Owner {
            span,
            route,
            times,
            failed,
            is_idempotent,
            is_traced,
            relayed_to,
            may_lack_statements,
            is_known,
            accesses,
        });
    }

    /// Adds those of the last owner.
    fn add_statements(
        &mut self,
        statements: &[SpanIndex],
        recorded: &HashMap<TextIndex, Recorded>,
    ) {
        let (graph, owner) = (self.graph, self.owners.len() - 1);
        // By connection where that is known, and else by database.
        let mut sessions = HashMap::<Result<u64, TextIndex>, Session<'g>>::default();
        let (mut path, mut unreadable_before, mut places) = (None, 0, self.accesses.len() as u32..);
        let mut database = graph.statement(statements[0]).database;
        for &statement in statements {
            let data = graph.statement(statement);
            let relayed = data.relayed.as_deref();
            // A `COMMIT` may not name its database.
            if !graph.text(data.database).is_empty() && relayed.is_none() {
                database = data.database;
            }
            let session = sessions
                .entry(relayed.map(|it| it.connection).ok_or(database))
                .or_insert_with(|| {
                    let recorded = recorded[&graph.span_data(statement).service];
                    Session::new(if relayed.is_some() { Recorded::ByRelay } else { recorded })
                });
            let commands = graph.commands(statement).unwrap_or_else(|why| {
                self.unreadable.push((statement, owner, why));
                (unreadable_before, self.owners[owner].is_known) = (unreadable_before + 1, false);
                &[]
            });
            let mut is_judged = false;
            session.start_statement(relayed);
            for (values, command) in
                data.runs().flat_map(|run| commands.iter().map(move |it| (run, it)))
            {
                match command {
                    Command::SetSchema(name) => {
                        path =
                            Some(name.clone().unwrap_or_else(|slot| slot.value(values).to_string()))
                    }
                    Command::Accesses(all) => {
                        let rows = all
                            .iter()
                            .flat_map(|sql| items(sql, values).map(move |item| (sql, item)));
                        for ((sql, item), place) in rows.zip(&mut places) {
                            let table = self.table(statement, path.as_deref(), &sql.table);
                            let access = bind(graph, statement, (sql, all), values);
                            let owner = owner as u32;
                            let access =
                                Access { place, owner, table, item, unreadable_before, ..access };
                            is_judged |= self.take_note_of(&access);
                            session.add(access);
                        }
                    }
                    other => session.control(other, statement, graph.span_data(statement).failed),
                }
            }
            self.statements += usize::from(is_judged);
            session.end_statement(graph, statement);
        }

        let Owner { failed, accesses, .. } = &mut self.owners[owner];
        self.accesses.extend(sessions.into_values().flat_map(|session| session.finish(*failed)));
        accesses.end = self.accesses.len();
        self.accesses[accesses.clone()].sort_unstable_by_key(|access| access.place);
    }

    /// Returns whether the rules can use it.
    fn take_note_of(&mut self, access: &Access<'g>) -> bool {
        let data = self.graph.statement(access.statement);
        let owner = &mut self.owners[access.owner as usize];
        owner.is_known &= !access.is_write() || !data.lacks_values && access.names_its_rows();
        self.key_columns.extend(access.keys().map(|key| (access.table, key.column)));
        !data.lacks_values && !access.sql.table.is_empty()
    }

    /// `set_path` is the search path that the owner's own statements have set.
    fn table(&mut self, statement: SpanIndex, set_path: Option<&str>, name: &'g str) -> u32 {
        let path = match &self.graph.statement(statement).relayed {
            Some(relayed) if self.has_search_paths => {
                relayed.search_path.map(|it| self.graph.text(it))
            }
            _ => set_path,
        };
        let schema = path.and_then(|path| self.schemas.on_path(path, name));
        let database = self.only_database.unwrap_or(self.graph.statement(statement).database);
        let environment = self.environments.of(self.graph.span_data(statement));
        // MySQL's schemas are its databases.
        let name = match (name.split_once('.'), schema) {
            (Some((schema, table)), _) if schema == self.graph.text(database) => table.into(),
            (None, Some(schema)) if !name.is_empty() && schema != self.graph.text(database) => {
                format!("{schema}.{name}").into()
            }
            _ => name.into(),
        };
        let next = self.tables.len() as u32;
        *self.tables.entry((environment, database, name)).or_insert(next)
    }
}

/// If the statements name one database, it is also that of those which name none.
fn only_database(graph: &Graph) -> Option<TextIndex> {
    let statements = graph.span_table().iter().filter_map(|span| span.statement.as_deref());
    let mut named = statements.map(|it| it.database).filter(|&name| !graph.text(name).is_empty());
    let first = named.next()?;
    named.all(|other| other == first).then_some(first)
}

/// One of a statement's accesses with what was recorded of it, and as yet no place in the log.
fn bind<'g>(
    graph: &'g Graph,
    statement: SpanIndex,
    (sql, all): (&'g causal_sql::Access, &[causal_sql::Access]),
    values: &'g [Value],
) -> Access<'g> {
    let (data, mut access) = (graph.statement(statement), Access::new(statement, sql, values));
    let relayed = data.relayed.as_deref();
    // A count of rows is that of the statement's own work, which comes last.
    let is_main = access.is_write() && all.last().is_some_and(|last| last.table == sql.table);
    let is_result = access.read().is_some_and(|read| read.is_result);
    access.rows = match relayed.and_then(|it| it.changed_rows) {
        Some(rows) => is_main.then_some(rows),
        None => data.returned_rows.filter(|_| is_result),
    };
    let key = relayed.and_then(|it| it.key.as_ref());
    access.returned = key.filter(|_| access.rows.is_some()).map(|it| (graph.text(it.0), &it.1));
    // The server may spell a key otherwise than its client, as it does a time or a padded text.
    let is_respelled = access.returned.is_some_and(|(column, keys)| {
        let mut asked = access.conditions().filter(|term| term.column == column && term.is_key());
        asked.any(|term| !keys.items().iter().any(|key| term.allows(key)))
    });
    access.returned.take_if(|_| is_respelled);
    access.outcome = match access.rows {
        _ if graph.span_data(statement).failed => Outcome::Failed,
        Some(0) if access.is_write() => Outcome::Undone,
        None if access.insert().is_some_and(|insert| insert.is_conditional) => Outcome::Doubtful,
        _ => Outcome::Done,
    };
    access
}

/// The places in its lists for an `INSERT` from lists, and for any other access one `None`.
fn items(
    sql: &causal_sql::Access,
    values: &[Value],
) -> impl Iterator<Item = Option<usize>> + use<> {
    let columns = match &sql.action {
        Action::Insert(insert) if insert.is_unnested => &insert.row[..],
        _ => &[],
    };
    let longest = columns.iter().filter_map(|column| match column.source {
        Source::Constant(list) => Some(list.value(values).items().len()),
        _ => None,
    });
    let longest = longest.max();
    (0..longest.unwrap_or(1)).map(move |item| longest.map(|_| item))
}
