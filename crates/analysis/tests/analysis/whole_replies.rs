//! Streamed replies whose last byte brings no stamp, against textbook vectors that count that byte.

use crate::support::read;
use causal_analysis::{Order, RaceQuery, Verdict};
use causal_clock::{Clock, Stamp};
use causal_testkit::fleet::{Span, lines};
use std::time::{Duration, UNIX_EPOCH};

const NODES: usize = 3;
type Past = [u32; NODES];

/// A call and its server's span, with the true pasts of their starts and ends.
struct Exchange {
    nodes: [usize; 2],
    stamps: Vec<Stamp>,
    pasts: Vec<Past>,
    is_read_whole: bool,
}

/// The steps of an exchange: whose each is, and which earlier step's stamp it receives.
const STEPS: [(usize, Option<usize>); 6] =
    [(0, None), (1, Some(0)), (1, None), (0, Some(2)), (1, None), (0, None)];
const HEADERS: usize = 2;
const SERVERS_END: usize = 4;
const CALLS_END: usize = 5;

fn run(seed: u64) -> Vec<(Span, [Past; 2])> {
    let mut random = fastrand::Rng::with_seed(seed);
    let clocks: [Clock; NODES] = std::array::from_fn(|node| {
        let now = UNIX_EPOCH + Duration::from_millis(1_800_000_000_000 + 7 * node as u64);
        Clock::builder("service0").instance(node as u64).wall_clock(move || now).build()
    });
    let mut latest = [Past::default(); NODES];
    let (mut running, mut done) = (Vec::<Exchange>::new(), Vec::new());
    while done.len() < 25 || !running.is_empty() {
        if running.len() < 3 && done.len() < 25 {
            let caller = random.usize(..NODES);
            let nodes = [caller, (caller + random.usize(1..NODES)) % NODES];
            let is_read_whole = random.u8(..4) > 0;
            running.push(Exchange { nodes, stamps: Vec::new(), pasts: Vec::new(), is_read_whole });
        }
        let at = random.usize(..running.len());
        let Exchange { nodes, stamps, pasts, is_read_whole } = &mut running[at];
        let (side, received) = STEPS[stamps.len()];
        let (clock, past) = (&clocks[nodes[side]], &mut latest[nodes[side]]);
        (0..random.u8(..9)).for_each(|_| drop(clock.tick()));
        let last_byte = (stamps.len() == CALLS_END && *is_read_whole).then_some(SERVERS_END);
        if let Some(step) = received.or(last_byte) {
            *past = std::array::from_fn(|node| past[node].max(pasts[step][node]));
        }
        past[nodes[side]] += 1;
        pasts.push(*past);
        stamps
            .push(received.map_or_else(|| clock.tick(), |it| clock.receive(&stamps[it]).unwrap()));
        if stamps.len() == STEPS.len() {
            done.push(running.swap_remove(at));
        }
    }

    let mut spans = Vec::new();
    for (trace, Exchange { stamps, pasts, is_read_whole, .. }) in (1..).zip(done) {
        let whole = is_read_whole.then(|| ("causal.whole_reply", stamps[HEADERS].id().to_string()));
        for (place, steps) in (0..).zip([[0, CALLS_END], [1, SERVERS_END], [3, 3]]) {
            let span = Span {
                trace,
                id: 3 * trace + place,
                parent: if place == 0 { 0 } else { 3 * trace },
                service: 0,
                node: stamps[steps[0]].node().to_string(),
                skew_us: 0,
                served: (place == 1).then_some((0, true)),
                more: whole.clone().filter(|_| place == 0).into_iter().collect(),
                stamps: steps.map(|step| stamps[step].clone()).into(),
                truths: Vec::new(),
            };
            spans.push((span, steps.map(|step| pasts[step])));
        }
    }
    spans
}

fn is_before(a: Past, b: Past) -> bool {
    a != b && a.iter().zip(b).all(|(a, b)| *a <= b)
}

#[test]
fn a_reply_that_was_read_whole_precedes_what_its_caller_does_next() {
    for seed in 0..20 {
        let spans = run(seed);
        let graph = read(lines(spans.iter().map(|(span, _)| span)));
        assert_eq!(graph.warnings(), [""; 0]);
        assert!(graph.links().any(|link| link.is_whole_reply()));

        let mut races = 0;
        for ((a, of_a), first) in spans.iter().zip(graph.spans()) {
            for ((b, of_b), second) in spans.iter().zip(graph.spans()) {
                let (verdict, precedes) =
                    (graph.compare(first, second).verdict, is_before(of_a[1], of_b[0]));
                assert_eq!(verdict == Verdict::Before, precedes, "{seed}");
                let are_writes = a.id < b.id && a.served.is_some() && b.served.is_some();
                races += u64::from(are_writes && !precedes && !is_before(of_b[1], of_a[0]));
            }
        }
        assert_eq!(graph.races(&RaceQuery::default()).unwrap()[0].races, races);

        for order in [Order::Lamport, Order::Hybrid] {
            let events: Vec<_> = graph.order(order).iter().filter_map(|row| row.event).collect();
            let place = |event| events.iter().position(|other| *other == event);
            assert!(graph.links().all(|link| link.source().and_then(place) < place(link.to())));
        }
    }
}
