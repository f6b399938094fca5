//! A pair in words, and all that it takes to spell one out.

use super::finding::{Basis, Doubt, Pair};
use crate::questions::activity::paths;
use crate::questions::activity::routes::Route;
use crate::questions::activity::routing::RouteIndex;
use crate::questions::activity::timeline::Timeline;
use crate::questions::activity::timeline::duration;
use crate::questions::check::diagnostic::Diagnostic;
use crate::store::SpanIndex;
use crate::store::keys::{METHOD, PATH};
use crate::{Graph, Span};
use foldhash::HashMap;

pub(crate) struct Context<'g> {
    pub graph: &'g Graph,
    pub timeline: Timeline<'g>,
    pub keys: Vec<String>,
    /// For a request, the spans without stamps below it that have the keys.
    pub keyed_below: HashMap<SpanIndex, Vec<SpanIndex>>,
    /// For each request of a pair: its route, and the one that its own span gives.
    pub route_of: HashMap<SpanIndex, [RouteIndex; 2]>,
}

impl<'g> Context<'g> {
    pub fn diagnostic(&self, pair: &Pair, routes: [Route<'g>; 2]) -> Diagnostic<'g> {
        let (&Pair { a, b, basis, .. }, graph) = (pair, self.graph);
        let [first, second] = [a, b].map(|span| self.timeline.of_span(span));
        let read = if let Basis::Stale { read, .. } = basis { Some(read) } else { None };
        let facts = Diagnostic {
            read: read.map(|read| graph.span(read)),
            resource: self.resource(a, b),
            overlap_us: first.end.min(second.end) - first.start.max(second.start),
            uncertainty_us: self.timeline.between_spans(a, b),
            ..Diagnostic::new(
                basis.kind(),
                pair.evidence(),
                [a, b].map(|it| graph.span(it)),
                routes,
            )
        };
        Diagnostic {
            what_happened: what_happened(basis, &facts),
            grounds: grounds(pair, &facts),
            ..facts
        }
    }

    fn resource(&self, a: SpanIndex, b: SpanIndex) -> String {
        let [a, b] = [a, b].map(|span| self.graph.span(span));
        if self.keys.is_empty() {
            // Where a DELETE is above the other's path, the longer one names both.
            let paths = [a, b].map(|span| span.attribute(PATH).unwrap_or_default());
            let paths = paths.into_iter().filter_map(|path| path.split('?').next());
            let path = paths.max_by_key(|path| path.len()).unwrap_or_default();
            let [ids, others] = [a, b].map(|span| paths::parameters(paths::query_of(span)).ids);
            return if ids.is_empty() || ids != others {
                path.to_owned()
            } else {
                format!("{path}?{ids}")
            };
        }
        let values = |span: Span<'_>| {
            let pair = |key: &String| Some(format!("{key}={}", span.attribute(key)?));
            Some(self.keys.iter().map(pair).collect::<Option<Vec<_>>>()?.join(" "))
        };
        let [of_a, of_b] = [a, b].map(|span| {
            let below = self.keyed_below.get(&span.key()).into_iter().flatten();
            let spans = below.map(|&span| self.graph.span(span)).chain([span]);
            spans.filter_map(values).collect::<Vec<_>>()
        });
        of_b.into_iter().find(|values| of_a.contains(values)).unwrap_or_default()
    }
}

fn what_happened(basis: Basis, facts: &Diagnostic<'_>) -> String {
    let Diagnostic { resource, a, b, .. } = facts;
    let methods = [a, b].into_iter().filter_map(|span| span.attribute(METHOD));
    let deletes = methods.filter(|method| method.eq_ignore_ascii_case("DELETE")).count();
    match basis {
        Basis::Retried => format!(
            "A write to {resource} got no answer and was sent again, and both attempts ran."
        ),
        Basis::Near => {
            format!("Two writes to {resource} came too close for the clocks to order them.")
        }
        Basis::SetOff => format!(
            "One request set off two writes to {resource} with no order between them, as a retry does."
        ),
        Basis::Interleaved | Basis::Overlapped if deletes == 1 => {
            format!("{resource} was written while it was being deleted.")
        }
        Basis::Interleaved | Basis::Overlapped | Basis::KeptApart => {
            format!("Two writes to {resource} ran at once.")
        }
        Basis::Reversed => {
            let by = duration(a.start_wall_us() - b.start_wall_us());
            format!(
                "The later of two writes to {resource} has a wall clock {by} earlier, so last-write-wins would lose it."
            )
        }
        Basis::Stale { .. } => format!(
            "A caller read {resource}, another wrote it, and the first PUT over that without reading again."
        ),
    }
}

fn grounds(&Pair { basis, doubt, .. }: &Pair, facts: &Diagnostic<'_>) -> String {
    let (time, margin) = (duration(facts.overlap_us), duration(facts.uncertainty_us));
    match basis {
        _ if doubt == Some(Doubt::QueriesDiffer) => {
            "Possible: their queries differ, and may name different things.".to_owned()
        }
        _ if doubt == Some(Doubt::RanInTurn) => {
            "Possible: the service that they called ran them in turn.".to_owned()
        }
        Basis::Retried => {
            "Possible: they ran in turn, so the service could have recognised the retry.".to_owned()
        }
        Basis::KeptApart => "Possible: their statements show no conflict.".to_owned(),
        Basis::Interleaved => {
            "Stamps prove that they overlapped, but not that they conflicted.".to_owned()
        }
        Basis::SetOff => {
            "Stamps prove that neither waited for the other, but not that they conflicted."
                .to_owned()
        }
        Basis::Overlapped => {
            format!(
                "Wall clocks suggest an overlap of {time}, give or take {margin}, which need not be a conflict."
            )
        }
        Basis::Near if facts.overlap_us > 0 => format!(
            "Possible: they overlap by {time}, give or take {margin}, and stamps leave it open."
        ),
        Basis::Near => format!("Possible: they are {time} apart, give or take {margin}."),
        Basis::Reversed => "Stamps prove the order.".to_owned(),
        Basis::Stale { may_lack_a_read: true, .. } => {
            "Possible: spans are missing, and one of them may be a later read.".to_owned()
        }
        Basis::Stale { .. } => {
            let precedes = |a: Option<Span<'_>>, b: Span<'_>| {
                a.and_then(Span::end).zip(b.start()).is_some_and(|(end, start)| {
                    b.graph().before(end.key(), start.key()) == Some(true)
                })
            };
            let by_stamps = precedes(facts.read, facts.a) && precedes(Some(facts.a), facts.b);
            let order = if by_stamps { "Stamps give" } else { "Wall clocks suggest" };
            format!("{order} the order, and the input has no later read of it by that caller.")
        }
    }
}
