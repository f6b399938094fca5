//! Causal order across services, with no change to their handlers.
//!
//! A trace orders the spans of one request, by wall clocks that disagree. This crate
//! carries vector and Lamport clocks in a small header, merges them on receipt and
//! exports them as `causal.*` span attributes. From those, the `causal` command tells
//! whether one span came before another, in any two traces, and which ones raced.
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
//! A service that exports traces already makes its own [`Clock`] and adds a [`SpanLayer`]. One
//! that has no subscriber calls `init`.
//!
//! Telemetry never fails a request: a bad header is ignored, counted in
//! [`Clock::stats`] and named in the span's `causal.rejected`.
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
//! | `reqwest` | yes | [`ClientLayer`] as middleware for reqwest 0.13 |
//! | `reqwest012` | no | the same for reqwest 0.12, with reqwest-middleware 0.4 |
//! | `mac` | yes | signing stamps with a shared key |
//! | `session` | yes | `SessionCookie`, which carries the clock through browsers, and `ServerLayer::caller` |
//! | `sqlx08`, `sqlx09` | no | [`db`]'s marker for a pool of that version of sqlx |
//! | `replay` | no | `ReplayLayer`, with which `causal run --replay` finds races in your tests |
//! | `serde` | no | `Serialize` and `Deserialize` for stamps and ids |
//!
//! With none of them, the two layers still carry the clock, and they and [`SpanLayer`] export
//! through whichever tracing-opentelemetry the service has, from 0.28 to 0.34.

#![cfg_attr(docsrs, feature(doc_cfg))]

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
pub use setup::{Setup, SetupError, Telemetry, for_tests, init, shutdown_signal};
pub use span::SpanLayer;
#[cfg(feature = "opentelemetry")]
pub use {headers::trace_context, propagator::Propagator};
