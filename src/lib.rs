//! Causal order across services, with no change to their handlers.
//!
//! A trace orders the spans of one request, by wall clocks that disagree. This tower middleware
//! carries vector and Lamport clocks between services, in one small header:
//!
//! ```text
//! causal-clock: 1.AZj6m4qHEcartAAaMYXFAABAA
//! ```
//!
//! A reading of those clocks is a *stamp*. Each span is exported with the stamps of its start and
//! its end, as [attributes](guide::header#attributes) such as these:
//!
//! ```text
//! causal.node           cart-k3x9q2m7
//! causal.start.from     gateway-g4jd5q5h:17
//! causal.start.lamport  351
//! causal.start.vector   {"cart-k3x9q2m7":42,"gateway-g4jd5q5h":17}
//! causal.end.lamport    352
//! causal.end.vector     {"cart-k3x9q2m7":43,"gateway-g4jd5q5h":17}
//! ```
//!
//! # In a service
//!
//! With [`ServerLayer`] and [`ClientLayer`], any two spans can be put in order, in any two traces
//! and whatever the hosts' clocks say. A test can assert that order, with an [`Interval`].
//!
//! ```
//! # #[cfg(all(feature = "setup", feature = "reqwest"))]
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! use tower_causal::{ClientLayer, ServerLayer, Setup};
//! use tracing_subscriber::prelude::*;
//! # let router: axum::Router = axum::Router::new();
//! # let your_layers = tracing_subscriber::fmt::layer();
//!
//! let (causal, telemetry) = Setup::new("cart").layer()?;
//! tracing_subscriber::registry().with(causal).with(your_layers).init();
//! let app = router.layer(ServerLayer::new(telemetry.clock()));
//! let client = reqwest_middleware::ClientBuilder::new(reqwest::Client::new())
//!     .with(ClientLayer::new(telemetry.clock()))
//!     .build();
//! # Ok(()) }
//! # #[cfg(not(all(feature = "setup", feature = "reqwest")))] fn main() {}
//! ```
//!
//! A service that exports traces already makes its own [`Clock`] and adds a [`SpanLayer`]. The
//! [`guide`] has each way to set up, and where the layers go in a stack. Telemetry never fails a
//! request: a bad header is ignored, and named in the span's `causal.rejected`.
//!
//! # After a failure
//!
//! From those spans, the `causal` command [finds the writes](https://docs.rs/crate/tower-causal/latest/source/docs/why.md)
//! behind a failed request, across services, queues and the database:
//!
//! ```sh
//! causal why TRACE-ID spans.jsonl
//! causal annotate --causes --jaeger http://127.0.0.1:16686 --to http://127.0.0.1:4318
//! ```
//!
//! The second line puts the answer below each failed request in Jaeger.
//!
//! # Around your tests
//!
//! A service on PostgreSQL can have its tests' requests
//! [run against each other](https://docs.rs/crate/tower-causal/latest/source/docs/replay.md), to find lost
//! updates and other races. That needs the feature `replay`, one line, and no clock:
//!
//! ```
//! # #[cfg(feature = "replay")] {
//! # let router: axum::Router = axum::Router::new();
//! let app = router.layer(tower_causal::ReplayLayer::new());
//! # }
//! ```
//!
//! ```sh
//! causal run --replay -- cargo test
//! ```
//!
//! # Features
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `opentelemetry` | yes | `Propagator`, and trace context through opentelemetry 0.33 |
//! | `setup` | yes | `Setup` and `init`: the clock and OTLP export over HTTP in one call |
//! | `otlp-grpc` | no | export over gRPC |
//! | `otlp-tls` | no | export over TLS, with the certificate variables |
//! | `logs` | yes | `LogFormat`, which stamps log lines |
//! | `axum` | yes | route templates as span names |
//! | `reqwest` | yes | [`ClientLayer`] as middleware for reqwest 0.13, with reqwest-middleware 0.5 |
//! | `reqwest012` | no | the same for reqwest 0.12, with reqwest-middleware 0.4 |
//! | `mac` | yes | signing stamps with a shared key |
//! | `session` | yes | `SessionCookie`, which carries the clock through browsers, and `ServerLayer::caller` |
//! | `sqlx08`, `sqlx09` | no | [`db`]'s marker for a pool of that version of sqlx. The second needs Rust 1.94 |
//! | `replay` | no | `ReplayLayer`, with which `causal run --replay` finds races in your tests |
//! | `serde` | no | `Serialize` and `Deserialize` for stamps and ids |
//!
//! With none of them, the two layers still carry the clock, and they and [`SpanLayer`] export
//! through whichever tracing-opentelemetry the service has, from 0.28 to 0.34.
//!
//! `opentelemetry` and `setup` will stay on opentelemetry 0.33. Its next version will get a feature
//! of its own beside them, as each version of reqwest and sqlx has, so no upgrade breaks a build.

#![cfg_attr(docsrs, feature(doc_cfg))]

// The layers share nothing but the clock, so two clocks in one process are independent. Attributes leave
// as tracing fields, which any version of tracing-opentelemetry takes. Following a body is a choice,
// because a response's type is part of the API.
//
// Each group imports only from those above it.
mod interval;
mod workarounds;

mod diagnostics;
mod headers;

mod bridge;

mod node;

#[cfg(feature = "logs")]
mod logs;
mod span;

mod http;

pub mod db;
#[cfg(feature = "opentelemetry")]
mod propagator;

#[cfg(feature = "replay")]
pub mod replay;

#[cfg(feature = "setup")]
mod setup;

// `dev/tests` runs the examples in these pages.
#[cfg(all(doc, not(doctest)))]
pub mod guide;

pub use self::http::{body, client, manual, server};
pub use causal_clock::{
    Causality, Clock, ClockBuilder, ConfigError, EventId, HEADER_NAME, MAX_HEADER_BYTES, NodeId,
    ParseIdError, Reason, Refusal, Stamp, Stats, attributes,
};
#[doc(inline)]
pub use client::ClientLayer;
pub use interval::{Interval, Verdict};
#[cfg(feature = "logs")]
pub use logs::LogFormat;
#[cfg(feature = "replay")]
#[doc(inline)]
pub use replay::ReplayLayer;
#[doc(inline)]
pub use server::ServerLayer;
#[cfg(feature = "session")]
#[doc(inline)]
pub use server::SessionCookie;
#[cfg(feature = "setup")]
#[doc(hidden)]
pub use setup::FileExporter;
#[cfg(feature = "setup")]
pub use setup::{ExportError, Setup, SetupError, Telemetry, for_tests, init, shutdown_signal};
pub use span::SpanLayer;
#[cfg(feature = "opentelemetry")]
pub use {headers::trace_context, propagator::Propagator};
