use crate::input::Input;
use crate::output::{Out, millis, note, wall};
use anyhow::Result;
use causal_analysis::{Order, Reader, Role, RoutePattern, Row, Span};
use clap::Arg;
use clap::builder::Resettable::Reset;
use serde_json::{Value, json};

const NARROWING: &str = "Narrowing";

/// Makes one of Jaeger's options apply to files too.
pub(super) fn narrowing(help: &'static str) -> impl FnOnce(Arg) -> Arg {
    move |option| option.requires(Reset).conflicts_with(Reset).help_heading(NARROWING).help(help)
}

#[derive(clap::Args)]
#[command(mut_arg(
    "service",
    narrowing(
        "Only this service's rows. With --jaeger, the whole traces that touch it. May be repeated"
    )
))]
#[command(mut_arg("trace", narrowing("Only this trace's rows. May be repeated")))]
#[command(mut_arg(
    "since",
    narrowing(
        "Only rows from then on: a time ago such as 15m, or a time such as 2027-01-15T08:00:00Z. With --jaeger, whole traces [default there: an hour before --until, or before now]"
    )
))]
#[command(mut_arg("until", narrowing("Only rows up to then, in the same forms")))]
pub struct Args {
    /// Which total order to use
    #[arg(long, value_enum, default_value_t = By::Lamport)]
    by: By,

    /// Print JSON Lines
    #[arg(long)]
    json: bool,

    /// Only the requests to this route or path, such as 'PUT /items/{id}' or /items/7, and the spans below
    /// them. May be repeated
    #[arg(long, value_name = "ROUTE", help_heading = NARROWING)]
    route: Vec<RoutePattern>,

    #[command(flatten)]
    input: Input,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum By {
    /// Lamport time, then node
    Lamport,
    /// Hybrid time first, which reads most like real time
    Hybrid,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let graph = self.input.load(Reader::new())?;
        let mut rows = graph.order(match self.by {
            By::Lamport => Order::Lamport,
            By::Hybrid => Order::Hybrid,
        });
        let had_rows = !rows.is_empty();
        rows.retain(|row| self.wants(row));
        if had_rows && rows.is_empty() {
            note("note: no row is left by --service, --route, --trace, --since and --until");
        }
        let mut out = Out::new();
        if self.json {
            rows.iter().try_for_each(|row| out.line(json(row)))?;
        } else if !rows.is_empty() {
            out.table([">LAMPORT", "WALL CLOCK", "EVENT", "SPAN", "WHAT"], rows.iter().map(cells))?;
        }
        out.finish()
    }

    /// The order is worked out first, so the rows that are left out still carry it.
    fn wants(&self, row: &Row<'_>) -> bool {
        let options = &self.input.jaeger;
        let (node, _, _, wall_us) = facts(row);
        let is_routed = |span| self.route.iter().any(|route| route.matches(span));
        let (trace, span) = whose(row);
        let mut lineage = std::iter::successors(span, |span| span.parent());
        if !self.route.is_empty() && !lineage.any(is_routed) {
            return false;
        }
        // Jaeger has chosen whole traces by the others, but takes none of them beside --trace.
        if options.url.is_some() && options.trace.is_empty() {
            return true;
        }
        let of_node = node.rsplit_once('-').map_or(node, |(service, _)| service);
        let service = row.span.map_or(of_node, Span::service);
        let has_trace = |id: &u128| trace == Some(format!("{id:032x}"));
        (options.service.is_empty() || options.service.iter().any(|it| it == service || it == node))
            && (options.trace.is_empty() || options.trace.iter().any(has_trace))
            && options.since.is_none_or(|it| wall_us.is_some_and(|us| us >= it.as_microsecond()))
            && options.until.is_none_or(|it| wall_us.is_some_and(|us| us <= it.as_microsecond()))
    }
}

/// The row's node, role, text and wall clock, whether or not it has a stamp.
fn facts<'g>(row: &Row<'g>) -> (&'g str, Role, &'g str, Option<i64>) {
    match (row.event, row.span) {
        (Some(event), _) => (event.node(), event.role(), event.text(), event.wall_us()),
        (None, Some(span)) => (span.node(), Role::Start, span.name(), Some(span.start_wall_us())),
        (None, None) => ("", Role::Log, "", None),
    }
}

/// The row's trace and span. A log line's are those in which it was written.
fn whose<'g>(row: &Row<'g>) -> (Option<String>, Option<Span<'g>>) {
    match row.event.and_then(|event| event.logged_in()) {
        Some((trace, span)) => (Some(trace), span),
        None => (row.span.map(Span::trace_id), row.span),
    }
}

fn cells(row: &Row<'_>) -> [String; 5] {
    let (node, role, text, wall_us) = facts(row);
    let role = if role == Role::Log { String::new() } else { format!("{role:5} ") };
    let detail = |span: Span<'_>| span.path().map_or_else(|| span.summary(), str::to_owned);
    let path = row.span.map(detail).filter(|path| !text.ends_with(path));
    // A statement's span is named after its first word.
    let spaced = |path: String| path.strip_prefix(text).map_or(format!("  {path}"), str::to_owned);
    let path = path.map(spaced).unwrap_or_default();
    let mark = row
        .reversed
        .map(|(cause, by)| format!("  (!) wall clock is {} before its cause {cause}", millis(by)));
    [
        row.event.map_or("-".to_owned(), |event| event.lamport().to_string()),
        wall_us.map_or("-".to_owned(), wall),
        row.event.map_or_else(|| format!("{node} (no stamps)"), |event| event.to_string()),
        row.span.map_or("-".to_owned(), |span| span.id()),
        format!("{role}{text}{path}{}", mark.unwrap_or_default()),
    ]
}

fn json(row: &Row<'_>) -> Value {
    let (node, role, text, wall_us) = facts(row);
    json!({
        "node": node,
        "counter": row.event.map(|event| event.counter()),
        "lamport": row.event.map(|event| event.lamport()),
        "time": row.event.and_then(|event| event.time()),
        "wall_us": wall_us,
        "event": role.to_string(),
        "name": text,
        "path": row.span.and_then(Span::path),
        "trace_id": whose(row).0,
        "span_id": row.span.map(|span| span.id()),
        "reversed": row.reversed.map(|(cause, by)| json!({ "cause": cause.to_string(), "by_us": by })),
    })
}
