//! One request's use of one resource.

use super::resources::Parameters;
use crate::questions::activity::environments::Deployment;
use crate::questions::activity::routing::RouteIndex;
use crate::questions::requests::Use;
use crate::store::{SpanIndex, TextIndex};

/// A request, or a span with the user's keys. It need not have stamps.
#[derive(Clone, Copy)]
pub(crate) struct Visit {
    pub span: SpanIndex,
    pub kind: Use,
    pub caller: Option<TextIndex>,
    pub deployment: Deployment,
    pub route: RouteIndex,
    pub place: Place,
}

#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub scope: Scope,
    pub resource: u32,
    /// The resource that it would be if it were shared.
    pub name: u32,
    /// `None` for a resource that the user's keys name.
    pub path: Option<u32>,
    pub part: Part,
    /// Whether its route was guessed from its path.
    pub is_guess: bool,
    /// The parameters of its query that may or may not single out something else.
    pub unclear: Parameters,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    /// The resource is the same for every caller.
    Shared,
    /// It is taken to be the caller's own, since the request has no id.
    Assumed,
    /// It is known to be the caller's own.
    Personal,
}

/// How much of what its path names a request is about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Part {
    Whole,
    /// What ids in its query, or the user's keys, pick out.
    Picked,
    /// What a GraphQL operation picks out, which is not known.
    Unknown,
}
