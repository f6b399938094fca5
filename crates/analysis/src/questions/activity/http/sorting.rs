//! From spans to visits: which are requests, what each does, and to which resource.

use super::callers;
use super::graphql::{self, Operation};
use super::resources::{Holder, Name, Parameters, Resources};
use super::visit::{Part, Place, Scope, Visit};
use crate::questions::activity::declared::{Declared, Property};
use crate::questions::activity::environments::Environments;
use crate::questions::activity::paths;
use crate::questions::activity::pattern::Target;
use crate::questions::activity::query::CheckQuery;
use crate::questions::activity::routing::{Http, RouteIndex, Routed, Router, sidecar_of};
use crate::questions::requests::{Request, classify};
use crate::store::keys::PATH;
use crate::store::{Kind, SpanIndex, Table, TextIndex};
use crate::{Graph, Span};
use foldhash::{HashMap, HashSet};

/// What was passed over.
#[derive(Default)]
pub(crate) struct Skipped {
    /// Those that may write.
    pub graphql: Vec<SpanIndex>,
    pub grpc_calls: usize,
    pub without_path: usize,
    /// Requests that write, and lack one of the user's keys.
    pub without_key: usize,
    pub declarations: Vec<String>,
}

pub(crate) struct Visits<'g> {
    /// In the order of their spans, or with keys, of the spans that have those.
    pub all: Vec<Visit>,
    pub resources: Resources<'g>,
    pub skipped: Skipped,
    /// For a request, the spans without stamps below it that have the keys.
    pub keyed_below: HashMap<SpanIndex, Vec<SpanIndex>>,
}

impl<'g> Visits<'g> {
    pub fn new(graph: &'g Graph, query: &CheckQuery, router: &mut Router<'_, 'g>) -> Self {
        let keys = &query.selection.keys;
        let mut sorter = Sorter {
            graph,
            query,
            environments: Environments::new(graph),
            callers: callers::of_spans(graph),
            operations: graphql::operations(graph),
            declared: Declared::new(&query.declarations),
            resources: Resources::default(),
            skipped: Skipped::default(),
            keyed_below: HashMap::default(),
        };
        let all = if keys.is_empty() {
            graph.spans().filter_map(|span| sorter.by_path(span, router)).collect()
        } else {
            sorter.by_keys(keys, router)
        };
        let declarations = router.unused_templates().chain(sorter.declared.unused()).collect();
        let Sorter { resources, skipped, keyed_below, .. } = sorter;
        Self { all, resources, skipped: Skipped { declarations, ..skipped }, keyed_below }
    }
}

/// A service's own span below a sidecar's is the same request.
fn is_request(span: Span<'_>) -> bool {
    span.data().kind == Kind::Server && sidecar_of(span).is_none()
}

struct Sorter<'a, 'g> {
    graph: &'g Graph,
    query: &'a CheckQuery,
    environments: Environments,
    callers: Table<SpanIndex, Option<TextIndex>>,
    operations: HashMap<SpanIndex, Operation>,
    declared: Declared<'a>,
    resources: Resources<'g>,
    skipped: Skipped,
    keyed_below: HashMap<SpanIndex, Vec<SpanIndex>>,
}

