//! The receiver and the relay that run beside the command, and write to one file.

use super::spans_file::{Queue, SpansFile};
use crate::output::count;
use crate::serving::{self, Key};
use anyhow::Result;
use causal_analysis::CheckQuery;
use causal_cli::receiver::{Inbox, Receiver, Refused};
use causal_postgres::tap::Tap;
use causal_postgres::{Recorder, Relay, Upstream};
use opentelemetry::KeyValue;
use opentelemetry::global::BoxedTracer;
use opentelemetry::trace::{Span, Tracer, TracerProvider};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::{Sampler, SdkTracerProvider};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;
use tokio::runtime::Runtime;
use tokio::sync::oneshot;
use tower_causal::{Clock, attributes};

/// The relay's service.
pub const RELAY: &str = "causal-postgres";
/// An attribute that only the relay's statements have.
pub const OF_STATEMENTS: &str = attributes::db::CONNECTION;

pub struct Recording {
    receiver: Receiver,
    receiver_address: SocketAddr,
    relay: Option<RunningRelay>,
    file: Arc<SpansFile>,
    /// For our own spans. The `OTEL_*` variables are meant for the command, and have no say here.
    provider: SdkTracerProvider,
    writer: std::thread::JoinHandle<()>,
    pub runtime: Runtime,
}

struct RunningRelay {
    address: SocketAddr,
    stop: oneshot::Sender<()>,
    task: tokio::task::JoinHandle<()>,
}

impl Recording {
    pub fn start(path: &Path) -> Result<Self> {
        let file = Arc::new(SpansFile::create(path)?);
        serving::log_warnings(tracing_subscriber::layer::Identity::new())?;

        let (appender, runtime) = (file.clone(), Runtime::new()?);
        let inbox: Inbox = Arc::new(move |line| {
            appender.append(&line);
            true
        });
        let listener =
            runtime.block_on(serving::bind("a free port", (Ipv4Addr::LOCALHOST, 0).into()))?;
        let (receiver, receiver_address) = (Receiver::new(inbox), listener.local_addr()?);
        runtime.spawn(receiver.clone().serve(listener, true));

        let resource = Resource::builder_empty().with_service_name(RELAY).build();
        let (queue, writer) = Queue::start(file.clone(), resource.clone());
        let provider = SdkTracerProvider::builder()
            .with_resource(resource)
            .with_sampler(Sampler::AlwaysOn)
            .with_max_attributes_per_span(128)
            .with_span_processor(queue)
            .build();
        Ok(Self { receiver, receiver_address, relay: None, file, provider, writer, runtime })
    }

    pub fn start_relay(
        &mut self,
        upstream: Upstream,
        port: Option<u16>,
        tap: Option<Arc<dyn Tap>>,
        key: &Key,
    ) -> Result<()> {
        let clock = key.read()?.into_iter().fold(Clock::builder(RELAY), |it, key| it.key(key));
        let tracer = BoxedTracer::new(Box::new(self.provider.tracer(RELAY)));
        let recorder = Recorder::new(clock.try_build()?, tracer)?.plain_values(true);
        let address = (Ipv4Addr::LOCALHOST, port.unwrap_or(0)).into();
        let listener = self.runtime.block_on(serving::bind("--relay-port", address))?;
        let address = listener.local_addr()?;
        anyhow::ensure!(
            !upstream.is_local()
                || !upstream.to_string().ends_with(&format!(":{}", address.port())),
            "--relay-port is the database's own port"
        );
        let relay =
            Relay::new(listener, upstream, recorder).drain_timeout(Duration::from_secs(2)).tap(tap);
        let (stop, stopped) = oneshot::channel();
        let task = self.runtime.spawn(relay.serve(async { drop(stopped.await) }));
        self.relay = Some(RunningRelay { address, stop, task });
        Ok(())
    }

    pub fn relay_address(&self) -> Option<SocketAddr> {
        self.relay.as_ref().map(|relay| relay.address)
    }

    /// Sets the variables with which SDKs export every span to us, and soon.
    pub fn point_at_us(&self, command: &mut Command) {
        command.envs([
            ("OTEL_EXPORTER_OTLP_ENDPOINT", &*format!("http://{}", self.receiver_address)),
            ("OTEL_EXPORTER_OTLP_INSECURE", "true"),
            ("OTEL_TRACES_EXPORTER", "otlp"),
            ("OTEL_TRACES_SAMPLER", "always_on"),
            ("OTEL_BSP_SCHEDULE_DELAY", "100"),
            ("OTEL_BSP_MAX_QUEUE_SIZE", "262144"),
        ]);
        command.env("CAUSAL_RUN_FILE", &self.file.path).env_remove("OTEL_SDK_DISABLED");
        for signal in ["TRACES", "METRICS", "LOGS"] {
            command.env_remove(format!("OTEL_EXPORTER_OTLP_{signal}_ENDPOINT"));
        }
        for name in ["NO_PROXY", "no_proxy"] {
            let hosts = std::env::var(name).ok().filter(|hosts| !hosts.is_empty());
            command.env(
                name,
                hosts.map_or(
                    "127.0.0.1".into(),
                    |it| if it == "*" { it } else { it + ",127.0.0.1" },
                ),
            );
        }
    }

    /// Puts a sentence on what the recording lacks into it, where `check` finds it.
    pub fn note_incomplete(&self, sentence: impl Into<String>) {
        self.add_span("incomplete", KeyValue::new(attributes::INCOMPLETE, sentence.into()));
    }

    /// So that `check` needs no database to give the same report.
    pub fn keep_schema(&self, query: &CheckQuery) {
        if query.schema_sources().len() > 0 {
            let sql = Vec::from_iter(query.schema_sources()).join("\n;\n");
            self.add_span("schema", KeyValue::new(attributes::SCHEMA, sql));
        }
    }

    fn add_span(&self, name: &'static str, attribute: KeyValue) {
        self.provider.tracer(RELAY).start(name).set_attribute(attribute);
    }

    /// The command's processes are gone, so all that they exported has been answered and written.
    pub fn stop(self) -> Result<()> {
        if let Some(Refused { exports, reason }) = self.receiver.refused() {
            let exports = count(exports, "export");
            self.note_incomplete(format!(
                "The receiver refused {exports} of spans, in whole or in part: {reason}."
            ));
        }
        if let Some(RunningRelay { stop, task, .. }) = self.relay {
            drop(stop);
            self.runtime.block_on(task)?;
        }
        self.provider.shutdown()?;
        anyhow::ensure!(self.writer.join().is_ok(), "the relay's spans could not be written");
        self.file.check()
    }
}
