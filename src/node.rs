//! A clock as the layers use it: it receives messages, and carries what its layers share.

use crate::diagnostics::{FaultLog, RefusalLog, warn};
use causal_clock::{Clock, Reason, Refusal, Stamp};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Once};

#[derive(Debug)]
pub(crate) struct Node {
    pub clock: Clock,
    /// The node's id, as text.
    pub name: Arc<str>,
    pub shared: Arc<SharedState>,
    refusals: Arc<RefusalLog>,
}

/// One for each clock. A service hands each layer nothing but the clock, so they meet here.
#[derive(Debug)]
pub(crate) struct SharedState {
    pub faults: FaultLog,
    pub has_span_layer: AtomicBool,
    pub compact_attributes: AtomicBool,
    /// Whether anything looks for the `ServedRequest` of a span. If not, none is attached.
    pub marks_requests: AtomicBool,
    /// Whether other services of the process, as in a test, share this clock's `SpanLayer` and
    /// `Propagator`. Those then use the clock of the request that they work for.
    pub has_siblings: AtomicBool,
}

impl Default for SharedState {
    fn default() -> Self {
        let form = std::env::var_os("CAUSAL_ATTRIBUTES").unwrap_or_default();
        let form = form.to_string_lossy().trim().to_ascii_lowercase();
        if !matches!(&*form, "" | "compact" | "full") {
            static ONCE: Once = Once::new();
            let why =
                format!("`CAUSAL_ATTRIBUTES` is ignored: {form:?} is not one of compact, full.");
            ONCE.call_once(|| warn(&why));
        }
        Self {
            faults: FaultLog::default(),
            has_span_layer: false.into(),
            marks_requests: false.into(),
            has_siblings: false.into(),
            compact_attributes: (form == "compact").into(),
        }
    }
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
    pub fn new(clock: Clock) -> Arc<Self> {
        let (name, shared) = (clock.node().to_string().into(), clock.extension());
        Arc::new(Self { clock, name, shared, refusals: Arc::default() })
    }

    /// For one message. All such nodes of a clock take turns to report refusals.
    pub fn for_one_message(clock: &Clock) -> Self {
        let (name, shared) = (clock.node().to_string().into(), clock.extension());
        Self { clock: clock.clone(), name, shared, refusals: clock.extension() }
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
