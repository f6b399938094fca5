//! A cycle as the signs of harm see it, and what they can say of it.

use crate::questions::check::diagnostic::FindingKind;
use crate::questions::check::sql::cycle::Cycle;
use crate::questions::check::sql::history::{History, Op};

/// What a cycle shows, the most telling first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Harm {
    Deadlock,
    /// A save put back the value that it had read.
    Restored,
    /// A column that the other had changed got another value.
    Overwritten,
    /// Both stored the same count, or the same list.
    SameCount,
    /// Both saved the whole row with the same values, of which any count may be one that both changed.
    SameRow,
    /// A total that lacked the other's row replaced the other's total.
    StaleTotal,
    /// Both took the same next number.
    SameNumber,
    /// Both inserted the row.
    TwoRows,
    /// The second `INSERT` failed.
    InsertFailed,
    /// A write failed after the row that it refers to was deleted.
    ParentDeleted,
    /// A row was added below one that was being deleted.
    Orphan,
    /// A write met no row, and its request went on.
    MetNoRow,
    /// Both made the same change of status.
    SameStep,
    /// Both read a column, and then changed it.
    StaleCheck,
    WriteSkew,
    ReadSkew,
    /// Their writes are interleaved, although no read missed one.
    Crossed,
    /// It takes more than two requests.
    LongCycle,
}

impl Harm {
    pub fn kind(self) -> FindingKind {
        match self {
            Self::Deadlock => FindingKind::Deadlock,
            Self::Restored
            | Self::Overwritten
            | Self::SameCount
            | Self::SameRow
            | Self::StaleTotal => FindingKind::LostUpdate,
            Self::SameNumber | Self::TwoRows | Self::InsertFailed => FindingKind::Duplicate,
            Self::Crossed => FindingKind::Race,
            _ => FindingKind::StaleCheck,
        }
    }
}

/// What weakens a finding. All but the first leave it only possible.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Caveat {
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
    NoHarmShown,
}

pub(super) struct Sign<'g> {
    pub harm: Harm,
    pub caveat: Option<Caveat>,
    pub column: Option<&'g str>,
}

impl Sign<'_> {
    pub fn new(harm: Harm, caveat: Option<Caveat>) -> Self {
        Self { harm, caveat, column: None }
    }
}

/// B's `read` missed A's write `other`, and B's `write` depends on A's `cause`.
pub(crate) struct Case<'a, 'g> {
    pub history: &'a History<'g>,
    pub(in crate::questions::check::sql) cycle: Cycle,
    pub read: &'a Op<'g>,
    pub other: &'a Op<'g>,
    pub cause: &'a Op<'g>,
    pub write: &'a Op<'g>,
}

impl<'a, 'g> Case<'a, 'g> {
    pub(in crate::questions::check::sql) fn new(history: &'a History<'g>, cycle: Cycle) -> Self {
        let Cycle { out, back, .. } = cycle;
        let [read, other, cause, write] =
            [out.from, out.to, back.from, back.to].map(|op| &history.ops[op]);
        Self { history, cycle, read, other, cause, write }
    }

    /// Whether A is a copy of B, so that their values are equal whatever the code does.
    pub fn is_copy(&self) -> bool {
        self.read.owner == self.other.owner
    }
}
