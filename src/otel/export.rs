//! Stamps as span attributes.

use crate::exchange::Stamps;
use causal_clock::Stamp;
use causal_clock::attributes::{END, NODE, REJECTED, SKEW_MS, SKEWED, START, StampKeys};
use opentelemetry::KeyValue;

/// Room for the stamps' attributes and those of an HTTP reply.
const USUAL_COUNT: usize = 18;

pub(super) fn attributes(Stamps { start, end, rejected }: &Stamps) -> Vec<KeyValue> {
    let mut list = Vec::with_capacity(USUAL_COUNT);
    push_stamp(&mut list, &START, start);
    push_stamp(&mut list, &END, end);
    if let Some(skew) = start.skew().max(end.skew()) {
        list.extend([KeyValue::new(SKEWED, true), int(SKEW_MS, skew.as_millis())]);
    }
    list.extend(rejected.map(|reason| KeyValue::new(REJECTED, reason.as_str())));
    // Last, so that a limit on the number of attributes cannot leave a stamp that looks
    // whole without its horizon.
    list.push(KeyValue::new(NODE, start.node().to_string()));
    list
}

fn push_stamp(list: &mut Vec<KeyValue>, keys: &StampKeys, stamp: &Stamp) {
    list.push(int(keys.lamport, stamp.lamport()));
    list.push(KeyValue::new(keys.vector, stamp.vector_json()));
    list.push(int(keys.time, stamp.time()));
    list.push(int(keys.receipts, stamp.receipts()));
    list.push(int(keys.wall_us, stamp.wall_us()));
    if let Some(horizon) = stamp.horizon() {
        list.push(int(keys.horizon, horizon));
    }
    if let Some(sender) = stamp.sender() {
        list.push(KeyValue::new(keys.from, sender.to_string()));
    }
}

#[inline(always)]
fn int(key: &'static str, value: impl TryInto<i64>) -> KeyValue {
    KeyValue::new(key, value.try_into().unwrap_or(i64::MAX))
}
