//! Causal order, races and clock skew, from exported spans and logs.
//!
//! A [`Reader`] takes traces from OTLP, Jaeger, Tempo and Zipkin, tower-causal's JSON logs
//! and ShiViz logs, and builds one [`Graph`] of events. It follows the recorded sender of each
//! receipt, so with every span at hand no verdict is unknown, however little the headers
//! held. With spans missing, no verdict is wrong.
//!
//! ```
//! use causal_analysis::{Reader, Verdict};
//!
//! let log = "a {\"a\":1}\nsent\nb {\"a\":1,\"b\":1}\nreceived\n";
//! let mut reader = Reader::new();
//! reader.read("example.log", log.as_bytes())?;
//! let graph = reader.finish()?;
//!
//! let comparison = graph.compare(graph.find("a:1")?, graph.find("b:1")?);
//! assert_eq!(comparison.verdict, Verdict::Before);
//! # Ok::<(), causal_analysis::Error>(())
//! ```
//!
//! Wall-clock times are microseconds since the Unix epoch. Names and messages hold the
//! input's text as it came: escape them for wherever they are shown. This crate uses
//! neither the network nor the terminal.

// The crate reads one way. `read` fills a `store`, `graph` assembles that, and `questions` asks
// the graph, through its methods.
mod error;
mod graph;
mod questions;
mod read;
#[doc(hidden)]
pub mod replay;
mod spelling;
#[doc(hidden)]
pub mod sql_text;
mod store;

pub use error::Error;
pub use graph::{Event, Graph, Link, Role, Span};
pub use questions::activity::{
    pattern::RoutePattern, query::CheckQuery, routes::Route, timeline::SkewedHop,
};
pub use questions::check::{
    BlindSpot, Diagnostic, Diagnostic as Finding, Evidence, FindingGroup, FindingKind, Prediction,
    Report, Step,
};
pub use questions::compare::{Comparison, Verdict};
pub use questions::evidence::Missing;
pub use questions::export::{Corrected, Marker};
pub use questions::find::Subject;
pub use questions::order::{Order, Row};
pub use questions::races::{KeyReport, RaceQuery};
pub use questions::skew::Offset;
pub use questions::why::{Cause, Explanation, Precedence, Why, WhyQuery, Write};
pub use read::{MAX_DOCUMENT_BYTES, Reader};
#[doc(inline)]
pub use replay::{Coverage, ReplayOutcome, Replayed};
