//! Runs an example's nodes as processes on 127.0.0.1, each a copy of the example itself.

use axum::Router;
use futures_util::FutureExt;
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware};
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::process::{Child, Command, ExitCode, Stdio};
use std::time::Duration;
use tokio::runtime::Runtime;
use tower_causal::{ClientLayer, Clock, ServerLayer, Setup};

pub type Error = Box<dyn std::error::Error + Send + Sync>;
pub type Result<T = ()> = std::result::Result<T, Error>;

/// Tells a process which member it is.
const MEMBER: &str = "EXAMPLE_MEMBER";

#[allow(dead_code, reason = "one example asks")]
pub fn is_member() -> bool {
    std::env::var_os(MEMBER).is_some()
}

/// One node's view of the fleet.
#[derive(Clone)]
#[allow(dead_code, reason = "each example uses a part")]
pub struct Node {
    /// Its place among the members. The driver comes after them all.
    pub index: usize,
    pub clock: Clock,
    pub client: ClientWithMiddleware,
    /// Every member's URL.
    pub urls: Vec<String>,
    /// Where the example writes its files.
    pub out: PathBuf,
}

pub struct Example {
    pub name: &'static str,
    /// Each member's service name, and by how many milliseconds its wall clock is made wrong.
    pub members: &'static [(&'static str, i64)],
    /// Makes a member's app.
    pub app: fn(Node) -> Router,
    /// Changes the members' layer.
    pub layer: fn(ServerLayer) -> Result<ServerLayer>,
}

impl Example {
    /// In the first process, starts the members, lets `drive` send them requests, stops them
    /// and hands `report` the file of their spans. In the others, serves the app.
    pub fn run<T>(
        &self,
        drive: impl AsyncFnOnce(Node) -> Result<T>,
        report: impl FnOnce(T, &Path) -> Result,
    ) -> ExitCode {
        let outcome = self.out_dir().and_then(|out| match std::env::var(MEMBER) {
            Ok(index) => self.serve(index.parse()?, out),
            Err(_) => report(self.drive(drive, out.clone())?, &out.join("spans.jsonl")),
        });
        outcome.map_or_else(
            |error| {
                eprintln!("{}: {error}", self.name);
                ExitCode::FAILURE
            },
            |()| ExitCode::SUCCESS,
        )
    }

    fn out_dir(&self) -> Result<PathBuf> {
        match &std::env::args_os().skip(1).collect::<Vec<_>>()[..] {
            [] => Ok(Path::new("target").join(self.name)),
            [flag, dir] if flag == "--out" => Ok(dir.into()),
            _ => Err(format!("usage: cargo run --example {} [-- --out DIR]", self.name).into()),
        }
    }

    fn drive<T>(&self, drive: impl AsyncFnOnce(Node) -> Result<T>, out: PathBuf) -> Result<T> {
        let spans = out.join("spans.jsonl");
        (std::fs::create_dir_all(&out).and_then(|()| std::fs::write(&spans, "")))
            .map_err(|error| format!("cannot write {}: {error}", spans.display()))?;
        let telemetry = setup("driver").spans_file(spans).init()?;

        // Polled once, so that the signal is handled before there is a member. A background job
        // inherits it as ignored, and until then it would be lost.
        let (runtime, mut interrupted) = (Runtime::new()?, pin!(tokio::signal::ctrl_c()));
        if runtime.block_on(async { interrupted.as_mut().now_or_never() }).is_some() {
            return Err("interrupted".into());
        }

        let mut members = Members(Vec::new());
        let urls = (0..self.members.len())
            .map(|index| members.start(index))
            .collect::<Result<Vec<_>>>()?;
        for child in &mut members.0 {
            writeln!(child.stdin.as_ref().ok_or("no pipe to a member")?, "{}", urls.join(" "))?;
        }
        let driver = node(urls.len(), telemetry.clock(), urls, out)?;
        let outcome = runtime.block_on(async {
            tokio::select! {
                outcome = tokio::time::timeout(Duration::from_secs(60), drive(driver)) => outcome?,
                _ = interrupted => Err("interrupted".into()),
            }
        });
        // Its connections close before the members are told to stop.
        drop(runtime);
        outcome
    }

    fn serve(&self, index: usize, out: PathBuf) -> Result {
        let (service, skew_ms) = self.members[index];
        let telemetry =
            setup(service).spans_file(out.join("spans.jsonl")).simulate_skew_ms(skew_ms).init()?;
        // Declared second, so that it stops, and its spans end, before they are flushed.
        let runtime = Runtime::new()?;
        let _inside = runtime.enter();

        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))?;
        println!("http://{}", listener.local_addr()?);
        let mut orders = std::io::stdin().lines();
        let Some(urls) = orders.next().transpose()? else { return Ok(()) };
        let node =
            node(index, telemetry.clock(), urls.split(' ').map(String::from).collect(), out)?;

        let app = (self.app)(node).layer((self.layer)(ServerLayer::new(telemetry.clock()))?);
        let app = app.layer(axum::middleware::from_fn(run_to_the_end));
        runtime.spawn(async { axum::serve(listener, app).await });
        // The pipe closes when the driver ends, however it ends.
        orders.next();
        Ok(())
    }
}

/// Posts requests of OTLP JSON to where the spans went. Returns false if that is no collector.
#[allow(dead_code, reason = "two examples send markers")]
pub fn send_to_collector(requests: impl Iterator<Item = String>) -> Result<bool> {
    let endpoint = std::env::var("OTEL_EXPORTER_OTLP_ENDPOINT").unwrap_or_default();
    if endpoint.is_empty() {
        return Ok(false);
    }
    let url = format!("{}/v1/traces", endpoint.trim_end_matches('/'));
    for request in requests {
        let post =
            reqwest::blocking::Client::new().post(&url).header("content-type", "application/json");
        post.body(request).send()?.error_for_status()?;
    }
    Ok(true)
}

/// A real fleet reads its key from wherever it keeps secrets.
pub const KEY: &str = "a key for examples only";

fn setup(service: &str) -> Setup {
    Setup::new(service).configure_clock(|clock| clock.key(KEY))
}

/// axum drops a handler whose client hangs up. These services would rather finish.
async fn run_to_the_end(
    request: axum::extract::Request,
    next: axum::middleware::Next,
) -> axum::response::Response {
    use axum::response::IntoResponse;
    let failed = |_| axum::http::StatusCode::INTERNAL_SERVER_ERROR.into_response();
    tokio::spawn(next.run(request)).await.unwrap_or_else(failed)
}

fn node(index: usize, clock: Clock, urls: Vec<String>, out: PathBuf) -> Result<Node> {
    let client = ClientBuilder::new(reqwest::Client::builder().no_proxy().build()?)
        .with(ClientLayer::new(clock.clone()));
    Ok(Node { index, clock, client: client.build(), urls, out })
}

struct Members(Vec<Child>);

impl Members {
    /// Returns the member's URL.
    fn start(&mut self, index: usize) -> Result<String> {
        let mut command = Command::new(std::env::current_exe()?);
        command
            .args(std::env::args_os().skip(1))
            .env(MEMBER, index.to_string())
            .env_remove("OTEL_SERVICE_NAME");
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let output = child.stdout.take().ok_or("no pipe from a member")?;
        self.0.push(child);
        Ok(BufReader::new(output).lines().next().ok_or("a member failed to start")??)
    }
}

impl Drop for Members {
    fn drop(&mut self) {
        self.0.iter_mut().for_each(|child| drop(child.stdin.take()));
        self.0.iter_mut().for_each(|child| drop(child.wait()));
    }
}
