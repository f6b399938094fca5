//! The variables that the SDK does not read, or that it would pass over in silence.

use super::SetupError;
use opentelemetry_otlp::{Protocol, SpanExporter, WithExportConfig};
use opentelemetry_sdk::resource::{EnvResourceDetector, ResourceDetector};
use std::path::PathBuf;

pub(super) struct Environment {
    pub disabled: bool,
    pub spans_file: Option<PathBuf>,
    pub log_filter: String,
    wants_otlp: bool,
}

/// An empty variable counts as unset.
fn var(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

/// The variable for traces, or else the one for all signals: its name and its value.
fn otlp_var(suffix: &str) -> Option<(String, String)> {
    let names =
        [format!("OTEL_EXPORTER_OTLP_TRACES_{suffix}"), format!("OTEL_EXPORTER_OTLP_{suffix}")];
    names.into_iter().find_map(|name| Some((format!("`{name}`"), var(&name)?)))
}

pub(super) fn resource_attribute(key: &'static str) -> Option<String> {
    EnvResourceDetector::new().detect().get(&key.into()).map(|value| value.to_string())
}

pub(super) fn service_name() -> Option<String> {
    var("OTEL_SERVICE_NAME").or_else(|| resource_attribute("service.name"))
}

impl Environment {
    pub fn read() -> Result<Self, SetupError> {
        let wants_otlp =
            match var("OTEL_TRACES_EXPORTER").map(|name| name.to_lowercase()).as_deref() {
                None | Some("otlp") => true,
                Some("none") => false,
                Some(_) => {
                    return Err(SetupError::of(
                        "`OTEL_TRACES_EXPORTER`",
                        &"it must be `otlp` or `none`",
                    ));
                }
            };
        Ok(Self {
            disabled: var("OTEL_SDK_DISABLED")
                .is_some_and(|value| value.eq_ignore_ascii_case("true")),
            spans_file: std::env::var_os("CAUSAL_SPANS_FILE")
                .filter(|path| !path.is_empty())
                .map(PathBuf::from),
            log_filter: var("RUST_LOG").unwrap_or_else(|| "info".to_owned()),
            wants_otlp,
        })
    }

    /// With no endpoint set, there is an exporter only if `by_default`.
    pub fn otlp_exporter(&self, by_default: bool) -> Result<Option<SpanExporter>, SetupError> {
        let endpoint = otlp_var("ENDPOINT");
        if !self.wants_otlp || endpoint.is_none() && !by_default {
            return Ok(None);
        }
        if let Some((name, url)) = endpoint
            && !url
                .parse::<http::Uri>()
                .is_ok_and(|url| matches!(url.scheme_str(), Some("http" | "https")))
        {
            return Err(SetupError::of(name, &"it must be a URL such as `http://127.0.0.1:4318`"));
        }
        let protocol = match otlp_var("PROTOCOL") {
            None => Protocol::HttpBinary,
            Some((_, protocol)) if protocol == "http/protobuf" => Protocol::HttpBinary,
            Some((_, protocol)) if protocol == "http/json" => Protocol::HttpJson,
            Some((name, _)) => {
                return Err(SetupError::of(
                    name,
                    &"it must be `http/protobuf` or `http/json`, usually on port 4318",
                ));
            }
        };
        let exporter = SpanExporter::builder().with_http().with_protocol(protocol).build();
        exporter
            .map(Some)
            .map_err(|error| SetupError::of("the `OTEL_EXPORTER_OTLP_*` variables", &error))
    }
}
