//! Running two requests in one order, from a saved state.

use crate::database::{Database, Position, Rewrite, State, TableId};
use crate::outcome::Outcome;
use crate::plan::Kept;
use crate::sql::Words;
use crate::traffic::{self, LINGER, Side, Statement, Traffic, now_us};
use crate::trouble::Trouble;
use std::collections::BTreeSet;
use std::time::Duration;
use tokio::sync::{oneshot, watch};
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tower_causal::replay::wire::{Reply, ToLayer};

/// A request hangs if it takes this much longer than ten times the test's own.
const HANG: Duration = Duration::from_secs(5);
/// A request is taken to wait for the other, on a pool or a mutex, if it takes this much longer than
/// three times what it took in turn.
const PATIENCE: Duration = Duration::from_millis(200);
/// How often PostgreSQL is asked whether a statement waits for a lock.
const LOCK_POLL: Duration = Duration::from_millis(2);
/// How long an order that was given up may take to end.
const DRAIN: Duration = Duration::from_secs(1);
/// Sequences move on by this and their own number, so that an id shows which one gave it.
pub const SHIFT: i64 = 1000;

pub type Pair<'a> = [&'a Kept; 2];

/// A request that has been sent again.
struct Flight {
    receiver: oneshot::Receiver<Reply>,
    reply: Option<Reply>,
    lingers: bool,
    started_us: u64,
    ended_us: u64,
}

impl Flight {
    /// Waits for the reply, and for the request's connections to be idle. It may be cancelled.
    async fn land(&mut self, traffic: &Traffic, side: Side) -> Result<(), Trouble> {
        if self.reply.is_none() {
            self.reply = Some((&mut self.receiver).await.map_err(|_| Trouble::Gone)?);
        }
        if self.lingers {
            traffic.settle_side(side).await;
        }
        traffic.until(|state| !state.is_busy(side)).await;
        self.ended_us = now_us();
        Ok(())
    }
}

pub struct Stage<'a> {
    pub database: &'a mut Database,
    pub traffic: &'a Traffic,
    pub stopping: watch::Receiver<bool>,
    /// When the time allowed runs out.
    pub deadline: Option<Instant>,
    /// The first half of every trace id.
    pub trace_prefix: u64,
    /// The tables that are looked at after each order, besides those that its statements lead to.
    pub watched: BTreeSet<TableId>,
    /// The tables that any order has rewritten or changed.
    pub touched: BTreeSet<TableId>,
    /// The database as it was last seen.
    pub last: State,
    pub orders: usize,
    /// Whether every request is waited for after its response.
    pub lingers: bool,
}

/// The order under way.
struct Play<'a> {
    pair: Pair<'a>,
    flights: [Option<Flight>; 2],
    log: Vec<Statement>,
    has_queued: bool,
}

impl<'a> Play<'a> {
    fn new(pair: Pair<'a>) -> Self {
        Self { pair, flights: [None, None], log: Vec::new(), has_queued: false }
    }

    fn hang_limit(&self) -> Duration {
        HANG + 10 * self.pair[0].took.max(self.pair[1].took)
    }
}

