//! Reading and writing headers: the stamp, baggage and trace context.

pub(crate) mod baggage;
#[cfg(feature = "opentelemetry")]
pub mod trace_context;

use causal_clock::{HEADER_NAME, Stamp};
use http::header::AsHeaderName;
use http::{HeaderMap, HeaderName, HeaderValue};

pub(crate) static STAMP: HeaderName = HeaderName::from_static(HEADER_NAME);

/// The values of the message's `causal-clock` headers.
pub(crate) fn stamps(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    headers.get_all(&STAMP).into_iter().map(HeaderValue::as_bytes)
}

/// Replaces the message's stamp, or removes it. One that was copied from another
/// message would name the wrong sender, or reach a peer that is not to have it.
pub(crate) fn set_stamp(headers: &mut HeaderMap, stamp: Option<&Stamp>) {
    match stamp.and_then(|stamp| HeaderValue::try_from(stamp.to_bytes()).ok()) {
        Some(mut value) => {
            // No value comes twice, so it would only crowd HTTP/2's compression table.
            value.set_sensitive(true);
            // `insert` panics on a full map, and `&STAMP` would be cloned.
            let _ = headers.try_insert(const { HeaderName::from_static(HEADER_NAME) }, value);
        }
        None => drop(headers.remove(&STAMP)),
    }
}

/// A header's value, if it is ASCII. Unlike `HeaderValue::to_str`, this checks a word at a time.
pub(crate) fn text_of(value: &HeaderValue) -> Option<&str> {
    std::str::from_utf8(value.as_bytes()).ok().filter(|text| text.is_ascii())
}

/// The members of a header that is a list, from all of its lines.
pub(crate) fn members(headers: &HeaderMap, name: impl AsHeaderName) -> impl Iterator<Item = &[u8]> {
    let lines = headers.get_all(name).into_iter();
    lines
        .flat_map(|line| line.as_bytes().split(|&byte| byte == b','))
        .map(<[u8]>::trim_ascii)
        .filter(|member| !member.is_empty())
}
