//! Spans and events as they are kept in memory, where there may be millions.

use crate::read::{METHOD, PATH};
use std::ops::Range;
use std::sync::Arc;

/// Texts, each kept once and known by its number.
#[derive(Debug, Default)]
pub(crate) struct Texts(indexmap::IndexSet<Box<str>, foldhash::fast::RandomState>);

impl Texts {
    pub fn add(&mut self, text: &str) -> u32 {
        self.find(text).unwrap_or_else(|| self.0.insert_full(text.into()).0 as u32)
    }

    pub fn find(&self, text: &str) -> Option<u32> {
        self.0.get_index_of(text).map(|at| at as u32)
    }

    pub fn get(&self, id: u32) -> &str {
        &self.0[id as usize]
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Sorts the texts, and returns the new number for each old one.
    pub fn sort(&mut self) -> Vec<u32> {
        let before: Vec<Box<str>> = self.0.iter().cloned().collect();
        self.0.sort_unstable();
        before.iter().filter_map(|text| self.find(text)).collect()
    }
}

/// An event's name: a node's number and a counter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Dot {
    pub node: u32,
    pub counter: u64,
}

/// All the vectors, without their own entries, packed at about four bytes an entry.
#[derive(Debug, Default)]
pub(crate) struct Vectors {
    bytes: Vec<u8>,
    /// The nodes' numbers after sorting, by their numbers when they were packed.
    pub renumbered: Vec<u32>,
}

/// Where a vector starts in [`Vectors`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct VectorAt(usize);

impl Vectors {
    pub fn add(&mut self, entries: &[Dot]) -> VectorAt {
        let at = VectorAt(self.bytes.len());
        self.push(entries.len() as u64);
        for entry in entries {
            self.push(entry.node.into());
            self.push(entry.counter);
        }
        at
    }

    fn push(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.bytes.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.bytes.push(value as u8);
    }

    pub fn get(&self, at: VectorAt) -> impl Iterator<Item = Dot> {
        let mut bytes = self.bytes[at.0..].iter();
        let mut next = move || {
            let (mut value, mut shift) = (0, 0);
            for &byte in bytes.by_ref() {
                value |= u64::from(byte & 0x7f) << shift;
                shift += 7;
                if byte < 0x80 {
                    break;
                }
            }
            value
        };
        (0..next()).map(move |_| Dot { node: self.renumbered[next() as usize], counter: next() })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Origin {
    /// A span's start or end, by the span's index.
    Span(u32),
    /// A line of our logs, by its text.
    Log(u32),
    /// An event of a ShiViz log, by its text. Its stamp is a vector and nothing more.
    Shiviz(u32),
}

impl Origin {
    /// A span's event while the spans are unsorted, and after that if the span was left out.
    pub const NO_SPAN: Self = Self::Span(u32::MAX);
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
    Other,
}

#[derive(Debug)]
pub(crate) struct SpanData {
    pub trace: u128,
    pub id: u64,
    /// 0 for a root.
    pub parent_id: u64,
    /// For a copy with corrected times, the trace that it was made from.
    pub corrected_from: Option<Box<u128>>,
    pub service: u32,
    /// The service, and the instance or host where the resource names one.
    pub host: u32,
    pub name: u32,
    pub kind: Kind,
    pub failed: bool,
    pub rejected: bool,
    pub start_wall: i64,
    pub end_wall: i64,
    /// The indices of its start and end events.
    pub events: Option<(u32, u32)>,
    pub attributes: Range<u32>,
    pub original: Option<Box<Original>>,
}

/// A span as OTLP JSON, for export.
#[derive(Debug)]
pub(crate) struct Original {
    pub resource: Arc<serde_json::Value>,
    pub scope: Arc<serde_json::Value>,
    pub span: String,
}

#[derive(Debug, Default)]
pub(crate) struct Store {
    pub nodes: Texts,
    pub texts: Texts,
    pub vectors: Vectors,
    pub events: Vec<EventData>,
    pub spans: Vec<SpanData>,
    /// The keys that were asked for, besides HTTP's path and method.
    pub kept_attributes: Vec<String>,
    /// The spans' attributes with those keys, as pairs of texts.
    pub attributes: Vec<(u32, u32)>,
}

impl Store {
    pub fn keeps(&self, key: &str) -> bool {
        key == PATH || key == METHOD || self.kept_attributes.iter().any(|kept| kept == key)
    }

    pub fn name_of(&self, dot: Dot) -> String {
        format!("{}:{}", self.nodes.get(dot.node), dot.counter)
    }
}
