//! What Lamport's algorithms ask of a network, with no I/O: channels that deliver each
//! message once and in order, and a way to know that nothing earlier can still arrive.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use tower_causal::{Clock, NodeId, Stamp};

/// A place in Lamport's total order.
pub type Key = (u64, NodeId);

/// A message. Whatever carries it must carry the clock too, as the middleware does.
#[derive(Clone, Serialize, Deserialize)]
pub struct Envelope<M> {
    pub from: usize,
    pub to: usize,
    /// HTTP keeps no order between requests, so each channel numbers its own.
    pub sequence: u64,
    pub key: Key,
    /// `None` only acknowledges.
    pub body: Option<M>,
}

pub trait Protocol {
    type Message: Clone;

    fn group(&mut self) -> &mut Group<Self::Message>;

    /// Gets each peer's messages once, in the order in which they were sent.
    fn deliver(&mut self, from: usize, key: Key, message: Self::Message);

    /// Does whatever has become safe.
    fn advance(&mut self);

    /// Takes an envelope from the network, which may delay, repeat and reorder.
    fn receive(&mut self, envelope: Envelope<Self::Message>) {
        for Envelope { from, key, body, .. } in self.group().in_order(envelope) {
            if let Some(message) = body {
                self.deliver(from, key, message);
                self.group().broadcast(None);
            }
        }
        self.advance();
    }
}

/// One member's channels to the others.
pub struct Group<M> {
    pub me: usize,
    pub clock: Clock,
    /// For the caller to take and send.
    pub outbox: Vec<Envelope<M>>,
    sent: u64,
    peers: BTreeMap<usize, Peer<M>>,
}

struct Peer<M> {
    expected: u64,
    early: BTreeMap<u64, Envelope<M>>,
    heard: Option<Key>,
}

impl<M: Clone> Group<M> {
    pub fn new(me: usize, members: usize, clock: Clock) -> Self {
        let peer = |index| (index, Peer { expected: 0, early: BTreeMap::new(), heard: None });
        Self {
            me,
            clock,
            outbox: Vec::new(),
            sent: 0,
            peers: (0..members).filter(|&i| i != me).map(peer).collect(),
        }
    }

    pub fn broadcast(&mut self, body: Option<M>) -> Stamp {
        let stamp = self.clock.tick();
        let (from, sequence, key) = (self.me, self.sent, stamp.lamport_key());
        self.outbox.extend(self.peers.keys().map(|&to| Envelope {
            from,
            to,
            sequence,
            key,
            body: body.clone(),
        }));
        self.sent += 1;
        stamp
    }

    /// Whether every peer has been heard from at `key` or later. Their channels are in
    /// order, so then no message with an earlier key is still to come.
    pub fn is_stable(&self, key: Key) -> bool {
        self.peers.values().all(|peer| peer.heard >= Some(key))
    }

    fn in_order(&mut self, envelope: Envelope<M>) -> Vec<Envelope<M>> {
        let Some(peer) =
            self.peers.get_mut(&envelope.from).filter(|peer| envelope.sequence >= peer.expected)
        else {
            return Vec::new();
        };
        peer.early.insert(envelope.sequence, envelope);
        let mut ready = Vec::new();
        while let Some(next) = peer.early.remove(&peer.expected) {
            (peer.expected, peer.heard) = (peer.expected + 1, Some(next.key));
            ready.push(next);
        }
        ready
    }
}
