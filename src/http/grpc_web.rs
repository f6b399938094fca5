//! gRPC-Web, which sends its trailers as the last message of the body.

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue};

/// A message starts with its flags and its length.
const PREFIX: usize = 5;
const IS_TRAILERS: u8 = 0x80;
/// Trailers are kept up to this length.
const LONGEST: usize = 16 << 10;

pub(super) fn is_grpc_web(headers: &HeaderMap) -> bool {
    headers.get(CONTENT_TYPE).is_some_and(|it| it.as_bytes().starts_with(b"application/grpc-web"))
}

/// Follows a body's messages, and keeps none but the trailers.
#[derive(Default)]
pub(super) struct Messages {
    /// For the text form: the bits of base64 that do not make a byte yet, and their number.
    bits: Option<(u16, u8)>,
    prefix: Vec<u8>,
    /// What is still to come of the message whose prefix is complete.
    left: usize,
    trailers: Vec<u8>,
}

impl Messages {
    pub fn of(response: &HeaderMap) -> Option<Self> {
        // The messages cannot be told apart in a compressed body.
        if !is_grpc_web(response) || response.contains_key(http::header::CONTENT_ENCODING) {
            return None;
        }
        let is_text = response[CONTENT_TYPE].as_bytes().starts_with(b"application/grpc-web-text");
        Some(Self { bits: is_text.then_some((0, 0)), ..Self::default() })
    }

    pub fn read(&mut self, chunk: &[u8]) {
        let Some((bits, count)) = &mut self.bits else { return self.read_binary(chunk) };
        let mut decoded = Vec::with_capacity(chunk.len());
        for &letter in chunk {
            let value = match letter {
                b'A'..=b'Z' => letter - b'A',
                b'a'..=b'z' => letter - b'a' + 26,
                b'0'..=b'9' => letter - b'0' + 52,
                b'+' => 62,
                b'/' => 63,
                // Each message is padded by itself, which decoders of whole texts refuse.
                _ => {
                    *count = 0;
                    continue;
                }
            };
            *bits = *bits << 6 | u16::from(value);
            *count += 6;
            if *count >= 8 {
                *count -= 8;
                decoded.push((*bits >> *count) as u8);
            }
        }
        self.read_binary(&decoded);
    }

    fn read_binary(&mut self, mut chunk: &[u8]) {
        while let [first, rest @ ..] = chunk {
            if self.prefix.len() < PREFIX {
                self.prefix.push(*first);
                chunk = rest;
                let [_, a, b, c, d] = self.prefix[..] else { continue };
                self.left = u32::from_be_bytes([a, b, c, d]) as usize;
            }
            let part;
            (part, chunk) = chunk.split_at(self.left.min(chunk.len()));
            self.left -= part.len();
            if self.prefix[0] & IS_TRAILERS != 0 {
                self.trailers.extend(part.iter().take(LONGEST - self.trailers.len()));
            }
            if self.left == 0 {
                self.prefix.clear();
            }
        }
    }

    /// The value of `grpc-status`, if that has come.
    pub fn status(&self) -> Option<HeaderValue> {
        self.trailers.split(|&byte| byte == b'\n').find_map(|line| {
            let (name, value) = line.split_at(line.iter().position(|&byte| byte == b':')?);
            let value = HeaderValue::from_bytes(value[1..].trim_ascii()).ok();
            value.filter(|_| name.eq_ignore_ascii_case(b"grpc-status"))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_status_is_found_however_the_body_is_cut() {
        // The first message's text is that of trailers, and is none.
        let binary =
            b"\0\0\0\0\x0egrpc-status:1\n\0\0\0\0\0\x80\0\0\0\x16a:b\r\nGrpc-Status: 13\r\n";
        let text = b"AAAAAAJoaQ==gAAAABBncnBjLXN0YXR1czoxMw0K";
        for (kind, body) in [("+proto", &binary[..]), ("-text", text)] {
            for size in 1..=body.len() {
                let kind = format!("application/grpc-web{kind}").parse().unwrap();
                let mut messages =
                    Messages::of(&[(CONTENT_TYPE, kind)].into_iter().collect()).unwrap();
                body.chunks(size).for_each(|chunk| messages.read(chunk));
                assert_eq!(messages.status().unwrap(), "13");
            }
        }
    }
}
