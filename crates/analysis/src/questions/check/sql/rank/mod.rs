//! Whether a cycle shows harm. A check for 404 and then a write of the caller's text makes a cycle,
//! and does none.
//!
//! A new kind of anomaly is a [`Harm`], a function in [`SIGNS`], and its words in `explain`.

mod case;
mod columns;
mod inserts;
mod updates;

pub(super) use case::{Case, Caveat, Harm};

use super::cycle::Cycle;
use super::graph::Dependency::{ReadWrite, Waits, WriteWrite};
use super::history::{History, Op, Outcome};
use super::order::Order;
use super::rows::{self, Overlap};
use crate::questions::check::diagnostic::{Evidence, FindingKind};
use crate::questions::check::routing::RouteIndex;
use crate::store::{SpanIndex, TableId};
use case::Sign;

/// What each kind of harm looks like in a cycle of two requests.
const SIGNS: [for<'g> fn(&Case<'_, 'g>) -> Option<Sign<'g>>; 6] = [
    inserts::stopped,
    inserts::duplicate,
    inserts::orphan,
    updates::lost_update,
    updates::stale_total,
    updates::repeated_step,
];

/// A cycle, and what it shows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Anomaly<'g> {
    pub(super) cycle: Cycle,
    pub(super) harm: Harm,
    pub(super) caveat: Option<Caveat>,
    /// The column that shows the harm.
    pub(super) column: Option<&'g str>,
    pub(super) order: Order,
    pub(super) table: TableId,
}

pub(super) fn rank<'g>(history: &History<'g>, cycle: Cycle) -> Anomaly<'g> {
    let (case, Cycle { out, back, .. }) = (Case::new(history, cycle), cycle);
    let is_stale_read = out.kind == ReadWrite && cycle.is_of_two() && case.read.id < case.write.id;
    let signs = SIGNS.iter().filter(|_| is_stale_read).filter_map(|sign| sign(&case));
    let sign = signs.min_by_key(|sign| sign.caveat).unwrap_or_else(|| shape(&case));
    let is_hint = sign.caveat <= Some(Caveat::Inferred) && out.kind != Waits;
    let is_inferred = case.other.insert().is_none() && out.overlap == Overlap::Inferred;
    Anomaly {
        cycle,
        harm: sign.harm,
        caveat: if is_hint { doubt(&case).or(sign.caveat) } else { sign.caveat },
        column: sign.column,
        order: out.order.max(back.order).max(if is_inferred {
            Order::ByClocks
        } else {
            Order::ByStamps
        }),
        table: if sign.harm == Harm::StaleTotal { case.write.table } else { case.other.table },
    }
}

/// The name of a cycle that shows no harm of its own, by its edges.
fn shape<'g>(case: &Case<'_, 'g>) -> Sign<'g> {
    let is_one_row = rows::same_row(case.write, case.other);
    let is_one_column =
        case.write.stored_columns().any(|(column, _)| case.other.stored(column).is_some());
    let harm = match (case.cycle.out.kind, case.cycle.back.kind) {
        (Waits, _) => return Sign::new(Harm::Deadlock, None),
        _ if !case.cycle.is_of_two() => Harm::LongCycle,
        (ReadWrite, ReadWrite | WriteWrite) if is_one_row && is_one_column => Harm::StaleCheck,
        (ReadWrite, ReadWrite) => Harm::WriteSkew,
        (ReadWrite, _) => Harm::ReadSkew,
        _ => Harm::Crossed,
    };
    Sign::new(harm, Some(Caveat::NoHarmShown))
}

/// What puts the cycle itself in doubt.
fn doubt(Case { history, cycle, other, write, .. }: &Case<'_, '_>) -> Option<Caveat> {
    let [a, b] = [write, other].map(|op| {
        let server = history.graph.statement(op.statement).server;
        (history.graph.span_data(op.statement).service, history.graph.text(server))
    });
    let either = |holds: &dyn Fn(&Op<'_>) -> bool| holds(write) || holds(other);
    let is_assumed = cycle.out.overlap.max(cycle.back.overlap) == Overlap::Assumed;
    let may_have_met_no_row = write.rows.is_none()
        && other.stored_columns().any(|it| write.sql.tested.iter().any(|tested| tested == it.0));
    let doubts = [
        (a.0 != b.0 && a.1 != b.1 && !a.1.is_empty() && !b.1.is_empty(), Caveat::Servers),
        (either(&|op| history.owner(op).may_lack_statements), Caveat::LostSpans),
        (either(&|op| op.outcome == Outcome::Doubtful) || may_have_met_no_row, Caveat::Outcome),
        (is_assumed && other.insert().is_none(), Caveat::Rows),
        (cycle.out.was_read_again, Caveat::ReadAgain),
    ];
    doubts.into_iter().find_map(|(holds, caveat)| holds.then_some(caveat))
}

impl<'g> Anomaly<'g> {
    pub fn kind(&self) -> FindingKind {
        self.harm.kind()
    }

    pub fn evidence(&self) -> Evidence {
        match self.caveat {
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
        (self.evidence(), self.caveat == Some(Caveat::NoHarmShown), self.harm, self.caveat)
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
        let op =
            if self.harm == Harm::StaleTotal { self.cycle.back.from } else { self.cycle.out.to };
        Some(&*history.ops[op].sql.table)
            .filter(|name| !name.is_empty())
            .unwrap_or("an advisory lock")
    }
}
