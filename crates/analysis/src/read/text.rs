//! Bytes to text, and which kind of text it is.

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use std::io::{self, BufRead, BufReader, Cursor, Read};

pub(super) const UNDECODABLE: &str = "the text is neither UTF-8 nor UTF-16";

const HEAD_BYTES: u64 = 64 << 10;

/// The input as UTF-8 with no byte-order mark. Its first `fill_buf` gives a long head,
/// however the input trickles in.
pub(super) fn decode(mut input: impl Read) -> io::Result<impl BufRead> {
    let mut start = Vec::new();
    input.by_ref().take(4).read_to_end(&mut start)?;
    let unmarked = match start[..] {
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd] | [b'P', b'K', 3, 4] => {
            return Err(io::Error::other("the file is compressed; unpack it, or pipe it in"));
        }
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => {
            return Err(io::Error::other("the file is UTF-32; save it as UTF-8"));
        }
        [1..=0x7f, 0, _, 0] => Some(UTF_16LE),
        [0, 1..=0x7f, 0, _] => Some(UTF_16BE),
        _ => None,
    };
    let mut builder = DecodeReaderBytesBuilder::new();
    let mut text = builder
        .encoding(unmarked)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(Cursor::new(start).chain(input));
    let mut head = Vec::new();
    text.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    Ok(Cursor::new(head).chain(BufReader::with_capacity(1 << 20, text)))
}

pub(super) fn is_json(head: &[u8], has_pattern: bool) -> bool {
    let marks: [&[u8]; 3] = [br#""resourceSpans""#, br#""traceID""#, br#""causal.node""#];
    let mut lines = head.split(|&byte| byte == b'\n');
    let has_mark =
        |text: &[u8]| marks.iter().any(|mark| memchr::memmem::find(text, mark).is_some());
    let mut tokens = head.iter().filter(|byte| !byte.is_ascii_whitespace());
    let opens = matches!(
        (tokens.next(), tokens.next()),
        (Some(b'{'), None | Some(b'"' | b'}')) | (Some(b'['), Some(b'{' | b'[' | b']'))
    );
    if has_pattern {
        opens && has_mark(head)
    } else {
        opens || lines.any(|line| line.starts_with(b"{") && has_mark(line))
    }
}

/// Files that were joined with `cat` keep their byte-order marks.
pub(super) fn trim(line: &[u8]) -> &[u8] {
    line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii()
}

pub(super) fn newlines(text: &[u8]) -> usize {
    memchr::memchr_iter(b'\n', text).count()
}
