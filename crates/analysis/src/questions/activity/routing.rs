//! Which route each request took.

use super::query::CheckQuery;
use super::routes::{self, Route};
use crate::store::keys::{METHOD, PATH, ROUTE, RPC_SYSTEM, STATUS};
use crate::store::{Kind, SpanIndex, TextIndex};
use crate::{Graph, Span};
use foldhash::{HashMap, HashSet};
use indexmap::IndexSet;
use std::borrow::Cow;

/// A place in [`Router::routes`].
pub(crate) type RouteIndex = u32;

/// A span's attributes of HTTP.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Http {
    pub method: Option<TextIndex>,
    pub path: Option<TextIndex>,
    pub route: Option<TextIndex>,
    pub status: Option<TextIndex>,
    pub rpc: Option<TextIndex>,
}

#[derive(Clone, Copy)]
pub(crate) struct Routed {
    pub route: RouteIndex,
    pub has_parameter: bool,
    /// Whether it comes from the path alone.
    pub is_guess: bool,
}

pub(crate) struct Router<'a, 'g> {
    graph: &'g Graph,
    query: &'a CheckQuery,
    keys: [Option<TextIndex>; 5],
    proxies: HashSet<SpanIndex>,
    /// For a sidecar's span, the route that its service recorded.
    inner_routes: HashMap<SpanIndex, TextIndex>,
    known: HashMap<(TextIndex, TextIndex, Http, Option<TextIndex>), Routed>,
    pub routes: IndexSet<Route<'g>>,
}

/// For a service's own server span, which has no stamps, that of the sidecar in front of it.
pub(crate) fn sidecar_of(span: Span<'_>) -> Option<Span<'_>> {
    let is_server = |span: &Span<'_>| span.data().kind == Kind::Server;
    let chain = std::iter::successors(Some(span), |span| span.parent()).take_while(is_server);
    chain.take(4).find(|span| span.start().is_some()).filter(|above| *above != span)
}

impl<'a, 'g> Router<'a, 'g> {
    pub fn new(graph: &'g Graph, query: &'a CheckQuery) -> Self {
        let mut this = Self {
            graph,
            query,
            keys: [METHOD, PATH, ROUTE, STATUS, RPC_SYSTEM].map(|key| graph.find_text(key)),
            proxies: HashSet::default(),
            inner_routes: HashMap::default(),
            known: HashMap::default(),
            routes: IndexSet::new(),
        };
        this.proxies = graph.spans().filter_map(|span| this.proxy_that_made(span)).collect();
        let inner = |span| Some((sidecar_of(span)?.key(), this.http(span).route?));
        this.inner_routes = graph.spans().filter_map(inner).collect();
        this
    }

    pub fn http(&self, span: Span<'_>) -> Http {
        let [method, path, route, status, rpc] = self.keys.map(|key| span.attribute_id(key?));
        Http { method, path, route, status, rpc }
    }

    /// The server span with a wildcard route that made this call with its own method.
    fn proxy_that_made(&self, call: Span<'_>) -> Option<SpanIndex> {
        let graph = self.graph;
        if call.data().kind != Kind::Client || call.data().statement.is_some() {
            return None;
        }
        let mut above = graph.ancestors(call.key()).map(|span| graph.span(span)).take(8);
        let server = above.find(|span| span.data().kind == Kind::Server)?;
        let Http { method, route, .. } = self.http(server);
        routes::before_wildcard(graph.text(route?))?;
        (method == self.http(call).method).then(|| server.key())
    }

    pub fn route(&mut self, span: Span<'g>) -> Routed {
        let (mut http, inner) = (self.without_wildcard(span), self.inner_routes.get(&span.key()));
        let is_template = |route| {
            !routes::is_raw(
                self.graph.text(route),
                http.path.map_or("", |path| self.graph.text(path)),
            )
        };
        let is_own = span.start().is_some() && http.route.is_some_and(is_template);
        if is_own && http.path.and_then(|path| self.given(path)).is_none() {
            http.path = None;
        }
        self.route_with(span, http, inner.copied())
    }

    /// The route that the span alone gives: its own if it has one, and else one from its path.
    pub fn route_as_recorded(&mut self, span: Span<'g>) -> RouteIndex {
        let mut http = self.without_wildcard(span);
        http.path = http.path.filter(|_| span.start().is_none() || http.route.is_none());
        self.route_with(span, http, None).route
    }

    /// Each of GraphQL's mutations is a route of its own.
    pub fn with_operation(&mut self, route: RouteIndex, operation: &str) -> RouteIndex {
        let Route { service, name } = &self.routes[route as usize];
        self.routes.insert_full(Route { service, name: format!("{name} {operation}") }).0 as u32
    }

    /// The user's routes that no request has.
    pub fn unused_templates(&self) -> impl Iterator<Item = String> {
        let names = || self.routes.iter().flat_map(|route| route.name.split(' '));
        self.query.templates.iter().filter(move |it| !names().any(|name| name == *it)).cloned()
    }

    /// For statements that no request or job owns.
    pub fn outside_requests(&mut self, statement: Span<'g>) -> RouteIndex {
        let name = "(outside any request)".to_owned();
        self.routes.insert_full(Route { service: statement.service(), name }).0 as u32
    }

    /// A gateway's wildcard stands for the routes behind it, which it does not know.
    fn without_wildcard(&self, span: Span<'_>) -> Http {
        let is_proxied = |prefix: &str| prefix.is_empty() || self.proxies.contains(&span.key());
        let is_known = |&route: &TextIndex| {
            !routes::before_wildcard(self.graph.text(route)).is_some_and(is_proxied)
        };
        let http = self.http(span);
        Http { route: http.route.filter(is_known), status: None, ..http }
    }

    fn given(&self, path: TextIndex) -> Option<String> {
        self.query.given_route(self.graph.text(path))
    }

    /// `http` has only what decides the route.
    fn route_with(&mut self, span: Span<'g>, http: Http, inner: Option<TextIndex>) -> Routed {
        let (graph, data) = (self.graph, span.data());
        let key = (data.service, data.name, http, inner);
        if let Some(&known) = self.known.get(&key) {
            return known;
        }

        let template = self.template(http, inner).filter(|_| http.rpc.is_none());
        let name = match (http.method.map(|method| graph.text(method)), &template) {
            (Some(method), Some(template)) => format!("{method} {template}"),
            (None, Some(template)) => template.to_string(),
            (_, None) => span.name().to_owned(),
        };
        let routed = Routed {
            route: self.routes.insert_full(Route { service: span.service(), name }).0 as u32,
            has_parameter: template.is_some_and(|template| routes::has_id(&template)),
            is_guess: http.route.or(inner).is_none()
                && http.path.and_then(|path| self.given(path)).is_none(),
        };
        *self.known.entry(key).or_insert(routed)
    }

    fn template(&self, http: Http, inner: Option<TextIndex>) -> Option<Cow<'g, str>> {
        let text = |text: Option<TextIndex>| text.map(|text| self.graph.text(text));
        let Some(path) = http.path else { return text(http.route).map(Cow::from) };
        let recorded = || routes::of_framework(text(http.route.or(inner))?);
        let bare = self.graph.text(path).split('?').next().unwrap_or_default();
        Some(self.given(path).or_else(recorded).map_or_else(|| routes::guess(bare), Cow::from))
    }
}
