//! The vector as JSON. Node ids hold nothing that needs escaping.

use crate::Stamp;
use crate::node::NodeId;
use std::sync::OnceLock;

/// Text rendered from a view. A view is cloned only to be changed, so a clone is empty.
#[derive(Default)]
pub(crate) struct Memo(OnceLock<String>);

impl Clone for Memo {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Stamp {
    /// The vector as a JSON object of node to counter, this node first.
    ///
    /// The peers' part is rendered once for all the events between two receipts.
    pub fn vector_json(&self) -> String {
        let peers = self.view.peers_json.0.get_or_init(|| {
            let mut json = Vec::with_capacity(self.view.peers.len() * 32 + 64);
            for entry in &self.view.peers {
                push_member(&mut json, b',', &entry.node, entry.counter);
            }
            into_text(json)
        });
        let mut json = Vec::with_capacity(peers.len() + 72);
        push_member(&mut json, b'{', &self.view.node, self.counter);
        let mut json = into_text(json);
        json.push_str(peers);
        json.push('}');
        json
    }
}

fn push_member(json: &mut Vec<u8>, lead: u8, node: &NodeId, counter: u64) {
    json.extend_from_slice(&[lead, b'"']);
    let (text, len) = node.text();
    let end = json.len() + len;
    json.extend_from_slice(&text);
    json.truncate(end);
    json.extend_from_slice(b"\":");
    json.extend_from_slice(itoa::Buffer::new().format(counter).as_bytes());
}

fn into_text(json: Vec<u8>) -> String {
    // Names are UTF-8 and the rest is ASCII, so the default is never taken.
    String::from_utf8(json).unwrap_or_default()
}
