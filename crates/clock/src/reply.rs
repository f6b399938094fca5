//! Differential replies.

use crate::Stamp;
use crate::entry::Entry;
use crate::header;
use crate::seal::Seal;
use crate::stamp::View;
use std::sync::Arc;

impl Stamp {
    /// This stamp in the shortest form that loses nothing for the sender of
    /// `request`: without the entries that the request carried.
    ///
    /// The reply is safe with any other receiver too, as behind a cache. One that
    /// has not seen the request lifts its horizon over what was left out.
    ///
    /// ```
    /// # use causal_clock::Clock;
    /// # let (client, server) = (Clock::new("client"), Clock::new("server"));
    /// # for _ in 0..8 { client.receive(&Clock::new("peer").tick())?; }
    /// let request = client.tick();
    /// server.receive(&request)?;
    /// let full = server.tick();
    /// let reply = full.reply_to(&request);
    /// assert!(reply.to_string().len() < full.to_string().len());
    /// assert_eq!(client.receive(&reply)?.horizon(), None);
    /// # Ok::<(), causal_clock::Refusal>(())
    /// ```
    #[must_use]
    pub fn reply_to(&self, request: &Self) -> Self {
        let view = &*self.view;
        // Another node's MAC cannot be made again, nor can a reply answer two requests.
        if matches!(view.seal, Seal::Tag(_))
            || view.answer.is_some()
            || request.counter > self.lamport
        {
            return self.clone();
        }

        let (mut carried, mut left_out) = (&request.view.peers[..], None);
        let mut peers = Vec::new();
        for (at, entry) in view.peers.iter().enumerate() {
            // Equality is cheaper than order, and mostly settles it.
            let known = loop {
                match carried {
                    _ if entry.node == request.view.node => break request.counter,
                    [next, rest @ ..] if next.node == entry.node => {
                        carried = rest;
                        break next.counter;
                    }
                    [next, rest @ ..]
                        if next.node == view.node || next.node.cmp_grouped(&entry.node).is_lt() =>
                    {
                        carried = rest
                    }
                    _ => break 0,
                }
            };
            // Nothing is copied until it is certain that something is left out.
            if entry.counter <= known {
                if left_out.is_none() {
                    peers.reserve_exact((view.peers.len() - 1).min(at + 16));
                    peers.extend_from_slice(&view.peers[..at]);
                }
                left_out = left_out.max(Some(entry.time));
            } else if left_out.is_some() {
                peers.push(*entry);
            }
        }

        let Some(time) = left_out else { return self.clone() };
        let answer = Entry { time, ..request.own_entry() };
        let mut short = View::new(view.node, view.seal.clone());
        (short.peers, short.horizon, short.answer) = (peers, view.horizon, Some(answer));
        if !header::is_shorter(&short, view, self.time) {
            return self.clone();
        }
        Self { view: Arc::new(short), ..*self }
    }
}
