//! The wall clocks that are off.

use causal_analysis::{Report, SkewedHop};
use std::collections::BTreeMap;

/// The worst hop between each two nodes whose messages go only one way, so that no offset is measured.
pub fn unmeasured_hops<'g>(report: &Report<'g>) -> Vec<SkewedHop<'g>> {
    let mut worst = BTreeMap::new();
    for hop in report.skewed_hops.iter().filter(|hop| hop.uncertainty_us.is_none()) {
        let kept = worst.entry((hop.received.node(), hop.sent.node())).or_insert(*hop);
        if hop.behind_us > kept.behind_us {
            *kept = *hop;
        }
    }
    worst.into_values().collect()
}

pub(super) fn lines(report: &Report<'_>) -> Vec<String> {
    let millis = |micros: i64| format!("{:.3} ms", micros as f64 / 1000.0);
    let measured = report.clocks.iter().map(|clock| {
        let offset = clock.offset_us.unwrap_or_default();
        let way = if offset < 0 { "behind" } else { "ahead of" };
        format!(
            "{} is {} {way} the average, give or take {}.",
            clock.node,
            millis(offset.saturating_abs()),
            millis(clock.uncertainty_us)
        )
    });
    let one_way = unmeasured_hops(report).into_iter().map(|hop| {
        let (receiver, sender) = (hop.received.node(), hop.sent.node());
        format!("{receiver} is at least {} behind {sender}.", millis(hop.behind_us))
    });
    measured.chain(one_way).collect()
}
