//! Whether a cycle shows harm. A check for 404 and then a write of the caller's text makes a cycle,
//! and does none.

use super::anomalies::{SIGNS, shape};
use super::case::{Case, Caveat, Sign};
use super::cycle::Cycle;
use super::graph::Dependency::{ReadWrite, Waits};
use super::order::Order;
use crate::questions::activity::routing::RouteIndex;
use crate::questions::activity::sql::rows::Overlap;
use crate::questions::activity::sql::{History, Op, Outcome};
use crate::questions::check::diagnostic::{Evidence, FindingKind};
use crate::store::{SpanIndex, TableId};

/// A cycle, and what it shows.
#[derive(Clone, Copy)]
pub(crate) struct Anomaly<'g> {
    pub(super) cycle: Cycle,
    pub(super) sign: Sign<'g>,
    pub(super) order: Order,
    pub(super) table: TableId,
}

pub(super) fn rank<'g>(history: &History<'g>, cycle: Cycle) -> Anomaly<'g> {
    let (case, Cycle { out, back, .. }) = (Case::new(history, &cycle), cycle);
    let is_stale_read = out.kind == ReadWrite && cycle.is_of_two() && case.read.id < case.write.id;
    let signs = SIGNS.iter().filter(|_| is_stale_read).filter_map(|sign| sign(&case));
    let mut sign = signs.min_by_key(|it| (it.caveat, it.harm.rank)).unwrap_or_else(|| shape(&case));
    if sign.caveat <= Some(Caveat::Inferred) && out.kind != Waits {
        sign.caveat = doubt(&case).or(sign.caveat);
    }
    let mut order = out.order.max(back.order);
    if case.other.insert().is_none() && out.overlap == Overlap::Inferred {
        order = order.max(Order::ByClocks);
    }
    Anomaly { cycle, sign, order, table: (sign.harm.subject)(&case).table }
}

/// What puts the cycle itself in doubt.
fn doubt(Case { history, cycle, other, write, .. }: &Case<'_, '_>) -> Option<Caveat> {
    let either = |holds: &dyn Fn(&Op<'_>) -> bool| holds(write) || holds(other);
    let is_assumed = cycle.out.overlap.max(cycle.back.overlap) == Overlap::Assumed;
    let may_have_met_no_row = write.rows.is_none()
        && other.stored_columns().any(|it| write.sql.tested.iter().any(|tested| tested == it.0));
    let doubts = [
        (history.are_on_two_servers(write.statement, other.statement), Caveat::Servers),
        (either(&|op| history.owner(op).may_lack_statements), Caveat::LostSpans),
        (either(&|op| op.outcome == Outcome::Doubtful) || may_have_met_no_row, Caveat::Outcome),
        (is_assumed && other.insert().is_none(), Caveat::Rows),
        (cycle.out.was_read_again, Caveat::ReadAgain),
    ];
    doubts.into_iter().find_map(|(holds, caveat)| holds.then_some(caveat))
}

impl<'g> Anomaly<'g> {
    pub fn kind(&self) -> FindingKind {
        self.sign.harm.kind
    }

    pub fn evidence(&self) -> Evidence {
        match self.sign.caveat {
            None => self.order.evidence(),
            Some(Caveat::Inferred) => self.order.evidence().max(Evidence::Suggested),
            Some(_) => Evidence::Possible,
        }
    }

    pub fn is_finding(&self) -> bool {
        self.evidence() != Evidence::Possible
    }

    /// The one that tells most is the least.
    pub(super) fn weight(&self) -> impl Ord + use<> {
        let Sign { harm, caveat, .. } = self.sign;
        (self.evidence(), caveat == Some(Caveat::NoHarmShown), harm.rank, caveat)
    }

    /// An operation of A, and one of B.
    fn ops<'a>(&self, history: &'a History<'g>) -> [&'a Op<'g>; 2] {
        [self.cycle.out.to, self.cycle.out.from].map(|op| &history.ops[op])
    }

    pub fn routes(&self, history: &History<'g>) -> [RouteIndex; 2] {
        self.ops(history).map(|op| history.owner(op).route)
    }

    /// The spans of A and B, or a statement of one that has none.
    pub fn spans(&self, history: &History<'g>) -> [SpanIndex; 2] {
        self.ops(history).map(|op| history.owner(op).span.unwrap_or(op.statement))
    }

    pub fn table_name(&self, history: &History<'g>) -> &'g str {
        (self.sign.harm.subject)(&self.case(history)).table_name()
    }

    pub(super) fn case<'a>(&'a self, history: &'a History<'g>) -> Case<'a, 'g> {
        Case { column: self.sign.column, ..Case::new(history, &self.cycle) }
    }
}
