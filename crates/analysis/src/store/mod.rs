//! Spans and events as they are kept in memory, where there may be millions. The readers
//! fill it, and the graph sorts it.

mod index;
pub(crate) mod keys;
mod language;
mod statements;
mod texts;
mod vectors;

pub(crate) use index::{
    EventIndex, NodeIndex, OpId, OwnerId, SpanIndex, Table, TableId, TemplateIndex, TextIndex,
    indices,
};
pub(crate) use language::Language;
pub(crate) use statements::{Instrumentation, Relayed, StatementData, Templates};
pub(crate) use texts::Texts;
pub(crate) use vectors::{VectorAt, Vectors};

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

/// An event's name: a node and a counter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Dot {
    pub node: NodeIndex,
    pub counter: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Origin {
    /// A span's start or end, by the span's index.
    Span(SpanIndex),
    /// A line of our logs, by its text.
    Log(TextIndex),
    /// An event of a ShiViz log, by its text. Its stamp is a vector and nothing more.
    Shiviz(TextIndex),
}

impl Origin {
    /// A span's event while the spans are unsorted, and after that if the span was left out.
    pub const NO_SPAN: Self = Self::Span(SpanIndex::MAX);
}

#[derive(Clone, Debug)]
pub(crate) struct EventData {
    pub dot: Dot,
    pub lamport: u64,
    pub time: u64,
    pub horizon: Option<u64>,
    pub wall: Option<i64>,
    pub receipts: Option<u64>,
    pub from: Option<Dot>,
    pub vector: VectorAt,
    pub origin: Origin,
    /// Its stamp and another cannot both be true.
    pub contradicted: bool,
}

impl EventData {
    /// How many receipts came strictly before it on its node.
    pub fn receipts_before(&self) -> Option<u64> {
        self.receipts?.checked_sub(self.from.is_some().into())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Server,
    Client,
    Consumer,
    Other,
}

#[derive(Clone, Debug)]
pub(crate) struct SpanData {
    pub trace: u128,
    pub id: u64,
    /// 0 for a root.
    pub parent_id: u64,
    /// For a copy with corrected times, the trace that it was made from.
    pub corrected_from: Option<Box<u128>>,
    pub service: TextIndex,
    /// The service, and the instance or host where the resource names one.
    pub host: TextIndex,
    pub namespace: Option<TextIndex>,
    pub environment: Option<TextIndex>,
    pub language: Language,
    pub name: TextIndex,
    pub kind: Kind,
    pub failed: bool,
    pub rejected: bool,
    pub is_from_browser: bool,
    pub start_wall: i64,
    pub end_wall: i64,
    /// The indices of its start and end events.
    pub events: Option<(EventIndex, EventIndex)>,
    pub attributes: Range<u32>,
    pub statement: Option<Box<StatementData>>,
    pub original: Option<Box<Original>>,
}

/// A span as OTLP JSON, for export.
#[derive(Clone, Debug)]
pub(crate) struct Original {
    pub resource: Arc<serde_json::Value>,
    pub scope: Arc<serde_json::Value>,
    pub span: String,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Store {
    pub nodes: Texts<NodeIndex>,
    pub texts: Texts<TextIndex>,
    pub vectors: Vectors,
    pub templates: Templates,
    pub events: Table<EventIndex, EventData>,
    pub spans: Table<SpanIndex, SpanData>,
    /// The trace, parent and id of each marker from `causal annotate`, which is no span of the graph.
    pub markers: BTreeSet<(u128, u64, u64)>,
    /// Each span link, as the trace and id of the span that has it, and those of its target.
    pub span_links: BTreeSet<[(u128, u64); 2]>,
    /// The trace and span that a log line names, by its node and counter.
    pub logged_in: foldhash::HashMap<(TextIndex, u64), (u128, u64)>,
    /// What each replay left, and the ids of the spans that held that.
    pub replays: Vec<crate::replay::Record>,
    pub replay_ids: BTreeSet<u64>,
    /// The keys that were asked for, besides those in [`keys`].
    pub kept_attributes: Vec<String>,
    /// The spans' attributes with those keys, as pairs of texts.
    pub attributes: Vec<(TextIndex, TextIndex)>,
}

impl Store {
    pub fn keeps(&self, key: &str) -> bool {
        keys::is_always_kept(key) || self.kept_attributes.iter().any(|kept| kept == key)
    }

    pub fn name_of(&self, dot: Dot) -> String {
        format!("{}:{}", self.nodes.get(dot.node), dot.counter)
    }
}
