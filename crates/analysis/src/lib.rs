//! Causal order, races and clock skew, from exported spans and logs.
//!
//! A [`Reader`] takes OTLP JSON, Jaeger's JSON, tower-causal's JSON logs and ShiViz
//! logs, and builds one [`Graph`] of events. It follows the recorded sender of each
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

mod build;
mod compare;
mod error;
mod event;
mod evidence;
mod export;
mod find;
mod graph;
mod order;
mod races;
mod read;
mod rows;
mod skew;
mod span;
mod store;

pub use compare::{Comparison, Verdict};
pub use error::Error;
pub use event::{Event, Link, Role};
pub use evidence::Missing;
pub use export::Corrected;
pub use find::Subject;
pub use graph::Graph;
pub use order::{Order, Row};
pub use races::{KeyReport, RaceQuery};
pub use read::{MAX_DOCUMENT_BYTES, Reader};
pub use skew::Offset;
pub use span::Span;
