//! An oracle for the rules on SQL that knows none of them. It interleaves three small requests on
//! a real PostgreSQL, and calls a run a bug if its final rows are those of no serial order.

mod requests;

use crate::postgres::{Postgres, connect};
use crate::statements::{Span, now_us};
use fastrand::Rng;
use postgres::types::ToSql;
use postgres::{Client, Row};
pub use requests::Theme;
use requests::{Request, SCHEMA, SEED};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

/// Three requests, interleaved once.
pub struct Run {
    pub theme: Theme,
    pub is_bug: bool,
    /// Whether two waited for a lock at once. Nothing but the database then knows which went first.
    pub had_a_queue: bool,
    /// The requests' traces, which are also their spans' ids.
    pub traces: [u64; 3],
    /// The requests' spans, and their statements' as a driver would record them.
    pub spans: Vec<Span>,
    /// The statements in the order in which they were sent.
    pub story: String,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// It waits for its turn.
    Ready,
    Running,
    Done,
}

/// A request's connection.
struct Db<'a> {
    client: &'a mut Client,
    spans: Vec<Span>,
    /// While it is interleaved with another.
    turns: Option<(Sender<State>, Receiver<()>)>,
}

impl Db<'_> {
    /// The rows, and how many were changed.
    fn run(&mut self, sql: &str, values: &[&(dyn ToSql + Sync)]) -> Result<(Vec<Row>, u64), ()> {
        use postgres::fallible_iterator::FallibleIterator;
        let mut text = sql.to_owned();
        if let Some((state, turn)) = &self.turns {
            state.send(State::Ready).unwrap();
            turn.recv().unwrap();
            text += &format!(" /*traceparent='00-{0:032x}-{0:016x}-01'*/", self.spans[0].id);
        }
        let start = now_us();
        let outcome = self
            .client
            .query_raw(&text, values.iter().copied())
            .and_then(|mut rows| Ok((rows.by_ref().collect()?, rows.rows_affected().unwrap_or(0))));
        let span =
            self.spans[0].statement(self.spans.len() as u64 + (1 << 32), sql, (start, now_us()));
        let span = values.iter().enumerate().fold(span, |span, (at, value)| {
            span.with(&format!("db.query.parameter.{at}"), format!("{value:?}").trim_matches('"'))
        });
        self.spans.push(Span { failed: outcome.is_err(), ..span });
        outcome.map_err(|error| {
            let code = error.code().map_or("", |code| code.code());
            assert!(code.starts_with("23") || code.starts_with("40"), "{sql}: {error:?}");
        })
    }
}

/// Returns its spans, and whether it succeeded.
fn serve(
    request: &Request,
    (client, id): (&mut Client, u64),
    turns: Option<(Sender<State>, Receiver<()>)>,
) -> (Vec<Span>, bool) {
    let start = now_us();
    let mut db = Db {
        client,
        spans: vec![Span { host: Some("one"), ..Span::request(id, request.path(), (0, 0)) }],
        turns,
    };
    let succeeded = request.run(&mut db).is_ok();
    db.spans[0] = Span { times: (start, now_us()), ..db.spans[0].clone() }
        .with("http.request.method", request.method())
        .with("http.response.status_code", if succeeded { 200 } else { 500 });
    db.turns.inspect(|(state, _)| state.send(State::Done).unwrap());
    (db.spans, succeeded)
}

pub struct Replay {
    /// For setting up and looking on, and for the serial runs.
    direct: Client,
    clients: [Client; 3],
    random: Rng,
    runs: u64,
}

impl Replay {
    /// The interleaved requests connect to the port, which may be a relay's.
    pub fn new(postgres: &Postgres, port: u16, seed: u64) -> Self {
        let mut direct = connect(postgres.port);
        direct.batch_execute(SCHEMA).unwrap();
        Self { direct, clients: [port; 3].map(connect), random: Rng::with_seed(seed), runs: 0 }
    }

