//! The requests that failed, and where they did.

use super::Why;
use crate::questions::activity::sql::words::brief;
use crate::store::keys::{ERROR_MESSAGE, ERROR_TYPE, STATUS};
use crate::store::{Kind, SpanIndex};
use crate::{Graph, Span};
use std::cmp::Reverse;
use std::ops::RangeInclusive;

/// How much of an error's text is given.
const ERROR_BYTES: usize = 200;

fn is_request(span: Span<'_>) -> bool {
    matches!(span.data().kind, Kind::Server | Kind::Consumer)
}

impl Graph {
    /// Whether any request or message was recorded. If not, no [failures](Self::failures) is no good news.
    #[doc(hidden)]
    pub fn has_requests(&self) -> bool {
        self.spans().any(is_request)
    }

    /// The requests, messages and jobs that [failed](Span::has_failed), the latest first. A failure
    /// that was passed up through several services is there once, as the outermost.
    pub fn failures(&self) -> Vec<Span<'_>> {
        let mut failures = self.outermost_of(|span| is_request(span) && span.has_failed());
        // These are in the order of their traces.
        let has_request =
            |trace| failures.binary_search_by_key(&trace, |span| span.data().trace).is_ok();
        let jobs: Vec<Span<'_>> = (self.spans())
            .filter(|span| span.parent().is_none() && span.data().statement.is_none())
            .filter(|span| span.data().failed && !has_request(span.data().trace))
            .collect();
        failures.extend(jobs);
        failures.sort_by_key(|span| Reverse(span.start_wall_us()));
        failures
    }

    /// The requests that were answered with one of these statuses, in the same way.
    pub fn answered_with(&self, statuses: RangeInclusive<u16>) -> Vec<Span<'_>> {
        let mut requests = self.outermost_of(|span| {
            span.data().kind == Kind::Server
                && span.status().is_some_and(|it| statuses.contains(&it))
        });
        requests.sort_by_key(|span| Reverse(span.start_wall_us()));
        requests
    }

    fn outermost_of(&self, is_wanted: impl Fn(Span<'_>) -> bool) -> Vec<Span<'_>> {
        let is_below_one =
            |span: Span<'_>| self.ancestors(span.key()).any(|it| is_wanted(self.span(it)));
        self.spans().filter(|&span| is_wanted(span) && !is_below_one(span)).collect()
    }
}

/// The step among these spans that failed, and its error. A statement tells more than the spans above
/// it, but those may have the error's text.
pub(super) fn step(why: &Why<'_>, request: Span<'_>, spans: &[SpanIndex]) -> Option<String> {
    let Why { graph, touches, .. } = why;
    let mut failed: Vec<Span<'_>> =
        spans.iter().map(|&it| graph.span(it)).filter(|it| it.data().failed).collect();
    let op_of = |span: &Span<'_>| touches.of(span.key()).filter_map(|it| touches.op(it)).last();
    failed.sort_by_key(|span| (op_of(span).is_none(), Reverse(graph.family(span.key()).depth)));
    let step = *failed.first()?;
    let said = |key| failed.iter().filter_map(move |span| span.attribute(key));
    let error =
        said(ERROR_MESSAGE).max_by_key(|message| message.len()).or_else(|| said(ERROR_TYPE).next());
    let error = error.filter(|error| step.attribute(STATUS) != Some(error));
    if step == request && error.is_none() {
        return None;
    }
    let what = op_of(&step).and_then(|op| brief(&touches.history, op, |_| false));
    let what = what.unwrap_or_else(|| format!("{} {}", step.service(), step.summary()));
    Some(error.map_or(what.clone(), |error| {
        format!("{what}: {}", &error[..error.floor_char_boundary(ERROR_BYTES)])
    }))
}
