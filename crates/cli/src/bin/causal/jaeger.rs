//! Reading a live Jaeger through `/api/v3`.

use crate::input::spinner;
use crate::output::note;
use crate::web::{Reply, Server, Url, encoded, parse_header};
use anyhow::{Context, Result, bail};
use causal_analysis::Reader;
use jiff::{SignedDuration, SpanRelativeTo, Timestamp};
use serde::Deserialize;
use std::collections::HashSet;
use ureq::http::{HeaderName, HeaderValue};

const MICROSECOND: SignedDuration = SignedDuration::from_micros(1);

#[derive(clap::Args)]
#[command(next_help_heading = "Live Jaeger")]
pub struct Query {
    /// Read from the Jaeger whose UI is at this URL, such as http://localhost:16686
    #[arg(long = "jaeger", value_name = "URL", value_parser = Url::parse)]
    pub url: Option<Url>,

    /// The window's start: a time ago such as 15m, or a time such as 2027-01-15T08:00:00Z [default: 1h]
    #[arg(long, value_name = "TIME", value_parser = parse_time, requires = "url")]
    since: Option<Timestamp>,

    /// The window's end, in the same forms [default: none]
    #[arg(long, value_name = "TIME", value_parser = parse_time, requires = "url")]
    until: Option<Timestamp>,

    /// Only the traces that touch this service. May be repeated
    #[arg(long, value_name = "NAME", requires = "url")]
    service: Vec<String>,

    /// Only this trace, whatever its time. May be repeated
    #[arg(long, value_name = "ID", value_parser = parse_trace_id, requires = "url", conflicts_with_all = ["since", "until", "service"])]
    trace: Vec<u128>,

    /// How many traces to ask for at once. A window that holds more is split
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = clap::value_parser!(u32).range(2..))]
    page_size: u32,

    /// Send this header, as `Name: value`, to Jaeger and to a collector. May be repeated
    #[arg(long = "header", value_name = "HEADER", value_parser = parse_header)]
    pub headers: Vec<(HeaderName, HeaderValue)>,
}

fn parse_time(text: &str) -> Result<Timestamp> {
    let ago = || {
        Timestamp::now().checked_sub(
            text.parse::<jiff::Span>()?.abs().to_duration(SpanRelativeTo::days_are_24_hours())?,
        )
    };
    text.parse()
        .or_else(|_| ago())
        .ok()
        .context("expected a time ago such as 15m, or a time such as 2027-01-15T08:00:00Z")
}

fn parse_trace_id(text: &str) -> Result<u128> {
    u128::from_str_radix(text, 16).ok().context("expected up to 32 hex digits")
}

impl Query {
    pub fn fetch(&self, reader: &mut Reader) -> Result<()> {
        let Some(url) = &self.url else { return Ok(()) };
        let mut jaeger = Jaeger {
            server: Server::new(url, &self.headers),
            page_size: self.page_size,
            seen: HashSet::new(),
        };
        let bar = spinner("asking Jaeger");
        for id in &self.trace {
            let found = jaeger.get(&format!("/api/v3/traces/{id:032x}?raw_traces=true"))?;
            reader.read(
                &url.shown(),
                &*found.with_context(|| format!("{} has no trace {id:032x}", url.shown()))?,
            )?;
        }
        if !self.trace.is_empty() {
            return Ok(());
        }

        // A host whose clock is ahead files its spans in the future.
        let until = self.until.unwrap_or(Timestamp::now() + SignedDuration::from_hours(24));
        let since = self.since.unwrap_or(
            self.until.unwrap_or(Timestamp::now()).saturating_sub(SignedDuration::from_hours(1))?,
        );
        if since >= until {
            bail!("--since ({since:.0}) must be before --until ({until:.0})");
        }
        let known = jaeger.services()?;
        for service in self.service.iter().filter(|service| !known.contains(service)) {
            bar.suspend(|| note(format_args!("warning: Jaeger knows no service `{service}`")));
        }
        // Some stores search only within a service.
        for service in if self.service.is_empty() { &known } else { &self.service } {
            let mut windows = vec![(since, until)];
            while let Some(window) = windows.pop() {
                windows.extend(jaeger.search(service, window, reader)?);
                bar.set_message(format!("asking Jaeger: {} traces", jaeger.seen.len()));
            }
        }
        Ok(())
    }
}

