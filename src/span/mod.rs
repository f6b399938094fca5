//! Stamps on spans.
//!
//! The middleware exports the stamps of its own spans itself, as soon as a request ends, so there
//! the order of the subscriber's layers does not matter. [`SpanLayer`] exports those of any other
//! span as it closes, just before OpenTelemetry ends it:
//!
//! 1. The span is **created**, which is its start.
//! 2. A layer with `stamp_current_span` may **adopt** it, and the request's stamps then replace
//!    its own. If a second request asks for it, it goes back to its own.
//! 3. Each **exit** is an event, and the last one is its end.
//! 4. It **closes**. If it was never entered, that is its end. If it is the span for which the
//!    propagator extracted a message, that [receipt](receipts) is its start.
//!
//! A request that got no response ends when its span closes, so the middleware hands that one
//! over, even if it is its own.
//!
//! OpenTelemetry fixes a span's parent as soon as anyone asks for its context, so nothing here
//! asks before step 4.

mod declared;
mod layer;
mod own;
pub(crate) mod receipts;
mod request;
mod stamps;
mod state;

pub(crate) use declared::Side;
pub use layer::SpanLayer;
pub(crate) use own::own_sink;
pub(crate) use request::{Clocks, ServedRequest};
pub(crate) use stamps::Stamps;
pub(crate) use state::{Ended, adopt, hand_over, may_adopt};

use tracing::Span;
use tracing_subscriber::registry::{LookupSpan, Registry, SpanRef};

/// The target of the middleware's own spans.
pub(crate) const TARGET: &str = "tower_causal::http";

/// `read` must call no code of the user's while it holds the span's extensions.
fn in_registry<T>(span: &Span, read: impl FnOnce(SpanRef<'_, Registry>) -> Option<T>) -> Option<T> {
    span.with_subscriber(|(id, dispatch)| read(dispatch.downcast_ref::<Registry>()?.span(id)?))?
}
