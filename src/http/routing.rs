//! What a request's way through routers and other `ServerLayer`s has left in its extensions.

use causal_clock::{Clock, Stamp};
use http::Extensions;

/// On a request that a server has passed to a client. Whoever serves it next does so anew.
#[derive(Clone)]
struct Forwarded;

pub(super) fn mark_forwarded(extensions: &mut Extensions) {
    if extensions.get::<Stamp>().is_some() {
        extensions.insert(Forwarded);
    }
}

/// Whether an outer `ServerLayer` of the same clock is serving the request.
pub(super) fn is_served(extensions: &mut Extensions, clock: &Clock) -> bool {
    let Some(node) = extensions.get::<Stamp>().map(Stamp::node) else { return false };
    extensions.remove::<Forwarded>().is_none() && node == clock.node()
}

/// On a response, the route that an inner `ServerLayer` saw.
#[derive(Clone)]
pub(super) struct InnerRoute(pub String);

/// The route's template, and the path with the prefixes that nested routers took off.
#[cfg(feature = "axum")]
pub(super) fn route_and_path(extensions: &Extensions) -> (Option<&str>, Option<&str>) {
    use axum::extract::{MatchedPath, OriginalUri};
    (
        extensions.get().map(MatchedPath::as_str),
        extensions.get::<OriginalUri>().map(|uri| uri.path()),
    )
}

#[cfg(not(feature = "axum"))]
pub(super) fn route_and_path(_: &Extensions) -> (Option<&str>, Option<&str>) {
    (None, None)
}
