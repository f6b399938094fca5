//! A pair that the rules found, and the words for it.

use crate::Span;
use crate::questions::check::diagnostic::{Diagnostic, Evidence, FindingKind, duration};
use crate::questions::check::routes::Route;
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

/// A pair with all that it takes to put it in words.
pub(super) struct Observed<'g> {
    pub a: Span<'g>,
    pub b: Span<'g>,
    pub read: Option<Span<'g>>,
    pub resource: String,
    pub overlap_us: i64,
    pub uncertainty_us: i64,
    pub basis: Basis,
    pub doubt: Option<Doubt>,
}

impl<'g> Observed<'g> {
    pub fn into_diagnostic(self, evidence: Evidence, routes: [Route<'g>; 2]) -> Diagnostic<'g> {
        Diagnostic {
            kind: self.basis.kind(),
            evidence,
            a: self.a,
            b: self.b,
            read: self.read,
            overlap_us: self.overlap_us,
            uncertainty_us: self.uncertainty_us,
            routes,
            table: None,
            replayed: None,
            what_happened: self.what_happened(),
            grounds: self.grounds(),
            steps: Vec::new(),
            fix: None,
            resource: self.resource,
        }
    }

    fn what_happened(&self) -> String {
        let Self { resource, a, b, .. } = self;
        let method = |span: &Span<'_>| {
            span.attribute(crate::store::keys::METHOD).map(str::to_ascii_uppercase)
        };
        let methods = [a, b].map(|span| method(span).unwrap_or_default());
        let deletes = methods.iter().filter(|method| *method == "DELETE").count();
        match self.basis {
            Basis::Retried => format!(
                "A write to {resource} got no answer and was sent again, and both attempts ran."
            ),
            Basis::Near => {
                format!("Two writes to {resource} came too close for the clocks to order them.")
            }
            Basis::SetOff => format!(
                "One request set off two writes to {resource} with no order between them, as a retry does."
            ),
            Basis::Interleaved | Basis::Overlapped if deletes == 1 => {
                format!("{resource} was written while it was being deleted.")
            }
            Basis::Interleaved | Basis::Overlapped | Basis::KeptApart => {
                format!("Two writes to {resource} ran at once.")
            }
            Basis::Reversed => {
                let by = duration(a.start_wall_us() - b.start_wall_us());
                format!(
                    "The later of two writes to {resource} has a wall clock {by} earlier, so last-write-wins would lose it."
                )
            }
            Basis::Stale { .. } => format!(
                "A caller read {resource}, another wrote it, and the first PUT over that without reading again."
            ),
        }
    }

    fn grounds(&self) -> String {
        let (time, doubt) = (duration(self.overlap_us), duration(self.uncertainty_us));
        match self.basis {
            _ if self.doubt == Some(Doubt::QueriesDiffer) => {
                "Possible: their queries differ, and may name different things.".to_owned()
            }
            _ if self.doubt == Some(Doubt::RanInTurn) => {
                "Possible: the service that they called ran them in turn.".to_owned()
            }
            Basis::Retried => {
                "Possible: they ran in turn, so the service could have recognised the retry."
                    .to_owned()
            }
            Basis::KeptApart => "Possible: their statements show no conflict.".to_owned(),
            Basis::Interleaved => {
                "Stamps prove that they overlapped, but not that they conflicted.".to_owned()
            }
            Basis::SetOff => {
                "Stamps prove that neither waited for the other, but not that they conflicted."
                    .to_owned()
            }
            Basis::Overlapped => {
                format!(
                    "Wall clocks suggest an overlap of {time}, give or take {doubt}, which need not be a conflict."
                )
            }
            Basis::Near if self.overlap_us > 0 => format!(
                "Possible: they overlap by {time}, give or take {doubt}, and stamps leave it open."
            ),
            Basis::Near => format!("Possible: they are {time} apart, give or take {doubt}."),
            Basis::Reversed => "Stamps prove the order.".to_owned(),
            Basis::Stale { may_lack_a_read: true, .. } => {
                "Possible: spans are missing, and one of them may be a later read.".to_owned()
            }
            Basis::Stale { .. } => {
                let precedes = |a: Option<Span<'_>>, b: Span<'_>| {
                    a.and_then(Span::end).zip(b.start()).is_some_and(|(end, start)| {
                        b.graph().before(end.key(), start.key()) == Some(true)
                    })
                };
                let by_stamps = precedes(self.read, self.a) && precedes(Some(self.a), self.b);
                let order = if by_stamps { "Stamps give" } else { "Wall clocks suggest" };
                format!("{order} the order, and the input has no later read of it by that caller.")
            }
        }
    }
}
