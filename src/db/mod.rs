//! Telling `causal postgres` which request a connection serves.
//!
//! As a pool hands a connection out, it sends a [`Marker`]: a query that selects NULL, with a stamp in
//! a comment. A database answers it like any ping. The relay merges the stamp, answers with its own,
//! and takes the statements that follow for those of the current span's request.
//!
//! With the feature `sqlx08` or `sqlx09`, `PoolOptionsExt::causal` does that for a sqlx pool. Any
//! other pool can send it from a hook:
//!
//! ```
//! # fn select_text(_: &str) -> std::io::Result<Option<String>> { Ok(None) }
//! # let clock = tower_causal::Clock::new("cart");
//! let marker = tower_causal::db::marker(&clock);
//! let answer: Option<String> = select_text(marker.sql())?;
//! marker.finish(answer.as_deref());
//! # Ok::<(), std::io::Error>(())
//! ```

#[cfg(any(feature = "sqlx08", feature = "sqlx09"))]
mod sqlx;

#[cfg(any(feature = "sqlx08", feature = "sqlx09"))]
pub use sqlx::{ConnectionExt, PoolOptionsExt};

use crate::bridge::{AttributeSink, Attributes, otel};
use crate::node::Node;
use crate::span::{Stamps, TARGET, own_sink};
use causal_clock::Clock;
use std::fmt;
use tracing::Span;

/// Starts a marker for the current span. Call it in the task that will use the connection.
pub fn marker(clock: &Clock) -> Marker {
    let node = Node::for_one_message(clock);
    let (span, context) =
        otel::open_span(&mut None, || tracing::info_span!(target: TARGET, "connection"));
    let (sink, sent) = (own_sink(&node, &span, context), node.tick());
    let parent = otel::traceparent().map(|parent| format!(",traceparent='{parent}'"));
    let sql =
        format!("SELECT NULL::text /*causal='{}'{}*/", sent.stamp, parent.unwrap_or_default());
    Marker { sql, stamps: Some(Stamps::starting_at(&sent)), answer: None, node, span, sink }
}

/// One stamp on its way to the relay. It is exported as a span named `connection`, by which the
/// `causal` command finds the request, whatever the service's version of OpenTelemetry.
#[must_use = "send its `sql`, and then `finish` it"]
pub struct Marker {
    sql: String,
    stamps: Option<Stamps>,
    answer: Option<String>,
    node: Node,
    span: Span,
    sink: Option<AttributeSink>,
}

impl Marker {
    /// The query, which gives one row of one `text` column. It is never the same twice, so do not let
    /// the driver cache it as a prepared statement.
    pub fn sql(&self) -> &str {
        &self.sql
    }

    /// Takes that column's value, which is NULL when there is no relay.
    pub fn finish(mut self, answer: Option<&str>) {
        self.answer = answer.map(str::to_owned);
    }
}

/// A marker that failed or was cancelled may still have reached the relay, so its span is exported too.
impl Drop for Marker {
    fn drop(&mut self) {
        let end = self.node.receive(self.answer.as_deref().map(str::as_bytes), true);
        // OpenTelemetry ends a span at its last exit.
        drop(self.span.enter());
        if let Some((sink, mut stamps)) = self.sink.take().zip(self.stamps.take()) {
            let mut attributes = Attributes::new();
            stamps.end_at(end);
            stamps.add_to(&mut attributes, &self.node);
            sink.send(attributes);
        }
    }
}

impl fmt::Debug for Marker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Marker").field("sql", &self.sql).finish_non_exhaustive()
    }
}
