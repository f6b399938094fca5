//! The JSON lines that `LogFormat` writes.

use super::Reader;
use super::scalar::Scalar;
use super::stamp::Fields;
use crate::spelling::hex_id;
use crate::store::Origin;
use causal_clock::attributes::{LOG, NODE};
use std::collections::BTreeMap;

pub(super) const TEXT_FORMAT: &str =
    "this log is in the text format, which has no vectors; write it with `LogFormat::json`";

/// Whether the line starts as those of `LogFormat::text` do.
pub(super) fn is_stamped_text(line: &[u8]) -> bool {
    let mut words = line.split(|&byte| byte == b' ');
    let mut is_number = |digits| {
        words.next().is_some_and(|word| word.len() >= digits && word.iter().all(u8::is_ascii_digit))
    };
    is_number(13) && is_number(16) && words.next().is_some_and(|event| event.contains(&b':'))
}

/// journald, syslog and log viewers each put words of their own before a line.
pub(super) fn without_prefix(line: &[u8]) -> &[u8] {
    let start = memchr::memchr(b'{', line).filter(|&at| at > 0 && line[..at].trim_ascii() != b"[");
    let own = start.map(|at| &line[at..]).filter(|rest| rest.starts_with(br#"{"causal.node":"#));
    own.unwrap_or(line)
}

impl Reader {
    pub(super) fn add_log_line(
        &mut self,
        members: &BTreeMap<String, Scalar<'_>>,
    ) -> Result<(), String> {
        let mut fields = Fields::default();
        for (key, value) in members {
            fields.offer(&LOG, key, value);
        }
        let member = |key| members.get(key).map(Scalar::text).unwrap_or_default();

        // The event's own fields are under `fields`, unless the format flattens them.
        let mut words = vec![member("level").into_owned(), member("message").into_owned()];
        if let Some(Scalar::Other(own)) = members.get("fields") {
            words.extend(own.get("message").map(|message| {
                message.as_str().map_or_else(|| message.to_string(), str::to_owned)
            }));
            let others = own.as_object().into_iter().flatten().filter(|(key, _)| *key != "message");
            words.extend(others.map(|(key, value)| format!("{key}={value}")));
        }
        words.retain(|word| !word.is_empty());

        let origin = Origin::Log(self.store.texts.add(&words.join(" ")));
        let event = self.event(&member(NODE), &LOG, &fields, origin, None)?;
        if let Some(trace) = hex_id(&member("trace_id"), 32) {
            let span = hex_id(&member("span_id"), 16).unwrap_or(0) as u64;
            let line = (self.store.texts.add(&member(NODE)), event.dot.counter);
            self.store.logged_in.insert(line, (trace, span));
        }
        self.store.events.push(event);
        Ok(())
    }
}
