//! Happened-before, and the two total orders that extend it.

use crate::{NodeId, Stamp};
use std::cmp::Ordering;
use std::fmt;

/// How one event stands to another. These five cover every case, so there will be no more.
///
/// Verdicts speak of the messages that the clocks saw. Influence by another way,
/// such as a shared database, is not observed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Causality {
    /// The first could have influenced the second.
    Before,
    /// The second could have influenced the first.
    After,
    /// They are one event.
    Same,
    /// No chain of messages links them.
    Concurrent,
    /// The entry that would decide it may have been dropped.
    Unknown,
}

impl fmt::Display for Causality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Before => "before",
            Self::After => "after",
            Self::Same => "same",
            Self::Concurrent => "concurrent",
            Self::Unknown => "unknown",
        })
    }
}

impl Stamp {
    /// How this event stands to `other`. Any verdict but
    /// [`Unknown`](Causality::Unknown) is certain.
    pub fn compare(&self, other: &Self) -> Causality {
        if self.id() == other.id() {
            return Causality::Same;
        }
        // Only the event with the greater Lamport time can have seen the other.
        match self.lamport.cmp(&other.lamport) {
            Ordering::Less => other.verdict_on(self, Causality::Before),
            Ordering::Greater => self.verdict_on(other, Causality::After),
            Ordering::Equal => Causality::Concurrent,
        }
    }

    fn verdict_on(&self, earlier: &Self, if_seen: Causality) -> Causality {
        if self.counter_of(&earlier.view.node) >= earlier.counter {
            if_seen
        } else if self.horizon().is_some_and(|horizon| earlier.time <= horizon) {
            Causality::Unknown
        } else {
            Causality::Concurrent
        }
    }

    /// This event's place in Lamport's total order, which every node computes
    /// alike and which never puts an effect before its cause.
    ///
    /// ```
    /// # let (a, b) = (causal_clock::Clock::new("a"), causal_clock::Clock::new("b"));
    /// let sent = a.tick();
    /// let mut stamps = vec![b.receive(&sent)?, sent.clone()];
    /// stamps.sort_by_key(|stamp| stamp.lamport_key());
    /// assert_eq!(stamps[0], sent);
    /// # Ok::<(), causal_clock::Refusal>(())
    /// ```
    pub fn lamport_key(&self) -> (u64, NodeId) {
        (self.lamport, self.view.node)
    }

    /// This event's place in the total order that reads most like real time:
    /// hybrid time, Lamport time, node. It too never puts an effect before its cause.
    pub fn hybrid_key(&self) -> (u64, u64, NodeId) {
        (self.time, self.lamport, self.view.node)
    }
}
