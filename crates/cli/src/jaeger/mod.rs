//! Jaeger's `/api/v3`, which has no paging, and does not say when it has cut an answer off.
//!
//! Cassandra cuts a page off at three spans for each trace asked for. So a window whose page is full by either
//! count is split, and after a short page the client asks for what is older. Where long traces fill a page,
//! which would come again with every part, it asks for a larger one, and past 256 MiB for a smaller one.

mod page;

use crate::web::{Reply, Server, TooLarge, Url};
use anyhow::{Context, Result, bail};
use causal_analysis::Reader;
use http::{HeaderName, HeaderValue};
use jiff::{SignedDuration, Timestamp};
use page::Page;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use std::collections::HashSet;

const MICROSECOND: SignedDuration = SignedDuration::from_micros(1);
/// Cassandra reads this many spans' index rows for each trace that is asked for, and no more.
const ROWS_FOR_A_TRACE: usize = 3;
/// Jaeger 2.19 renamed the parameters, and each version ignores the names that it does not know.
const RAW: &str = "raw_traces=true&rawTraces=true";

type Window = (Timestamp, Timestamp);

#[derive(Debug)]
pub struct Jaeger<'a> {
    server: Server<'a>,
    page_size: usize,
    /// The most traces that the store gives at once, as far as is known.
    deepest: usize,
}

/// A part of the window that is still to be read.
struct Search {
    window: Window,
    depth: usize,
    /// The traces that would show nothing new, if it is what is left of another part.
    expected: HashSet<String>,
}

impl Search {
    fn new(window: Window, depth: usize) -> Self {
        Self { window, depth, expected: HashSet::new() }
    }
}

impl<'a> Jaeger<'a> {
    pub fn new(url: &'a Url, headers: &'a [(HeaderName, HeaderValue)], page_size: u32) -> Self {
        let (page_size, deepest) = (page_size as usize, i32::MAX as usize);
        Self { server: Server::new(url, headers), page_size, deepest }
    }

    pub fn read_trace(&self, id: u128, reader: &mut Reader) -> Result<()> {
        let (found, url) = (self.get(&format!("/api/v3/traces/{id:032x}?{RAW}"))?, self.server.url);
        Ok(reader.read(
            &url.to_string(),
            &*found.with_context(|| format!("{url} has no trace {id:032x}"))?,
        )?)
    }

    /// Reads every trace with a span of these services, or of any, in the window. Returns warnings.
    pub fn read_window(
        &mut self,
        services: &[String],
        window: Window,
        reader: &mut Reader,
        progress: impl Fn(usize),
    ) -> Result<Vec<String>> {
        let (known, mut seen) = (self.services()?, HashSet::new());
        let unknown = services.iter().filter(|service| !known.contains(service));
        let mut warnings: Vec<_> =
            unknown.map(|service| format!("Jaeger knows no service `{service}`")).collect();
        // Some stores search only within a service.
        for service in if services.is_empty() { &known } else { services } {
            let mut left = vec![Search::new(window, self.page_size)];
            while let Some(Search { window, depth, expected }) = left.pop() {
                let page = self.search(service, window, depth)?;
                let (depth, (since, until)) = (depth.min(self.deepest), window);
                if page.traces.len() >= depth || page.rows.len() >= depth * ROWS_FOR_A_TRACE {
                    if until.duration_since(since) > MICROSECOND * 3 {
                        left.extend(self.instead_of_full(&page, window, depth));
                        continue;
                    } else if page.traces.len() >= depth {
                        bail!(
                            "{depth} or more traces of `{service}` start at {since}; raise --page-size"
                        );
                    }
                    warnings.push(format!("{} spans of `{service}` start at {since}, so the window may not have been read whole; raise --page-size", page.rows.len()));
                }
                let has_more_than =
                    |known: &HashSet<_>| page.traces.keys().any(|id| !known.contains(id));
                if has_more_than(&seen) {
                    reader.read(&self.server.url.to_string(), &*page.body)?;
                    seen.extend(page.traces.keys().cloned());
                    progress(seen.len());
                }
                // A store that puts a long trace last shows it only now. The parts that are left lie
                // side by side, and are asked for as one, in larger pages.
                if let Some(spans) = page.repeated().filter(|&spans| spans > depth)
                    && let Some((oldest, newest)) = left.first().zip(left.last())
                    && expected.is_empty()
                    && depth < self.deepest
                {
                    let window = (oldest.window.0, newest.window.1);
                    left = vec![Search::new(window, spans.max(2 * depth))];
                }
                // A store may have a limit of its own, so a short page proves nothing until what
                // is older has been asked for.
                if let Some(reached) = page.reached().filter(|_| has_more_than(&expected)) {
                    let expected = page.traces.into_keys().chain(expected).collect();
                    let window = (since, until.min(reached + MICROSECOND));
                    left.push(Search { window, depth, expected });
                }
            }
        }
        Ok(warnings)
    }

