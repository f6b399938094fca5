//! Seeded pairs of handlers, judged by replay and by an oracle that plays their orders straight on
//! PostgreSQL.

use crate::support::{Pool, Run, connect, query, send};
use axum::extract::State;
use axum::http::StatusCode;
use axum::{Router, routing::post};
use causal_testkit::postgres::Postgres;
use fastrand::Rng;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;
use tokio::task::JoinHandle;
use tokio_postgres::Client;

const CASES: u64 = 24;

#[derive(Clone, Copy, Debug)]
enum Op {
    /// A row, and whether it is locked.
    Read(u8, bool),
    /// Refuses the request if the last read gave less.
    Demand(i64),
    /// Stores the last read, less this.
    Store(u8, i64),
    /// The same, if the row is still as it was read, and else refuses.
    Swap(u8, i64),
    Lower(u8, i64),
    /// Refuses the request if there are this many notes.
    Limit(i64),
    Note,
}

#[derive(Clone, Debug)]
struct Program {
    table: String,
    level: Option<&'static str>,
    ops: Vec<Op>,
}

fn program(random: &mut Rng, case: u64) -> Program {
    let mut ops = Vec::new();
    for _ in 0..random.u8(1..=2) {
        let (row, by) = (random.u8(1..=2), random.i64(1..=3));
        let read = Op::Read(row, random.u8(..3) == 0);
        ops.extend(match random.u8(..7) {
            0 => vec![read, Op::Store(row, by)],
            1 => vec![read, Op::Swap(row, by)],
            2 => vec![read, Op::Demand(random.i64(7..=10)), Op::Lower(row, by)],
            3 => vec![Op::Limit(random.i64(1..=3)), Op::Note],
            4 => vec![read, Op::Note],
            _ => vec![Op::Lower(row, by)],
        });
    }
    let levels = [None, Some("READ COMMITTED"), Some("READ COMMITTED"), Some("REPEATABLE READ")];
    Program { table: format!("t{case}"), level: levels[random.usize(..4)], ops }
}

/// A handler, a statement at a time.
struct Machine {
    program: Program,
    next: usize,
    has_begun: bool,
    value: i64,
    status: Option<u16>,
    has_ended: bool,
    has_written: bool,
}

impl Machine {
    fn new(program: &Program) -> Self {
        let is_bare = program.level.is_none();
        Self {
            program: program.clone(),
            next: 0,
            has_begun: is_bare,
            value: 0,
            status: None,
            has_ended: false,
            has_written: false,
        }
    }

    fn statement(&mut self) -> Option<String> {
        let (Program { table, level, ops }, value) = (&self.program, self.value);
        if !std::mem::replace(&mut self.has_begun, true) {
            return Some(format!("BEGIN ISOLATION LEVEL {}", level.unwrap()));
        }
        if let Some(Op::Demand(least)) = ops.get(self.next).filter(|_| self.status.is_none()) {
            self.status = (value < *least).then_some(409);
            self.next += 1;
        }
        let Some(op) = ops.get(self.next).filter(|_| self.status.is_none()) else {
            let end = if *self.status.get_or_insert(200) == 200 { "COMMIT" } else { "ROLLBACK" };
            return level
                .filter(|_| !std::mem::replace(&mut self.has_ended, true))
                .map(|_| end.to_owned());
        };
        self.has_written |= !matches!(op, Op::Read(..) | Op::Limit(_));
        Some(match *op {
            Op::Read(row, true) => format!("SELECT n FROM {table} WHERE id = {row} FOR UPDATE"),
            Op::Read(row, false) => format!("SELECT n FROM {table} WHERE id = {row}"),
            Op::Store(row, by) => format!("UPDATE {table} SET n = {} WHERE id = {row}", value - by),
            Op::Swap(row, by) => {
                format!(
                    "UPDATE {table} SET n = {} WHERE id = {row} AND n = {value} RETURNING n",
                    value - by
                )
            }
            Op::Lower(row, by) => format!("UPDATE {table} SET n = n - {by} WHERE id = {row}"),
            Op::Limit(_) => format!("SELECT count(*) FROM {table}_notes"),
            Op::Note => format!("INSERT INTO {table}_notes (n) VALUES ({value})"),
            Op::Demand(_) => unreachable!(),
        })
    }

