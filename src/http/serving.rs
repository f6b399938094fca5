//! One request on a server, from its receipt to its response's headers.

use super::conventions::Outcome;
use super::exchange::Exchange;
use super::head::Head;
use super::mode::{Driver, SpanOptions};
use super::routing::{self, InnerRoute};
#[cfg(feature = "session")]
use super::session::{Callers, Session};
use super::stream::{Reply, Rest, Stream, Trailer};
use crate::headers::{self, STAMP, baggage};
use crate::node::{Event, Node};
use crate::span::receipts::Receipt;
use crate::span::{ServedRequest, Side};
use causal_clock::{Clock, HEADER_NAME};
use http::header::{CONTENT_LENGTH, TE, TRAILER};
use http::{HeaderValue, Method, Version, request, response};
use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

type Hook<T> = Option<Arc<dyn Fn(&request::Parts) -> T + Send + Sync>>;

/// The settings of a `ServerLayer`.
#[derive(Clone)]
pub(super) struct Settings {
    pub node: Arc<Node>,
    pub spans: SpanOptions,
    pub baggage: bool,
    pub answer_everyone: bool,
    pub intervals: bool,
    pub outer_timeout: Option<Duration>,
    pub skip: Hook<bool>,
    pub trust: Hook<bool>,
    pub route: Hook<Option<Cow<'static, str>>>,
    #[cfg(feature = "session")]
    pub callers: Callers,
}

/// What a layer does about a request.
pub(super) enum Role {
    Serve(Serving),
    /// An outer layer serves it, and may not know its route.
    Inner(Option<InnerRoute>),
    Skip,
}

pub(super) struct Serving {
    exchange: Exchange,
    reply: Reply,
    is_head: bool,
    version: Version,
    asks_for_trailers: bool,
    #[cfg(feature = "session")]
    session: Option<Session>,
}

impl Settings {
    pub fn new(clock: Clock) -> Self {
        let node = Node::new(clock);
        Self {
            spans: SpanOptions::default(),
            intervals: node.shared.is_for_tests(),
            node,
            baggage: false,
            answer_everyone: false,
            outer_timeout: None,
            skip: None,
            trust: None,
            route: None,
            #[cfg(feature = "session")]
            callers: Callers::default(),
        }
    }

    pub fn receive(&self, request: &mut request::Parts, driver: Driver) -> Role {
        let is_served = routing::is_served(&mut request.extensions, &self.node.clock);
        let (route, whole_path) = routing::route_and_path(&request.extensions);
        if is_served {
            return Role::Inner(route.map(|route| InnerRoute(route.to_owned())));
        }
        if self.skip.as_ref().is_some_and(|skip| skip(request)) {
            return Role::Skip;
        }
        let trusted = self.trust.as_ref().is_none_or(|trust| trust(request));

        let receipt = self.receive_stamp(request, trusted);
        #[cfg(feature = "session")]
        let (receipt, mut session) = match receipt {
            None => self.callers.receive(&self.node, request).unzip(),
            stamped => (stamped, None),
        };
        let receipt = receipt.unwrap_or_else(|| self.node.tick());

        let named = self.route.as_ref().filter(|_| route.is_none()).and_then(|name| name(request));
        let request::Parts { method, uri, version, headers, .. } = &*request;
        let head = Head::new(Side::Server, method, uri, *version, headers);
        let head = Head {
            route: route.or(named.as_deref()),
            path: whole_path.unwrap_or(head.path),
            ..head
        };
        let mut exchange = Exchange::open(&self.node, &self.spans, &head, &receipt, driver);
        if let Some(span) = exchange.mode.span().filter(|_| self.node.shared.propagator().is_some())
        {
            let header = headers.get(&STAMP).cloned();
            ServedRequest { node: self.node.clone(), header }.attach_to(span);
        }
        if self.intervals && driver != Driver::Manual {
            exchange.keep_start(&receipt.stamp);
        }
        if let Some((export, timeout)) = exchange.export.as_mut().zip(self.outer_timeout) {
            export.conventions.expect_timeout(timeout);
        }
        #[cfg(feature = "session")]
        if let Some(export) = &mut exchange.export {
            export.stamps.caller = self.callers.name(request, session.as_mut());
            export.stamps.is_new_session = session.as_ref().is_some_and(|it| it.is_new_caller);
        }

        let serving = Serving {
            exchange,
            reply: match receipt.received {
                Some(stamp) if trusted => Reply::Delta(stamp),
                None if trusted && self.answer_everyone && receipt.rejected.is_none() => {
                    Reply::Full
                }
                _ => Reply::Omit,
            },
            is_head: method == Method::HEAD,
            version: *version,
            asks_for_trailers: driver.follows_body()
                && headers::members(headers, TE).any(|te| te.eq_ignore_ascii_case(b"trailers")),
            #[cfg(feature = "session")]
            session,
        };
        if driver != Driver::Manual {
            request.extensions.insert(receipt.stamp);
        }
        Role::Serve(serving)
    }

