//! How long a header will be, worked out without writing it.

use super::digits::{base64_len, number_len, width};
use super::{
    COUNTER_DIGITS, FLAG_BITS, INSTANCE_DIGITS, MAC_LEN, MAX_LAMPORT, MAX_TIME, Seal, TIME_DIGITS,
    VERSION,
};
use crate::entry::Entry;
use crate::name::MAX_NAME;
use crate::stamp::View;
use crate::{MAX_HEADER_BYTES, NodeId};

/// An entry with the longest name, counter and age.
pub(crate) const MAX_ENTRY_LEN: usize =
    INSTANCE_DIGITS + 2 + base64_len(MAX_NAME) + COUNTER_DIGITS + TIME_DIGITS;

#[inline]
fn name_len(node: &NodeId) -> usize {
    if node.is_wide() { 2 + base64_len(node.name_len()) } else { 1 + node.name_len() }
}

/// The most that a header takes besides its peers' entries, however far the node
/// counts. Setting this aside lets a tick skip the budget.
pub(crate) fn reserved_len(view: &View) -> usize {
    let sender = TIME_DIGITS + INSTANCE_DIGITS + name_len(&view.node) + 2 * number_len(MAX_LAMPORT);
    // The wall clock, the horizon and the newest entry.
    let ages = 3 * number_len(MAX_TIME);
    let most_peers = (MAX_HEADER_BYTES / INSTANCE_DIGITS) as u64;
    let counts_and_widths = number_len(most_peers) + number_len(most_peers << FLAG_BITS) + 2;
    let mac = if matches!(view.seal, Seal::None) { 0 } else { MAC_LEN };
    VERSION.len() + sender + ages + counts_and_widths + mac
}

/// Whether a differential reply's header is shorter than that of the full stamp.
pub(crate) fn is_shorter(reply: &View, full: &View, time: u64) -> bool {
    let answer = reply.answer.as_ref().map_or(0, |answer| {
        INSTANCE_DIGITS
            + name_len(&answer.node)
            + number_len(answer.counter)
            + number_len(time - answer.time)
    });
    // Each entry left out saves its instance and a digit at least, and of the rest only the
    // age of the newest entry can grow. That mostly settles it.
    let saved = (full.peers.len() - reply.peers.len()) * (INSTANCE_DIGITS + 1);
    answer + number_len(time) <= saved || answer + peers_len(reply, time) < peers_len(full, time)
}

/// The exact length of all that a header spends on its peers.
fn peers_len(view: &View, time: u64) -> usize {
    let mut len = number_len(view.peers.len() as u64);
    if !view.peers.is_empty() {
        let peers = PeersLen::of(&view.peers);
        len += 2 + number_len(time - peers.range.newest) + peers.bytes();
        if view.peers.iter().any(|entry| entry.node.is_sibling(&view.node)) {
            len -= name_len(&view.node);
        }
    }
    len
}

/// The extremes of some entries, which set the widths of their fields.
#[derive(Clone, Copy)]
pub(super) struct Range {
    highest: u64,
    oldest: u64,
    pub newest: u64,
}

impl Default for Range {
    fn default() -> Self {
        Self { highest: 0, oldest: u64::MAX, newest: 0 }
    }
}

impl Range {
    #[inline]
    pub fn add(&mut self, counter: u64, time: u64) {
        self.highest = self.highest.max(counter);
        self.oldest = self.oldest.min(time);
        self.newest = self.newest.max(time);
    }

    #[inline]
    pub fn highest(&self) -> u64 {
        self.highest
    }

    /// The widths of a counter and of an age.
    #[inline(always)]
    pub fn widths(&self) -> (usize, usize) {
        (width(self.highest), width(self.newest.saturating_sub(self.oldest)))
    }
}

/// The length of a set of entries, with every service's name spelled out once.
#[derive(Default)]
pub(crate) struct PeersLen {
    count: usize,
    names: usize,
    range: Range,
}

impl PeersLen {
    #[inline]
    pub fn of(peers: &[Entry]) -> Self {
        let mut len = Self::default();
        let mut previous = &NodeId::NONE;
        for entry in peers {
            len.add(entry, !entry.node.is_sibling(previous));
            previous = &entry.node;
        }
        len
    }

    #[inline]
    pub fn add(&mut self, entry: &Entry, first_of_its_service: bool) {
        self.count += 1;
        self.range.add(entry.counter, entry.time);
        self.names += usize::from(first_of_its_service) * name_len(&entry.node);
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        let (counter, age) = self.range.widths();
        self.names + self.count * (INSTANCE_DIGITS + counter + age)
    }
}
