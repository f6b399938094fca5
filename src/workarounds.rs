//! Every place where this crate learns something by a roundabout way, and why it must.
//!
//! The crates around us have no API for these questions, or lack one in a version that we support.
//! None of the answers can make a stamp wrong. Delete each function along with its reason.

use std::any::type_name;
use std::cell::Cell;
use std::fmt;

/// Whether the subscriber `S` has tracing-opentelemetry's layer, of any version.
///
/// A downcast finds only the version that we link, so 0.28 to 0.33 show in nothing but the name of
/// the type. This decides only a warning.
pub(crate) fn has_opentelemetry_layer<S>() -> bool {
    type_name::<S>().contains("OpenTelemetryLayer")
}

/// Whether the subscriber `S` is that of `tracing_subscriber::fmt().finish()`.
///
/// That one panics when it is given a layer with a filter, and no trait tells it from the others.
#[cfg(feature = "setup")]
pub(crate) fn is_fmt_subscriber<S>() -> bool {
    type_name::<S>().contains("tracing_subscriber::fmt::Subscriber")
}

/// A text that counts how often it is formatted.
///
/// tracing does not say whether any layer has used a field. That is the only sign that a version of
/// tracing-opentelemetry that we do not link has taken the stamps, and that a warning was logged.
pub(crate) struct CountedText<'a> {
    text: &'a str,
    readers: Cell<usize>,
}

impl<'a> CountedText<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, readers: Cell::new(0) }
    }

    pub fn readers(&self) -> usize {
        self.readers.get()
    }
}

impl fmt::Debug for CountedText<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.readers.set(self.readers.get() + 1);
        f.write_str(self.text)
    }
}

/// Whether OpenTelemetry's current context may be read on this thread.
///
/// opentelemetry 0.33 panics if its thread-local has been destroyed, which aborts a thread that is
/// exiting. Thread-locals are destroyed in the reverse order of their first use. Ours uses the
/// context first, so while ours lives, the context does.
#[cfg(feature = "opentelemetry")]
pub(crate) fn is_context_alive() -> bool {
    struct Witness(bool);

    // Only a value with a destructor is marked as destroyed.
    impl Drop for Witness {
        fn drop(&mut self) {}
    }

    thread_local! {
        static WITNESS: Witness =
            Witness(std::panic::catch_unwind(|| opentelemetry::Context::map_current(|_| ())).is_ok());
    }
    WITNESS.try_with(|witness| witness.0) == Ok(true)
}

/// Whether the service has turned on one of reqwest's own features for TLS.
///
/// Cargo does not tell a crate the features of its dependencies, and reqwest shows them only in the
/// `Debug` form of its builder.
#[cfg(feature = "setup")]
pub(crate) fn reqwest_has_tls() -> bool {
    format!("{:?}", reqwest::Client::builder().no_proxy()).contains("tls_")
}
