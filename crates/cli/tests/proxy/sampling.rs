//! `--keep-writes`, beside the same sampler without it.

use crate::support::{App, OK, Proxy, Wire, attribute, header};
use std::collections::HashMap;

const RACES: usize = 200;

/// Plants races, each with a read after it. Returns how many races `check` finds, how
/// many reads have theirs, and how many writes told the service to sample.
fn sampled(options: &[&str]) -> [usize; 3] {
    let app = App::new();
    let tenth =
        [("OTEL_TRACES_SAMPLER", "parentbased_traceidratio"), ("OTEL_TRACES_SAMPLER_ARG", "0.1")];
    let (proxy, mut told) = (Proxy::with_variables(app.1, options, &tenth), 0);
    for item in 0..RACES {
        let request = |method| format!("{method} /items/{item} HTTP/1.1\nhost: x\n\n");
        let both = [(); 2].map(|()| (Wire::to(proxy.listen, &request("PUT")), app.accept()));
        for (mut client, (mut served, head)) in both {
            told += usize::from(header(&head, "traceparent").unwrap().ends_with('1'));
            served.send(OK);
            assert_eq!(client.status(), 200);
        }
        app.exchange(proxy.listen, &request("GET"), OK);
    }

    let (_, spans) = proxy.stop();
    let (mut writes, mut reads) = (HashMap::<_, usize>::new(), 0);
    for span in &spans {
        match attribute(span, "http.request.method") {
            Some("PUT") => *writes.entry(attribute(span, "url.path")).or_default() += 1,
            _ => reads += 1,
        }
    }
    let line = serde_json::json!({ "resourceSpans": [{ "scopeSpans": [{ "spans": spans }] }] });
    let mut reader = causal_analysis::Reader::new();
    reader.read("spans", line.to_string().as_bytes()).unwrap();
    let graph = reader.finish().unwrap();
    let report = graph.check(&causal_analysis::CheckQuery::default()).unwrap();
    let found = report.findings.iter().map(|group| group.findings().len()).sum();
    assert_eq!(found, writes.values().filter(|&&spans| spans == 2).count());
    [found, reads, told]
}

#[test]
fn at_a_tenth_every_race_is_found_only_if_writes_are_kept() {
    let ([usual, ..], [kept, reads, told]) = (sampled(&[]), sampled(&["--keep-writes"]));
    println!("of {RACES} races: {usual} found without it, and {kept} with it");
    assert_eq!((kept, told), (RACES, 2 * RACES));
    assert!(usual < RACES / 8 && reads < RACES / 3, "{usual} races, and {reads} reads");
}
