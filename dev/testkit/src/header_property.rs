//! What must hold for any bytes given as a header. The fuzz target runs this too.

use causal_clock::{Causality, Clock, Stamp};
use std::time::{Duration, UNIX_EPOCH};

/// Returns whether the bytes were a stamp.
pub fn holds_for(header: &[u8]) -> bool {
    let clock = |service, ms: u64| {
        let wall = UNIX_EPOCH + Duration::from_millis(1_800_000_000_000 + ms);
        Clock::builder(service).instance(0).header_budget(256).wall_clock(move || wall).build()
    };
    let victim = clock("x", 0);
    let before = victim.tick();
    let parsed = victim.parse(header);
    if let Ok(stamp) = &parsed {
        assert_eq!(stamp.to_string().as_bytes(), header.trim_ascii(), "a stamp has one spelling");
        let _ = (stamp.compare(&before), stamp.vector_json(), stamp.wall_us());
        stamp.reply_to(&before).to_string().parse::<Stamp>().unwrap();
        if victim.receive(stamp).is_ok() {
            let reply = victim.tick().reply_to(stamp).to_string();
            assert!(reply.len() <= 256 && reply.parse::<Stamp>().is_ok());
        }
    }
    assert_eq!(victim.stats().accepted() + victim.stats().refused(), 1);

    // A millisecond later, an honest peer still takes the victim's stamps.
    let after = victim.tick();
    assert_eq!(before.compare(&after), Causality::Before);
    assert!(after.to_string().len() <= 256);
    clock("peer", 1).receive(&after.to_string().parse().unwrap()).unwrap();
    parsed.is_ok()
}
