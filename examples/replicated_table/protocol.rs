//! A replicated state machine. Every replica applies every command in Lamport's total
//! order, each only once no earlier one can arrive.

use crate::group::{Group, Key, Protocol};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Command {
    /// Does nothing if the row is there.
    Insert(String, u32),
    /// Does nothing if it is not.
    Update(String, u32),
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Table {
    pub rows: BTreeMap<String, u32>,
    pub arrived: Vec<Command>,
    pub applied: Vec<(Key, Command)>,
}

pub struct Replica {
    group: Group<Command>,
    held_back: BTreeMap<Key, Command>,
    pub table: Table,
}

impl Replica {
    pub fn new(group: Group<Command>) -> Self {
        Self { group, held_back: BTreeMap::new(), table: Table::default() }
    }

    pub fn submit(&mut self, command: Command) {
        let key = self.group.broadcast(Some(command.clone())).lamport_key();
        self.deliver(self.group.me, key, command);
    }
}

impl Protocol for Replica {
    type Message = Command;

    fn group(&mut self) -> &mut Group<Command> {
        &mut self.group
    }

    fn deliver(&mut self, _from: usize, key: Key, command: Command) {
        self.table.arrived.push(command.clone());
        self.held_back.insert(key, command);
    }

    fn advance(&mut self) {
        while let Some(first) =
            self.held_back.first_entry().filter(|first| self.group.is_stable(*first.key()))
        {
            let (key, command) = first.remove_entry();
            match &command {
                Command::Insert(row, value) => {
                    _ = self.table.rows.entry(row.clone()).or_insert(*value)
                }
                Command::Update(row, value) => {
                    _ = self.table.rows.entry(row.clone()).and_modify(|old| *old = *value)
                }
            }
            self.table.applied.push((key, command));
        }
    }
}
