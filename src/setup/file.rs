//! An exporter that appends OTLP JSON Lines to a file, or to standard output.

use crate::diagnostics::warn;
use opentelemetry::Context;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::transform::common::tonic::ResourceAttributesWithSchema;
use opentelemetry_proto::transform::trace::tonic::group_spans_by_resource_and_scope;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::{OTelSdkError, OTelSdkResult};
use opentelemetry_sdk::trace::{Span, SpanData, SpanExporter, SpanProcessor};
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Once;
use std::time::Duration;

#[derive(Debug)]
pub(super) struct Exporter {
    /// `None` for standard output.
    file: Option<File>,
    resource: ResourceAttributesWithSchema,
}

impl Exporter {
    pub fn open(path: &Path) -> io::Result<Self> {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        let mut file = File::options().create(true).append(true).open(path)?;
        // A run that was killed may have left half a line, which must not swallow our first.
        if last_byte(path).is_ok_and(|byte| byte != b'\n') {
            file.write_all(b"\n")?;
        }
        Ok(Self { file: Some(file), ..Self::standard_output() })
    }

    pub fn standard_output() -> Self {
        Self { file: None, resource: ResourceAttributesWithSchema::default() }
    }

    fn append(&self, batch: Vec<SpanData>) -> io::Result<()> {
        self.append_as(batch, &self.resource)
    }

    fn append_as(&self, batch: Vec<SpanData>, of: &ResourceAttributesWithSchema) -> io::Result<()> {
        let resource_spans = group_spans_by_resource_and_scope(batch, of);
        let mut line = serde_json::to_vec(&ExportTraceServiceRequest { resource_spans })?;
        line.push(b'\n');
        // One write for each line, so that processes can share a local file.
        match self.file.as_ref() {
            Some(mut file) => file.write_all(&line),
            None => io::stdout().write_all(&line),
        }
    }
}

/// Writes each span as it ends, so that none is lost however the process ends. That takes a write
/// on the request's own thread, which suits tests and nothing else.
#[derive(Debug)]
pub(super) struct AtOnce {
    exporter: Exporter,
    resource: Resource,
    skew_ms: i64,
}

impl AtOnce {
    pub fn new(exporter: Exporter, skew_ms: i64) -> Self {
        Self { exporter, resource: Resource::builder_empty().build(), skew_ms }
    }

    /// `causal run` names its file in this variable. A process that cannot open it, as in a
    /// container, uses OTLP.
    pub fn for_causal_run(skew_ms: i64) -> Option<Self> {
        let file = File::options().append(true).open(std::env::var_os("CAUSAL_RUN_FILE")?).ok()?;
        Some(Self::new(Exporter { file: Some(file), ..Exporter::standard_output() }, skew_ms))
    }
}

impl SpanProcessor for AtOnce {
    fn on_start(&self, _: &mut Span, _: &Context) {}

    fn on_end(&self, mut span: SpanData) {
        static WARNED: Once = Once::new();
        super::reparent::below_caller(&mut span);
        super::skew::shift_span(&mut span, self.skew_ms);
        let sibling = super::testing::resource_of_sibling(&span, &self.resource);
        let sibling = sibling.as_ref().map(ResourceAttributesWithSchema::from);
        let resource = sibling.as_ref().unwrap_or(&self.exporter.resource);
        if let Err(error) = self.exporter.append_as(vec![span], resource) {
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
        self.resource = resource.clone();
    }
}

fn last_byte(path: &Path) -> io::Result<u8> {
    let (mut file, mut byte) = (File::open(path)?, [0]);
    file.seek(SeekFrom::End(-1))?;
    file.read_exact(&mut byte)?;
    Ok(byte[0])
}

impl SpanExporter for Exporter {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        self.append(batch).map_err(|error| {
            OTelSdkError::InternalFailure(format!("cannot write the spans file: {error}"))
        })
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.resource = resource.into();
    }
}
