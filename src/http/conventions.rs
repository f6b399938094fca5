//! OpenTelemetry's attributes for HTTP and gRPC, which only sampled spans pay for.

use super::head::{Head, is_grpc, without_brackets};
use super::query::hashed_ids;
use crate::bridge::{Attributes, keys};
use crate::headers::text_of;
use crate::span::Side;
use causal_clock::attributes::QUERY_IDS;
use http::{HeaderMap, HeaderValue, StatusCode, Version};
use std::borrow::Cow;
use std::time::{Duration, Instant};

/// Each code's name, and whether it is the server's fault.
const GRPC_CODES: [(&str, bool); 17] = [
    ("OK", false),
    ("CANCELLED", false),
    ("UNKNOWN", true),
    ("INVALID_ARGUMENT", false),
    ("DEADLINE_EXCEEDED", true),
    ("NOT_FOUND", false),
    ("ALREADY_EXISTS", false),
    ("PERMISSION_DENIED", false),
    ("RESOURCE_EXHAUSTED", false),
    ("FAILED_PRECONDITION", false),
    ("ABORTED", false),
    ("OUT_OF_RANGE", false),
    ("UNIMPLEMENTED", true),
    ("INTERNAL", true),
    ("UNAVAILABLE", true),
    ("DATA_LOSS", true),
    ("UNAUTHENTICATED", false),
];

const CANCELLED: (&str, bool) = GRPC_CODES[1];
const UNKNOWN: (&str, bool) = GRPC_CODES[2];
const DEADLINE_EXCEEDED: (&str, bool) = GRPC_CODES[4];

/// How an exchange ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Outcome {
    Complete,
    /// The kind of the error. Its message may hold a URL's secrets, so it is left out.
    Failed(&'static str),
    /// The future or the body was dropped.
    Cancelled,
}

impl Outcome {
    pub fn of_drop() -> Self {
        if std::thread::panicking() { Self::Failed("panic") } else { Self::Cancelled }
    }
}

/// The attributes of a request that is under way.
pub(super) struct Conventions {
    attributes: Attributes,
    side: Side,
    method: &'static str,
    has_route: bool,
    status: Option<StatusCode>,
    grpc: Option<Grpc>,
    /// When a timeout outside the layer gives up on the response's headers.
    outer_deadline: Option<Instant>,
}

struct Grpc {
    method: String,
    /// False once the response shows that the server has no such method.
    exists: bool,
    code: Option<(&'static str, bool)>,
    /// When the caller's `grpc-timeout` runs out.
    deadline: Option<Instant>,
}

impl Conventions {
    pub fn new(head: &Head<'_>) -> Self {
        let mut attributes = Attributes::new();
        let scheme: Cow<'static, str> = match head.scheme {
            None | Some("http") => "http".into(),
            Some(other) => other.to_owned().into(),
        };
        if head.known_method().is_none() {
            attributes.text(keys::METHOD_ORIGINAL, head.method.to_string());
        }
        if let Some((host, port)) = head.authority() {
            if head.side == Side::Client {
                let port = port.map(|port| format!(":{port}")).unwrap_or_default();
                attributes.text(keys::URL_FULL, format!("{scheme}://{host}{port}{}", head.path));
            }
            attributes.text(keys::SERVER_ADDRESS, without_brackets(host).to_owned());
            attributes
                .int(keys::SERVER_PORT, port.unwrap_or(if scheme == "https" { 443 } else { 80 }));
        }
        if let Some(ids) = head.query.and_then(hashed_ids) {
            attributes.text(QUERY_IDS, ids);
        }
        if head.side == Side::Server {
            attributes.text(keys::URL_SCHEME, scheme);
            attributes.text(keys::PROTOCOL_VERSION, version_name(head.version));
            if let Some(agent) = head.headers.get(http::header::USER_AGENT).and_then(text_of) {
                attributes.text(keys::USER_AGENT, agent.to_owned());
            }
        }
        Self {
            attributes,
            side: head.side,
            method: head.known_method().unwrap_or("HTTP"),
            has_route: head.route.is_some(),
            status: None,
            grpc: head.grpc_method().map(|method| Grpc {
                method: method.into(),
                exists: true,
                code: None,
                deadline: grpc_timeout(head.headers).and_then(deadline),
            }),
            outer_deadline: None,
        }
    }

    /// With those too that our own tracing span has as fields.
    pub fn with_fields(head: &Head<'_>) -> Self {
        let mut this = Self::new(head);
        this.attributes.text(keys::METHOD, head.known_method().unwrap_or("_OTHER"));
        this.attributes.text(keys::URL_PATH, head.path.to_owned());
        if let Some(route) = head.route {
            this.attributes.text(keys::ROUTE, route.to_owned());
        }
        this
    }

    pub fn expect_timeout(&mut self, timeout: Duration) {
        self.outer_deadline = deadline(timeout);
    }

