//! What `causal run --replay` leaves in a recording.
//!
//! One span holds the whole [`Record`] as JSON. The two requests of each race, and their statements,
//! are spans too, so that they can be drawn and sent to Jaeger.

mod spans;

use serde::{Deserialize, Serialize};

/// What a replay showed of one race.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[non_exhaustive]
#[serde(default)]
pub struct Replayed {
    /// The test that sent the requests, if it is known.
    pub test: Option<String>,
    /// Each order in turn, and last the two at once.
    pub outcomes: Vec<ReplayOutcome>,
    /// The other pairs of routes that go wrong for the same cause.
    pub also: Vec<String>,
    /// A shell command that repeats just this race.
    pub command: String,
}

/// How two requests ended in one order.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[non_exhaustive]
#[serde(default)]
pub struct ReplayOutcome {
    /// `A then B`, `B then A` or `at once`.
    pub order: String,
    /// Those of A and B: a number, or `panic`, and then any part of the response that matters.
    pub statuses: [String; 2],
    /// The rows in which the orders differ, in words.
    pub rows: Vec<String>,
}

impl ReplayOutcome {
    /// The statuses, and then the rows.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        let [a, b] = &self.statuses;
        std::iter::once(format!("A {a}, B {b}")).chain(self.rows.iter().cloned())
    }
}

/// What a replay covered.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[non_exhaustive]
#[serde(default)]
pub struct Coverage {
    /// How many requests the command sent.
    pub requests: usize,
    /// How many of them wrote to the database.
    pub writes: usize,
    /// How many pairs of requests were judged.
    pub pairs: usize,
    /// How many orders were run for that.
    pub orders: usize,
    /// The routes that wrote and were replayed, sorted.
    pub replayed: Vec<String>,
    /// Each route or pair of routes that was not, with the reason.
    pub not_replayed: Vec<(String, String)>,
}

#[doc(hidden)]
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Record {
    pub races: Vec<Race>,
    pub coverage: Coverage,
    /// The pairs of routes whose every order was judged.
    pub judged: Vec<[String; 2]>,
}

#[doc(hidden)]
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Race {
    /// A [`FindingKind`](crate::FindingKind) as it is shown.
    pub kind: String,
    pub is_confirmed: bool,
    pub table: String,
    pub what_happened: String,
    pub grounds: String,
    pub fix: String,
    /// The node whose clock stamped the spans.
    pub node: String,
    /// A and B, each named by its route.
    pub requests: [RaceSpan; 2],
    pub statements: Vec<RaceStatement>,
    pub replayed: Replayed,
}

#[doc(hidden)]
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct RaceStatement {
    pub is_of_b: bool,
    pub sql: String,
    pub brief: String,
    pub span: RaceSpan,
}

#[doc(hidden)]
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct RaceSpan {
    pub name: String,
    /// In hex, as in OTLP.
    pub trace_id: String,
    pub span_id: String,
    pub start_us: u64,
    pub end_us: u64,
    /// In compact form.
    pub stamps: String,
    /// An HTTP status or a SQLSTATE, if it failed.
    pub error: Option<String>,
}

impl Race {
    /// The title of its group in a report.
    pub fn title(&self) -> String {
        let [a, b] = &self.requests;
        format!("{}: {}, on {}", self.kind, pair_name([&a.name, &b.name]), self.table)
    }
}

/// Two routes as a title names them.
#[doc(hidden)]
pub fn pair_name([a, b]: [&str; 2]) -> String {
    if a == b { a.to_owned() } else { format!("{} and {}", a.min(b), a.max(b)) }
}
