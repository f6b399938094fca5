//! What a clock has counted.

use crate::Reason;

/// A clock's counters since it was built, from [`Clock::stats`](crate::Clock::stats).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stats {
    pub(crate) accepted: u64,
    pub(crate) refused: [u64; Reason::ALL.len()],
    pub(crate) dropped: u64,
    pub(crate) peers: usize,
}

impl Stats {
    /// Stamps merged.
    pub fn accepted(&self) -> u64 {
        self.accepted
    }

    /// Stamps refused, for any reason.
    pub fn refused(&self) -> u64 {
        self.refused.iter().sum()
    }

    /// Stamps refused for one reason.
    pub fn refused_for(&self, reason: Reason) -> u64 {
        self.refused[reason as usize]
    }

    /// Entries dropped from the vector: for the budget, for their age, or in
    /// direct-dependency mode.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// How many other nodes the vector names now.
    pub fn peers(&self) -> usize {
        self.peers
    }
}
