mod follow;
#[cfg(feature = "receiver")]
mod listen;
mod sink;
mod stop;

use crate::input::Input;
use crate::options::{CheckOptions, parse_duration};
use crate::output::{count, note};
use crate::progress::while_spinning;
use crate::web::{Server, Url};
use anyhow::{Context, Result, ensure};
use causal_analysis::{CheckQuery, Graph, Marker, Reader};
use sink::Sink;
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

/// How many of the latest writes to each thing are looked at for a failure's few markers.
const NEAREST_WRITES: usize = 64;

#[derive(clap::Args)]
#[command(mut_arg("page_size", |size| size.help("How many traces to ask for at once. A window that holds more is split [default: 200, or 4000 with --follow]")))]
#[command(group = clap::ArgGroup::new("live"))]
pub struct Args {
    #[command(flatten)]
    options: CheckOptions,

    /// Also link each access to a resource to the last write that is known to precede it
    #[arg(long)]
    history: bool,

    /// Also put what `causal why` answers below each request that failed
    #[arg(long)]
    causes: bool,

    /// With --causes, explain the requests with this status too, such as 409 or 4xx
    #[arg(long, value_name = "STATUS", value_parser = super::why::parse_status, requires = "causes")]
    status: Option<std::ops::RangeInclusive<u16>>,

    /// Write the markers to this file, as OTLP JSON Lines. --follow and --listen append [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// Send the markers to Jaeger's OTLP/HTTP port, such as http://localhost:4318
    #[arg(long, value_name = "URL", value_parser = Url::parse, conflicts_with = "output")]
    to: Option<Url>,

    /// Keep reading the Jaeger of --jaeger, from --since on, until stopped
    #[arg(long, group = "live", requires = "url", conflicts_with_all = ["files", "until", "trace"])]
    follow: bool,

    /// Take spans as they come, as OTLP over HTTP or gRPC at this address, until stopped. A port
    /// alone is on loopback
    #[cfg(feature = "receiver")]
    #[arg(long, group = "live", value_name = "ADDRESS", value_parser = crate::serving::parse_address, conflicts_with_all = ["files", "url"])]
    listen: Option<std::net::SocketAddr>,

    /// With --follow or --listen, how often to check. It is at most a quarter of --window
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = parse_duration, requires = "live")]
    interval: Duration,

    /// With --follow or --listen, how much to check each time. Half of it should cover the longest request and
    /// the exporters' delay
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = parse_duration, requires = "live")]
    window: Duration,

    #[command(flatten)]
    input: Input,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let query = self.options.query()?;
        let lengths = Duration::from_secs(1)..=Duration::from_secs(24 * 3600);
        ensure!(lengths.contains(&self.window), "--window must be from 1s to 24h");
        #[cfg(feature = "receiver")]
        if let Some(address) = self.listen {
            return listen::run(&self, &query, address);
        }
        if self.follow {
            return follow::run(&self, &query);
        }
        self.input.refuse_to_overwrite(self.output.as_deref())?;
        let graph = self.input.load(self.options.races.reader())?;
        let (markers, _) = while_spinning("checking", || self.markers(&graph, &query))?;
        let (mut sink, mut sent) = (self.sink()?, 0);
        // No store has the requests that a replay ran, unless they were read from it.
        if self.input.jaeger.url.is_none() {
            let races = graph.replays().iter().flat_map(|replay| &replay.races);
            races
                .filter(|race| race.is_confirmed)
                .try_for_each(|race| sink.put(&race.to_otlp()))?;
        }
        for (request, part) in Marker::requests(&markers) {
            sink.put(&request).with_context(|| {
                format!("{sent} of {} were sent before this", count(markers.len() as u64, "marker"))
            })?;
            sent += part.len();
        }
        note(sink.summary(&markers));
        Ok(())
    }

    fn is_live(&self) -> bool {
        #[cfg(feature = "receiver")]
        if self.listen.is_some() {
            return true;
        }
        self.follow
    }

    fn sink(&self) -> Result<Sink<'_>> {
        match &self.to {
            Some(url) => Ok(Sink::Collector(Server::new(url, &self.input.jaeger.headers))),
            None => Sink::file(self.output.as_deref(), self.is_live()),
        }
    }

    /// Also returns whether there was anything to check.
    fn markers<'g>(&self, graph: &'g Graph, query: &CheckQuery) -> Result<(Vec<Marker<'g>>, bool)> {
        let history = if self.history { graph.history(query)? } else { Vec::new() };
        let report = graph.check(query)?;
        let mut markers = graph.markers(&report, &history);
        let mut failures = if self.causes { graph.failures() } else { Vec::new() };
        let others = self.status.iter().flat_map(|statuses| graph.answered_with(statuses.clone()));
        failures.extend(others.filter(|request| !request.has_failed()));
        if !failures.is_empty() {
            let why = graph.why(&self.options.why_query()?.nearest(NEAREST_WRITES))?;
            markers.extend(failures.into_iter().flat_map(|failed| why.explain(failed).markers()));
        }
        Ok((markers, report.requests + report.statements > 0))
    }

    /// Damage must not stop a command that runs on.
    fn live_reader(&self) -> Reader {
        self.options.races.reader().skip_damaged(true)
    }

    /// With the warnings of one round.
    fn live_markers<'g>(
        &self,
        graph: &'g Graph,
        query: &CheckQuery,
    ) -> Result<(Vec<Marker<'g>>, Vec<String>)> {
        let (markers, was_checked) = self.markers(graph, query)?;
        let mut warnings = graph.warnings().to_vec();
        warnings.extend((!was_checked).then(|| {
            "nothing to check: no request with stamps and no SQL statement with values is in the window".to_owned()
        }));
        Ok((markers, warnings))
    }
}

/// The warnings of the last round. What holds for many rounds is said once.
#[derive(Default)]
struct Warned(BTreeSet<String>);

impl Warned {
    fn say(&mut self, warnings: Vec<String>) {
        let warnings = BTreeSet::from_iter(warnings);
        warnings.difference(&self.0).for_each(|warning| note(format_args!("warning: {warning}")));
        self.0 = warnings;
    }
}
