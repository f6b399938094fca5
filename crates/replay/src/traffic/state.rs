//! Whose each statement is, and what it must wait for. This does no waiting itself.

use super::{ConnectionId, Side, Statement, now_us};
use crate::database::Catalog;
use crate::sql::{self, Words};
use causal_postgres::tap::Progress;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use tokio::time::Instant;

/// The most statements that are kept of one request or order.
const MAX_LOGGED: usize = 10_000;

#[derive(Debug)]
pub(super) struct Connection {
    pub database: Arc<str>,
    pub backend: Option<u32>,
    pub is_running: bool,
    pub is_in_transaction: bool,
    /// The request that sent its last statement.
    pub owner: Option<Side>,
}

impl Connection {
    fn is_busy(&self) -> bool {
        self.is_running || self.is_in_transaction
    }
}

#[derive(Debug, Default)]
pub(super) enum Mode {
    #[default]
    Passing,
    /// The test's own request is running.
    Watching(Watch),
    Replaying(Replays),
    Ended,
}

#[derive(Debug, Default)]
pub(super) struct Watch {
    pub databases: Vec<Arc<str>>,
    /// Until the first database is saved, statements wait.
    pub is_saved: bool,
}

#[derive(Debug)]
pub(super) struct Replays {
    pub database: Arc<str>,
    pub catalog: Arc<Catalog>,
    /// The request that may run. The other one's statements and replies wait.
    pub running: Option<Side>,
    /// A request, and how many more steps it may take before it is held.
    pub hold: Option<(Side, usize)>,
    pub is_holding: bool,
    /// Whether an order was given up, so that both requests may run to their ends.
    pub is_draining: bool,
    /// The templates of the writes that a repeat may make after its response.
    pub late_writes: BTreeSet<String>,
    /// When a write first came while no request was running.
    pub stray_write: Option<Instant>,
}

impl Replays {
    /// For statements that come while no request is running. They wait until the rows are back,
    /// unless they are what a repeat left to do, which must be undone with the rest.
    fn gate_for_strays(
        &mut self,
        statements: &[Arc<str>],
        words: &[Words],
        has_served: bool,
    ) -> Gate {
        let mut writes = statements.iter().zip(words).filter(|(_, words)| words.is_write());
        if let Some((write, _)) = writes.next() {
            self.stray_write.get_or_insert_with(Instant::now);
            // The first of its kind may be from the test's own request.
            let is_first = self.late_writes.insert(sql::template(write));
            return if is_first { Gate::ReplaysOver } else { Gate::Turn(Side::A) };
        }
        // To set up or reset a connection, or to read after the response, harms nothing. And the next
        // repeat may need that connection.
        let matters = |words: &Words| {
            self.catalog.is_step(words) && !has_served || matches!(words.verb(), "begin" | "start")
        };
        if words.iter().any(matters) { Gate::ReplaysOver } else { Gate::Open }
    }
}

#[derive(Debug, Default)]
pub struct State {
    pub(super) mode: Mode,
    pub(super) connections: HashMap<ConnectionId, Connection>,
    pub(super) next_connection: u64,
    pub(super) log: Vec<Statement>,
    pub(super) last_activity: Option<Instant>,
    /// Whether the replay has a connection of its own, and whether that is in a statement's way.
    pub(super) is_connected: bool,
    pub(super) should_disconnect: bool,
}

/// What must be so before a statement goes on.
#[derive(Clone, Copy)]
pub(super) enum Gate {
    Open,
    Disconnected,
    Saved,
    /// The request is held here, and then waits for its turn.
    Held(Side),
    Turn(Side),
    /// It is nobody's, so it waits until the rows are back.
    ReplaysOver,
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

    pub(super) fn gate(
        &mut self,
        id: ConnectionId,
        statements: &[Arc<str>],
        words: &[Words],
    ) -> Gate {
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
                    return replays.gate_for_strays(statements, words, connection.owner.is_some());
                };
                // A request may answer while its last statement is held, and has not ended then.
                (connection.owner, connection.is_running) = (Some(side), true);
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

    pub(super) fn is_open(&self, gate: Gate) -> bool {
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

    pub(super) fn forward(&mut self, id: ConnectionId, gate: Gate, statements: Vec<Arc<str>>) {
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
    pub(super) fn answer(&mut self, id: ConnectionId, progress: Progress) -> Gate {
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
