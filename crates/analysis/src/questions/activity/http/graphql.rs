//! GraphQL sends everything by POST to one path, so only its operation tells a write.

use crate::Graph;
use crate::questions::activity::routing::sidecar_of;
use crate::store::keys::{GRAPHQL_NAME, GRAPHQL_TYPE};
use crate::store::{Kind, SpanIndex, TextIndex};
use foldhash::HashMap;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Operation {
    /// Only its path says that it is GraphQL.
    Unknown,
    Query,
    /// With its name.
    Mutation(Option<TextIndex>),
}

/// The requests that say what they ran, on their own span or on one below it. A batch with a
/// mutation is one.
pub(crate) fn operations(graph: &Graph) -> HashMap<SpanIndex, Operation> {
    let mut operations = HashMap::default();
    let Some(key) = graph.find_text(GRAPHQL_TYPE) else { return operations };
    let name = graph.find_text(GRAPHQL_NAME);
    for span in graph.spans().filter(|span| span.data().kind != Kind::Client) {
        let Some(kind) = span.attribute_id(key) else { continue };
        let operation = if graph.text(kind).eq_ignore_ascii_case("mutation") {
            Operation::Mutation(name.and_then(|name| span.attribute_id(name)))
        } else {
            Operation::Query
        };
        let mut above = std::iter::successors(Some(span), |span| span.parent());
        if let Some(request) = above.find(|span| span.data().kind == Kind::Server) {
            let known = operations.entry(sidecar_of(request).unwrap_or(request).key());
            known.and_modify(|known| *known = operation.max(*known)).or_insert(operation);
        }
    }
    operations
}

/// For a path in its normal spelling.
pub(crate) fn is_endpoint(path: &str) -> bool {
    let last = path.rsplit('/').next().unwrap_or_default();
    ["graphql", "gql"].iter().any(|name| last.eq_ignore_ascii_case(name))
}
