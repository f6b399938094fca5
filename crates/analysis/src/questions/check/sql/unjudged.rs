//! The account of all statements: each is judged, or counted here with its reason and an example.

use crate::error::excerpt;
use crate::questions::activity::sql::{History, Op, Owner};
use crate::questions::activity::timeline::{Interval, Stretches};
use crate::questions::check::blind::BlindSpot;
use crate::store::keys::{DB_SYSTEM, TESTS};
use crate::store::{Instrumentation, Language, SpanIndex, TableId, TextIndex};
use crate::{Graph, Span};
use causal_clock::attributes::db::UNRECORDED;
use causal_sql::{Template, Unreadable, Value};
use foldhash::HashMap;
use std::collections::BTreeMap;

/// Why a statement was not judged in full.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reason<'g> {
    Unowned { is_read: bool },
    WriteWithoutValues { service: &'g str, advice: &'static str },
    Unreadable(Unreadable),
    UnknownRows,
    Other(&'static str),
}

/// A statement, and its first table if it could be read.
type Entry<'g> = (SpanIndex, &'g str);

struct Account<'a, 'g> {
    history: &'a History<'g>,
    has_owners: bool,
    /// When requests and jobs ran, and when those ran that wrote each table.
    busy: Stretches,
    writing: HashMap<TableId, Stretches>,
    /// For each database, when a migration tool last wrote to a table of its own.
    migrated: HashMap<TextIndex, i64>,
}

pub(crate) fn spots<'g>(history: &History<'g>) -> Vec<BlindSpot<'g>> {
    let (account, graph) = (Account::new(history), history.graph);
    let mut counted = BTreeMap::<Reason<'g>, Vec<Entry<'g>>>::new();
    for &(statement, owner, why) in &history.unreadable {
        // Migrations have much that cannot be read.
        if !history.owners[owner].is_set_up() || account.busy.touch(history.times(statement)) {
            counted.entry(Reason::Unreadable(why)).or_default().push((statement, ""));
        }
    }
    for ops in history.ops.chunk_by(|a, b| a.statement == b.statement) {
        let reasons = ops.iter().filter_map(|op| Some((account.reason(op)?, op)));
        if let Some((reason, op)) = reasons.min_by_key(|(reason, _)| *reason) {
            counted.entry(reason).or_default().push((op.statement, &op.sql.table));
        }
    }

    let marked = |key| {
        let key = graph.find_text(key).into_iter();
        key.flat_map(move |key| {
            graph.spans().filter_map(move |span| Some((span, span.attribute_id(key)?)))
        })
    };
    let unrecorded = marked(UNRECORDED).count();
    let lacks_span = |it: &&Owner| it.relayed_to.is_some() && it.is_traced && it.span.is_none();
    let unnamed = history.owners.iter().filter(lacks_span).count();
    let is_unowned = |reason: &Reason<'_>| matches!(reason, Reason::Unowned { .. });
    let unowned_writes = counted.get(&Reason::Unowned { is_read: false });
    let of_relays = [
        (history.losses.spans > 0).then_some(BlindSpot::LostStatements(history.losses.spans)),
        (unrecorded > 0).then_some(BlindSpot::UnrecordedConnections(unrecorded)),
        (unnamed > 0).then_some(BlindSpot::UnnamedRequests(unnamed)),
        (!account.has_owners && counted.keys().any(is_unowned)).then_some(BlindSpot::NoOwners),
        unowned_writes.filter(|_| account.has_owners).map(|all| BlindSpot::Unowned(all.len())),
    ];
    let mut systems = BTreeMap::new();
    for (_, system) in marked(DB_SYSTEM).filter(|(span, _)| span.data().statement.is_none()) {
        *systems.entry(graph.text(system)).or_default() += 1;
    }

    let unended =
        history.losses.unended.iter().map(|&node| BlindSpot::UnendedRelay(graph.node_name(node)));
    unended
        .chain(of_relays.into_iter().flatten())
        .chain(counted.iter().map(|(&reason, entries)| account.spot(reason, entries)))
        .chain(systems.into_iter().map(|(system, calls)| BlindSpot::NoSql { system, calls }))
        .collect()
}

impl<'a, 'g> Account<'a, 'g> {
    fn new(history: &'a History<'g>) -> Self {
        let mut writing = HashMap::<TableId, Vec<_>>::default();
        let mut migrated = HashMap::<TextIndex, i64>::default();
        for write in history.ops.iter().filter(|op| op.is_write()) {
            let table = &write.sql.table;
            if history.owner(write).is_traced {
                writing.entry(write.table).or_default().push(history.owner(write).times);
            } else if table.starts_with("_sqlx") || table.to_lowercase().ends_with("migrations") {
                let last =
                    migrated.entry(history.graph.statement(write.statement).database).or_default();
                *last = write.times.start.max(*last);
            }
        }
        let traced = history.owners.iter().filter(|owner| owner.is_traced);
        let has_table = |owner| history.of(owner).iter().any(|op| !op.sql.table.is_empty());
        Self {
            history,
            has_owners: traced.clone().any(|owner| owner.relayed_to.is_some() && has_table(owner)),
            busy: Stretches::new(traced.map(|owner| owner.times).collect()),
            writing: writing.into_iter().map(|(table, all)| (table, Stretches::new(all))).collect(),
            migrated,
        }
    }

