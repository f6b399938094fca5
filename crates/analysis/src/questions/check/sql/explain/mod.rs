//! An anomaly as a person would tell it: what happened, the statements in their order, and the fix.

mod brief;
mod fix;

use super::graph::{Dependency, Edge};
use super::history::{Equality, History, Op, Stored};
use super::order::Order;
use super::rank::{Anomaly, Case, Caveat, Harm};
use crate::questions::check::diagnostic::{Diagnostic, Step, duration};
use crate::questions::check::routes::Route;
use brief::{condition, joined, short, stored};
use causal_sql::Value;

pub(crate) struct Story<'a, 'g> {
    case: Case<'a, 'g>,
    anomaly: Anomaly<'g>,
}

/// As in `items (id = 7)`.
fn rows_of(op: &Op<'_>) -> String {
    let table = if op.sql.table.is_empty() { "an advisory lock" } else { &op.sql.table };
    let stored = op.stored_columns().filter(|_| op.insert().is_some()).take(2);
    let stored = stored.map(|(column, new)| format!("{column} = {}", brief::stored(new)));
    let keys = op.conditions().filter(|term| term.is_key()).map(condition);
    match joined(keys.chain(stored), ", ") {
        none if none.is_empty() => table.to_owned(),
        keys => format!("{table} ({keys})"),
    }
}

impl<'a, 'g> Story<'a, 'g> {
    pub fn new(history: &'a History<'g>, anomaly: Anomaly<'g>) -> Self {
        Self { case: Case::new(history, anomaly.cycle), anomaly }
    }

