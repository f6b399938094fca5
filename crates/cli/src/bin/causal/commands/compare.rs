use crate::input::Input;
use crate::output::Out;
use anyhow::{Result, bail};
use causal_analysis::{Comparison, Link, Reader, Subject, Verdict};
use serde_json::{Value, json};
use std::path::Path;

#[derive(clap::Args)]
pub struct Args {
    /// A span id, `trace/span`, `node:counter`, or a trace id, which stands for its outermost span
    a: String,

    /// Another, in the same forms
    b: String,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    input: Input,
}

impl Args {
    pub fn run(mut self) -> Result<()> {
        if Path::new(&self.b).is_file() && self.input.is_standard_input() {
            bail!("{} is a file; name both A and B before the files", self.b);
        }
        self.input.jaeger.look_around([&*self.a, &*self.b])?;
        let graph = self.input.load(Reader::new())?;
        let (a, b) = (graph.find(&self.a)?, graph.find(&self.b)?);
        let comparison = graph.compare(a, b);
        let by_database = match (a, b, comparison.verdict) {
            (Subject::Span(a), Subject::Span(b), Verdict::Concurrent | Verdict::Unknown) => {
                graph.compare_statements(a, b)
            }
            _ => None,
        };
        let mut out = Out::new();
        if self.json {
            let mut row = json(a, b, &comparison);
            if let Some(verdict) = by_database {
                row["statements"] = verdict.to_string().into();
            }
            out.line(row)?;
            return out.finish();
        }

        out.line(comparison.verdict)?;
        out.line(format_args!("  A is {}", describe(a)))?;
        out.line(format_args!("  B is {}", describe(b)))?;
        out.line(grounds(&comparison))?;
        for link in &comparison.chain {
            out.line(format_args!("  {}", link_text(link)))?;
        }
        match by_database {
            Some(Verdict::Before) => {
                out.line("In the database, all of A's statements ended before any of B's began.")?
            }
            Some(_) => {
                out.line("In the database, all of B's statements ended before any of A's began.")?
            }
            None => {}
        }
        out.finish()
    }
}

fn describe(subject: Subject<'_>) -> String {
    match subject {
        Subject::Span(span) => match span.start().zip(span.end()) {
            Some((start, end)) => format!("span {span}, {}, from {start} to {end}", span.name()),
            None => format!("span {span}, {}, on {}, with no stamps", span.name(), span.node()),
        },
        Subject::Event(event) => format!("{event}, {} {}", event.role(), event.text()),
        other => other.to_string(),
    }
}

fn grounds(comparison: &Comparison<'_>) -> String {
    let claim = match comparison.verdict {
        Verdict::Before => "A ended before B started",
        Verdict::After => "B ended before A started",
        Verdict::Overlapping => {
            "Neither precedes the other, but one started before the other ended"
        }
        Verdict::Same => return "They are one and the same.".to_owned(),
        Verdict::Concurrent => {
            return "No observed chain of messages links them, in either direction.".to_owned();
        }
        Verdict::Unknown => {
            let missing = comparison.missing.map(|missing| format!(": {missing}"));
            return format!("The input does not tell{}.", missing.unwrap_or_default());
        }
    };
    format!(
        "{claim}, {}",
        if comparison.chain.is_empty() { "by their node's own order." } else { "by this chain:" }
    )
}

fn start_of(link: &Link<'_>) -> String {
    format!("{}:{}", link.node(), link.counter())
}

pub fn link_text(link: &Link<'_>) -> String {
    let to = link.to();
    let how = match link {
        link if link.is_message() => "message to",
        link if link.is_whole_reply() => "reply read whole by",
        _ => "named in the vector of",
    };
    format!("{} -> {to}  ({how} {} {})", start_of(link), to.role(), to.text())
}

pub fn link_json(link: &Link<'_>) -> Value {
    json!({ "from": start_of(link), "to": link.to().to_string(), "message": link.is_message() })
}

fn json(a: Subject<'_>, b: Subject<'_>, comparison: &Comparison<'_>) -> Value {
    json!({
        "verdict": comparison.verdict.to_string(),
        "a": a.to_string(),
        "b": b.to_string(),
        "chain": comparison.chain.iter().map(link_json).collect::<Value>(),
        "missing": comparison.missing.map(|missing| missing.to_string()),
    })
}
