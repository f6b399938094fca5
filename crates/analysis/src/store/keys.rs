//! The attributes that are always kept, by OpenTelemetry's current names.

/// Kept only for a call to a database that has no SQL text.
pub(crate) const DB_SYSTEM: &str = "db.system.name";
pub(crate) const ERROR_TYPE: &str = "error.type";
/// Also holds the message of a span's status.
pub(crate) const ERROR_MESSAGE: &str = "otel.status_description";
pub(crate) const GRAPHQL_NAME: &str = "graphql.operation.name";
pub(crate) const GRAPHQL_TYPE: &str = "graphql.operation.type";
pub(crate) const METHOD: &str = "http.request.method";
/// The method of a request whose own is `_OTHER`.
pub(crate) const METHOD_ORIGINAL: &str = "http.request.method_original";
pub(crate) const PATH: &str = "url.path";
pub(crate) const QUERY: &str = "url.query";
pub(crate) const ROUTE: &str = "http.route";
pub(crate) const RPC_SYSTEM: &str = "rpc.system.name";
pub(crate) const STATUS: &str = "http.response.status_code";

/// Of a resource, and read into each of its spans.
pub(crate) const NAMESPACE: &str = "service.namespace";
pub(crate) const ENVIRONMENT: [&str; 2] = ["deployment.environment.name", "deployment.environment"];
pub(crate) const LANGUAGE: &str = "telemetry.sdk.language";

/// Those that may name a test, the best first.
pub(crate) const TESTS: [&str; 3] = ["test.case.name", "code.function.name", "thread.name"];

/// Those that name a request's caller, the best first.
pub(crate) const CALLERS: [&str; 4] =
    [causal_clock::attributes::CALLER, "enduser.id", "user.id", "session.id"];

pub(super) fn is_always_kept(key: &str) -> bool {
    matches!(
        key,
        ERROR_TYPE
            | ERROR_MESSAGE
            | GRAPHQL_NAME
            | GRAPHQL_TYPE
            | METHOD
            | METHOD_ORIGINAL
            | PATH
            | QUERY
            | ROUTE
            | RPC_SYSTEM
            | STATUS
    ) || CALLERS.contains(&key)
        || TESTS.contains(&key)
        || key == causal_clock::attributes::INCOMPLETE
        || key == causal_clock::attributes::NEW_SESSION
        || key == causal_clock::attributes::SCHEMA
        || key == causal_clock::attributes::WHOLE_REPLY
        || key == causal_clock::attributes::db::UNRECORDED
}
