//! Splitting JSON input into documents, whether they are one to a line or spread over many.

use super::documents::Fault;
use super::{MAX_DOCUMENT_BYTES, Reader, text};
use crate::Error;
use std::io::{BufRead, Read};

/// Counts of the documents that were understood, and of those that were not.
#[derive(Default)]
pub(super) struct Tally {
    pub known: usize,
    pub unknown: usize,
}

impl Reader {
    pub(super) fn read_json(&mut self, mut input: impl BufRead) -> Result<(), Error> {
        let (mut buffer, mut number, mut tally) = (Vec::new(), 0, Tally::default());
        let mut first_unknown = None;
        // A line that ends too soon. It is damage if more follows, and a cut if not.
        let mut unfinished = None;
        loop {
            buffer.clear();
            number += 1;
            if self.read_limited(&mut input, &mut buffer, number, Some(b'\n'))? == 0 {
                break;
            }
            if text::trim(&buffer).is_empty() {
                continue;
            }
            if let Some(line) = unfinished.take() {
                self.damaged(line, "the line ends in the middle of its JSON")?;
            }

            let mut outcome = self.read_documents(text::trim(&buffer), number, &mut tally);
            if matches!(outcome, Err(Fault::Unfinished { done: 0, .. }))
                && self.continues(&buffer, &mut input, &tally)?
            {
                self.read_limited(&mut input, &mut buffer, number, None)?;
                outcome = match self.read_documents(text::trim(&buffer), number, &mut tally) {
                    Err(Fault::Damaged { line, what }) => return Err(self.error(line, what)),
                    other => other,
                };
            }
            match outcome {
                Ok(()) => {}
                Err(Fault::Unfinished { line, .. }) => unfinished = Some(line),
                Err(Fault::Damaged { line, what }) => self.damaged(line, &what)?,
            }
            first_unknown = first_unknown.or((tally.unknown > 0).then_some(number));
        }

        match (unfinished, first_unknown) {
            (_, Some(line)) if tally.known == 0 => {
                return Err(self.error(
                    line,
                    "this JSON is not OTLP traces, Jaeger traces or a log with causal.* members",
                ));
            }
            (Some(line), _) if tally.known == 0 && !self.skip_damaged => {
                return Err(
                    self.error(line, "the file ends in the middle of its only JSON document")
                );
            }
            (Some(line), _) => self.cut_short(line),
            (None, _) => {}
        }
        if let Some(line) = first_unknown {
            self.warn(
                "files with other JSON",
                line,
                format_args!(
                    "{} JSON values are neither spans nor stamped log lines, and were left out",
                    tally.unknown
                ),
            );
        }
        Ok(())
    }

    /// Whether an unfinished line opens a document of many lines, and is not just cut.
    fn continues(
        &self,
        line: &[u8],
        input: &mut impl BufRead,
        tally: &Tally,
    ) -> Result<bool, Error> {
        let line = text::trim(line);
        let next = input.fill_buf().map_err(|error| self.io_error(&error))?.trim_ascii_start();
        let fresh_line = next.starts_with(b"{") && line.starts_with(b"{") && !line.ends_with(b"[");
        Ok(!fresh_line && (tally.known == 0 || line.len() == 1))
    }

    /// Appends to `buffer` up to `end`, or else all that is left.
    pub(super) fn read_limited(
        &self,
        input: &mut impl BufRead,
        buffer: &mut Vec<u8>,
        line: usize,
        end: Option<u8>,
    ) -> Result<usize, Error> {
        let mut input = input.take((MAX_DOCUMENT_BYTES + 1 - buffer.len()) as u64);
        let read = match end {
            Some(end) => input.read_until(end, buffer),
            None => input.read_to_end(buffer),
        };
        if buffer.len() > MAX_DOCUMENT_BYTES {
            return Err(self.too_large(
                line,
                if end.is_some() { "the line" } else { "the text that starts here" },
            ));
        }
        read.map_err(|error| self.io_error(&error))
    }
}
