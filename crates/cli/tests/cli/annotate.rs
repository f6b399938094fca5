use crate::support::{causal, command};
use causal_testkit::fleet::lines;
use causal_testkit::programs::{Jaeger, Program, eventually};
use causal_testkit::replicas::{Replicas, Run};
use serde_json::Value;
use std::collections::BTreeSet;

pub const BLOG: Replicas = Replicas {
    seed: 1,
    replicas: 2,
    users: 4,
    rounds: 20,
    resources: 2,
    with_cookies: 4,
    max_skew_us: 0,
    gateway: false,
    sampled_percent: 100,
};

pub fn get(url: String) -> Value {
    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
    serde_json::from_str(&agent.get(url).call().unwrap().body_mut().read_to_string().unwrap())
        .unwrap()
}

pub fn post(jaeger: &Jaeger, lines: &str) {
    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
    for line in lines.lines() {
        agent
            .post(format!("{}/v1/traces", jaeger.otlp))
            .content_type("application/json")
            .send(line)
            .unwrap();
    }
}

/// The parent and the link of each race marker, as the UI's tag search finds them.
fn race_markers(jaeger: &Jaeger) -> Vec<(u64, u64)> {
    let tags = "%7B%22causal.finding%22%3A%22race%22%7D";
    let found = get(format!(
        "{}/api/traces?service=causal&limit=9999&start=1&end=4000000000000000&raw=true&tags={tags}",
        jaeger.query
    ));
    let spans = found["data"]
        .as_array()
        .into_iter()
        .flatten()
        .flat_map(|trace| trace["spans"].as_array().unwrap());
    let ends = |span: &Value| {
        [0, 1]
            .map(|at| {
                u64::from_str_radix(span["references"][at]["spanID"].as_str().unwrap(), 16).unwrap()
            })
            .into()
    };
    let mut markers: Vec<_> = spans
        .filter(|span| span["operationName"].as_str().unwrap().starts_with("race"))
        .map(ends)
        .collect();
    markers.sort_unstable();
    markers
}

fn both_ways<'r>(runs: impl IntoIterator<Item = &'r Run>) -> Vec<(u64, u64)> {
    let races =
        runs.into_iter().map(Run::races).inspect(|races| assert!(!races.is_empty())).flatten();
    Vec::from_iter(races.flat_map(|(a, b)| [(a, b), (b, a)]).collect::<BTreeSet<_>>())
}

#[test]
fn markers_say_what_happened_and_keep_their_ids() {
    let input = lines(&Replicas { max_skew_us: 2_000_000, gateway: true, ..BLOG }.run().spans);
    let markers = causal(&["annotate"], &input).ok();
    for words in
        ["Two writes to /things/", "is behind that of", "give or take", r#""causal.offset_us""#]
    {
        assert!(markers.contains(words), "{words}");
    }
    let reversed: String = input.lines().rev().flat_map(|line| [line, "\n"]).collect();
    assert!(markers == causal(&["annotate"], &reversed).ok() && !markers.contains("history"));
    assert!(
        causal(&["annotate", "--history"], &input).ok().contains("last write known to precede")
    );
    let again = causal(&["annotate"], &(input + &markers));
    assert_eq!((&*again.stdout, &*again.stderr), ("", "there is nothing new to mark\n"));
}

#[test]
#[ignore = "needs Jaeger, which scripts/jaeger builds with Go"]
fn a_real_jaeger_finds_the_markers_in_their_traces() {
    let (jaeger, run) = (Jaeger::start(), BLOG.run());
    post(&jaeger, &lines(&run.spans));
    let source = [
        "--jaeger",
        &jaeger.query,
        "--since",
        "2027-01-15T07:00:00Z",
        "--until",
        "2027-01-15T09:00:00Z",
    ];
    let ask = |args: &[&str]| causal(&[args, &source].concat(), "");
    let before = ask(&["check", "--json"]).stdout;
    assert!(ask(&["annotate", "--to", &jaeger.otlp]).stderr.starts_with("sent "));
    assert_eq!(ask(&["annotate", "--to", &jaeger.otlp]).stderr, "there is nothing new to mark\n");
    assert_eq!(race_markers(&jaeger), both_ways([&run]));
    assert!(ask(&["check", "--json"]).stdout == before);
}

#[test]
#[ignore = "needs Jaeger, which scripts/jaeger builds with Go"]
fn a_follower_copes_with_late_spans_and_a_restart_and_sends_nothing_twice() {
    let mut jaeger = Jaeger::start();
    let recent = |seed, ago_s: i64| {
        Replicas { seed, ..BLOG }
            .run_at((jiff::Timestamp::now().as_microsecond() - ago_s * 1_000_000) as u64)
    };
    // The follower's windows are 30 s apart, and this run straddles the edge of two.
    let old = recent(1, 150);
    post(&jaeger, &lines(&old.spans));
    let since = jiff::Timestamp::from_microsecond(
        old.spans[old.spans.len() / 2].wall_us(0) as i64 - 60_000_000,
    )
    .unwrap()
    .to_string();
    let args = [
        "annotate",
        "--follow",
        "--interval",
        "100ms",
        "--since",
        &since,
        "--jaeger",
        &jaeger.query,
        "--to",
        &jaeger.otlp,
    ];
    let mut follower = Program(command(&args).spawn().unwrap());
    let wait_for = |jaeger: &Jaeger, markers: Vec<_>| {
        eventually("the markers", || (race_markers(jaeger) == markers).then_some(()))
    };
    wait_for(&jaeger, both_ways([&old]));

    let new = recent(2, 3);
    for replica in BTreeSet::from_iter(new.spans.iter().map(|span| &span.node)) {
        post(&jaeger, &lines(new.spans.iter().filter(|span| span.node == *replica)));
        std::thread::sleep(std::time::Duration::from_millis(500));
    }
    wait_for(&jaeger, both_ways([&old, &new]));

    jaeger.stop();
    std::thread::sleep(std::time::Duration::from_millis(500));
    jaeger.resume();
    let last = recent(3, 3);
    post(&jaeger, &lines(&last.spans));
    wait_for(&jaeger, both_ways([&last]));

    follower.signal("TERM");
    assert!(follower.0.wait().unwrap().success());
    let log = std::io::read_to_string(follower.0.stderr.take().unwrap()).unwrap();
    let races = log
        .split(['(', ',', ')'])
        .filter_map(|part| part.trim().strip_suffix(" race")?.parse::<usize>().ok());
    assert_eq!(races.sum::<usize>(), both_ways([&old, &new, &last]).len(), "{log}");
    assert!(log.contains("trying again"), "{log}");
}
