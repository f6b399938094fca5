//! The JSON lines that `LogFormat` writes.

use super::Reader;
use super::scalar::Scalar;
use super::stamp::Fields;
use crate::store::Origin;
use causal_clock::attributes::{LOG, NODE};
use std::collections::BTreeMap;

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
        self.store.events.push(event);
        Ok(())
    }
}
