//! Reading files of any known format into one store.

mod binary;
mod compact;
mod container;
mod database;
mod documents;
mod jaeger;
mod json;
mod log;
mod otlp;
mod pattern;
mod python;
mod scalar;
mod shiviz;
mod stamp;
mod text;
mod zipkin;

use crate::error::Warnings;
use crate::store::{Dot, NodeIndex, Store};
use crate::{Error, Graph};
use pattern::Pattern;
use std::io::{self, BufRead, Read};

/// The most that a line, a JSON document, a protobuf message or a ShiViz log may take, after
/// decompression. A file of many lines or messages may have any size.
pub const MAX_DOCUMENT_BYTES: usize = 256 << 20;

/// Reads any number of inputs, detecting the format of each, and builds a [`Graph`].
///
/// JSON may nest 128 levels, and spans 4,096. A Zipkin server that shares its client's id gets that id
/// with the top bit flipped. Plain text in a log, and a Zipkin span with no time, are warnings.
#[derive(Clone, Debug, Default)]
pub struct Reader {
    store: Store,
    warnings: Warnings,
    keep_originals: bool,
    skip_damaged: bool,
    pattern: Option<Pattern>,
    /// The name of the input at hand.
    source: String,
    /// The number of the message at hand, in an input that has those in place of lines.
    message: Option<usize>,
    /// Whether the input at hand has turned out to be in no known format.
    is_unknown: bool,
    /// Room for the vector at hand.
    entries: Vec<Dot>,
    /// The nodes that compact stamps have named.
    node_ids: foldhash::HashMap<causal_clock::NodeId, NodeIndex>,
}

impl Reader {
    /// A reader that has read nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Keeps this attribute of the spans. To save memory, by default only those of HTTP and
    /// of the caller that [`Graph::check`] reads are kept.
    #[must_use]
    pub fn keep_attribute(mut self, key: impl Into<String>) -> Self {
        self.store.kept_attributes.push(key.into());
        self
    }

    /// Keeps each span whole, for [`Graph::corrected`]. Off by default, since it takes as
    /// much memory as the input.
    #[must_use]
    pub fn keep_originals(mut self, on: bool) -> Self {
        self.keep_originals = on;
        self
    }

    /// Makes a damaged line or span a warning, and reads on. By default it is an error, unless it
    /// is the last line and was cut short.
    #[must_use]
    pub fn skip_damaged(mut self, on: bool) -> Self {
        self.skip_damaged = on;
        self
    }

    /// Reads ShiViz logs with this JavaScript regex, which has the groups `host`, `clock`
    /// and `event`. Logs in the two usual layouts need none.
    ///
    /// # Errors
    ///
    /// If it is no valid regex, looks around or refers back, or lacks one of the groups.
    pub fn pattern(mut self, regex: &str) -> Result<Self, Error> {
        self.pattern = Some(Pattern::new(regex).map_err(Error)?);
        Ok(self)
    }

    /// Reads one input: text in UTF-8 or UTF-16, or protobuf, plain or compressed with gzip or
    /// zstd. `name` is for messages.
    ///
    /// # Errors
    ///
    /// If it cannot be read, is in no known format, is damaged, or is past a limit.
    pub fn read(&mut self, name: &str, mut input: impl Read) -> Result<(), Error> {
        name.clone_into(&mut self.source);
        self.is_unknown = false;
        self.read_layers(&mut input, 0)
    }

    /// As [`read`](Self::read), for a file among others in a folder: one in no known format is a warning.
    ///
    /// # Errors
    ///
    /// If it cannot be read, is damaged, or is past a limit.
    pub fn read_if_known(&mut self, name: &str, input: impl Read) -> Result<(), Error> {
        let before = self.count();
        match self.read(name, input) {
            Err(_) if self.is_unknown && self.count() == before => {
                self.warnings.add("files in no known format", || {
                    format!("{name} is in no known format, and was left out")
                });
                Ok(())
            }
            other => other,
        }
    }

    /// How many spans and events have been read, with any repeats.
    pub fn count(&self) -> usize {
        self.store.spans.len() + self.store.events.len()
    }

    fn read_text(&mut self, input: impl Read) -> Result<(), Error> {
        let mut input = text::decode(input).map_err(|error| self.io_error(&error))?;
        let head = input.fill_buf().map_err(|error| self.io_error(&error))?;
        if text::is_json(head, self.pattern.is_some()) {
            self.read_json(input)
        } else {
            self.read_shiviz(input)
        }
    }

    /// Builds the graph of all that was read.
    ///
    /// # Errors
    ///
    /// If a trace nests its spans more than 4,096 deep, unless damage is skipped.
    pub fn finish(self) -> Result<Graph, Error> {
        Graph::assemble(self.store, self.warnings, self.skip_damaged)
    }

    fn io_error(&self, error: &io::Error) -> Error {
        Error(format!("{}: {error}", self.source))
    }

    fn error(&self, line: usize, what: impl std::fmt::Display) -> Error {
        Error(format!("{}:{}: {what}", self.source, self.message.unwrap_or(line)))
    }

    fn unknown_format(&mut self, line: usize, what: &str) -> Error {
        self.is_unknown = true;
        self.error(line, what)
    }

    fn too_large(&self, line: usize, what: &str) -> Error {
        self.error(
            line,
            format_args!(
                "{what} is larger than {} MiB, which is the limit",
                MAX_DOCUMENT_BYTES >> 20
            ),
        )
    }

    fn warn(&mut self, kind: &'static str, line: usize, what: impl std::fmt::Display) {
        self.warnings
            .add(kind, || format!("{}:{}: {what}", self.source, self.message.unwrap_or(line)));
    }

    fn damaged(&mut self, line: usize, what: &str) -> Result<(), Error> {
        if !self.skip_damaged {
            return Err(self.error(line, what));
        }
        self.warn("damaged lines", line, format_args!("skipped: {what}"));
        Ok(())
    }

    fn cut_short(&mut self, line: usize) {
        self.warn("cut files", line, "the end of the file is cut short, and was left out");
    }
}
