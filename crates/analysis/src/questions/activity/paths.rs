//! One spelling for the many that a path has.

use crate::Span;
use crate::store::keys::{PATH, QUERY};
use causal_clock::attributes::is_id_parameter;
use causal_sql::Value;
use percent_encoding::percent_decode_str;

/// Without a query or empty segments, decoded, and with UUIDs in lower case. An encoded slash
/// stays within its segment.
pub(crate) fn normal(path: &str) -> String {
    let path = path.split(['?', '#']).next().unwrap_or_default();
    let mut normal = String::with_capacity(path.len());
    for segment in path.split('/').filter(|segment| !segment.is_empty()) {
        let mut segment = percent_decode_str(segment).decode_utf8().unwrap_or(segment.into());
        if segment.contains(['%', '/']) {
            segment = segment.replace('%', "%25").replace('/', "%2F").into();
        } else if segment.len() == 36 && Value::new(&segment).is_uuid() {
            segment.to_mut().make_ascii_lowercase();
        }
        normal.extend(["/", &segment]);
    }
    normal
}

/// A query's parameters, decoded and sorted, each kind as `name=value&…`.
pub(crate) struct Query {
    /// The ids that name the resource.
    pub ids: String,
    /// All the ids.
    pub any_ids: String,
    pub all: String,
}

/// How surely a parameter names the resource. In `?id=2&user_id=7`, the user may be who acts.
fn rank(name: &str) -> u8 {
    const PEOPLE: [&str; 6] = ["user", "actor", "author", "account", "customer", "owner"];
    let lower = name.to_ascii_lowercase();
    match () {
        () if !is_id_parameter(name) => 0,
        () if PEOPLE.iter().any(|word| lower.starts_with(word)) => 1,
        () if lower != "id" => 2,
        () => 3,
    }
}

pub(crate) fn parameters(query: &str) -> Query {
    let query = query.trim_start_matches('?').split('#').next().unwrap_or_default();
    let decoded = |text: &str| normal(&text.replace('+', " ").replace('/', "%2F"));
    let mut all: Vec<(String, u8)> = (query.split('&').filter(|pair| !pair.is_empty()))
        .map(|pair| {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            let [name, value] = [name, value].map(|it| decoded(it).replacen('/', "", 1));
            (format!("{name}={value}"), if value.is_empty() { 0 } else { rank(&name) })
        })
        .collect();
    all.sort_unstable();
    let surest = all.iter().map(|(_, rank)| *rank).max().unwrap_or(0);
    let [ids, any_ids, all] = [surest.max(1), 1, 0].map(|least| {
        let wanted = all.iter().filter(|(_, rank)| *rank >= least);
        wanted.map(|(pair, _)| &**pair).collect::<Vec<_>>().join("&")
    });
    Query { ids, any_ids, all }
}

/// A span's query, which some instrumentation leaves in the path.
pub(crate) fn query_of(span: Span<'_>) -> &str {
    let in_path = || Some(span.attribute(PATH)?.split_once('?')?.1);
    span.attribute(QUERY).or_else(in_path).unwrap_or_default()
}