struct Jaeger<'a> {
    server: Server<'a>,
    page_size: u32,
    seen: HashSet<String>,
}

type Window = (Timestamp, Timestamp);

impl Jaeger<'_> {
    fn get(&self, path: &str) -> Result<Option<Vec<u8>>> {
        self.found(self.server.call(path, None)?)
    }

    /// Jaeger reports an empty result as a 404 of its own.
    fn found(&self, reply: Reply) -> Result<Option<Vec<u8>>> {
        match reply.status {
            200 => Ok(Some(reply.body)),
            404 if String::from_utf8_lossy(&reply.body).contains("\"httpCode\"") => Ok(None),
            404 => Err(self
                .server
                .refusal(&reply)
                .context("--jaeger wants the port of Jaeger's UI, usually 16686")),
            _ => Err(self.server.refusal(&reply)),
        }
    }

    fn not_jaeger(&self) -> String {
        format!("{} does not answer as Jaeger's /api/v3 does", self.server.url.shown())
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

    /// Reads the window, or returns the windows to try in its place. There is no paging: a
    /// full page is the only sign that something was cut off.
    fn search(
        &mut self,
        service: &str,
        (since, until): Window,
        reader: &mut Reader,
    ) -> Result<Vec<Window>> {
        let path = format!(
            "/api/v3/traces?query.service_name={}&query.start_time_min={since}&query.start_time_max={until}\
             &query.num_traces={}&query.raw_traces=true",
            encoded(service),
            self.page_size,
        );
        let reply = self.server.call(&path, None)?;
        // The memory store fails a search for more traces than it can hold.
        if reply.status == 500
            && self.page_size >= 4
            && String::from_utf8_lossy(&reply.body).contains("search depth")
        {
            self.page_size /= 2;
            return Ok(vec![(since, until)]);
        }
        let Some(body) = self.found(reply)? else { return Ok(Vec::new()) };

        let traces = trace_ids(&body).with_context(|| self.not_jaeger())?;
        if traces.len() >= self.page_size as usize {
            let length = until.duration_since(since);
            if length <= MICROSECOND * 3 {
                bail!(
                    "{} or more traces of `{service}` start at {since}; raise --page-size",
                    self.page_size
                );
            }
            // The halves overlap, since stores differ on whether a window includes its ends.
            let middle = since + length / 2;
            return Ok(vec![(since, middle + MICROSECOND), (middle, until)]);
        }
        if !traces.is_subset(&self.seen) {
            reader.read(&self.server.url.shown(), &*body)?;
            self.seen.extend(traces);
        }
        Ok(Vec::new())
    }
}

fn trace_ids(body: &[u8]) -> serde_json::Result<HashSet<String>> {
    /// Any level of a reply, down to a span.
    #[derive(Deserialize)]
    struct Level {
        result: Option<Box<Level>>,
        #[serde(default, rename = "resourceSpans", alias = "scopeSpans", alias = "spans")]
        below: Vec<Level>,
        #[serde(rename = "traceId")]
        trace_id: Option<String>,
        error: Option<serde_json::Value>,
    }
    let mut levels = serde_json::Deserializer::from_slice(body)
        .into_iter()
        .collect::<Result<Vec<Level>, _>>()?;
    let mut ids = HashSet::new();
    while let Some(level) = levels.pop() {
        if let Some(error) = level.error {
            return Err(serde::de::Error::custom(error));
        }
        ids.extend(level.trace_id);
        levels.extend(level.below.into_iter().chain(level.result.map(|result| *result)));
    }
    Ok(ids)
}
