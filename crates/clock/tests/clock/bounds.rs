//! The budget, the horizon, the ceilings and the settings.

use crate::support::{HOUR, NOW, Wall, deliver, fixed, forged, number};
use causal_clock::{Causality, Clock, Reason, Stamp};
use std::time::Duration;

#[test]
fn thirty_two_nodes_of_eight_services_fit_with_counters_in_the_billions() {
    let wall = Wall::at(NOW);
    let hub = wall.clock("a-hub-with-a-name-of-32-bytes-ok");
    for node in 0..32 {
        wall.set(NOW + node * 18_000);
        let name = format!("a-service-with-a-32-byte-name-0{}", node % 8);
        let (instance, time) = (fixed(node, 6), fixed(NOW + node * 18_000, 8));
        let header = format!("1.AQ{instance}g{name}A{time}{}AA", number(9_000_000_000));
        hub.receive(&header.parse().unwrap()).unwrap();
    }
    let stamp = hub.tick();
    assert_eq!((stamp.vector().count(), stamp.horizon()), (33, None));
    assert!(stamp.to_string().len() <= 1024);
}

#[test]
fn many_restarts_and_pruning_give_no_false_concurrent() {
    let wall = Wall::at(NOW);
    let hub = wall.clock("hub");
    let sends: Vec<Stamp> = (0..500)
        .map(|run| {
            wall.set(NOW + run);
            let sent = wall.clock("cart").tick();
            deliver(&sent, &hub);
            sent
        })
        .collect();
    let last = hub.tick();
    let verdicts: Vec<_> = sends.iter().map(|sent| sent.compare(&last)).collect();
    let dropped = hub.stats().dropped() as usize;
    assert!(dropped > 300);
    assert_eq!(
        verdicts,
        [vec![Causality::Unknown; dropped], vec![Causality::Before; 500 - dropped]].concat()
    );
    assert_eq!(wall.clock("new").tick().compare(&last), Causality::Concurrent);
}

#[test]
fn silent_nodes_are_dropped_but_never_the_sender() {
    let wall = Wall::at(NOW);
    let (hub, quiet, slow) = (wall.clock("hub"), wall.clock("quiet"), wall.clock("slow"));
    deliver(&quiet.tick(), &hub);
    let delayed = slow.tick();
    wall.set(NOW + 600_000);
    assert_eq!(deliver(&hub.tick(), &hub).horizon(), None);
    wall.set(NOW + 600_001);
    let received = deliver(&delayed, &hub);
    assert_eq!(
        received.vector().map(|(node, _)| node).collect::<Vec<_>>(),
        [hub.node(), slow.node()]
    );
    assert_eq!(received.horizon(), Some(NOW));
}

#[test]
fn direct_dependency_sends_one_entry() {
    let wall = Wall::at(NOW);
    let clock = wall.builder("a").direct_dependency(true).build();
    let sent = wall.clock("b").tick();
    assert_eq!(sent.compare(&deliver(&sent, &clock)), Causality::Before);
    let next = clock.tick();
    assert_eq!((next.vector().count(), next.horizon(), next.receipts()), (1, Some(NOW), 1));
}

#[test]
fn short_lived_peers_leave_the_size_unchanged() {
    let wall = Wall::at(NOW);
    let hub = wall.clock("hub");
    let mut sizes = Vec::new();
    for peer in 1..=100_000 {
        wall.set(NOW + peer);
        hub.receive(&wall.builder("job").instance(peer).build().tick()).unwrap();
        if peer % 10_000 == 0 {
            sizes.push(hub.stats().peers());
        }
    }
    assert!(sizes.iter().all(|&size| size == sizes[0] && size < 128), "{sizes:?}");
    assert_eq!(hub.stats().dropped(), 100_000 - sizes[0] as u64);
}

#[test]
fn a_stamp_at_a_ceiling_parts_honest_nodes_for_no_longer_than_their_skew() {
    let ceiling = NOW + 24 * HOUR;
    let (wall, behind) = (Wall::at(NOW), Wall::at(NOW - 500));
    let (victim, peer) = (wall.clock("victim"), behind.clock("peer"));
    let receive = |time, counter| {
        victim.receive(&forged(time, counter).parse().unwrap()).map_err(|r| r.reason())
    };
    assert_eq!(receive(ceiling + 1, 1), Err(Reason::FutureTime));
    assert_eq!(receive(NOW, ceiling * 1000 + 1), Err(Reason::LamportTooHigh));
    assert_eq!(receive(NOW, (1 << 60) - 1), Err(Reason::LamportTooHigh));
    assert_eq!((victim.stats().refused(), victim.tick().lamport()), (3, 1));

    receive(ceiling, ceiling * 1000).unwrap();
    assert!(peer.receive(&victim.tick()).is_err());
    behind.set(NOW + 1);
    wall.set(NOW + 501);
    deliver(&deliver(&victim.tick(), &peer), &victim);
}

#[test]
fn a_forged_entry_for_an_honest_node_heals() {
    let wall = Wall::at(NOW);
    let (honest, relay) = (wall.builder("x").instance(0).build(), wall.clock("relay"));
    let poisoned = deliver(&forged(NOW, 1_000_000).parse().unwrap(), &relay);
    let received = deliver(&poisoned, &honest);
    assert_eq!(received.counter(), 1_000_001);
    assert_eq!(honest.tick().compare(&[(); 9].map(|()| relay.tick())[8]), Causality::Concurrent);
}

#[test]
fn a_bad_setting_is_named() {
    let builder = Clock::builder("a");
    for (builder, message) in [
        (builder.clone().header_budget(255), "`header_budget` must be from 256 to 4096 bytes"),
        (builder.clone().header_budget(4097), "`header_budget` must be from 256 to 4096 bytes"),
        (
            builder.clone().max_silence(Duration::ZERO),
            "`max_silence` must be a millisecond or more",
        ),
        (builder.clone().max_ahead(Duration::MAX), "`max_ahead` must be from a second to 366 days"),
    ] {
        assert_eq!(builder.try_build().unwrap_err().to_string(), format!("the clock's {message}"));
    }
}

#[test]
#[should_panic(expected = "`header_budget`")]
fn build_stops_at_a_bad_setting() {
    Clock::builder("a").header_budget(0).build();
}

#[test]
fn a_tick_allocates_nothing_at_any_fleet_size() {
    for peers in [0, 8, 1000] {
        let clock = Clock::new("hub");
        let _held: Vec<Stamp> =
            (0..peers).map(|_| deliver(&Clock::new("peer").tick(), &clock)).collect();
        assert_eq!(
            allocation_counter::measure(|| drop([clock.tick(), clock.tick()])).count_total,
            0
        );
    }
}
