//! The stamp as a member of W3C `baggage`, beside the user's own members.

use causal_clock::HEADER_NAME;
use http::{HeaderMap, HeaderName, HeaderValue};

static BAGGAGE: HeaderName = HeaderName::from_static("baggage");

// Past either limit, most SDKs drop the whole header and the user's members with it.
const MAX_BYTES: usize = 8192;
const MAX_MEMBERS: usize = 64;

fn members(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    let lists = headers.get_all(&BAGGAGE).into_iter();
    lists
        .flat_map(|list| list.as_bytes().split(|&b| b == b','))
        .map(<[u8]>::trim_ascii)
        .filter(|m| !m.is_empty())
}

/// The stamp in a member, without the properties that may follow it.
fn stamp_in(member: &[u8]) -> Option<&[u8]> {
    let value =
        member.strip_prefix(HEADER_NAME.as_bytes())?.trim_ascii_start().strip_prefix(b"=")?;
    value.split(|&b| b == b';').next().map(<[u8]>::trim_ascii)
}

pub(crate) fn stamps(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    members(headers).filter_map(stamp_in)
}

/// Removes any earlier stamp, and adds `stamp` if there is room for it.
pub(crate) fn replace(headers: &mut HeaderMap, stamp: Option<&HeaderValue>) {
    if stamp.is_none() && stamps(headers).next().is_none() {
        return;
    }
    let own: Vec<&[u8]> = members(headers).filter(|member| stamp_in(member).is_none()).collect();
    let mut list = own.join(&b',');
    if let Some(stamp) = stamp {
        let comma = if own.is_empty() { "" } else { "," };
        let member = [comma.as_bytes(), HEADER_NAME.as_bytes(), b"=", stamp.as_bytes()].concat();
        if own.len() < MAX_MEMBERS && list.len() + member.len() <= MAX_BYTES {
            list.extend(member);
        }
    }
    if list.is_empty() {
        headers.remove(&BAGGAGE);
    } else if let Ok(mut value) = HeaderValue::try_from(list) {
        value.set_sensitive(true);
        let _ = headers.try_insert(&BAGGAGE, value);
    }
}
