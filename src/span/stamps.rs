//! A span's two stamps, and the attributes that they become.

use crate::bridge::{Attributes, Value};
use crate::node::{Event, Node};
use causal_clock::attributes::{
    CALLER, END, NEW_SESSION, NODE, REJECTED, SKEW_MS, SKEWED, STAMPS, START, StampKeys,
    WHOLE_REPLY,
};
use causal_clock::{EventId, Reason, Stamp};

/// Tempo cuts an attribute's value at 2,048 bytes. The compact form has the same entries, so that
/// both give the same answers.
const MAX_VECTOR_BYTES: usize = 2047;

/// What is exported of a span.
pub(crate) struct Stamps {
    start: Stamp,
    end: Option<Stamp>,
    rejected: Option<Reason>,
    pub caller: Option<String>,
    /// Whether the caller is a session that this request began.
    pub is_new_session: bool,
    /// The sending of the headers of a reply that was read whole, and had no stamp at its end.
    pub whole_reply: Option<EventId>,
}

impl Stamps {
    pub fn starting_at(start: &Event) -> Self {
        Self {
            start: start.stamp.clone(),
            end: None,
            rejected: start.rejected,
            caller: None,
            is_new_session: false,
            whole_reply: None,
        }
    }

    pub(super) fn start(&self) -> &Stamp {
        &self.start
    }

    pub fn has_end(&self) -> bool {
        self.end.is_some()
    }

    /// The latest end holds, since threads may report theirs out of order.
    pub fn end_at(&mut self, end: Event) {
        self.rejected = end.rejected.or(self.rejected);
        if self.end.as_ref().is_none_or(|known| known.counter() < end.stamp.counter()) {
            self.end = Some(end.stamp);
        }
    }

    /// Gives the span the receipt of the message that it handles. If work came before that, the
    /// span has to go on covering it.
    pub(super) fn receive(&mut self, receipt: Event, ran_before: bool) {
        self.rejected = receipt.rejected;
        if !ran_before {
            self.start = receipt.stamp.clone();
        }
        if self.has_end() {
            self.end_at(receipt);
        }
    }

    /// A span that has no end yet ends now.
    pub fn add_to(self, attributes: &mut Attributes, node: &Node) {
        let start = self.start.with_vector_within(MAX_VECTOR_BYTES);
        let end = self.end.unwrap_or_else(|| node.clock.tick());
        let end = end.with_vector_within(MAX_VECTOR_BYTES);
        if node.shared.has_compact_attributes() {
            attributes.text(STAMPS, start.to_compact(&end));
        } else {
            add_stamp(attributes, &START, &start);
            add_stamp(attributes, &END, &end);
        }
        if let Some(caller) = self.caller {
            attributes.text(CALLER, caller);
            if self.is_new_session {
                attributes.flag(NEW_SESSION);
            }
        }
        if let Some(skew) = start.skew().max(end.skew()) {
            attributes.flag(SKEWED);
            attributes.int(SKEW_MS, skew.as_millis());
        }
        if let Some(reason) = self.rejected {
            attributes.text(REJECTED, reason.as_str());
        }
        if let Some(headers) = self.whole_reply {
            attributes.text(WHOLE_REPLY, headers.to_string());
        }
        // Last, so that a limit on the number of attributes cannot leave a stamp that looks
        // complete without its horizon.
        attributes.list.push((NODE, Value::Shared(node.name.clone())));
    }
}

fn add_stamp(attributes: &mut Attributes, keys: &StampKeys, stamp: &Stamp) {
    attributes.int(keys.lamport, stamp.lamport());
    attributes.text(keys.vector, stamp.vector_json());
    attributes.int(keys.time, stamp.time());
    attributes.int(keys.receipts, stamp.receipts());
    attributes.int(keys.wall_us, stamp.wall_us());
    if let Some(horizon) = stamp.horizon() {
        attributes.int(keys.horizon, horizon);
    }
    if let Some(sender) = stamp.sender() {
        attributes.text(keys.from, sender.to_string());
    }
}
