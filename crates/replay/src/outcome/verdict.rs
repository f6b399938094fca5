//! Whether two requests at once did harm, and which.

use super::lens::{Lens, Mismatch, take_closest};
use super::{Outcome, Refusal, Status};
use crate::database::{State, TableId};
use crate::sql::Words;
use crate::traffic::{Side, Statement};
use causal_analysis::FindingKind;
use std::collections::{BTreeSet, VecDeque};

const DEADLOCK_DETECTED: &str = "40P01";

/// The right outcomes.
#[derive(Default)]
pub struct InTurn {
    /// Each run of both requests, and of the first alone.
    pub both: Vec<Outcome>,
    pub alone: Vec<Outcome>,
}

#[derive(Clone, Debug)]
pub struct Harm {
    pub kind: FindingKind,
    /// Whether it is harm for any service, and not only for some.
    pub is_sure: bool,
    /// The tables that differ, the most telling first.
    pub tables: Vec<TableId>,
    /// The request that failed.
    pub victim: Option<Side>,
    /// How each request is refused in turn, where its status does not show that.
    pub refusals: [Option<Refusal>; 2],
}

impl Harm {
    fn new(kind: FindingKind) -> Self {
        Self { kind, is_sure: true, tables: Vec::new(), victim: None, refusals: [None, None] }
    }

    /// The worst is the least.
    pub fn rank(&self) -> (bool, bool, FindingKind) {
        (!self.is_sure, self.tables.is_empty(), self.kind)
    }
}

impl InTurn {
    pub fn runs_of(all: &[Outcome], first: Side) -> Vec<&Outcome> {
        all.iter().filter(|outcome| outcome.first == first).collect()
    }

    /// `are_idempotent` says that both methods are PUT or DELETE.
    pub fn judge(&self, lens: &Lens<'_>, outcome: &Outcome, are_idempotent: bool) -> Option<Harm> {
        let is_deadlocked = |&side: &Side| {
            !outcome.status(side).is_success()
                && outcome.statements(side).any(|it| it.error() == Some(DEADLOCK_DETECTED))
        };
        if let Some(victim) = Side::BOTH.into_iter().find(is_deadlocked) {
            return Some(Harm { victim: Some(victim), ..Harm::new(FindingKind::Deadlock) });
        }

        let lost = Side::BOTH.map(|side| self.has_lost(outcome, side));
        let logs = Side::BOTH.into_iter().filter(|side| lost[side.index()]);
        let logs: BTreeSet<TableId> =
            logs.flat_map(|side| written_after_losing(outcome, side)).collect();
        let mismatches = |state: &State| {
            let mut mismatches = lens.mismatches(&outcome.state, state);
            mismatches.retain(|mismatch| !logs.contains(&mismatch.table));
            mismatches
        };
        let in_turn: Vec<_> = self.both.iter().map(|it| (it, mismatches(&it.state))).collect();
        let alike = Vec::from_iter(in_turn.iter().filter(|it| it.1.is_empty()).map(|it| it.0));
        let winners = self.alone.iter().filter(|alone| lost[(!alone.first).index()]);
        let mut as_if_unsent =
            winners.map(|it| &it.state).chain((lost == [true; 2]).then_some(lens.start));
        if alike.is_empty() && !as_if_unsent.any(|state| mismatches(state).is_empty()) {
            return self.harm_to_rows(lens, outcome, in_turn);
        }

        let has_failed = |&side: &Side| {
            outcome.status(side).is_failure()
                && !self.both.iter().any(|it| it.status(side).is_failure())
        };
        if let Some(victim) = Side::BOTH.into_iter().find(has_failed) {
            return Some(Harm { victim: Some(victim), ..Harm::new(FindingKind::ServerError) });
        } else if !outcome.statuses().iter().all(|status| status.is_success()) || lost != [false; 2]
        {
            return None;
        }
        let harm = self.accepted_twice(outcome, &alike)?;
        Some(Harm { is_sure: harm.is_sure && !are_idempotent, ..harm })
    }

    /// Whether the request was turned away only because of the other, so that it may count as never
    /// sent. One that is refused anyway does not: a failed login counts its attempt.
    fn has_lost(&self, outcome: &Outcome, side: Side) -> bool {
        let alone = Self::runs_of(&self.alone, side);
        if !outcome.status(side).is_success() {
            return alone.iter().all(|alone| alone.status(side) != outcome.status(side));
        }
        let has_changed_rows = outcome.statements(side).any(|it| it.changed_rows() > Some(0));
        let has_rolled_back =
            outcome.statements(side).any(|it| Words::of(&it.text).verb() == "rollback");
        // As when it could not take a lock, did nothing, and said so.
        let has_another_status =
            alone.iter().all(|alone| alone.status(side) != outcome.status(side));
        match Refusal::between(&alone, &[outcome], side) {
            Some(refusal) if refusal.is_plain => !has_changed_rows || has_rolled_back,
            refusal => !has_changed_rows && (refusal.is_some() || has_another_status),
        }
    }

