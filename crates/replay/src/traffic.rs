//! The statements at the relay: whose each is, and which must wait.
//!
//! Only one request runs at a time, so a statement belongs to the one that is running, or to the
//! one whose transaction it is in.

use crate::database::Catalog;
use crate::sql::{self, Words};
use causal_postgres::tap::{Answer, Progress, Tap, TappedConnection, Wait};
use std::collections::{BTreeSet, HashMap};
use std::ops::Not;
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::sync::watch;
use tokio::time::Instant;

/// A request has ended once it has sent nothing for this long after its response.
pub const LINGER: Duration = Duration::from_millis(25);
/// How long after its response a request's statements and transactions may go on.
pub const SETTLE: Duration = Duration::from_millis(500);
/// The most statements that are kept of one request or order.
const MAX_LOGGED: usize = 10_000;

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

#[derive(Debug)]
struct Connection {
    database: Arc<str>,
    backend: Option<u32>,
    is_running: bool,
    is_in_transaction: bool,
    /// The request that sent its last statement.
    owner: Option<Side>,
}

impl Connection {
    fn is_busy(&self) -> bool {
        self.is_running || self.is_in_transaction
    }
}

#[derive(Debug, Default)]
enum Mode {
    #[default]
    Passing,
    /// The test's own request is running.
    Watching(Watch),
    Replaying(Replays),
    Ended,
}

#[derive(Debug, Default)]
struct Watch {
    databases: Vec<Arc<str>>,
    /// Until the first database is saved, statements wait.
    is_saved: bool,
}

#[derive(Debug)]
struct Replays {
    database: Arc<str>,
    catalog: Arc<Catalog>,
    /// The request that may run. The other one's statements and replies wait.
    running: Option<Side>,
    /// A request, and how many more steps it may take before it is held.
    hold: Option<(Side, usize)>,
    is_holding: bool,
    /// Whether an order was given up, so that both requests may run to their ends.
    is_draining: bool,
    /// The templates of the writes that a repeat may make after its response.
    late_writes: BTreeSet<String>,
    /// When a write first came while no request was running.
    stray_write: Option<Instant>,
}

impl Replays {
    /// For statements that come while no request is running. They wait until the rows are back,
    /// unless they are what a repeat left to do, which must be undone with the rest.
    fn gate_for_strays(&mut self, statements: &[Arc<str>], words: &[Words]) -> Gate {
        let mut writes = statements.iter().zip(words).filter(|(_, words)| words.is_write());
        if let Some((write, _)) = writes.next() {
            self.stray_write.get_or_insert_with(Instant::now);
            // The first of its kind may be from the test's own request.
            let is_first = self.late_writes.insert(sql::template(write));
            return if is_first { Gate::ReplaysOver } else { Gate::Turn(Side::A) };
        }
        // A driver that sets up a new connection harms nothing, and a pool may wait for it.
        let matters = |words| self.catalog.is_step(words) || words.bounds_transaction();
        if words.iter().any(matters) { Gate::ReplaysOver } else { Gate::Open }
    }
}

#[derive(Debug, Default)]
pub struct State {
    mode: Mode,
    connections: HashMap<ConnectionId, Connection>,
    next_connection: u64,
    log: Vec<Statement>,
    last_activity: Option<Instant>,
    /// Whether the replay has a connection of its own, and whether that is in a statement's way.
    is_connected: bool,
    should_disconnect: bool,
}

/// What must be so before a statement goes on.
#[derive(Clone, Copy)]
enum Gate {
    Open,
    Disconnected,
    Saved,
    /// The request is held here, and then waits for its turn.
    Held(Side),
    Turn(Side),
    /// It is nobody's, so it waits until the rows are back.
    ReplaysOver,
}

pub fn now_us() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64
}

impl State {
    /// The database that must be saved before the watched request goes on.
    pub fn database_to_save(&self) -> Option<Arc<str>> {
        let Mode::Watching(watch) = &self.mode else { return None };
        watch.databases.first().filter(|_| !watch.is_saved).cloned()
    }

    pub fn should_disconnect(&self) -> bool {
        self.should_disconnect
    }

    pub fn is_holding(&self) -> bool {
        self.replays().is_some_and(|replays| replays.is_holding)
    }

    pub fn stray_write(&self) -> Option<Instant> {
        self.replays()?.stray_write
    }

    /// Whether a client is still logging in, and so may be about to send a statement.
    pub fn is_connecting(&self) -> bool {
        self.connections.values().any(|connection| connection.backend.is_none())
    }

    /// The server's processes that have a statement or a transaction of the request under way.
    pub fn backends(&self, side: Side) -> Vec<i32> {
        let own = self.connections.values().filter(|it| it.owner == Some(side) && it.is_busy());
        own.filter_map(|connection| i32::try_from(connection.backend?).ok()).collect()
    }

    pub fn is_running(&self, side: Side) -> bool {
        self.connections.values().any(|it| it.owner == Some(side) && it.is_running)
    }

    pub fn is_busy(&self, side: Side) -> bool {
        self.connections.values().any(|it| it.owner == Some(side) && it.is_busy())
    }

    pub fn is_database_busy(&self, database: &str) -> bool {
        self.connections.values().any(|it| *it.database == *database && it.is_busy())
    }

    pub fn log(&self) -> &[Statement] {
        &self.log
    }

    pub fn watched_databases(&self) -> &[Arc<str>] {
        if let Mode::Watching(watch) = &self.mode { &watch.databases } else { &[] }
    }

    fn replays(&self) -> Option<&Replays> {
        if let Mode::Replaying(replays) = &self.mode { Some(replays) } else { None }
    }

