use super::compare::{link_json, link_text};
use super::order::narrowing;
use crate::colour;
use crate::input::Input;
use crate::options::CheckOptions;
use crate::output::{Out, count, span_json, wall};
use crate::progress::while_spinning;
use anyhow::{Context, Result, ensure};
use causal_analysis::{Cause, Explanation, Graph, Precedence, Span, Write};
use serde_json::{Value, json};
use std::io;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

/// Without `--all`: how many failures are shown, how many traces of each kind, and how many of those
/// below a cause.
const FAILURES: usize = 20;
const TRACES: usize = 3;
const TRACES_BELOW: usize = 2;
/// The same for the causes that have their own below them, for the things that a request touched, and
/// for the writes of one trace.
const FOLLOWED: usize = 2;
const TOUCHED: usize = 6;
const WRITES: usize = 2;

#[derive(clap::Args)]
#[command(mut_arg(
    "service",
    narrowing(
        "List only this service's requests. With --jaeger, read only the traces that touch it. May be repeated"
    )
))]
#[command(mut_arg(
    "since",
    narrowing(
        "List only requests from then on: a time ago such as 15m, or a time such as 2027-01-15T08:00:00Z. With --jaeger, read from then on [default there: an hour before the request, or before now]"
    )
))]
#[command(mut_arg("until", narrowing("Up to then, in the same forms")))]
pub struct Args {
    /// A trace id, a span id or `trace/span` [default: list the requests that failed]
    #[arg(value_name = "TRACE-OR-SPAN")]
    subject: Option<PathBuf>,

    /// List the requests with this status, such as 409 or 4xx, in place of those that failed
    #[arg(long, value_name = "STATUS", value_parser = parse_status)]
    status: Option<RangeInclusive<u16>>,

    /// How many levels of causes to list. With 1, no cause has its own below it
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..))]
    depth: u8,

    /// Show everything, and not only the nearest writes or the latest failures
    #[arg(long)]
    all: bool,

    /// Print JSON Lines, with a row for every write
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    options: CheckOptions,

    #[command(flatten)]
    input: Input,
}

pub(super) fn parse_status(text: &str) -> Result<RangeInclusive<u16>> {
    let [first, last] =
        ["00", "99"].map(|digits| text.to_lowercase().replace("xx", digits).parse().ok());
    let statuses = first.zip(last).map(|(first, last)| first..=last);
    statuses
        .filter(|it| (100..600).contains(it.start()))
        .context("expected a status such as 409, or a class such as 4xx")
}

/// Whether the first argument is an id. If it is not, it is the first of the files.
fn is_id(word: &Path) -> bool {
    let is_hex = |text: &str| !text.is_empty() && text.bytes().all(|it| it.is_ascii_hexdigit());
    let is_event = |text: &str| text.rsplit_once(':').is_some_and(|it| it.1.parse::<u64>().is_ok());
    let text = word.to_str().unwrap_or_default().trim();
    !word.exists() && (text.splitn(2, '/').all(is_hex) || is_event(text))
}

impl Args {
    pub fn run(mut self) -> Result<()> {
        self.input.files.splice(..0, self.subject.take_if(|word| !is_id(word)));
        let subject = self.subject.as_ref().map(|id| id.to_string_lossy());
        let window = &self.input.jaeger;
        let is_narrowed = window.since.or(window.until).is_some() || !window.service.is_empty();
        ensure!(
            subject.is_none() || self.status.is_none() && (window.url.is_some() || !is_narrowed),
            "--status, and on files --service, --since and --until, narrow the list of requests; leave out the id"
        );
        let query = self.options.why_query()?.depth(self.depth.into());
        self.input.jaeger.look_around(subject.as_deref())?;
        let graph = self.input.load(self.options.races.reader())?;

        let mut out = Out::new();
        let Some(subject) = subject else {
            ensure!(
                graph.has_requests() || graph.spans().len() == 0 || !graph.failures().is_empty(),
                "the input has no request, message or failed job. {}",
                if graph.replays().is_empty() {
                    "Read the service's own spans, from `ServerLayer`, `causal proxy` or OpenTelemetry"
                } else {
                    "A replay keeps the SQL of the tests' requests, and not the requests. The service must \
                     export those, through `ServerLayer` or OpenTelemetry, and say whose statements they are"
                }
            );
            self.list(&mut out, &graph)?;
            return out.finish();
        };
        let answer = while_spinning("searching", || graph.why(&query)?.find(&subject))?;
        if self.json { print_json(&mut out, &answer) } else { self.print(&mut out, &answer) }?;
        out.finish()
    }

