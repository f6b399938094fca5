//! All that it takes to spell out a pair.

use super::finding::{Basis, Observed, Pair};
use crate::questions::check::diagnostic::Diagnostic;
use crate::questions::check::paths;
use crate::questions::check::routes::Route;
use crate::questions::check::routing::RouteIndex;
use crate::questions::check::timeline::Timeline;
use crate::store::SpanIndex;
use crate::store::keys::PATH;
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
        let (&Pair { a, b, basis, doubt }, graph) = (pair, self.graph);
        let (overlap_us, uncertainty_us) = self.overlap(a, b);
        let observed = Observed {
            a: graph.span(a),
            b: graph.span(b),
            read: if let Basis::Stale { read, .. } = basis { Some(graph.span(read)) } else { None },
            resource: self.resource(a, b),
            overlap_us,
            uncertainty_us,
            basis,
            doubt,
        };
        observed.into_diagnostic(pair.evidence(), routes)
    }

    fn overlap(&self, a: SpanIndex, b: SpanIndex) -> (i64, i64) {
        let [first, second] = [a, b].map(|span| self.timeline.of_span(span));
        (first.1.min(second.1) - first.0.max(second.0), self.timeline.between_spans(a, b))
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
