//! Whether a request that wrote did so to the resource of another.

use super::touches::Touches;
use crate::questions::activity::http::{Part, Scope, Visit};
use crate::questions::requests::Use;
use crate::store::keys::METHOD;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sameness {
    Same,
    Other,
    /// It would be the same, if all callers of the route shared one resource.
    IfShared,
}

pub(super) fn compare(touches: &Touches<'_>, visit: &Visit, write: &Visit) -> Sameness {
    let (own, theirs) = (visit.place, write.place);
    let is_below = || {
        let rest = touches.path(visit).strip_prefix(touches.path(write));
        write.kind == Use::Delete
            && theirs.part == Part::Whole
            && visit.deployment == write.deployment
            && rest.is_some_and(|rest| rest.starts_with('/'))
    };
    // `POST /orders` changes what `GET /orders?user_id=7` lists.
    let is_on_path = own.path == theirs.path && [own.part, theirs.part].contains(&Part::Whole);
    if own.name != theirs.name && !is_on_path && !is_below() {
        return Sameness::Other;
    }
    let scope = if own.path == theirs.path { own.scope } else { theirs.scope };
    let is_post =
        |it: &Visit| touches.history.graph.span(it.span).attribute(METHOD) == Some("POST");
    match (scope, visit.caller.zip(write.caller)) {
        (Scope::Shared, _) => Sameness::Same,
        (_, Some((own, theirs))) if own == theirs => Sameness::Same,
        (Scope::Personal, _) => Sameness::Other,
        (Scope::Assumed, Some(_)) => Sameness::IfShared,
        // Each `POST /orders` makes an order of its own.
        (Scope::Assumed, None) if is_post(visit) && is_post(write) => Sameness::IfShared,
        (Scope::Assumed, None) => Sameness::Same,
    }
}
