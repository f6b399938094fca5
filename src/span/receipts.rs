//! Which span a message was extracted for.
//!
//! The propagator leaves its [`Receipt`] in the context, and every span below that context inherits
//! it. OpenTelemetry does not tell a span's parent, but a parent is older than its children, so
//! the receipt belongs to the **oldest span that carries it**. That is decided as each span
//! closes, when an older one may still be open:
//!
//! - An older span that has run has shown its context, which was current at its first exit.
//! - One that has not cannot be asked, since that would fix its parent. So a span stands back if
//!   such a span was made just before the receipt or after it, and there are more such spans than
//!   other receipts for them to be waiting on.
//!
//! A span that stands back wrongly keeps its own start, which is after the receipt and so true.

use crate::bridge::otel::{self, Context};
use crate::node::{Event, ListedSpan, Node, Shared, Unclaimed};
use causal_clock::NodeId;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A message's arrival, as the propagator leaves it in a context.
pub(crate) struct Receipt {
    shared: Arc<Shared>,
    event: Event,
    /// The message's stamp, until `ServerLayer` has shared the event.
    header: Mutex<Option<String>>,
    span_before: u64,
    oldest_carrier: Mutex<Option<u64>>,
    is_claimed: AtomicBool,
}

impl Receipt {
    #[cfg(feature = "opentelemetry")]
    pub fn new(node: &Node, header: &str, event: Event) -> Self {
        let unclaimed = node.shared.add_propagator();
        unclaimed.add_receipt(event.stamp.counter());
        Self {
            shared: node.shared.clone(),
            event,
            header: Mutex::new(Some(header.into())),
            span_before: unclaimed.newest_span(),
            oldest_carrier: Mutex::new(None),
            is_claimed: AtomicBool::new(false),
        }
    }

    /// The event at which an outer layer's propagator received this very header, the first time
    /// that it is asked for.
    pub fn share(node: NodeId, header: &[u8]) -> Option<Event> {
        otel::with_current(|cx| {
            let receipt = cx.get::<Self>().filter(|receipt| receipt.event.stamp.node() == node)?;
            lock(&receipt.header).take_if(|own| own.as_bytes() == header)?;
            Some(receipt.event.clone())
        })?
    }

    fn counter(&self) -> u64 {
        self.event.stamp.counter()
    }

    fn unlist(&self) {
        if let Some(unclaimed) = self.shared.propagator() {
            unclaimed.remove_receipt(self.counter());
        }
    }

    /// Returns whether the span is the oldest carrier so far.
    fn note_carrier(&self, created: u64) -> bool {
        let mut oldest = lock(&self.oldest_carrier);
        if oldest.is_none() {
            self.unlist();
        }
        *oldest = Some(oldest.unwrap_or(created).min(created));
        *oldest == Some(created)
    }

    fn may_be_for_a_span_older_than(
        &self,
        created: u64,
        is_ancestor: impl Fn(u64) -> bool,
    ) -> bool {
        let Some(unclaimed) = self.shared.propagator() else { return false };
        // In this order, a match that another thread makes meanwhile can only make us stand back.
        let mut rivals = unclaimed.spans_that_may_carry(self.counter(), created);
        let other_receipts = unclaimed.receipts_before(created);
        rivals.retain(|&span| !is_ancestor(span));
        rivals.iter().any(|&span| span >= self.span_before) && rivals.len() > other_receipts
    }
}

impl Drop for Receipt {
    fn drop(&mut self) {
        self.unlist();
    }
}

/// One span's part in this. Its methods call no code of the user's, except `claim`.
pub(super) struct Candidate {
    pub created: u64,
    node: NodeId,
    /// Until the span has shown its context.
    listed: Option<ListedSpan>,
    first_run: FirstRun,
    /// The newest receipt at its first entry.
    entered: Option<u64>,
}

#[derive(Clone, Copy, PartialEq)]
enum FirstRun {
    NotYet,
    /// With the span that was current in OpenTelemetry just before.
    Entered(u64),
    Exited,
    /// A span was current at its entry and none at its exit.
    BridgeCameFirst,
}

impl Candidate {
    pub fn new(node: &Node, created: u64) -> Self {
        Self {
            created,
            node: node.clock.node(),
            listed: node.shared.propagator().map(|unclaimed| unclaimed.add_span(created)),
            first_run: FirstRun::NotYet,
            entered: None,
        }
    }

    /// Whether OpenTelemetry's layer seems to get each call before ours does.
    pub fn bridge_came_first(&self) -> bool {
        self.first_run == FirstRun::BridgeCameFirst
    }

    pub fn enter(&mut self, node: &Node) {
        if self.first_run != FirstRun::NotYet {
            return;
        }
        self.first_run =
            otel::with_current(otel::span_id).map_or(FirstRun::Exited, FirstRun::Entered);
        let newest_receipt = node.shared.propagator().map_or(0, Unclaimed::newest_receipt);
        self.entered = Some(newest_receipt);
        if let Some(listed) = &self.listed {
            listed.note_first_entry(newest_receipt);
        }
    }

    pub fn exit(&mut self) {
        let FirstRun::Entered(outside) = self.first_run else { return };
        self.first_run = FirstRun::Exited;
        otel::with_current(|cx| match otel::span_id(cx) {
            // Context activation is off, or a filter hides the span.
            inside if inside == outside => {}
            0 => self.first_run = FirstRun::BridgeCameFirst,
            _ => {
                self.receipt_in(cx).map(|receipt| receipt.note_carrier(self.created));
                self.listed = None;
            }
        });
    }

    /// At the close of the span, whose context is `cx`: the receipt that is its own, and whether
    /// it had run before that.
    pub fn claim(
        &self,
        cx: &Context,
        parent: impl FnOnce() -> Option<Context>,
        is_ancestor: impl Fn(u64) -> bool,
    ) -> Option<(Event, bool)> {
        let receipt = self.receipt_in(cx).filter(|receipt| receipt.note_carrier(self.created))?;
        let is_inherited =
            |parent| self.receipt_in(&parent).is_some_and(|r| std::ptr::eq(r, receipt));
        // A span that was made before the receipt was not made from its owner's context.
        let is_another_spans = parent().is_some_and(is_inherited)
            || self.created > receipt.counter()
                && receipt.may_be_for_a_span_older_than(self.created, is_ancestor);
        if is_another_spans || receipt.is_claimed.swap(true, Relaxed) {
            return None;
        }
        Some((receipt.event.clone(), self.entered.is_some_and(|r| r < receipt.counter())))
    }

    fn receipt_in<'a>(&self, cx: &'a Context) -> Option<&'a Receipt> {
        cx.get::<Receipt>().filter(|receipt| receipt.event.stamp.node() == self.node)
    }
}
