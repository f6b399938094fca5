//! The W3C `baggage` header: our members beside the user's own, within its limits.

use super::members;
use causal_clock::HEADER_NAME;
use http::{HeaderMap, HeaderName, HeaderValue};

pub(super) static BAGGAGE: HeaderName = HeaderName::from_static("baggage");

// Past either limit, most SDKs drop the whole header and the user's members with it.
const MAX_BYTES: usize = 8192;
const MAX_MEMBERS: usize = 64;

/// The stamp in a member, without the properties that may follow it.
fn stamp_in(member: &[u8]) -> Option<&[u8]> {
    let value =
        member.strip_prefix(HEADER_NAME.as_bytes())?.trim_ascii_start().strip_prefix(b"=")?;
    value.split(|&b| b == b';').next().map(<[u8]>::trim_ascii)
}

pub(crate) fn stamps(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    members(headers, &BAGGAGE).filter_map(stamp_in)
}

/// Removes any earlier stamp, and adds `stamp` if there is room for it.
pub(crate) fn replace(headers: &mut HeaderMap, stamp: Option<&HeaderValue>) {
    if stamp.is_some() || stamps(headers).next().is_some() {
        let member = stamp.map(|stamp| [HEADER_NAME.as_bytes(), b"=", stamp.as_bytes()].concat());
        rewrite(headers, member);
    }
}

/// Adds those of `more` whose keys the header lacks, as far as there is room.
#[cfg(feature = "opentelemetry")]
pub(super) fn add_missing(headers: &mut HeaderMap, more: impl Iterator<Item = String>) {
    fn key(member: &[u8]) -> Option<&[u8]> {
        member.split(|&b| b == b'=').next().map(<[u8]>::trim_ascii)
    }
    let is_new = |new: &Vec<u8>| {
        stamp_in(new).is_none()
            && HeaderValue::from_bytes(new).is_ok()
            && members(headers, &BAGGAGE).all(|own| key(own) != key(new))
    };
    let new: Vec<Vec<u8>> = more.map(String::into_bytes).filter(is_new).collect();
    if !new.is_empty() {
        rewrite(headers, new);
    }
}

/// Writes one line: the user's members without any stamp, and then those of `more` that fit.
fn rewrite(headers: &mut HeaderMap, more: impl IntoIterator<Item = Vec<u8>>) {
    let own: Vec<&[u8]> =
        members(headers, &BAGGAGE).filter(|member| stamp_in(member).is_none()).collect();
    let (mut list, mut count) = (own.join(&b','), own.len());
    for member in more {
        let comma = usize::from(count > 0);
        if count < MAX_MEMBERS && list.len() + comma + member.len() <= MAX_BYTES {
            list.extend(&b","[..comma]);
            list.extend(member);
            count += 1;
        }
    }
    if list.is_empty() {
        headers.remove(&BAGGAGE);
    } else if let Ok(mut value) = HeaderValue::try_from(list) {
        value.set_sensitive(true);
        let _ = headers.try_insert(&BAGGAGE, value);
    }
}
