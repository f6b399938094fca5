//! What a check could not see, and the mend.

use super::Route;
use super::accesses::{Access, Accesses, Use};
use super::race::{self, PARTNERS};
use super::sampling::unseen_requests;
use crate::Graph;
use crate::store::keys::PATH;
use crate::store::{SpanIndex, indices};
use foldhash::{HashMap, HashSet};
use indexmap::IndexSet;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::fmt;

/// Something that a check could not see. It is shown as what that is, and then the mend.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BlindSpot<'g> {
    /// Replicas of this service ran side by side, and never exchanged a stamp.
    UnlinkedReplicas(&'g str),
    /// This many pairs of writes overlapped on a route with no parameter, and their callers are unknown.
    NeedsCaller(Route<'g>, u64),
    /// This many PUTs to a resource that was read name no caller.
    StaleWritesUnseen(usize),
    /// This many spans refused a stamp.
    Refused(usize),
    /// At least this many spans are missing.
    MissingSpans(u64),
    /// This many writes have no stamps, or stamps that contradict others.
    Unstamped(usize),
    /// This many pairs of writes in one trace have a hop without a clock between them.
    ClocklessHops(usize),
    /// This many gRPC calls do not say what they access.
    Grpc(usize),
    /// This many server spans have no path.
    NoPath(usize),
    /// More writes to one resource ran at once than are compared.
    Crowded,
    /// Statements that write were recorded without their values.
    #[non_exhaustive]
    NoValues {
        /// Whose they are.
        service: &'g str,
        /// How many they are.
        writes: usize,
        /// The setting of their instrumentation that records values.
        advice: &'static str,
    },
    /// Statements could not be read.
    #[non_exhaustive]
    UnreadableSql {
        /// How many they are.
        statements: usize,
        /// What is wrong with them.
        why: String,
        /// The start of the most frequent.
        example: String,
    },
    /// Statements that write do not name their rows by value.
    #[non_exhaustive]
    UnknownRows {
        /// How many they are.
        writes: usize,
        /// The start of the most frequent.
        example: String,
    },
    /// Calls to a database have no SQL text.
    #[non_exhaustive]
    NoSql {
        /// The kind of database.
        system: &'g str,
        /// How many they are.
        calls: usize,
    },
    /// At least this many of a relay's spans are missing.
    LostStatements(u64),
    /// A relay stopped recording this many connections.
    UnrecordedConnections(usize),
    /// A relay's statements name this many traces whose requests' spans are missing.
    UnnamedRequests(usize),
    /// None of a relay's statements names a request or a job.
    NoOwners,
    /// This many of a relay's writes name no request or job, although others do.
    Unowned(usize),
    /// Duplicates were not predicted, for want of the tables' unique indexes.
    #[non_exhaustive]
    NoSchema {
        /// The tables.
        tables: Vec<&'g str>,
        /// Whether other tables are known.
        has_schema: bool,
    },
    /// A statement of the schema may define a unique index, and could not be read.
    #[non_exhaustive]
    UnreadableSchema {
        /// Its source and line.
        place: String,
        /// What is wrong with it.
        why: String,
        /// Its first words.
        start: String,
    },
}

fn count(number: impl fmt::Display, one: &str, many: &str) -> String {
    let number = number.to_string();
    format!("{number} {}", if number == "1" { one } else { many })
}

impl fmt::Display for BlindSpot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const NAME_CALLERS: &str = "Turn on the session cookie, or record `enduser.id`.";
        match self {
            Self::UnlinkedReplicas(service) => write!(
                f,
                "The replicas of {service} never exchanged a stamp, so only wall clocks order them. Turn on the session cookie."
            ),
            Self::NeedsCaller(route, pairs) => write!(
                f,
                "{route} needs a caller: {} not checked. {NAME_CALLERS}",
                count(pairs, "overlapping pair was", "overlapping pairs were")
            ),
            Self::StaleWritesUnseen(puts) => write!(
                f,
                "{} no caller, so stale writes go unseen. {NAME_CALLERS}",
                count(puts, "PUT names", "PUTs name")
            ),
            Self::Refused(spans) => write!(
                f,
                "{} a stamp. See `causal.rejected` for why.",
                count(spans, "span refused", "spans refused")
            ),
            Self::MissingSpans(spans) => write!(
                f,
                "At least {} missing. Sample every trace, and read every service.",
                count(spans, "span is", "spans are")
            ),
            Self::Unstamped(writes) => write!(
                f,
                "{} no usable stamps. Add `ServerLayer`, or `causal proxy`.",
                count(writes, "write has", "writes have")
            ),
            Self::ClocklessHops(pairs) => write!(
                f,
                "{} a hop with no clock between them. Add the layers there, or `causal proxy`.",
                count(pairs, "pair of writes has", "pairs of writes have")
            ),
            Self::Grpc(calls) => write!(
                f,
                "{} not checked. Record what they access, and name it with --key and --write.",
                count(calls, "gRPC call was", "gRPC calls were")
            ),
            Self::NoPath(spans) => write!(
                f,
                "{} no `url.path`. Record it, or name the resource with --key.",
                count(spans, "server span has", "server spans have")
            ),
            Self::Crowded => write!(
                f,
                "Over {PARTNERS} writes to one resource ran at once, so the counts are lower bounds."
            ),
            Self::NoValues { service, writes, advice } => write!(
                f,
                "{} no values, so races on its rows go unseen. {advice}",
                count(
                    writes,
                    &format!("SQL write of {service} has"),
                    &format!("SQL writes of {service} have")
                )
            ),
            Self::UnreadableSql { statements, why, example } => write!(
                f,
                "{} {why}, and not checked, such as {example}.",
                count(statements, "statement is", "statements are")
            ),
            Self::UnknownRows { writes, example } => write!(
                f,
                "{} not checked, since no values name the rows, as in {example}.",
                count(writes, "SQL write was", "SQL writes were")
            ),
            Self::LostStatements(spans) => write!(
                f,
                "At least {} missing, so what ran at those times is at most possible. Stop the relay before checking, sample all its spans, and see its warnings.",
                count(spans, "span of the relay is", "spans of the relay are")
            ),
            Self::UnrecordedConnections(connections) => write!(
                f,
                "The relay could not follow {}. Its warnings say why.",
                count(connections, "connection", "connections")
            ),
            Self::NoSchema { tables, has_schema } => {
                let more = if tables.len() > 4 { format!(" and {} more", tables.len() - 4) } else { String::new() };
                let why = if *has_schema { "The schema does not give their indexes." } else { "Give the schema with --schema." };
                write!(f, "Duplicates were not predicted for {}{more}. {why}", tables[..tables.len().min(4)].join(", "))
            }
            Self::UnreadableSchema { place, why, start } => {
                write!(f, "{place}: {start} is {why}, so its indexes are unknown.")
            }
            Self::UnnamedRequests(traces) => write!(
                f,
                "{} no span of a request, and so no route. Have the service export its spans before it exits, on SIGTERM too.",
                count(traces, "trace with statements has", "traces with statements have")
            ),
            Self::NoOwners => f.write_str(
                "No statement of the relay names a request, so only races within transactions are seen. Add `.causal(clock)` to the pool's options, or turn on sqlcommenter, and read the service's spans too."
            ),
            Self::Unowned(writes) => write!(
                f,
                "{} outside any request or job, as migrations do. If that is a task's work, give the task a span, and take its connection inside that.",
                count(writes, "SQL write ran", "SQL writes ran")
            ),
            Self::NoSql { system, calls } => write!(
                f,
                "{} no SQL text, and went unchecked.",
                count(calls, &format!("call to {system} has"), &format!("calls to {system} have"))
            ),
        }
    }
}

