//! What binds an archive's roots to its key: making that part of the header, and checking it.

use super::Header;
use crate::auth::{self, Authority, Key, KeyPair, Manifest};
use crate::error::{Error, Result, fail};
use crate::hash::Suite;
use crate::tree::{Head, Roots};

impl Header {
    /// The header of the feed with `key` at `head`. None if nothing vouches for that state.
    pub fn of_feed(key: Key, authority: Option<&Authority>, head: &Head) -> Option<Self> {
        let header = Self { key, length: head.roots.length(), ..Self::default() };
        let Some(authority) = authority else { return (header.length == 0).then_some(header) };
        let manifest = authority.manifest();
        let header = Self {
            suite: manifest.suite,
            // A public key vouches for no other field of a manifest.
            manifest: (!authority.is_compat()).then(|| manifest.to_bytes()),
            ..header
        };
        let signature = head.signature.as_deref().map(|signature| authority.plain_form(signature));
        // An empty feed and a prologue need no signature. Without one, no fork id is vouched for.
        [Self { signature, fork: head.fork, ..header.clone() }, header]
            .into_iter()
            .find(|header| header.verify(&head.roots, "").is_ok())
    }

    /// The header of the draft's own form: signed by `signer`, or else named by its `roots`.
    pub fn of_draft(roots: &Roots, signer: Option<&KeyPair>) -> Result<Self> {
        let signature = signer.map(|signer| signer.sign(&draft_message(roots))).transpose()?;
        Ok(Self {
            key: signer.map_or_else(|| roots.hash(Suite::Sha256), |signer| *signer.public_key()),
            length: roots.length(),
            is_signed: signer.is_some(),
            suite: Suite::Sha256,
            signature: signature.map(Vec::from),
            ..Self::default()
        })
    }

    /// Checks that the key vouches for `roots` and for every field. Gives the feed's authority,
    /// unless it is a sha256 archive, or an empty one whose manifest is not known.
    pub(super) fn verify(&self, roots: &Roots, path: &str) -> Result<Option<Authority>> {
        let head =
            Head { roots: roots.clone(), fork: self.fork, signature: self.signature.clone() };
        let verdict = match (self.suite, self.signature.as_deref()) {
            (_, None) if self.fork > 0 => None,
            // Each parent's signature says nothing of its place, and a lone leaf has none.
            (Suite::Sha256, None) if self.is_signed => fail!(
                InvalidSignature,
                "{path} has no root signature, so nothing vouches for the number or the order of \
                 its blocks"
            ),
            (Suite::Sha256, None) => (roots.hash(self.suite) == self.key).then_some(None),
            (Suite::Sha256, Some(signature)) => (self.is_signed
                && self.fork == 0
                && auth::verify(&self.key, &draft_message(roots), signature))
            .then_some(None),
            (Suite::Blake2b, None) if self.length == 0 && self.manifest.is_none() => Some(None),
            (_, None) => Some(self.authority(false, path)?)
                .filter(|authority| self.length == 0 || authority.verify(&head).is_ok())
                .map(Some),
            (_, Some(signature)) => [self.authority(false, path)?, self.authority(true, path)?]
                .into_iter()
                .filter(|authority| authority.plain_form(signature) == signature)
                .filter(|authority| authority.verify_signature(&head).is_ok())
                .find(|authority| {
                    self.length > authority.prologue_length()
                        || self.length == 0
                        || authority.verify(&head).is_ok()
                })
                .map(Some),
        };
        verdict.ok_or_else(|| {
            Error::InvalidSignature(format!(
                "{path} is damaged or forged: its key does not vouch for its header and its roots"
            ))
        })
    }

    fn authority(&self, legacy: bool, path: &str) -> Result<Authority> {
        let manifest = match &self.manifest {
            _ if self.suite == Suite::Blake2bDat => return Ok(Authority::dat(self.key, legacy)),
            None => Some(Manifest::single(self.key)),
            Some(bytes) => Manifest::from_bytes(bytes)
                .ok()
                .filter(|manifest| manifest.to_bytes() == *bytes && manifest.key() == self.key),
        };
        match manifest.filter(|manifest| manifest.suite == self.suite) {
            Some(manifest) => Authority::new(self.key, manifest, legacy),
            None => fail!(InvalidArchive, "{path} is damaged: its manifest does not fit its key"),
        }
    }
}

/// What a sha256 archive's root signature covers.
fn draft_message(roots: &Roots) -> Vec<u8> {
    let (length, byte_length) = (roots.length().to_be_bytes(), roots.byte_length().to_be_bytes());
    [&roots.hash(Suite::Sha256)[..], &length, &byte_length].concat()
}
