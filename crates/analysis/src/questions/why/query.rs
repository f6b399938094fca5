//! The settings of `why`.

use crate::CheckQuery;

/// The settings of [`Graph::why`](crate::Graph::why). What counts as the same resource, and as a
/// write, is as in the [`CheckQuery`] that it is made from.
#[derive(Clone, Debug)]
#[must_use]
pub struct WhyQuery {
    pub(super) check: CheckQuery,
    pub(super) depth: usize,
    pub(super) nearest: usize,
}

impl Default for WhyQuery {
    fn default() -> Self {
        CheckQuery::default().into()
    }
}

impl From<CheckQuery> for WhyQuery {
    fn from(check: CheckQuery) -> Self {
        Self { check, depth: 3, nearest: usize::MAX }
    }
}

impl WhyQuery {
    /// How many levels of causes to list. With 1, no cause has causes of its own. The default is 3.
    pub fn depth(self, levels: usize) -> Self {
        Self { depth: levels, ..self }
    }

    /// Looks at only so many of the latest writes to each thing, which keeps the time for many
    /// requests in proportion to their number. By default it looks at all.
    pub fn nearest(self, writes: usize) -> Self {
        Self { nearest: writes, ..self }
    }

    /// The attributes that the reader must [keep](crate::Reader::keep_attribute).
    pub fn attributes(&self) -> impl Iterator<Item = &str> {
        self.check.attributes()
    }
}
