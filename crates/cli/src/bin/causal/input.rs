//! Where the spans come from.

use crate::jaeger;
use crate::output::{count, note};
use anyhow::{Context, Result, bail};
use causal_analysis::{Graph, Reader};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::fs::File;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::time::Duration;

#[derive(clap::Args)]
pub struct Input {
    /// Files in any known format. `-` is standard input, which is also the default
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,

    /// Read ShiViz logs with this JavaScript regex, which has the groups host, clock and event
    #[arg(long, value_name = "REGEX", help_heading = "Input")]
    pattern: Option<String>,

    /// Warn about damaged lines and read on
    #[arg(long, help_heading = "Input")]
    skip_damaged: bool,

    #[command(flatten)]
    pub jaeger: jaeger::Query,
}

impl Input {
    /// Whether no source was named.
    pub fn is_standard_input(&self) -> bool {
        self.files.is_empty() && self.jaeger.url.is_none()
    }

    pub fn refuse_to_overwrite(&self, output: Option<&Path>) -> Result<()> {
        let Some(target) = output.and_then(|path| path.canonicalize().ok()) else { return Ok(()) };
        match self
            .files
            .iter()
            .find(|file| file.canonicalize().is_ok_and(|file| file == target && file.is_file()))
        {
            Some(file) => bail!("-o would overwrite the input {}", file.display()),
            None => Ok(()),
        }
    }

    /// Reads everything, and prints what the user should know about it.
    pub fn load(&self, reader: Reader) -> Result<Graph> {
        let mut reader = reader.skip_damaged(self.skip_damaged);
        if let Some(pattern) = &self.pattern {
            reader = reader.pattern(pattern)?;
        }
        let stdin = [PathBuf::from("-")];
        let files = if self.is_standard_input() { &stdin[..] } else { &self.files };
        if self.is_standard_input() && std::io::stdin().is_terminal() {
            bail!("no input: name files, pipe them in, or give --jaeger URL");
        }

        for path in files {
            if path == "-" {
                let bar = spinner("reading standard input");
                reader.read("standard input", bar.wrap_read(std::io::stdin().lock()))?;
            } else {
                let name = path.display().to_string();
                let file = File::open(path).with_context(|| format!("cannot open {name}"))?;
                let bar = bytes_bar(file.metadata().map_or(0, |metadata| metadata.len()));
                reader.read(&name, bar.wrap_read(file))?;
            }
        }
        self.jaeger.fetch(&mut reader)?;

        let graph = while_spinning("ordering", || reader.finish())?;
        graph.warnings().iter().for_each(|warning| note(format_args!("warning: {warning}")));
        let unstamped = graph.spans().filter(|span| span.start().is_none()).count();
        if unstamped > 0 {
            let spans = count(graph.spans().len() as u64, "span");
            note(format_args!(
                "note: {unstamped} of {spans} had no stamps; only parent links place those"
            ));
        } else if graph.events().len() == 0 {
            note("note: the input has no spans or events");
        }
        Ok(graph)
    }
}

// Bars show only when standard error is a terminal, and leave nothing behind.

fn bytes_bar(len: u64) -> ProgressBar {
    let style =
        ProgressStyle::with_template("reading {wide_bar} {bytes}/{total_bytes}, {eta} left");
    ProgressBar::new(len)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_finish(ProgressFinish::AndClear)
}

pub fn spinner(message: &'static str) -> ProgressBar {
    let bar =
        ProgressBar::new_spinner().with_message(message).with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(Duration::from_millis(120));
    bar
}

pub fn while_spinning<T>(message: &'static str, work: impl FnOnce() -> T) -> T {
    let _bar = spinner(message);
    work()
}
