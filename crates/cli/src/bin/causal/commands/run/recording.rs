//! The receiver and the relay that run beside the command, and write to one file.

use crate::receiver::{Inbox, Receiver};
use crate::serving::{self, Key};
use anyhow::{Context, Result};
use causal_postgres::{Recorder, Relay, Upstream};
use opentelemetry::global::BoxedTracer;
use opentelemetry::trace::TracerProvider;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::transform::trace::tonic::group_spans_by_resource_and_scope;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::{OTelSdkError, OTelSdkResult};
use opentelemetry_sdk::trace::{
    BatchConfigBuilder, BatchSpanProcessor, Sampler, SdkTracerProvider, SpanData, SpanExporter,
};
use std::fs::File;
use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;
use tokio::runtime::Runtime;
use tokio::sync::oneshot;
use tower_causal::Clock;

/// The relay's service.
pub const RELAY: &str = "causal-postgres";

pub struct Recording {
    pub relay: Option<SocketAddr>,
    receiver: SocketAddr,
    file: PathBuf,
    stop: oneshot::Sender<()>,
    relayed: Option<tokio::task::JoinHandle<()>>,
    provider: SdkTracerProvider,
    runtime: Runtime,
}

impl Recording {
    pub fn start(path: &Path, upstream: Option<Upstream>, key: &Key) -> Result<Self> {
        let file = File::create(path).and_then(|_| File::options().append(true).open(path));
        let file = Arc::new(file.with_context(|| format!("cannot write {}", path.display()))?);
        let (appender, runtime) = (file.clone(), Runtime::new()?);
        let inbox: Inbox = Arc::new(move |line| (&*appender).write_all(&line).is_ok());
        let bind =
            || runtime.block_on(serving::bind("a free port", (Ipv4Addr::LOCALHOST, 0).into()));
        serving::log_warnings(tracing_subscriber::layer::Identity::new())?;

        let listener = bind()?;
        let receiver = listener.local_addr()?;
        runtime.spawn(Receiver::new(inbox).serve(listener, true));

        let (provider, (stop, stopped)) = (provider(file), oneshot::channel());
        let (mut relay, mut relayed) = (None, None);
        if let Some(upstream) = upstream {
            let clock = key.read()?.into_iter().fold(Clock::builder(RELAY), |it, key| it.key(key));
            let tracer = BoxedTracer::new(Box::new(provider.tracer(RELAY)));
            let (recorder, listener) = (Recorder::new(clock.try_build()?, tracer)?, bind()?);
            relay = Some(listener.local_addr()?);
            let serving = Relay::new(listener, upstream, recorder.plain_values(true));
            let serving = serving.drain_timeout(Duration::from_secs(2));
            relayed = Some(runtime.spawn(serving.serve(async { drop(stopped.await) })));
        }
        Ok(Self { relay, receiver, file: path.to_owned(), stop, relayed, provider, runtime })
    }

    /// Sets the variables with which SDKs export every span to us, and soon.
    pub fn point_at_us(&self, command: &mut Command) {
        command.envs([
            ("OTEL_EXPORTER_OTLP_ENDPOINT", &*format!("http://{}", self.receiver)),
            ("OTEL_EXPORTER_OTLP_INSECURE", "true"),
            ("OTEL_TRACES_EXPORTER", "otlp"),
            ("OTEL_TRACES_SAMPLER", "always_on"),
            ("OTEL_BSP_SCHEDULE_DELAY", "100"),
        ]);
        command.env("CAUSAL_RUN_FILE", &self.file).env_remove("OTEL_SDK_DISABLED");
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

    /// The command's processes are gone, so all that they exported has been answered and written.
    pub fn stop(self) {
        drop(self.stop);
        self.relayed.map(|relay| self.runtime.block_on(relay));
        let _ = self.provider.shutdown_with_timeout(Duration::from_secs(60));
    }
}

/// For the relay. The `OTEL_*` variables are meant for the command, and have no say here.
fn provider(file: Arc<File>) -> SdkTracerProvider {
    let resource = Resource::builder_empty().with_service_name(RELAY).build();
    let batching = BatchConfigBuilder::default()
        .with_max_queue_size(1 << 16)
        .with_max_export_batch_size(512)
        .with_scheduled_delay(Duration::from_millis(200));
    let exporter = FileExporter(file, resource.clone());
    let processor =
        BatchSpanProcessor::builder(exporter).with_batch_config(batching.build()).build();
    let provider =
        SdkTracerProvider::builder().with_resource(resource).with_sampler(Sampler::AlwaysOn);
    provider.with_max_attributes_per_span(128).with_span_processor(processor).build()
}

#[derive(Debug)]
struct FileExporter(Arc<File>, Resource);

impl SpanExporter for FileExporter {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let resource_spans = group_spans_by_resource_and_scope(batch, &(&self.1).into());
        let line = serde_json::to_string(&ExportTraceServiceRequest { resource_spans });
        let written = line
            .map_err(Into::into)
            .and_then(|line| (&*self.0).write_all((line + "\n").as_bytes()));
        written.map_err(|error| OTelSdkError::InternalFailure(error.to_string()))
    }
}
