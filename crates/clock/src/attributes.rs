//! The names under which stamps are exported, on spans and in JSON logs.

/// The node that made the span or the log line.
pub const NODE: &str = "causal.node";
/// Both of a span's stamps in [compact form](crate::Stamp::to_compact), in place of [`START`] and [`END`].
pub const STAMPS: &str = "causal.stamps";
/// Present, and true, when a sender's wall clock read later than the receiver's.
pub const SKEWED: &str = "causal.skewed";
/// By how many milliseconds it read later.
pub const SKEW_MS: &str = "causal.skew_ms";
/// Present, and true, when the request brought no cookie and its [`CALLER`] is a new session's id.
/// That id names a caller only if another request brings it back.
pub const NEW_SESSION: &str = "causal.new_session";
/// Why a header was refused: a [`Reason`](crate::Reason) as text.
pub const REJECTED: &str = "causal.rejected";
/// On a call that followed a reply to its last byte and got no stamp with that, the `node:counter` at
/// which the reply's headers were sent. The server's end is then before the call's.
pub const WHOLE_REPLY: &str = "causal.whole_reply";
/// Who made the request: a session's random id, or a keyed hash of the caller's name.
pub const CALLER: &str = "causal.caller";
/// The [ids](is_id_parameter) in a request's query, with a hash for each value: `id=~e40c292c`.
pub const QUERY_IDS: &str = "causal.query_ids";
/// On a marker from `causal annotate`, what it marks.
pub const FINDING: &str = "causal.finding";
/// On a copy of a span with corrected times, the trace id of the original.
pub const CORRECTED_FROM: &str = "causal.corrected_from";
/// Present, and true, on a span that `causal run --replay` caused. `causal check` does not judge it.
pub const REPLAYED: &str = "causal.replayed";
/// What a replay found and covered, as JSON.
pub const REPLAY: &str = "causal.replay";
/// On a span from `causal run`, a sentence on what its recording lacks. `causal check` repeats it.
pub const INCOMPLETE: &str = "causal.incomplete";
/// On a span from `causal run --keep`, the schema that it checked with, as SQL.
pub const SCHEMA: &str = "causal.schema";
/// In a log line, the node's own counter.
pub const COUNTER: &str = "causal.counter";

/// Whether the name of a query's parameter says that it singles out a resource, as `id`, `cart_id`
/// and `cartId` do, and `session_id` and `request_id` do not.
pub fn is_id_parameter(name: &str) -> bool {
    const IDS: [&str; 7] = ["id", "ids", "uuid", "guid", "pk", "slug", "sku"];
    const OF_THE_REQUEST: &str = "access api auth client correlation device idempotency key req \
                                  request secret session span token trace tracking";
    let (mut spaced, mut previous) = (String::new(), ' ');
    for letter in name.chars() {
        spaced.extend((previous.is_lowercase() && letter.is_uppercase()).then_some(' '));
        spaced.push(if letter.is_alphanumeric() { letter.to_ascii_lowercase() } else { ' ' });
        previous = letter;
    }
    let mut words = spaced.split_whitespace();
    words.next_back().is_some_and(|last| IDS.contains(&last))
        && !words.any(|word| OF_THE_REQUEST.split_whitespace().any(|other| other == word))
}

/// The names of one stamp's parts.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct StampKeys {
    /// Lamport time.
    pub lamport: &'static str,
    /// A JSON object of node to counter.
    pub vector: &'static str,
    /// Hybrid time, in milliseconds since the Unix epoch.
    pub time: &'static str,
    /// The horizon. Absent while nothing was dropped.
    pub horizon: &'static str,
    /// On a receipt, the `node:counter` of the send.
    pub from: &'static str,
    /// The number of the node's receipts so far, this event included.
    pub receipts: &'static str,
    /// The node's wall clock, in microseconds since the Unix epoch.
    pub wall_us: &'static str,
}

macro_rules! stamp_keys {
    ($prefix:literal) => {
        StampKeys {
            lamport: concat!($prefix, "lamport"),
            vector: concat!($prefix, "vector"),
            time: concat!($prefix, "time"),
            horizon: concat!($prefix, "horizon"),
            from: concat!($prefix, "from"),
            receipts: concat!($prefix, "receipts"),
            wall_us: concat!($prefix, "wall_us"),
        }
    };
}

/// A span's start stamp: `causal.start.*`.
pub const START: StampKeys = stamp_keys!("causal.start.");
/// A span's end stamp: `causal.end.*`.
pub const END: StampKeys = stamp_keys!("causal.end.");
/// A log line's stamp: `causal.*`.
pub const LOG: StampKeys = stamp_keys!("causal.");

/// What `causal postgres` adds to OpenTelemetry's conventions for a statement's span.
pub mod db {
    /// A number for the client's connection, which is unique within the relay's node.
    pub const CONNECTION: &str = "causal.db.connection";
    /// The same for the transaction. Outside `BEGIN`, each query or pipeline is one.
    pub const TRANSACTION: &str = "causal.db.transaction";
    /// The transaction's isolation level in lower case, if the client chose one.
    pub const ISOLATION: &str = "causal.db.isolation";
    /// The connection's `search_path`, if the client set one, as its names with commas between them.
    pub const SEARCH_PATH: &str = "causal.db.search_path";
    /// On the last statement of a transaction: [`COMMIT`] or [`ROLLBACK`].
    pub const ENDS: &str = "causal.db.ends";
    /// The transaction was committed.
    pub const COMMIT: &str = "commit";
    /// The transaction was rolled back.
    pub const ROLLBACK: &str = "rollback";
    /// How many rows it inserted, updated or deleted.
    pub const CHANGED_ROWS: &str = "causal.db.changed_rows";
    /// The column that is taken for the key of the rows that it returned.
    pub const KEY: &str = "causal.db.key";
    /// That column's values, as a JSON array.
    pub const KEY_VALUES: &str = "causal.db.key_values";
    /// What a small result held: a JSON object with an array of values for each column.
    pub const RESULT: &str = "causal.db.result";
    /// The `node:counter` at which a service sent the marker under which it ran.
    pub const MARKER: &str = "causal.db.marker";
    /// On a span that stands for the rest of a connection that the relay could not follow.
    pub const UNRECORDED: &str = "causal.db.unrecorded";
}
