//! A clock's settings.

use crate::header::Seal;
#[cfg(feature = "mac")]
use crate::mac::{Key, Keys};
use crate::{Clock, MAX_HEADER_BYTES, NodeId};
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

/// Enough for the longest own part, a MAC and the longest entry of a sender.
const MIN_HEADER_BUDGET: usize = 256;
const DAY_MS: u64 = 24 * 60 * 60 * 1000;

/// The settings of a [`Clock`], from [`Clock::builder`].
///
/// ```
/// use std::time::Duration;
///
/// let clock = causal_clock::Clock::builder("cart")
///     .header_budget(512)
///     .max_silence(Duration::from_secs(60))
///     .build();
/// assert_eq!(clock.node().service(), "cart");
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct ClockBuilder {
    service: String,
    instance: Option<u64>,
    config: Config,
}

#[derive(Clone)]
pub(crate) struct Config {
    pub header_budget: usize,
    pub max_silence_ms: u64,
    pub max_ahead_ms: u64,
    pub direct: bool,
    pub wall_clock: Option<Arc<dyn Fn() -> SystemTime + Send + Sync>>,
    #[cfg(feature = "mac")]
    pub keys: Keys,
}

impl ClockBuilder {
    pub(crate) fn new(service: &str) -> Self {
        let config = Config {
            header_budget: 1024,
            max_silence_ms: 10 * 60 * 1000,
            max_ahead_ms: DAY_MS,
            direct: false,
            wall_clock: None,
            #[cfg(feature = "mac")]
            keys: Keys::default(),
        };
        Self { service: service.to_owned(), instance: None, config }
    }

    /// The most bytes that a header may take, from 256 to 4,096. The default is 1,024.
    ///
    /// When the vector outgrows it the oldest entries go, and more verdicts are
    /// `Unknown`. Nodes with different budgets work together.
    pub fn header_budget(mut self, bytes: usize) -> Self {
        self.config.header_budget = bytes;
        self
    }

    /// How long a node may be silent before a receipt drops its entry. The default
    /// is ten minutes, and `Duration::MAX` means never.
    ///
    /// Less sheds stopped nodes sooner, and makes verdicts on old events `Unknown` sooner.
    pub fn max_silence(mut self, silence: Duration) -> Self {
        self.config.max_silence_ms = millis(silence);
        self
    }

    /// How far a stamp's time may be ahead of this node's wall clock, from a second
    /// to 366 days. The default is 24 hours.
    ///
    /// A node whose clock is further ahead is refused. One bad stamp can hold the
    /// fleet's hybrid time still for this long.
    pub fn max_ahead(mut self, ahead: Duration) -> Self {
        self.config.max_ahead_ms = millis(ahead);
        self
    }

    /// Sends only the node's own entry and a horizon. Off by default.
    ///
    /// The header then has the same small size in any fleet. Most comparisons between
    /// the stamps of two nodes are `Unknown`; an analysis of the exported spans
    /// rebuilds the rest.
    pub fn direct_dependency(mut self, on: bool) -> Self {
        self.config.direct = on;
        self
    }

    /// Where the clock reads the time. The default is [`SystemTime::now`].
    ///
    /// It may be wrong and may step back. But hybrid time keeps the latest reading, so after
    /// one that is past their [`max_ahead`](Self::max_ahead), peers refuse this node until
    /// they catch up or it restarts.
    pub fn wall_clock(mut self, read: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        self.config.wall_clock = Some(Arc::new(read));
        self
    }

    /// Takes the node id's 40 bits from `bits`, so that a simulation can be repeated.
    /// By default they are random.
    ///
    /// Two clocks that share an id give wrong verdicts. Never set this in a service.
    pub fn instance(mut self, bits: u64) -> Self {
        self.instance = Some(bits);
        self
    }

    /// Signs stamps with `key`, of 16 bytes or more, and refuses the stamps that no
    /// accepted key has signed. By default there is no key. A MAC takes 23 bytes of
    /// the header budget.
    #[cfg(feature = "mac")]
    pub fn key(mut self, key: impl AsRef<[u8]>) -> Self {
        self.config.keys.signing = Some(Key::new(key.as_ref()));
        self
    }

    /// Also accepts the stamps signed with `key`. Call it once for each such key.
    ///
    /// To rotate with no gap, have every node accept the new key, then have every node
    /// sign with it and accept the old one, then remove the old one.
    #[cfg(feature = "mac")]
    pub fn accept_key(mut self, key: impl AsRef<[u8]>) -> Self {
        self.config.keys.others.push(Key::new(key.as_ref()));
        self
    }

    /// Accepts unsigned stamps in spite of a key, while a fleet takes up its first
    /// one. Off by default. While it is on, the key protects nothing.
    #[cfg(feature = "mac")]
    pub fn accept_unsigned(mut self, on: bool) -> Self {
        self.config.keys.accept_unsigned = on;
        self
    }

    /// Makes the clock.
    ///
    /// # Panics
    ///
    /// If a setting is out of its range. [`try_build`](Self::try_build) returns that
    /// as an error.
    #[track_caller]
    pub fn build(self) -> Clock {
        match self.try_build() {
            Ok(clock) => clock,
            Err(error) => panic!("{error}"),
        }
    }

    /// Makes the clock.
    ///
    /// # Errors
    ///
    /// If a setting is out of its range. The error names it.
    pub fn try_build(self) -> Result<Clock, ConfigError> {
        self.config.check()?;
        let instance = self.instance.unwrap_or_else(random_bits);
        Ok(Clock::start(NodeId::new(crate::name::nearest(&self.service), instance), self.config))
    }
}

impl Config {
    fn check(&self) -> Result<(), ConfigError> {
        let budgets = MIN_HEADER_BUDGET..=MAX_HEADER_BYTES;
        ConfigError::unless(
            budgets.contains(&self.header_budget),
            "header_budget",
            "from 256 to 4096 bytes",
        )?;
        ConfigError::unless(self.max_silence_ms > 0, "max_silence", "a millisecond or more")?;
        let aheads = 1000..=366 * DAY_MS;
        ConfigError::unless(
            aheads.contains(&self.max_ahead_ms),
            "max_ahead",
            "from a second to 366 days",
        )?;
        #[cfg(feature = "mac")]
        self.keys.check()?;
        Ok(())
    }

    pub fn seal(&self) -> Seal {
        #[cfg(feature = "mac")]
        if let Some(key) = &self.keys.signing {
            return Seal::Key(key.clone());
        }
        Seal::None
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("header_budget", &self.header_budget)
            .field("max_silence_ms", &self.max_silence_ms)
            .field("max_ahead_ms", &self.max_ahead_ms)
            .field("direct_dependency", &self.direct)
            .field("signs", &!matches!(self.seal(), Seal::None))
            .finish_non_exhaustive()
    }
}

fn millis(duration: Duration) -> u64 {
    u64::try_from(duration.as_millis()).unwrap_or(u64::MAX)
}

fn random_bits() -> u64 {
    getrandom::u64()
        .unwrap_or_else(|_| RandomState::new().hash_one((SystemTime::now(), std::process::id())))
}

/// A setting of a [`ClockBuilder`] is out of its range.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError {
    setting: &'static str,
    wanted: &'static str,
}

impl ConfigError {
    pub(crate) fn unless(
        fine: bool,
        setting: &'static str,
        wanted: &'static str,
    ) -> Result<(), Self> {
        if fine { Ok(()) } else { Err(Self { setting, wanted }) }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the clock's `{}` must be {}", self.setting, self.wanted)
    }
}

impl std::error::Error for ConfigError {}
