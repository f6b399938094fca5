//! Tables, JSON Lines and notes. Whatever the input holds stays text in a terminal.

use crate::colour;
use anstream::AutoStream;
use anstyle::Style;
use anyhow::{Context, Result};
use causal_analysis::Span;
use serde_json::{Value, json};
use std::fmt::{Display, Write as _};
use std::fs::File;
use std::io::{self, BufWriter, StdoutLock, Write};
use std::path::Path;
use std::sync::LazyLock;
use unicode_width::UnicodeWidthStr;

/// Control characters, and those that reorder or break a line.
fn acts_on_terminal(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The escapes are JSON's, so this is safe on a line of JSON too.
pub fn escaped(text: String) -> String {
    if !text.contains(acts_on_terminal) {
        return text;
    }
    text.chars().fold(String::new(), |mut safe, c| {
        let _ = if acts_on_terminal(c) {
            write!(safe, "\\u{:04x}", u32::from(c))
        } else {
            safe.write_char(c)
        };
        safe
    })
}

pub fn is_under_github_actions() -> bool {
    static IS_SET: LazyLock<bool> =
        LazyLock::new(|| std::env::var_os("GITHUB_ACTIONS").is_some_and(|value| value == "true"));
    *IS_SET
}

/// Escapes a whole line. GitHub's runner obeys one that starts with `::`, or has `##[` anywhere.
fn inert(line: String) -> String {
    let line = escaped(line);
    if !is_under_github_actions() {
        return line;
    }
    let line = line.replace("##[", "#\\u0023[");
    if line.trim_start().starts_with("::") { line.replacen(':', "\\u003a", 1) } else { line }
}

/// A line on standard error. It may start with `error:`, `warning:` or `note:`.
pub fn note(text: impl Display) {
    let text = inert(text.to_string());
    let labels =
        [("error:", colour::BAD), ("warning:", colour::DOUBTFUL), ("note:", colour::HEADING)];
    let (label, style) = labels.into_iter().find(|it| text.starts_with(it.0)).unwrap_or_default();
    let style = colour::for_stream(&io::stderr())(style);
    let line = format!("{style}{label}{style:#}{}\n", &text[label.len()..]);
    let _ = AutoStream::always(io::stderr()).write_all(line.as_bytes());
}

/// Standard output.
pub struct Out {
    stream: BufWriter<AutoStream<StdoutLock<'static>>>,
    colour: fn(Style) -> Style,
}

impl Out {
    pub fn new() -> Self {
        let stdout = io::stdout().lock();
        Self {
            colour: colour::for_stream(&stdout),
            stream: BufWriter::new(AutoStream::always(stdout)),
        }
    }

    pub fn line(&mut self, text: impl Display) -> io::Result<()> {
        self.styled(colour::PLAIN, text)
    }

    pub fn styled(&mut self, style: Style, text: impl Display) -> io::Result<()> {
        let style = (self.colour)(style);
        writeln!(self.stream, "{style}{}{style:#}", inert(text.to_string()))
    }

    /// Titles that start with `>` are of columns set to the right. The widths come from the
    /// first rows, so that a long table starts at once and takes no memory.
    pub fn table<const N: usize>(
        &mut self,
        titles: [&str; N],
        rows: impl Iterator<Item = [String; N]>,
    ) -> io::Result<()> {
        const WIDEST: usize = 60;
        let heading = titles.map(|title| title.trim_start_matches('>').to_owned());
        let mut rows = std::iter::once(heading).chain(rows.map(|row| row.map(escaped)));
        let first: Vec<_> = rows.by_ref().take(2000).collect();
        let widths: [usize; N] = std::array::from_fn(|at| {
            first.iter().map(|row| row[at].width()).max().unwrap_or(0).min(WIDEST)
        });
        for (at, row) in first.into_iter().chain(rows).enumerate() {
            let mut line = String::new();
            for ((cell, width), title) in row.iter().zip(widths).zip(titles) {
                let padding = " ".repeat(width.saturating_sub(cell.width()));
                line.extend(if title.starts_with('>') {
                    [&padding, cell, "  "]
                } else {
                    [cell, &padding, "  "]
                });
            }
            self.styled(if at == 0 { colour::HEADING } else { colour::PLAIN }, line.trim_end())?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        Ok(self.stream.flush()?)
    }
}

/// Writes to the file, or to standard output for none or `-`.
pub fn write_to(
    path: Option<&Path>,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let buffered = |target: &mut dyn Write| {
        let mut target = BufWriter::new(target);
        write(&mut target)?;
        target.flush()
    };
    match path.filter(|path| *path != "-") {
        Some(path) => File::create(path)
            .and_then(|mut file| buffered(&mut file))
            .with_context(|| format!("cannot write {}", path.display())),
        None => Ok(buffered(&mut io::stdout().lock())?),
    }
}

pub fn span_json(span: Span<'_>) -> Value {
    json!({
        "trace_id": span.trace_id(),
        "span_id": span.id(),
        "name": span.name(),
        "node": span.node(),
        "start": span.start().map(|event| event.counter()),
        "end": span.end().map(|event| event.counter()),
        "wall_us": span.start_wall_us(),
    })
}

pub fn wall(micros: i64) -> String {
    jiff::Timestamp::from_microsecond(micros)
        .map_or_else(|_| micros.to_string(), |time| format!("{time:.6}"))
}

pub fn millis(micros: i64) -> String {
    format!("{:.3} ms", micros as f64 / 1000.0)
}

/// `1 race`, `2 races`.
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
