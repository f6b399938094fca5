//! The vector as JSON. Node ids hold nothing that needs escaping.

use crate::Stamp;
use crate::memo::JsonKeys;
use crate::stamp::View;
use std::fmt;

impl JsonKeys {
    fn of(view: &View) -> Self {
        let count = view.peers.len() + 1;
        let (mut text, mut ends) = (Vec::with_capacity(32 * count), Vec::with_capacity(count));
        for node in std::iter::once(&view.node).chain(view.peers.iter().map(|entry| &entry.node)) {
            let (id, len) = node.text();
            text.extend_from_slice(if ends.is_empty() { b"{\"" } else { b",\"" });
            text.extend_from_slice(&id[..len]);
            text.extend_from_slice(b"\":");
            ends.push(text.len());
        }
        Self { text: String::from_utf8(text).expect("names are UTF-8"), ends }
    }
}

impl Stamp {
    /// The vector as a JSON object of node to counter, this node first.
    ///
    /// The peers' part is rendered once for all the events between two receipts.
    pub fn vector_json(&self) -> String {
        let (view, unshared) = (&*self.view, Default::default());
        let keys = view
            .roster
            .as_ref()
            .map_or(&unshared, |memo| &memo.json)
            .get_or_init(|| JsonKeys::of(view));
        let mut digits = itoa::Buffer::new();
        let peers = view.peers_json.0.get_or_init(|| {
            let mut json = String::with_capacity(keys.text.len() + 8 * view.peers.len());
            for (entry, key) in view.peers.iter().zip(keys.ends.windows(2)) {
                json.push_str(&keys.text[key[0]..key[1]]);
                json.push_str(digits.format(entry.counter));
            }
            json.push('}');
            json
        });
        let (own, counter) = (&keys.text[..keys.ends[0]], digits.format(self.counter));
        String::with_capacity(own.len() + counter.len() + peers.len()) + own + counter + peers
    }
}

impl fmt::Debug for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stamp")
            .field("id", &self.id())
            .field("lamport", &self.lamport)
            .field("time", &self.time)
            .field("horizon", &self.horizon())
            .field("vector", &format_args!("{}", self.vector_json()))
            .finish()
    }
}
