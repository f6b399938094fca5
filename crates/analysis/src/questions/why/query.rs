//! The settings of `why`.

use crate::questions::route::RoutePattern;
use crate::{CheckQuery, Error, RaceQuery};
use std::time::Duration;

/// The settings of [`Graph::why`](crate::Graph::why). Those that a [`CheckQuery`] has too mean the
/// same here.
#[derive(Clone, Debug)]
#[must_use]
pub struct WhyQuery {
    pub(super) selection: RaceQuery,
    /// Only for the routes that the user gave.
    pub(super) routes: CheckQuery,
    pub(super) read_only: Vec<RoutePattern>,
    pub(super) shared: Vec<RoutePattern>,
    pub(super) per_caller: Vec<RoutePattern>,
    pub(super) max_skew_us: i64,
    pub(super) depth: usize,
    pub(super) nearest: usize,
}

impl Default for WhyQuery {
    fn default() -> Self {
        RaceQuery::default().into()
    }
}

/// With the same keys and writes.
impl From<RaceQuery> for WhyQuery {
    fn from(selection: RaceQuery) -> Self {
        Self {
            selection,
            routes: CheckQuery::default(),
            read_only: Vec::new(),
            shared: Vec::new(),
            per_caller: Vec::new(),
            max_skew_us: 10_000,
            depth: 3,
            nearest: usize::MAX,
        }
    }
}

impl WhyQuery {
    /// As [`CheckQuery::route`].
    ///
    /// # Errors
    ///
    /// If it is no template, or conflicts with an earlier one.
    pub fn route(self, template: &str) -> Result<Self, Error> {
        Ok(Self { routes: self.routes.route(template)?, ..self })
    }

    /// As [`CheckQuery::read_only`].
    pub fn read_only(mut self, route: RoutePattern) -> Self {
        self.read_only.push(route);
        self
    }

    /// As [`CheckQuery::shared`].
    pub fn shared(mut self, route: RoutePattern) -> Self {
        self.shared.push(route.with_any_method());
        self
    }

    /// As [`CheckQuery::per_caller`].
    pub fn per_caller(mut self, route: RoutePattern) -> Self {
        self.per_caller.push(route.with_any_method());
        self
    }

    /// As [`CheckQuery::max_skew`].
    pub fn max_skew(self, skew: Duration) -> Self {
        Self { max_skew_us: skew.as_micros().min(1 << 56) as i64, ..self }
    }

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
        self.selection.attributes()
    }
}
