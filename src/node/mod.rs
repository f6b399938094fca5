//! A clock as the layers use it: it receives messages, and carries what its layers share.

mod shared;
mod unclaimed;

pub(crate) use shared::Shared;
pub(crate) use unclaimed::{ListedSpan, Unclaimed};

use crate::diagnostics::RefusalLog;
use causal_clock::{Clock, Reason, Refusal, Stamp};
use std::fmt;
use std::sync::Arc;

pub(crate) struct Node {
    pub clock: Clock,
    /// The node's id, as text.
    pub name: Arc<str>,
    pub shared: Arc<Shared>,
    refusals: Arc<RefusalLog>,
}

/// An event of this node. If a message arrived at it, this says what came of its stamp.
#[derive(Clone, Debug)]
pub(crate) struct Event {
    pub stamp: Stamp,
    /// The message's stamp, if it was accepted.
    pub received: Option<Stamp>,
    pub rejected: Option<Reason>,
}

impl From<Stamp> for Event {
    fn from(stamp: Stamp) -> Self {
        Self { stamp, received: None, rejected: None }
    }
}

impl Node {
    /// For a layer, which reports its own refusals.
    pub fn new(clock: Clock) -> Arc<Self> {
        Arc::new(Self { refusals: Arc::default(), ..Self::for_one_message(&clock) })
    }

    /// All such nodes of a clock take turns to report refusals.
    pub fn for_one_message(clock: &Clock) -> Self {
        let shared = Shared::of(clock);
        let name = clock.node().to_string().into();
        Self { clock: clock.clone(), name, refusals: shared.refusals.clone(), shared }
    }

    /// Records a local event or a send.
    pub fn tick(&self) -> Event {
        self.clock.tick().into()
    }

    /// Records the arrival of a message that has these values for its stamp.
    pub fn receive<'a>(&self, stamps: impl IntoIterator<Item = &'a [u8]>, trusted: bool) -> Event {
        let mut stamps = stamps.into_iter();
        let Some(text) = stamps.next() else { return self.tick() };
        if !trusted {
            return self.refuse(Reason::Untrusted);
        }
        if stamps.next().is_some() {
            return self.refuse(Reason::Repeated);
        }
        let merge = |sent| {
            Ok(Event { stamp: self.clock.receive(&sent)?, received: Some(sent), rejected: None })
        };
        self.clock.parse(text).and_then(merge).unwrap_or_else(|refusal| self.refused(&refusal))
    }

    /// Records the arrival of a message whose stamp cannot be taken.
    pub fn refuse(&self, reason: Reason) -> Event {
        self.refused(&self.clock.refuse(reason))
    }

    fn refused(&self, refusal: &Refusal) -> Event {
        self.refusals.report(&self.clock, refusal);
        Event { rejected: Some(refusal.reason()), ..self.tick() }
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.clock.fmt(f)
    }
}
