//! Attributes, in terms of no version of OpenTelemetry.

use std::borrow::Cow;
use std::sync::Arc;

/// The names from OpenTelemetry's conventions. Each needs a place in `fields::NAMES` too.
pub(crate) mod keys {
    pub const METHOD: &str = "http.request.method";
    pub const METHOD_ORIGINAL: &str = "http.request.method_original";
    pub const ROUTE: &str = "http.route";
    pub const SERVER_ADDRESS: &str = "server.address";
    pub const SERVER_PORT: &str = "server.port";
    pub const URL_FULL: &str = "url.full";
    pub const URL_PATH: &str = "url.path";
    pub const URL_SCHEME: &str = "url.scheme";
    pub const PROTOCOL_VERSION: &str = "network.protocol.version";
    pub const USER_AGENT: &str = "user_agent.original";
    pub const STATUS_CODE: &str = "http.response.status_code";
    pub const ERROR_TYPE: &str = "error.type";
    pub const RPC_SYSTEM: &str = "rpc.system.name";
    pub const RPC_METHOD: &str = "rpc.method";
    pub const RPC_METHOD_ORIGINAL: &str = "rpc.method_original";
    pub const RPC_STATUS_CODE: &str = "rpc.response.status_code";
    /// The conventions have no name for a request that was given up, which need be no error.
    pub const CANCELLED: &str = "tower_causal.cancelled";
    /// On an outer layer's span that began a trace of its own: the trace and span that called it.
    #[cfg(feature = "opentelemetry")]
    pub const CALLED_BY: &str = "tower_causal.called_by";
}

pub(crate) enum Value {
    Flag(bool),
    Int(i64),
    Text(Cow<'static, str>),
    Shared(Arc<str>),
}

pub(crate) struct Attributes {
    pub list: Vec<(&'static str, Value)>,
    /// Whether the span's status is an error.
    pub failed: bool,
    /// A new name for the span.
    pub name: Option<String>,
}

impl Attributes {
    /// Enough for those of a request, its response and its stamps.
    pub const USUAL: usize = 24;

    pub fn new() -> Self {
        Self { list: Vec::with_capacity(Self::USUAL), failed: false, name: None }
    }

    #[inline]
    pub fn flag(&mut self, key: &'static str) {
        self.list.push((key, Value::Flag(true)));
    }

    #[inline]
    pub fn int(&mut self, key: &'static str, value: impl TryInto<i64>) {
        self.list.push((key, Value::Int(value.try_into().unwrap_or(i64::MAX))));
    }

    #[inline]
    pub fn text(&mut self, key: &'static str, value: impl Into<Cow<'static, str>>) {
        self.list.push((key, Value::Text(value.into())));
    }
}
