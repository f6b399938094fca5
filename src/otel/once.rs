//! Counting a message once when both the layers and the propagator see it.
//!
//! A propagator that runs first leaves its receipt in the context, for the layer to
//! take. A layer that runs first tells the propagator, through the thread, to stand back.

use crate::endpoint::{Arrival, HEADER};
use causal_clock::Clock;
use http::{HeaderMap, HeaderValue};
use opentelemetry::Context;
use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

thread_local! {
    static LAYER_IS_PROPAGATING: Cell<bool> = const { Cell::new(false) };
    static TAKEN: RefCell<Option<HeaderValue>> = const { RefCell::new(None) };
}

struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

/// Runs the global propagator for trace context alone.
pub(super) fn without_clock<T>(propagate: impl FnOnce() -> T) -> T {
    let before = LAYER_IS_PROPAGATING.replace(true);
    let _restore = OnDrop(|| LAYER_IS_PROPAGATING.set(before));
    propagate()
}

pub(super) fn layer_is_propagating() -> bool {
    LAYER_IS_PROPAGATING.get()
}

/// Whether the request that this thread is serving brought `header`.
pub(super) fn is_taken(header: &str) -> bool {
    TAKEN
        .try_with(|taken| taken.borrow().as_ref().is_some_and(|taken| taken == header))
        .unwrap_or(false)
}

/// The header of a request that `ServerLayer` has dealt with.
pub(crate) struct Taken(Option<HeaderValue>);

impl Taken {
    pub fn new(headers: &HeaderMap) -> Self {
        Self(headers.get(&HEADER).cloned())
    }

    /// The request's arrival, if an outer layer has run the propagator on it.
    pub fn earlier_arrival(&self, clock: &Clock) -> Option<Arrival> {
        let header = self.0.as_ref()?;
        Context::map_current(|cx| {
            cx.get::<Received>().filter(|received| *header == received.header)?.serve(clock)
        })
    }

    pub fn in_scope<T>(&mut self, run: impl FnOnce() -> T) -> T {
        let mut swap = || {
            let _ = TAKEN.try_with(|taken| std::mem::swap(&mut *taken.borrow_mut(), &mut self.0));
        };
        swap();
        let _restore = OnDrop(swap);
        run()
    }
}

/// A message's arrival, as the propagator leaves it in a context.
pub(super) struct Received {
    header: String,
    arrival: Arrival,
    /// Whether a span starts at it.
    claimed: AtomicBool,
    /// Whether `ServerLayer` has taken it. An outer span may have claimed it before that.
    served: AtomicBool,
}

impl Received {
    pub fn new(header: &str, arrival: Arrival) -> Self {
        Self {
            header: header.to_owned(),
            arrival,
            claimed: AtomicBool::new(false),
            served: AtomicBool::new(false),
        }
    }

    pub fn unclaimed_in(cx: &Context) -> Option<&Self> {
        cx.get::<Self>().filter(|received| !received.claimed.load(Relaxed))
    }

    /// Hands the arrival to the first span that asks.
    pub fn claim(&self, clock: &Clock) -> Option<Arrival> {
        self.once(clock, &self.claimed)
    }

    fn serve(&self, clock: &Clock) -> Option<Arrival> {
        self.once(clock, &self.served).inspect(|_| self.claimed.store(true, Relaxed))
    }

    fn once(&self, clock: &Clock, done: &AtomicBool) -> Option<Arrival> {
        (self.arrival.event.node() == clock.node() && !done.swap(true, Relaxed))
            .then(|| self.arrival.clone())
    }
}
