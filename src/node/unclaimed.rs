//! One clock's receipts and spans that are yet to be matched, as `span::receipts` describes. Each is
//! known by the counter of its event.
//!
//! Every span is listed, and only a message that the propagator extracts ever reads the lists. So
//! each thread has a list of its own, and spans on two threads share no lock.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use thread_local::ThreadLocal;

#[derive(Default)]
pub(crate) struct Unclaimed {
    /// The receipts that no span has shown yet.
    receipts: Mutex<BTreeSet<u64>>,
    newest_receipt: AtomicU64,
    spans: ThreadLocal<Arc<SpanList>>,
}

/// The spans that were made on one thread.
#[derive(Default)]
struct SpanList {
    /// Those that have not shown their context, with the newest receipt at their first entry.
    waiting: Mutex<BTreeMap<u64, Option<u64>>>,
    newest: AtomicU64,
}

/// A span's place in a list, until this is dropped.
pub(crate) struct ListedSpan {
    list: Arc<SpanList>,
    created: u64,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Unclaimed {
    pub fn add_span(&self, created: u64) -> ListedSpan {
        let list = self.spans.get_or_default().clone();
        lock(&list.waiting).insert(created, None);
        list.newest.store(created, Relaxed);
        ListedSpan { list, created }
    }

    /// The spans older than `created` that did not first run before `receipt`, in no order.
    pub fn spans_that_may_carry(&self, receipt: u64, created: u64) -> Vec<u64> {
        let mut spans = Vec::new();
        for list in &self.spans {
            for (&span, entered) in lock(&list.waiting).range(..created) {
                if entered.is_none_or(|newest_receipt| newest_receipt >= receipt) {
                    spans.push(span);
                }
            }
        }
        spans
    }

    #[cfg(feature = "opentelemetry")]
    pub fn newest_span(&self) -> u64 {
        self.spans.iter().map(|list| list.newest.load(Relaxed)).max().unwrap_or(0)
    }

    #[cfg(feature = "opentelemetry")]
    pub fn add_receipt(&self, receipt: u64) {
        lock(&self.receipts).insert(receipt);
        self.newest_receipt.fetch_max(receipt, Relaxed);
    }

    pub fn remove_receipt(&self, receipt: u64) {
        lock(&self.receipts).remove(&receipt);
    }

    pub fn receipts_before(&self, counter: u64) -> usize {
        lock(&self.receipts).range(..counter).count()
    }

    pub fn newest_receipt(&self) -> u64 {
        self.newest_receipt.load(Relaxed)
    }
}

impl ListedSpan {
    pub fn note_first_entry(&self, newest_receipt: u64) {
        lock(&self.list.waiting).insert(self.created, Some(newest_receipt));
    }
}

impl Drop for ListedSpan {
    fn drop(&mut self) {
        lock(&self.list.waiting).remove(&self.created);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_span_waits_for_no_other_thread_and_is_seen_from_all() {
        let unclaimed = Unclaimed::default();
        let here = unclaimed.add_span(1);
        let held = (lock(&here.list.waiting), lock(&unclaimed.receipts));
        let elsewhere = std::thread::scope(|scope| {
            let run_spans = || {
                unclaimed.add_span(2).note_first_entry(unclaimed.newest_receipt());
                unclaimed.add_span(3)
            };
            scope.spawn(run_spans).join().unwrap()
        });
        drop(held);

        let waiting = || BTreeSet::from_iter(unclaimed.spans_that_may_carry(5, 9));
        assert_eq!(waiting(), [1, 3].into());
        elsewhere.note_first_entry(4);
        assert_eq!(waiting(), [1].into());
    }
}
