//! Random programs on the real layers, against the order in which their work really ran.

mod oracle;
mod program;
mod world;

use crate::support::{Span, graph};
use opentelemetry::trace::SpanKind;
use oracle::Key;
use std::collections::{BTreeMap, HashMap};

fn key_of(span: &Span) -> Key {
    match span.get("url.path") {
        Some(path) => {
            path[1..].parse::<Key>().unwrap() + Key::from(span.0.span_kind == SpanKind::Server)
        }
        None => span.get("key").unwrap().parse().unwrap(),
    }
}

#[test]
fn every_exported_verdict_agrees_with_the_order_of_the_work() {
    let (mut verdicts, mut consumers, mut receipts) = (BTreeMap::<String, usize>::new(), 0, 0);
    for seed in 0..150 {
        let (spans, oracle) = world::run(seed);
        let keys: HashMap<String, Key> =
            spans.iter().map(|s| (s.0.span_context.span_id().to_string(), key_of(s))).collect();
        let mut exported: Vec<Key> = keys.values().copied().collect();
        exported.sort_unstable();
        assert_eq!(exported, oracle.keys(), "seed {seed}: not one span for each");

        for span in spans.iter().filter(|span| span.0.span_kind != SpanKind::Server) {
            let (is_consumer, has_receipt) =
                (span.0.name == "consume", span.get("causal.start.from").is_some());
            assert!(is_consumer || !has_receipt, "seed {seed}: {} took a receipt", span.0.name);
            consumers += usize::from(is_consumer);
            receipts += usize::from(has_receipt);
        }

        let graph = graph(&spans);
        assert_eq!(graph.warnings(), [""; 0], "seed {seed}");
        for (a, b) in
            graph.spans().flat_map(|a| graph.spans().map(move |b| (a, b))).filter(|(a, b)| a != b)
        {
            let (verdict, keys) =
                (graph.compare(a, b).verdict.to_string(), [a, b].map(|span| keys[&span.id()]));
            assert!(oracle.allows(&verdict, keys), "seed {seed}: {keys:?} are not `{verdict}`");
            *verdicts.entry(verdict).or_default() += 1;
        }
    }
    println!("{verdicts:?}; {receipts} of {consumers} consumers have their receipt");
    assert_eq!(Vec::from_iter(verdicts.keys()), ["after", "before", "concurrent", "overlapping"]);
    assert!(verdicts.values().all(|&count| count > 10_000), "{verdicts:?}");
    assert!(consumers > 500 && receipts * 100 >= consumers * 95, "{receipts} of {consumers}");
}
