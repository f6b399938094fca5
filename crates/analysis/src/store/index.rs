//! Places in the store's tables. Each kind has a type of its own, so that none passes for another.

macro_rules! index_types {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $name(u32);

        impl From<usize> for $name {
            #[inline]
            fn from(place: usize) -> Self {
                Self(place as u32)
            }
        }

        impl From<$name> for usize {
            #[inline]
            fn from(index: $name) -> Self {
                index.0 as Self
            }
        }
    )*};
}

index_types! {
    /// In a graph, a node's events have consecutive indices, in the order of their counters.
    EventIndex,
    /// In a graph, a trace's spans have consecutive indices.
    SpanIndex,
    NodeIndex,
    TextIndex,
    TemplateIndex,
    /// In a check, the operations on rows of one owner have consecutive ids.
    OpId,
    /// A request, a job or a trace that ran statements.
    OwnerId,
    /// The same for the same table of the same database.
    TableId,
}

/// A vector that takes only one kind of index.
pub(crate) type Table<I, T> = typed_index_collections::TiVec<I, T>;

/// The first `count` indices.
pub(crate) fn indices<I: From<usize>>(count: usize) -> impl ExactSizeIterator<Item = I> + Clone {
    (0..count).map(I::from)
}

impl EventIndex {
    #[inline]
    pub fn plus(self, events: u32) -> Self {
        Self(self.0 + events)
    }

    #[inline]
    pub fn minus(self, events: u32) -> Self {
        Self(self.0 - events)
    }

    /// How many events lie from `start` up to this one.
    #[inline]
    pub fn since(self, start: Self) -> u32 {
        self.0 - start.0
    }
}

impl SpanIndex {
    pub const MAX: Self = Self(u32::MAX);
}
