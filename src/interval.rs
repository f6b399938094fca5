//! A request's start and end, for a test that asserts an order.

use causal_clock::{Causality, Stamp};
use std::fmt;
use std::sync::{Arc, OnceLock};

/// The start and the end of a request, in the extensions of its response.
///
/// [`ClientLayer`](crate::ClientLayer) puts that of the call there. A test that calls its router
/// directly gets that of the server's span, given a clock from `for_tests` or
/// [`intervals(true)`](crate::ServerLayer::intervals).
///
/// ```
/// use axum::{Router, body::Body, routing::put};
/// use tower::ServiceExt;
/// use tower_causal::{Clock, Interval, ServerLayer, Verdict};
///
/// # #[tokio::main] async fn main() {
/// let app = Router::new().route("/", put(tokio::task::yield_now));
/// let app = app.layer(ServerLayer::new(Clock::new("stock")).intervals(true));
/// let save = async || {
///     let request = http::Request::put("/").body(Body::empty()).unwrap();
///     let response = app.clone().oneshot(request).await.unwrap();
///     response.extensions().get::<Interval>().unwrap().clone()
/// };
///
/// let (first, second) = tokio::join!(save(), save());
/// assert_eq!(first.compare(&second), Verdict::Overlapping);
/// assert_eq!(second.compare(&save().await), Verdict::Before);
/// # }
/// ```
///
/// With `follow_body()` a request ends with its body. Clone the interval, read the body, and then
/// compare.
#[derive(Clone, Debug)]
pub struct Interval {
    start: Stamp,
    end: Ending,
}

#[derive(Clone, Debug)]
enum Ending {
    Known(End),
    WithBody(Arc<OnceLock<End>>),
}

#[derive(Clone, Debug)]
pub(crate) struct End {
    pub stamp: Stamp,
    /// Whether the request refused a stamp, so that a message is not observed.
    pub refused: bool,
}

/// How one request stands to another, in the words of `causal compare`. These six cover every case,
/// so there will be no more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Verdict {
    /// The first ended before the second started.
    Before,
    /// The second ended before the first started.
    After,
    /// They are one request.
    Same,
    /// Neither precedes the other, but one started before the other ended.
    Overlapping,
    /// No observed chain of messages links any part of one to the other.
    Concurrent,
    /// A body has not ended, a stamp was refused, or the entry that would decide it was dropped.
    Unknown,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Before => "before",
            Self::After => "after",
            Self::Same => "same",
            Self::Overlapping => "overlapping",
            Self::Concurrent => "concurrent",
            Self::Unknown => "unknown",
        })
    }
}

/// `None` if the stamps do not tell.
fn is_before(earlier: &Stamp, later: &Stamp) -> Option<bool> {
    match earlier.compare(later) {
        Causality::Before => Some(true),
        Causality::Unknown if earlier.lamport() < later.lamport() => None,
        _ => Some(false),
    }
}

impl Interval {
    pub(crate) fn ended(start: Stamp, end: End) -> Self {
        Self { start, end: Ending::Known(end) }
    }

    pub(crate) fn ending_with_body(start: Stamp, end: Arc<OnceLock<End>>) -> Self {
        Self { start, end: Ending::WithBody(end) }
    }

    /// The request's receipt on a server, or its sending on a client.
    pub fn start(&self) -> &Stamp {
        &self.start
    }

    /// `None` while a body that is followed has not ended.
    pub fn end(&self) -> Option<&Stamp> {
        self.ending().map(|end| &end.stamp)
    }

    fn ending(&self) -> Option<&End> {
        match &self.end {
            Ending::Known(end) => Some(end),
            Ending::WithBody(end) => end.get(),
        }
    }

    /// How this request stands to `other`. Any verdict but [`Unknown`](Verdict::Unknown) is certain.
    pub fn compare(&self, other: &Self) -> Verdict {
        if self.start.id() == other.start.id() {
            return Verdict::Same;
        }
        let precedes = |a: &Self, b: &Self| is_before(a.end()?, &b.start);
        let reaches = |a: &Self, b: &Self| is_before(&a.start, b.end()?);
        let refused = |it: &Self| it.ending().is_some_and(|end| end.refused);
        match (precedes(self, other), precedes(other, self)) {
            (Some(true), _) => Verdict::Before,
            (_, Some(true)) => Verdict::After,
            (None, _) | (_, None) => Verdict::Unknown,
            _ => match (reaches(self, other), reaches(other, self)) {
                (Some(true), _) | (_, Some(true)) => Verdict::Overlapping,
                (None, _) | (_, None) => Verdict::Unknown,
                _ if refused(self) || refused(other) => Verdict::Unknown,
                _ => Verdict::Concurrent,
            },
        }
    }
}
