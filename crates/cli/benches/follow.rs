//! How many spans a second one `causal annotate` keeps up with: by `--follow` beside a real Jaeger,
//! and by `--listen` to the same traffic.
//!
//! Jaeger is given ten minutes of traffic, and the follower is timed catching up, a half window at
//! a time. That is the most that it can do: at that rate it would read without a pause. The
//! listener is sent protobuf as fast as it takes it, eight times over with new ids, and is timed until
//! it has marked the last.

use causal_testkit::fleet::line;
use causal_testkit::programs::{Jaeger, Program, free_ports};
use causal_testkit::replicas::{Replicas, Run};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use prost::Message;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const SECONDS: u64 = 600;

/// Two seconds of it.
fn traffic(step: u64, start: jiff::Timestamp) -> Run {
    Replicas {
        seed: step,
        replicas: 2,
        users: 9,
        rounds: 15,
        resources: 20,
        with_cookies: 9,
        max_skew_us: 0,
        gateway: true,
        sampled_percent: 100,
    }
    .run_at(start.as_microsecond() as u64 + step * 2_000_000)
}

fn main() {
    let (following, listening) = (follow(), listen());
    println!("Listening keeps up with {:.1} times as many", listening / following);
}

/// Returns spans a second.
fn listen() -> f64 {
    let (start, mut spans) = (jiff::Timestamp::now() - jiff::SignedDuration::from_hours(2), 0);
    let request = |step| {
        let run = traffic(step, start);
        spans += run.spans.len();
        let resource_spans = (0..2).flat_map(|service| {
            let batch =
                run.spans.iter().filter(|span| span.service == service).map(|span| span.json());
            serde_json::from_str::<ExportTraceServiceRequest>(&line(
                service,
                &Vec::from_iter(batch),
            ))
            .unwrap()
            .resource_spans
        });
        ExportTraceServiceRequest { resource_spans: resource_spans.collect() }.encode_to_vec()
    };
    let requests: Vec<Vec<u8>> = (0..8 * SECONDS / 2).map(request).collect();

    let ([port], markers) = (free_ports(), tempfile::NamedTempFile::new().unwrap());
    let mut command = Command::new(env!("CARGO_BIN_EXE_causal"));
    command.args(["annotate", "--listen", &port.to_string(), "-o"]).arg(markers.path());
    let mut listener = Program::listening(command.stderr(Stdio::null()), &[port]);
    let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
    let (began, mut memory) = (Instant::now(), Vec::new());
    for fifth in requests.chunks(requests.len() / 5) {
        for request in fifth {
            let post = || {
                agent
                    .post(format!("http://127.0.0.1:{port}/v1/traces"))
                    .content_type("application/x-protobuf")
            };
            while post().send(request).is_err() {
                std::thread::sleep(Duration::from_millis(20));
            }
        }
        memory.push(listener.memory_mib("VmHWM").unwrap().round());
    }
    listener.signal("TERM");
    assert!(
        listener.0.wait().unwrap().success() && markers.as_file().metadata().unwrap().len() > 0
    );
    let seconds = began.elapsed().as_secs_f64();
    println!("--listen: {spans} spans in {seconds:.1} s: {:.0} a second", spans as f64 / seconds);
    println!("Peak MiB after each fifth: {memory:?}");
    spans as f64 / seconds
}

fn follow() -> f64 {
    let (jaeger, start) =
        (Jaeger::start(), jiff::Timestamp::now() - jiff::SignedDuration::from_hours(1));
    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
    let mut spans = 0;
    for step in 0..SECONDS / 2 {
        let run = traffic(step, start);
        spans += run.spans.len();
        for service in 0..2 {
            let batch: Vec<_> = run
                .spans
                .iter()
                .filter(|span| span.service == service)
                .map(|span| span.json())
                .collect();
            agent
                .post(format!("{}/v1/traces", jaeger.otlp))
                .content_type("application/json")
                .send(line(service, &batch))
                .unwrap();
        }
    }

    let mut command = Command::new(env!("CARGO_BIN_EXE_causal"));
    command.args([
        "annotate",
        "--follow",
        "--service",
        "service1",
        "--since",
        &start.to_string(),
        "--jaeger",
        &jaeger.query,
    ]);
    let (began, mut follower) = (
        Instant::now(),
        Program(
            command
                .env("NO_PROXY", "*")
                .stdout(Stdio::piped())
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        ),
    );
    let (mut memory, last) =
        (Vec::new(), (start.as_second() as u64 + SECONDS - 15) * 1_000_000_000);
    for request in BufReader::new(follower.0.stdout.take().unwrap()).lines().map(Result::unwrap) {
        memory.push(follower.memory_mib("VmHWM").unwrap().round());
        let mut starts = request
            .split(r#""startTimeUnixNano":""#)
            .skip(1)
            .map(|rest| rest[..19].parse::<u64>().unwrap());
        if starts.any(|time| time >= last) {
            break;
        }
    }
    let seconds = began.elapsed().as_secs_f64();
    println!("--follow: {spans} spans in {seconds:.1} s: {:.0} a second", spans as f64 / seconds);
    println!("The follower's own CPU time: {:.1} s", follower.cpu_s());
    println!(
        "Peak MiB after each fifth: {:?}",
        [1, 2, 3, 4, 5].map(|fifth| memory[memory.len() * fifth / 5 - 1])
    );
    spans as f64 / seconds
}
