//! Writing a header.

use super::digits::Writer;
use super::len::Range;
use super::*;
use crate::name::MAX_NAME;
use crate::node::INSTANCE_BITS;
use crate::{NodeId, Stamp};
use std::fmt;

pub(crate) fn write(stamp: &Stamp, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    with_writer(stamp, |out| {
        let tag = match &stamp.view.seal {
            Seal::None => None,
            Seal::Tag(tag) => Some(*tag),
            #[cfg(feature = "mac")]
            Seal::Key(key) => Some(key.sign(&out.buffer[..out.len])),
        };
        if let Some(tag) = tag {
            out.byte(b'.');
            out.base64(&tag);
        }
        // Only ASCII was written, so the default is never taken.
        f.write_str(str::from_utf8(&out.buffer[..out.len]).unwrap_or_default())
    })
}

/// Calls `read` with the part of the header that a MAC covers.
#[cfg(feature = "mac")]
pub(crate) fn with_body<T>(stamp: &Stamp, read: impl FnOnce(&[u8]) -> T) -> T {
    with_writer(stamp, |out| read(&out.buffer[..out.len]))
}

fn with_writer<T>(stamp: &Stamp, finish: impl FnOnce(&mut Writer<'_>) -> T) -> T {
    // Clearing the large buffer costs as much as writing a short header. Without its
    // peers a header is under 256 bytes, and an entry is at most 70.
    const FEW_PEERS: usize = 8;
    let (mut small, mut large);
    let buffer: &mut [u8] = if stamp.view.peers.len() <= FEW_PEERS {
        small = [0; 256 + 70 * FEW_PEERS + MAX_NAME];
        &mut small
    } else {
        large = [0; MAX_HEADER_BYTES + MAX_NAME];
        &mut large
    };
    let len = body(stamp, buffer);
    finish(&mut Writer { buffer, len })
}

fn body(stamp: &Stamp, buffer: &mut [u8]) -> usize {
    let view = &*stamp.view;
    let out = &mut Writer { buffer, len: 0 };
    out.prefix(VERSION, VERSION.len());
    out.fixed(stamp.time, TIME_DIGITS);
    let flags = view.horizon.map_or(0, |_| HAS_HORIZON) | view.answer.map_or(0, |_| HAS_ANSWER);
    instance(out, flags, &view.node);
    name(out, &view.node);
    out.number(stamp.counter);
    out.number(stamp.lamport - stamp.counter);
    out.number(stamp.time - stamp.wall_ms());
    if let Some(horizon) = view.horizon {
        out.number(stamp.time - horizon);
    }
    if let Some(answer) = &view.answer {
        instance(out, 0, &answer.node);
        name(out, &answer.node);
        out.number(answer.counter);
        out.number(stamp.time - answer.time);
    }

    out.number(view.peers.len() as u64);
    if view.peers.is_empty() {
        return out.len;
    }
    let mut range = Range::default();
    view.peers.iter().for_each(|entry| range.add(entry.counter, entry.time));
    let (counter_width, age_width) = range.widths();
    out.fixed(counter_width as u64, 1);
    out.fixed(age_width as u64, 1);
    out.number(stamp.time - range.newest);

    let mut previous = &[0; MAX_NAME];
    for entry in &view.peers {
        if entry.node.name == *previous {
            instance(out, NAME_AS_PREVIOUS, &entry.node);
        } else if entry.node.name == view.node.name {
            instance(out, NAME_AS_SENDER, &entry.node);
        } else {
            instance(out, NAME_FOLLOWS, &entry.node);
            name(out, &entry.node);
        }
        previous = &entry.node.name;
        out.fixed(entry.counter, counter_width);
        out.fixed(range.newest - entry.time, age_width);
    }
    out.len
}

#[inline(always)]
fn instance(out: &mut Writer<'_>, flags: u64, node: &NodeId) {
    out.fixed(flags << INSTANCE_BITS | node.instance, INSTANCE_DIGITS);
}

#[inline(always)]
fn name(out: &mut Writer<'_>, node: &NodeId) {
    let bytes = node.name_bytes();
    if node.name.is_ascii() {
        out.fixed(bytes.len() as u64, 1);
        out.prefix(&node.name, bytes.len());
    } else {
        out.byte(WIDE_NAME);
        out.fixed(bytes.len() as u64, 1);
        out.base64(bytes);
    }
}
