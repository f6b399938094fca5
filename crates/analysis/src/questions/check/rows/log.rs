//! What each owner read and wrote.

use super::super::routing::{RouteIndex, Router};
use super::super::timeline::Timeline;
use super::access::{Access, MAX_LIST, Outcome};
use super::owners::{self, OwnerId};
use super::transactions::{self, Recorded, Session, Transaction};
use super::unjudged::Unjudged;
use crate::Graph;
use crate::store::{SpanIndex, TextIndex};
use causal_sql::{Action, Command, Value};
use foldhash::{HashMap, HashSet};
use std::borrow::Cow;
use std::ops::Range;

pub(in super::super) struct Owner {
    /// Its span, if it is more than a trace.
    pub span: Option<SpanIndex>,
    pub route: RouteIndex,
    /// Its start and end in real time, with all its statements.
    pub(super) times: (i64, i64),
    /// Whether it answered with 5xx or, if it is no HTTP request, has an error.
    pub(super) failed: bool,
    /// Whether the rows and values of all its writes are known.
    pub is_known: bool,
    accesses: Range<usize>,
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
    pub unjudged: Unjudged,
    /// By database and name.
    tables: HashMap<(TextIndex, Cow<'g, str>), u32>,
}

impl<'g> Log<'g> {
    pub fn new(graph: &'g Graph, timeline: &Timeline<'g>, router: &mut Router<'_, 'g>) -> Self {
        let mut log = Self {
            graph,
            timeline: timeline.clone(),
            owners: Vec::new(),
            accesses: Vec::new(),
            key_columns: HashSet::default(),
            statements: 0,
            unjudged: Unjudged::default(),
            tables: HashMap::default(),
        };
        let (recorded, only_database) =
            (transactions::what_is_recorded(graph), only_database(graph));
        for (id, statements) in owners::with_statements(graph) {
            log.add_owner(id, &statements, router);
            let recorded = recorded[&graph.span_data(statements[0]).service];
            log.add_statements(&statements, recorded, only_database);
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
        let route = match span {
            Some(span) => router.route(graph.span(span)).route,
            None => router.outside_requests(graph.span(statements[0])),
        };
        let accesses = self.accesses.len()..self.accesses.len();
        self.owners.push(Owner { span, route, times, failed, is_known: true, accesses });
    }

    /// Adds those of the last owner.
    fn add_statements(
        &mut self,
        statements: &[SpanIndex],
        recorded: Recorded,
        only_database: Option<TextIndex>,
    ) {
        let (graph, owner) = (self.graph, self.owners.len() - 1);
        let (mut session, mut schema) = (Session::new(recorded), None);
        let (mut unreadable_before, mut is_known) = (0, true);
        for &statement in statements {
            let (data, failed) = (graph.statement(statement), graph.span_data(statement).failed);
            let commands = graph.commands(statement).unwrap_or_else(|why| {
                self.unjudged.add_unreadable(why, data.template);
                (unreadable_before, is_known) = (unreadable_before + 1, false);
                &[]
            });
            let mut is_judged = false;
            for (values, command) in
                data.runs().flat_map(|run| commands.iter().map(move |c| (run, c)))
            {
                let accesses = match command {
                    Command::Accesses(accesses) => &accesses[..],
                    Command::SetSchema(name) => {
                        schema = schema_name(name.as_deref().map_err(|slot| slot.value(values)));
                        &[]
                    }
                    other => {
                        session.control(other, statement, failed);
                        &[]
                    }
                };
                for sql in accesses {
                    let database = only_database.unwrap_or(data.database);
                    let rows = data
                        .returned_rows
                        .filter(|_| matches!(&sql.action, Action::Read(read) if read.is_result));
                    let transaction = Transaction {
                        first: statement,
                        commit: None,
                        is_open: false,
                        isolation: None,
                    };
                    let mut access = Access {
                        place: 0,
                        owner: owner as u32,
                        statement,
                        table: self.table(database, schema.as_deref(), &sql.table),
                        sql,
                        values,
                        rows,
                        transaction,
                        outcome: if failed { Outcome::Failed } else { Outcome::Done },
                        unreadable_before,
                    };
                    if !failed && access.insert().is_some_and(|insert| insert.is_conditional) {
                        access.outcome = Outcome::Doubtful;
                    }
                    is_judged |= !data.lacks_values && !sql.table.is_empty();
                    if access.is_write() && (data.lacks_values || !names_its_rows(&access)) {
                        is_known = false;
                        self.unjudged.add_write(graph, &access);
                    }
                    self.key_columns.extend(access.keys().map(|key| (access.table, key.column)));
                    session.add(access);
                }
            }
            self.statements += usize::from(is_judged);
            session.end_statement(graph.templates().dialect(data.template), failed);
        }

        let accesses = session.finish(self.owners[owner].failed);
        let places = self.accesses.len() as u32..;
        self.accesses.extend(places.zip(accesses).map(|(place, it)| Access { place, ..it }));
        self.owners[owner].accesses.end = self.accesses.len();
        self.owners[owner].is_known = is_known;
    }

    fn table(&mut self, database: TextIndex, schema: Option<&str>, name: &'g str) -> u32 {
        // MySQL's schemas are its databases.
        let name = match (name.split_once('.'), schema) {
            (Some((schema, table)), _) if schema == self.graph.text(database) => table.into(),
            (None, Some(schema)) if !name.is_empty() => format!("{schema}.{name}").into(),
            _ => name.into(),
        };
        let next = self.tables.len() as u32;
        *self.tables.entry((database, name)).or_insert(next)
    }
}

/// If the statements name one database, it is also that of those which name none.
fn only_database(graph: &Graph) -> Option<TextIndex> {
    let statements = graph.span_table().iter().filter_map(|span| span.statement.as_deref());
    let mut named = statements.map(|it| it.database).filter(|&name| !graph.text(name).is_empty());
    let first = named.next()?;
    named.all(|other| other == first).then_some(first)
}

/// `None` for the default one.
fn schema_name(name: Result<&str, &Value>) -> Option<String> {
    let path = name.map_or_else(|value| value.to_string(), str::to_owned);
    let first = path.split(',').next().unwrap_or_default().trim_matches([' ', '\'', '"']);
    (!["public", "$user", "default"].contains(&first)).then(|| first.to_owned())
}

fn names_its_rows(write: &Access<'_>) -> bool {
    match write.insert() {
        Some(insert) if insert.is_conditional => write.changes().any(|it| it.1.known().is_some()),
        Some(insert) => !insert.row.is_empty(),
        None => write.keys().any(|key| key.all_values().nth(MAX_LIST).is_none()),
    }
}
