//! The statements at the relay: whose each is, and which must wait.
//!
//! Only one request runs at a time, so a statement belongs to the one that is running, or to the
//! one whose transaction it is in.

mod state;
mod tap;

pub use state::State;

use crate::database::Catalog;
use causal_postgres::tap::Answer;
use state::{Gate, Mode, Replays, Watch};
use std::collections::BTreeSet;
use std::ops::Not;
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::sync::watch;
use tokio::time::Instant;

/// A request has ended once it has sent nothing for this long after its response.
pub const LINGER: Duration = Duration::from_millis(25);
/// How long after its response a request's statements and transactions may go on.
pub const SETTLE: Duration = Duration::from_millis(500);

/// One of a pair's two requests.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Side {
    #[default]
    A,
    B,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::A, Self::B];

    pub fn index(self) -> usize {
        self as usize
    }
}

impl Not for Side {
    type Output = Self;

    fn not(self) -> Self {
        if self == Self::A { Self::B } else { Self::A }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct ConnectionId(u64);

#[derive(Clone, Debug)]
pub struct Statement {
    pub side: Side,
    pub text: Arc<str>,
    pub sent_us: u64,
    pub ended_us: u64,
    pub answer: Option<Answer>,
    /// Whether its request was held just before it.
    pub was_held: bool,
    /// Whether it waited for the other request's lock.
    pub has_waited: bool,
    connection: ConnectionId,
}

impl Statement {
    pub fn error(&self) -> Option<&str> {
        self.answer.as_ref()?.error.as_deref()
    }

    pub fn changed_rows(&self) -> Option<u64> {
        self.answer.as_ref()?.changed
    }
}

pub fn now_us() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64
}

#[derive(Clone, Debug, Default)]
pub struct Traffic(watch::Sender<State>);

impl Traffic {
    pub fn look<T>(&self, look: impl FnOnce(&State) -> T) -> T {
        look(&self.0.borrow())
    }

    pub async fn until(&self, is_so: impl FnMut(&State) -> bool) {
        let _ = self.0.subscribe().wait_for(is_so).await;
    }

    /// Waits for what requests do after their responses: until nothing has been under way for a moment.
    /// Returns whether that came in time.
    pub async fn settle(&self, limit: Duration) -> bool {
        let is_quiet = |state: &State| {
            !state.is_connecting() && !Side::BOTH.iter().any(|&side| state.is_busy(side))
        };
        self.wait_out(is_quiet, limit).await
    }

    /// The same for one request, while the other may be held.
    pub async fn settle_side(&self, side: Side) {
        self.wait_out(|state| !state.is_connecting() && !state.is_busy(side), SETTLE).await;
    }

    async fn wait_out(&self, is_quiet: impl Fn(&State) -> bool, limit: Duration) -> bool {
        let began = Instant::now();
        let quiet = async {
            loop {
                self.until(&is_quiet).await;
                let last = self.look(|state| state.last_activity).unwrap_or(began).max(began);
                if last.elapsed() >= LINGER {
                    break;
                }
                tokio::time::sleep_until(last + LINGER).await;
            }
        };
        tokio::time::timeout(limit, quiet).await.is_ok()
    }

    pub fn set_connected(&self, is_connected: bool) {
        self.0.send_modify(|state| {
            state.is_connected = is_connected;
            state.should_disconnect &= is_connected;
        });
    }

    pub fn pass(&self) {
        self.enter(Mode::Passing);
    }

    pub fn end(&self) {
        self.set_connected(false);
        self.enter(Mode::Ended);
    }

    pub fn watch(&self) {
        self.enter(Mode::Watching(Watch::default()));
    }

    pub fn saved(&self) {
        self.0.send_modify(|state| {
            if let Mode::Watching(watch) = &mut state.mode {
                watch.is_saved = true;
            }
        });
    }

    pub fn replay(&self, database: Arc<str>, catalog: Arc<Catalog>, writes: BTreeSet<String>) {
        self.enter(Mode::Replaying(Replays {
            database,
            catalog,
            running: None,
            hold: None,
            is_holding: false,
            is_draining: false,
            late_writes: writes,
            stray_write: None,
        }));
    }

    /// Lets this request run, or none.
    pub fn run(&self, side: Option<Side>) {
        self.change(|replays| {
            replays.running = side;
            (replays.is_holding, replays.is_draining) = (false, false);
        });
    }

    pub fn drain(&self) {
        self.change(|replays| {
            (replays.running, replays.hold, replays.is_draining) = (Some(Side::A), None, true);
        });
    }

    /// The request may take this many steps, and is held before the next.
    pub fn hold(&self, hold: Option<(Side, usize)>) {
        self.change(|replays| replays.hold = hold);
    }

    pub fn forget_stray_write(&self) {
        self.change(|replays| replays.stray_write = None);
    }

    pub fn mark_waiting(&self, side: Side) {
        self.0.send_modify(|state| {
            let waiting = state.log.iter_mut().find(|it| it.side == side && it.answer.is_none());
            waiting.into_iter().for_each(|statement| statement.has_waited = true);
        });
    }

    pub fn take_log(&self) -> Vec<Statement> {
        let mut log = Vec::new();
        self.0.send_modify(|state| log = std::mem::take(&mut state.log));
        log
    }

    fn change(&self, change: impl FnOnce(&mut Replays)) {
        self.0.send_modify(|state| {
            if let Mode::Replaying(replays) = &mut state.mode {
                change(replays);
            }
        });
    }

    fn enter(&self, mode: Mode) {
        self.0.send_modify(|state| {
            state.mode = mode;
            state.log.clear();
            state.connections.values_mut().for_each(|connection| connection.owner = None);
        });
    }

    fn decide(&self, decide: impl FnOnce(&mut State) -> Gate) -> Gate {
        let mut gate = Gate::Open;
        self.0.send_modify(|state| gate = decide(state));
        gate
    }
}
