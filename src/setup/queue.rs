//! The queue in front of an exporter, which counts and reports the spans that it loses.

use super::environment::Environment;
use super::error::Losses;
use super::{reparent, skew};
use crate::diagnostics::warn;
use opentelemetry::Context;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{
    BatchConfigBuilder, BatchSpanProcessor, Span, SpanData, SpanExporter, SpanProcessor,
};
use std::fmt::Display;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

/// Four times the SDK's, whose queue a busy service fills while one batch is on its way.
const DEFAULT_SIZE: u32 = 8192;
const PROMPT_DELAY: Duration = Duration::from_millis(200);
const REPORT_EVERY: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
pub(super) struct Batching {
    queue: usize,
    batch: usize,
    delay: Duration,
    skew_ms: i64,
}

impl Batching {
    pub fn read(env: &mut Environment, skew_ms: i64) -> Self {
        let mut number = |name, most, default| {
            let variable = env.get(name);
            env.number(variable, 1..=most).unwrap_or(default)
        };
        Self {
            queue: number("OTEL_BSP_MAX_QUEUE_SIZE", 1 << 20, DEFAULT_SIZE) as usize,
            batch: number("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", 1 << 20, 512) as usize,
            delay: Duration::from_millis(number("OTEL_BSP_SCHEDULE_DELAY", u32::MAX, 5000).into()),
            skew_ms,
        }
    }

    /// For a local file, which should lose little when the process is killed.
    pub fn prompt(self) -> Self {
        Self { delay: self.delay.min(PROMPT_DELAY), ..self }
    }
}

/// The SDK's batch processor. We keep its queue from filling, since it would report that only
/// through events that a filter may hide, and only at its first span and at shutdown.
#[derive(Debug)]
pub(super) struct Queue {
    processor: BatchSpanProcessor,
    size: usize,
    counts: Arc<Counts>,
}

#[derive(Debug, Default)]
struct Counts {
    destination: &'static str,
    queued: AtomicUsize,
    /// Since the last report.
    dropped: AtomicUsize,
    failed: AtomicUsize,
    reported: Mutex<Option<Instant>>,
    losses: Arc<Losses>,
}

impl Queue {
    pub fn new(
        destination: &'static str,
        exporter: impl SpanExporter + 'static,
        batching: Batching,
        losses: &Arc<Losses>,
    ) -> Self {
        let counts = Arc::new(Counts { destination, losses: losses.clone(), ..Counts::default() });
        let config = BatchConfigBuilder::default()
            .with_max_queue_size(batching.queue)
            .with_max_export_batch_size(batching.batch)
            .with_scheduled_delay(batching.delay);
        let exporter = Counted { exporter, counts: counts.clone(), skew_ms: batching.skew_ms };
        let processor =
            BatchSpanProcessor::builder(exporter).with_batch_config(config.build()).build();
        Self { processor, size: batching.queue, counts }
    }
}

impl Counts {
    fn add_dropped(&self) {
        self.dropped.fetch_add(1, Relaxed);
        self.losses.add(1, format_args!("the queue for {} was full", self.destination));
    }

    fn add_failed(&self, spans: usize, why: &dyn Display) {
        self.failed.fetch_add(spans, Relaxed);
        self.losses.add(spans, format_args!("the export to {} failed: {why}", self.destination));
    }

    fn report(&self) {
        let (dropped, failed) = (self.dropped.swap(0, Relaxed), self.failed.swap(0, Relaxed));
        let to = self.destination;
        if dropped > 0 {
            warn(&format!(
                "{dropped} spans were dropped, since the queue for {to} was full. Raise `OTEL_BSP_MAX_QUEUE_SIZE`, or sample fewer."
            ));
        }
        if failed > 0 {
            warn(&format!("{failed} spans were lost, since their export to {to} failed."));
        }
    }

    fn report_if_due(&self) {
        if self.dropped.load(Relaxed) + self.failed.load(Relaxed) == 0 {
            return;
        }
        let mut last = self.reported.lock().unwrap_or_else(PoisonError::into_inner);
        if last.is_none_or(|last| last.elapsed() >= REPORT_EVERY) {
            *last = Some(Instant::now());
            drop(last);
            self.report();
        }
    }
}

impl SpanProcessor for Queue {
    fn on_start(&self, _: &mut Span, _: &Context) {}

    fn on_end(&self, span: SpanData) {
        let room = |queued| (queued < self.size).then_some(queued + 1);
        if self.counts.queued.fetch_update(Relaxed, Relaxed, room).is_ok() {
            self.processor.on_end(span);
        } else {
            self.counts.add_dropped();
        }
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.processor.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        let result = self.processor.shutdown_with_timeout(timeout);
        self.counts.add_failed(self.counts.queued.load(Relaxed), &"it did not finish in time");
        self.counts.report();
        result
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.processor.set_resource(resource);
    }
}

#[derive(Debug)]
struct Counted<E> {
    exporter: E,
    counts: Arc<Counts>,
    skew_ms: i64,
}

impl<E: SpanExporter> SpanExporter for Counted<E> {
    async fn export(&self, mut batch: Vec<SpanData>) -> OTelSdkResult {
        let count = batch.len();
        self.counts.queued.fetch_sub(count, Relaxed);
        for span in &mut batch {
            reparent::below_caller(span);
            skew::shift_span(span, self.skew_ms);
        }
        let result = self.exporter.export(batch).await;
        if let Err(error) = &result {
            self.counts.add_failed(count, error);
        }
        self.counts.report_if_due();
        result
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.exporter.shutdown_with_timeout(timeout)
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.exporter.set_resource(resource);
    }
}
