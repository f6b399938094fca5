//! A simulated wrong wall clock. The SDK reads the real one, so its times are moved on export.

use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{SpanData, SpanExporter};
use std::time::{Duration, SystemTime};

pub(super) fn shift(time: SystemTime, ms: i64) -> SystemTime {
    let by = Duration::from_millis(ms.unsigned_abs());
    if ms < 0 { time.checked_sub(by) } else { time.checked_add(by) }.unwrap_or(time)
}

/// An exporter, and the milliseconds to add to every time that it gets.
#[derive(Debug)]
pub(super) struct Shifted<E>(pub E, pub i64);

impl<E: SpanExporter> SpanExporter for Shifted<E> {
    fn export(&self, mut batch: Vec<SpanData>) -> impl Future<Output = OTelSdkResult> + Send {
        for span in &mut batch {
            let events = span.events.events.iter_mut().map(|event| &mut event.timestamp);
            for time in events.chain([&mut span.start_time, &mut span.end_time]) {
                *time = shift(*time, self.1);
            }
        }
        self.0.export(batch)
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.0.shutdown_with_timeout(timeout)
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.0.force_flush()
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.0.set_resource(resource);
    }
}
