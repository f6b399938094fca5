//! A conflict as its owner would tell it: what happened, the statements in their order, and the fix.

use super::super::Step;
use super::super::finding::duration;
use super::access::{Access, Equality, Stored};
use super::brief::{condition, index_part, joined, short, stored};
use super::conflict::{Conflict, Doubt, Harm};
use super::log::Log;
use super::lost_update::is_count;
use super::order::Missed;
use causal_sql::Value;
use std::fmt;
use std::sync::Arc;

#[derive(Clone)]
pub(in super::super) struct Story<'g> {
    pub log: Arc<Log<'g>>,
    pub conflict: Conflict,
}

impl fmt::Debug for Story<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.conflict.fmt(f)
    }
}

impl<'g> Story<'g> {
    /// The read, the same owner's write, and the other's.
    fn accesses(&self) -> [&Access<'g>; 3] {
        let Conflict { read, write, other, .. } = self.conflict;
        [read, write, other].map(|place| self.log.get(place))
    }

    fn column(&self) -> Option<&'g str> {
        Some(self.accesses()[1].all_stored().nth(self.conflict.column?.into())?.0)
    }

    /// A few of the counts that the write stored. Zeros come last, since most were never changed.
    fn counts(&self) -> Vec<(&'g str, &'g Value)> {
        let write = self.accesses()[1];
        let known = write.changes().filter_map(|(column, new)| Some((column, new.known()?)));
        let mut counts: Vec<_> =
            known.filter(|it| is_count(&self.log, write, it.0, it.1)).collect();
        counts.sort_by_key(|(_, value)| value.to_string() == "0");
        counts.truncate(6);
        counts
    }

    /// A few of the columns in which the write replaced the other's value.
    fn differing(&self) -> Vec<&'g str> {
        let [_, write, other] = self.accesses();
        let differs = |&(column, own): &(&str, Stored<'g>)| {
            own.known().is_some() && other.stored(column).is_some_and(|theirs| theirs != own)
        };
        write.changes().filter(differs).map(|(column, _)| column).take(4).collect()
    }

    pub fn table(&self) -> &'g str {
        self.conflict.table(&self.log)
    }

    /// What singles out the row.
    fn row(&self) -> impl Iterator<Item = Equality<'g>> {
        let [read, _, other] = self.accesses();
        if other.insert().is_some() { read } else { other }.conditions().filter(|it| it.is_key())
    }

    /// As in `items (id = 7)`.
    pub fn resource(&self) -> String {
        format!("{} ({})", self.table(), joined(self.row().map(condition), ", "))
    }

    /// By how many microseconds the read began before the commit ended, and give or take what.
    pub fn margin(&self) -> (i64, i64) {
        let (log, [read, _, other]) = (&self.log, self.accesses());
        let (snapshot, commit) = (log.snapshot(read), log.commit(other));
        (log.times(commit).1 - log.times(snapshot).0, log.timeline.between_spans(snapshot, commit))
    }

    pub fn what_happened(&self) -> String {
        let ([_, write, other], row) = (self.accesses(), self.resource());
        let column = self.column().unwrap_or_default();
        let [own, theirs] =
            [write, other].map(|it| it.stored(column).map(stored).unwrap_or_default());
        let left =
            |left_writes| if left_writes { ", after it had committed other writes" } else { "" };
        match self.conflict.harm {
            Harm::Overwritten if self.differing().len() > 1 => {
                let change = |column: &str| {
                    let [own, theirs] =
                        [write, other].map(|it| it.stored(column).map(stored).unwrap_or_default());
                    format!("{column} from {theirs} to {own}")
                };
                let changes = joined(self.differing().into_iter().map(change), ", ");
                format!(
                    "B read {row}, A changed it, and B then saved it over that, setting {changes}."
                )
            }
            Harm::Overwritten if other.value(column).is_none() => {
                format!("B read {row}, A changed {column}, and B then stored {own} over that.")
            }
            Harm::Overwritten => {
                format!(
                    "B read {row}, A set {column} to {theirs}, and B then stored {own} over that."
                )
            }
            Harm::SameCount => format!(
                "B read {row} without seeing A's change, and both stored {column} = {own}, so the two changes count as one."
            ),
            Harm::SameRow => format!(
                "B read {row} without seeing A's change, and both saved the same whole row. If each added to a number, the two count as one: {}.",
                joined(
                    self.counts()
                        .into_iter()
                        .map(|(column, value)| format!("{column} = {}", short(value))),
                    ", "
                )
            ),
            Harm::StaleTotal => format!(
                "B took a total without seeing A's change, and stored it over A's as {column} = {own} in {row}."
            ),
            Harm::TwoRows if self.accesses()[0].is_delete() => {
                format!(
                    "Each deleted {row} without seeing the other's new row, and both inserted it."
                )
            }
            Harm::TwoRows => {
                format!(
                    "Each looked for {row} without seeing the other's row, and both inserted one."
                )
            }
            Harm::SameNumber => {
                format!("Each took the next {column} for {row}, and both inserted {own}.")
            }
            Harm::InsertFailed { left_writes } => format!(
                "B looked for {row} without seeing A's row. Its INSERT then failed, and so did B{}.",
                left(left_writes)
            ),
            Harm::ParentDeleted { left_writes } => format!(
                "B read {row} and A deleted it. B's write to {} then failed, and so did B{}.",
                write.sql.table,
                left(left_writes)
            ),
            Harm::Orphan => format!(
                "One deleted a row while the other added a row that refers to it. Each had checked first, and B missed A's write to {row}."
            ),
            Harm::SameStep => format!(
                "Both read {row} before the other changed it, and both made the same change and the writes that go with it."
            ),
            Harm::Unknown => {
                format!(
                    "Each acted on a read that the other's write outdated. B missed A's write to {row}."
                )
            }
        }
    }

    pub fn grounds(&self) -> String {
        let (margin, uncertainty) = self.margin();
        let (time, doubt) = (duration(margin), duration(uncertainty));
        let possible = |why: &str| format!("Possible: {why}.");
        match (self.conflict.doubt, self.conflict.missed) {
            (Some(Doubt::Harmless), _) => possible(match self.conflict.harm {
                Harm::InsertFailed { .. } | Harm::ParentDeleted { .. } => {
                    "the database kept its rows right, but a caller got an error"
                }
                _ => "the statements are the same whether or not this did harm",
            }),
            (Some(Doubt::Outcome), _) => possible("a write may have been rolled back, or met no row"),
            (Some(Doubt::Unchanged), _) => possible("A saved a whole row, and may not have changed that column"),
            (Some(Doubt::ReadAgain), _) => possible("B read the row again, and may have used that"),
            (Some(Doubt::Values), _) => possible("a stored value was not recorded"),
            (Some(Doubt::Rows), _) => possible("the two name their rows by different keys"),
            (Some(Doubt::UnreadableBetween), _) => {
                possible("a statement between the read and the write could not be read")
            }
            (Some(Doubt::LostSpans), _) => possible("some statements of that time are not in the input"),
            (Some(Doubt::Servers), _) => {
                possible("the two services name different servers, which may be one")
            }
            (None, Missed::ByStamps) => "Stamps prove it: B's read did not see A's commit.".to_owned(),
            (None, Missed::ByClocks) if margin > 0 && uncertainty == 0 => {
                format!("Wall clocks suggest it: B's read began {time} before A's write could be seen.")
            }
            (None, Missed::ByClocks) if margin > 0 => format!(
                "Wall clocks suggest it: B's read began {time} before A's write could be seen, give or take {doubt}."
            ),
            (None, Missed::ByClocks) => "Wall clocks suggest it, and B's read found no row.".to_owned(),
            (None, Missed::InOpenTransaction) => {
                "Wall clocks suggest it: B read while A was still running, and A's commit is not recorded."
                    .to_owned()
            }
            (None, Missed::BeforeOwnersEnd) => {
                possible("B read after A's write, and missed it only if A had not yet committed")
            }
            (None, Missed::WithinUncertainty) => possible(&format!(
                "B's read and A's commit are {time} apart, give or take {doubt}"
            )),
        }
    }

    pub fn fix(&self) -> String {
        let (table, column) = (self.table(), self.column().unwrap_or_default());
        let [read, write, _] = self.accesses();
        let key = || joined(self.row().map(index_part), ", ");
        let lock = match (read.lock(), read.transaction.is_open) {
            (Some(_), false) => "run the FOR UPDATE and the write in one transaction",
            _ => "read it FOR UPDATE in the write's transaction",
        };
        let is_number = |it: &Value| is_count(&self.log, write, column, it);
        match self.conflict.harm {
            Harm::Overwritten | Harm::SameCount if write.value(column).is_some_and(is_number) => {
                format!("Compute and test the value in the UPDATE, as in SET {column} = {column} + n, or {lock}.")
            }
            Harm::SameRow => format!("Compute the number in SQL, as in SET n = n + 1, or {lock}. If no number was changed, save only the columns that were."),
            Harm::Overwritten | Harm::SameCount => {
                format!("Test the old {column} or a version in the UPDATE's WHERE, or {lock}.")
            }
            Harm::StaleTotal => {
                format!(
                    "Lock the row of {table} FOR UPDATE before taking the total, in one transaction."
                )
            }
            Harm::TwoRows if super::duplicate::asks_for_one_row(read, write, write) => {
                format!("Add a unique index on {table} ({}), and insert with ON CONFLICT.", key())
            }
            Harm::TwoRows => format!(
                "Add a unique index on {table} over {} and what tells its rows apart, and insert with ON CONFLICT.",
                key()
            ),
            Harm::SameNumber => format!(
                "Add a unique index on {table} ({}, {column}) and retry, or use a sequence.",
                key()
            ),
            Harm::InsertFailed { .. } => {
                "Insert with ON CONFLICT, and keep the request's writes in one transaction."
                    .to_owned()
            }
            Harm::ParentDeleted { .. } | Harm::Orphan => {
                "Lock the parent row on both sides before checking, in the write's transaction."
                    .to_owned()
            }
            Harm::SameStep => {
                "Test the old status in the UPDATE's WHERE, and go on only if it changed a row."
                    .to_owned()
            }
            Harm::Unknown if write.insert().is_some() => {
                "Lock a row that both need, such as the parent, before reading. Or use a constraint, or SERIALIZABLE.".to_owned()
            }
            Harm::Unknown => {
                "Repeat the test in the write's WHERE, or lock a row that both need before reading."
                    .to_owned()
            }
        }
    }

    /// In the order in which they ended, since a write may have waited for a commit.
    pub fn steps(&self) -> Vec<Step<'g>> {
        let (log, [read, write, other]) = (&self.log, self.accesses());
        let accesses = self.conflict.other_read.map(|place| log.get(place));
        let accesses = accesses.into_iter().chain([other, read, write]);
        let mut steps: Vec<Step<'g>> = Vec::new();
        for access in accesses {
            let is_of_b = access.owner == write.owner;
            steps.push(Step::of(log, access, is_of_b, |column| self.matters(access, column)));
            let is_last = access.place == other.place || access.place == write.place;
            let commit = access.transaction.commit.filter(|&commit| commit != access.statement);
            let commit = commit.filter(|_| is_last && access.took_effect());
            steps.extend(commit.map(|commit| Step::commit(log, commit, is_of_b)));
        }
        // Each owner's own order stands, whatever the clocks say.
        let (mut a, mut b): (Vec<_>, Vec<_>) = steps.into_iter().rev().partition(|it| !it.is_of_b);
        let end = |side: &[Step<'_>]| side.last().map_or(i64::MAX, |it| log.times(it.span.key()).1);
        std::iter::from_fn(|| if end(&a) <= end(&b) { a.pop() } else { b.pop() }).collect()
    }

    /// Whether the column of a write shows the harm.
    fn matters(&self, access: &Access<'g>, column: &str) -> bool {
        match self.column() {
            _ if self.conflict.harm == Harm::SameRow => {
                self.counts().iter().any(|it| it.0 == column)
            }
            Some(harmed) if harmed == column => true,
            _ if self.conflict.harm == Harm::Overwritten => self.differing().contains(&column),
            _ if access.insert().is_some() => self.row().any(|term| term.column == column),
            harmed => harmed.is_none(),
        }
    }
}
