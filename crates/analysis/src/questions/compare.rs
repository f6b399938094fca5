//! Did this come before that?

use crate::graph::LinkData;
use crate::store::{Dot, EventIndex};
use crate::{Graph, Link, Missing, Span, Subject};
use std::fmt;

/// How one span or event stands to another. It is a stamp's `Causality`, and the overlap that
/// only spans can have. These six cover every case, so there will be no more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Verdict {
    /// The first's end is before the second's start.
    Before,
    /// The second's end is before the first's start.
    After,
    /// They are one and the same.
    Same,
    /// Neither precedes the other, but one's start is before the other's end, as with a
    /// caller and its callee.
    Overlapping,
    /// No observed chain of messages links any part of one to the other.
    Concurrent,
    /// The input does not tell.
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

/// A verdict with its grounds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison<'g> {
    /// The verdict.
    pub verdict: Verdict,
    /// The links that lead from the earlier's end to the later's start or, for an overlap,
    /// from one's start to the other's end. It is empty when a node's own order is the proof.
    pub chain: Vec<Link<'g>>,
    /// For an unknown verdict, the first thing found that the input lacks.
    pub missing: Option<Missing<'g>>,
}

/// A subject's start or end, as closely as it is known.
#[derive(Clone, Copy)]
enum Point {
    At(EventIndex),
    Absent(Dot),
    /// In a span without stamps: after this event, if any.
    After(Option<EventIndex>),
}

/// Whether one point is before another, and on what that rests.
enum Answer {
    Yes(Path),
    No,
    Unknown,
}

/// From an event, over a link or not, to an event.
#[derive(Clone, Copy, Default)]
struct Path {
    link: Option<LinkData>,
    between: Option<(EventIndex, EventIndex)>,
}

