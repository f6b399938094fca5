//! Lamport's mutual exclusion. Every member keeps the same queue of requests, in the total
//! order, and the lock belongs to the first one once no earlier one can arrive.

use crate::group::{Group, Key, Protocol};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use tower_causal::{Causality, Stamp};

#[derive(Clone, Serialize, Deserialize)]
pub enum Message {
    Request,
    Release,
}

/// One holding of the lock.
#[derive(Clone, Serialize, Deserialize)]
pub struct Section {
    pub member: usize,
    pub requested: Key,
    pub entered: Stamp,
    pub left: Stamp,
}

pub struct Lock {
    group: Group<Message>,
    /// Who made each request that is not yet released.
    queue: BTreeMap<Key, usize>,
    entered: Option<Stamp>,
    pub sections: Vec<Section>,
}

impl Lock {
    pub fn new(group: Group<Message>) -> Self {
        Self { group, queue: BTreeMap::new(), entered: None, sections: Vec::new() }
    }

    /// Asks for the lock, unless this member has asked already.
    pub fn request(&mut self) {
        if !self.queue.values().any(|&member| member == self.group.me) {
            self.queue
                .insert(self.group.broadcast(Some(Message::Request)).lamport_key(), self.group.me);
        }
    }

    pub fn is_held(&self) -> bool {
        self.entered.is_some()
    }

    pub fn release(&mut self) {
        if let Some(entered) = self.entered.take()
            && let Some((requested, member)) = self.queue.pop_first()
        {
            let left = self.group.broadcast(Some(Message::Release));
            self.sections.push(Section { member, requested, entered, left });
        }
    }
}

impl Protocol for Lock {
    type Message = Message;

    fn group(&mut self) -> &mut Group<Message> {
        &mut self.group
    }

    fn deliver(&mut self, from: usize, key: Key, message: Message) {
        match message {
            Message::Request => self.queue.extend([(key, from)]),
            Message::Release => self.queue.retain(|_, member| *member != from),
        }
    }

    fn advance(&mut self) {
        let is_ours =
            |(&key, &member): (&Key, &usize)| member == self.group.me && self.group.is_stable(key);
        if !self.is_held() && self.queue.first_key_value().is_some_and(is_ours) {
            self.entered = Some(self.group.clock.tick());
        }
    }
}

/// Sorts the sections by their requests, and tells whether each then precedes the next.
pub fn in_turn(sections: &mut [Section]) -> bool {
    sections.sort_by_key(|section| section.requested);
    sections.is_sorted_by(|a, b| a.left.compare(&b.entered) == Causality::Before)
}
