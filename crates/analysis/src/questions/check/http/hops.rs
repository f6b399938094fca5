//! How one request led to another.

use crate::Graph;
use crate::store::keys::{METHOD, STATUS};
use crate::store::{Kind, Origin, SpanIndex};

/// The span's ancestors, and those of the call that sent it if no trace context came with that.
pub(super) fn lineage(graph: &Graph, span: SpanIndex) -> impl Iterator<Item = SpanIndex> + Clone {
    let above =
        |&span: &SpanIndex| graph.family(span).parent.or_else(|| call_that_sent(graph, span));
    // Contradictory input could lead in a circle.
    std::iter::successors(above(&span), above).take(4096)
}

pub(super) fn call_that_sent(graph: &Graph, span: SpanIndex) -> Option<SpanIndex> {
    let sent = graph.exactly(graph.data(graph.span_data(span).events?.0).from?)?;
    let Origin::Span(call) = graph.data(sent).origin else { return None };
    (graph.span_data(call).kind == Kind::Client && graph.span_data(call).events?.0 == sent)
        .then_some(call)
}

/// Whether both lie below one span, by hops that all carried the clock. Without that, a service in
/// between may have made its calls in turn, and nothing would show it.
pub(super) fn set_off_by_one_request(graph: &Graph, mut a: SpanIndex, mut b: SpanIndex) -> bool {
    while a != b {
        let deeper = if graph.family(a).depth >= graph.family(b).depth { &mut a } else { &mut b };
        match graph.family(*deeper).parent.filter(|&parent| has_clock(graph, parent, *deeper)) {
            Some(parent) => *deeper = parent,
            None => return false,
        }
    }
    // One call that arrived twice was redirected, or retried by a proxy.
    graph.span_data(a).kind != Kind::Client
}

/// Whether the request's caller, or a call above it, gave up or lost the answer.
pub(super) fn went_unanswered(graph: &Graph, request: SpanIndex) -> bool {
    let spans = std::iter::once(request).chain(lineage(graph, request).take(8));
    spans.map(|span| graph.span(span)).any(|span| {
        match (span.data().kind, span.attribute(STATUS)) {
            (Kind::Client | Kind::Server, Some("502" | "504")) => true,
            (Kind::Client, None) => span.data().failed || span.attribute(METHOD).is_some(),
            // It failed with no answer, or with one that did not get through.
            (Kind::Server, status) => {
                span.data().failed && status.is_none_or(|it| it.starts_with('2'))
            }
            _ => false,
        }
    })
}

fn has_clock(graph: &Graph, parent: SpanIndex, child: SpanIndex) -> bool {
    let (Some((start, end)), Some((child_start, _))) =
        (graph.sound_events(parent), graph.sound_events(child))
    else {
        return false;
    };
    let (sent, arrived) = (graph.data(start).dot, graph.data(child_start));
    if graph.span_data(child).kind != Kind::Server {
        return arrived.dot.node == sent.node
            || arrived.from.is_some_and(|from| from.node == sent.node);
    }
    let got_response = graph.span(parent).attribute(STATUS).is_some();
    // A server span directly inside another on its node is the same request, traced twice.
    arrived.dot.node == sent.node && graph.span_data(parent).kind == Kind::Server
        || arrived.from == Some(sent) && (graph.data(end).from.is_some() || !got_response)
}
