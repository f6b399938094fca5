//! Judging one pair of requests from one state: in turn, then with each held at each step.

use crate::database::State;
use crate::outcome::{Harm, InTurn, Lens, Outcome, Status};
use crate::report::{Found, Story};
use crate::settings::Settings;
use crate::sql::Words;
use crate::stage::{Pair, Stage, shifted};
use crate::traffic::Side;
use crate::trouble::Trouble;
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

/// A race must come again in each round, and never in turn. Chance can do that once, so there are more
/// rounds while they are cheap.
const ROUNDS: usize = 5;
const CHEAP: Duration = Duration::from_millis(400);
/// A request with more steps is held at its first and its last ones.
const MAX_HOLDS: usize = 200;

pub enum Verdict {
    /// One of the two writes in neither order.
    Apart,
    Judged(Vec<Found>),
}

struct Trial<'a, 's> {
    stage: &'a mut Stage<'s>,
    pair: Pair<'a>,
    start: &'a State,
    lens: Lens<'a>,
    in_turn: InTurn,
    /// The requests that go first. A pair of a request with itself has one order.
    firsts: &'a [Side],
}

/// The state is the one that A found in its test.
pub async fn judge(
    stage: &mut Stage<'_>,
    pair: Pair<'_>,
    settings: &Settings,
) -> Result<Verdict, Trouble> {
    let start = &pair[0].request.before;
    let firsts: &[Side] = if std::ptr::eq(pair[0], pair[1]) { &[Side::A] } else { &Side::BOTH };
    let lens = Lens::new(start, settings);
    let mut trial = Trial { stage, pair, start, lens, in_turn: InTurn::default(), firsts };
    if !trial.do_both_write().await? {
        return Ok(Verdict::Apart);
    }
    let mut found = Vec::new();
    for &held in firsts {
        found.extend(trial.hold_at_each_step(held).await?);
    }
    Ok(Verdict::Judged(found))
}

impl Trial<'_, '_> {
    /// Runs the orders in turn, twice each, and learns what varies.
    async fn do_both_write(&mut self) -> Result<bool, Trouble> {
        // One that was turned away in its test may write from this state.
        if !self.pair[1].request.wrote {
            let alone = self.stage.in_turn(self.pair, &[Side::B], self.start).await?;
            if !alone[0].tried_to_write(Side::B)
                && alone[0].state.differences(self.start).is_empty()
            {
                return Ok(false);
            }
        }
        let moved_on = shifted(self.start);
        for &first in self.firsts {
            let once = self.stage.in_turn(self.pair, &[first, !first], self.start).await?;
            if first == Side::A {
                self.check_repeat(&once[0])?;
            }
            self.keep(&once);
            if first == Side::B && !self.does_write(Side::B) {
                return Ok(false);
            }
            // A request may name the id that the other generates, and then other ids will not do.
            let again = self.stage.in_turn(self.pair, &[first, !first], &moved_on).await?;
            if self.learn(&once, &again, true).is_ok() {
                self.keep(&again);
            } else {
                self.repeat_in_turn(first, true).await?;
            }
        }
        Ok(true)
    }

    fn does_write(&self, side: Side) -> bool {
        let has_changed = |alone: &&Outcome| !alone.state.differences(self.start).is_empty();
        self.in_turn.both.iter().any(|outcome| outcome.tried_to_write(side))
            || InTurn::runs_of(&self.in_turn.alone, side).iter().any(has_changed)
    }

    /// A must do from its own state what it did in its test.
    fn check_repeat(&self, alone: &Outcome) -> Result<(), Trouble> {
        let request = &self.pair[0].request;
        let status = alone.status(Side::A);
        if status != Status::Code(request.status) {
            Err(Trouble::DoesNotRepeat(format!("{} became {status}", request.status)))
        } else if !alone.tried_to_write(Side::A) && alone.state.differences(self.start).is_empty() {
            Err(Trouble::DoesNotRepeat("it no longer wrote".to_owned()))
        } else {
            Ok(())
        }
    }

    /// `outcomes` are those of the first alone, and of both.
    fn keep(&mut self, outcomes: &[Outcome]) {
        let lists = [&mut self.in_turn.alone, &mut self.in_turn.both];
        for (list, outcome) in lists.into_iter().zip(outcomes) {
            list.extend((self.firsts.len() == 1).then(|| outcome.clone().swapped()));
            list.push(outcome.clone());
        }
    }

    fn learn(&mut self, once: &[Outcome], again: &[Outcome], spreads: bool) -> Result<(), Trouble> {
        for (once, again) in once.iter().zip(again).rev() {
            let mut statuses = once.statuses().into_iter().zip(again.statuses());
            if let Some((before, after)) = statuses.find(|(before, after)| before != after) {
                return Err(Trouble::DoesNotRepeat(format!("{before} became {after}")));
            }
            self.lens.learn(&once.state, &again.state, spreads).map_err(|table| {
                let table = &self.start.catalog.table(table).name;
                Trouble::DoesNotRepeat(format!("the number of rows in {table} varies"))
            })?;
        }
        Ok(())
    }