    /// `None` if the statement failed.
    fn answer(&mut self, statement: &str, rows: Option<Vec<String>>) {
        let Some(rows) = rows else { return self.status = Some(500) };
        if !statement.contains(&self.program.table) {
            return;
        }
        let number = rows.first().map(|row| row.parse::<i64>().unwrap());
        match self.program.ops[self.next] {
            Op::Read(..) => self.value = number.unwrap(),
            Op::Swap(..) if number.is_none() => self.status = Some(409),
            Op::Limit(most) if number.unwrap() >= most => self.status = Some(409),
            _ => {}
        }
        self.next += 1;
    }
}

async fn handle(pool: Pool, program: Program) -> StatusCode {
    let (mut machine, mut connection) = (Machine::new(&program), pool.get().await);
    while let Some(statement) = machine.statement().filter(|_| machine.status != Some(500)) {
        machine.answer(&statement, connection.sql(&statement).await.ok());
    }
    StatusCode::from_u16(machine.status.unwrap()).unwrap()
}

/// The numbers and the notes, less their ids.
type Rows = [Vec<String>; 2];

#[derive(Debug)]
struct Ending {
    statuses: [u16; 2],
    rows: Rows,
    wrote: [bool; 2],
}

struct Oracle {
    admin: Client,
    clients: [Arc<Client>; 2],
    table: String,
}

struct Player {
    machine: Machine,
    client: Arc<Client>,
    waiting: Option<(String, JoinHandle<Option<Vec<String>>>)>,
}

impl Oracle {
    async fn rows(&self) -> Rows {
        let table = &self.table;
        let numbers =
            query(&self.admin, &format!("SELECT id || ', ' || n FROM {table} ORDER BY id")).await;
        let notes = query(&self.admin, &format!("SELECT n FROM {table}_notes ORDER BY n")).await;
        [numbers.unwrap(), notes.unwrap()]
    }

    async fn reset(&self, [numbers, notes]: &Rows) {
        let table = &self.table;
        let mut sql = format!("DELETE FROM {table}; DELETE FROM {table}_notes;");
        sql.extend(numbers.iter().map(|row| format!("INSERT INTO {table} VALUES ({row});")));
        sql.extend(notes.iter().map(|n| format!("INSERT INTO {table}_notes (n) VALUES ({n});")));
        self.admin.batch_execute(&sql).await.unwrap();
    }

    /// Runs up to this many statements. Returns whether the player has ended.
    async fn advance(&self, player: &mut Player, statements: usize) -> bool {
        const BLOCKED: &str = "SELECT pid FROM pg_locks WHERE NOT granted";
        for _ in 0..statements {
            if player.waiting.is_none() {
                let Some(statement) = player.machine.statement() else { return true };
                let (client, sql) = (player.client.clone(), statement.clone());
                player.waiting =
                    Some((statement, tokio::spawn(async move { query(&client, &sql).await.ok() })));
            }
            let (statement, running) = player.waiting.as_mut().unwrap();
            let pid = self.clients.iter().position(|it| Arc::ptr_eq(it, &player.client)).unwrap();
            let own = format!(
                "{BLOCKED} AND pid IN (SELECT pid FROM pg_stat_activity WHERE application_name = '{pid}')"
            );
            let rows = loop {
                match tokio::time::timeout(Duration::from_millis(2), &mut *running).await {
                    Ok(rows) => break rows.unwrap(),
                    Err(_) if !query(&self.admin, &own).await.unwrap().is_empty() => return false,
                    Err(_) => {}
                }
            };
            player.machine.answer(statement, rows);
            player.waiting = None;
        }
        false
    }

    /// The first runs this many statements, and then each runs until it ends or waits.
    async fn play(
        &self,
        start: &Rows,
        programs: [Option<&Program>; 2],
        first: usize,
        statements: usize,
    ) -> Ending {
        self.reset(start).await;
        let mut players = [0, 1].map(|at| {
            let client = self.clients[at].clone();
            programs[at].map(|it| Player { machine: Machine::new(it), client, waiting: None })
        });
        let (mut at, mut most, mut have_ended) = (first, statements, [false; 2]);
        while have_ended != [true; 2] {
            have_ended[at] = match &mut players[at] {
                Some(player) => self.advance(player, most).await,
                None => true,
            };
            (at, most) = (1 - at, usize::MAX);
        }
        let machines = players.each_ref().map(|player| player.as_ref().map(|it| &it.machine));
        Ending {
            statuses: machines.map(|machine| machine.map_or(0, |it| it.status.unwrap())),
            wrote: machines.map(|machine| machine.is_some_and(|it| it.has_written)),
            rows: self.rows().await,
        }
    }

