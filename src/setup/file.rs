//! An exporter that appends OTLP JSON Lines to a file, or to standard output.

use super::error::Losses;
use crate::diagnostics::warn;
use opentelemetry::Context;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::transform::trace::tonic::group_spans_by_resource_and_scope;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::{OTelSdkError, OTelSdkResult};
use opentelemetry_sdk::trace::{Span, SpanData, SpanExporter, SpanProcessor};
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Once};
use std::time::Duration;

/// `causal run` writes its recording with this too. It is no part of the stable API.
#[derive(Debug)]
pub struct FileExporter {
    /// `None` for standard output.
    file: Option<File>,
    resource: Resource,
}

impl FileExporter {
    /// `file` must have been opened for appending.
    pub fn new(file: File) -> Self {
        Self { file: Some(file), ..Self::standard_output() }
    }

    pub(super) fn open(path: &Path) -> io::Result<Self> {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        let mut file = File::options().create(true).append(true).open(path)?;
        // A run that was killed may have left half a line, which must not swallow our first.
        if last_byte(path).is_ok_and(|byte| byte != b'\n') {
            file.write_all(b"\n")?;
        }
        Ok(Self::new(file))
    }

    pub(super) fn standard_output() -> Self {
        Self { file: None, resource: Resource::builder_empty().build() }
    }

    /// Appends the spans of one resource, as one line.
    pub fn append(&self, batch: Vec<SpanData>, resource: &Resource) -> io::Result<()> {
        let resource_spans = group_spans_by_resource_and_scope(batch, &resource.into());
        let mut line = serde_json::to_vec(&ExportTraceServiceRequest { resource_spans })?;
        line.push(b'\n');
        self.append_line(&line)
    }

    /// A line goes in one write, with its line break, so that processes can share a local file.
    pub fn append_line(&self, line: &[u8]) -> io::Result<()> {
        match self.file.as_ref() {
            Some(mut file) => file.write_all(line),
            None => io::stdout().write_all(line),
        }
    }
}

/// Writes each span as it ends, so that none is lost however the process ends. That takes a write
/// on the request's own thread, which suits tests and nothing else.
#[derive(Debug)]
pub(super) struct AtOnce {
    exporter: FileExporter,
    skew_ms: i64,
    losses: Arc<Losses>,
}

impl AtOnce {
    pub fn new(exporter: FileExporter, skew_ms: i64, losses: &Arc<Losses>) -> Self {
        Self { exporter, skew_ms, losses: losses.clone() }
    }

    /// `causal run` names its file in this variable. A process that cannot open it, as in a
    /// container, uses OTLP.
    pub fn for_causal_run(skew_ms: i64, losses: &Arc<Losses>) -> Option<Self> {
        let file = File::options().append(true).open(std::env::var_os("CAUSAL_RUN_FILE")?).ok()?;
        Some(Self::new(FileExporter::new(file), skew_ms, losses))
    }
}

impl SpanProcessor for AtOnce {
    fn on_start(&self, _: &mut Span, _: &Context) {}

    fn on_end(&self, mut span: SpanData) {
        static WARNED: Once = Once::new();
        super::reparent::below_caller(&mut span);
        super::skew::shift_span(&mut span, self.skew_ms);
        let sibling = super::testing::resource_of_sibling(&span, &self.exporter.resource);
        let resource = sibling.as_ref().unwrap_or(&self.exporter.resource);
        if let Err(error) = self.exporter.append(vec![span], resource) {
            self.losses.add(1, format_args!("cannot write the spans file: {error}"));
            WARNED.call_once(|| warn(&format!("spans cannot be written to their file: {error}.")));
        }
    }

    fn force_flush(&self) -> OTelSdkResult {
        Ok(())
    }

    fn shutdown_with_timeout(&self, _: Duration) -> OTelSdkResult {
        Ok(())
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.exporter.set_resource(resource);
    }
}

fn last_byte(path: &Path) -> io::Result<u8> {
    let (mut file, mut byte) = (File::open(path)?, [0]);
    file.seek(SeekFrom::End(-1))?;
    file.read_exact(&mut byte)?;
    Ok(byte[0])
}

impl SpanExporter for FileExporter {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        self.append(batch, &self.resource).map_err(|error| {
            OTelSdkError::InternalFailure(format!("cannot write the spans file: {error}"))
        })
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.resource = resource.clone();
    }
}
