//! The file to which the receiver and the relay both append. It drops nothing: under `run` the tests
//! can wait.

use anyhow::{Context as _, Result};
use opentelemetry::Context;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{Span, SpanData, SpanProcessor};
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::Duration;
use tower_causal::FileExporter;

/// With this many spans unwritten, the relay waits.
const QUEUED_SPANS: usize = 4096;
const SPANS_IN_A_LINE: usize = 512;

#[derive(Debug)]
pub struct SpansFile {
    pub path: PathBuf,
    exporter: FileExporter,
    failure: OnceLock<io::Error>,
}

impl SpansFile {
    pub fn create(path: &Path) -> Result<Self> {
        let file = File::create(path).and_then(|_| File::options().append(true).open(path));
        let file = file.with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self {
            path: path.to_owned(),
            exporter: FileExporter::new(file),
            failure: OnceLock::new(),
        })
    }

    pub fn append(&self, line: &[u8]) {
        self.keep_failure(self.exporter.append_line(line));
    }

    fn keep_failure(&self, written: io::Result<()>) {
        if let Err(error) = written {
            let _ = self.failure.set(error);
        }
    }

    /// Fails if any line could not be written.
    pub fn check(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |error| {
            anyhow::bail!(
                "cannot write {}: {error}. The recording is incomplete",
                self.path.display()
            )
        })
    }
}

/// Hands spans to a thread that writes them. `None` ends the thread.
#[derive(Debug)]
pub struct Queue(SyncSender<Option<SpanData>>);

impl Queue {
    pub fn start(file: Arc<SpansFile>, resource: Resource) -> (Self, JoinHandle<()>) {
        let (sender, spans) = mpsc::sync_channel(QUEUED_SPANS);
        let writer = std::thread::spawn(move || {
            while let Ok(first) = spans.recv() {
                let mut batch = Vec::from_iter(
                    [first].into_iter().chain(spans.try_iter()).take(SPANS_IN_A_LINE),
                );
                let is_last = batch.iter().any(Option::is_none);
                let batch = Vec::from_iter(batch.drain(..).flatten());
                if !batch.is_empty() {
                    file.keep_failure(file.exporter.append(batch, &resource));
                }
                if is_last {
                    break;
                }
            }
        });
        (Self(sender), writer)
    }
}

impl SpanProcessor for Queue {
    fn on_start(&self, _: &mut Span, _: &Context) {}

    fn on_end(&self, span: SpanData) {
        let _ = self.0.send(Some(span));
    }

    fn force_flush(&self) -> OTelSdkResult {
        Ok(())
    }

    fn shutdown_with_timeout(&self, _: Duration) -> OTelSdkResult {
        let _ = self.0.send(None);
        Ok(())
    }
}
