//! The rules on the relay's spans, against what PostgreSQL's rows show.

use crate::support::Relay;
use causal_testkit::postgres::Postgres;
use causal_testkit::replay::Replay;
use causal_testkit::statements::lines;

fn replay(isolation: &'static str) {
    let postgres = Postgres::start();
    let mut relay = Relay::start(&postgres.address(), &[]);
    let mut replay = Replay::new(&postgres, relay.port, 2);
    let runs: Vec<_> = (0..800).map(|_| replay.run(isolation)).collect();
    relay.stop();
    let requests: Vec<_> =
        runs.iter().flat_map(|run| &run.spans).filter(|it| it.kind == 2).cloned().collect();
    let rows = relay.check(&lines(&requests));

    let (mut bugs, mut found, mut wrong) = (0, 0, String::new());
    for run in &runs {
        let is_its = |row: &&serde_json::Value| {
            run.traces.iter().any(|id| row["b"]["span_id"] == format!("{id:016x}"))
        };
        let evidence: Vec<_> =
            rows.iter().filter(is_its).map(|row| row["evidence"].as_str().unwrap()).collect();
        let is_right = match (run.is_bug, run.theme.shows_harm() && !run.had_a_queue) {
            (false, _) => evidence.iter().all(|it| *it == "possible"),
            (true, false) => !evidence.is_empty(),
            (true, true) => evidence.contains(&"proved"),
        };
        bugs += usize::from(run.is_bug);
        found += usize::from(evidence.iter().any(|it| *it != "possible"));
        wrong.extend(
            (!is_right).then(|| format!("bug: {}, {evidence:?}\n{}\n", run.is_bug, run.story)),
        );
    }
    println!("{isolation}: {bugs} bugs, of which {found} are findings");
    assert!(wrong.is_empty() && found >= 20, "{wrong}");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn at_read_committed() {
    replay("READ COMMITTED");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn at_repeatable_read() {
    replay("REPEATABLE READ");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn at_serializable() {
    replay("SERIALIZABLE");
}
