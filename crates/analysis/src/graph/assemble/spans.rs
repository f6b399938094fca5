//! Each span once, and linked to its parent.

use crate::Error;
use crate::error::Warnings;
use crate::graph::Family;
use crate::store::{EventIndex, Kind, SpanData, SpanIndex, Store, Table};

/// Finding a span's ancestors takes a step for each, so their number needs a limit.
const MAX_DEPTH: u32 = 4096;

pub(super) fn deduplicate(store: &mut Store, warnings: &mut Warnings) {
    let Store { spans: Table { raw: spans, .. }, events, texts, .. } = store;
    let stamps = |span: &SpanData| {
        span.events
            .map(|both| <[EventIndex; 2]>::from(both).map(|e| (events[e].dot, events[e].lamport)))
    };
    let origin =
        |span: &SpanData| (span.corrected_from.as_deref().copied().unwrap_or(span.trace), span.id);

    // First, since a corrected copy has the id that this gave its original.
    split_shared_ids(spans);

    // A copy with corrected times is left out when its original, or another copy, is there.
    if spans.iter().any(|span| span.corrected_from.is_some()) {
        spans
            .sort_unstable_by_key(|span| (origin(span), span.corrected_from.is_some(), span.trace));
        spans.dedup_by(|next, kept| origin(next) == origin(kept) && next.trace != kept.trace);
        // What is left of a trace must have one id, or its parents would not be found.
        for trace in spans.chunk_by_mut(|a, b| origin(a).0 == origin(b).0) {
            let first = trace
                .iter()
                .map(|span| (span.corrected_from.is_some(), span.trace))
                .min()
                .unwrap_or_default();
            trace.iter_mut().for_each(|span| span.trace = first.1);
        }
    }

    let rest = |span: &SpanData| {
        (stamps(span), span.start_wall, texts.get(span.name), texts.get(span.service))
    };
    spans.sort_unstable_by(|a, b| {
        (a.trace, a.id).cmp(&(b.trace, b.id)).then_with(|| rest(a).cmp(&rest(b)))
    });
    spans.dedup_by(|next, kept| {
        if (next.trace, next.id) != (kept.trace, kept.id) {
            return false;
        }
        // A collector may rename a span and Jaeger may move it, but its stamps stay.
        let repeated = if kept.events.is_some() {
            stamps(next) == stamps(kept)
        } else {
            rest(next) == rest(kept)
        };
        if !repeated {
            warnings.add("shared ids", || {
                format!(
                    "different spans of trace {:032x} share the id {:016x}",
                    kept.trace, kept.id
                )
            });
        }
        repeated
    });
}

/// In Zipkin a client and the server that it called may share an id. The server becomes the
/// client's child under an id of its own, and takes the children along.
fn split_shared_ids(spans: &mut [SpanData]) {
    spans.sort_unstable_by_key(|span| (span.trace, span.id));
    let own_id = |shared: u64| shared ^ 1 << 63;
    for trace in spans.chunk_by_mut(|a, b| a.trace == b.trace) {
        let is_call = |same: &&[SpanData]| {
            [Kind::Client, Kind::Server]
                .iter()
                .all(|kind| same.iter().any(|span| span.kind == *kind))
        };
        let shared: Vec<u64> =
            trace.chunk_by(|a, b| a.id == b.id).filter(is_call).map(|same| same[0].id).collect();
        for span in trace.iter_mut().filter(|_| !shared.is_empty()) {
            if span.kind == Kind::Server && shared.binary_search(&span.id).is_ok() {
                (span.parent_id, span.id) = (span.id, own_id(span.id));
            } else if shared.binary_search(&span.parent_id).is_ok() {
                span.parent_id = own_id(span.parent_id);
            }
        }
    }
}

pub(super) fn families(
    spans: &[SpanData],
    warnings: &mut Warnings,
    skip_damaged: bool,
) -> Result<Table<SpanIndex, Family>, Error> {
    let mut family: Vec<Family> = Vec::with_capacity(spans.len());
    for trace in spans.chunk_by(|a, b| a.trace == b.trace) {
        let first = family.len();
        family.extend(trace.iter().map(|span| {
            let at = trace.partition_point(|other| other.id < span.parent_id);
            let found = span.parent_id != 0
                && trace.get(at).is_some_and(|parent| parent.id == span.parent_id);
            Family { parent: found.then_some((first + at).into()), ..Family::default() }
        }));
    }

    #[derive(Clone, Copy, PartialEq)]
    enum Visit {
        No,
        OnPath,
        Done,
    }
    let mut visits = vec![Visit::No; spans.len()];
    let mut path = Vec::new();
    for start in 0..spans.len() {
        let mut next = Some(start).filter(|&span| visits[span] == Visit::No);
        while let Some(span) = next {
            visits[span] = Visit::OnPath;
            path.push(span);
            if family[span]
                .parent
                .is_some_and(|parent| visits[usize::from(parent)] == Visit::OnPath)
            {
                warnings.add("circles", || {
                    format!(
                        "span {:016x} is its own ancestor; its parent link is ignored",
                        spans[span].id
                    )
                });
                family[span].parent = None;
            }
            next =
                family[span].parent.map(usize::from).filter(|&parent| visits[parent] == Visit::No);
        }
        for span in path.drain(..).rev() {
            visits[span] = Visit::Done;
            let Some(parent) = family[span].parent else {
                family[span].root = span.into();
                continue;
            };
            let above = family[usize::from(parent)];
            if above.depth + 1 >= MAX_DEPTH {
                let what = format!(
                    "trace {:032x} nests its spans more than {MAX_DEPTH} deep, which is the limit",
                    spans[span].trace
                );
                if !skip_damaged {
                    return Err(Error(what));
                }
                warnings.add("deep traces", || format!("{what}; a parent link is ignored"));
                family[span] = Family { root: span.into(), ..Family::default() };
                continue;
            }
            let anchor = spans[usize::from(parent)].events.map(|(start, _)| start).or(above.anchor);
            family[span] =
                Family { parent: Some(parent), root: above.root, depth: above.depth + 1, anchor };
        }
    }
    Ok(family.into())
}
