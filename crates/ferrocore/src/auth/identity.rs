//! Works out which feed a caller means.

use super::{Key, KeyPair, Manifest};
use crate::error::{Result, fail};
use crate::hash::Suite;

/// What a caller knows of a feed. With nothing given, it means the stored feed, or else a new one.
#[derive(Clone, Debug, Default)]
pub struct Identity {
    /// The feed's key.
    pub key: Option<Key>,
    /// The feed's manifest.
    pub manifest: Option<Manifest>,
    /// A signer.
    pub key_pair: Option<KeyPair>,
    /// The hash of a new feed that has no manifest given.
    pub suite: Suite,
    /// Makes a new feed's key its signer's public key, as Hypercore 10 does.
    pub compat: bool,
}

impl Identity {
    /// Fills in all that a new feed needs, generating a key pair if there is no other source of a
    /// key. Returns the key. A feed known by its key alone learns its manifest from a peer.
    pub fn complete(&mut self) -> Result<Key> {
        if self.key.is_none() && self.key_pair.is_none() && self.manifest.is_none() {
            self.key_pair = Some(KeyPair::generate()?);
        }
        let public_key = self.key_pair.as_ref().map(|key_pair| *key_pair.public_key());
        if self.compat && self.key.is_some() && public_key.is_some() && self.key != public_key {
            fail!(BadArgument, "in compat mode the key must be the key pair's public key");
        }
        let signer = match self.key {
            Some(key) => (self.compat || public_key == Some(key)).then_some(key),
            None => public_key,
        };
        if self.manifest.is_none() {
            self.manifest =
                signer.map(|key| Manifest { suite: self.suite, ..Manifest::single(key) });
        }
        let key = match (self.key, &self.manifest) {
            (Some(key), _) => key,
            (None, Some(manifest)) if !self.compat => manifest.key(),
            (None, Some(Manifest { signers, .. })) if signers.len() == 1 => signers[0].public_key,
            (None, _) => fail!(BadArgument, "in compat mode a manifest has exactly one signer"),
        };
        Ok(*self.key.insert(key))
    }
}