impl<'g> Sorter<'_, 'g> {
    fn by_path(&mut self, span: Span<'g>, router: &mut Router<'_, 'g>) -> Option<Visit> {
        if !is_request(span) {
            return None;
        }
        let (graph, Http { path, rpc, .. }) = (self.graph, router.http(span));
        let Some(path) = path.filter(|_| rpc.is_none()) else {
            let Skipped { grpc_calls, without_path, .. } = &mut self.skipped;
            *(if rpc.is_some() { grpc_calls } else { without_path }) += 1;
            return None;
        };
        let deployment = self.environments.deployment(span.data());
        let path = self.resources.add_path(deployment, (path, graph.text(path)));
        let [ids, any_ids, parameters] = self.resources.add_query(paths::query_of(span));
        let (Routed { route, has_parameter, is_guess }, request) =
            (router.route(span), self.request(span));
        let target = Target {
            service: span.service(),
            method: request.original_method.or(request.method).unwrap_or_default(),
            route: &router.routes[route as usize].name,
            path: self.resources.path(path).1,
        };
        let [is_read_only, is_shared, is_per_caller] =
            [Property::ReadOnly, Property::Shared, Property::PerCaller]
                .map(|property| self.declared.has(property, target));

        let operation = self.operations.get(&span.key()).copied();
        let operation =
            operation.or(graphql::is_endpoint(target.path).then_some(Operation::Unknown));
        let request = Request { is_read_only, ..request };
        if operation.is_some_and(|it| it != Operation::Query) && classify(request).did.writes() {
            self.skipped.graphql.push(span.key());
        }
        let is_graphql_query = matches!(operation, Some(Operation::Query | Operation::Unknown));
        let mutation = if let Some(Operation::Mutation(name)) = operation { name } else { None };

        let none = Parameters::default();
        let (ids, unclear) = match (has_parameter, ids != none) {
            (true, _) => (none, any_ids),
            (false, true) => (ids, any_ids),
            (false, false) => (none, parameters),
        };
        let scope = match operation {
            _ if is_per_caller => Scope::Personal,
            _ if is_shared => Scope::Shared,
            Some(_) => Scope::Personal,
            None if has_parameter || ids != none => Scope::Shared,
            None => Scope::Assumed,
        };
        let caller = self.callers[span.key()];
        let holder = caller.map_or(Holder::Trace(span.data().trace), Holder::Caller);
        let (name, resource) = (self.resources)
            .add(Name::Path { path, ids, mutation }, (scope != Scope::Shared).then_some(holder));
        let part = match operation {
            Some(_) => Part::Unknown,
            None if ids == none => Part::Whole,
            None => Part::Picked,
        };
        let place = Place { scope, resource, name, path: Some(path), part, is_guess, unclear };
        let route = mutation.map_or(route, |name| router.with_operation(route, graph.text(name)));
        Some(self.visit(span, Request { is_graphql_query, ..request }, route, place))
    }

    fn by_keys(&mut self, keys: &[String], router: &mut Router<'_, 'g>) -> Vec<Visit> {
        let graph = self.graph;
        let keys: Vec<_> = keys.iter().map(|key| graph.find_text(key)).collect();
        let values = |span: Span<'_>| -> Option<Vec<TextIndex>> {
            keys.iter().map(|&key| span.attribute_id(key?)).collect()
        };
        let (mut all, mut has_key_below) = (Vec::new(), HashSet::default());
        let mut lifted = HashSet::default();
        for (keyed, values) in graph.spans().filter_map(|span| Some((span, values(span)?))) {
            graph.ancestors(keyed.key()).take_while(|&it| has_key_below.insert(it)).count();
            // A span without stamps, as behind a sidecar, stands for the request that it is part of.
            let mut above = std::iter::successors(Some(keyed), |span| span.parent());
            let request = above.find(|it| is_request(*it)).filter(|it| it.start().is_some());
            let span = request.filter(|_| keyed.start().is_none()).unwrap_or(keyed);
            let (route, request) = self.routed(span, router);
            let request = Request { matches_write: self.request(keyed).matches_write, ..request };
            let name = Name::Keyed(self.environments.of(span.data()), values);
            let (name, resource) = self.resources.add(name, None);
            if span != keyed {
                if !lifted.insert((span.key(), resource, classify(request).did.writes())) {
                    continue;
                }
                self.keyed_below.entry(span.key()).or_default().push(keyed.key());
            }
            let place = Place {
                scope: Scope::Shared,
                resource,
                name,
                path: None,
                part: Part::Picked,
                is_guess: false,
                unclear: Parameters::default(),
            };
            all.push(self.visit(span, request, route, place));
        }

        let has_key = |span: Span<'g>| {
            let mut above = std::iter::successors(Some(span), |span| span.parent());
            has_key_below.contains(&span.key()) || above.any(|span| values(span).is_some())
        };
        for span in graph.spans().filter(|&span| is_request(span) && !has_key(span)) {
            let request = Request { matches_write: None, ..self.routed(span, router).1 };
            self.skipped.without_key += usize::from(classify(request).did.writes());
        }
        all
    }

    /// For a span whose resource does not go by its path.
    fn routed(&self, span: Span<'g>, router: &mut Router<'_, 'g>) -> (RouteIndex, Request<'g>) {
        let (route, request) = (router.route(span).route, self.request(span));
        let target = Target {
            service: span.service(),
            method: request.original_method.or(request.method).unwrap_or_default(),
            route: &router.routes[route as usize].name,
            path: span.attribute(PATH).unwrap_or_default(),
        };
        let is_read_only = self.declared.has(Property::ReadOnly, target);
        let is_graphql_query = self.operations.get(&span.key()) == Some(&Operation::Query);
        (route, Request { is_read_only, is_graphql_query, ..request })
    }

    fn request(&self, span: Span<'g>) -> Request<'g> {
        self.query.selection.request(span)
    }

    fn visit(
        &self,
        span: Span<'g>,
        request: Request<'_>,
        route: RouteIndex,
        place: Place,
    ) -> Visit {
        Visit {
            span: span.key(),
            kind: classify(request).did,
            caller: self.callers[span.key()],
            deployment: self.environments.deployment(span.data()),
            route,
            place,
        }
    }
}
