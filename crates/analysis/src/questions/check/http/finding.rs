//! A pair that the rules found.

use crate::questions::check::diagnostic::{Evidence, FindingKind};
use crate::store::SpanIndex;

/// A finding as it is stored, where there may be millions.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pair {
    pub a: SpanIndex,
    pub b: SpanIndex,
    pub basis: Basis,
    pub doubt: Option<Doubt>,
}

impl Pair {
    pub fn new(a: SpanIndex, b: SpanIndex, basis: Basis) -> Self {
        Self { a, b, basis, doubt: None }
    }

    pub fn evidence(&self) -> Evidence {
        if self.doubt.is_some() { Evidence::Possible } else { self.basis.evidence() }
    }
}

/// Why a pair is only possible, whatever its basis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Doubt {
    QueriesDiffer,
    /// The service that both called ran their calls in turn.
    RanInTurn,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Basis {
    /// By their stamps, each started before the other ended.
    Interleaved,
    SetOff,
    /// By the wall clocks.
    Overlapped,
    Near,
    /// The caller of the first got no answer, and made the call again.
    Retried,
    /// They ran at once, and their statements are known and do not conflict.
    KeptApart,
    Reversed,
    Stale {
        read: SpanIndex,
        may_lack_a_read: bool,
    },
}

impl Basis {
    pub fn kind(self) -> FindingKind {
        match self {
            Self::Interleaved
            | Self::SetOff
            | Self::Overlapped
            | Self::Near
            | Self::Retried
            | Self::KeptApart => FindingKind::Race,
            Self::Reversed => FindingKind::Reversed,
            Self::Stale { .. } => FindingKind::StaleWrite,
        }
    }

    fn evidence(self) -> Evidence {
        match self {
            Self::Interleaved | Self::SetOff | Self::Reversed => Evidence::Proved,
            Self::Overlapped | Self::Stale { may_lack_a_read: false, .. } => Evidence::Suggested,
            Self::Near | Self::Retried | Self::KeptApart | Self::Stale { .. } => Evidence::Possible,
        }
    }
}