    pub fn diagnostic(&self, routes: [Route<'g>; 2]) -> Diagnostic<'g> {
        let history = self.case.history;
        let [a, b] = self.anomaly.spans(history).map(|span| history.graph.span(span));
        let (overlap_us, uncertainty_us) = self.margin();
        Diagnostic {
            kind: self.anomaly.kind(),
            evidence: self.anomaly.evidence(),
            a,
            b,
            read: None,
            resource: self.resource(),
            overlap_us,
            uncertainty_us,
            routes,
            table: Some(self.anomaly.table_name(history)),
            replayed: None,
            what_happened: self.what_happened(),
            grounds: self.grounds(),
            steps: self.steps(),
            fix: Some(self.fix()),
        }
    }

    fn resource(&self) -> String {
        let Case { read, other, cause, .. } = self.case;
        rows_of(match self.anomaly.harm {
            Harm::StaleTotal => cause,
            _ if other.insert().is_some() && read.insert().is_none() => read,
            _ => other,
        })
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

    /// A few of the counts that the write stored. Zeros come last, since most were never changed.
    fn counts(&self) -> Vec<(&'g str, &'g Value)> {
        let mut counts: Vec<_> = self.case.counts().collect();
        counts.sort_by_key(|(_, value)| value.to_string() == "0");
        counts.truncate(6);
        counts
    }

    /// A few of the columns in which the write replaced the other's value.
    fn differing(&self) -> Vec<&'g str> {
        let differs = |&(column, own): &(&str, Stored<'g>)| {
            own.known().is_some()
                && self.case.other.stored(column).is_some_and(|theirs| theirs != own)
        };
        self.case
            .changes(self.case.write)
            .filter(differs)
            .map(|(column, _)| column)
            .take(4)
            .collect()
    }

    /// Why the first of two requests has to come before the second.
    fn edge(&self, edge: Edge, [first, second]: [&str; 2]) -> String {
        let from = rows_of(&self.case.history.ops[edge.from]);
        match edge.kind {
            Dependency::ReadWrite => format!("{first} read {from} without seeing {second}'s write"),
            Dependency::WriteWrite => format!("{second} overwrote {first}'s write to {from}"),
            Dependency::WriteRead => format!("{second} saw {first}'s write to {from}"),
            Dependency::Waits => format!("{first} waited for {from}"),
        }
    }

    fn what_happened(&self) -> String {
        let (Case { read, other, cause, write, cycle, .. }, row) = (&self.case, self.resource());
        let column = self.anomaly.column.unwrap_or_default();
        let values =
            |column| [write, other].map(|op| op.stored(column).map(stored).unwrap_or_default());
        let [own, theirs] = values(column);
        let left =
            || if self.case.left_writes() { ", after it had committed other writes" } else { "" };
        let edges = || {
            format!(
                "{}, and {}",
                self.edge(cycle.out, ["B", "A"]),
                self.edge(cycle.back, ["A", "B"])
            )
        };
        match self.anomaly.harm {
            Harm::Deadlock if read.owner == other.owner => format!(
                "The database ended B as it waited for {}. The other party is not in the input.",
                rows_of(read)
            ),
            Harm::Deadlock => format!(
                "A locked {row} and then waited for {}. B locked {} and then waited for {}, and the database ended B.",
                rows_of(cause),
                rows_of(write),
                rows_of(read)
            ),
            Harm::Restored => format!(
                "B read {row}, A set {column} to {theirs}, and B's save then put {own} back."
            ),
            Harm::Overwritten if self.differing().len() > 1 => {
                let change = |column| {
                    format!("{column} from {} to {}", values(column)[1], values(column)[0])
                };
                let changes = joined(self.differing().into_iter().map(change), ", ");
                format!(
                    "B read {row}, A changed it, and B then saved it over that, setting {changes}."
                )
            }
            Harm::Overwritten if other.value(column).is_none() => {
                format!("B read {row}, A changed {column}, and B then stored {own} over that.")
            }
            Harm::Overwritten => format!(
                "B read {row}, A set {column} to {theirs}, and B then stored {own} over that."
            ),
            Harm::SameCount => format!(
                "B read {row} without seeing A's change, and both stored {column} = {own}, so the two changes count as one."
            ),
            Harm::SameRow => {
                let counts = self
                    .counts()
                    .into_iter()
                    .map(|(column, value)| format!("{column} = {}", short(value)));
                let counts = joined(counts, ", ");
                format!(
                    "B read {row} without seeing A's change, and both saved the same whole row. If each added to a number, the two count as one: {counts}."
                )
            }
            Harm::StaleTotal => format!(
                "B took a total without seeing A's change, and stored it over A's as {column} = {own} in {row}."
            ),
            Harm::TwoRows if read.is_delete() => format!(
                "Each deleted {row} without seeing the other's new rows, and the rows of both remain."
            ),
            Harm::TwoRows => format!(
                "Each looked for {row} without seeing the other's row, and both inserted one."
            ),
            Harm::SameNumber => {
                format!("Each took the next {column} for {row}, and both inserted {own}.")
            }
            Harm::InsertFailed => format!(
                "B looked for {row} without seeing A's row. Its INSERT then failed, and so did B{}.",
                left()
            ),
            Harm::ParentDeleted => format!(
                "B read {row} and A deleted it. B's write to {} then failed, and so did B{}.",
                write.sql.table,
                left()
            ),
            Harm::Orphan => format!(
                "One deleted a row while the other added a row that refers to it. Each had checked first, and B missed A's write to {row}."
            ),
            Harm::MetNoRow => format!(
                "Both read {row}. A's write left no row for B's to meet, and B went on with its other writes."
            ),
            Harm::SameStep => format!(
                "Both read {row} before the other changed it, and both made the same change and any writes that go with it."
            ),
            Harm::StaleCheck => format!(
                "B read {row}, A changed it, and B then changed it too, on the strength of its read."
            ),
            Harm::WriteSkew => format!("Write skew: {}.", edges()),
            Harm::ReadSkew => format!("Read skew: {}.", edges()),
            Harm::Crossed => format!("Their statements crossed: {}.", edges()),
            Harm::LongCycle => format!(
                "No order of three or more requests explains them: {}, C had to come after A, and {}.",
                self.edge(cycle.out, ["B", "A"]),
                self.edge(cycle.back, ["C", "B"])
            ),
        }
    }

    /// For a cycle between a request and its copy.
    pub(super) fn what_could_happen(&self) -> String {
        let (table, row) = (&self.case.write.sql.table, self.resource());
        let column = self.anomaly.column.unwrap_or_default();
        match self.anomaly.harm {
            Harm::SameNumber => format!(
                "It takes the next {column} for {row}, with no lock or unique index. Two at once could take the same."
            ),
            Harm::TwoRows if self.case.read.is_delete() => format!(
                "It deletes {row} and then inserts rows, with no lock or unique index. Of two at once, the rows of both could remain."
            ),
            Harm::TwoRows => format!(
                "It looks for {row} and then inserts a row, with no lock, upsert or unique index. Two at once could both insert."
            ),
            Harm::SameStep => format!(
                "It tests {row}, changes it and writes more, with no lock or second test. Two at once could both do so."
            ),
            harm => {
                let counts =
                    joined(self.counts().iter().take(3).map(|count| count.0.to_owned()), ", ");
                let columns = if harm == Harm::SameRow { &counts } else { column };
                format!(
                    "It reads a row of {table} and then writes back {columns} as a plain value, with no lock or version test. Of two at once, one could be lost."
                )
            }
        }
    }

    fn grounds(&self) -> String {
        let (margin, uncertainty) = self.margin();
        let (time, doubt) = (duration(margin), duration(uncertainty));
        let possible = |why: &str| format!("Possible: {why}.");
        let order = match self.anomaly.order {
            _ if self.anomaly.harm == Harm::Deadlock => return "The database reported it.".to_owned(),
            Order::ByStamps if self.anomaly.caveat.is_some() => "Stamps prove that B's read did not see A's commit.".to_owned(),
            Order::ByStamps => "Stamps prove it: B's read did not see A's commit.".to_owned(),
            Order::ByClocks if margin > 0 && uncertainty == 0 => format!("Wall clocks suggest it: B's read began {time} before A's write could be seen."),
            Order::ByClocks if margin > 0 => format!("Wall clocks suggest it: B's read began {time} before A's write could be seen, give or take {doubt}."),
            Order::ByClocks => "Wall clocks suggest it, and B's read found no row.".to_owned(),
            Order::InOpenTransaction => "Wall clocks suggest it: B read while A was still running, and A's commit is not recorded.".to_owned(),
            Order::BeforeOwnersEnd => possible("a read came after a write, and missed it only if that was not yet committed"),
            Order::WithinUncertainty => possible(&format!("B's read and A's commit are {time} apart, give or take {doubt}")),
        };
        possible(match self.anomaly.caveat {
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
            Some(Caveat::NoHarmShown) => {
                "the statements are the same whether or not this did harm. `causal run --replay` decides it"
            }
        })
    }

    fn step(&self, op: &Op<'g>, is_of_b: bool) -> Step<'g> {
        let is_looked_up = |column: &str| {
            self.case
                .read
                .conditions()
                .any(|term: Equality<'_>| term.is_key() && term.column == column)
        };
        let matters = |column: &str| match (self.anomaly.harm, self.anomaly.column) {
            (Harm::SameRow, _) => self.counts().iter().any(|count| count.0 == column),
            (_, Some(harmed)) if harmed == column => true,
            (Harm::Overwritten, _) => self.differing().contains(&column),
            _ if op.insert().is_some() => is_looked_up(column),
            (_, harmed) => harmed.is_none(),
        };
        let step = brief::step(self.case.history, op.statement, op.values, is_of_b);
        Step {
            brief: brief::brief(&self.case, op, matters).unwrap_or_else(|| step.sql.clone()),
            ..step
        }
    }

    pub(super) fn read_and_write(&self) -> [Step<'g>; 2] {
        [self.case.read, self.case.write].map(|op| self.step(op, false))
    }

    /// In the order in which they ended, since a write may have waited for a commit. In a deadlock
    /// the waits are the point, so there it is the order in which they began.
    fn steps(&self) -> Vec<Step<'g>> {
        let Case { history, cycle, read, other, cause, write } = self.case;
        let other_read = cycle.other_read.map(|op| &history.ops[op]);
        let mut ops: Vec<&Op<'g>> = [read, other, write].into_iter().chain(other_read).collect();
        ops.extend(cycle.is_of_two().then_some(cause));
        ops.sort_by_key(|op| op.id);
        ops.dedup_by_key(|op| op.id);
        let is_deadlock = self.anomaly.harm == Harm::Deadlock;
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
                    ..brief::step(history, op.commit(), values, is_of_b)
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
