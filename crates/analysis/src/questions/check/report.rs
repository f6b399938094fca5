//! What a check gives.

use super::blind::BlindSpot;
use super::groups::FindingGroup;
use super::sql::Prediction;
use crate::Offset;
use crate::questions::activity::timeline::SkewedHop;
use crate::replay::Coverage;

/// What [`Graph::check`](crate::Graph::check) found.
#[derive(Debug)]
#[non_exhaustive]
pub struct Report<'g> {
    /// The findings, by kind and pair of routes, the worst first.
    pub findings: Vec<FindingGroup<'g>>,
    /// In the same form, pairs that only came within the clocks' uncertainty of each other, or
    /// that missing spans might explain.
    pub possible: Vec<FindingGroup<'g>>,
    /// Races that were not observed, but that the statements of one request or job make room for.
    pub predicted: Vec<Prediction<'g>>,
    /// The nodes whose wall clocks are certainly off by more than the query allows.
    pub clocks: Vec<Offset<'g>>,
    /// The messages that arrived, by the wall clocks, more than that before they were sent.
    pub skewed_hops: Vec<SkewedHop<'g>>,
    /// What could not be seen.
    pub blind_spots: Vec<BlindSpot<'g>>,
    /// How many spans with stamps accessed a resource. With none, and no statements, nothing was checked.
    pub requests: usize,
    /// How many of them are writes.
    pub writes: usize,
    /// How many SQL statements on tables were read with their values.
    pub statements: usize,
    /// What `causal run --replay` covered, if it made the input.
    pub coverage: Option<Coverage>,
}

impl<'g> Report<'g> {
    /// The blind spots to show, which are all but those that another tells more of.
    pub fn unseen(&self) -> impl Iterator<Item = &BlindSpot<'g>> {
        self.blind_spots
            .iter()
            .filter(|spot| !matches!(spot, BlindSpot::NoOwners | BlindSpot::Unowned(_)))
    }
}
