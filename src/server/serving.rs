//! One request, from its receipt to its response.

use super::routing::InnerRoute;
use super::session::Session;
use crate::endpoint::set_stamp;
use crate::exchange::Exchange;
use crate::export::conventions::Outcome;
use crate::otel::HandledHeader;
use causal_clock::Stamp;
use http::Response;

/// What this layer does about a request.
pub(super) enum Role {
    /// Boxed, since routers move the future several times.
    Serve(Box<Serving>),
    /// An outer layer serves it, and may not know its route.
    Inner(Option<InnerRoute>),
    Skip,
}

pub(super) struct Serving {
    pub exchange: Exchange,
    pub response_stamp: ResponseStamp,
    pub handled: HandledHeader,
    pub session: Option<Session>,
    pub has_route: bool,
}

pub(super) enum ResponseStamp {
    Omit,
    Full,
    /// Without what this stamp, the request's, carried.
    Delta(Stamp),
}

impl Role {
    pub fn in_scope<T>(&mut self, run: impl FnOnce() -> T) -> T {
        match self {
            Self::Serve(serving) => {
                let Serving { exchange, handled, .. } = &mut **serving;
                handled.in_scope(|| exchange.in_scope(run))
            }
            Self::Inner(_) | Self::Skip => run(),
        }
    }

    /// Ends the exchange, and lets go of its span.
    pub fn finish<B, E>(&mut self, result: &mut Result<Response<B>, E>) {
        match (&mut *self, result) {
            (Self::Serve(serving), Ok(response)) => serving.respond(response),
            (Self::Serve(serving), Err(_)) => serving.exchange.fail(std::any::type_name::<E>()),
            (Self::Inner(route), Ok(response)) => {
                if let Some(route) = route.take() {
                    response.extensions_mut().get_or_insert(route);
                }
            }
            (Self::Skip, Ok(response)) => set_stamp(response.headers_mut(), None),
            (Self::Inner(_) | Self::Skip, Err(_)) => {}
        }
        *self = Self::Skip;
    }
}

impl Serving {
    fn respond<B>(&mut self, response: &mut Response<B>) {
        let end = self.exchange.wiring().clock.tick();
        let headers = response.headers_mut();
        match &self.response_stamp {
            ResponseStamp::Omit => set_stamp(headers, None),
            ResponseStamp::Full => set_stamp(headers, Some(&end)),
            ResponseStamp::Delta(request) => set_stamp(headers, Some(&end.reply_to(request))),
        }
        if let Some(session) = &self.session {
            session.respond(&end, response, &mut self.exchange);
        }
        if let Some(attributes) = self.exchange.attributes().filter(|_| !self.has_route) {
            if let Some(InnerRoute(route)) = response.extensions().get() {
                attributes.add_route(route);
            }
        }
        let outcome = Outcome::Response(response.status(), response.version(), response.headers());
        self.exchange.finish(end, None, &outcome);
    }
}
