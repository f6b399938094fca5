//! `causal annotate --listen`, alone and behind a real Collector.

use crate::support::{Listener, RACE, causal, marker_ids, numbered, send};
use causal_testkit::programs::{Jaeger, Program, eventually, free_ports, in_repository};
use causal_testkit::statements::lines;
use std::process::{Command, Stdio};
use std::time::Duration;

/// Those of one instance that sees everything at once.
fn all_markers(spans: &str) -> Vec<String> {
    let [input, output] = [(); 2].map(|()| tempfile::NamedTempFile::new().unwrap());
    std::fs::write(input.path(), spans).unwrap();
    assert!(
        causal(&["annotate", "-o"])
            .args([output.path(), input.path()])
            .output()
            .unwrap()
            .status
            .success()
    );
    marker_ids(output.path())
}

#[test]
fn a_late_span_takes_a_finding_back_before_it_is_marked() {
    let mut listener = Listener::start("40s");
    let fresh = "A SELECT n FROM t WHERE id = ROW\nB UPDATE t SET n = 5 WHERE id = ROW\nA BEGIN
        A SELECT n FROM t WHERE id = ROW FOR UPDATE\nA UPDATE t SET n = 6 WHERE id = ROW\nA COMMIT";
    let (race, mut harmless) = (lines(&numbered(1, RACE)), numbered(2, fresh));
    let late = harmless.remove(5);
    assert_eq!(all_markers(&lines(&harmless)).len(), 2);
    send(listener.port, &(lines(&harmless) + &race));
    // By then a round has seen the false finding.
    std::thread::sleep(Duration::from_secs(6));
    send(listener.port, &lines(&[late]));
    assert_eq!(listener.stop(), all_markers(&race));
}

#[test]
fn spans_that_come_again_give_no_marker_again_and_no_false_one() {
    let mut listener = Listener::start("1s");
    let undone =
        "A SELECT n FROM t WHERE id = ROW\nB BEGIN\nB UPDATE t SET n = 5 WHERE id = ROW\nB ROLLBACK
        A UPDATE t SET n = 6 WHERE id = ROW";
    let (race, mut harmless) = (lines(&numbered(1, RACE)), numbered(2, undone));
    send(listener.port, &(lines(&harmless) + &race + &race));
    eventually("the markers", || (listener.markers() == all_markers(&race)).then_some(()));

    // Once another race has been marked, and two windows have passed, the first spans are gone.
    let other = lines(&numbered(3, RACE));
    std::thread::sleep(Duration::from_secs(2));
    send(listener.port, &other);
    eventually("more markers", || (listener.markers().len() == 4).then_some(()));
    harmless.retain(|span| !["BEGIN", "ROLLBACK"].contains(&&*span.name));
    assert_eq!(all_markers(&lines(&harmless)).len(), 2);
    send(listener.port, &(lines(&harmless) + &race));
    assert_eq!(listener.stop(), all_markers(&(race + &other)));
}

#[test]
#[ignore = "needs Jaeger and a Collector, which scripts/jaeger and scripts/collector build with Go"]
fn behind_the_manuals_collector_two_instances_mark_what_one_would() {
    let script = in_repository("scripts/collector");
    assert!(Command::new(&script).arg("--build").stdout(Stdio::null()).status().unwrap().success());
    let (jaeger, [port, inner]) = (Jaeger::start(), free_ports());
    let [mut shop, billing] = [(); 2].map(|()| Listener::start("4s"));
    let mut command = Command::new(script);
    command
        .arg("--config")
        .arg(in_repository("docs/collector.yaml"))
        .env("NO_PROXY", "*")
        .stderr(Stdio::null());
    let addresses = [
        ("LISTEN", port),
        ("INNER", inner),
        ("CAUSAL_SHOP", shop.port),
        ("CAUSAL_BILLING", billing.port),
    ];
    command.envs(addresses.map(|(name, port)| (name, format!("127.0.0.1:{port}"))));
    let _collector = Program::listening(command.env("JAEGER", &jaeger.otlp_grpc), &[port, inner]);

    let races = |numbers: std::ops::Range<u64>| -> String {
        let one = |number: u64| {
            let group = ["shop", "billing"][number as usize % 2];
            let attribute = format!(
                r#""attributes":[{{"key":"database.group","value":{{"stringValue":"{group}"}}}},{{"key":"service.name""#
            );
            lines(&numbered(number, RACE))
                .replace(r#""attributes":[{"key":"service.name""#, &attribute)
        };
        numbers.map(one).collect()
    };
    send(port, &races(0..20));
    let expected = all_markers(&races(0..20));
    eventually("the markers", || {
        let mut both = [shop.markers(), billing.markers()].concat();
        both.sort();
        (both == expected).then_some(())
    });
    assert_eq!([expected.len(), billing.markers().len()], [40, 20]);

    // Far more requests than the dead instance's queue in the Collector holds.
    drop(billing);
    send(port, &races(20..2500));
    let source = [
        "--jaeger",
        &jaeger.query,
        "--since",
        "2027-01-15T07:00:00Z",
        "--until",
        "2027-01-15T10:00:00Z",
    ];
    eventually("every span in Jaeger", || {
        let listed = causal(&["order", "--json"]).args(source).output().unwrap().stdout;
        (listed.iter().filter(|byte| **byte == b'\n').count() == 2500 * 5).then_some(())
    });
    eventually("the other's markers", || (shop.markers().len() == 2500).then_some(()));
    assert_eq!(shop.stop().len(), 2500);
}
