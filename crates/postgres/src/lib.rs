//! A relay in front of PostgreSQL that records each statement as a stamped span. It is what
//! `causal postgres` runs.
//!
//! The relay forwards bytes as they are, and reads a copy. It changes two messages: the answer to a
//! pool's marker, and a server's offer of SCRAM with channel binding, which cannot pass a relay.
//!
//! ```no_run
//! use causal_postgres::{Recorder, Relay, Upstream};
//!
//! # async fn run(clock: causal_clock::Clock) -> std::io::Result<()> {
//! let listener = tokio::net::TcpListener::bind("127.0.0.1:6432").await?;
//! let recorder = Recorder::new(clock, opentelemetry::global::tracer("relay"))?;
//! Relay::new(listener, Upstream::new("127.0.0.1", 5432), recorder).serve(std::future::pending()).await;
//! # Ok(())
//! # }
//! ```
//!
//! # The spans
//!
//! They have OpenTelemetry's `db.*` attributes, where a NULL parameter is `#null`. The parameters from the 100th on are one
//! JSON array, in `db.query.parameter.100..`.
//!
//! | `causal.db.` | |
//! |---|---|
//! | `connection`, `transaction` | numbers that are unique within the relay's node |
//! | `isolation`, `search_path` | if the client set them |
//! | `ends` | `commit` or `rollback`, on a transaction's last statement |
//! | `changed_rows` | for a write |
//! | `key`, `key_values` | in a result from one table, the column `id` or else the first, and its values as JSON |
//! | `result` | the columns and values of a result of up to 4 rows, as JSON, less those named like `password` |
//! | `marker` | the `node:counter` at which the service sent the pool marker |
//!
//! # Limits
//!
//! Rows and `COPY` stream through. A list of over 10,000 items, and long values past 512 KiB in one
//! span, are recorded as `#unknown`. SQL that contains a backslash is recorded only in UTF-8, and with
//! `standard_conforming_strings` on. A portal that is read in batches is one span, which ends with the
//! first batch, whose snapshot the others share.
//!
//! For prepared statements and messages under way a connection may keep 64 MiB, and once all keep
//! 512 MiB, 1 MiB. One that needs more is forwarded and no longer recorded.
//!
//! A new client gets the error `57P03` if the database is down, and `53300` if there are too many.

// `relay` accepts, and `forward` copies each connection's bytes. `conversation` follows them with no
// I/O, by `frames`, and hands each finished `run` of a `statement` to `transaction`, which keeps the
// connection's `settings` and hands it to `record`.
mod conversation;
mod decode;
#[cfg(feature = "relay")]
mod forward;
mod frames;
mod kept;
mod mask;
mod password;
mod record;
#[cfg(feature = "relay")]
mod relay;
mod result;
mod run;
mod settings;
mod startup;
mod statement;
#[doc(hidden)]
pub mod tap;
mod transaction;
#[cfg(feature = "relay")]
mod upstream;

pub use conversation::Conversation;
pub use record::Recorder;
#[cfg(feature = "relay")]
pub use relay::Relay;
#[cfg(feature = "relay")]
pub use upstream::{Stream, Tls, TlsMode, Upstream};