    async fn has_race(&self, start: &Rows, [a, b]: [&Program; 2]) -> bool {
        let (both, all) = ([Some(a), Some(b)], usize::MAX);
        let in_turn = [self.play(start, both, 0, all).await, self.play(start, both, 1, all).await];
        if !(0..2).all(|side| in_turn.iter().any(|it| it.wrote[side])) {
            return false;
        }
        let alone = [
            self.play(start, [Some(a), None], 0, all).await,
            self.play(start, [None, Some(b)], 1, all).await,
        ];
        for (first, statements) in (0..2).flat_map(|first| (1..=6).map(move |it| (first, it))) {
            let Ending { statuses, rows, .. } = self.play(start, both, first, statements).await;
            let has_lost = |side: usize| statuses[side] == 409 && alone[side].statuses[side] != 409;
            let is_as_in_turn =
                |it: &Ending| it.rows == rows && (statuses != [200; 2] || it.statuses == statuses);
            let is_right = in_turn.iter().any(is_as_in_turn)
                || (0..2).any(|side| has_lost(side) && alone[1 - side].rows == rows)
                || has_lost(0) && has_lost(1) && rows == *start;
            if statuses.contains(&500) || !is_right {
                return true;
            }
        }
        false
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn every_confirmed_race_is_real_and_every_race_that_one_hold_reaches_is_found() {
    let postgres = tokio::task::spawn_blocking(Postgres::start).await.unwrap();
    let named = async |name| {
        Arc::new(connect(&format!("{}?application_name={name}", postgres.url())).await)
    };
    let clients = [named(0).await, named(1).await];
    let mut oracle =
        Oracle { admin: connect(&postgres.url()).await, clients, table: String::new() };
    let (mut router, mut expected, mut harmless) = (Router::new(), BTreeSet::new(), 0);
    for case in 0..CASES {
        let mut random = Rng::with_seed(case);
        let programs = [program(&mut random, case), program(&mut random, case)];
        postgres.run(&format!(
            "CREATE TABLE t{case} (id int PRIMARY KEY, n int); INSERT INTO t{case} VALUES (1, 10), (2, 10);
             CREATE TABLE t{case}_notes (id serial PRIMARY KEY, n int)"
        ));
        oracle.table = format!("t{case}");
        let first_state = oracle.rows().await;
        let first = oracle.play(&first_state, [Some(&programs[0]), None], 0, usize::MAX).await;
        let second = oracle.play(&first.rows, [None, Some(&programs[1])], 1, usize::MAX).await;
        // The state that each request finds in the test, if it writes there.
        let starts =
            [first.wrote[0].then_some(&first_state), second.wrote[1].then_some(&first.rows)];
        let routes = ["a", "b"].map(|name| format!("POST /case-{case}/{name}"));
        for (x, y, name) in
            [(0, 0, routes[0].clone()), (1, 1, routes[1].clone()), (0, 1, routes.join(" and "))]
        {
            let mut has_race = false;
            for start in BTreeSet::from([x, y]).into_iter().filter_map(|side| starts[side]) {
                has_race = has_race || oracle.has_race(start, [&programs[x], &programs[y]]).await;
            }
            harmless += usize::from(!has_race);
            expected.extend(has_race.then_some(name));
        }
        oracle.reset(&first_state).await;
        println!("{case}: {programs:?}");
        for (route, program) in routes.iter().zip(programs) {
            router = router
                .route(&route[5..], post(async move |State(pool)| handle(pool, program).await));
        }
    }

    let run = Run::start(&postgres.url(), &["--json"]);
    let app = run.serve(router);
    for case in 0..CASES {
        for name in ["a", "b"] {
            send(&app, &format!("POST /case-{case}/{name}")).await;
        }
    }
    let ended = run.end();
    let mut confirmed = BTreeSet::new();
    for row in ended.rows("finding") {
        let (_, title) = row["group"].as_str().unwrap().split_once(": ").unwrap();
        confirmed.insert(title.split_once(", on ").unwrap().0.to_owned());
        confirmed.extend(
            row["also"].as_array().unwrap().iter().map(|it| it.as_str().unwrap().to_owned()),
        );
    }
    println!("{} pairs race, and {harmless} do not", expected.len());
    assert_eq!(confirmed, expected);
    assert!(expected.len() >= 20 && harmless >= 20);
    assert_eq!(ended.rows("not-replayed").len(), 0);
}
