//! From a harmful order to its entry in the report.

use super::advice::{Facts, error_name};
use super::literals::{filled, literal};
use super::{Cause, Found, rows};
use crate::database::{Catalog, TableId};
use crate::outcome::{Harm, InTurn, Lens, Outcome, Status};
use crate::sql::{self, Words};
use crate::stage::Pair;
use crate::traffic::{Side, Statement};
use causal_analysis::FindingKind;
use causal_analysis::replay::{Race, RaceSpan, RaceStatement, ReplayOutcome, Replayed};
use causal_clock::{Clock, Stamp};
use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

/// Of more statements than this, only those on the race's tables are shown.
const FEW_STATEMENTS: usize = 12;
/// And of those, this many on either side of the hold, for each request.
const NEAR_THE_HOLD: usize = 6;
const TABLES_SHOWN: usize = 2;

pub struct Story<'a> {
    pub pair: Pair<'a>,
    pub lens: &'a Lens<'a>,
    pub in_turn: &'a InTurn,
    pub outcome: &'a Outcome,
    pub harm: &'a Harm,
}

impl Story<'_> {
    fn catalog(&self) -> &Catalog {
        &self.lens.start.catalog
    }

    /// The report's A, which was held, and its B.
    fn sides(&self) -> [Side; 2] {
        [self.outcome.first, !self.outcome.first]
    }

    /// The table that a statement is on.
    fn table_of(&self, statement: &Statement) -> Option<TableId> {
        let words = Words::of(&statement.text);
        let changed = self.lens.start.differences(&self.outcome.state);
        let behind =
            || self.catalog().reach(&words).into_iter().min_by_key(|id| !changed.contains(id));
        self.catalog().is_step(&words).then(|| self.catalog().subject(&words).or_else(behind))?
    }

    fn is_on(&self, statement: &Statement, tables: &[TableId]) -> bool {
        let words = Words::of(&statement.text);
        self.catalog().named(&words).chain(self.table_of(statement)).any(|it| tables.contains(&it))
    }

    pub fn tell(&self) -> Found {
        let (outcome, [a, b]) = (self.outcome, self.sides());
        let own = Vec::from_iter(outcome.statements(a));
        let (before, after) = own.split_at(own.iter().position(|it| it.was_held).unwrap_or(0));
        let read = before.iter().rev().find_map(|it| Some((*it, self.table_of(it)?)));
        let victim = self.harm.victim.unwrap_or(a);
        let failed =
            outcome.statements(victim).rfind(|it| it.error().is_some_and(|it| it.len() == 5));
        let is_write = |statement: &&&Statement| Words::of(&statement.text).is_write();
        let changed = |it: &&Statement| self.table_of(it).filter(|_| it.changed_rows() > Some(0));
        let is_seen_by_b =
            |table: &TableId| outcome.statements(b).any(|it| self.is_on(it, &[*table]));
        // B met what A had begun, or A went on from what it had read.
        let half_done =
            before.iter().filter_map(changed).find(is_seen_by_b).filter(|_| victim == b);
        let written =
            Vec::from_iter(after.iter().filter(is_write).filter_map(|it| self.table_of(it)));
        let table = (self.harm.tables.first().copied())
            .or_else(|| self.table_of(failed?))
            .or(half_done)
            .or(read.map(|(_, table)| table).filter(|table| written.contains(table)))
            .or_else(|| after.iter().find_map(changed))
            // B may have left nothing for A's write to change.
            .or(written.first().copied())
            .or(read.map(|(_, table)| table));
        // With no harm to the rows, what was outdated is the check of the table that is written.
        let check = before.iter().rfind(|it| table.is_some() && self.table_of(it) == table);
        let check = check.filter(|_| self.harm.kind == FindingKind::AcceptedTwice);
        let read = check.copied().zip(table).or(read);
        let write = after.iter().filter(is_write).find(|it| self.table_of(it) == table);
        let name = |table: Option<TableId>| {
            table.map_or("the database", |id| &self.catalog().table(id).name)
        };

        let last_bound =
            before.iter().map(|it| Words::of(&it.text)).rfind(Words::bounds_transaction);
        let facts = Facts {
            kind: self.harm.kind,
            table: name(table),
            read_table: name(read.map(|(_, table)| table)),
            has_written: read.is_some_and(|(read, _)| is_write(&&read)),
            was_seen_half_done: half_done.is_some(),
            has_read_a_set: read.is_some_and(|(read, _)| reads_a_set(read)),
            is_in_transaction: last_bound
                .is_some_and(|words| matches!(words.verb(), "begin" | "start")),
            is_refused_in_turn: self
                .in_turn
                .both
                .iter()
                .any(|it| !it.status(!it.first).is_success())
                && outcome.statuses().iter().all(|status| status.is_success()),
            victim: if victim == a { 'A' } else { 'B' },
            status: outcome.status(victim),
            error: failed.and_then(Statement::error),
        };

        let mut tables = self.harm.tables.clone();
        tables.extend(table.filter(|_| tables.is_empty()));
        tables.truncate(TABLES_SHOWN);
        let mut replayed = Replayed::default();
        replayed.test.clone_from(&self.pair[0].request.test);
        replayed.outcomes = self.outcomes(&tables);
        tables.extend(read.map(|(_, table)| table));
        let mut race = Race {
            kind: self.harm.kind.to_string(),
            is_confirmed: self.harm.is_sure,
            table: facts.table.to_owned(),
            what_happened: facts.what_happened(),
            grounds: if self.harm.is_sure {
                "Confirmed by holding A while B ran.".to_owned()
            } else {
                "Possible: it happens when A is held while B runs, and may be what the route is meant to do.".to_owned()
            },
            fix: facts.fix(),
            replayed,
            ..Race::default()
        };
        self.add_spans(&mut race, [a, b], &self.shown_statements(&tables));
        Found {
            cause: Cause {
                route: self.pair[a.index()].request.route.clone(),
                read: read.map(|(read, _)| sql::template(&read.text)).unwrap_or_default(),
                write: write.map(|write| sql::template(&write.text)),
                table: facts.table.to_owned(),
                failure: self
                    .harm
                    .victim
                    .map(|_| facts.error.map_or(facts.status.to_string(), String::from)),
            },
            random: self.random_values(),
            harms_rows: !self.harm.tables.is_empty(),
            is_about_times: self.harm.tables.iter().any(|&table| self.wrong_columns(table).1),
            race,
        }
    }

    /// Each order in turn, of which a request with itself has one, and then the two at once.
    fn outcomes(&self, tables: &[TableId]) -> Vec<ReplayOutcome> {
        let [a, b] = self.sides();
        let is_one_request = std::ptr::eq(self.pair[0], self.pair[1]);
        let orders =
            [("A then B", a), ("B then A", b)].into_iter().take(if is_one_request { 1 } else { 2 });
        let in_turn = orders.filter_map(|(order, first)| {
            Some((order, *InTurn::runs_of(&self.in_turn.both, first).first()?))
        });
        let (orders, outcomes): (Vec<_>, Vec<_>) =
            in_turn.chain([("at once", self.outcome)]).unzip();
        let rows =
            |&id: &TableId| rows::describe(self.lens, id, &outcomes, &self.wrong_columns(id).0);
        let rows = Vec::from_iter(tables.iter().map(rows));
        let described = |(at, order): (usize, &str)| {
            let mut described = ReplayOutcome::default();
            described.order = order.to_owned();
            described.statuses = [a, b].map(|side| self.status(outcomes[at], side));
            described.rows = rows.iter().flat_map(|lines| lines[at].clone()).collect();
            described
        };
        orders.into_iter().enumerate().map(described).collect()
    }

    fn status(&self, outcome: &Outcome, side: Side) -> String {
        let status = outcome.status(side);
        match self.harm.refusals[side.index()].as_ref().and_then(|it| it.shown(outcome, side)) {
            Some((part, Some(value))) => format!("{status} ({part} = {})", literal(Some(&value))),
            Some((part, None)) => format!("{status} (no {part})"),
            None => status.to_string(),
        }
    }

    /// The columns in which rows differ from their counterparts in turn, and whether one is a time.
    fn wrong_columns(&self, table: TableId) -> (BTreeSet<usize>, bool) {
        let (mut columns, mut has_time) = (BTreeSet::new(), false);
        for first in Side::BOTH {
            let Some(right) = InTurn::runs_of(&self.in_turn.both, first).pop() else { continue };
            let mismatches = self.lens.mismatches(&self.outcome.state, &right.state);
            for mismatch in mismatches.iter().filter(|mismatch| mismatch.table == table) {
                for (ours, theirs) in mismatch.ours.iter().zip(&mismatch.theirs) {
                    for path in self.lens.differing_paths(table, ours, theirs) {
                        columns.insert(path.column);
                        has_time |= [ours, theirs]
                            .iter()
                            .all(|row| row.leaves.get(path).and_then(|it| it.time()).is_some());
                    }
                }
            }
        }
        (columns, has_time)
    }

    fn random_values(&self) -> HashSet<String> {
        let mut random = HashSet::new();
        for outcome in self.in_turn.both.iter().chain(&self.in_turn.alone).chain([self.outcome]) {
            for mismatch in self.lens.raw_mismatches(&outcome.state, self.lens.start) {
                let leaves = mismatch.ours.into_iter().flat_map(|row| row.leaves);
                let leaves =
                    leaves.filter(|(path, leaf)| self.lens.is_random(mismatch.table, path, leaf));
                random.extend(leaves.filter_map(|(_, leaf)| leaf.0));
            }
        }
        random
    }

    fn shown_statements(&self, tables: &[TableId]) -> Vec<&Statement> {
        let matters = |words: &Words| self.catalog().is_step(words) || words.bounds_transaction();
        let mut shown =
            Vec::from_iter(self.outcome.log.iter().filter(|it| matters(&Words::of(&it.text))));
        let stands_out = |it: &Statement| it.was_held || it.has_waited || it.error().is_some();
        if shown.len() > FEW_STATEMENTS {
            let last = Side::BOTH.map(|side| shown.iter().rfind(|it| it.side == side).copied());
            shown.retain(|&statement| {
                stands_out(statement)
                    || last.iter().flatten().any(|&last| std::ptr::eq(last, statement))
                    || self.table_of(statement).is_none()
                    || self.is_on(statement, tables)
            });
        }
        // A's statements before the hold, B's, and then the rest.
        let mut near = Vec::new();
        for (at, stretch) in shown.chunk_by(|x, y| x.side == y.side).enumerate() {
            let is_near = |place: usize| {
                stretch.len() - place <= NEAR_THE_HOLD || at > 0 && place < NEAR_THE_HOLD
            };
            near.extend(
                (0..)
                    .zip(stretch)
                    .filter(|(place, it)| is_near(*place) || stands_out(it))
                    .map(|it| *it.1),
            );
        }
        near
    }

    /// One clock stamps both requests and their statements, in the order in which the relay saw them.
    fn add_spans(&self, race: &mut Race, sides: [Side; 2], statements: &[&Statement]) {
        let requests = sides.map(|side| self.outcome.times_us[side.index()].clone());
        let of_statements = statements.iter().map(|it| it.sent_us..it.ended_us.max(it.sent_us));
        let times = Vec::from_iter(requests.into_iter().chain(of_statements));
        let mut events =
            Vec::from_iter(times.iter().flat_map(|span| [span.start, span.end]).zip(0..));
        events.sort_unstable();

        let wall = Arc::new(AtomicU64::new(events[0].0));
        let reading = wall.clone();
        let read = move || SystemTime::UNIX_EPOCH + Duration::from_micros(reading.load(Relaxed));
        let clock = Clock::builder("replay").wall_clock(read).build();
        let tick = |&(time, place): &(u64, usize)| {
            wall.store(time, Relaxed);
            (place, clock.tick())
        };
        let mut stamps: Vec<(usize, Stamp)> = events.iter().map(tick).collect();
        stamps.sort_by_key(|&(place, _)| place);

        let traces = [(); 2].map(|()| format!("{:032x}", fastrand::u128(1..)));
        let span = |at: usize, is_of_b: bool, name: String, error: Option<String>| RaceSpan {
            name,
            trace_id: traces[usize::from(is_of_b)].clone(),
            span_id: format!("{:016x}", fastrand::u64(1..)),
            start_us: times[at].start,
            end_us: times[at].end,
            stamps: stamps[2 * at].1.to_compact(&stamps[2 * at + 1].1),
            error,
        };
        race.node = clock.node().to_string();
        race.requests = [0, 1].map(|at| {
            let status = Some(self.outcome.status(sides[at])).filter(|&it| Status::is_failure(it));
            let route = self.pair[sides[at].index()].request.route.clone();
            span(at, at == 1, route, status.map(|status| status.to_string()))
        });
        for (at, statement) in (2..).zip(statements) {
            let (is_of_b, verb) =
                (statement.side == sides[1], Words::of(&statement.text).verb().to_uppercase());
            race.statements.push(RaceStatement {
                is_of_b,
                sql: filled(statement),
                brief: comment(statement),
                span: span(at, is_of_b, verb, statement.error().map(String::from)),
            });
        }
    }
}

fn reads_a_set(statement: &Statement) -> bool {
    statement.answer.as_ref().is_some_and(|answer| answer.returned == 0)
        || Words::of(&statement.text).has_any(&["count", "sum", "max", "min", "avg", "exists"])
}

/// How a statement went, where that is not as its text suggests.
fn comment(statement: &Statement) -> String {
    let words = Words::of(&statement.text);
    let has_no_rows = statement.answer.as_ref().is_some_and(|answer| match answer.changed {
        Some(rows) => rows == 0,
        None => answer.returned == 0 && words.verb() == "select",
    });
    let ending = match statement.error() {
        Some(code) => Some(format!("fails: {}", error_name(code).unwrap_or(code))),
        None => has_no_rows.then(|| "no rows".to_owned()),
    };
    let remarks =
        Vec::from_iter(statement.has_waited.then(|| "waits".to_owned()).into_iter().chain(ending));
    if remarks.is_empty() { String::new() } else { format!(" -- {}", remarks.join(", ")) }
}
