//! A span's stamps as they are exported.

use causal_clock::{Causality, Clock, Stamp};
use std::time::{Duration, UNIX_EPOCH};

/// The starts and ends of spans in a fleet that keeps talking.
fn spans(nodes: usize, budget: usize) -> Vec<[Stamp; 2]> {
    let mut rng = fastrand::Rng::with_seed(nodes as u64);
    let clock =
        |node: usize| Clock::builder(format!("service-{}", node % 7)).header_budget(budget).build();
    let clocks: Vec<Clock> = (0..nodes).map(clock).collect();
    let mut span = |at: usize| {
        [(); 2].map(|()| match rng.usize(..nodes * 3 / 2) {
            from if from < nodes && from != at => clocks[at].receive(&clocks[from].tick()).unwrap(),
            _ => clocks[at].tick(),
        })
    };
    (0..nodes * 20).map(|turn| span(turn % nodes)).collect()
}

fn exported(stamp: &Stamp) -> impl PartialEq + std::fmt::Debug {
    (
        stamp.vector_json(),
        stamp.lamport(),
        stamp.time(),
        stamp.horizon(),
        stamp.sender(),
        stamp.receipts(),
        stamp.wall_us(),
    )
}

#[test]
fn the_compact_form_holds_all_that_the_attributes_do() {
    for [start, end] in [(2, 1024), (30, 256), (100, 4096)]
        .into_iter()
        .flat_map(|(nodes, budget)| spans(nodes, budget))
    {
        let [read_start, read_end] = Stamp::from_compact(&start.to_compact(&end)).unwrap();
        assert_eq!(
            (exported(&read_start), exported(&read_end)),
            (exported(&start), exported(&end))
        );
    }
}

#[test]
fn the_longest_names_and_the_fullest_header_fit() {
    let clock = |node: usize| {
        Clock::builder(format!("{}{node:04}", "é".repeat(14))).header_budget(4096).build()
    };
    let own = clock(0);
    for node in 1..120 {
        let start = own.receive(&clock(node).tick()).unwrap();
        for end in [start.clone(), own.tick(), own.receive(&clock(1000).tick()).unwrap()] {
            let read = Stamp::from_compact(&start.to_compact(&end)).unwrap();
            assert_eq!(
                (exported(&read[0]), exported(&read[1])),
                (exported(&start), exported(&end))
            );
        }
    }
    assert!(own.tick().to_string().len() > 3800);
}

#[test]
fn the_example_in_the_specification() {
    let at = |service, ms: u64| {
        Clock::builder(service)
            .instance(0)
            .wall_clock(move || {
                UNIX_EPOCH + Duration::from_micros(1_800_000_000_000_007 + ms * 1000)
            })
            .build()
    };
    let cart = at("cart", 2);
    let text = cart.receive(&at("gateway", 0).tick()).unwrap().to_compact(&cart.tick());
    assert!(include_str!("../../../../docs/header.md").contains(&format!("`{text}`")), "{text}");
}

#[test]
fn a_cut_text_is_refused_and_a_damaged_one_never_panics() {
    let mut rng = fastrand::Rng::with_seed(1);
    for [start, end] in spans(5, 1024) {
        let text = start.to_compact(&end);
        assert!((0..text.len()).all(|len| Stamp::from_compact(&text[..len]).is_err()), "{text}");
        for _ in 0..300 {
            let mut damaged = text.clone();
            let at = rng.usize(..text.len());
            damaged.replace_range(
                at..at + rng.usize(..2),
                rng.choice(["", ",", "A", "B", "g", "_", "___________f"]).unwrap(),
            );
            for stamp in Stamp::from_compact(&damaged).into_iter().flatten() {
                assert!(stamp.to_string().parse::<Stamp>().is_ok(), "{damaged}");
            }
        }
    }
}

#[test]
fn a_vector_that_is_made_to_fit_gives_no_wrong_verdict() {
    let stamps: Vec<Stamp> = spans(30, 4096).into_iter().flatten().step_by(5).collect();
    let mut unknown = 0;
    for later in &stamps {
        let (in_json, in_header) = (later.with_vector_within(200), later.with_header_within(256));
        assert!(in_json.vector_json().len() <= 200 && in_header.to_string().len() <= 256);
        for (other, short) in
            stamps.iter().flat_map(|other| [(other, &in_json), (other, &in_header)])
        {
            unknown += usize::from(other.compare(short) == Causality::Unknown);
            assert!([other.compare(later), Causality::Unknown].contains(&other.compare(short)));
        }
    }
    assert!((1..stamps.len().pow(2)).contains(&unknown));
}
