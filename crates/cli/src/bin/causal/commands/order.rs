use crate::input::Input;
use crate::output::{Out, millis, wall};
use anyhow::Result;
use causal_analysis::{Order, Reader, Role, Row};
use serde_json::{Value, json};

#[derive(clap::Args)]
pub struct Args {
    /// Which total order to use
    #[arg(long, value_enum, default_value_t = By::Lamport)]
    by: By,

    /// Print JSON Lines
    #[arg(long)]
    json: bool,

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
        let rows = graph.order(match self.by {
            By::Lamport => Order::Lamport,
            By::Hybrid => Order::Hybrid,
        });
        let mut out = Out::new();
        if self.json {
            rows.iter().try_for_each(|row| out.line(json(row)))?;
        } else if !rows.is_empty() {
            out.table([">LAMPORT", "WALL CLOCK", "EVENT", "SPAN", "WHAT"], rows.iter().map(cells))?;
        }
        out.finish()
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

fn cells(row: &Row<'_>) -> [String; 5] {
    let (node, role, text, wall_us) = facts(row);
    let role = if role == Role::Log { String::new() } else { format!("{role:5} ") };
    let mark = row
        .reversed
        .map(|(cause, by)| format!("  (!) wall clock is {} before its cause {cause}", millis(by)));
    [
        row.event.map_or("-".to_owned(), |event| event.lamport().to_string()),
        wall_us.map_or("-".to_owned(), wall),
        row.event.map_or_else(|| format!("{node} (no stamps)"), |event| event.to_string()),
        row.span.map_or("-".to_owned(), |span| span.id()),
        format!("{role}{text}{}", mark.unwrap_or_default()),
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
        "trace_id": row.span.map(|span| span.trace_id()),
        "span_id": row.span.map(|span| span.id()),
        "reversed": row.reversed.map(|(cause, by)| json!({ "cause": cause.to_string(), "by_us": by })),
    })
}
