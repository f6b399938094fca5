//! The attributes that are always kept, by OpenTelemetry's current names.

/// Kept only for a call to a database that has no SQL text.
pub(crate) const DB_SYSTEM: &str = "db.system.name";
pub(crate) const METHOD: &str = "http.request.method";
pub(crate) const PATH: &str = "url.path";
pub(crate) const ROUTE: &str = "http.route";
pub(crate) const RPC_SYSTEM: &str = "rpc.system.name";
pub(crate) const STATUS: &str = "http.response.status_code";

/// Those that name a request's caller, the best first.
pub(crate) const CALLERS: [&str; 4] =
    [causal_clock::attributes::CALLER, "enduser.id", "user.id", "session.id"];

pub(super) fn is_always_kept(key: &str) -> bool {
    matches!(key, METHOD | PATH | ROUTE | RPC_SYSTEM | STATUS)
        || CALLERS.contains(&key)
        || key == causal_clock::attributes::db::UNRECORDED
}
