//! Who made each request.

use crate::Graph;
use crate::store::keys::CALLERS;
use crate::store::{SpanIndex, Table, TextIndex, indices};
use causal_clock::attributes::NEW_SESSION;

/// Each span's caller: its own, its nearest ancestor's, or else the one that its trace names.
pub(crate) fn of_spans(graph: &Graph) -> Table<SpanIndex, Option<TextIndex>> {
    let keys = CALLERS.map(|key| graph.find_text(key));
    let named = |span: SpanIndex, key: Option<TextIndex>| {
        graph.span(span).attribute_id(key?).filter(|&name| !graph.text(name).is_empty())
    };
    let spans = || indices::<SpanIndex>(graph.spans().len());
    let mut callers: Table<SpanIndex, _> = vec![None; spans().len()].into();
    if keys.iter().all(Option::is_none) {
        return callers;
    }

    // A client that keeps no cookies gets a new session each time, which says nothing of it.
    let mut uses = foldhash::HashMap::<TextIndex, usize>::default();
    spans()
        .filter_map(|span| named(span, keys[0]))
        .for_each(|session| *uses.entry(session).or_default() += 1);

    let new_session = graph.find_text(NEW_SESSION);
    let mut all = spans();
    for trace in graph.span_table().chunk_by(|a, b| a.trace == b.trace) {
        let mut trace: Vec<SpanIndex> = all.by_ref().take(trace.len()).collect();
        trace.sort_by_key(|&span| graph.family(span).depth);
        let own = |span| {
            let session = named(span, keys[0]).filter(|session| uses[session] > 1);
            session.or_else(|| keys[1..].iter().find_map(|&key| named(span, key)))
        };
        let of_trace = trace.iter().find_map(|&span| own(span));
        let sessions = trace.iter().filter(|&&span| named(span, new_session).is_none());
        let of_trace = of_trace.or_else(|| sessions.copied().find_map(|it| named(it, keys[0])));
        for span in trace {
            callers[span] =
                own(span).or(graph.family(span).parent.map_or(of_trace, |parent| callers[parent]));
        }
    }
    callers
}
