//! The HTTP and gRPC attributes that only sampled spans pay for.

use crate::exchange::Outcome;
use crate::http_span::{Head, Side, is_grpc};
use http::Version;
use opentelemetry::trace::Status;
use opentelemetry::{KeyValue, Value};

pub(super) fn of_request(side: Side, head: &Head<'_>) -> Vec<KeyValue> {
    let mut list = Vec::with_capacity(6);
    let scheme = match head.scheme {
        None | Some("http") => Value::from("http"),
        Some(other) => other.to_owned().into(),
    };
    if let Some((host, port)) = head.address() {
        list.push(KeyValue::new("server.address", host.to_owned()));
        let default_port = if head.scheme == Some("https") { 443 } else { 80 };
        list.push(KeyValue::new("server.port", i64::from(port.unwrap_or(default_port))));
        if side == Side::Client {
            let port = port.map(|port| format!(":{port}")).unwrap_or_default();
            list.push(KeyValue::new("url.full", format!("{scheme}://{host}{port}{}", head.path)));
        }
    }
    if side == Side::Server {
        list.push(KeyValue::new("url.scheme", scheme));
        list.push(KeyValue::new("network.protocol.version", version(head.version)));
        if let Some(agent) =
            head.headers.get(http::header::USER_AGENT).and_then(|agent| agent.to_str().ok())
        {
            list.push(KeyValue::new("user_agent.original", agent.to_owned()));
        }
    }
    if let Some(method) = head.grpc_method() {
        list.extend([
            KeyValue::new("rpc.system.name", "grpc"),
            KeyValue::new("rpc.method", method.to_owned()),
        ]);
    }
    list
}

fn version(version: Version) -> &'static str {
    match version {
        Version::HTTP_09 => "0.9",
        Version::HTTP_10 => "1.0",
        Version::HTTP_2 => "2",
        Version::HTTP_3 => "3",
        _ => "1.1",
    }
}

/// Adds the outcome's attributes, and returns the status if it is an error.
pub(super) fn of_outcome(
    side: Side,
    outcome: &Outcome<'_>,
    list: &mut Vec<KeyValue>,
) -> Option<Status> {
    let error: Value = match *outcome {
        Outcome::Failure(kind) => kind.into(),
        Outcome::Reply(status, headers) => {
            list.push(KeyValue::new("http.response.status_code", i64::from(status.as_u16())));
            if status.is_server_error() || side == Side::Client && status.is_client_error() {
                status.as_str().to_owned().into()
            } else {
                // A gRPC call that fails before its first message says so in the head.
                let code: u8 = headers.get(&GRPC_STATUS)?.to_str().ok()?.parse().ok()?;
                let failed = if side == Side::Client {
                    code != 0
                } else {
                    GRPC_SERVER_FAULTS.contains(&code)
                };
                failed.then(|| format!("grpc-status {code}"))?.into()
            }
        }
    };
    list.push(KeyValue::new("error.type", error));
    Some(Status::error(""))
}

/// Whether the reply shows that what was called as a gRPC method is none.
pub(super) fn is_no_grpc_method(outcome: &Outcome<'_>) -> bool {
    const UNIMPLEMENTED: &str = "12";
    let Outcome::Reply(_, headers) = outcome else { return false };
    !is_grpc(headers) || headers.get(&GRPC_STATUS).is_some_and(|code| code == UNIMPLEMENTED)
}

static GRPC_STATUS: http::HeaderName = http::HeaderName::from_static("grpc-status");

/// Unknown, deadline exceeded, unimplemented, internal, unavailable and data loss.
const GRPC_SERVER_FAULTS: [u8; 6] = [2, 4, 12, 13, 14, 15];
