//! The options that say what to look for, which several commands share.

use anyhow::{Context, Result};
use causal_analysis::{CheckQuery, RaceQuery, Reader, WhyQuery};
use std::time::Duration;

const KEY: &str = "Take spans with the same value of this attribute as accessing the same resource. May be repeated";
const WRITE: &str = "Take as writes the spans that have this attribute, or have it with this value. May be repeated";

/// Which spans access a resource, and which of them write.
#[derive(clap::Args)]
pub struct RaceOptions {
    #[arg(long, value_name = "ATTR")]
    #[arg(help = format!("{KEY} [default: the server spans of one service, by their path]"))]
    pub key: Vec<String>,

    #[arg(long, value_name = "ATTR[=VALUE]")]
    #[arg(help = format!("{WRITE} [default: any but those with the method GET, HEAD, OPTIONS, QUERY or TRACE]"))]
    pub write: Vec<String>,
}

impl RaceOptions {
    pub fn query(&self) -> RaceQuery {
        let query = self.key.iter().fold(RaceQuery::default(), RaceQuery::key);
        self.write.iter().fold(query, |query, filter| match filter.split_once('=') {
            Some((attribute, value)) => query.write(attribute, Some(value)),
            None => query.write(filter, None),
        })
    }

    /// A reader that keeps what the query needs.
    pub fn reader(&self) -> Reader {
        self.query().attributes().fold(Reader::new(), Reader::keep_attribute)
    }
}

#[derive(clap::Args)]
#[command(mut_arg("key", |key| key.help_heading("Requests").help(format!("{KEY} [default: the rows that SQL statements name; and a request's service, path and ids, with its caller if it has no id]"))))]
#[command(mut_arg("write", |write| write.help_heading("Requests").help(format!("{WRITE} [default: requests with an unsafe method that were not turned away]"))))]
pub struct CheckOptions {
    #[command(flatten)]
    pub races: RaceOptions,

    /// Give this route, such as /articles/{slug}, to the requests whose path matches. May be repeated
    /// [default: their http.route, or else segments that look like ids are parameters]
    #[arg(long, value_name = "TEMPLATE", help_heading = "Requests")]
    route: Vec<String>,

    /// A route that only reads, whatever its method, such as 'POST /search'. May be repeated
    #[arg(long, value_name = "ROUTE", help_heading = "Requests")]
    read_only: Vec<String>,

    /// A route with no id whose callers all access one resource, such as /config. May be repeated
    #[arg(long, value_name = "ROUTE", help_heading = "Requests")]
    shared: Vec<String>,

    /// A route on which each caller has a resource of its own, such as /profile. May be repeated
    #[arg(long, value_name = "ROUTE", help_heading = "Requests")]
    per_caller: Vec<String>,

    /// How far apart two wall clocks may be, where no messages measure it
    #[arg(long, value_name = "TIME", default_value = "10ms", value_parser = parse_duration)]
    max_skew: Duration,
}

impl CheckOptions {
    pub fn query(&self) -> Result<CheckQuery> {
        let query = CheckQuery::from(self.races.query()).max_skew(self.max_skew);
        let query = self.route.iter().try_fold(query, |query, route| query.route(route))?;
        let query = self.read_only.iter().try_fold(query, |query, route| query.read_only(route))?;
        let query = self.shared.iter().try_fold(query, |query, route| query.shared(route))?;
        Ok(self.per_caller.iter().try_fold(query, |query, route| query.per_caller(route))?)
    }

    pub fn why_query(&self) -> Result<WhyQuery> {
        Ok(self.query()?.into())
    }
}

/// A bare number is milliseconds.
pub fn parse_duration(text: &str) -> Result<Duration> {
    let with_unit = || Duration::try_from(text.parse::<jiff::SignedDuration>().ok()?).ok();
    let bare = || Duration::try_from_secs_f64(text.parse::<f64>().ok()? / 1000.0).ok();
    with_unit().or_else(bare).context("expected a time such as 10ms, 30s or 5m")
}