pub(super) fn spots<'g>(
    graph: &'g Graph,
    accesses: &Accesses,
    races: &race::Search<'_, 'g>,
    routes: &IndexSet<Route<'g>>,
    decided: &HashSet<SpanIndex>,
) -> Vec<BlindSpot<'g>> {
    let mut spots: Vec<_> =
        unlinked_replicas(graph, accesses).map(BlindSpot::UnlinkedReplicas).collect();
    spots.extend(routes_that_need_a_caller(graph, accesses, routes, decided));
    let unstamped = accesses.skipped.unstamped_writes.iter().filter(|span| !decided.contains(span));
    let was_read = |resource: &&[Access]| {
        !resource[0].is_personal && resource.iter().any(|access| access.kind == Use::Read)
    };
    let is_anonymous_put = |access: &&Access| access.kind == Use::Put && access.caller.is_none();
    type Spot<'g> = fn(usize) -> BlindSpot<'g>;
    let counts: [(usize, Spot<'g>); 7] = [
        (
            accesses.by_resource().filter(was_read).flatten().filter(is_anonymous_put).count(),
            BlindSpot::StaleWritesUnseen,
        ),
        (graph.spans().filter(|span| span.refused_a_stamp()).count(), BlindSpot::Refused),
        (missing_spans(graph), |spans| BlindSpot::MissingSpans(spans as u64)),
        (unstamped.count(), BlindSpot::Unstamped),
        (races.across_clockless_hops, BlindSpot::ClocklessHops),
        (accesses.skipped.grpc_calls, BlindSpot::Grpc),
        (accesses.skipped.without_path, BlindSpot::NoPath),
    ];
    spots.extend(
        counts.into_iter().filter(|(count, _)| *count > 0).map(|(count, spot)| spot(count)),
    );
    spots.extend(races.crowded.then_some(BlindSpot::Crowded));
    spots
}

