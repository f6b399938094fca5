//! An anomaly as a person would tell it: what happened, the statements in their order, and the fix.

use super::case::{Case, Caveat};
use super::order::Order;
use super::rank::Anomaly;
use crate::questions::activity::routes::Route;
use crate::questions::activity::sql::words::{brief, rows_of};
use crate::questions::activity::sql::{History, Op, Outcome};
use crate::questions::activity::timeline::duration;
use crate::questions::check::diagnostic::{Diagnostic, FindingKind, Step};
use crate::store::SpanIndex;
use causal_sql::{Template, Value};

pub(crate) struct Story<'a, 'g> {
    case: Case<'a, 'g>,
    anomaly: &'a Anomaly<'g>,
}

impl<'a, 'g> Story<'a, 'g> {
    pub fn new(history: &'a History<'g>, anomaly: &'a Anomaly<'g>) -> Self {
        Self { case: anomaly.case(history), anomaly }
    }

    pub fn diagnostic(&self, routes: [Route<'g>; 2]) -> Diagnostic<'g> {
        let (Self { case, anomaly }, harm) = (self, self.anomaly.sign.harm);
        let spans = anomaly.spans(case.history).map(|span| case.history.graph.span(span));
        let (overlap_us, uncertainty_us) = self.margin();
        Diagnostic {
            resource: rows_of((harm.subject)(case)),
            overlap_us,
            uncertainty_us,
            table: Some(anomaly.table_name(case.history)),
            what_happened: (harm.what_happened)(case),
            grounds: self.grounds(),
            steps: self.steps(),
            fix: Some((harm.fix)(case)),
            ..Diagnostic::new(harm.kind, anomaly.evidence(), spans, routes)
        }
    }

    /// By how many microseconds the read began before the commit ended, and give or take what.
    fn margin(&self) -> (i64, i64) {
        let history = self.case.history;
        let (snapshot, commit) = (history.snapshot(self.case.read), self.case.other.commit());
        (
            history.times(commit).end - history.times(snapshot).start,
            history.timeline.between_spans(snapshot, commit),
        )
    }

    fn grounds(&self) -> String {
        let (margin, uncertainty) = self.margin();
        let (time, doubt) = (duration(margin), duration(uncertainty));
        let possible = |why: &str| format!("Possible: {why}.");
        let order = match self.anomaly.order {
            _ if self.anomaly.kind() == FindingKind::Deadlock => return "The database reported it.".to_owned(),
            Order::ByStamps if self.anomaly.sign.caveat.is_some() => "Stamps prove that B's read did not see A's commit.".to_owned(),
            Order::ByStamps => "Stamps prove it: B's read did not see A's commit.".to_owned(),
            Order::ByClocks if margin > 0 && uncertainty == 0 => format!("Wall clocks suggest it: B's read began {time} before A's write could be seen."),
            Order::ByClocks if margin > 0 => format!("Wall clocks suggest it: B's read began {time} before A's write could be seen, give or take {doubt}."),
            Order::ByClocks => "Wall clocks suggest it, and B's read found no row.".to_owned(),
            Order::InOpenTransaction => "Wall clocks suggest it: B read while A was still running, and A's commit is not recorded.".to_owned(),
            Order::BeforeOwnersEnd => possible("a read came after a write, and missed it only if that was not yet committed"),
            Order::TooClose => possible("the two writes ran at once, and their replies do not show which came last"),
            Order::WithinUncertainty => possible(&format!("B's read and A's commit are {time} apart, give or take {doubt}")),
        };
        possible(match self.anomaly.sign.caveat {
            Some(Caveat::Inferred) if self.anomaly.is_finding() => {
                return format!("{order} The harm is inferred from the form of the statements.");
            }
            None | Some(Caveat::Inferred) => return order,
            Some(Caveat::Outcome) => "a write may have been rolled back, or met no row",
            Some(Caveat::Values) => "a stored value was not recorded",
            Some(Caveat::Rows) => "the two name their rows by different keys",
            Some(Caveat::ReadAgain) => "B read the row again, and may have used that",
            Some(Caveat::LostSpans) => "some statements of that time are not in the input",
            Some(Caveat::Servers) => "the two services name different servers, which may be one",
            Some(Caveat::Unchanged) => "A saved a whole row, and may not have changed that column",
            Some(Caveat::Stopped) => "the database kept its rows right, but a caller got an error",
            Some(Caveat::CallersValue) => {
                "the value may be the caller's own, which does no harm. `causal run --replay` decides it"
            }
            Some(Caveat::Recounted) => "the value may come from a count that B took after its read",
            Some(Caveat::Intended | Caveat::NoHarmShown) => {
                "the statements are the same whether or not this did harm. `causal run --replay` decides it"
            }
        })
    }

    fn step(&self, op: &Op<'g>, is_of_b: bool) -> Step<'g> {
        let (Case { read, column: harmed, .. }, harm) = (self.case, self.anomaly.sign.harm);
        let shown = (harm.shown)(&self.case);
        let matters = |column: &str| match op.insert() {
            _ if column == harmed || shown.contains(&column) => true,
            Some(_) => read.conditions().any(|term| term.is_key() && term.column == column),
            None => false,
        };
        let failed =
            if op.outcome == Outcome::Failed && op.is_write() { "  -- failed" } else { "" };
        let step = whole(self.case.history, op.statement, op.values, is_of_b);
        Step {
            brief: brief(self.case.history, op, matters).unwrap_or_else(|| step.sql.clone())
                + failed,
            ..step
        }
    }

    pub(super) fn read_and_write(&self) -> [Step<'g>; 2] {
        [self.case.read, self.case.write].map(|op| self.step(op, false))
    }

    /// In the order in which they ended, since a write may have waited for a commit. In a deadlock
    /// the waits are the point, so there it is the order in which they began.
    fn steps(&self) -> Vec<Step<'g>> {
        let Case { history, cycle, read, other, cause, write, .. } = self.case;
        let other_read = cycle.other_read.map(|op| &history.ops[op]);
        let mut ops: Vec<&Op<'g>> = [read, other, write].into_iter().chain(other_read).collect();
        ops.extend(self.anomaly.sign.repeated.into_iter().flatten().map(|op| &history.ops[op]));
        ops.extend(cycle.is_of_two().then_some(cause));
        ops.sort_by_key(|op| op.id);
        ops.dedup_by_key(|op| op.id);
        let is_deadlock = self.anomaly.kind() == FindingKind::Deadlock;
        let (mut a, mut b) = (Vec::new(), Vec::new());
        for (at, op) in ops.iter().enumerate() {
            let is_of_b = op.owner == read.owner;
            let side = if is_of_b { &mut b } else { &mut a };
            side.push(self.step(op, is_of_b));
            let is_last = ops.get(at + 1).is_none_or(|next| next.commit() != op.commit());
            if is_last && op.took_effect() && op.commit() != op.statement && !is_deadlock {
                let values = &history.graph.statement(op.commit()).values;
                side.push(Step {
                    brief: "COMMIT".to_owned(),
                    ..whole(history, op.commit(), values, is_of_b)
                });
            }
        }
        // Each request's own order stands, whatever the clocks say.
        let (mut a, mut b) = (a.into_iter().peekable(), b.into_iter().peekable());
        let time = |step: Option<&Step<'_>>| {
            let times = step.map(|step| history.times(step.span.key()));
            times.map_or(i64::MAX, |times| if is_deadlock { times.start } else { times.end })
        };
        std::iter::from_fn(|| if time(a.peek()) <= time(b.peek()) { a.next() } else { b.next() })
            .collect()
    }
}

/// The whole statement with these values, and as yet no short form.
fn whole<'g>(
    history: &History<'g>,
    statement: SpanIndex,
    values: &[Value],
    is_of_b: bool,
) -> Step<'g> {
    let (template, all) = (history.graph.statement(statement).template, history.graph.templates());
    let sql = Template::fill(all.text(template), all.dialect(template), values);
    Step { is_of_b, span: history.graph.span(statement), brief: String::new(), sql }
}
