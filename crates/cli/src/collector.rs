//! Sending spans over OTLP/HTTP.

use crate::web::Server;
use anyhow::{Result, bail};
use serde_json::Value;

/// A collector refused some spans, and would refuse them again.
#[derive(Debug)]
pub struct Refused(String);

impl std::fmt::Display for Refused {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

/// Posts one export request.
pub fn send(collector: &Server<'_>, request: &str) -> Result<()> {
    let path = if collector.url.ends_with("/v1/traces") { "" } else { "/v1/traces" };
    let reply = collector.call(path, Some(request), |_| false)?;
    let answer =
        if reply.body.is_empty() { Ok(Value::Null) } else { serde_json::from_slice(&reply.body) };
    match (reply.status, answer) {
        (200, Ok(answer)) => {
            let rejected = &answer["partialSuccess"]["rejectedSpans"];
            if !(rejected.is_null() || rejected == 0 || rejected == "0") {
                let why = &answer["partialSuccess"];
                bail!(Refused(format!("{} took only a part of a request: {why}", collector.url)));
            }
            Ok(())
        }
        // Jaeger's UI answers any path with a page and a 200.
        (200 | 404 | 405, _) => {
            Err(collector.refusal(&reply).context("--to wants an OTLP/HTTP port, usually 4318"))
        }
        (400 | 413 | 422, _) => bail!(Refused(format!("{:#}", collector.refusal(&reply)))),
        _ => Err(collector.refusal(&reply)),
    }
}