impl Stage<'_> {
    /// The outcomes of the first request alone and, unless it is to stay alone, of both.
    pub async fn in_turn(
        &mut self,
        pair: Pair<'_>,
        order: &[Side],
        start: &State,
    ) -> Result<Vec<Outcome>, Trouble> {
        self.reset(start).await?;
        let (mut play, mut outcomes) = (Play::new(pair), Vec::new());
        for &side in order {
            let (limit, traffic) = (play.hang_limit(), self.traffic);
            let flight = self.send(&mut play, side);
            if let Err(trouble) = self.within(limit, flight.land(traffic, side)).await {
                return Err(self.give_up(&mut play, trouble).await);
            }
            outcomes.push(self.outcome(&mut play, order[0]).await?);
        }
        Ok(outcomes)
    }

    /// Holds a request after this many steps, runs the other until it ends or waits, and lets the first
    /// go on. `took` is what each took in turn. `None` if the request has no further step.
    pub async fn at_once(
        &mut self,
        pair: Pair<'_>,
        (held, steps): (Side, usize),
        start: &State,
        took: [Duration; 2],
    ) -> Result<Option<Outcome>, Trouble> {
        self.reset(start).await?;
        let mut play = Play::new(pair);
        self.traffic.hold(Some((held, steps)));
        let limit = play.hang_limit();
        let played = self.within(limit, self.interleave(&mut play, held, took)).await;
        self.traffic.hold(None);
        match played {
            Ok(was_held) => Ok(Some(self.outcome(&mut play, held).await?).filter(|_| was_held)),
            Err(trouble) => Err(self.give_up(&mut play, trouble).await),
        }
    }

    /// Only one of the two runs at any time, so an order always ends the same way.
    async fn interleave(
        &self,
        play: &mut Play<'_>,
        held: Side,
        took: [Duration; 2],
    ) -> Result<bool, Trouble> {
        let flight = self.send(play, held);
        tokio::select! {
            biased;
            () = self.traffic.until(traffic::State::is_holding) => {}
            landed = flight.land(self.traffic, held) => return landed.map(|()| false),
        }
        let mut side = !held;
        self.send(play, side);
        let mut has_ended = [false; 2];
        while let Some(flight) = &mut play.flights[side.index()] {
            let patience = PATIENCE + 3 * took[side.index()];
            tokio::select! {
                biased;
                landed = flight.land(self.traffic, side) => {
                    landed?;
                    has_ended[side.index()] = true;
                }
                waits = self.waits(side, patience), if !has_ended[(!side).index()] => {
                    waits?;
                    play.has_queued |= self.traffic.look(|state| state.log().iter().all(|it| it.side == held));
                }
            }
            if has_ended == [true; 2] {
                break;
            }
            side = !side;
            self.traffic.run(Some(side));
        }
        Ok(true)
    }

    /// Returns once the request waits for a lock, or has had its time.
    async fn waits(&self, side: Side, patience: Duration) -> Result<(), Trouble> {
        let blocked = async {
            loop {
                self.traffic.until(|state| state.is_running(side)).await;
                sleep(LOCK_POLL).await;
                let backends = self.traffic.look(|state| state.backends(side));
                if self.database.is_blocked(&backends).await? {
                    self.traffic.mark_waiting(side);
                    return Ok(());
                }
            }
        };
        timeout(patience, blocked).await.unwrap_or(Ok(()))
    }

    fn send<'p>(&self, play: &'p mut Play<'_>, side: Side) -> &'p mut Flight {
        self.traffic.run(Some(side));
        let (trace, span) = (fastrand::u64(1..), fastrand::u64(1..));
        let traceparent = format!("00-{:016x}{trace:016x}-{span:016x}-01", self.trace_prefix);
        let kept = play.pair[side.index()];
        play.flights[side.index()].insert(Flight {
            started_us: now_us(),
            ended_us: 0,
            receiver: kept.link.repeat(traceparent),
            reply: None,
            lingers: kept.lingers || self.lingers,
        })
    }

    async fn within<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = Result<T, Trouble>>,
    ) -> Result<T, Trouble> {
        let mut stopping = self.stopping.clone();
        let hangs_at = Instant::now() + limit;
        let (until, trouble) = match self.deadline {
            Some(deadline) if deadline < hangs_at => (deadline, Trouble::OutOfTime),
            _ => (hangs_at, Trouble::Hangs(HANG)),
        };
        let stopped = async { drop(stopping.wait_for(|&stopping| stopping).await) };
        tokio::select! {
            done = timeout_at(until, work) => done.unwrap_or(Err(trouble)),
            () = stopped => Err(Trouble::Stopped),
        }
    }

    /// Lets the requests end if they will, and stops them if not, so that none writes later.
    async fn give_up(&mut self, play: &mut Play<'_>, trouble: Trouble) -> Trouble {
        self.traffic.drain();
        let replies = async {
            for flight in play.flights.iter_mut().flatten() {
                if !flight.receiver.is_terminated() {
                    let _ = (&mut flight.receiver).await;
                }
            }
        };
        let limit = if matches!(trouble, Trouble::Hangs(_)) { LINGER } else { DRAIN };
        let _ = timeout(limit + play.pair[0].took + play.pair[1].took, replies).await;
        play.pair.iter().for_each(|kept| kept.link.tell(ToLayer::Abort));
        for _ in 0..2 {
            if self.traffic.settle(DRAIN).await {
                break;
            }
            let backends = self.traffic.look(|state| Side::BOTH.map(|side| state.backends(side)));
            let _ = self.database.terminate(&backends.concat()).await;
        }
        self.traffic.run(None);
        match self.database.look_at_all().await {
            Ok(state) => self.remember(&state),
            Err(trouble) => return trouble,
        }
        trouble
    }

    async fn reset(&mut self, start: &State) -> Result<(), Trouble> {
        if *self.stopping.borrow() {
            return Err(Trouble::Stopped);
        } else if self.deadline.is_some_and(|deadline| Instant::now() > deadline) {
            return Err(Trouble::OutOfTime);
        } else if self.traffic.look(traffic::State::stray_write).is_some() {
            return Err(Trouble::StrayWrite);
        }
        self.database.put_back(start, &BTreeSet::new(), Rewrite::Delete).await?;
        self.remember(start);
        self.traffic.take_log();
        self.orders += 1;
        Ok(())
    }

    pub fn remember(&mut self, state: &State) {
        self.touched.extend(self.last.differences(state));
        self.last = state.clone();
    }

    async fn outcome(&mut self, play: &mut Play<'_>, first: Side) -> Result<Outcome, Trouble> {
        self.traffic.run(None);
        let (log, catalog) = (self.traffic.take_log(), &self.last.catalog);
        let mut tables =
            &self.watched | &(&play.pair[0].request.written | &play.pair[1].request.written);
        for words in log.iter().map(|statement| Words::of(&statement.text)) {
            if catalog.may_write(&words) {
                tables.extend(catalog.reach(&words));
            }
        }
        play.log.extend(log);
        let state = self.database.look_at(&tables).await?;
        self.remember(&state);
        let flights = play.flights.each_ref().map(Option::as_ref);
        Ok(Outcome {
            first,
            replies: flights.map(|flight| flight?.reply.clone()),
            times_us: flights.map(|flight| flight.map_or(0..0, |it| it.started_us..it.ended_us)),
            state,
            log: play.log.clone(),
            has_queued: play.has_queued,
        })
    }
}

/// The state with every sequence moved on, so that each column that holds a generated id shows itself.
pub fn shifted(state: &State) -> State {
    let mut shifted = state.clone();
    let sequences = shifted.sequences.iter_mut().zip(&state.catalog.sequences);
    for (by, (position, sequence)) in (SHIFT..).zip(sequences) {
        if sequence.max.saturating_sub(position.last_value) > 2 * by {
            *position = Position { last_value: position.last_value + by, ..*position };
        }
    }
    shifted
}
