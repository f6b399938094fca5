//! Where a body ends, and moving it from one buffer to another (RFC 9112, sections 6 and 7).
//!
//! Chunks are read and written anew, so the next hop never sees framing that we did not make.

use super::fields::{self, Spelling};
use crate::headers::{items, named_by_connection};
use crate::limits::{HEADER_BYTES, HEADER_LINES};
use bytes::{Buf, Bytes, BytesMut};
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{HeaderMap, HeaderName, HeaderValue};
use httparse::Status;
use std::fmt::Write;

const BAD_CHUNK: &str = "a chunk of the body is malformed";
const BAD_TRAILERS: &str = "the body's trailers are malformed or too large";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Framing {
    Length(u64),
    Chunked,
    UntilClose,
}

impl Framing {
    /// What the headers say, if anything. They are left with one way to be read.
    pub fn declared(headers: &mut HeaderMap) -> Result<Option<Self>, &'static str> {
        if headers.contains_key(TRANSFER_ENCODING) {
            headers.remove(CONTENT_LENGTH);
            let mut codings = items(headers, TRANSFER_ENCODING);
            let is_chunked = codings.any(|coding| coding.eq_ignore_ascii_case(b"chunked"));
            let is_last = is_chunked && codings.next().is_none();
            drop(codings);
            if !is_last {
                return Ok(Some(Self::UntilClose));
            }
            let codings = plain_codings(headers).ok_or("Transfer-Encoding is malformed")?;
            headers.insert(TRANSFER_ENCODING, codings);
            return Ok(Some(Self::Chunked));
        }
        let mut lines = headers.get_all(CONTENT_LENGTH).into_iter();
        let Some(first) = lines.next() else { return Ok(None) };
        if let (Some(len), None) = (number(first.as_bytes()), lines.next()) {
            return Ok(Some(Self::Length(len)));
        }
        let lengths: Vec<_> = items(headers, CONTENT_LENGTH).map(number).collect();
        match lengths[..] {
            [Some(len), ..] if lengths.iter().all(|other| *other == Some(len)) => {
                headers.insert(CONTENT_LENGTH, len.into());
                Ok(Some(Self::Length(len)))
            }
            _ => Err("Content-Length is not one number"),
        }
    }
}

/// The codings on one line and in lower case, if each is a bare name.
fn plain_codings(headers: &HeaderMap) -> Option<HeaderValue> {
    let names = items(headers, TRANSFER_ENCODING).map(|name| HeaderName::from_bytes(name).ok());
    let names: Vec<_> = names.collect::<Option<_>>()?;
    names.iter().map(HeaderName::as_str).collect::<Vec<_>>().join(", ").try_into().ok()
}

fn number(digits: &[u8]) -> Option<u64> {
    digits.first().filter(|first| first.is_ascii_digit())?;
    str::from_utf8(digits).ok()?.parse().ok()
}

#[derive(Clone, Copy, PartialEq)]
enum Next {
    Bytes(u64),
    ChunkSize,
    Chunk(u64),
    ChunkEnd,
    Trailers,
    UntilClose,
    Nothing,
}

pub(super) struct Body {
    next: Next,
    writes_chunks: bool,
    pub trailers: HeaderMap,
    spelling: Spelling,
    not_passed: Vec<HeaderName>,
}

impl Body {
    /// The headers are the message's as it came.
    pub fn new(comes: Framing, goes: Framing, headers: &HeaderMap) -> Self {
        let (next, not_passed) = match comes {
            Framing::Length(0) => (Next::Nothing, Vec::new()),
            Framing::Length(len) => (Next::Bytes(len), Vec::new()),
            Framing::Chunked => (Next::ChunkSize, named_by_connection(headers)),
            Framing::UntilClose => (Next::UntilClose, Vec::new()),
        };
        let (trailers, spelling) = Default::default();
        Self { next, writes_chunks: goes == Framing::Chunked, trailers, spelling, not_passed }
    }

    pub fn is_complete(&self) -> bool {
        self.next == Next::Nothing
    }

    /// The sender has closed the connection in good order, and all its input has been passed.
    pub fn close(&mut self) {
        if self.next == Next::UntilClose {
            self.next = Next::Nothing;
        }
    }