    /// Both succeeded, and the rows are as in these orders.
    fn accepted_twice(&self, outcome: &Outcome, alike: &[&Outcome]) -> Option<Harm> {
        let refusals = Side::BOTH.map(|side| self.refusal(side));
        let mut is_sure = true;
        for right in alike.iter().filter(|it| it.statuses().iter().all(|it| it.is_success())) {
            let second = !right.first;
            let is_accepted = |side: Side| {
                refusals[side.index()].as_ref().is_none_or(|it| it.was_accepted(outcome, side))
            };
            let refusal = refusals[second.index()].as_ref()?;
            if !is_accepted(second) || !is_accepted(!second) {
                return None;
            }
            is_sure &= refusal.is_plain;
        }
        Some(Harm { is_sure, refusals, ..Harm::new(FindingKind::AcceptedTwice) })
    }

    /// How the response differs when the request comes second, changes nothing, and still succeeds.
    fn refusal(&self, side: Side) -> Option<Refusal> {
        let seconds = Self::runs_of(&self.both, !side);
        let is_idle = |second: &&Outcome| {
            second.status(side).is_success()
                && !second.statements(side).any(|statement| statement.changed_rows() > Some(0))
        };
        let refusal = Refusal::between(&Self::runs_of(&self.alone, side), &seconds, side);
        refusal.filter(|_| seconds.iter().all(is_idle))
    }

    fn harm_to_rows(
        &self,
        lens: &Lens<'_>,
        outcome: &Outcome,
        in_turn: Vec<(&Outcome, Vec<Mismatch>)>,
    ) -> Option<Harm> {
        let successes = |outcome: &Outcome| outcome.statuses().map(Status::is_success);
        let (closest, mismatches) = in_turn.into_iter().min_by_key(|(right, mismatches)| {
            let rows: usize = mismatches.iter().map(|it| it.ours.len() + it.theirs.len()).sum();
            (successes(right) != successes(outcome), rows)
        })?;
        let kind_of = |mismatch: &Mismatch| {
            let count = |outcome: &Outcome| outcome.state.tables[mismatch.table.0].len();
            if self.both.iter().all(|right| count(outcome) > count(right)) {
                FindingKind::Duplicate
            } else if successes(closest) != successes(outcome) {
                FindingKind::StaleCheck
            } else {
                self.kind_of_values(lens, mismatch)
            }
        };
        let mut kinds = Vec::from_iter(mismatches.iter().map(|it| (kind_of(it), it.table)));
        // Among equals, the table that was written first is the nearest to the cause.
        let place = |table: TableId| {
            let catalog = &lens.start.catalog;
            let names =
                |words: &Words| words.is_write() && catalog.named(words).any(|it| it == table);
            outcome.log.iter().position(|it| names(&Words::of(&it.text))).unwrap_or(usize::MAX)
        };
        kinds.sort_by_key(|&(kind, table)| (kind, place(table)));
        let tables = kinds.iter().map(|&(_, table)| table).collect();
        Some(Harm { tables, ..Harm::new(kinds.first()?.0) })
    }

    /// A value is lost if it is as one request alone leaves it. In a row that is new, that means that
    /// both took the same value.
    fn kind_of_values(
        &self,
        lens: &Lens<'_>,
        Mismatch { table, ours, theirs }: &Mismatch,
    ) -> FindingKind {
        let definition = lens.start.catalog.table(*table);
        let Some(row) = ours.first().filter(|_| !theirs.is_empty()) else {
            return FindingKind::StaleCheck;
        };
        let right = take_closest(row, &mut VecDeque::from(theirs.clone()));
        let paths = Vec::from_iter(lens.differing_paths(*table, row, &right));
        let mut kind = FindingKind::StaleCheck;
        for alone in &self.alone {
            let changes = lens.raw_mismatches(&alone.state, lens.start);
            for change in changes.iter().filter(|change| change.table == *table) {
                let agrees = |other: &_| {
                    !lens.differing_paths(*table, row, other).any(|it| paths.contains(&it))
                };
                if change.ours.iter().any(agrees) {
                    let is_update =
                        change.theirs.iter().any(|old| old.key(definition) == row.key(definition));
                    let is_one_row = self.both[0].state.tables[table.0].len()
                        == alone.state.tables[table.0].len();
                    let found = if is_update || is_one_row {
                        FindingKind::LostUpdate
                    } else {
                        FindingKind::Duplicate
                    };
                    kind = kind.min(found);
                }
            }
        }
        kind
    }
}

/// The tables to which a request wrote once it knew that it had lost, as in logging its error.
fn written_after_losing(outcome: &Outcome, side: Side) -> Vec<TableId> {
    let catalog = &outcome.state.catalog;
    let statements = Vec::from_iter(outcome.statements(side));
    let has_missed = |it: &&Statement| it.error().is_some() || it.changed_rows() == Some(0);
    let is_read = |statement: &&Statement| {
        let words = Words::of(&statement.text);
        catalog.named(&words).next().is_some() && !words.is_write()
    };
    let miss = statements.iter().rposition(has_missed);
    let Some(at) = miss.or_else(|| statements.iter().rposition(is_read)) else { return Vec::new() };
    let later = statements[at + 1..].iter().map(|statement| Words::of(&statement.text));
    let writes =
        later.filter(|words| words.verb() == "insert" || miss.is_some() && words.is_write());
    writes.flat_map(|words| catalog.reach(&words)).collect()
}