    /// A search returns whole traces, so a long one would come again with every part of a window.
    /// While such traces make up most of a page, it asks for a larger page and does not split.
    fn instead_of_full(&self, page: &Page, (since, until): Window, depth: usize) -> Vec<Search> {
        let cut = page.cut().unwrap_or(since + until.duration_since(since) / 2);
        let cut = cut.clamp(since + MICROSECOND, until - MICROSECOND * 2);
        if page.is_mostly_across(cut) && depth < self.deepest {
            let for_its_rows = 2 * page.rows.len() / ROWS_FOR_A_TRACE;
            return vec![Search::new((since, until), for_its_rows.max(2 * depth))];
        }
        // The parts overlap, since stores differ on whether a window includes its ends.
        [(since, cut + MICROSECOND), (cut, until)].map(|part| Search::new(part, depth)).into()
    }

    fn get(&self, path: &str) -> Result<Option<Vec<u8>>> {
        self.found(self.server.call(path, None, |_| false)?)
    }

    /// Jaeger reports an empty result as a 404 of its own.
    fn found(&self, reply: Reply) -> Result<Option<Vec<u8>>> {
        match reply.status {
            200 => Ok(Some(reply.body)),
            404 if reply.says("\"httpCode\"") => Ok(None),
            404 => Err(self
                .server
                .refusal(&reply)
                .context("--jaeger wants the port of Jaeger's UI, usually 16686")),
            _ => Err(self.server.refusal(&reply)),
        }
    }

    fn not_jaeger(&self) -> String {
        format!("{} does not answer as Jaeger's /api/v3 does", self.server.url)
    }

    fn services(&self) -> Result<Vec<String>> {
        #[derive(Deserialize)]
        struct Services {
            services: Option<Vec<String>>,
        }
        let Some(body) = self.get("/api/v3/services")? else { return Ok(Vec::new()) };
        let list: Services = serde_json::from_slice(&body).with_context(|| self.not_jaeger())?;
        Ok(list.services.unwrap_or_default())
    }

    fn search(&mut self, service: &str, (since, until): Window, depth: usize) -> Result<Page> {
        let depth = depth.min(self.deepest);
        let parameters = [
            (
                "service_name",
                "serviceName",
                utf8_percent_encode(service, NON_ALPHANUMERIC).to_string(),
            ),
            ("start_time_min", "startTimeMin", since.to_string()),
            ("start_time_max", "startTimeMax", until.to_string()),
            ("num_traces", "searchDepth", depth.to_string()),
            ("raw_traces", "rawTraces", true.to_string()),
        ];
        let query =
            parameters.map(|(old, new, value)| format!("query.{old}={value}&query.{new}={value}"));
        // The memory store fails a search for more traces than it can hold. Others have limits of
        // their own, which only a depth that the user did not ask for is taken to have met.
        let is_too_deep = |reply: &Reply| {
            reply.status != 200 && reply.says("search depth")
                || matches!(reply.status, 400 | 500) && depth > self.page_size
        };
        let reply =
            self.server.call(&format!("/api/v3/traces?{}", query.join("&")), None, is_too_deep);
        if reply.as_ref().map_or_else(anyhow::Error::is::<TooLarge>, is_too_deep) && depth >= 4 {
            self.deepest = depth / 2;
            return self.search(service, (since, until), depth);
        }
        Page::parse(self.found(reply?)?.unwrap_or_default(), service, (since, until))
            .with_context(|| self.not_jaeger())
    }
}
