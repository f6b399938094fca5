//! What a check could not see, and what to do about it.

use super::diagnostic::PARTNERS;
use crate::questions::activity::routes::Route;
use crate::spelling::count;
use std::fmt;

/// Something that a check could not see. It is shown as what that is, and then what to do about it.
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
    /// This many of a relay's writes name no request or job, although others do. Migrations are left out.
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
    /// This many pairs of writes by two known callers would be findings if the route, which has no
    /// parameter, were shared between them.
    MayBeShared(Route<'g>, u64),
    /// This service records no routes, and some that were guessed to have no id have unchecked pairs.
    GuessedRoutes(&'g str),
    /// Browsers call this service, and the session cookie would close some of its other blind spots.
    NoCookie(&'g str),
    /// This many GraphQL requests may write, and do not say what.
    GraphQl(usize),
    /// This many requests may write, and have no span with the query's keys.
    NoKey(usize),
    /// A route that the query gave or declared matches no request.
    UnusedRoute(String),
    /// A replay found the race with this title, and its spans are missing or its kind is unknown.
    UnreadableRace(String),
    /// What `causal run` said that its recording lacks.
    Incomplete(&'g str),
    /// The recording of the relay with this name has no end.
    UnendedRelay(&'g str),
    /// PUTs of known callers would be stale writes if a read that names no caller was theirs.
    #[non_exhaustive]
    AnonymousReads {
        /// How many they are.
        puts: usize,
        /// The route of one.
        example: Route<'g>,
    },
    /// Statements were judged only in part, or not at all, for a reason that has no other variant.
    #[non_exhaustive]
    UnjudgedSql {
        /// How many they are.
        statements: usize,
        /// The reason, as it follows "2 statements".
        why: &'static str,
        /// The start of the most frequent.
        example: String,
    },
    /// A relay's statements name no request or job. This tells more of [`NoOwners`](Self::NoOwners)
    /// and [`Unowned`](Self::Unowned).
    #[non_exhaustive]
    UnownedSql {
        /// How many they are.
        statements: usize,
        /// Whether they write. Reads count only while a request writes their table.
        are_writes: bool,
        /// Whether no statement has an owner.
        is_all: bool,
        /// The table of most of them.
        table: &'g str,
        /// The test that ran nearest to one of those.
        test: Option<&'g str>,
        /// How statements get an owner in the service's language.
        advice: &'static str,
    },
}

impl fmt::Display for BlindSpot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const NAME_CALLERS: &str = "Record `enduser.id`, or name callers by a header with `ServerLayer::caller` or `causal proxy --caller-header`.";
        match self {
            Self::Incomplete(sentence) => f.write_str(sentence),
            Self::UnendedRelay(relay) => write!(
                f,
                "The recording of the relay {relay} has no end, so its last statements may be missing. Stop it with SIGTERM or Ctrl-C before checking."
            ),
            Self::AnonymousReads { puts, example } => write!(
                f,
                "{} a read that names no caller, as in {example}, so stale writes go unseen. Name the callers of reads too.",
                count(puts, "PUT follows", "PUTs follow")
            ),
            Self::UnjudgedSql { statements, why, example } => {
                write!(f, "{} {why}, such as {example}.", count(statements, "statement", "statements"))
            }
            Self::UnownedSql { statements, are_writes, is_all, table, test, advice } => {
                let noun = if *are_writes { "SQL write" } else { "SQL read" };
                let statements = count(statements, noun, &format!("{noun}s"));
                let test = test.map(|test| format!(" near the test {test}")).unwrap_or_default();
                let meaning = match (is_all, are_writes) {
                    (true, _) => "No statement of the relay names a request, so only races within transactions are seen.",
                    (false, true) => "That is right for fixtures, and hides the races of any other work.",
                    (false, false) => "A request wrote that table meanwhile, and may have rested on such a read.",
                };
                write!(f, "{statements} ran outside any request or job, as on {table}{test}. {meaning} {advice}")
            }
            Self::UnlinkedReplicas(service) => write!(
                f,
                "The replicas of {service} never exchanged a stamp, so only wall clocks order them. If those may differ by more than --max-skew, raise it."
            ),
            Self::NeedsCaller(route, pairs) => write!(
                f,
                "{route} needs a caller: {} not checked. {NAME_CALLERS}",
                count(pairs, "overlapping pair was", "overlapping pairs were")
            ),
            Self::MayBeShared(route, pairs) => write!(
                f,
                "{route} is taken to be each caller's own: {} not checked. Say which it is, with --shared or --per-caller.",
                count(pairs, "pair from two callers was", "pairs from two callers were")
            ),
            Self::GuessedRoutes(service) => write!(
                f,
                "The routes of {service} were guessed. If one above has a name or a slug in it, give its template with --route."
            ),
            Self::NoCookie(service) => write!(
                f,
                "Browsers call {service}. The session cookie would name them, and link its replicas."
            ),
            Self::GraphQl(requests) => write!(
                f,
                "{} write, but the path does not say what. Record the SQL, or name what is accessed with --key.",
                count(requests, "GraphQL request may", "GraphQL requests may")
            ),
            Self::NoKey(requests) => write!(
                f,
                "{} no span with the attributes of --key, and went unchecked. Record them there too, or check once more without --key.",
                count(requests, "request that may write has", "requests that may write have")
            ),
            Self::UnusedRoute(route) => {
                write!(f, "No request has the route `{route}`, so declaring it changed nothing.")
            }
            Self::UnreadableRace(title) => write!(
                f,
                "A replay found `{title}`, which cannot be shown. Read its whole recording, with the release that made it."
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
                "{} no usable stamps, so races on their paths go unseen. Add `ServerLayer`, or for another language `causal proxy`.",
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
                "{} outside any request or job, as fixtures do. If that is a task's work, give the task a span, and take its connection inside that.",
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
