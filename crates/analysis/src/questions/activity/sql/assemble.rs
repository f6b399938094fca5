//! From spans with statements to owners and their operations.

use super::history::{History, Owner};
use super::losses::Losses;
use super::op::{Op, Outcome};
use super::owners::{self, Whose};
use super::schemas::Schemas;
use super::transactions::{self, Recorded, Session};
use crate::questions::activity::environments::Environments;
use crate::questions::activity::routing::Router;
use crate::questions::activity::timeline::{Interval, Stretches, Timeline};
use crate::store::{OpId, OwnerId, SpanIndex, Table, TableId, TextIndex};
use crate::{Graph, Span};
use causal_sql::{Access, Action, Command, Schema, Source, Value};
use foldhash::HashMap;
use std::sync::Arc;

impl<'g> History<'g> {
    pub fn new(
        graph: &'g Graph,
        timeline: &Timeline<'g>,
        router: &mut Router<'_, 'g>,
        schema: &Arc<Schema>,
    ) -> Self {
        let relayed =
            graph.span_table().iter().filter_map(|it| it.statement.as_ref()?.relayed.as_ref());
        let is_victim =
            |span: &Span<'_>| span.data().statement.as_ref().is_some_and(|it| it.is_deadlock);
        let victims = graph.spans().filter(is_victim).map(|span| timeline.of_span(span.key()));
        let mut history = Self {
            deadlocks: Stretches::new(victims.collect()),
            graph,
            timeline: timeline.clone(),
            owners: Table::new(),
            ops: Table::new(),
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
        let owned = owners::with_statements(graph, timeline);
        history.ops.reserve(owned.iter().map(|(_, statements)| statements.len()).sum());
        for (id, statements) in owned {
            history.add_owner(id, &statements, router);
            history.add_statements(&statements, &recorded);
        }
        history
    }

    fn add_owner(&mut self, id: Whose, statements: &[SpanIndex], router: &mut Router<'_, 'g>) {
        let graph = self.graph;
        let span = if let Whose::Span(span) = id { Some(span) } else { None };
        let times = span.iter().chain(statements).map(|&span| self.times(span));
        let times = times.reduce(Interval::joined).unwrap_or_default();
        let http = span.map(|span| router.http(graph.span(span)));
        let status = http.and_then(|http| http.status).map(|status| graph.text(status));
        let has_error = span.is_some_and(|span| graph.span_data(span).failed);
        let failed = status.map_or(has_error, |status| status.starts_with('5'));
        let route = match span {
            Some(span) => router.route(graph.span(span)).route,
            None => router.outside_requests(graph.span(statements[0])),
        };
        let ops = self.ops.len()..self.ops.len();
        let may_lack_statements = self.losses.gaps.touch(times);
        let is_known = !may_lack_statements;
        let is_traced = span.is_some()
            || matches!(id, Whose::Trace(_))
                && graph.span_data(graph.family(statements[0]).root).parent_id != 0;
        let mut all = statements.iter().map(|&statement| graph.statement(statement));
        let relayed_to = all.find(|data| data.relayed.is_some()).map(|data| data.database);
        self.owners.push(Owner {
            span,
            route,
            times,
            failed,
            was_refused: failed || status.is_some_and(|status| status.starts_with('4')),
            method: http.and_then(|http| http.method),
            is_traced,
            relayed_to,
            may_lack_statements,
            is_known,
            ops,
        });
    }

    /// Adds those of the last owner.
    fn add_statements(
        &mut self,
        statements: &[SpanIndex],
        recorded: &HashMap<TextIndex, Recorded>,
    ) {
        let (graph, owner) = (self.graph, OwnerId::from(self.owners.len() - 1));
        // By connection where that is known, and else by database.
        let mut sessions = HashMap::<Result<u64, TextIndex>, Session<'g>>::default();
        let (mut path, mut ids) = (None, (self.ops.len()..).map(OpId::from));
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
                self.owners[owner].is_known = false;
                &[]
            });
            let mut is_judged = false;
            session.start_statement(relayed);
            let times = self.times(statement);
            let shows_locks =
                commands.iter().any(|it| matches!(it, Command::Accesses(all) if !all.is_empty()));
            let may_lock = !matches!(
                commands,
                [Command::Begin(_) | Command::Rollback | Command::Savepoint(_)]
            );
            if !shows_locks && (data.is_deadlock || may_lock && self.deadlocks.touch(times)) {
                let (sql, table) = (Access::unknown(), self.table(statement, None, ""));
                let unknown = ids.next().map(|id| Op::new(id, owner, statement, times, table, sql));
                unknown.into_iter().for_each(|op| session.add(Op { rows: Some(0), ..op }));
            }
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
                        for ((sql, item), id) in rows.zip(&mut ids) {
                            let table = self.table(statement, path.as_deref(), &sql.table);
                            let op = Op {
                                values,
                                item,
                                ..Op::new(id, owner, statement, times, table, sql)
                            };
                            let op = with_result(graph, op, all);
                            self.owners[owner].is_known &=
                                !op.is_write() || !data.lacks_values && op.names_its_rows();
                            is_judged |= !data.lacks_values && !sql.table.is_empty();
                            session.add(op);
                        }
                    }
                    other => session.control(other, statement, graph.span_data(statement).failed),
                }
            }
            self.statements += usize::from(is_judged);
            session.end_statement(graph, statement);
        }

        let Owner { failed, ops, .. } = &mut self.owners[owner];
        self.ops.extend(sessions.into_values().flat_map(|session| session.finish(*failed)));
        ops.end = self.ops.len();
        self.ops.raw[ops.clone()].sort_unstable_by_key(|op| op.id);
    }

    /// `set_path` is the search path that the owner's own statements have set.
    fn table(&mut self, statement: SpanIndex, set_path: Option<&str>, name: &'g str) -> TableId {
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
        let next = self.tables.len().into();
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

/// Adds what was recorded of its statement's result. `all` are that statement's accesses.
fn with_result<'g>(graph: &'g Graph, mut op: Op<'g>, all: &[Access]) -> Op<'g> {
    let (data, Op { statement, sql, .. }) = (graph.statement(op.statement), op);
    let relayed = data.relayed.as_deref();
    // A count of rows is that of the statement's own work, which comes last.
    let is_main = op.is_write() && all.last().is_some_and(|last| last.table == sql.table);
    let is_result = op.read().is_some_and(|read| read.is_result);
    op.rows = match relayed.and_then(|it| it.changed_rows) {
        Some(rows) => is_main.then_some(rows),
        None => data.returned_rows.filter(|_| is_result),
    };
    let key = relayed.and_then(|it| it.key.as_ref());
    let aliases = op.read().map_or(&[][..], |read| &read.aliases);
    let column = |name| aliases.iter().find(|it| it.0 == name).map_or(name, |it| &*it.1);
    op.returned = key.filter(|_| op.rows.is_some()).map(|it| (column(graph.text(it.0)), &it.1));
    // The server may spell a key otherwise than its client, as it does a time or a padded text.
    let is_respelled = op.returned.is_some_and(|(column, keys)| {
        let mut asked = op.conditions().filter(|term| term.column == column && term.is_key());
        asked.any(|term| !keys.items().iter().any(|key| term.allows(key)))
    });
    op.returned.take_if(|_| is_respelled);
    op.outcome = match op.rows {
        _ if graph.span_data(statement).failed => Outcome::Failed,
        Some(0) if op.is_write() => Outcome::Undone,
        None if op.insert().is_some_and(|insert| insert.is_conditional) => Outcome::Doubtful,
        _ => Outcome::Done,
    };
    op
}

/// The places in its lists for an `INSERT` from lists, and for any other op one `None`.
fn items(sql: &Access, values: &[Value]) -> impl Iterator<Item = Option<usize>> + use<> {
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
