//! The examples, run as a user runs them.

use crate::support::{plain_client, without_telemetry};
use causal_testkit::programs::{Jaeger, Program, eventually};
use serde_json::Value;
use std::collections::{BTreeSet, HashMap};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const WINDOW: &str =
    "query.start_time_min=2020-01-01T00:00:00Z&query.start_time_max=2100-01-01T00:00:00Z";

fn example(name: &str) -> Command {
    static BUILT: OnceLock<String> = OnceLock::new();
    let messages = BUILT.get_or_init(|| {
        let mut cargo = Command::new(env!("CARGO"));
        // Cargo's variables for this test would look like changes to the build scripts.
        for (name, _) in std::env::vars().filter(|(name, _)| {
            name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_")
        }) {
            cargo.env_remove(name);
        }
        let output = cargo
            .args(["build", "--workspace", "--examples", "--bins", "--message-format=json"])
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    });
    let mut messages = messages.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let built = messages
        .find(|message| message["target"]["name"] == name && message["executable"].is_string())
        .unwrap();
    let mut command = Command::new(built["executable"].as_str().unwrap());
    without_telemetry(&mut command);
    command
}

fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

fn graph(out: &Path) -> causal_analysis::Graph {
    let mut reader = causal_analysis::Reader::new();
    reader.read("spans", std::fs::File::open(out.join("spans.jsonl")).unwrap()).unwrap();
    reader.finish().unwrap()
}

#[test]
fn the_shop_tells_its_three_stories_on_one_screen() {
    let out = tempfile::tempdir().unwrap();
    // A second run starts afresh.
    run(example("shop").arg("--out").arg(out.path()));
    let screen = run(example("shop").arg("--out").arg(out.path()));
    assert!(screen.lines().count() <= 24);
    assert!(
        ["(simulated)", "before it was sent", "precedes a read", "A race on payment /charges/7"]
            .iter()
            .all(|s| screen.contains(s))
    );

    let graph = graph(out.path());
    assert_eq!((graph.nodes().len(), graph.spans().len(), graph.warnings().len()), (4, 27, 0));
    let outliers: Vec<_> =
        graph.skew().into_iter().filter(|offset| offset.offset_us < Some(-1_000_000)).collect();
    assert!(
        matches!(outliers[..], [cart] if cart.outlier && (cart.offset_us.unwrap() + 2_000_000).abs() <= cart.uncertainty_us)
    );
    assert!(
        std::fs::read_to_string(out.path().join("page.html"))
            .unwrap()
            .contains("\"kind\":\"race\"")
    );
}

#[test]
fn the_replicas_damage_three_things_and_check_finds_those() {
    let out = tempfile::tempdir().unwrap();
    for form in ["full", "compact"] {
        let screen =
            run(example("replicas").arg("--out").arg(out.path()).env("CAUSAL_ATTRIBUTES", form));
        let readme = include_str!("../../../../README.md").split("```text\n").nth(1).unwrap();
        assert!(screen.contains(readme.split("```").next().unwrap()), "{screen}");
        assert_eq!(
            std::fs::read_to_string(out.path().join("spans.jsonl"))
                .unwrap()
                .contains("causal.stamps"),
            form == "compact"
        );
        let graph = graph(out.path());
        let report = graph.check(&causal_analysis::CheckQuery::default()).unwrap();
        assert_eq!(
            BTreeSet::from_iter(report.findings.iter().map(|group| format!("{group:?}"))),
            [
                "race: blog POST /articles/{slug}/likes (1)",
                "race: blog POST /orders (1)",
                "stale-write: blog PUT /articles/{slug} (1)"
            ]
            .map(String::from)
            .into()
        );
        assert!(report.requests > 700 && report.blind_spots.is_empty(), "{report:?}");
    }
}

#[test]
fn the_incident_is_traced_through_the_queue_to_the_mistyped_rate() {
    let out = tempfile::tempdir().unwrap();
    let screen = run(example("incident").arg("--out").arg(out.path()));
    let story = "gateway POST /checkout/7
  cause: catalog PUT /prices/7, set off by gateway POST /repricings/7
    cause: rates PUT /rates/eur, set off by gateway PUT /rates/eur
";
    // A checkout of the item may have got through before the worker was done.
    let lines = screen.lines().filter(|line| !line.contains("cause: gateway POST /checkout/7"));
    assert!(lines.map(|line| format!("{line}\n")).collect::<String>().contains(story), "{screen}");
}

