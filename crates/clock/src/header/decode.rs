//! Reading a header. Only the spelling that the encoder writes is accepted.

use super::digits::Reader;
use super::len::Range;
use super::*;
use crate::name::{self, MAX_NAME, Name};
use crate::node::{INSTANCE_BITS, INSTANCE_MASK};
use crate::stamp::View;
use crate::vector::Entry;
use crate::{NodeId, Reason, Stamp};
use std::sync::Arc;

pub(crate) fn parse(header: &[u8]) -> Result<Stamp, Reason> {
    if header.len() > MAX_HEADER_BYTES {
        return Err(Reason::TooLarge);
    }
    let header = header.trim_ascii();
    header
        .strip_prefix(VERSION)
        .and_then(|rest| stamp(Reader(rest)))
        .ok_or_else(|| diagnose(header))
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

fn stamp(mut reader: Reader<'_>) -> Option<Stamp> {
    let input = &mut reader;
    let time = input.fixed(TIME_DIGITS)?;
    let (flags, node) = named_node(input)?;
    let counter = input.number().filter(|&counter| counter > 0)?;
    let lamport = Some(counter + input.number()?).filter(|&lamport| lamport <= MAX_LAMPORT)?;
    let wall_ms = time.checked_sub(input.number()?)?;

    let mut view = View::new(node, Seal::None);
    if flags & HAS_HORIZON != 0 {
        view.horizon = Some(time.checked_sub(input.number()?)?);
    }
    if flags & HAS_ANSWER != 0 {
        let (_, node) = named_node(input).filter(|(flags, _)| *flags == 0)?;
        let counter = input.number().filter(|counter| (1..=lamport).contains(counter))?;
        view.answer = Some(Entry { node, counter, time: time.checked_sub(input.number()?)? });
    }
    // The count is what tells a header that was cut between entries from a whole one.
    let count = input.number()?;
    if count > 0 {
        view.peers = peers(input, count, &node, time, lamport)?;
    }
    if input.skip(b'.') {
        let mut tag = Tag::default();
        input.base64(&mut tag)?;
        view.seal = Seal::Tag(tag);
    }
    input.0.is_empty().then(|| Stamp {
        view: Arc::new(view),
        counter,
        lamport,
        time,
        wall_us: wall_ms * 1000,
    })
}

#[inline(always)]
fn peers(
    input: &mut Reader<'_>,
    count: u64,
    sender: &NodeId,
    time: u64,
    lamport: u64,
) -> Option<Vec<Entry>> {
    let widths = (input.fixed(1)? as usize, input.fixed(1)? as usize);
    let newest = time.checked_sub(input.number()?)?;
    if widths.0 > COUNTER_DIGITS
        || widths.1 > TIME_DIGITS
        || count > (input.0.len() / INSTANCE_DIGITS) as u64
    {
        return None;
    }

    let mut peers = Vec::with_capacity(count as usize);
    let mut range = Range::default();
    // An empty name sorts before every real one.
    let mut node = NodeId { name: [0; MAX_NAME], instance: 0 };
    for _ in 0..count {
        let (flags, instance) = instance(input)?;
        if flags == NAME_AS_PREVIOUS {
            (instance > node.instance && !peers.is_empty()).then_some(())?;
            node.instance = instance;
        } else {
            let name = match flags {
                NAME_FOLLOWS => name(input).filter(|name| *name != sender.name)?,
                NAME_AS_SENDER => sender.name,
                _ => return None,
            };
            let next = NodeId { name, instance };
            (name != node.name && node.cmp_grouped(&next).is_lt()).then_some(())?;
            node = next;
        }
        let counter = input.fixed(widths.0)?;
        let time = newest.checked_sub(input.fixed(widths.1)?)?;
        (counter > 0 && node != *sender).then_some(())?;
        range.add(counter, time);
        peers.push(Entry { node, counter, time });
    }
    (range.highest() <= lamport && range.newest == newest && range.widths() == widths)
        .then_some(peers)
}

#[inline(always)]
fn instance(input: &mut Reader<'_>) -> Option<(u64, u64)> {
    let bits = input.fixed(INSTANCE_DIGITS)?;
    Some((bits >> INSTANCE_BITS, bits & INSTANCE_MASK))
}

#[inline(always)]
fn named_node(input: &mut Reader<'_>) -> Option<(u64, NodeId)> {
    let (flags, instance) = instance(input)?;
    Some((flags, NodeId { name: name(input)?, instance }))
}

#[inline(always)]
fn name(input: &mut Reader<'_>) -> Option<Name> {
    static ALLOWED: [bool; 256] = {
        let mut allowed = [false; 256];
        let mut byte = 0;
        while byte < 128 {
            allowed[byte] = name::is_allowed(byte as u8 as char);
            byte += 1;
        }
        allowed
    };

    let wide = input.skip(WIDE_NAME);
    let len = input.fixed(1).map(|len| len as usize).filter(|len| (1..=MAX_NAME).contains(len))?;
    let mut name = [0; MAX_NAME];
    if wide {
        input.base64(&mut name[..len])?;
        return name::exact(str::from_utf8(&name[..len]).ok().filter(|text| !text.is_ascii())?);
    }
    let text = input.take(len)?;
    name[..len].copy_from_slice(text);
    text.iter().all(|&byte| ALLOWED[usize::from(byte)]).then_some(name)
}
