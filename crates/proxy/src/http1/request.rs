//! A request's line and headers (RFC 9112, sections 3 and 5).

use super::body::Framing;
use super::fields::{self, Spelling, range_in};
use super::keeps_alive;
use crate::answer::Refusal;
use crate::limits::{HEADER_BYTES, HEADER_LINES};
use crate::side::without_user;
use bytes::{Buf, Bytes, BytesMut};
use http::header::{HOST, TRANSFER_ENCODING};
use http::request::Parts;
use http::{Method, StatusCode, Uri, Version};
use httparse::Status;
use percent_encoding::{AsciiSet, CONTROLS, percent_encode};
use std::mem::MaybeUninit;

const TOO_LARGE: Refusal =
    Refusal(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, "the request's headers are too large");

/// Clients send these as they are and servers take them, but `Uri` does not.
const NOT_IN_A_URI: &AsciiSet = &CONTROLS.add(b'"').add(b'<').add(b'>').add(b'`');

pub(super) struct Request {
    pub parts: Parts,
    pub framing: Framing,
    pub keeps_alive: bool,
    target: Bytes,
    spelling: Spelling,
}

impl Request {
    /// Takes it off the input, if all of it has come.
    pub fn parse(input: &mut BytesMut) -> Result<Option<Self>, Refusal> {
        let mut lines = [const { MaybeUninit::uninit() }; HEADER_LINES];
        let mut parsed = httparse::Request::new(&mut []);
        let len = match parsed.parse_with_uninit_headers(input, &mut lines) {
            Ok(Status::Complete(len)) if len <= HEADER_BYTES => len,
            Ok(Status::Partial) if input.len() < HEADER_BYTES => return Ok(None),
            Ok(_) if parsed.path.is_none_or(|target| target.len() >= HEADER_BYTES) => {
                return Err(Refusal(StatusCode::URI_TOO_LONG, "the request's target is too long"));
            }
            Ok(_) | Err(httparse::Error::TooManyHeaders) => return Err(TOO_LARGE),
            Err(_) if parsed.version.is_none() => {
                return Err(Refusal::bad_request("the request line is not that of HTTP/1.1"));
            }
            Err(_) => return Err(Refusal::bad_request("a header line is malformed")),
        };
        let text = Bytes::copy_from_slice(&input[..len]);
        let target = text.slice(range_in(input, parsed.path.unwrap_or_default().as_bytes()));
        let (mut parts, ()) = http::Request::new(()).into_parts();
        let spelling;
        (parts.headers, spelling) = fields::read(input, &text, parsed.headers)
            .ok_or(Refusal::bad_request("a header line is malformed"))?;
        parts.method = Method::from_bytes(parsed.method.unwrap_or_default().as_bytes())
            .map_err(|_| Refusal::bad_request("the method is not valid"))?;
        parts.version = if parsed.version == Some(0) { Version::HTTP_10 } else { Version::HTTP_11 };
        parts.uri = uri(&parts.method, &target)
            .ok_or(Refusal::bad_request("the request's target is not valid"))?;
        input.advance(len);

        check_host(&parts)?;
        let keeps_alive = keeps_alive(&parts.headers, parts.version);
        let framing = framing(&mut parts).map_err(Refusal::bad_request)?;
        Ok(Some(Self { parts, framing, keeps_alive, target, spelling }))
    }

    /// In our own version, and with the target in the form that a server expects.
    pub fn write(&self, output: &mut BytesMut) {
        let Parts { method, uri, headers, .. } = &self.parts;
        let mut target = &self.target[..];
        if let Some(scheme) = uri.scheme_str() {
            target = &target[scheme.len() + "://".len()..];
            let path = target.iter().position(|byte| b"/?#".contains(byte));
            target = &target[path.unwrap_or(target.len())..];
        }
        let start = match target.first() {
            None if method == Method::OPTIONS => " *",
            Some(b'/' | b'*') => " ",
            _ => " /",
        };
        for part in [method.as_str().as_bytes(), start.as_bytes(), target, b" HTTP/1.1\r\n"] {
            output.extend_from_slice(part);
        }
        self.spelling.write(headers, output);
    }
}

fn uri(method: &Method, target: &Bytes) -> Option<Uri> {
    let escaped = || percent_encode(target, NOT_IN_A_URI).to_string().parse().ok();
    let uri: Uri = Uri::from_maybe_shared(target.clone()).ok().or_else(escaped)?;
    let is_authority_alone = uri.scheme().is_none() && uri.authority().is_some();
    let is_valid = match &target[..] {
        b"*" => method == Method::OPTIONS,
        _ => !is_authority_alone || method == Method::CONNECT,
    };
    is_valid.then_some(uri)
}

/// Two servers in a row must not differ on whom a request is for.
fn check_host(request: &Parts) -> Result<(), Refusal> {
    let mut hosts = request.headers.get_all(HOST).into_iter();
    let of_target = request.uri.authority().map(without_user);
    match (hosts.next(), hosts.next()) {
        (_, Some(_)) => Err(Refusal::bad_request("the request has more than one Host")),
        _ if of_target.is_some_and(|host| !is_host(host)) => {
            Err(Refusal::bad_request("the target's host or port is not valid"))
        }
        _ if of_target.is_some() => Ok(()),
        (None, _) if request.version == Version::HTTP_11 => {
            Err(Refusal::bad_request("the request has no Host"))
        }
        (Some(host), _) if !host.to_str().is_ok_and(is_host) => {
            Err(Refusal::bad_request("the request's Host is not valid"))
        }
        _ => Ok(()),
    }
}

/// A name or an address, and perhaps a port (RFC 3986, section 3.2).
fn is_host(text: &str) -> bool {
    let (host, port) = text.rsplit_once(':').filter(|_| !text.ends_with(']')).unwrap_or((text, ""));
    let is_of_name = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~%!$&'()*+,;=".contains(&byte);
    let is_valid = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(address) => address.bytes().all(|byte| byte == b':' || is_of_name(byte)),
        None => host.bytes().all(is_of_name),
    };
    is_valid && port.bytes().all(|byte| byte.is_ascii_digit())
}

fn framing(request: &mut Parts) -> Result<Framing, &'static str> {
    if request.version == Version::HTTP_10 && request.headers.contains_key(TRANSFER_ENCODING) {
        return Err("HTTP/1.0 has no Transfer-Encoding");
    }
    match Framing::declared(&mut request.headers)? {
        Some(Framing::UntilClose) => Err("Transfer-Encoding must end with chunked"),
        // Many servers take a body for chunked only if that is its one coding.
        Some(Framing::Chunked) if request.headers[TRANSFER_ENCODING] != "chunked" => {
            Err("the only Transfer-Encoding of a request is chunked")
        }
        framing => Ok(framing.unwrap_or(Framing::Length(0))),
    }
}
