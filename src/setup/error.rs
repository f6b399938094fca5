//! What can go wrong in starting the export.

use std::error::Error;
use std::fmt;

/// Telemetry could not be set up. The message names the setting.
#[derive(Clone, PartialEq, Eq)]
pub struct SetupError(pub(super) String);

impl SetupError {
    pub(super) fn of_second_subscriber() -> Self {
        Self("this process has a subscriber already; add `Setup::layer` to it instead".into())
    }
}

impl fmt::Display for SetupError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

// `main` prints its error with `Debug`.
impl fmt::Debug for SetupError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Error for SetupError {}
