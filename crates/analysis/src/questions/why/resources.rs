//! The resource of an HTTP request, and whether two requests to one path have the same.

use super::WhyQuery;
use crate::Span;
use crate::questions::route::{RoutePattern, normal_path};
use crate::store::Kind;
use crate::store::keys::{CALLERS, METHOD, PATH, QUERY, ROUTE, RPC_SYSTEM};
use causal_clock::attributes::{NEW_SESSION, is_id_parameter};

/// The path of a request that is served, if that says what the request accesses.
pub(super) fn path_of(span: Span<'_>) -> Option<String> {
    if span.data().kind != Kind::Server || names_an_operation(span) {
        return None;
    }
    span.attribute(PATH).map(normal_path)
}

/// gRPC and GraphQL have one path for whatever they access.
pub(super) fn names_an_operation(span: Span<'_>) -> bool {
    let is_graphql = |path: &str| {
        let last = path.trim_end_matches('/').rsplit('/').next().unwrap_or_default();
        ["graphql", "gql"].iter().any(|name| last.eq_ignore_ascii_case(name))
    };
    span.attribute(RPC_SYSTEM).is_some() || span.attribute(PATH).is_some_and(is_graphql)
}

/// Whether a write on the path of a request is to its resource.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sameness {
    Same,
    Other,
    /// It would be, if all callers of the route shared one resource.
    IfShared,
}

/// What tells a request's resource from others on its path.
pub(super) struct Resource<'g> {
    span: Span<'g>,
    ids: Vec<(&'g str, &'g str)>,
    caller: Option<&'g str>,
    holder: Holder,
}

#[derive(Clone, Copy)]
enum Holder {
    /// It has an id, or was declared shared.
    Everyone,
    /// It was declared to be each caller's own.
    Caller,
    Unknown,
}

impl<'g> Resource<'g> {
    pub fn of(span: Span<'g>, query: &WhyQuery) -> Self {
        let is_among = |routes: &[RoutePattern]| routes.iter().any(|route| route.matches(span));
        let has_parameter = |route: &str| !route.contains('*') && route.contains(['{', '<', ':']);
        let ids = ids_in_query(span);
        let has_id = !ids.is_empty()
            || span.attribute(ROUTE).is_some_and(has_parameter)
            || span.attribute(PATH).is_some_and(|path| query.routes.route_of(path).contains('{'));
        let holder = if is_among(&query.per_caller) {
            Holder::Caller
        } else if has_id || is_among(&query.shared) {
            Holder::Everyone
        } else {
            Holder::Unknown
        };
        Self { span, ids, caller: caller_of(span), holder }
    }

    pub fn compare(&self, write: Span<'g>) -> Sameness {
        if self.has_other_ids_than(write) {
            return Sameness::Other;
        }
        if let Holder::Everyone = self.holder {
            return Sameness::Same;
        }
        let is_post = |span: Span<'_>| span.attribute(METHOD) == Some("POST");
        let is_new_session = |span: Span<'_>| span.attribute(NEW_SESSION).is_some();
        match (self.holder, self.caller.zip(caller_of(write))) {
            (_, Some((own, theirs))) if own == theirs => Sameness::Same,
            (Holder::Caller, _) => Sameness::Other,
            // A caller that keeps no cookies has a new session each time.
            (_, Some(_)) if !is_new_session(self.span) || !is_new_session(write) => {
                Sameness::IfShared
            }
            // Each `POST /orders` makes an order of its own.
            _ if is_post(self.span) && is_post(write) => Sameness::IfShared,
            _ => Sameness::Same,
        }
    }

    fn has_other_ids_than(&self, write: Span<'g>) -> bool {
        if self.ids.is_empty() {
            return false;
        }
        let theirs = ids_in_query(write);
        let has_name = |name: &str| theirs.iter().any(|(other, _)| *other == name);
        let agrees = |name: &str| self.ids.iter().any(|own| own.0 == name && theirs.contains(own));
        // In `?id=2&user_id=7`, the user may only be who acts.
        !agrees("id") && self.ids.iter().any(|(name, _)| has_name(name) && !agrees(name))
    }
}

fn ids_in_query(span: Span<'_>) -> Vec<(&str, &str)> {
    let in_path = || Some(span.attribute(PATH)?.split_once('?')?.1);
    let query = span.attribute(QUERY).or_else(in_path).unwrap_or_default();
    let pairs = query.trim_start_matches('?').split('&').filter_map(|pair| pair.split_once('='));
    pairs.filter(|(name, id)| !id.is_empty() && is_id_parameter(name)).collect()
}

/// A gateway may be the only one to know it.
fn caller_of(span: Span<'_>) -> Option<&str> {
    std::iter::successors(Some(span), |span| span.parent())
        .find_map(|span| CALLERS.iter().find_map(|key| span.attribute(key)))
}