    /// `None` if the request has no stamp, in its header or in its baggage.
    fn receive_stamp(&self, request: &request::Parts, trusted: bool) -> Option<Event> {
        let (node, headers) = (&self.node, &request.headers);
        let mut stamps = headers::stamps(headers).peekable();
        if let Some(header) = stamps.peek() {
            let shared = Receipt::share(node.clock.node(), header);
            return Some(shared.unwrap_or_else(|| node.receive(stamps, trusted)));
        }
        let has_stamp = self.baggage && baggage::stamps(headers).next().is_some();
        has_stamp.then(|| node.receive(baggage::stamps(headers), trusted))
    }
}

impl Role {
    pub fn exchange(&self) -> Option<&Exchange> {
        if let Self::Serve(serving) = self { Some(&serving.exchange) } else { None }
    }

    pub fn enter(&self) -> Option<impl Sized> {
        self.exchange().map(Exchange::enter)
    }

    pub fn respond(self, response: &mut response::Parts, rest: Rest) -> Option<Stream> {
        match self {
            Self::Serve(serving) => return serving.respond(response, rest),
            Self::Inner(Some(route)) => drop(response.extensions.get_or_insert(route)),
            Self::Inner(None) => {}
            Self::Skip => headers::set_stamp(&mut response.headers, None),
        }
        None
    }

    pub fn fail(self, outcome: Outcome) {
        if let Self::Serve(mut serving) = self {
            serving.exchange.abandon(outcome);
        }
    }
}

impl Serving {
    fn respond(mut self, response: &mut response::Parts, rest: Rest) -> Option<Stream> {
        let sent = self.exchange.node.tick();
        self.reply.write(&sent.stamp, &mut response.headers);
        #[cfg(feature = "session")]
        if let Some(session) = &self.session {
            let stamps = self.exchange.export.as_mut().map(|export| &mut export.stamps);
            session.respond(&sent.stamp, response, stamps);
        }
        if let Some(export) = &mut self.exchange.export {
            export
                .conventions
                .add_route(|| response.extensions.get().map(|InnerRoute(route)| &**route));
            export.conventions.add_response(response.status, response.version, &response.headers);
        }
        if rest == Rest::Nothing
            || self.is_head
            || matches!(response.status.as_u16(), ..200 | 204 | 304)
        {
            self.exchange.add_interval(&sent, &mut response.extensions);
            self.exchange.end(sent, Outcome::Complete);
            return None;
        }
        let has_trailers = self.version >= Version::HTTP_2 || self.announce_trailer(response, rest);
        let trailer = Trailer::Send(if has_trailers { self.reply } else { Reply::Omit });
        Some(Stream::new(self.exchange, response, sent, self.version, rest, trailer))
    }

    /// HTTP/1.1 has trailers only in a chunked body, if the client asks and the headers name them.
    fn announce_trailer(&self, response: &mut response::Parts, rest: Rest) -> bool {
        rest == Rest::UnknownLength
            && self.asks_for_trailers
            && self.version == Version::HTTP_11
            && !matches!(self.reply, Reply::Omit)
            && !response.headers.contains_key(CONTENT_LENGTH)
            && response.headers.try_append(TRAILER, HeaderValue::from_static(HEADER_NAME)).is_ok()
    }
}
