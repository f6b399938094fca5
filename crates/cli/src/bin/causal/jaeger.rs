//! Reading a live Jaeger: the options that say what to read.

use crate::output::note;
use crate::progress::spinner;
use crate::web::{Url, parse_header};
use anyhow::{Context, Result, bail};
use causal_analysis::Reader;
use causal_cli::jaeger::Jaeger;
use http::{HeaderName, HeaderValue};
use jiff::{SignedDuration, SpanRelativeTo, Timestamp};

#[derive(clap::Args)]
#[command(next_help_heading = "Live Jaeger")]
pub struct Query {
    /// Read from the Jaeger whose UI is at this URL, such as http://localhost:16686
    #[arg(long = "jaeger", value_name = "URL", value_parser = Url::parse)]
    pub url: Option<Url>,

    /// The window's start: a time ago such as 15m, or a time such as 2027-01-15T08:00:00Z [default: an hour before --until, or before now]
    #[arg(long, value_name = "TIME", value_hint = clap::ValueHint::Other, value_parser = parse_time, requires = "url")]
    pub since: Option<Timestamp>,

    /// The window's end, in the same forms [default: a day from now, for clocks that are ahead]
    #[arg(long, value_name = "TIME", value_hint = clap::ValueHint::Other, value_parser = parse_time, requires = "url")]
    pub until: Option<Timestamp>,

    /// Only the traces that touch this service. May be repeated
    #[arg(long, value_name = "NAME", requires = "url")]
    pub service: Vec<String>,

    /// Only this trace, whatever its time. May be repeated
    #[arg(long, value_name = "ID", value_parser = parse_trace_id, requires = "url", conflicts_with_all = ["since", "until", "service"])]
    pub trace: Vec<u128>,

    /// How many traces to ask for at once. A window that holds more is split [default: 200]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(2..))]
    page_size: Option<u32>,

    /// Send this header, as `Name: value`, to Jaeger, and to the collector where there is a --to. May be repeated
    #[arg(long = "header", value_name = "HEADER", value_parser = parse_header)]
    pub headers: Vec<(HeaderName, HeaderValue)>,

    /// Traces to read besides those of the window.
    #[arg(skip)]
    also: Vec<u128>,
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
    pub fn client(&self, usual_page_size: u32) -> Option<Jaeger<'_>> {
        Some(Jaeger::new(
            self.url.as_ref()?,
            &self.headers,
            self.page_size.unwrap_or(usual_page_size),
        ))
    }

    pub fn since(&self) -> Result<Timestamp> {
        let hour_before =
            self.until.unwrap_or(Timestamp::now()).saturating_sub(SignedDuration::from_hours(1))?;
        Ok(self.since.unwrap_or(hour_before))
    }

    /// Has the traces among these names read, whatever their age. If no window was given, it becomes
    /// the time from an hour before the first of them to a minute after the last.
    pub fn look_around<'a>(&mut self, names: impl IntoIterator<Item = &'a str>) -> Result<()> {
        let Some(jaeger) = self.client(200) else { return Ok(()) };
        let trace_of = |name: &str| {
            let id = name.split('/').next().filter(|id| id.len() > 16 || name.contains('/'))?;
            parse_trace_id(id.trim()).ok()
        };
        let traces: Vec<Option<u128>> = names.into_iter().map(trace_of).collect();
        let mut reader = Reader::new().skip_damaged(true);
        traces.iter().flatten().try_for_each(|&id| jaeger.read_trace(id, &mut reader))?;
        self.also = traces.iter().flatten().copied().collect();

        let graph = reader.finish()?;
        let first = graph.spans().map(|span| span.start_wall_us()).min();
        let last = graph.spans().map(|span| span.end_wall_us()).max();
        if let (Some(first), Some(last), None, None) = (first, last, self.since, self.until)
            && traces.iter().all(Option::is_some)
        {
            let (first, last) =
                (Timestamp::from_microsecond(first)?, Timestamp::from_microsecond(last)?);
            self.since = Some(first.saturating_sub(SignedDuration::from_hours(1))?);
            self.until = Some(last.saturating_add(SignedDuration::from_mins(1))?);
        }
        Ok(())
    }

    pub fn fetch(&self, reader: &mut Reader) -> Result<()> {
        let Some(mut jaeger) = self.client(200) else { return Ok(()) };
        let bar = spinner("asking Jaeger");
        self.also.iter().try_for_each(|&id| jaeger.read_trace(id, reader))?;
        if !self.trace.is_empty() {
            return self.trace.iter().try_for_each(|&id| jaeger.read_trace(id, reader));
        }

        // A host whose clock is ahead files its spans in the future.
        let until = self.until.unwrap_or(Timestamp::now() + SignedDuration::from_hours(24));
        let since = self.since()?;
        if since >= until {
            bail!("--since ({since:.0}) must be before --until ({until:.0})");
        }
        let progress = |traces| bar.set_message(format!("asking Jaeger: {traces} traces"));
        let warnings = jaeger.read_window(&self.service, (since, until), reader, progress)?;
        drop(bar);
        warnings.iter().for_each(|warning| note(format_args!("warning: {warning}")));
        Ok(())
    }
}
