//! The relay's side of the traffic.

use super::state::{Connection, Mode};
use super::{ConnectionId, Traffic};
use crate::sql::Words;
use causal_postgres::tap::{Progress, Tap, TappedConnection, Wait};
use std::sync::Arc;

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
