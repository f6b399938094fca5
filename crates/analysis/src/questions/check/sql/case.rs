//! A cycle as the signs of harm see it, and what they can say of it.

use super::cycle::Cycle;
use crate::questions::activity::sql::{History, Op};
use crate::questions::check::diagnostic::FindingKind;
use crate::store::OpId;

/// B's `read` missed A's write `other`, and B's `write` depends on A's `cause`.
#[derive(Clone, Copy)]
pub(super) struct Case<'a, 'g> {
    pub history: &'a History<'g>,
    pub cycle: &'a Cycle,
    pub read: &'a Op<'g>,
    pub other: &'a Op<'g>,
    pub cause: &'a Op<'g>,
    pub write: &'a Op<'g>,
    /// The column that shows the harm, once a sign has named one.
    pub column: &'g str,
}

impl<'a, 'g> Case<'a, 'g> {
    pub fn new(history: &'a History<'g>, cycle: &'a Cycle) -> Self {
        let Cycle { out, back, .. } = cycle;
        let [read, other, cause, write] =
            [out.from, out.to, back.from, back.to].map(|op| &history.ops[op]);
        Self { history, cycle, read, other, cause, write, column: "" }
    }

    /// Whether A is a copy of B, so that their values are equal whatever the code does.
    pub fn is_copy(&self) -> bool {
        self.read.owner == self.other.owner
    }
}

/// A sentence on a case, which calls the two requests A and B.
pub(super) type Words = fn(&Case<'_, '_>) -> String;

/// One way in which a cycle goes wrong, and all that there is to say about it.
pub(super) struct Harm {
    pub kind: FindingKind,
    /// Of two that are as sure, the lower tells more.
    pub rank: u8,
    pub what_happened: Words,
    /// A fix that is right only for some statements is given only for those.
    pub fix: Words,
    /// What two copies of one request could do. Without it, the harm is not predicted.
    pub what_could_happen: Option<Words>,
    /// The operation whose rows were harmed.
    pub subject: for<'a, 'g> fn(&Case<'a, 'g>) -> &'a Op<'g>,
    /// The columns to show in the writes, beside the one that the sign named.
    pub shown: for<'g> fn(&Case<'_, 'g>) -> Vec<&'g str>,
}

impl Harm {
    pub const fn new(kind: FindingKind, rank: u8, what_happened: Words, fix: Words) -> Self {
        Self {
            kind,
            rank,
            what_happened,
            fix,
            what_could_happen: None,
            subject: |Case { read, other, .. }| {
                if other.insert().is_some() && read.insert().is_none() { read } else { other }
            },
            shown: |_| Vec::new(),
        }
    }
}

/// What weakens a finding. All but the first leave it only possible.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Caveat {
    /// The harm is inferred from the form of the statements.
    Inferred,
    /// A write may not have taken effect.
    Outcome,
    Values,
    Rows,
    ReadAgain,
    LostSpans,
    Servers,
    /// The other saved a whole row, and may not have changed the column.
    Unchanged,
    /// A constraint kept the rows right.
    Stopped,
    /// The stored value may be the caller's, and not come from the read.
    CallersValue,
    /// The stored value may come from a later count of other rows.
    Recounted,
    /// Requests in turn may do the same.
    Intended,
    NoHarmShown,
}

/// The harm that a cycle shows, and how well.
#[derive(Clone, Copy)]
pub(super) struct Sign<'g> {
    pub harm: &'static Harm,
    pub caveat: Option<Caveat>,
    pub column: &'g str,
    /// A write of B and one of A, of which only one was to be made.
    pub repeated: Option<[OpId; 2]>,
}

impl Sign<'_> {
    pub fn new(harm: &'static Harm, caveat: Option<Caveat>) -> Self {
        Self { harm, caveat, column: "", repeated: None }
    }
}
