//! Reading a header. Only the spelling that the encoder writes is accepted.

use super::digits::Reader;
use super::len::Range;
use super::*;
use crate::entry::Entry;
use crate::stamp::View;
use crate::{NodeId, Reason, Refusal, Stamp};
use std::sync::Arc;

pub(crate) fn parse(header: &[u8]) -> Result<Stamp, Refusal> {
    if header.len() > MAX_HEADER_BYTES {
        return Err(Refusal(Reason::TooLarge));
    }
    let header = header.trim_ascii();
    header
        .strip_prefix(VERSION)
        .and_then(|rest| roster::read(Reader(rest), stamp))
        .ok_or_else(|| Refusal(diagnose(header)))
}

#[cold]
fn diagnose(header: &[u8]) -> Reason {
    let version = header.iter().take_while(|byte| byte.is_ascii_digit()).count();
    if header.is_empty() {
        Reason::Empty
    } else if header.contains(&b',') {
        Reason::Repeated
    } else if version > 0 && header.get(version) == Some(&b'.') && !header.starts_with(VERSION) {
        Reason::UnknownVersion
    } else {
        Reason::Malformed
    }
}

#[inline(always)]
fn stamp(nodes: &[NodeId], mut reader: Reader<'_>) -> Option<Stamp> {
    let input = &mut reader;
    let head = input.number()?;
    let place = usize::try_from(head >> FLAG_BITS).ok()?;
    let sender = nodes.get(place)?;
    let time = input.fixed(TIME_DIGITS)?;
    let counter = input.number().filter(|&counter| counter > 0)?;
    let lamport = Some(counter + input.number()?).filter(|&lamport| lamport <= MAX_LAMPORT)?;
    let wall_ms = time.checked_sub(input.number()?)?;

    let horizon =
        if head & HAS_HORIZON == 0 { None } else { Some(time.checked_sub(input.number()?)?) };
    let mut answer = None;
    if head & HAS_ANSWER != 0 {
        let node = roster::read_node(input, &NodeId::NONE)?;
        let counter = input.number().filter(|counter| (1..=lamport).contains(counter))?;
        answer = Some(Entry { node, counter, time: time.checked_sub(input.number()?)? });
    }
    let peers =
        if nodes.len() > 1 { peers(input, nodes, place, time, lamport)? } else { Vec::new() };
    let mut seal = Seal::None;
    if input.skip(b'.') {
        let mut tag = Tag::default();
        input.base64(&mut tag)?;
        seal = Seal::Tag(tag);
    }
    if !input.0.is_empty() {
        return None;
    }
    let view = Arc::new(View { peers, horizon, answer, ..View::new(*sender, seal) });
    Some(Stamp { view, counter, lamport, time, wall_us: wall_ms * 1000 })
}

/// The entries of all `nodes` but the sender, which is at `place`.
#[inline(never)]
fn peers(
    input: &mut Reader<'_>,
    nodes: &[NodeId],
    place: usize,
    time: u64,
    lamport: u64,
) -> Option<Vec<Entry>> {
    let widths = (input.digit()? as usize, input.digit()? as usize);
    let newest = time.checked_sub(input.number()?)?;
    if !(1..=COUNTER_DIGITS).contains(&widths.0) || widths.1 > TIME_DIGITS {
        return None;
    }

    let mut peers = Vec::with_capacity(nodes.len() - 1);
    let (mut text, mut range) = (Reader(input.0), Range::default());
    // One loop, since the processor cannot foresee where the sender is.
    for at in 0..nodes.len() - 1 {
        let [counter, age] =
            text.two(widths).filter(|&[counter, age]| counter > 0 && age <= newest)?;
        range.add(counter, newest - age);
        peers.push(Entry {
            node: nodes[at + usize::from(at >= place)],
            counter,
            time: newest - age,
        });
    }
    *input = text;
    (range.highest() <= lamport && range.newest == newest && range.widths() == widths)
        .then_some(peers)
}
