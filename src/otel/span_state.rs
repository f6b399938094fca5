//! What `SpanLayer` keeps in a span's extensions.

use crate::endpoint::Arrival;
use crate::exchange::Stamps;
use crate::http_span::Side;
use causal_clock::Stamp;
use tracing::Span;
use tracing_subscriber::registry::{LookupSpan, Registry};

pub(super) struct SpanState {
    /// From creation to the last exit.
    own: Stamps,
    claim: Claim,
    /// Whether OpenTelemetry had the span at an exit. Noted only while that is in doubt.
    pub had_context: bool,
}

enum Claim {
    None,
    /// The span stands for one exchange, whose stamps replace its own.
    By(Side, Option<Stamps>),
    /// It has covered several, so it stands for none of them.
    Shared,
}

impl SpanState {
    pub fn new(created: Stamp) -> Self {
        let own = Stamps { start: created.clone(), end: created, rejected: None };
        Self { own, claim: Claim::None, had_context: false }
    }

    /// `change` runs under the span's lock, so it must call no code of the user's.
    pub fn of<T>(span: &Span, change: impl FnOnce(&mut Self) -> T) -> Option<T> {
        span.with_subscriber(|(id, dispatch)| {
            let span = dispatch.downcast_ref::<Registry>()?.span(id)?;
            span.extensions_mut().get_mut().map(change)
        })?
    }

    /// Threads may report their exits out of order.
    pub fn exit(&mut self, stamp: Stamp) {
        if stamp.counter() > self.own.end.counter() {
            self.own.end = stamp;
        }
    }

    /// Makes the span start at the receipt of the message that it handles.
    pub fn start_at(&mut self, arrival: Arrival) {
        self.exit(arrival.event.clone());
        (self.own.start, self.own.rejected) = (arrival.event, arrival.rejected);
    }

    pub fn claim(&mut self, side: Side) -> bool {
        match self.claim {
            Claim::None => {
                self.claim = Claim::By(side, None);
                return true;
            }
            Claim::By(owner, _) if owner == side => self.claim = Claim::Shared,
            // A handler's calls are no reason to doubt the server's span.
            _ => {}
        }
        false
    }

    pub fn finish_exchange(&mut self, stamps: Stamps) {
        if let Claim::By(_, finished) = &mut self.claim {
            *finished = Some(stamps);
        }
    }

    pub fn into_stamps(self) -> Stamps {
        if let Claim::By(_, Some(stamps)) = self.claim { stamps } else { self.own }
    }
}