/// A node that took over from another is no replica of it, so their times have to overlap.
fn unlinked_replicas<'g>(graph: &'g Graph, accesses: &Accesses) -> impl Iterator<Item = &'g str> {
    let (linked, mut lives) = (graph.linked_nodes(), HashMap::<_, (i64, i64)>::default());
    for Access { span, events, times, .. } in &accesses.all {
        let group = linked[usize::from(graph.data(events.0).dot.node)];
        let life = lives.entry((graph.span_data(*span).service, group)).or_insert(*times);
        *life = (life.0.min(times.0), life.1.max(times.1));
    }
    let mut services = BTreeMap::<_, Vec<_>>::new();
    lives.into_iter().for_each(|((service, _), life)| {
        services.entry(graph.text(service)).or_default().push(life)
    });
    services.into_iter().filter_map(|(service, mut lives)| {
        lives.sort_unstable();
        lives.windows(2).any(|pair| pair[1].0 <= pair[0].1).then_some(service)
    })
}

/// Counts, without visiting them, the overlapping pairs from different traces that lack a caller.
fn routes_that_need_a_caller<'g>(
    graph: &'g Graph,
    accesses: &Accesses,
    all: &IndexSet<Route<'g>>,
    decided: &HashSet<SpanIndex>,
) -> Vec<BlindSpot<'g>> {
    let mut paths = HashMap::<_, Vec<&Access>>::default();
    let writes = accesses.all.iter().filter(|access| access.is_personal && access.writes());
    for write in writes.filter(|write| !decided.contains(&write.span)) {
        let span = graph.span(write.span);
        paths.entry((span.data().service, span.attribute(PATH))).or_default().push(write);
    }
    let mut routes = BTreeMap::<&Route<'g>, u64>::new();
    for mut writes in paths.into_values() {
        writes.sort_unstable_by_key(|write| (write.times.0, write.span));
        let (mut running, mut anonymous, mut of_trace) =
            (BinaryHeap::new(), 0, HashMap::<u128, usize>::default());
        for write in writes {
            while let Some(&Reverse((_, trace))) =
                running.peek().filter(|&&Reverse((end, _))| end <= write.times.0)
            {
                running.pop();
                if let Some(trace) = trace {
                    anonymous -= 1;
                    of_trace.entry(trace).and_modify(|count| *count -= 1);
                }
            }
            let trace = write.caller.is_none().then(|| graph.span_data(write.span).trace);
            let pairs = trace
                .map_or(anonymous, |trace| running.len() - *of_trace.entry(trace).or_default());
            if let Some(route) = accesses.route_of[write.span].filter(|_| pairs > 0) {
                *routes.entry(&all[route as usize]).or_default() += pairs as u64;
            }
            running.push(Reverse((write.times.1, trace)));
            if let Some(trace) = trace {
                anonymous += 1;
                *of_trace.entry(trace).or_default() += 1;
            }
        }
    }
    let mut routes: Vec<_> = routes.into_iter().collect();
    routes.sort_by_key(|&(_, pairs)| Reverse(pairs));
    routes.into_iter().map(|(route, pairs)| BlindSpot::NeedsCaller(route.clone(), pairs)).collect()
}

/// A node numbers its events and receipts, and a request names its call. One span may be missed in each way.
fn missing_spans(graph: &Graph) -> usize {
    let events =
        graph.events().map(|event| event.key()).filter(|&event| graph.previous(event).is_some());
    let receipts =
        events.fold(0_u64, |sum, event| sum.saturating_add(graph.missing_receipts(event)));
    let lacks_call = |span: &crate::Span<'_>| {
        let sent = span.start().and_then(|start| graph.data(start.key()).from);
        span.data().parent_id != 0
            && span.parent().is_none()
            && sent.is_some_and(|sent| graph.exactly(sent).is_none())
    };
    let calls: HashSet<_> = graph
        .spans()
        .filter(lacks_call)
        .map(|span| (span.data().trace, span.data().parent_id))
        .collect();
    let unseen = indices(graph.nodes().len()).map(|node| unseen_requests(graph, node)).sum();
    calls.len().max(receipts as usize).max(unseen)
}