    /// Moves what has come of it, except for its end.
    pub fn pass(
        &mut self,
        input: &mut BytesMut,
        output: &mut BytesMut,
    ) -> Result<(), &'static str> {
        self.pass_and_show(input, output, |_| {})
    }

    /// The same, and `show` gets the data without its framing.
    pub fn pass_and_show(
        &mut self,
        input: &mut BytesMut,
        output: &mut BytesMut,
        mut show: impl FnMut(&[u8]),
    ) -> Result<(), &'static str> {
        while !input.is_empty() {
            self.next = match self.next {
                Next::Bytes(left) => match left - self.pass_data(left, input, output, &mut show) {
                    0 => Next::Nothing,
                    left => Next::Bytes(left),
                },
                Next::Chunk(left) => match left - self.pass_data(left, input, output, &mut show) {
                    0 => Next::ChunkEnd,
                    left => Next::Chunk(left),
                },
                Next::UntilClose => {
                    self.pass_data(u64::MAX, input, output, &mut show);
                    Next::UntilClose
                }
                Next::ChunkSize => match take_chunk_size(input)? {
                    Some(0) => Next::Trailers,
                    Some(size) => Next::Chunk(size),
                    None => break,
                },
                Next::ChunkEnd if input.starts_with(b"\r\n") => {
                    input.advance(2);
                    Next::ChunkSize
                }
                Next::ChunkEnd if input[..] != *b"\r" => return Err(BAD_CHUNK),
                Next::Trailers => match self.take_trailers(input)? {
                    true => Next::Nothing,
                    false => break,
                },
                Next::ChunkEnd | Next::Nothing => break,
            };
        }
        Ok(())
    }

    pub fn write_end(&self, output: &mut BytesMut) {
        if self.writes_chunks {
            output.extend_from_slice(b"0\r\n");
            self.spelling.write(&self.trailers, output);
        }
    }

    fn pass_data(
        &self,
        most: u64,
        input: &mut BytesMut,
        output: &mut BytesMut,
        show: impl FnOnce(&[u8]),
    ) -> u64 {
        let len = input.len().min(most.try_into().unwrap_or(usize::MAX));
        if self.writes_chunks {
            let _ = write!(output, "{len:x}\r\n");
        }
        show(&input[..len]);
        output.extend_from_slice(&input[..len]);
        if self.writes_chunks {
            output.extend_from_slice(b"\r\n");
        }
        input.advance(len);
        len as u64
    }

    /// Returns whether all of them had come.
    fn take_trailers(&mut self, input: &mut BytesMut) -> Result<bool, &'static str> {
        if input.starts_with(b"\r\n") {
            input.advance(2);
            return Ok(true);
        }
        let mut lines = vec![httparse::EMPTY_HEADER; HEADER_LINES];
        let (len, parsed) = match httparse::parse_headers(input, &mut lines) {
            Ok(Status::Complete(found)) => found,
            Ok(Status::Partial) if input.len() < HEADER_BYTES => return Ok(false),
            _ => return Err(BAD_TRAILERS),
        };
        let text = Bytes::copy_from_slice(&input[..len]);
        (self.trailers, self.spelling) = fields::read(input, &text, parsed).ok_or(BAD_TRAILERS)?;
        for name in self.not_passed.iter().chain(&[CONTENT_LENGTH, TRANSFER_ENCODING]) {
            self.trailers.remove(name);
        }
        input.advance(len);
        Ok(true)
    }
}

fn take_chunk_size(input: &mut BytesMut) -> Result<Option<u64>, &'static str> {
    match httparse::parse_chunk_size(input) {
        // The parser takes a line with no digit, and a line feed inside an extension.
        Ok(Status::Complete((len, size)))
            if input[0].is_ascii_hexdigit() && !input[..len - 1].contains(&b'\n') =>
        {
            input.advance(len);
            Ok(Some(size))
        }
        Ok(Status::Partial) if input.len() < HEADER_BYTES && !input.contains(&b'\n') => Ok(None),
        _ => Err(BAD_CHUNK),
    }
}
