//! What can go wrong in starting the export, and in finishing it.

use opentelemetry_sdk::error::OTelSdkResult;
use std::error::Error;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

/// Telemetry could not be set up. The message names the setting.
///
/// Its [`source`](Error::source) is the clock's [`ConfigError`](crate::ConfigError), or the
/// [`io::Error`](std::io::Error) of the spans file. Errors are equal when their messages are.
pub struct SetupError {
    message: String,
    // Nothing changes it, so no panic can leave it half changed.
    source: AssertUnwindSafe<Option<Arc<dyn Error + Send + Sync>>>,
}

impl SetupError {
    /// `message` includes what `source` says, since `main` prints nothing else.
    pub(super) fn new(message: String, source: impl Error + Send + Sync + 'static) -> Self {
        Self { message, source: AssertUnwindSafe(Some(Arc::new(source))) }
    }

    pub(super) fn of_second_subscriber() -> Self {
        let message = "this process has a subscriber already; add `Setup::layer` to it instead";
        Self { message: message.into(), source: AssertUnwindSafe(None) }
    }
}

impl Clone for SetupError {
    fn clone(&self) -> Self {
        Self { message: self.message.clone(), source: AssertUnwindSafe(self.source.0.clone()) }
    }
}

impl PartialEq for SetupError {
    fn eq(&self, other: &Self) -> bool {
        self.message == other.message
    }
}

impl Eq for SetupError {}

impl fmt::Display for SetupError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

// `main` prints its error with `Debug`.
impl fmt::Debug for SetupError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl Error for SetupError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.source.as_deref().map(|source| source as _)
    }
}

/// Spans were lost, or their export did not finish in time. Its [`source`](Error::source) is the
/// first cause.
#[derive(Debug)]
pub struct ExportError {
    lost: usize,
    source: Option<Box<dyn Error + Send + Sync>>,
}

impl fmt::Display for ExportError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.lost {
            0 => f.write_str("some spans may not have been exported"),
            1 => f.write_str("1 span was not exported"),
            lost => write!(f, "{lost} spans were not exported"),
        }
    }
}

impl Error for ExportError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.source.as_deref().map(|source| source as _)
    }
}

/// The spans that the exporters have lost since they were last asked.
#[derive(Debug, Default)]
pub(super) struct Losses {
    spans: AtomicUsize,
    first_cause: Mutex<Option<String>>,
}

impl Losses {
    /// Only the first loss takes a lock, since a full queue loses spans on the requests' threads.
    pub fn add(&self, spans: usize, cause: fmt::Arguments<'_>) {
        if spans > 0 && self.spans.fetch_add(spans, Relaxed) == 0 {
            let cause = cause.to_string();
            *self.first_cause.lock().unwrap_or_else(PoisonError::into_inner) = Some(cause);
        }
    }

    /// `waited` is what came of waiting for the exporters.
    pub fn take(&self, waited: OTelSdkResult) -> Result<(), ExportError> {
        let cause = self.first_cause.lock().unwrap_or_else(PoisonError::into_inner).take();
        match (self.spans.swap(0, Relaxed), waited) {
            (0, Ok(())) => Ok(()),
            (0, Err(error)) => Err(ExportError { lost: 0, source: Some(error.into()) }),
            (lost, _) => Err(ExportError { lost, source: cause.map(Into::into) }),
        }
    }
}
