//! The requests that failed.

use crate::store::Kind;
use crate::{Graph, Span};

fn is_failed_request(span: Span<'_>) -> bool {
    matches!(span.data().kind, Kind::Server | Kind::Consumer) && span.has_failed()
}

impl Graph {
    /// The requests, messages and jobs that [failed](Span::has_failed), the latest first. A failure
    /// that was passed up through several services is there once, as the outermost.
    pub fn failures(&self) -> Vec<Span<'_>> {
        let mut failures: Vec<Span<'_>> = (self.spans())
            .filter(|&span| is_failed_request(span))
            .filter(|span| !self.ancestors(span.key()).any(|up| is_failed_request(self.span(up))))
            .collect();
        // These are in the order of their traces.
        let has_request =
            |trace| failures.binary_search_by_key(&trace, |span| span.data().trace).is_ok();
        let jobs: Vec<Span<'_>> = (self.spans())
            .filter(|span| span.parent().is_none() && span.data().statement.is_none())
            .filter(|span| span.data().failed && !has_request(span.data().trace))
            .collect();
        failures.extend(jobs);
        failures.sort_by_key(|span| std::cmp::Reverse(span.start_wall_us()));
        failures
    }
}