#[test]
fn the_three_classics_hold_and_can_be_drawn() {
    for (name, nodes, line) in [
        ("mutex", 4, "All 9 requests"),
        ("replicated_table", 4, "was held back"),
        ("cart", 3, "lost the lamp"),
    ] {
        let out = tempfile::tempdir().unwrap();
        assert!(run(example(name).arg("--out").arg(out.path())).contains(line));
        let graph = graph(out.path());
        assert_eq!((graph.nodes().len(), graph.warnings()), (nodes, &[][..]), "{name}");
        assert!(
            graph.links().len() > 10 && causal_cli::Page::new(&graph).to_html().contains("driver-")
        );
    }
}

#[test]
#[ignore = "needs Python and Node"]
fn proxies_order_the_calls_of_python_and_node_and_find_the_planted_race() {
    let out = tempfile::tempdir().unwrap();
    let screen = run(example("polyglot")
        .arg("--out")
        .arg(out.path())
        .env("CAUSAL", example("causal").get_program()));
    let verdicts =
        screen.lines().filter_map(|line| Some(line.split_once("stock against prices: ")?.1));
    assert_eq!(
        verdicts.collect::<Vec<_>>(),
        ["before", "concurrent", "before", "concurrent"],
        "{screen}"
    );
    assert!(screen.contains("left its quantity at 1."), "{screen}");

    let graph = graph(out.path());
    let report = graph.check(&causal_analysis::CheckQuery::default()).unwrap();
    assert_eq!(format!("{:?}", report.findings), "[race: orders POST /orders/{id} (1)]");
    assert_eq!((&*report.findings[0].example().resource, graph.warnings()), ("/orders/2", &[][..]));
}

#[test]
fn the_grpc_example_carries_the_clock() {
    assert!(run(&mut example("grpc")).contains("health-"));
}