    /// `None` if the op was judged, or is part of setting up tests.
    fn reason(&self, op: &Op<'g>) -> Option<Reason<'g>> {
        let (history, span) = (self.history, self.history.graph.span(op.statement));
        let (data, times) = (history.graph.statement(op.statement), op.times);
        if op.sql.table.is_empty() {
            None
        } else if history.owner(op).is_set_up() {
            let matters = match op.is_write() {
                true => self.migrated.get(&data.database).is_none_or(|&last| times.start > last),
                false => self.writing.get(&op.table).is_some_and(|all| all.touch(times)),
            };
            (matters || !self.has_owners).then_some(Reason::Unowned { is_read: !op.is_write() })
        } else if data.lacks_values && op.is_write() {
            let advice = how_to_record_values(data.instrumentation);
            Some(Reason::WriteWithoutValues { service: span.service(), advice })
        } else if data.lacks_values {
            Some(Reason::Other("read rows by values that were not recorded"))
        } else if op.is_write() && !op.names_its_rows() {
            Some(Reason::UnknownRows)
        } else if op.lacks_a_value() || op.is_write() && data.values.contains(&Value::Unknown) {
            Some(Reason::Other("had values that were not recorded, and may have met other rows"))
        } else {
            None
        }
    }

    fn spot(&self, reason: Reason<'g>, entries: &[Entry<'g>]) -> BlindSpot<'g> {
        let (graph, statements) = (self.history.graph, entries.len());
        let (statement, table) = most_frequent(graph, entries);
        let (template, all) = (graph.statement(statement).template, graph.templates());
        let example = excerpt(&Template::fill(all.text(template), all.dialect(template), &[]));
        match reason {
            Reason::Unowned { is_read } => BlindSpot::UnownedSql {
                statements,
                are_writes: !is_read,
                is_all: !self.has_owners,
                table,
                test: self.test_near(statement),
                advice: how_to_name_owners(self.language()),
            },
            Reason::WriteWithoutValues { service, advice } => {
                BlindSpot::NoValues { service, writes: statements, advice }
            }
            Reason::Unreadable(why) => {
                BlindSpot::UnreadableSql { statements, why: why.to_string(), example }
            }
            Reason::UnknownRows => BlindSpot::UnknownRows { writes: statements, example },
            Reason::Other(why) => BlindSpot::UnjudgedSql { statements, why, example },
        }
    }

    /// That of the requests and jobs that ran statements, or else of any request.
    fn language(&self) -> Language {
        let graph = self.history.graph;
        let owners =
            self.history.owners.iter().filter_map(|owner| Some(graph.span_data(owner.span?)));
        let requests = graph.span_table().iter().filter(|it| it.kind == crate::store::Kind::Server);
        let mut languages = owners.chain(requests).map(|span| span.language);
        languages.find(|language| *language != Language::Unknown).unwrap_or_default()
    }

    /// From a span of the statement's trace, else of one that used its database, else the nearest in time.
    fn test_near(&self, statement: SpanIndex) -> Option<&'g str> {
        let (history, graph) = (self.history, self.history.graph);
        let database = Some(graph.statement(statement).database);
        let users = history.owners.iter().filter(|owner| owner.relayed_to == database);
        let traces: foldhash::HashSet<u128> =
            users.filter_map(|owner| Some(graph.span_data(owner.span?).trace)).collect();
        let is_test =
            |name: &&str| !["main", "MainThread"].contains(name) && !name.starts_with("tokio-");
        let test_of =
            |span: Span<'g>| TESTS.iter().filter_map(|key| span.attribute(key)).find(is_test);
        let (own_trace, time) = (graph.span_data(statement).trace, history.times(statement).start);
        let distance = |span: Span<'_>| {
            let (trace, Interval { start, end }) = (span.data().trace, history.times(span.key()));
            (trace != own_trace, !traces.contains(&trace), (start - time).max(time - end).max(0))
        };
        let named =
            graph.spans().filter_map(|span| test_of(span).map(|test| (distance(span), test)));
        named.min().map(|(_, test)| test)
    }
}

fn most_frequent<'g>(graph: &Graph, entries: &[Entry<'g>]) -> Entry<'g> {
    let mut counts = HashMap::<_, (usize, Entry<'g>)>::default();
    for &entry in entries {
        counts.entry(graph.statement(entry.0).template).or_insert((0, entry)).0 += 1;
    }
    let most =
        counts.into_iter().max_by_key(|&(it, (count, _))| (count, graph.templates().text(it)));
    most.map_or(entries[0], |(_, (_, entry))| entry)
}

fn how_to_name_owners(language: Language) -> &'static str {
    match language {
        Language::Rust => {
            // The sidecar's spans are in Rust, whatever its service is in.
            "Add `.causal(clock)` to each pool's options, and give each task a span. Behind `causal proxy`, turn on sqlcommenter."
        }
        Language::Python => {
            "Pass `enable_commenter=True` to the driver's `instrument()`, and give each task a span."
        }
        Language::Node => {
            "Set pg's `addSqlCommenterCommentToQueries`, which skips named statements, and give each task a span."
        }
        Language::Java | Language::Other => {
            "Turn on sqlcommenter for each pool, and give each task a span."
        }
        Language::Unknown => {
            "Add `.causal(clock)` to each pool's options or turn on sqlcommenter, and read the service's spans too."
        }
    }
}

fn how_to_record_values(instrumentation: Instrumentation) -> &'static str {
    match instrumentation {
        Instrumentation::Asyncpg => "Use `AsyncPGInstrumentor(capture_parameters=True)`.",
        Instrumentation::DbApi => "Pass `capture_parameters=True` to the driver's `instrument()`.",
        Instrumentation::Jdbc => {
            "Set `otel.instrumentation.jdbc.experimental.capture-query-parameters=true`."
        }
        Instrumentation::NodePg => "Give `PgInstrumentation` `enhancedDatabaseReporting: true`.",
        Instrumentation::SqlAlchemy => {
            "SQLAlchemy's instrumentation records none: instrument its driver too, with `capture_parameters=True`."
        }
        Instrumentation::Other => {
            "Record them as `db.query.parameter.N`, or use `causal postgres`."
        }
    }
}
