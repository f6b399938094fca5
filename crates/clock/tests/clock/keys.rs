use crate::support::deliver;
use causal_clock::{Clock, ClockBuilder, Reason, Stamp};

const OLD: &str = "the old key, long enough";
const NEW: &str = "the new key, long enough";

fn keyed(key: &str) -> ClockBuilder {
    Clock::builder("a").key(key)
}

#[test]
fn only_an_accepted_key_is_merged() {
    let clock = keyed(OLD).build();
    for (sender, refusal) in [
        (keyed(OLD).build(), None),
        (keyed(NEW).build(), Some(Reason::BadSignature)),
        (Clock::new("a"), Some(Reason::Unsigned)),
    ] {
        let stamp = sender.tick();
        for stamp in [stamp.to_string().parse().unwrap(), stamp] {
            assert_eq!(clock.receive(&stamp).err().map(|r| r.reason()), refusal);
        }
    }
    let stats = clock.stats();
    assert_eq!((stats.accepted(), stats.refused_for(Reason::Unsigned), stats.refused()), (2, 2, 4));
}

#[test]
fn no_changed_character_passes() {
    let (sender, clock) = (keyed(OLD).build(), keyed(OLD).build());
    let header = deliver(&keyed(OLD).build().tick(), &sender).to_string();
    for at in 0..header.len() {
        for other in "ABQg_.".chars().filter(|&c| c != header.as_bytes()[at] as char) {
            let changed = format!("{}{other}{}", &header[..at], &header[at + 1..]);
            assert!(
                changed.parse::<Stamp>().and_then(|stamp| clock.receive(&stamp)).is_err(),
                "{changed}"
            );
        }
    }
}

#[test]
fn each_step_of_a_rollout_talks_to_the_next() {
    let steps = [
        Clock::builder("a"),
        keyed(OLD).accept_unsigned(true),
        keyed(OLD),
        keyed(OLD).accept_key(NEW),
        keyed(NEW).accept_key(OLD),
        keyed(NEW),
    ]
    .map(ClockBuilder::build);
    for pair in steps.windows(2) {
        let sent = pair[0].tick();
        assert_eq!(
            deliver(&deliver(&sent, &pair[1]), &pair[0]).lamport(),
            pair[1].tick().lamport()
        );
    }
}

#[test]
fn a_signed_header_keeps_to_the_budget() {
    let name = "支付支付支付支付支付xx";
    let hub = Clock::builder(name).key(OLD).header_budget(256).build();
    for peer in 0..50 {
        let sender = Clock::builder(format!("{}{peer:02}", &name[..30])).key(OLD).build();
        let received = deliver(&sender.tick(), &hub);
        assert!(received.to_string().len() <= 256);
        assert!(received.vector().any(|(node, _)| node == sender.node()));
    }
}

#[test]
fn keys_are_never_shown() {
    let builder = keyed(OLD).accept_key(NEW);
    let clock = builder.clone().build();
    let short = keyed("the short key").try_build().unwrap_err();
    assert_eq!(short.to_string(), "the clock's `key` must be 16 bytes or more");
    let shown = format!("{builder:?} {clock:?} {:?} {short:?}", clock.tick());
    assert!(!shown.contains("the ") && !shown.contains("116, 104"), "{shown}");
    assert!(
        Clock::builder("a")
            .accept_key(NEW)
            .try_build()
            .unwrap_err()
            .to_string()
            .contains("`accept_key`")
    );
}
