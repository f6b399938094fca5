//! Signing stamps with HMAC-SHA-256, cut to 128 bits.

use crate::header::{self, Seal, Tag};
use crate::{ConfigError, Reason, Stamp};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use std::sync::Arc;

const MIN_KEY_BYTES: usize = 16;

/// It has no `Debug`, so that no derive can print it.
#[derive(Clone)]
pub(crate) struct Key {
    keyed: Arc<Hmac<Sha256>>,
    long_enough: bool,
}

impl Key {
    pub fn new(bytes: &[u8]) -> Self {
        let keyed = Hmac::new_from_slice(bytes).expect("HMAC takes keys of any length");
        Self { keyed: Arc::new(keyed), long_enough: bytes.len() >= MIN_KEY_BYTES }
    }

    fn mac(&self, body: &[u8]) -> Hmac<Sha256> {
        (*self.keyed).clone().chain_update(body)
    }

    pub fn sign(&self, body: &[u8]) -> Tag {
        let digest = self.mac(body).finalize().into_bytes();
        std::array::from_fn(|i| digest[i])
    }
}

#[derive(Clone, Default)]
pub(crate) struct Keys {
    pub signing: Option<Key>,
    pub others: Vec<Key>,
    pub accept_unsigned: bool,
}

impl Keys {
    pub fn check(&self) -> Result<(), ConfigError> {
        const LONG: &str = "16 bytes or more";
        ConfigError::unless(self.signing.iter().all(|key| key.long_enough), "key", LONG)?;
        ConfigError::unless(self.others.iter().all(|key| key.long_enough), "accept_key", LONG)?;
        ConfigError::unless(
            self.signing.is_some() || self.others.is_empty(),
            "accept_key",
            "given together with a `key` to sign with",
        )
    }

    #[inline]
    pub fn verify(&self, stamp: &Stamp) -> Result<(), Reason> {
        let Some(signing) = &self.signing else { return Ok(()) };
        // A stamp has one spelling, so this is the text that its sender signed.
        header::with_body(stamp, |body| {
            let tag = match &stamp.view.seal {
                Seal::None if self.accept_unsigned => return Ok(()),
                Seal::None => return Err(Reason::Unsigned),
                Seal::Tag(tag) => *tag,
                Seal::Key(key) => key.sign(body),
            };
            let mut keys = std::iter::once(signing).chain(&self.others);
            if keys.any(|key| key.mac(body).verify_truncated_left(&tag).is_ok()) {
                Ok(())
            } else {
                Err(Reason::BadSignature)
            }
        })
    }
}
