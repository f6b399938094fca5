//! One call, whichever client makes it.

use super::ClientLayer;
use crate::endpoint::{HEADER, set_stamp, stamps};
use crate::exchange::{Exchange, Opened, Outcome};
use crate::http_span::{Head, Side};
use crate::{baggage, otel};
use causal_clock::Stamp;
use http::{HeaderMap, StatusCode};

/// A call that is open and unsent while `E` is [`Opened`], and then under way.
pub(super) struct Call<E = Exchange> {
    pub exchange: E,
    pub trusted: bool,
    layer: ClientLayer,
}

impl Call<Opened> {
    /// `None` for an exporter's own request, whose span would have to be exported in turn.
    pub fn open(layer: &ClientLayer, head: &Head<'_>) -> Option<Self> {
        (!otel::is_suppressed()).then(|| Self {
            exchange: Opened::new(&layer.0.endpoint, Side::Client, head, None),
            trusted: layer.0.trusts(|| Some(head.address()?.0)),
            layer: layer.clone(),
        })
    }

    pub fn send(self, headers: &mut HeaderMap) -> Call {
        let endpoint = &self.layer.0.endpoint;
        self.exchange.trace.inject(headers);
        let start = endpoint.clock.tick();
        set_stamp(headers, self.trusted.then_some(&start));
        // Even with baggage off, the propagator may have copied a caller's stamp there.
        let member = endpoint.baggage.then(|| headers.get(&HEADER).cloned()).flatten();
        baggage::replace(headers, member.as_ref());
        Call {
            exchange: self.exchange.start(&endpoint.clock, &start, None),
            trusted: self.trusted,
            layer: self.layer,
        }
    }
}

impl Call {
    /// Returns the stamp of the reply's receipt.
    pub fn reply(self, status: StatusCode, headers: &HeaderMap) -> Stamp {
        let arrival = self.layer.0.endpoint.receive(stamps(headers), self.trusted);
        self.exchange.finish(
            arrival.event.clone(),
            arrival.rejected,
            &Outcome::Reply(status, headers),
        );
        arrival.event
    }
}
