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
use crate::node::Event;
use causal_clock::NodeId;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// One clock's receipts and spans that are yet to be matched. Each is known by its event's counter.
#[derive(Debug, Default)]
pub(crate) struct Unclaimed {
    pub has_propagator: AtomicBool,
    lists: Mutex<Lists>,
}

impl Unclaimed {
    /// Without a propagator, no span pays for being listed.
    fn lists(&self) -> Option<MutexGuard<'_, Lists>> {
        self.has_propagator.load(Relaxed).then(|| lock(&self.lists))
    }
}

#[derive(Debug, Default)]
struct Lists {
    /// Those that no span has shown yet.
    receipts: BTreeSet<u64>,
    /// Those that have not shown their context, with the newest receipt at their first entry.
    spans: BTreeMap<u64, Option<u64>>,
    newest_receipt: u64,
    newest_span: u64,
}

/// A message's arrival, as the propagator leaves it in a context.
pub(crate) struct Receipt {
    unclaimed: Arc<Unclaimed>,
    event: Event,
    /// The message's stamp, until `ServerLayer` has shared the event.
    header: Mutex<Option<String>>,
    span_before: u64,
    oldest_carrier: Mutex<Option<u64>>,
    is_claimed: AtomicBool,
}

impl Receipt {
    #[cfg(feature = "opentelemetry")]
    pub fn new(unclaimed: Arc<Unclaimed>, header: &str, event: Event) -> Self {
        let mut lists = lock(&unclaimed.lists);
        lists.receipts.insert(event.stamp.counter());
        lists.newest_receipt = lists.newest_receipt.max(event.stamp.counter());
        let span_before = lists.newest_span;
        drop(lists);
        let (header, (oldest_carrier, is_claimed)) =
            (Some(header.into()).into(), Default::default());
        Self { unclaimed, event, header, span_before, oldest_carrier, is_claimed }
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

    /// Returns whether the span is the oldest carrier so far.
    fn note_carrier(&self, created: u64) -> bool {
        lock(&self.unclaimed.lists).receipts.remove(&self.counter());
        let mut oldest = lock(&self.oldest_carrier);
        *oldest = Some(oldest.unwrap_or(created).min(created));
        *oldest == Some(created)
    }

    fn may_be_for_a_span_older_than(
        &self,
        created: u64,
        is_ancestor: impl Fn(u64) -> bool,
    ) -> bool {
        let lists = lock(&self.unclaimed.lists);
        let other_receipts = lists.receipts.range(..created).count();
        let may_carry = |entered: &Option<u64>| entered.is_none_or(|r| r >= self.counter());
        let older = lists.spans.range(..created).filter(|(_, entered)| may_carry(entered));
        let mut rivals: Vec<u64> = older.map(|(span, _)| *span).collect();
        drop(lists);
        rivals.retain(|&span| !is_ancestor(span));
        rivals.last().is_some_and(|&span| span >= self.span_before) && rivals.len() > other_receipts
    }
}

impl Drop for Receipt {
    fn drop(&mut self) {
        lock(&self.unclaimed.lists).receipts.remove(&self.counter());
    }
}

/// One span's part in this. Its methods call no code of the user's, except `claim`.
pub(super) struct Candidate {
    pub created: u64,
    unclaimed: Arc<Unclaimed>,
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
    pub fn new(unclaimed: &Arc<Unclaimed>, created: u64) -> Self {
        if let Some(mut lists) = unclaimed.lists() {
            lists.spans.insert(created, None);
            lists.newest_span = created;
        }
        Self { created, unclaimed: unclaimed.clone(), first_run: FirstRun::NotYet, entered: None }
    }

    /// Whether OpenTelemetry's layer seems to get each call before ours does.
    pub fn bridge_came_first(&self) -> bool {
        self.first_run == FirstRun::BridgeCameFirst
    }

    pub fn enter(&mut self) {
        if self.first_run != FirstRun::NotYet {
            return;
        }
        self.first_run =
            otel::with_current(otel::span_id).map_or(FirstRun::Exited, FirstRun::Entered);
        self.entered = Some(0);
        if let Some(mut lists) = self.unclaimed.lists() {
            self.entered = Some(lists.newest_receipt);
            lists.spans.insert(self.created, self.entered);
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
                self.unlist();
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
        cx.get::<Receipt>().filter(|receipt| Arc::ptr_eq(&receipt.unclaimed, &self.unclaimed))
    }

    fn unlist(&self) {
        self.unclaimed.lists().map(|mut lists| lists.spans.remove(&self.created));
    }
}

impl Drop for Candidate {
    fn drop(&mut self) {
        self.unlist();
    }
}