    /// Transactions run at the level, which is spelled as in SQL.
    pub fn run(&mut self, isolation: &'static str) -> Run {
        self.runs += 1;
        let (theme, requests) = Request::three(&mut self.random, isolation);
        let traces = [0, 1, 2].map(|at| 3 * self.runs + at);
        self.direct.batch_execute(SEED).unwrap();
        let ([(a, a_succeeded), (b, b_succeeded), (c, c_succeeded)], had_a_queue) =
            self.interleave(&requests, traces);
        let rows = self.rows();

        // A request that failed has told its caller so, and may have had no effect.
        let mut orders = Vec::from(
            [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]].map(Vec::from),
        );
        for (failed, _) in
            [a_succeeded, b_succeeded, c_succeeded].into_iter().enumerate().filter(|it| !it.1)
        {
            let without = |order: &Vec<usize>| {
                Vec::from_iter(order.iter().copied().filter(|&at| at != failed))
            };
            orders.extend(Vec::from_iter(orders.iter().map(without)));
        }
        orders.iter_mut().for_each(|order| order.retain(|&at| requests[at].method() != "GET"));
        orders.sort();
        orders.dedup();
        let is_bug = !orders.into_iter().any(|order| {
            self.direct.batch_execute(SEED).unwrap();
            for at in order {
                serve(&requests[at], (&mut self.direct, 0), None);
            }
            self.rows() == rows
        });

        let mut spans = [a, b, c].concat();
        spans.sort_by_key(|span| span.times);
        let line = |span: &Span| {
            let values = span.attributes.iter().skip(1).map(|(_, value)| format!(" {value}"));
            let failed = if span.failed { "!" } else { "" };
            format!(
                "{}{failed}{}\n",
                ["A", "B", "C"][span.trace as usize % 3],
                values.collect::<String>()
            )
        };
        Run { theme, is_bug, had_a_queue, traces, story: spans.iter().map(line).collect(), spans }
    }

    /// Without the ids and the times that the database gave out.
    fn rows(&mut self) -> Vec<String> {
        let all = "SELECT (id, sku, stock, title, note, version)::text FROM items \
            UNION ALL SELECT (id, used_at IS NULL)::text FROM tokens UNION ALL SELECT email || name FROM accounts \
            UNION ALL SELECT email || '!' || name FROM members \
            UNION ALL SELECT item_id || guest FROM bookings ORDER BY 1";
        self.direct.query(all, &[]).unwrap().iter().map(|row| row.get(0)).collect()
    }

    fn interleave(
        &mut self,
        requests: &[Request; 3],
        traces: [u64; 3],
    ) -> ([(Vec<Span>, bool); 3], bool) {
        let Self { direct, clients, random, .. } = self;
        std::thread::scope(|scope| {
            let mut sides =
                clients.iter_mut().zip(requests).zip(traces).map(|((client, request), id)| {
                    let ((tell, told), (give_turn, turn)) = (channel(), channel());
                    (
                        scope.spawn(move || serve(request, (client, id), Some((tell, turn)))),
                        told,
                        give_turn,
                    )
                });
            let sides = [(); 3].map(|()| sides.next().unwrap());
            let (mut states, mut had_a_queue) = ([State::Running; 3], false);
            while states != [State::Done; 3] {
                for (state, side) in
                    states.iter_mut().zip(&sides).filter(|it| *it.0 == State::Running)
                {
                    match side.1.recv_timeout(Duration::from_millis(1)) {
                        Err(RecvTimeoutError::Timeout) => {}
                        told => *state = told.unwrap(),
                    }
                }
                // The next statement goes out once nothing moves: a request that still runs waits for a lock.
                let blocked = "SELECT 1 FROM pg_stat_activity WHERE pg_blocking_pids(pid) <> '{}'";
                let ready: Vec<usize> = (0..3).filter(|&at| states[at] == State::Ready).collect();
                let running =
                    states.iter().filter(|state| **state == State::Running).count() as u64;
                if !ready.is_empty()
                    && (running == 0 || direct.execute(blocked, &[]).unwrap() >= running)
                {
                    had_a_queue |= running > 1;
                    let next = ready[random.usize(..ready.len())];
                    states[next] = State::Running;
                    sides[next].2.send(()).unwrap();
                }
            }
            (sides.map(|side| side.0.join().unwrap()), had_a_queue)
        })
    }
}
