//! The answer, as plain data.

use crate::questions::activity::timeline::duration;
use crate::store::EventIndex;
use crate::{Link, Span};
use std::fmt;

/// What [`Why::explain`](crate::Why::explain) found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Explanation<'g> {
    /// The span that was asked about. For a trace, its outermost span.
    pub request: Span<'g>,
    /// The outermost span above it, through any queues: the request or job that set it off. It may
    /// be the same span.
    pub origin: Span<'g>,
    /// The innermost step of it that failed, with the error, as far as its spans tell them.
    pub failure: Option<String>,
    /// The resources and rows that it touched.
    pub touched: Vec<String>,
    /// The other traces that wrote to those: by [`Precedence`], then those that a statement
    /// [failed on](Write::is_behind_error), and then the nearest first.
    pub causes: Vec<Cause<'g>>,
    /// What could not be seen, and what to do about it.
    pub unseen: Vec<String>,
}

/// One trace's writes to what a request touched.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Cause<'g> {
    /// The outermost span above its writes: the request, message or job that set them off.
    pub origin: Span<'g>,
    /// At least one. The first stands for the others, which may be the requests that led to it.
    pub writes: Vec<Write<'g>>,
    /// The writes to what that trace had touched by then. Only the nearest causes have these, and
    /// no write is in an explanation twice.
    pub causes: Vec<Cause<'g>>,
}

/// A request, a statement or a span with the query's keys, which wrote.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Write<'g> {
    /// Its span.
    pub span: Span<'g>,
    /// The request, message or job that made it. For a request that is the same span.
    pub request: Span<'g>,
    /// For a statement, its short form.
    pub brief: Option<String>,
    /// The span that touched the same thing.
    pub access: Span<'g>,
    /// How it stands to that span.
    pub precedence: Precedence,
    /// The thing: a service and a path, a table and its rows, or the values of the keys.
    pub resource: String,
    pub(super) suspicion: Suspicion,
    /// What `access` did, in a line.
    pub(super) accessed: String,
    /// For a cause, an event at or after its end, and a later one at or before the access's start.
    pub(super) proof: Option<(EventIndex, EventIndex)>,
}

/// What points to a write, beyond the thing that it has in common with the access. The most comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Suspicion {
    /// The access failed, and the two may break a constraint together.
    Collided,
    /// The access is a statement that failed.
    Failed,
    None,
}

/// How a write stands to an access. A write that came afterwards is not listed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Precedence {
    /// Stamps prove that it ended, and was committed, before the access started.
    Cause,
    /// It ran at the same time, as far as the wall clocks can tell.
    Concurrent,
    /// The wall clocks put it earlier, and no observed chain of messages proves that.
    Earlier,
}

impl fmt::Display for Precedence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Cause => "cause",
            Self::Concurrent => "concurrent",
            Self::Earlier => "earlier",
        })
    }
}

impl<'g> Cause<'g> {
    /// The write that stands for the others: the innermost, and of those the nearest.
    pub fn write(&self) -> &Write<'g> {
        &self.writes[0]
    }
}

impl<'g> Write<'g> {
    /// For a cause, the links that lead from it to the access. It is empty when a node's own order
    /// is the proof.
    pub fn chain(&self) -> Vec<Link<'g>> {
        let graph = self.span.graph();
        let links = self.proof.map(|(from, to)| graph.chain(from, to)).unwrap_or_default();
        links.into_iter().map(|link| graph.link(link)).collect()
    }

    /// Whether the access is a statement that failed, as one does that breaks a constraint.
    pub fn is_behind_error(&self) -> bool {
        self.suspicion != Suspicion::None
    }

    /// How long before the access it ended by the wall clocks, as in `120 ms`, if it did.
    pub fn time_before(&self) -> Option<String> {
        let gap = self.access.start_wall_us().saturating_sub(self.span.end_wall_us());
        (gap > 0).then(|| duration(gap))
    }

    /// One sentence on how it stands to the access, and on what shows that.
    pub fn grounds(&self) -> String {
        let access = format!("{} on {}", self.accessed, self.access.node());
        match self.precedence {
            Precedence::Cause if self.chain().is_empty() => {
                match self.proof.map(|(end, _)| self.span.graph().event(end).node()) {
                    Some(node) if node != self.access.node() => {
                        format!("It precedes {access}, by the order of {node}.")
                    }
                    _ => format!("It precedes {access}, by that node's own order."),
                }
            }
            Precedence::Cause => format!("It precedes {access}, by a chain of messages."),
            Precedence::Concurrent if self.time_before().is_some() => {
                format!("Wall clocks put it just before {access}, and may be off by more.")
            }
            Precedence::Concurrent => format!("It ran at the same time as {access}."),
            Precedence::Earlier => {
                format!("Wall clocks put it before {access}, and no stamps prove that.")
            }
        }
    }
}
