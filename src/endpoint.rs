//! What a server and a client share: putting stamps on messages, and taking them off.

use crate::baggage;
use crate::warn::Warnings;
use crate::wiring::Wiring;
use causal_clock::{Clock, HEADER_NAME, Reason, Refusal, Stamp};
use http::{HeaderMap, HeaderName, HeaderValue};
use std::sync::Arc;

pub(crate) static HEADER: HeaderName = HeaderName::from_static(HEADER_NAME);

#[derive(Clone, Debug)]
pub(crate) struct Endpoint {
    pub wiring: Arc<Wiring>,
    pub baggage: bool,
    pub stamp_current_span: bool,
    pub unsampled_spans: bool,
    warnings: Arc<Warnings>,
}

/// What came of a message's arrival.
#[derive(Clone, Debug)]
pub(crate) struct Arrival {
    /// The receipt, or a local event if no stamp was accepted.
    pub event: Stamp,
    /// The stamp that was accepted.
    pub sent: Option<Stamp>,
    pub rejected: Option<Reason>,
}

impl Endpoint {
    pub fn new(clock: Clock) -> Self {
        Self {
            wiring: Wiring::of(clock),
            baggage: false,
            stamp_current_span: false,
            unsampled_spans: true,
            warnings: Arc::default(),
        }
    }

    pub fn clock(&self) -> &Clock {
        &self.wiring.clock
    }

    /// Records the arrival of a request, the only message that has baggage.
    pub fn receive_request(&self, headers: &HeaderMap, trusted: bool) -> Arrival {
        let mut stamps = stamps(headers).peekable();
        if stamps.peek().is_none() && self.baggage {
            self.receive(baggage::stamps(headers), trusted)
        } else {
            self.receive(stamps, trusted)
        }
    }

    /// Records the arrival of a message that has these values for its stamp.
    pub fn receive<'a>(
        &self,
        mut stamps: impl Iterator<Item = &'a [u8]>,
        trusted: bool,
    ) -> Arrival {
        let Some(text) = stamps.next() else { return self.unstamped(None) };
        if !trusted {
            return self.refuse(Reason::Untrusted);
        }
        if stamps.next().is_some() {
            return self.refuse(Reason::Repeated);
        }
        let merge = |sent| {
            Ok(Arrival { event: self.clock().receive(&sent)?, sent: Some(sent), rejected: None })
        };
        self.clock().parse(text).and_then(merge).unwrap_or_else(|refusal| self.refused(&refusal))
    }

    #[cfg(feature = "session")]
    pub fn has_baggage_stamp(&self, headers: &HeaderMap) -> bool {
        self.baggage && baggage::stamps(headers).next().is_some()
    }

    /// Records the arrival of a message whose stamp cannot be taken.
    pub fn refuse(&self, reason: Reason) -> Arrival {
        self.refused(&self.clock().refuse(reason))
    }

    fn refused(&self, refusal: &Refusal) -> Arrival {
        self.warnings.refused(self.clock(), refusal);
        self.unstamped(Some(refusal.reason()))
    }

    fn unstamped(&self, rejected: Option<Reason>) -> Arrival {
        Arrival { event: self.clock().tick(), sent: None, rejected }
    }
}

/// The values of the message's `causal-clock` headers.
pub(crate) fn stamps(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    headers.get_all(&HEADER).into_iter().map(HeaderValue::as_bytes)
}

/// Replaces the message's stamp, or removes it. One that was copied from another
/// message would name the wrong sender, or reach a peer that is not to have it.
pub(crate) fn set_stamp(headers: &mut HeaderMap, stamp: Option<&Stamp>) {
    match stamp.and_then(|stamp| HeaderValue::try_from(stamp.to_string()).ok()) {
        Some(mut value) => {
            // No value comes twice, so it would only crowd HTTP/2's compression table.
            value.set_sensitive(true);
            // `insert` panics on a full map, and `&HEADER` would be cloned.
            let _ = headers.try_insert(const { HeaderName::from_static(HEADER_NAME) }, value);
        }
        None => drop(headers.remove(&HEADER)),
    }
}
