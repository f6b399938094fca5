//! The textbook rules, and the cases that other libraries got wrong.

use crate::support::{HOUR, NOW, Wall, deliver, forged};
use causal_clock::{Causality, Clock, Stamp};
use std::collections::HashSet;
use std::time::{Duration, UNIX_EPOCH};

#[test]
fn a_receipt_merges_and_then_counts() {
    let (a, b) = (Clock::new("a"), Clock::new("b"));
    let first = a.tick();
    let sent = a.tick();
    let received = deliver(&sent, &b);
    assert_eq!(received.vector_json(), format!(r#"{{"{}":1,"{}":2}}"#, b.node(), a.node()));
    assert_eq!(
        (received.lamport(), received.sender(), received.receipts()),
        (3, Some(sent.id()), 1)
    );
    assert_eq!(first.compare(&received), Causality::Before);

    let next = b.tick();
    assert_eq!((next.lamport(), next.sender(), next.receipts()), (4, None, 1));
    let again = deliver(&a.tick(), &b);
    assert_eq!(again.vector_json(), format!(r#"{{"{}":3,"{}":3}}"#, b.node(), a.node()));
}

#[test]
fn vectors_that_share_only_one_node_are_concurrent() {
    let [a, b, c, d] = ["a", "b", "c", "d"].map(Clock::new);
    let from_b = b.tick();
    let left = deliver(&from_b, &a);
    let right = deliver(&deliver(&from_b, &c), &d);
    assert!(left.vector().chain(right.vector()).all(|(_, counter)| counter == 1));
    assert_eq!((left.vector().count(), right.vector().count()), (2, 3));
    assert_eq!(left.compare(&right), Causality::Concurrent);
    assert_eq!(right.compare(&left), Causality::Concurrent);
}

#[test]
fn large_counters_merge_and_travel_intact() {
    for counter in [(1 << 15) + 1, (1 << 32) + 1, (1 << 50) + 1] {
        let wall = Wall::at(NOW);
        let sent: Stamp = forged(NOW, counter).parse().unwrap();
        let far = deliver(&deliver(&sent, &wall.clock("a")), &wall.clock("b"));
        assert!(far.vector().any(|entry| entry == (sent.node(), counter)));
        assert_eq!(far.lamport(), counter + 2);
    }
}

#[test]
fn a_restarted_nodes_events_do_not_look_old() {
    let (before, peer) = (Clock::new("cart"), Clock::new("peer"));
    let heard = deliver(&[(); 100].map(|()| before.tick())[99], &peer);
    assert_eq!(Clock::new("cart").tick().compare(&heard), Causality::Concurrent);
}

#[test]
fn hybrid_time_never_runs_backwards_and_skew_is_noted() {
    let (ahead, behind) = (Wall::at(NOW + HOUR), Wall::at(NOW));
    let (a, b, c) = (ahead.clock("a"), behind.clock("b"), behind.clock("c"));
    let received = deliver(&a.tick(), &b);
    assert_eq!((received.time(), received.skew()), (NOW + HOUR, Some(Duration::from_millis(HOUR))));
    // Only the sender's own wall clock counts, not a time that it passes on.
    assert_eq!(deliver(&b.tick(), &c).skew(), None);
    ahead.set(NOW - HOUR);
    assert_eq!(a.tick().time(), NOW + HOUR);
}

#[test]
fn absurd_wall_clocks_still_give_valid_headers() {
    for wall in
        [UNIX_EPOCH - Duration::from_secs(1), UNIX_EPOCH, UNIX_EPOCH + Duration::from_secs(1 << 60)]
    {
        let clock = Clock::builder("a").wall_clock(move || wall).build();
        let sent = clock.tick();
        assert_eq!(sent.compare(&deliver(&sent, &clock)), Causality::Before);
    }
}

#[test]
fn a_wall_clock_may_use_the_clock() {
    let cell = std::sync::Arc::new(std::sync::OnceLock::<Clock>::new());
    let inside = cell.clone();
    let clock = Clock::builder("a")
        .wall_clock(move || {
            UNIX_EPOCH + Duration::from_millis(NOW + inside.get().unwrap().stats().accepted())
        })
        .build();
    cell.set(clock.clone()).unwrap();
    deliver(&clock.tick(), &clock);
    assert_eq!(clock.tick().time(), NOW + 1);
}

#[test]
fn threads_never_share_a_counter() {
    let (clock, peer) = (Clock::new("a"), Clock::new("b"));
    let work = || {
        (0..2000)
            .flat_map(|_| [clock.tick(), deliver(&peer.tick(), &clock)])
            .map(|s| s.counter())
            .collect()
    };
    let counters: HashSet<u64> = std::thread::scope(|scope| {
        [(); 4]
            .map(|()| scope.spawn::<_, Vec<u64>>(work))
            .into_iter()
            .flat_map(|t| t.join().unwrap())
            .collect()
    });
    assert_eq!(counters, (1..=16_000).collect());
}

#[cfg(feature = "serde")]
#[test]
fn serde_stores_the_text_forms() {
    let stamp = deliver(&Clock::new("a").tick(), &Clock::new("b"));
    let value = (stamp.clone(), stamp.node(), stamp.id());
    let json = serde_json::to_string(&value).unwrap();
    assert_eq!(json, format!(r#"["{stamp}","{0}","{0}:1"]"#, stamp.node()));
    assert_eq!(
        serde_json::from_str::<(Stamp, causal_clock::NodeId, causal_clock::EventId)>(&json)
            .unwrap(),
        value
    );
    assert!(
        serde_json::from_str::<Stamp>(r#""9.x""#)
            .unwrap_err()
            .to_string()
            .contains("version is not known")
    );
}