    /// For a span that was opened before the request was routed.
    pub fn add_route<'a>(&mut self, route: impl FnOnce() -> Option<&'a str>) {
        let Some(route) = (!self.has_route).then(route).flatten() else { return };
        self.attributes.text(keys::ROUTE, route.to_owned());
        if self.grpc.is_none() {
            self.attributes.name = Some(format!("{} {route}", self.method));
        }
    }

    pub fn add_response(&mut self, status: StatusCode, version: Version, headers: &HeaderMap) {
        self.status = Some(status);
        if let Some(grpc) = &mut self.grpc {
            grpc.exists = is_grpc(headers);
        }
        if self.side == Side::Client {
            self.attributes.text(keys::PROTOCOL_VERSION, version_name(version));
        }
        // A call that ends before its first message has its trailers here.
        self.add_trailers(headers);
    }

    pub fn add_trailers(&mut self, trailers: &HeaderMap) {
        if self.grpc.is_some() {
            trailers.get("grpc-status").into_iter().for_each(|code| self.add_grpc_status(code));
        }
    }

    pub fn add_grpc_status(&mut self, code: &HeaderValue) {
        let Some(grpc) = &mut self.grpc else { return };
        let code = code.to_str().ok().and_then(|code| GRPC_CODES.get(code.parse::<usize>().ok()?));
        grpc.code = Some(*code.unwrap_or(&UNKNOWN));
        grpc.exists &= code.is_none_or(|(name, _)| *name != "UNIMPLEMENTED");
    }

    /// For a body that was followed to its end. A gRPC client fails a call that has no status by then.
    pub fn require_grpc_status(&mut self) {
        if let Some(grpc) = self.grpc.as_mut().filter(|_| self.status == Some(StatusCode::OK)) {
            grpc.code = grpc.code.or(Some(UNKNOWN));
        }
    }

    pub fn finish(mut self, outcome: Outcome) -> Attributes {
        let unfinished = self.grpc.as_ref().is_none_or(|grpc| grpc.code.is_none());
        if outcome == Outcome::Cancelled && unfinished {
            self.attributes.flag(keys::CANCELLED);
            // A server that enforces the deadline drops the handler, as it does when its caller leaves.
            let is_late = |grpc: &&mut Grpc| has_passed(grpc.deadline);
            if let Some(grpc) = self.grpc.as_mut().filter(is_late) {
                grpc.code = Some(DEADLINE_EXCEEDED);
            }
        }
        if let Some(status) = self.status {
            self.attributes.int(keys::STATUS_CODE, status.as_u16());
        }
        if let Some(error) = self.error(outcome) {
            self.attributes.text(keys::ERROR_TYPE, error);
            self.attributes.failed = true;
        }
        let Self { mut attributes, side, grpc, .. } = self;
        let Some(Grpc { method, exists, code, .. }) = grpc else { return attributes };
        attributes.text(keys::RPC_SYSTEM, "grpc");
        // Callers must not be able to invent span names or methods.
        if side == Side::Server && !exists {
            attributes.name = Some("POST".to_owned());
            attributes.text(keys::RPC_METHOD, "_OTHER");
            attributes.text(keys::RPC_METHOD_ORIGINAL, method);
        } else {
            attributes.text(keys::RPC_METHOD, method);
        }
        if let Some((name, _)) = code.or((outcome == Outcome::Cancelled).then_some(CANCELLED)) {
            attributes.text(keys::RPC_STATUS_CODE, name);
        }
        attributes
    }

    fn error(&self, outcome: Outcome) -> Option<Cow<'static, str>> {
        let is_client = self.side == Side::Client;
        match (outcome, self.grpc.as_ref().and_then(|grpc| grpc.code), self.status) {
            (Outcome::Failed(kind), ..) => Some(kind.into()),
            (_, Some((name, is_fault)), _) if is_fault || is_client && name != "OK" => {
                Some(name.into())
            }
            (Outcome::Cancelled, _, None) if has_passed(self.outer_deadline) => {
                Some("timeout".into())
            }
            (.., Some(status)) => (status.is_server_error()
                || is_client && status.is_client_error())
            .then(|| status.as_str().to_owned().into()),
            // A call that its own caller gave up is no error. An HTTP server failed to answer.
            (.., None) => (!is_client && self.grpc.is_none()).then_some("cancelled".into()),
        }
    }
}

/// Whoever enforces a timeout started counting a little before we did.
fn deadline(timeout: Duration) -> Option<Instant> {
    const HEAD_START: Duration = Duration::from_millis(5);
    Instant::now().checked_add(timeout.saturating_sub(HEAD_START))
}

fn has_passed(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| deadline <= Instant::now())
}

fn grpc_timeout(request: &HeaderMap) -> Option<Duration> {
    let timeout = request.get("grpc-timeout")?.to_str().ok()?;
    let (number, unit) = timeout.split_at_checked(timeout.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(number.parse().ok()?)
}

fn version_name(version: Version) -> &'static str {
    match version {
        Version::HTTP_09 => "0.9",
        Version::HTTP_10 => "1.0",
        Version::HTTP_2 => "2",
        Version::HTTP_3 => "3",
        _ => "1.1",
    }
}
