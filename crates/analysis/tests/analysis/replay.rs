//! The rules on a driver's spans, against what PostgreSQL's rows show.

use crate::support::read;
use causal_analysis::CheckQuery;
use causal_testkit::postgres::Postgres;
use causal_testkit::replay::{Replay, Theme};
use causal_testkit::statements::lines;
use std::collections::BTreeMap;

#[test]
#[ignore = "needs PostgreSQL"]
fn findings_agree_with_the_final_rows() {
    let postgres = Postgres::start();
    let mut replay = Replay::new(&postgres, postgres.port, 1);
    let runs: Vec<_> = (0..1500).map(|_| replay.run("READ COMMITTED")).collect();
    let graph = read(runs.iter().map(|run| lines(&run.spans)).collect::<String>());
    let report = graph.check(&CheckQuery::default()).unwrap();
    let [found, listed] = [&report.findings, &report.possible].map(|groups| {
        let findings = groups.iter().flat_map(|group| group.findings());
        findings
            .map(|finding| u64::from_str_radix(&finding.b.id(), 16).unwrap())
            .collect::<Vec<_>>()
    });

    // For each theme: runs, bugs, bugs found, bugs at least listed, false findings, harmless runs listed.
    let mut tally = BTreeMap::<Theme, [usize; 6]>::new();
    let (mut unproved, mut missed) = (0, 0);
    for run in &runs {
        let is_found = run.traces.iter().any(|trace| found.contains(trace));
        let is_listed = run.traces.iter().any(|trace| listed.contains(trace));
        let (bug, seen) = (run.is_bug, is_found || is_listed);
        // Where two queued for one lock, their order is unknown, and `possible` is all that is right.
        unproved += usize::from(bug && !is_found && run.had_a_queue && run.theme.shows_harm());
        missed += usize::from(bug && !is_found && !run.had_a_queue && run.theme.shows_harm());
        let counts = [true, bug, bug && is_found, bug && seen, !bug && is_found, !bug && is_listed];
        let sums = tally.entry(run.theme).or_default();
        sums.iter_mut().zip(counts).for_each(|(sum, counts)| *sum += usize::from(counts));
        if is_found != bug && (!bug || run.theme.shows_harm() || !is_listed) {
            println!("bug: {bug}, found: {is_found}, listed: {is_listed}\n{}", run.story);
        }
    }
    println!("runs, bugs, found, found or possible, false, harmless but possible: {tally:?}");
    assert_eq!(missed, 0, "and {unproved} behind a queue");
    for (theme, [_, bugs, _, seen, false_findings, _]) in tally {
        assert!(bugs >= 15 && seen == bugs, "{theme:?}");
        assert_eq!(false_findings, 0, "{theme:?}");
    }
}
