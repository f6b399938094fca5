//! What a rule found.

use super::super::{Evidence, FindingKind};
use super::access::{Access, Outcome};
use super::log::Log;
use super::order::Missed;
use crate::store::SpanIndex;

/// What was seen, which decides the kind of finding and the words for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Harm {
    /// A column that the other had changed got another value.
    Overwritten,
    /// Both stored the same count.
    SameCount,
    /// Both saved the whole row with the same values, of which any count may be one that both changed.
    SameRow,
    /// A total that lacked the other's row replaced the other's total.
    StaleTotal,
    /// Both inserted the row.
    TwoRows,
    /// Both took the same next number.
    SameNumber,
    /// The second `INSERT` failed, after other writes had been committed or not.
    InsertFailed { left_writes: bool },
    /// A write failed after the row that it refers to was deleted.
    ParentDeleted { left_writes: bool },
    /// A row was added below one that was being deleted.
    Orphan,
    /// Both made the same change of status, and did more.
    SameStep,
    /// Each read was outdated, and no more is known.
    Unknown,
}

/// What keeps a conflict from being a finding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Doubt {
    /// The statements are the same whether or not it did harm.
    Harmless,
    /// A write may not have taken effect.
    Outcome,
    Values,
    Rows,
    /// The other saved a whole row, and may not have changed the column.
    Unchanged,
    /// The owner read the row again, and may have used that.
    ReadAgain,
    UnreadableBetween,
    LostSpans,
    Servers,
}

/// Two owners' accesses, by their places in the log. `read` and `write` are one owner's, and the
/// read missed `other`.
#[derive(Clone, Copy, Debug)]
pub(in super::super) struct Conflict {
    pub(super) harm: Harm,
    pub(super) missed: Missed,
    pub(super) doubt: Option<Doubt>,
    pub(super) read: u32,
    pub(super) write: u32,
    pub(super) other: u32,
    pub(super) other_read: Option<u32>,
    /// The column that shows the harm, by its place among those that `write` stored.
    pub(super) column: Option<u16>,
}

impl Conflict {
    /// With the doubts that hold for every rule.
    pub(super) fn new(
        log: &Log<'_>,
        harm: Harm,
        missed: Missed,
        [read, write, other]: [&Access<'_>; 3],
    ) -> Self {
        let [a, b] = [write, other].map(|access| {
            let server = log.graph.statement(access.statement).server;
            (log.graph.span_data(access.statement).service, log.graph.text(server))
        });
        let are_apart = a.0 != b.0 && a.1 != b.1 && !a.1.is_empty() && !b.1.is_empty();
        let doubts = [
            (are_apart, Doubt::Servers),
            (
                log.owner(write).may_lack_statements || log.owner(other).may_lack_statements,
                Doubt::LostSpans,
            ),
            ([write, other].iter().any(|it| it.outcome == Outcome::Doubtful), Doubt::Outcome),
            (read.unreadable_before != write.unreadable_before, Doubt::UnreadableBetween),
        ];
        Self {
            harm,
            missed,
            doubt: doubts.into_iter().find_map(|(holds, doubt)| holds.then_some(doubt)),
            read: read.place,
            write: write.place,
            other: other.place,
            other_read: None,
            column: None,
        }
    }

    #[must_use]
    pub(super) fn doubted_if(self, holds: bool, doubt: Doubt) -> Self {
        Self { doubt: self.doubt.or(holds.then_some(doubt)), ..self }
    }

    #[must_use]
    pub(super) fn in_column(self, write: &Access<'_>, column: &str) -> Self {
        let place = write.all_stored().position(|(own, _)| own == column);
        Self { column: place.and_then(|place| place.try_into().ok()), ..self }
    }

    pub fn kind(&self) -> FindingKind {
        match self.harm {
            Harm::Overwritten | Harm::SameCount | Harm::SameRow | Harm::StaleTotal => {
                FindingKind::LostUpdate
            }
            Harm::TwoRows | Harm::SameNumber | Harm::InsertFailed { .. } => FindingKind::Duplicate,
            Harm::ParentDeleted { .. } | Harm::Orphan | Harm::SameStep | Harm::Unknown => {
                FindingKind::StaleCheck
            }
        }
    }

    pub fn evidence(&self) -> Evidence {
        if self.doubt.is_some() { Evidence::Possible } else { self.missed.evidence() }
    }

    /// The owner whose write was missed, and the one that missed it.
    pub fn owners(&self, log: &Log<'_>) -> [usize; 2] {
        [self.other, self.write].map(|place| log.get(place).owner as usize)
    }

    /// The owners' spans, or a statement of one that has none.
    pub fn spans(&self, log: &Log<'_>) -> [SpanIndex; 2] {
        let writes = [self.other, self.write].map(|place| log.get(place));
        writes.map(|write| log.owner(write).span.unwrap_or(write.statement))
    }

    pub fn table<'g>(&self, log: &Log<'g>) -> &'g str {
        &log.get(self.other).sql.table
    }
}

impl<'g> Log<'g> {
    /// Whether the owner of a failed write had committed others, which it then left half done.
    pub(super) fn left_writes(&self, failed: &Access<'g>) -> bool {
        self.before(failed).iter().any(|write| {
            write.is_write()
                && write.outcome == Outcome::Done
                && write.transaction.commit.is_some()
                && (write.is_delete() || write.changes().next().is_some())
        })
    }
}
