//! What the parts of one clock know of each other.

use super::Unclaimed;
use crate::bridge::Tracer;
use crate::diagnostics::{FaultLog, RefusalLog, warn};
use causal_clock::Clock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Once, OnceLock};

/// One for each clock. A service hands each part nothing but the clock, so the parts meet here.
///
/// `SpanLayer`, `Propagator`, `Setup` and `for_tests` each fill a place of their own, in any
/// order, and never leave it. The others ask what is there each time that they need to know.
pub(crate) struct Shared {
    span_layer: OnceLock<()>,
    propagator: OnceLock<Unclaimed>,
    tracer: OnceLock<Arc<dyn Tracer>>,
    for_tests: OnceLock<()>,
    compact_attributes: AtomicBool,
    pub faults: FaultLog,
    /// For the messages that belong to no layer.
    pub(super) refusals: Arc<RefusalLog>,
}

impl Shared {
    pub fn of(clock: &Clock) -> Arc<Self> {
        clock.extension()
    }

    pub fn add_span_layer(&self) {
        self.span_layer.get_or_init(|| ());
    }

    pub fn has_span_layer(&self) -> bool {
        self.span_layer.get().is_some()
    }

    #[cfg(feature = "opentelemetry")]
    pub fn add_propagator(&self) -> &Unclaimed {
        self.propagator.get_or_init(Unclaimed::default)
    }

    /// The propagator's receipts and the spans that may claim them. `None` if there is no
    /// propagator, so that no span pays for one.
    pub fn propagator(&self) -> Option<&Unclaimed> {
        self.propagator.get()
    }

    #[cfg(feature = "setup")]
    pub fn add_tracer(&self, tracer: Arc<dyn Tracer>) {
        self.tracer.get_or_init(|| tracer);
    }

    /// `None` unless `Setup` exports the clock's spans.
    pub fn tracer(&self) -> Option<&Arc<dyn Tracer>> {
        self.tracer.get()
    }

    #[cfg(feature = "setup")]
    pub fn add_tests(&self) {
        self.for_tests.get_or_init(|| ());
    }

    pub fn is_for_tests(&self) -> bool {
        self.for_tests.get().is_some()
    }

    pub fn set_compact_attributes(&self, on: bool) {
        self.compact_attributes.store(on, Relaxed);
    }

    pub fn has_compact_attributes(&self) -> bool {
        self.compact_attributes.load(Relaxed)
    }
}

impl Default for Shared {
    fn default() -> Self {
        Self {
            span_layer: OnceLock::new(),
            propagator: OnceLock::new(),
            tracer: OnceLock::new(),
            for_tests: OnceLock::new(),
            compact_attributes: is_compact_by_default().into(),
            faults: FaultLog::default(),
            refusals: Arc::default(),
        }
    }
}

fn is_compact_by_default() -> bool {
    let form = std::env::var_os("CAUSAL_ATTRIBUTES").unwrap_or_default();
    let form = form.to_string_lossy().trim().to_ascii_lowercase();
    if !matches!(&*form, "" | "compact" | "full") {
        static ONCE: Once = Once::new();
        let why = format!("`CAUSAL_ATTRIBUTES` is ignored: {form:?} is not one of compact, full.");
        ONCE.call_once(|| warn(&why));
    }
    form == "compact"
}