    fn gate(&mut self, id: ConnectionId, statements: &[Arc<str>], words: &[Words]) -> Gate {
        let Some(connection) = self.connections.get_mut(&id) else { return Gate::Open };
        if self.is_connected && words.iter().any(Words::manages_databases) {
            self.should_disconnect = true;
            return Gate::Disconnected;
        }
        match &mut self.mode {
            Mode::Watching(watch) => {
                if !watch.databases.contains(&connection.database) {
                    watch.databases.push(connection.database.clone());
                }
                Gate::Saved
            }
            Mode::Replaying(replays) if replays.database == connection.database => {
                let in_transaction = connection.owner.filter(|_| connection.is_busy());
                let Some(side) = in_transaction.or(replays.running) else {
                    return replays.gate_for_strays(statements, words);
                };
                connection.owner = Some(side);
                let is_step = words.iter().any(|words| replays.catalog.is_step(words));
                match &mut replays.hold {
                    Some((held, 0)) if *held == side && is_step => {
                        (replays.hold, replays.is_holding) = (None, true);
                        return Gate::Held(side);
                    }
                    Some((held, steps)) if *held == side && is_step => *steps -= 1,
                    _ => {}
                }
                Gate::Turn(side)
            }
            _ => Gate::Open,
        }
    }

    fn is_open(&self, gate: Gate) -> bool {
        match gate {
            Gate::Open => true,
            Gate::Disconnected => !self.is_connected,
            Gate::Saved => self.database_to_save().is_none(),
            Gate::Held(side) | Gate::Turn(side) => self.replays().is_none_or(|replays| {
                let has_turn = replays.running.is_none_or(|running| running == side);
                replays.is_draining || has_turn && !replays.is_holding
            }),
            Gate::ReplaysOver => self.replays().is_none(),
        }
    }

    fn forward(&mut self, id: ConnectionId, gate: Gate, statements: Vec<Arc<str>>) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        connection.is_running = true;
        let side = match gate {
            Gate::Saved => Side::A,
            Gate::Held(side) | Gate::Turn(side) => side,
            Gate::Open | Gate::Disconnected | Gate::ReplaysOver => {
                connection.owner = None;
                return;
            }
        };
        connection.owner = Some(side);
        self.last_activity = Some(Instant::now());
        let room = MAX_LOGGED.saturating_sub(self.log.len());
        self.log.extend(statements.into_iter().take(room).enumerate().map(|(at, text)| {
            Statement {
                side,
                text,
                sent_us: now_us(),
                ended_us: 0,
                answer: None,
                was_held: at == 0 && matches!(gate, Gate::Held(_)),
                has_waited: false,
                connection: id,
            }
        }));
    }

    /// Returns what must be so before the client gets the reply.
    fn answer(&mut self, id: ConnectionId, progress: Progress) -> Gate {
        let Some(connection) = self.connections.get_mut(&id) else { return Gate::Open };
        let owner = connection.owner.filter(|_| connection.is_busy());
        if connection.backend.is_none() {
            self.last_activity = Some(Instant::now());
        }
        connection.backend = progress.backend;
        connection.is_running = progress.is_running;
        connection.is_in_transaction = progress.is_in_transaction;
        let Some(side) = owner else { return Gate::Open };
        self.last_activity = Some(Instant::now());
        for answer in progress.answers {
            let is_its = |statement: &&mut Statement| {
                statement.connection == id
                    && statement.answer.is_none()
                    && Arc::ptr_eq(&statement.text, &answer.text)
            };
            if let Some(statement) = self.log.iter_mut().find(is_its) {
                (statement.ended_us, statement.answer) = (now_us(), Some(answer));
            }
        }
        // A held request's earlier statements may still be under way.
        if self.is_holding() { Gate::Open } else { Gate::Turn(side) }
    }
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

impl Tap for Traffic {
    fn connected(&self, database: &str) -> Box<dyn TappedConnection> {
        let mut id = ConnectionId(0);
        self.0.send_modify(|state| {
            id = ConnectionId(state.next_connection);
            state.next_connection += 1;
            let connection = Connection {
                database: database.into(),
                backend: None,
                is_running: false,
                is_in_transaction: false,
                owner: None,
            };
            state.connections.insert(id, connection);
        });
        Box::new(Tapped { traffic: self.clone(), id, database: database.into() })
    }
}

struct Tapped {
    traffic: Traffic,
    id: ConnectionId,
    database: Arc<str>,
}

impl TappedConnection for Tapped {
    fn is_recorded(&self) -> bool {
        self.traffic.look(|state| match &state.mode {
            Mode::Replaying(replays) => replays.database != self.database,
            Mode::Ended => false,
            Mode::Passing | Mode::Watching(_) => true,
        })
    }

    fn sending(&self, statements: Vec<Arc<str>>) -> Wait<'_> {
        Box::pin(async move {
            if statements.is_empty() {
                return;
            }
            let words: Vec<Words> = statements.iter().map(|text| Words::of(text)).collect();
            let gate = self.traffic.decide(|state| state.gate(self.id, &statements, &words));
            self.traffic.until(|state| state.is_open(gate)).await;
            self.traffic.0.send_modify(|state| state.forward(self.id, gate, statements));
        })
    }

    fn answering(&self, progress: Progress) -> Wait<'_> {
        Box::pin(async move {
            let gate = self.traffic.decide(|state| state.answer(self.id, progress));
            self.traffic.until(|state| state.is_open(gate)).await;
        })
    }
}

impl Drop for Tapped {
    fn drop(&mut self) {
        self.traffic.0.send_modify(|state| drop(state.connections.remove(&self.id)));
    }
}
