//! Writing a header.

use super::digits::Writer;
use super::len::Range;
use super::*;
use crate::name::MAX_NAME;
use crate::{NodeId, Stamp};

/// Calls `read` with the whole header.
pub(crate) fn with_header<T>(stamp: &Stamp, read: impl FnOnce(&[u8]) -> T) -> T {
    with_writer(stamp, |out| {
        let tag = match &stamp.view.seal {
            Seal::None => None,
            Seal::Tag(tag) => Some(*tag),
            #[cfg(feature = "mac")]
            Seal::Key(key) => Some(key.sign(out.written())),
        };
        if let Some(tag) = tag {
            out.byte(b'.');
            out.base64(&tag);
        }
        read(out.written())
    })
}

/// Calls `read` with the part of the header that a MAC covers.
#[cfg(feature = "mac")]
pub(crate) fn with_body<T>(stamp: &Stamp, read: impl FnOnce(&[u8]) -> T) -> T {
    with_writer(stamp, |out| read(out.written()))
}

/// Room for what the compact form puts after a header: three commas, two nodes and ten numbers.
const TAIL: usize = 3 + 2 * len::MAX_ENTRY_LEN + 10 * digits::number_len(u64::MAX);

pub(super) fn with_writer<T>(stamp: &Stamp, finish: impl FnOnce(&mut Writer<'_>) -> T) -> T {
    // Clearing the large buffer costs as much as writing a short header. Without its
    // peers a header is under 256 bytes.
    const FEW_PEERS: usize = 8;
    let (mut small, mut large);
    let buffer: &mut [u8] = if stamp.view.peers.len() <= FEW_PEERS {
        small = [0; 256 + len::MAX_ENTRY_LEN * FEW_PEERS + TAIL + MAX_NAME];
        &mut small
    } else {
        large = [0; MAX_HEADER_BYTES + TAIL + MAX_NAME];
        &mut large
    };
    let len = body(stamp, buffer);
    finish(&mut Writer { buffer, len })
}

fn body(stamp: &Stamp, buffer: &mut [u8]) -> usize {
    let view = &*stamp.view;
    let out = &mut Writer { buffer, len: 0 };
    out.prefix(VERSION, VERSION.len());
    let place = roster::write(out, view) as u64;
    out.number(
        place << FLAG_BITS
            | view.horizon.map_or(0, |_| HAS_HORIZON)
            | view.answer.map_or(0, |_| HAS_ANSWER),
    );
    out.fixed(stamp.time, TIME_DIGITS);
    out.number(stamp.counter);
    out.number(stamp.lamport - stamp.counter);
    out.number(stamp.time - stamp.wall_ms());
    if let Some(horizon) = view.horizon {
        out.number(stamp.time - horizon);
    }
    if let Some(answer) = &view.answer {
        roster::write_node(out, &answer.node, &NodeId::NONE);
        out.number(answer.counter);
        out.number(stamp.time - answer.time);
    }

    if !view.peers.is_empty() {
        let mut range = Range::default();
        view.peers.iter().for_each(|entry| range.add(entry.counter, entry.time));
        let widths = range.widths();
        out.digit(widths.0 as u64);
        out.digit(widths.1 as u64);
        out.number(stamp.time - range.newest);
        view.peers
            .iter()
            .for_each(|entry| out.two([entry.counter, range.newest - entry.time], widths));
    }
    out.len
}
