//! A finding as plain data. The screen, the JSON, the page and the markers are all written from it,
//! whether the rules or a replay found it.

use crate::Span;
use crate::questions::activity::routes::Route;
use crate::replay::Replayed;
use std::fmt;

/// Each write is compared with this many others. A write that overlaps any overlaps one of these, so
/// only the count of pairs suffers.
pub(super) const PARTNERS: usize = 16;

/// What went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum FindingKind {
    /// Two writes to one resource, neither preceding the other, that overlapped in real time or
    /// that one request set off. On a table, writes of two requests that crossed.
    Race,
    /// One caller read a resource, another wrote it, and the first then PUT it without reading again.
    StaleWrite,
    /// A write that follows another, but started before it by the wall clocks.
    Reversed,
    /// One read a row, another changed it unseen by that read, and the first then stored a constant
    /// over that change.
    LostUpdate,
    /// Each looked for a row without seeing the other's, and both inserted one.
    Duplicate,
    /// One decided on a read that the other's write outdated. Write skew and read skew are of this kind.
    StaleCheck,
    /// Each waited for the other's lock, and the database ended one of them.
    Deadlock,
    /// One failed with a 5xx or a panic, which it does not when the two run in turn.
    ServerError,
    /// Both succeeded, where in turn one of them is refused.
    AcceptedTwice,
}

impl FindingKind {
    /// Every kind.
    pub const ALL: &[Self] = &[
        Self::Race,
        Self::StaleWrite,
        Self::Reversed,
        Self::LostUpdate,
        Self::Duplicate,
        Self::StaleCheck,
        Self::Deadlock,
        Self::ServerError,
        Self::AcceptedTwice,
    ];
}

impl fmt::Display for FindingKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Race => "race",
            Self::StaleWrite => "stale-write",
            Self::Reversed => "reversed",
            Self::LostUpdate => "lost-update",
            Self::Duplicate => "duplicate",
            Self::StaleCheck => "stale-check",
            Self::Deadlock => "deadlock",
            Self::ServerError => "server-error",
            Self::AcceptedTwice => "accepted-twice",
        })
    }
}

/// How sure a finding is. The surest compares as the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Evidence {
    /// Stamps prove the order of events, and in a database the statements show the harm.
    Proved,
    /// It rests on wall clocks, on the form of statements, or on no request being missing from the input.
    Suggested,
    /// It cannot be ruled out.
    Possible,
    /// A replay forced the order, and the outcome was one that no order in turn gives.
    Confirmed = -1,
}

impl fmt::Display for Evidence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Confirmed => "confirmed",
            Self::Proved => "proved",
            Self::Suggested => "suggested",
            Self::Possible => "possible",
        })
    }
}

/// Two spans that an owner should look at, and all that there is to say about them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Diagnostic<'g> {
    /// What went wrong.
    pub kind: FindingKind,
    /// How sure it is.
    pub evidence: Evidence,
    /// The write that started first. In a stale write it is the one that was overwritten. In a
    /// finding on a table it is the request or job whose write `b` missed, or its statement if it has
    /// no span. In a replay it is the request that was held.
    pub a: Span<'g>,
    /// The other write.
    pub b: Span<'g>,
    /// In a stale write, the last read by `b`'s caller.
    pub read: Option<Span<'g>>,
    /// The path, the values of the query's keys, or the table and row.
    pub resource: String,
    /// For how many microseconds both ran, by the corrected wall clocks. If negative, the time between them.
    /// In a rule's finding on a table, by how many `b`'s read began before `a`'s write could be seen.
    pub overlap_us: i64,
    /// Give or take this.
    pub uncertainty_us: i64,
    /// The routes of `a` and `b`.
    pub routes: [Route<'g>; 2],
    /// The table, if statements show it.
    pub table: Option<&'g str>,
    /// What the two requests gave in turn and at once, if they were replayed.
    pub replayed: Option<&'g Replayed>,
    pub(super) what_happened: String,
    pub(super) grounds: String,
    pub(super) steps: Vec<Step<'g>>,
    pub(super) fix: Option<String>,
}

impl<'g> Diagnostic<'g> {
    /// One that says no more than this.
    pub(super) fn new(
        kind: FindingKind,
        evidence: Evidence,
        [a, b]: [Span<'g>; 2],
        routes: [Route<'g>; 2],
    ) -> Self {
        Self {
            kind,
            evidence,
            a,
            b,
            read: None,
            resource: String::new(),
            overlap_us: 0,
            uncertainty_us: 0,
            routes,
            table: None,
            replayed: None,
            what_happened: String::new(),
            grounds: String::new(),
            steps: Vec::new(),
            fix: None,
        }
    }

    /// A sentence on what happened. In a finding on a table it calls the two A and B.
    pub fn what_happened(&self) -> String {
        self.what_happened.clone()
    }

    /// A sentence on how that is known.
    pub fn grounds(&self) -> String {
        self.grounds.clone()
    }

    /// For a finding on a table, the few statements that make it up, in their order.
    pub fn steps(&self) -> Vec<Step<'g>> {
        self.steps.clone()
    }

    /// For a finding on a table, a sentence on how it is usually fixed.
    pub fn fix(&self) -> Option<String> {
        self.fix.clone()
    }
}

/// One of the few statements that make up a finding.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step<'g> {
    /// Whether it ran for the finding's `b`, and not for its `a`.
    pub is_of_b: bool,
    /// The statement's span.
    pub span: Span<'g>,
    /// The statement with its values, less the columns and conditions that do not matter here.
    pub brief: String,
    /// The whole statement, with its values in place of its placeholders.
    pub sql: String,
}
