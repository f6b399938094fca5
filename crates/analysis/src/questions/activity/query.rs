//! The settings of a check.

use super::declared::{Declaration, Property};
use super::{paths, routes};
use crate::error::excerpt;
use crate::{Error, Graph, RaceQuery};
use causal_clock::attributes::SCHEMA;
use causal_sql::{Dialect, Schema};
use std::sync::Arc;
use std::time::Duration;

/// The settings of [`Graph::check`](crate::Graph::check).
///
/// By default the resource of a request is its service and path, and also its caller if it has no
/// id in its route or query. A write is a request with an unsafe method, unless it was turned away.
#[derive(Clone, Debug)]
#[must_use]
pub struct CheckQuery {
    pub(crate) selection: RaceQuery,
    pub(crate) routes: matchit::Router<String>,
    pub(crate) templates: Vec<String>,
    pub(crate) declarations: Vec<Declaration>,
    pub(crate) max_skew_us: i64,
    pub(crate) schema: Arc<Schema>,
    /// The SQL that the schema came from.
    schema_sources: Vec<Arc<str>>,
    pub(crate) unread_schema: Vec<UnreadDefinition>,
}

/// A statement of the schema that may define a unique index, and could not be read.
#[derive(Clone, Debug)]
pub(crate) struct UnreadDefinition {
    pub place: String,
    pub why: String,
    pub start: String,
}

impl Default for CheckQuery {
    fn default() -> Self {
        RaceQuery::default().into()
    }
}

/// With the same keys and writes.
impl From<RaceQuery> for CheckQuery {
    fn from(selection: RaceQuery) -> Self {
        Self {
            selection,
            routes: matchit::Router::new(),
            templates: Vec::new(),
            declarations: Vec::new(),
            max_skew_us: 10_000,
            schema: Arc::default(),
            schema_sources: Vec::new(),
            unread_schema: Vec::new(),
        }
    }
}

impl CheckQuery {
    /// As [`RaceQuery::key`].
    pub fn key(self, attribute: impl Into<String>) -> Self {
        Self { selection: self.selection.key(attribute), ..self }
    }

    /// As [`RaceQuery::write`].
    pub fn write(self, attribute: impl Into<String>, value: Option<&str>) -> Self {
        Self { selection: self.selection.write(attribute, value), ..self }
    }

    /// Gives this route, such as `/articles/{slug}`, to the requests whose path matches, whatever route
    /// they recorded. In paths that have none, segments that look like ids are taken for parameters.
    ///
    /// # Errors
    ///
    /// If it is no template, or conflicts with an earlier one.
    pub fn route(mut self, template: &str) -> Result<Self, Error> {
        let refuse = |why: &dyn std::fmt::Display| {
            Error(format!("the route {} cannot be used: {why}", excerpt(template)))
        };
        if !template.starts_with('/') || template.contains("/:") {
            return Err(refuse(&"write it as in `/articles/{slug}`"));
        }
        self.routes.insert(template, template.to_owned()).map_err(|why| refuse(&why))?;
        self.templates.push(template.to_owned());
        Ok(self)
    }

    /// The route of a path for which none was recorded: the one that was [given](Self::route), or
    /// else the path with `{id}` for each segment that looks like one.
    pub fn route_of(&self, path: &str) -> String {
        self.given_route(path).unwrap_or_else(|| routes::guess(path).into_owned())
    }

    /// The user's route for a path, in any of its spellings.
    pub(crate) fn given_route(&self, path: &str) -> Option<String> {
        if self.templates.is_empty() {
            return None;
        }
        let at = |path: &str| self.routes.at(path).ok().map(|given| given.value.clone());
        let normal = paths::normal(path);
        at(path).or_else(|| at(&normal)).or_else(|| at(&format!("{normal}/")))
    }

    /// Says that the requests of a route only read, as those of `POST /search` do. The method may be
    /// left out, and a service may come before it.
    ///
    /// # Errors
    ///
    /// If it does not end in a template.
    pub fn read_only(self, route: &str) -> Result<Self, Error> {
        self.declare(Property::ReadOnly, route)
    }

    /// Says that all callers of a route, such as `/config`, access the same resource.
    ///
    /// # Errors
    ///
    /// As for [`read_only`](Self::read_only).
    pub fn shared(self, route: &str) -> Result<Self, Error> {
        self.declare(Property::Shared, route)
    }

    /// Says that each caller of a route, such as `/profile`, accesses a resource of its own.
    ///
    /// # Errors
    ///
    /// As for [`read_only`](Self::read_only).
    pub fn per_caller(self, route: &str) -> Result<Self, Error> {
        self.declare(Property::PerCaller, route)
    }

    fn declare(mut self, property: Property, route: &str) -> Result<Self, Error> {
        let declaration = Declaration::new(property, route)?;
        if self.declarations.iter().any(|other| other.contradicts(&declaration)) {
            return Err(Error(format!(
                "the route {} cannot be both shared and per caller",
                excerpt(route)
            )));
        }
        self.declarations.push(declaration);
        Ok(self)
    }

    /// How far apart two wall clocks may be, where no messages measure it. The default is 10 ms.
    pub fn max_skew(self, skew: Duration) -> Self {
        Self { max_skew_us: skew.as_micros().min(1 << 56) as i64, ..self }
    }

    /// Adds a dump or a migration, from which the unique indexes are taken. Without them duplicates
    /// are not predicted. What cannot be read becomes a blind spot that names `source` and the line.
    pub fn schema(mut self, source: &str, sql: &str) -> Self {
        self.schema_sources.push(sql.into());
        let has_backticks = sql.contains("TABLE `") || sql.contains("EXISTS `");
        let dialect = if has_backticks { Dialect::MySql } else { Dialect::Postgres };
        for skipped in Arc::make_mut(&mut self.schema).apply(sql, dialect) {
            let text = skipped.text.split_whitespace().take(20).collect::<Vec<_>>().join(" ");
            self.unread_schema.push(UnreadDefinition {
                place: format!("{source}:{}", skipped.line),
                why: skipped.why.to_string(),
                start: excerpt(&text),
            });
        }
        self
    }

    /// What [`schema`](Self::schema) was given.
    pub fn schema_sources(&self) -> impl ExactSizeIterator<Item = &str> {
        self.schema_sources.iter().map(|sql| &**sql)
    }

    /// With the schema that `causal run` kept in its recording, unless one was given.
    pub(crate) fn for_graph(&self, graph: &Graph) -> Result<Self, Error> {
        self.selection.check_kept(graph)?;
        let kept = graph.said(SCHEMA).into_iter().filter(|_| self.schema_sources.is_empty());
        Ok(kept.fold(self.clone(), |query, sql| query.schema("the recording's schema", sql)))
    }

    /// The attributes that the reader must [keep](crate::Reader::keep_attribute).
    pub fn attributes(&self) -> impl Iterator<Item = &str> {
        self.selection.attributes()
    }
}
