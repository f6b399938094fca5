//! Why a stamp was not merged.

use std::fmt;

/// The kind of a [`Refusal`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// The header has no value.
    Empty,
    /// The header is longer than [`MAX_HEADER_BYTES`](crate::MAX_HEADER_BYTES).
    TooLarge,
    /// The message has several stamps, as headers or joined by commas.
    Repeated,
    /// The header is cut short, or is no stamp.
    Malformed,
    /// The header is of a version that this release does not know.
    UnknownVersion,
    /// The clock has a key, and the stamp has no MAC.
    Unsigned,
    /// None of the clock's keys made the stamp's MAC.
    BadSignature,
    /// The stamp's time is too far ahead of the wall clock.
    FutureTime,
    /// The stamp's Lamport time is higher than any fleet can have counted.
    LamportTooHigh,
    /// The configuration does not trust the stamp's source.
    Untrusted,
}

impl Reason {
    /// Every reason, for exporting [`Stats`](crate::Stats) as metrics.
    pub const ALL: &[Self] = &[
        Self::Empty,
        Self::TooLarge,
        Self::Repeated,
        Self::Malformed,
        Self::UnknownVersion,
        Self::Unsigned,
        Self::BadSignature,
        Self::FutureTime,
        Self::LamportTooHigh,
        Self::Untrusted,
    ];

    /// The value of the `causal.rejected` attribute, such as `too-large`.
    pub fn as_str(self) -> &'static str {
        self.words().0
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Empty => ("empty", "the header is empty"),
            Self::TooLarge => ("too-large", "the header is longer than 4096 bytes"),
            Self::Repeated => (
                "repeated",
                "the message has several stamps; replace the header, do not append to it",
            ),
            Self::Malformed => ("malformed", "the header is cut short or is not a stamp"),
            Self::UnknownVersion => {
                ("unknown-version", "the header's version is not known; upgrade this service")
            }
            Self::Unsigned => ("unsigned", "the stamp has no MAC; give the sender the key"),
            Self::BadSignature => ("bad-signature", "no accepted key made the stamp's MAC"),
            Self::FutureTime => (
                "future-time",
                "the stamp's time is more than `max_ahead` in the future; check both wall clocks",
            ),
            Self::LamportTooHigh => (
                "lamport-too-high",
                "the stamp's Lamport time is higher than any fleet can have counted",
            ),
            Self::Untrusted => ("untrusted", "the stamp's source is not trusted"),
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// A stamp that could not be parsed or merged. The clock is as it was.
///
/// The message never quotes the header, so it is safe to log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal(pub(crate) Reason);

impl Refusal {
    /// What was wrong.
    pub fn reason(&self) -> Reason {
        self.0
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "stamp refused: {}", self.0.words().1)
    }
}

impl std::error::Error for Refusal {}