    fn at_most(&self, usual: usize) -> usize {
        if self.all { usize::MAX } else { usual }
    }

    /// Jaeger has chosen whole traces by the same options.
    fn is_in_window(&self, span: Span<'_>) -> bool {
        let window = &self.input.jaeger;
        window.url.is_some()
            || (window.service.is_empty() || window.service.iter().any(|it| it == span.service()))
                && window.since.is_none_or(|it| span.end_wall_us() >= it.as_microsecond())
                && window.until.is_none_or(|it| span.start_wall_us() <= it.as_microsecond())
    }

    fn list(&self, out: &mut Out, graph: &Graph) -> io::Result<()> {
        let mut failures =
            self.status.clone().map_or_else(|| graph.failures(), |it| graph.answered_with(it));
        failures.retain(|&span| self.is_in_window(span));
        if self.json {
            return failures.iter().try_for_each(|&span| out.line(request_json("failed", span)));
        }
        if failures.is_empty() {
            let refused =
                graph.answered_with(400..=499).into_iter().filter(|&it| self.is_in_window(it));
            return out.line(match (&self.status, refused.count()) {
                (Some(_), _) => "No request has that status.".to_owned(),
                (None, 0) => {
                    "No request failed. To ask about any other, give its trace id.".to_owned()
                }
                (None, refused) => {
                    format!("No request failed. {refused} got a 4xx, which --status 4xx lists.")
                }
            });
        }
        let row = |span: &Span<'_>| {
            let status = outcome(*span).unwrap_or_default();
            let (service, request) = (span.service().to_owned(), span.summary());
            [wall(span.start_wall_us()), span.trace_id(), status, service, request]
        };
        let shown = &failures[..failures.len().min(self.at_most(FAILURES))];
        out.table(["WALL CLOCK", "TRACE", "STATUS", "SERVICE", "REQUEST"], shown.iter().map(row))?;
        if shown.len() < failures.len() {
            out.line(format_args!("and {} more, which --all shows", failures.len() - shown.len()))?;
        }
        out.line("")?;
        out.line(format_args!(
            "For the causes of one, put its trace first: causal why {} ...",
            failures[0].trace_id()
        ))
    }

    fn print(&self, out: &mut Out, answer: &Explanation<'_>) -> io::Result<()> {
        let Explanation { request, origin, failure, touched, causes, unseen, .. } = answer;
        out.styled(colour::HEADING, describe(*request))?;
        out.line(format_args!("  {}", whereabouts(*request)))?;
        if describe(*origin) != describe(*request) {
            let trace = origin.trace_id();
            out.line(format_args!("  It was set off by {}, in trace {trace}.", describe(*origin)))?;
        }
        if let Some(failure) = failure {
            out.line(format_args!("  It failed at {failure}"))?;
        }
        if !touched.is_empty() {
            let shown = &touched[..touched.len().min(self.at_most(TOUCHED))];
            let more = Some(touched.len() - shown.len()).filter(|&more| more > 0);
            let more = more.map(|more| format!(", and {more} more")).unwrap_or_default();
            out.line(format_args!("  It touched {}{more}.", shown.join(", ")))?;
        }
        if causes.is_empty() && !touched.is_empty() {
            out.line("")?;
            out.line("No other trace in the input wrote to that before it, or at the same time.")?;
        }
        self.print_causes(out, causes, 0)?;
        if !unseen.is_empty() {
            out.line("")?;
            out.styled(colour::HEADING, "Not seen:")?;
        }
        unseen.iter().try_for_each(|text| out.line(format_args!("  {text}")))
    }

    fn print_causes(&self, out: &mut Out, causes: &[Cause<'_>], level: usize) -> io::Result<()> {
        let (indent, most) = ("    ".repeat(level), if level == 0 { TRACES } else { TRACES_BELOW });
        let kinds = causes.chunk_by(|a, b| a.write().precedence == b.write().precedence);
        let shown = kinds.map(|alike| &alike[..alike.len().min(self.at_most(most))]);
        let shown = nearest_first(shown.collect());
        for (at, cause) in shown.iter().enumerate() {
            out.line("")?;
            self.print_cause(out, cause, &indent)?;
            if at < self.at_most(FOLLOWED) {
                self.print_causes(out, &cause.causes, level + 1)?;
            }
        }
        if shown.len() < causes.len() {
            let more = count((causes.len() - shown.len()) as u64, "more trace");
            out.line(format_args!("{indent}and {more}, which --all shows"))?;
        }
        Ok(())
    }

    fn print_cause(&self, out: &mut Out, cause: &Cause<'_>, indent: &str) -> io::Result<()> {
        let write @ Write { request, precedence, .. } = cause.write();
        let style = if *precedence == Precedence::Cause { colour::BAD } else { colour::DOUBTFUL };
        let before = write.time_before().map(|time| format!(", {time} before")).unwrap_or_default();
        out.styled(style, format_args!("{indent}{precedence}: {}{before}", describe(*request)))?;
        let mut line = |text: String| out.line(format_args!("{indent}  {text}"));
        line(whereabouts(*request))?;
        if cause.origin != *request {
            line(format!("It was set off by {}.", describe(cause.origin)))?;
        }
        let told = [*request, cause.origin];
        let writes =
            cause.writes.iter().filter(|it| it.brief.is_some() || !told.contains(&it.span));
        for write in writes.take(self.at_most(WRITES)) {
            line(format!(
                "It ran {}",
                write.brief.clone().unwrap_or_else(|| describe(write.span))
            ))?;
        }
        line(write.grounds())?;
        write.chain().iter().try_for_each(|link| line(format!("  {}", link_text(link))))
    }
}