    /// `is_adjacent` says that this order's last run was just before.
    async fn repeat_in_turn(&mut self, first: Side, is_adjacent: bool) -> Result<(), Trouble> {
        let again = self.stage.in_turn(self.pair, &[first, !first], self.start).await?;
        let last = |all: &[Outcome]| all.iter().rfind(|outcome| outcome.first == first).cloned();
        let once = [last(&self.in_turn.alone), last(&self.in_turn.both)];
        self.learn(&Vec::from_iter(once.into_iter().flatten()), &again, is_adjacent)?;
        self.keep(&again);
        Ok(())
    }

    async fn at_once(&mut self, hold: (Side, usize)) -> Result<Option<Outcome>, Trouble> {
        let took =
            |side| self.in_turn.both.iter().map(|it| it.took(side)).max().unwrap_or_default();
        let mut outcome =
            self.stage.at_once(self.pair, hold, self.start, Side::BOTH.map(took)).await?;
        if let Some(outcome) = outcome.as_mut().filter(|outcome| outcome.has_queued) {
            outcome.reassign_statements(
                Side::BOTH.map(|side| InTurn::runs_of(&self.in_turn.alone, side)[0]),
            );
        }
        Ok(outcome)
    }

    fn harm(&self, outcome: &Outcome) -> Option<Harm> {
        let are_idempotent =
            self.pair.iter().all(|it| matches!(it.request.method(), "PUT" | "DELETE"));
        self.in_turn.judge(&self.lens, outcome, are_idempotent)
    }

    /// After how many steps the request is held. A plain read of tables that the other does not write
    /// gives the same before the other as after it, so the hold before it stands for the one after.
    fn holds(&self, held: Side) -> Vec<usize> {
        let catalog = &self.start.catalog;
        let mut written = BTreeSet::new();
        for statement in self.in_turn.both.iter().flat_map(|outcome| outcome.statements(!held)) {
            let words = Words::of(&statement.text);
            if catalog.may_write(&words) {
                written.extend(catalog.reach(&words));
            }
        }
        written.extend(&self.pair[(!held).index()].request.written);
        let alone = InTurn::runs_of(&self.in_turn.alone, held).into_iter();
        let log =
            alone.map(|outcome| &outcome.log[..]).max_by_key(|log| log.len()).unwrap_or_default();

        let (mut matter, mut takes_snapshot) = (Vec::new(), true);
        for words in log.iter().map(|statement| Words::of(&statement.text)) {
            if catalog.is_step(&words) {
                let tables = catalog.reach(&words);
                let is_apart = !tables.is_empty() && tables.is_disjoint(&written);
                let is_plain = !catalog.may_write(&words) && !words.takes_locks();
                matter.push(std::mem::take(&mut takes_snapshot) || !(is_apart && is_plain));
            }
            takes_snapshot |= words.bounds_transaction();
        }
        let steps = matter.len();
        (1..steps)
            .filter(|&step| matter[step - 1] && step.min(steps - step) <= MAX_HOLDS / 2)
            .collect()
    }

    /// The worst that happens while this request is held. To hold it before its first step would only
    /// put the other first, unless the other queues behind it for one connection.
    async fn hold_at_each_step(&mut self, held: Side) -> Result<Option<Found>, Trouble> {
        let mut suspects = Vec::new();
        let mut has_queued = false;
        for step in self.holds(held).into_iter().chain([0]) {
            if step == 0 && !has_queued {
                break;
            }
            let Some(outcome) = self.at_once((held, step)).await? else { continue };
            has_queued |= outcome.has_queued;
            suspects.extend(self.harm(&outcome).map(|harm| (harm.rank(), step, outcome)));
        }
        suspects.sort_by_key(|&(rank, step, _)| (rank, step));
        for (_, step, outcome) in suspects {
            if let Some(harm) = self.confirm((held, step), &outcome).await? {
                let story = Story {
                    pair: self.pair,
                    lens: &self.lens,
                    in_turn: &self.in_turn,
                    outcome: &outcome,
                    harm: &harm,
                };
                return Ok(Some(story.tell()));
            }
        }
        Ok(None)
    }

    async fn confirm(
        &mut self,
        hold: (Side, usize),
        outcome: &Outcome,
    ) -> Result<Option<Harm>, Trouble> {
        let (began, mut last) = (Instant::now(), outcome.clone());
        for round in 0..ROUNDS {
            let Some(harm) = self.harm(outcome) else { return Ok(None) };
            // Values vary by chance far more often than statuses do.
            let rounds_needed = if harm.tables.is_empty() { 1 } else { 2 };
            if round >= rounds_needed && began.elapsed() > CHEAP {
                break;
            }
            let orders = self.stage.orders;
            for &first in self.firsts {
                self.repeat_in_turn(first, round > 0).await?;
            }
            let Some(again) = self.at_once(hold).await? else { return Ok(None) };
            if round >= rounds_needed {
                // The report must not depend on the machine's speed.
                self.stage.orders = orders;
            }
            // Either request may lose a deadlock, and then the rows differ.
            if again.statuses() == last.statuses() {
                let _ = self.lens.learn(&last.state, &again.state, round > 0);
            }
            if self.harm(&again).is_none() {
                return Ok(None);
            }
            last = again;
        }
        Ok(self.harm(outcome))
    }
}
