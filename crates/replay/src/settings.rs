//! What the user chose, and what the command lends to a replay.

use causal_analysis::CheckQuery;
use causal_postgres::Upstream;
use std::fmt;
use std::time::Duration;

/// Gives the command that repeats the race with this title, from this test.
type Command = Box<dyn Fn(&str, Option<&str>) -> String + Send + Sync>;

#[doc(hidden)]
pub struct Settings {
    pub upstream: Upstream,
    /// For saving rows and putting them back, in whichever database of the server a request uses.
    pub login: tokio_postgres::Config,
    /// Of a database's tables.
    pub max_bytes: u64,
    /// For all replays together.
    pub time: Option<Duration>,
    /// As `POST /orders`, `/orders` or `/admin/*`.
    pub skipped_routes: Vec<String>,
    /// As `column`, `table.column` or `table.*`.
    pub ignored_columns: Vec<String>,
    /// The title of the one race to look for.
    pub only: Option<String>,
    /// Names the route of a request that no router has matched.
    pub routes: CheckQuery,
    /// How long after the last request the earlier ones are still paired with the next.
    pub memory: Duration,
    pub command: Command,
    /// Shows what is being replayed, or with `None` that nothing is.
    pub progress: fn(Option<&str>),
}

impl Settings {
    pub(crate) fn skips(&self, route: &str) -> bool {
        self.skipped_routes.iter().any(|pattern| names_route(pattern, route))
    }

    pub(crate) fn ignores(&self, table: &str, column: &str) -> bool {
        self.ignored_columns.iter().any(|pattern| names_column(pattern, table, column))
    }

    /// Whether the pair with this name can give the race that is looked for.
    pub(crate) fn wants(&self, pair: &str) -> bool {
        self.only.as_ref().is_none_or(|title| title.contains(&format!(": {pair}, on ")))
    }
}

pub(crate) fn names_route(pattern: &str, route: &str) -> bool {
    let path = route.split_once(' ').map_or(route, |(_, path)| path);
    let text = if pattern.starts_with('/') { path } else { route };
    match pattern.strip_suffix('*') {
        Some(prefix) => text.starts_with(prefix),
        None => text.trim_end_matches('/') == pattern.trim_end_matches('/'),
    }
}

pub(crate) fn names_column(pattern: &str, table: &str, column: &str) -> bool {
    let (tables, columns) = pattern.rsplit_once('.').unwrap_or(("*", pattern));
    let last_part = |name: &'_ str| name.rsplit('.').next().unwrap_or_default().to_lowercase();
    (tables == "*" || last_part(tables) == last_part(table))
        && (columns == "*" || columns.eq_ignore_ascii_case(column))
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings").field("upstream", &self.upstream).finish_non_exhaustive()
    }
}
