//! A span's two stamps as one short text. `docs/header.md` is its specification.

use super::digits::{Reader, Writer};
use super::{encode, parse, roster};
use crate::entry::{self, Entry};
use crate::seal::Seal;
use crate::stamp::{Receipt, View};
use crate::{EventId, NodeId, Reason, Refusal, Stamp};
use std::sync::Arc;

const SEPARATOR: u8 = b',';

/// Appends what `write` writes, which is at most a node and eight numbers.
#[inline]
fn append(text: &mut Vec<u8>, write: impl FnOnce(&mut Writer<'_>)) {
    let mut out = Writer { buffer: &mut [0; 224], len: 0 };
    write(&mut out);
    text.extend_from_slice(out.written());
}

/// What a header leaves out.
#[inline]
fn write_extras(out: &mut Writer<'_>, stamp: &Stamp) {
    let sender = stamp.sender();
    out.number(stamp.wall_us % 1000);
    out.number(stamp.receipts() << 1 | u64::from(sender.is_some()));
    if let Some(sender) = sender {
        roster::write_node(out, &sender.node, &NodeId::NONE);
        out.number(sender.counter);
    }
}

fn read_extras(input: &mut Reader<'_>, mut stamp: Stamp) -> Option<Stamp> {
    stamp.wall_us += input.number().filter(|&micros| micros < 1000)?;
    let receipts = input.number()?;
    let mut receipt = Receipt { number: receipts >> 1, counter: 0, sender: stamp.id(), skew_ms: 0 };
    if receipts & 1 == 1 {
        let node = roster::read_node(input, &NodeId::NONE)?;
        (receipt.counter, receipt.sender) =
            (stamp.counter, EventId { node, counter: input.number()? });
    }
    Arc::make_mut(&mut stamp.view).receipt = Some(receipt);
    Some(stamp)
}

impl Stamp {
    /// This stamp, which starts a span, and the one that ends it, as the value of
    /// [`causal.stamps`](crate::attributes::STAMPS). It holds all that their attributes would, in
    /// little more than the room of one header.
    ///
    /// ```
    /// use causal_clock::{Clock, Stamp};
    ///
    /// let clock = Clock::new("cart");
    /// let start = clock.receive(&Clock::new("gateway").tick())?;
    /// let [read, _] = Stamp::from_compact(&start.to_compact(&clock.tick()))?;
    /// assert_eq!((read.sender(), read.wall_us()), (start.sender(), start.wall_us()));
    /// # Ok::<(), causal_clock::Refusal>(())
    /// ```
    pub fn to_compact(&self, end: &Self) -> String {
        let is_later =
            end.counter >= self.counter && end.lamport >= self.lamport && end.time >= self.time;
        let has_same_past = is_later && Arc::ptr_eq(&self.view, &end.view);
        let text = encode::with_writer(self, |out| {
            out.byte(SEPARATOR);
            write_extras(out, self);
            out.byte(SEPARATOR);
            if !has_same_past {
                return self.with_changes(end, out.written());
            }
            out.byte(SEPARATOR);
            out.number(end.counter - self.counter);
            out.number(end.lamport - self.lamport);
            out.number(end.time - self.time);
            out.number(end.time - end.wall_ms());
            write_extras(out, end);
            out.written().to_vec()
        });
        // Only ASCII was written, so the default is never taken.
        String::from_utf8(text).unwrap_or_default()
    }

    /// `head`, a header with the entries that are new at the end, how each old one has risen, and
    /// the end's extras.
    fn with_changes(&self, end: &Self, head: &[u8]) -> Vec<u8> {
        let is_new = |entry: &&Entry| {
            !(1..=entry.counter).contains(&entry::counter_of(&self.view.peers, &entry.node))
        };
        let peers = end.view.peers.iter().filter(is_new).copied().collect();
        let view = Arc::new(View {
            peers,
            horizon: end.horizon(),
            ..View::new(end.view.node, Seal::None)
        });
        let mut text = Vec::with_capacity(head.len() + self.view.peers.len() + 128);
        text.extend_from_slice(head);
        encode::with_writer(&Self { view, ..*end }, |out| text.extend_from_slice(out.written()));
        text.push(SEPARATOR);
        for old in self.view.peers.chunks(8) {
            let rise = |old: &Entry| {
                (entry::counter_of(&end.view.peers, &old.node) + 1).saturating_sub(old.counter)
            };
            append(&mut text, |out| old.iter().for_each(|old| out.number(rise(old))));
        }
        append(&mut text, |out| write_extras(out, end));
        text
    }

    /// Reads what [`to_compact`](Self::to_compact) wrote: the start and the end.
    ///
    /// The end compares as the original does, but need not equal it: an entry that rose in between
    /// is taken to be as new as the end.
    ///
    /// # Errors
    ///
    /// If the text is damaged.
    pub fn from_compact(text: &str) -> Result<[Self; 2], Refusal> {
        let mut parts = text.trim().as_bytes().split(|&byte| byte == SEPARATOR);
        let parts: [_; 5] = std::array::from_fn(|_| parts.next());
        let start = parse(parts[0].unwrap_or_default())?;
        let read = || {
            let [_, Some(extras), Some(header), Some(rest), None] = parts else { return None };
            let (extras, rest) = (&mut Reader(extras), &mut Reader(rest));
            let end = if header.is_empty() {
                start.read_later(rest)?
            } else {
                start.read_changes(header, rest)?
            };
            let both = [read_extras(extras, start)?, read_extras(rest, end)?];
            (extras.0.is_empty() && rest.0.is_empty()).then_some(both)
        };
        read().ok_or(Refusal(Reason::Malformed))
    }

    fn read_later(&self, input: &mut Reader<'_>) -> Option<Self> {
        let (counter, lamport) = (self.counter + input.number()?, self.lamport + input.number()?);
        let time = Some(self.time + input.number()?).filter(|&time| time <= super::MAX_TIME)?;
        let wall_us = time.checked_sub(input.number()?)? * 1000;
        (counter <= lamport && lamport <= super::MAX_LAMPORT).then(|| Self {
            view: self.view.clone(),
            counter,
            lamport,
            time,
            wall_us,
        })
    }

    fn read_changes(&self, header: &[u8], input: &mut Reader<'_>) -> Option<Self> {
        let mut end = parse(header).ok()?;
        let (lamport, time, view) = (end.lamport, end.time, Arc::make_mut(&mut end.view));
        for old in &self.view.peers {
            if let Some(rise) = input.number()?.checked_sub(1) {
                let counter = Some(old.counter + rise)
                    .filter(|&counter| counter <= lamport && old.node != view.node)?;
                view.peers.push(Entry {
                    counter,
                    time: if rise == 0 { old.time.min(time) } else { time },
                    ..*old
                });
            }
        }
        view.peers.sort_by(|a, b| a.node.cmp_grouped(&b.node));
        // No clock has a vector that is too long for a header.
        let fits = super::PeersLen::of(&view.peers).bytes() + super::reserved_len(view)
            <= super::MAX_HEADER_BYTES;
        let is_sound = fits
            && view.answer.is_none()
            && view.peers.windows(2).all(|pair| pair[0].node != pair[1].node);
        is_sound.then_some(end)
    }
}
