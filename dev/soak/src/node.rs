//! The soak's servers, and the journal of receipts that the oracle reads.

use axum::extract::{RawQuery, Request, State};
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::{Json, Router, routing::get};
use causal_testkit::programs::Program;
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware};
use serde::{Deserialize, Serialize};
use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};
use tower_causal::{ClientLayer, Clock, HEADER_NAME, ServerLayer, Setup, Stamp};

pub fn plain() -> reqwest::Client {
    reqwest::Client::builder().no_proxy().build().unwrap()
}

pub struct Journal {
    pub clock: Clock,
    client: ClientWithMiddleware,
    file: File,
}

impl Journal {
    pub fn new(clock: Clock, dir: &Path) -> Self {
        let file = File::options()
            .create_new(true)
            .append(true)
            .open(dir.join(clock.node().to_string()))
            .unwrap();
        Self {
            client: ClientBuilder::new(plain()).with(ClientLayer::new(clock.clone())).build(),
            clock,
            file,
        }
    }

    /// A line for each receipt: its counter, the send that the wire named, and now and then
    /// its whole stamp. It is written at once, since the process may be killed.
    fn record(&self, receipt: &Stamp, headers: &HeaderMap) {
        let sent: Stamp = headers[HEADER_NAME].to_str().unwrap().parse().unwrap();
        let sample = if fastrand::u16(..500) == 0 { receipt.to_string() } else { String::new() };
        (&self.file)
            .write_all(
                format!("{} {} {} {sample}\n", receipt.counter(), sent.node(), sent.counter())
                    .as_bytes(),
            )
            .unwrap();
    }

    pub async fn call(&self, url: &str) -> bool {
        let Ok(reply) = self.client.get(url).send().await else { return false };
        self.record(reply.extensions().get().unwrap(), reply.headers());
        reply.status().is_success()
    }
}

#[derive(Serialize, Deserialize)]
pub struct Status {
    pub resident_kib: u64,
    pub header_bytes: usize,
    pub peers: usize,
    pub refused: u64,
    pub wall_s: u64,
}

pub struct Process {
    pub url: String,
    _program: Program,
}

impl Process {
    pub fn start(role: &str, dir: &Path, otlp: &str) -> Self {
        let this = std::env::current_exe().unwrap();
        let mut command =
            Command::new(if role == "late" { "faketime".as_ref() } else { this.as_os_str() });
        if role == "late" {
            command.args(["-m", "--exclude-monotonic", "-f", "-1h"]).arg(&this);
        }
        if role == "stranded" {
            // Otherwise glibc keeps a full queue's memory for each thread that has filled it.
            command.env("MALLOC_ARENA_MAX", "1");
        } else {
            command.envs([
                ("OTEL_TRACES_SAMPLER", "parentbased_traceidratio"),
                ("OTEL_TRACES_SAMPLER_ARG", "0.25"),
            ]);
        }
        command.arg(role).arg(dir).env("OTEL_EXPORTER_OTLP_ENDPOINT", otlp).env("RUST_LOG", "off");
        let mut program =
            Program(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
        Self {
            url: BufReader::new(program.0.stdout.take().unwrap()).lines().next().unwrap().unwrap(),
            _program: program,
        }
    }

    pub async fn status(&self) -> Status {
        plain().get(format!("{}/status", self.url)).send().await.unwrap().json().await.unwrap()
    }
}

pub fn serve(role: &str, dir: &Path) {
    // The smallest budget makes the peers drop entries all the time.
    let budget = if role == "peer" { 256 } else { 1024 };
    // Dead peers are soon forgotten. Otherwise the queued spans would grow with each, like a leak.
    let silence = Duration::from_secs(5);
    let setup =
        Setup::new(role).configure_clock(|clock| clock.header_budget(budget).max_silence(silence));
    let telemetry = setup.init().unwrap();
    let journal = Arc::new(Journal::new(telemetry.clock(), dir));

    let relay = async |State(journal): State<Arc<Journal>>, RawQuery(url): RawQuery| {
        if journal.call(&url.unwrap()).await { StatusCode::OK } else { StatusCode::BAD_GATEWAY }
    };
    let record = async |State(journal): State<Arc<Journal>>, request: Request, next: Next| {
        journal.record(request.extensions().get().unwrap(), request.headers());
        next.run(request).await
    };
    let app = (Router::new().route("/relay", get(relay)))
        .route("/quick", get(async || tracing::info_span!("work").in_scope(|| ())))
        .route("/slow", get(async || tokio::time::sleep(Duration::from_secs(1)).await))
        .layer(from_fn_with_state(journal.clone(), record))
        .layer(ServerLayer::new(telemetry.clock()))
        .route("/status", get(status))
        .with_state(journal);

    // A peer that gets killed has one thread, so no send can leave between a receipt and its line.
    let threads = if role == "peer" { 1 } else { 4 };
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(threads)
        .enable_all()
        .build()
        .unwrap();
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    println!("http://{}", listener.local_addr().unwrap());
    runtime.spawn(async { axum::serve(listener, app).await });
    std::io::stdin().lines().next();
}

async fn status(State(journal): State<Arc<Journal>>) -> Json<Status> {
    let process = std::fs::read_to_string("/proc/self/status").unwrap();
    let resident = process
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:")?.trim_end_matches("kB").trim().parse().ok());
    let (stats, wall_s) = (journal.clock.stats(), UNIX_EPOCH.elapsed().unwrap().as_secs());
    let header_bytes = journal.clock.tick().to_string().len();
    Json(Status {
        resident_kib: resident.unwrap(),
        header_bytes,
        peers: stats.peers(),
        refused: stats.refused(),
        wall_s,
    })
}
