//! Stamps on log lines.

use crate::bridge::otel;
use causal_clock::attributes::{COUNTER, LOG, NODE};
use causal_clock::{Clock, Stamp};
use std::fmt;
use tracing::{Event, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

/// Wraps a format of tracing-subscriber's fmt layer, and makes each line an event on
/// the clock. It needs no OpenTelemetry.
///
/// ```
/// use tower_causal::{Clock, LogFormat};
///
/// let clock = Clock::new("cart");
/// tracing_subscriber::fmt().map_event_format(|format| LogFormat::text(clock, format)).init();
/// ```
#[derive(Clone, Debug)]
pub struct LogFormat<F> {
    clock: Clock,
    inner: F,
    json: bool,
}

impl<F> LogFormat<F> {
    /// Starts each line with hybrid time, Lamport time and `node:counter`. The numbers
    /// are padded, so `LC_ALL=C sort` puts the lines of many hosts into causal order.
    ///
    /// ```text
    /// 1800000000000 0000000000000350 cart-k3x9q2m7:42 2027-01-15T08:00:00.000100Z  INFO cart: saved
    /// ```
    pub fn text(clock: Clock, inner: F) -> Self {
        Self { clock, inner, json: false }
    }

    /// Adds the stamp, as `causal.*` members, to the objects that `inner` writes. The
    /// `causal` command reads such logs. A line that is logged inside a span of the OpenTelemetry
    /// that this crate links also gets that span's `trace_id` and `span_id`.
    ///
    /// ```
    /// # use tower_causal::{Clock, LogFormat};
    /// # let clock = Clock::new("cart");
    /// tracing_subscriber::fmt().json().map_event_format(|format| LogFormat::json(clock, format)).init();
    /// ```
    pub fn json(clock: Clock, inner: F) -> Self {
        Self { clock, inner, json: true }
    }
}

impl<S, N, F> FormatEvent<S, N> for LogFormat<F>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
    F: FormatEvent<S, N>,
{
    fn format_event(
        &self,
        ctx: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let stamp = self.clock.tick();
        if !self.json {
            write_prefix(&mut out, &stamp)?;
            return self.inner.format_event(ctx, out, event);
        }

        let mut line = String::new();
        self.inner.format_event(ctx, Writer::new(&mut line), event)?;
        let Some(members) = line.strip_prefix('{') else {
            write_prefix(&mut out, &stamp)?;
            return out.write_str(&line);
        };
        write_members(&mut out, &stamp)?;
        let is_in_current_span = event.is_contextual() || event.parent() == ctx.current_span().id();
        if is_in_current_span && !members.contains(r#""trace_id":"#) {
            if let Some((trace, span)) = otel::with_current(otel::ids).flatten() {
                write!(out, r#","trace_id":"{trace:032x}","span_id":"{span:016x}""#)?;
            }
        }
        let comma = if members.trim_start().starts_with('}') { "" } else { "," };
        write!(out, "{comma}{members}")
    }
}

fn write_prefix(out: &mut Writer<'_>, stamp: &Stamp) -> fmt::Result {
    write!(out, "{:013} {:016} {} ", stamp.time(), stamp.lamport(), stamp.id())
}

fn write_members(out: &mut Writer<'_>, stamp: &Stamp) -> fmt::Result {
    write!(out, r#"{{"{NODE}":"{}""#, stamp.node())?;
    let mut member = |key: &str, value: &dyn fmt::Display| write!(out, r#","{key}":{value}"#);
    member(COUNTER, &stamp.counter())?;
    member(LOG.lamport, &stamp.lamport())?;
    member(LOG.time, &stamp.time())?;
    member(LOG.vector, &stamp.vector_json())?;
    member(LOG.receipts, &stamp.receipts())?;
    member(LOG.wall_us, &stamp.wall_us())?;
    stamp.horizon().map_or(Ok(()), |horizon| member(LOG.horizon, &horizon))
}
