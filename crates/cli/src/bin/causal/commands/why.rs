use super::compare::{link_json, link_text};
use crate::colour;
use crate::input::Input;
use crate::options::CheckOptions;
use crate::output::{Out, count, span_json, wall};
use crate::progress::while_spinning;
use anyhow::Result;
use causal_analysis::{Cause, Explanation, Precedence, Span, Write};
use serde_json::{Value, json};
use std::io;
use std::path::{Path, PathBuf};

/// Without `--all`: how many failures are shown, how many traces of each kind, and how many of those
/// below a cause.
const FAILURES: usize = 20;
const TRACES: usize = 3;
const TRACES_BELOW: usize = 2;
/// The same for the things that a request touched, and for the further writes of one trace.
const TOUCHED: usize = 6;
const FURTHER_WRITES: usize = 2;

#[derive(clap::Args)]
pub struct Args {
    /// A trace id, a span id or `trace/span` [default: list the requests that failed]
    #[arg(value_name = "TRACE-OR-SPAN")]
    subject: Option<PathBuf>,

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
        let query = self.options.why_query()?.depth(self.depth.into());
        self.input.jaeger.look_around(subject.as_deref())?;
        let graph = self.input.load(self.options.races.reader())?;

        let mut out = Out::new();
        let Some(subject) = subject else {
            self.list(&mut out, &graph.failures())?;
            return out.finish();
        };
        let answer = while_spinning("searching", || graph.why(&query)?.find(&subject))?;
        if self.json { print_json(&mut out, &answer) } else { self.print(&mut out, &answer) }?;
        out.finish()
    }

    fn at_most(&self, usual: usize) -> usize {
        if self.all { usize::MAX } else { usual }
    }

    fn list(&self, out: &mut Out, failures: &[Span<'_>]) -> io::Result<()> {
        if self.json {
            return failures.iter().try_for_each(|&span| out.line(request_json("failed", span)));
        }
        if failures.is_empty() {
            return out.line("No request failed. To ask about any other, give its trace id.");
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
        let Explanation { request, origin, touched, causes, unseen, .. } = answer;
        out.styled(colour::HEADING, describe(*request))?;
        out.line(format_args!("  {}", whereabouts(*request)))?;
        if describe(*origin) != describe(*request) {
            let trace = origin.trace_id();
            out.line(format_args!("  It was set off by {}, in trace {trace}.", describe(*origin)))?;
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
        for alike in causes.chunk_by(|a, b| a.write().precedence == b.write().precedence) {
            let shown = &alike[..alike.len().min(self.at_most(most))];
            for cause in shown {
                out.line("")?;
                self.print_cause(out, cause, &indent)?;
                self.print_causes(out, &cause.causes, level + 1)?;
            }
            if shown.len() < alike.len() {
                let more = count((alike.len() - shown.len()) as u64, "more trace");
                let kind = alike[0].write().precedence;
                out.line("")?;
                out.line(format_args!("{indent}{kind}: {more}, which --all shows"))?;
            }
        }
        Ok(())
    }

    fn print_cause(&self, out: &mut Out, cause: &Cause<'_>, indent: &str) -> io::Result<()> {
        let write = cause.write();
        let is_proved = write.precedence == Precedence::Cause;
        let style = if is_proved { colour::BAD } else { colour::DOUBTFUL };
        out.styled(style, format_args!("{indent}{}: {}", write.precedence, describe(write.span)))?;
        out.line(format_args!("{indent}  {}", whereabouts(write.span)))?;
        // A sidecar's span says the same as its service's.
        if describe(cause.origin) != describe(write.span) {
            out.line(format_args!("{indent}  It was set off by {}.", describe(cause.origin)))?;
        }
        let further = cause.writes[1..].iter().filter(|other| other.span != cause.origin);
        for other in further.take(self.at_most(FURTHER_WRITES)) {
            out.line(format_args!("{indent}  Its trace also has {}.", describe(other.span)))?;
        }
        out.line(format_args!("{indent}  {}", write.grounds()))?;
        write
            .chain()
            .iter()
            .try_for_each(|link| out.line(format!("{indent}    {}", link_text(link))))
    }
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