fn refusing(subject: Subject<'_>) -> Option<Span<'_>> {
    if let Subject::Span(span) = subject { span.refused_a_stamp().then_some(span) } else { None }
}

impl Graph {
    /// How `a` stands to `b`. Any verdict but [`Unknown`](Verdict::Unknown) is certain.
    ///
    /// # Panics
    ///
    /// If either comes from another graph.
    pub fn compare<'g>(
        &'g self,
        a: impl Into<Subject<'g>>,
        b: impl Into<Subject<'g>>,
    ) -> Comparison<'g> {
        let (a, b) = (a.into(), b.into());
        let proved = |verdict, path: Path| {
            let rest = path.between.map(|(from, to)| self.chain(from, to)).unwrap_or_default();
            let chain = path.link.into_iter().chain(rest).map(|data| self.link(data)).collect();
            Comparison { verdict, chain, missing: None }
        };
        let lacking =
            |missing| Comparison { verdict: Verdict::Unknown, chain: Vec::new(), missing };
        let unknown = |from, to| {
            let missing =
                [a, b].into_iter().find_map(|subject| self.flaw_of(subject)).or_else(|| {
                    match (from, to) {
                        (Point::At(from), Point::At(to)) => self.gap(from, to),
                        _ => None,
                    }
                });
            lacking(missing)
        };
        let ((a_start, a_end), (b_start, b_end)) = (self.points(a), self.points(b));
        if a == b {
            return proved(Verdict::Same, Path::default());
        }

        let mut flaws = [a, b].into_iter().filter_map(|subject| self.flaw_of(subject));
        if let Some(flaw) = flaws.find(|flaw| matches!(flaw, Missing::Contradicted(_))) {
            return lacking(Some(flaw));
        }

        match (self.answer(a_end, b_start), self.answer(b_end, a_start)) {
            (Answer::Yes(path), _) => return proved(Verdict::Before, path),
            (_, Answer::Yes(path)) => return proved(Verdict::After, path),
            (Answer::Unknown, _) => return unknown(a_end, b_start),
            (_, Answer::Unknown) => return unknown(b_end, a_start),
            (Answer::No, Answer::No) => {}
        }
        let touches = |start, end| match (start, end) {
            (Point::At(start), Point::At(end)) if start == end => Answer::Yes(Path::default()),
            _ => self.answer(start, end),
        };
        match (touches(a_start, b_end), touches(b_start, a_end)) {
            (Answer::Yes(path), _) | (_, Answer::Yes(path)) => proved(Verdict::Overlapping, path),
            (Answer::Unknown, _) => unknown(a_start, b_end),
            (_, Answer::Unknown) => unknown(b_start, a_end),
            (Answer::No, Answer::No) => match [a, b].into_iter().find_map(refusing) {
                Some(span) => lacking(Some(Missing::Refused(span))),
                None => proved(Verdict::Concurrent, Path::default()),
            },
        }
    }

    /// How the statements that ran below `a` stand to those below `b`, if a relay's stamps put all of
    /// one's before all of the other's. A database passes no stamp on, so the spans may still be concurrent.
    pub fn compare_statements(&self, a: Span<'_>, b: Span<'_>) -> Option<Verdict> {
        let [a, b] = [a, b].map(|top| {
            let statements = self.trace(top.data().trace).filter(|span| {
                span.data().statement.is_some()
                    && self.ancestors(span.key()).any(|it| it == top.key())
            });
            statements.filter_map(|span| self.undisputed_events(span.key())).collect::<Vec<_>>()
        });
        let precedes = |earlier: &[(EventIndex, EventIndex)],
                        later: &[(EventIndex, EventIndex)]| {
            // A node's events are numbered in order, so its last end and first start decide.
            let node = |event| self.data(event).dot.node;
            let last = earlier.iter().map(|it| it.1).max().zip(later.iter().map(|it| it.0).min());
            last.is_some_and(|(end, start)| {
                earlier.iter().chain(later).all(|it| node(it.0) == node(end)) && end < start
            })
        };
        precedes(&a, &b).then_some(Verdict::Before).or(precedes(&b, &a).then_some(Verdict::After))
    }

    fn points(&self, subject: Subject<'_>) -> (Point, Point) {
        const FOREIGN: &str = "the subject comes from another graph";
        match subject {
            Subject::Event(event) => {
                assert!(std::ptr::eq(event.graph(), self), "{FOREIGN}");
                (Point::At(event.key()), Point::At(event.key()))
            }
            Subject::Span(span) => {
                assert!(std::ptr::eq(span.graph(), self), "{FOREIGN}");
                let unstamped = Point::After(self.family(span.key()).anchor);
                span.data()
                    .events
                    .map_or((unstamped, unstamped), |(s, e)| (Point::At(s), Point::At(e)))
            }
            Subject::Absent { node, counter } => {
                let point =
                    Point::Absent(Dot { node: self.find_node(node).expect(FOREIGN), counter });
                (point, point)
            }
        }
    }

    fn answer(&self, from: Point, to: Point) -> Answer {
        let between = |e, f| Path { link: None, between: Some((e, f)) };
        let dot = |point| match point {
            Point::At(event) => {
                Some(self.data(event)).filter(|data| !data.contradicted).map(|data| data.dot)
            }
            Point::Absent(dot) => Some(dot).filter(|&dot| self.is_attested(dot)),
            Point::After(_) => None,
        };
        if let (Point::At(e), Point::At(f)) = (from, to) {
            return self.before(e, f).map_or(Answer::Unknown, |yes| {
                if yes { Answer::Yes(between(e, f)) } else { Answer::No }
            });
        }
        let Some(start) = dot(from) else { return Answer::Unknown };
        let floor = match (to, dot(to)) {
            (_, Some(end)) if end.node == start.node => {
                return if start.counter < end.counter {
                    Answer::Yes(Path::default())
                } else {
                    Answer::No
                };
            }
            (Point::At(event), Some(_)) => Some(event),
            (Point::Absent(_), Some(end)) => self.around(end).0,
            (Point::After(anchor), _) => anchor,
            (_, None) => None,
        };
        let path = floor.and_then(|floor| match from {
            Point::At(event) => {
                (self.at_or_before(event, floor) == Some(true)).then(|| between(event, floor))
            }
            _ => {
                let next = self
                    .around(start)
                    .1
                    .filter(|&next| self.at_or_before(next, floor) == Some(true));
                next.map(|next| between(next, floor)).or_else(|| {
                    let link = self
                        .witnesses(start)
                        .find(|link| self.at_or_before(link.to, floor) == Some(true))?;
                    Some(Path { link: Some(link), between: Some((link.to, floor)) })
                })
            }
        });
        path.map_or(Answer::Unknown, Answer::Yes)
    }
}