/// Merges the kinds, each in its own order. A write on another replica may be the nearest, although
/// no stamps prove that it came first.
fn nearest_first<'a, 'g>(mut kinds: Vec<&'a [Cause<'g>]>) -> Vec<&'a Cause<'g>> {
    let nearness = |cause: &Cause<'_>| {
        let write = cause.write();
        // One that was still running came to the access's notice, if at all, as that began.
        (write.is_behind_error(), write.span.end_wall_us().min(write.access.start_wall_us()))
    };
    std::iter::from_fn(|| {
        let left = kinds.iter_mut().rev().filter(|rest| !rest.is_empty());
        left.max_by_key(|rest| nearness(&rest[0]))?.split_off_first()
    })
    .collect()
}

/// Its HTTP status, or else whether it failed.
fn outcome(span: Span<'_>) -> Option<String> {
    match span.status() {
        Some(status) if status < 400 && span.has_failed() => Some(format!("{status}, failed")),
        Some(status) => Some(status.to_string()),
        None => span.has_failed().then(|| "failed".to_owned()),
    }
}

fn describe(span: Span<'_>) -> String {
    let outcome = outcome(span).map(|outcome| format!(" ({outcome})")).unwrap_or_default();
    format!("{} {}{outcome}", span.service(), span.summary())
}

fn whereabouts(span: Span<'_>) -> String {
    format!("{} on {}, in trace {}", wall(span.start_wall_us()), span.node(), span.trace_id())
}

fn request_json(kind: &str, span: Span<'_>) -> Value {
    json!({
        "kind": kind,
        "span": span_json(span),
        "service": span.service(),
        "summary": span.summary(),
        "status": span.status(),
    })
}

fn print_json(out: &mut Out, answer: &Explanation<'_>) -> io::Result<()> {
    let mut row = request_json("request", answer.request);
    row["origin"] = span_json(answer.origin);
    row["failure"] = json!(answer.failure);
    row["touched"] = json!(answer.touched);
    out.line(row)?;
    print_rows(out, &answer.causes, answer.request, 1)?;
    answer.unseen.iter().try_for_each(|text| out.line(json!({ "kind": "unseen", "text": text })))
}

fn print_rows(out: &mut Out, causes: &[Cause<'_>], of: Span<'_>, depth: usize) -> io::Result<()> {
    for cause in causes {
        for write @ Write { span, access, precedence, resource, .. } in &cause.writes {
            let mut row = request_json(&precedence.to_string(), *span);
            row["resource"] = json!(resource);
            row["access"] = span_json(*access);
            row["request"] = span_json(write.request);
            row["origin"] = span_json(cause.origin);
            row["chain"] = write.chain().iter().map(link_json).collect();
            row["depth"] = depth.into();
            row["of"] = of.id().into();
            out.line(row)?;
        }
        print_rows(out, &cause.causes, cause.write().span, depth + 1)?;
    }
    Ok(())
}
