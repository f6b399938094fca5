//! A failed request's causes, as markers below it.

use super::markers::{Marker, attribute};
use crate::{Cause, Explanation, Precedence, Write};
use serde_json::Value;

/// How many traces get a marker below one span: the nearest causes, and the nearest of the others.
const MARKED: [(Precedence, usize); 3] =
    [(Precedence::Cause, 3), (Precedence::Concurrent, 2), (Precedence::Earlier, 2)];
/// The most that a request gets, over all runs.
pub(super) const ON_A_SPAN: usize = 7;

/// The nearest of these, each with the nearest of its own.
pub(super) fn nearest<'g>(causes: &[Cause<'g>]) -> Vec<Cause<'g>> {
    let of_kind = |(precedence, most)| {
        causes.iter().filter(move |cause| cause.write().precedence == precedence).take(most)
    };
    let pruned = |cause: &Cause<'g>| Cause {
        origin: cause.origin,
        writes: vec![cause.write().clone()],
        causes: nearest(&cause.causes),
    };
    MARKED.into_iter().flat_map(of_kind).map(pruned).collect()
}

impl<'g> Explanation<'g> {
    /// A marker below the request for each of the nearest traces that wrote, with their own causes
    /// below them. The markers that the input has are not made again.
    pub fn markers(&self) -> Vec<Marker<'g>> {
        let marker = |(rank, cause)| Marker::of_cause(self.request, cause, rank, &self.unseen);
        let markers = (0..).zip(nearest(&self.causes)).map(marker);
        self.request.graph().without_repeats(markers)
    }
}

/// A span's name is one of few, as Jaeger's list of names needs, and a path would not be.
pub(super) fn name(cause: &Cause<'_>) -> String {
    let Write { request, precedence, .. } = cause.write();
    format!("{precedence}: {} {}", request.service(), request.name())
}

pub(super) fn attributes(cause: &Cause<'_>) -> Vec<Value> {
    let (write, origin) = (cause.write(), cause.origin);
    let what = write.brief.clone().unwrap_or_else(|| write.span.summary());
    let mut message = format!("{what} on {}", write.span.node());
    if origin != write.span {
        message += &format!(", for {} on {},", origin.summary(), origin.node());
    }
    message += &format!(" wrote to {}. {}", write.resource, write.grounds());
    let mut attributes =
        vec![attribute("causal.resource", &write.resource), attribute("causal.message", &message)];
    let hops: Vec<String> = (write.chain().iter())
        .map(|link| format!("{}:{} -> {}", link.node(), link.counter(), link.to()))
        .collect();
    attributes.extend((!hops.is_empty()).then(|| attribute("causal.chain", &hops.join(", "))));
    attributes
}
