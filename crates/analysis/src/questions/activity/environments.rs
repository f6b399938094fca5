//! Staging and production share no data, whatever their paths and tables are called.

use crate::Graph;
use crate::store::{SpanData, TextIndex};
use foldhash::HashMap;

/// The replicas that serve the same resources.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Deployment {
    pub service: TextIndex,
    namespace: Option<TextIndex>,
    environment: Option<TextIndex>,
}

/// Where the input names only one environment, that is also the one of the spans that name none.
/// The same goes for a service's namespace.
pub(crate) struct Environments {
    are_several: bool,
    /// For each service: a namespace that it names, and whether it names another.
    namespaces: HashMap<TextIndex, (TextIndex, bool)>,
}

impl Environments {
    pub fn new(graph: &Graph) -> Self {
        let mut namespaces = HashMap::default();
        for span in graph.span_table() {
            if let Some(namespace) = span.namespace {
                let (first, are_several) =
                    namespaces.entry(span.service).or_insert((namespace, false));
                *are_several |= *first != namespace;
            }
        }
        let mut named = graph.span_table().iter().filter_map(|span| span.environment);
        let first = named.next();
        Self { are_several: named.any(|other| Some(other) != first), namespaces }
    }

    pub fn of(&self, span: &SpanData) -> Option<TextIndex> {
        span.environment.filter(|_| self.are_several)
    }

    pub fn deployment(&self, span: &SpanData) -> Deployment {
        let namespace = span.namespace.filter(|_| self.namespaces[&span.service].1);
        Deployment { service: span.service, namespace, environment: self.of(span) }
    }
}