/// Signals the README's service while 16 clients keep it busy. Returns the paths that it answered.
fn stop_under_load(signal: &str, variable: (&str, &str)) -> BTreeSet<String> {
    let mut service =
        Program(example("minimal").envs([variable]).stdout(Stdio::piped()).spawn().unwrap());
    let url = BufReader::new(service.0.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
    let sent = AtomicUsize::new(0);
    let client = async || {
        let (client, mut answered) = (plain_client(), Vec::new());
        loop {
            let number = sent.fetch_add(1, Relaxed);
            if number == 3000 {
                service.signal(signal);
            }
            if number > 100_000 || client.get(format!("{url}/{number}")).send().await.is_err() {
                return answered;
            }
            answered.push(format!("/hello/{number}"));
        }
    };
    let answered = tokio::runtime::Runtime::new()
        .unwrap()
        .block_on(futures_util::future::join_all((0..16).map(|_| client())));
    assert!(service.0.wait().unwrap().success(), "{signal}");
    answered.concat().into_iter().collect()
}

fn paths(graph: &causal_analysis::Graph) -> BTreeSet<String> {
    graph
        .spans()
        .filter(|span| span.end().is_some())
        .map(|span| span.attribute("url.path").unwrap().to_owned())
        .collect()
}

#[cfg(unix)]
#[test]
fn the_readmes_service_loses_no_span_when_it_is_stopped_under_load() {
    for signal in ["TERM", "INT"] {
        let out = tempfile::tempdir().unwrap();
        let answered = stop_under_load(
            signal,
            ("CAUSAL_SPANS_FILE", out.path().join("spans.jsonl").to_str().unwrap()),
        );
        assert!(
            answered.len() > 2900 && answered.is_subset(&paths(&graph(out.path()))),
            "{signal}"
        );
    }
}

#[test]
#[ignore = "needs Jaeger, which scripts/jaeger builds with Go"]
fn nor_does_it_lose_one_on_the_way_to_jaeger() {
    let jaeger = Jaeger::start();
    let answered = stop_under_load("TERM", ("OTEL_EXPORTER_OTLP_ENDPOINT", &jaeger.otlp));
    let url = format!(
        "{}/api/v3/traces?query.service_name=hello&{WINDOW}&query.num_traces=99999",
        jaeger.query
    );
    let stored = async { plain_client().get(url).send().await?.bytes().await };
    let mut reader = causal_analysis::Reader::new();
    reader
        .read("jaeger", &*tokio::runtime::Runtime::new().unwrap().block_on(stored).unwrap())
        .unwrap();
    assert!(answered.len() > 2900 && answered.is_subset(&paths(&reader.finish().unwrap())));
}

#[cfg(target_os = "linux")]
#[test]
fn an_interrupted_shop_leaves_no_process_behind() {
    // Returns false if the shop was through before the signal came.
    let interrupt = |signal: &str, first: &str| {
        let out = tempfile::tempdir().unwrap();
        let mut shop = Program(
            without_telemetry(&mut Command::new("sh"))
                .args(["-c", &format!("{first}; exec \"$@\""), "sh"])
                .arg(example("shop").get_program())
                .arg("--out")
                .arg(out.path())
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        );
        let running = || {
            let commands = std::fs::read_dir("/proc")
                .unwrap()
                .filter_map(|e| std::fs::read_to_string(e.ok()?.path().join("cmdline")).ok());
            commands.filter(|command| command.contains(out.path().to_str().unwrap())).count()
        };
        if !eventually("the members to start", || {
            shop.0.try_wait().unwrap().map(|_| false).or((running() == 5).then_some(true))
        }) {
            return false;
        }
        shop.signal(signal);
        let interrupted = !shop.0.wait().unwrap().success();
        eventually("the members to stop", || (running() == 0).then_some(()));
        interrupted
    };
    // A shell's background job starts with SIGINT ignored.
    for (signal, first) in [("INT", ":"), ("INT", "trap '' INT"), ("KILL", ":")] {
        assert!((0..10).any(|_| interrupt(signal, first)), "{signal} after `{first}`");
    }
}

#[test]
#[ignore = "needs Jaeger, which scripts/jaeger builds with Go"]
fn the_shop_in_a_real_jaeger() {
    let (jaeger, out) = (Jaeger::start(), tempfile::tempdir().unwrap());
    run(example("shop")
        .arg("--out")
        .arg(out.path())
        .env("OTEL_EXPORTER_OTLP_ENDPOINT", &jaeger.otlp));

    let runtime = tokio::runtime::Runtime::new().unwrap();
    let fetch = |path: String| {
        let reply = async {
            plain_client()
                .get(format!("{}{path}", jaeger.query))
                .send()
                .await?
                .json::<Value>()
                .await
        };
        runtime.block_on(reply).unwrap()
    };
    let reply = fetch(format!(
        "/api/v3/traces?query.service_name=gateway&{WINDOW}&query.num_traces=99&query.raw_traces=true"
    ));
    let list = |value: &Value| value.as_array().unwrap().clone();
    let spans = list(&reply["result"]["resourceSpans"])
        .into_iter()
        .flat_map(|r| list(&r["scopeSpans"]))
        .flat_map(|s| list(&s["spans"]));
    let (markers, spans): (Vec<Value>, Vec<Value>) =
        spans.partition(|span| span.to_string().contains("causal.finding"));
    assert_eq!(spans.len(), 27);
    let named = |kind| {
        markers.iter().filter(|marker| marker["name"].as_str().unwrap().starts_with(kind)).count()
    };
    let skewed = spans.iter().filter(|span| span.to_string().contains("causal.skewed")).count();
    assert_eq!((named("race"), named("skew")), (2, skewed));

    let tag = |span: &Value, key: &str| {
        list(&span["attributes"]).into_iter().find(|a| a["key"] == key).map(|a| a["value"].clone())
    };
    let text = |span: &Value, key: &str| {
        tag(span, key).unwrap()["stringValue"].as_str().unwrap().to_owned()
    };
    let int = |span: &Value, key: &str| {
        tag(span, key).unwrap()["intValue"].as_str().unwrap().parse::<u64>().unwrap()
    };
    let vector = |span: &Value, key: &str| {
        serde_json::from_str::<HashMap<String, u64>>(&text(span, key)).unwrap()
    };
    let mut reversed = 0;
    for span in spans.iter().filter(|span| span["kind"] == 2 && span["parentSpanId"].is_string()) {
        let call = spans.iter().find(|call| call["spanId"] == span["parentSpanId"]).unwrap();
        let (caller, sent) = (text(call, "causal.node"), vector(call, "causal.start.vector"));
        assert_eq!(text(span, "causal.start.from"), format!("{caller}:{}", sent[&caller]));
        assert!(
            sent.iter()
                .all(|(node, counter)| vector(span, "causal.start.vector")[node] >= *counter)
        );
        assert!(
            int(call, "causal.start.lamport") < int(span, "causal.start.lamport")
                && int(call, "causal.start.time") <= int(span, "causal.start.time")
        );
        let is_reversed = span["startTimeUnixNano"].as_str() < call["startTimeUnixNano"].as_str();
        assert_eq!(is_reversed, tag(span, "causal.skewed").is_some());
        reversed += usize::from(is_reversed);
    }
    assert_eq!(reversed, 3);

    // The search that the UI makes. The pinned Jaeger's /api/v3 takes no tags over HTTP.
    let search = |service: &str| {
        fetch(format!(
            "/api/traces?service={service}&tags=%7B%22causal.skewed%22%3A%22true%22%7D&lookback=1h"
        ))
    };
    let skewed = |found: Value| found["data"].as_array().map_or(0, Vec::len);
    assert_eq!((skewed(search("cart")), skewed(search("payment"))), (3, 0));
}
