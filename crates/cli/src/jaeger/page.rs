//! What one answer to a search holds, as far as paging needs it.

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::Value;
use std::collections::HashMap;

#[derive(Deserialize)]
struct Chunk {
    result: Option<Box<Chunk>>,
    #[serde(default, rename = "resourceSpans")]
    resources: Vec<ResourceSpans>,
    error: Option<Value>,
}

#[derive(Deserialize)]
struct ResourceSpans {
    #[serde(default)]
    resource: Value,
    #[serde(default, rename = "scopeSpans")]
    scopes: Vec<ScopeSpans>,
}

#[derive(Deserialize)]
struct ScopeSpans {
    #[serde(default)]
    spans: Vec<Span>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Span {
    trace_id: String,
    #[serde(default)]
    start_time_unix_nano: Value,
}

#[derive(Default)]
pub struct Page {
    pub body: Vec<u8>,
    pub traces: HashMap<String, Trace>,
    /// When the service's spans in the window start, in order. Each is a row of Cassandra's index.
    pub rows: Vec<Timestamp>,
}

#[derive(Default)]
pub struct Trace {
    spans: usize,
    /// Its oldest and newest row.
    rows: Option<(Timestamp, Timestamp)>,
    /// Whether a search of another window finds it too.
    has_rows_outside: bool,
}

impl Page {
    pub fn parse(
        body: Vec<u8>,
        service: &str,
        (since, until): (Timestamp, Timestamp),
    ) -> serde_json::Result<Self> {
        let mut page = Self::default();
        for chunk in serde_json::Deserializer::from_slice(&body).into_iter::<Chunk>() {
            let chunk = chunk?;
            if let Some(error) = chunk.error {
                return Err(serde::de::Error::custom(error));
            }
            for ResourceSpans { resource, scopes } in
                chunk.result.map_or(chunk.resources, |result| result.resources)
            {
                let mut attributes = resource["attributes"].as_array().into_iter().flatten();
                let is_ours = attributes.any(|pair| {
                    pair["key"] == "service.name" && pair["value"]["stringValue"] == service
                });
                for Span { trace_id, start_time_unix_nano: start } in
                    scopes.into_iter().flat_map(|scope| scope.spans)
                {
                    let nanos = start.as_i64().or_else(|| start.as_str()?.parse().ok());
                    let start =
                        nanos.and_then(|nanos| Timestamp::from_microsecond(nanos / 1000).ok());
                    let trace = page.traces.entry(trace_id).or_default();
                    trace.spans += 1;
                    trace.has_rows_outside |=
                        is_ours && start.is_some_and(|start| !(since..=until).contains(&start));
                    if let Some(start) =
                        start.filter(|start| is_ours && (since..=until).contains(start))
                    {
                        page.rows.push(start);
                        let (oldest, newest) = trace.rows.unwrap_or((start, start));
                        trace.rows = Some((oldest.min(start), newest.max(start)));
                    }
                }
            }
        }
        page.rows.sort_unstable();
        Ok(Self { body, ..page })
    }

    /// A store that searches from the newest has looked at least this far back.
    pub fn reached(&self) -> Option<Timestamp> {
        self.traces.values().filter_map(|trace| Some(trace.rows?.1)).min()
    }

    /// Where to split the window. What is newer than this then fits a page with room to spare.
    pub fn cut(&self) -> Option<Timestamp> {
        self.rows.get(self.rows.len() / 4).copied()
    }

    /// Whether most of its spans would come again with each of the two parts.
    pub fn is_mostly_across(&self, cut: Timestamp) -> bool {
        let is_across = |trace: &Trace| trace.rows.is_some_and(|(a, b)| (a..=b).contains(&cut));
        2 * self.spans_of(is_across) > self.spans_of(|_| true)
    }

    /// How many of its spans come with other windows too, if that is most of them.
    pub fn repeated(&self) -> Option<usize> {
        Some(self.spans_of(|trace| trace.has_rows_outside))
            .filter(|it| 2 * it > self.spans_of(|_| true))
    }

    fn spans_of(&self, test: impl Fn(&Trace) -> bool) -> usize {
        self.traces.values().filter(|trace| test(trace)).map(|trace| trace.spans).sum()
    }
}
