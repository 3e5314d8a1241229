//! Makes and checks the signatures that a feed's manifest calls for.

use std::collections::HashSet;

use super::multisig::{Envelope, Share};
use super::{Domain, Key, KeyPair, Manifest, Signer, keys};
use crate::error::{Result, fail};
use crate::hash::{Hash, Suite};
use crate::tree::{Head, Node, NodeIndex, Roots};

/// Twice what a signer's share and the longest patch take. An envelope may hold bytes that nobody
/// reads, and a peer could otherwise make a replica store and pass on megabytes of them.
const MAX_BYTES_A_SIGNER: usize = 8 << 10;

/// A manifest that is known to belong to a key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Authority {
    key: Key,
    manifest: Manifest,
    scheme: Scheme,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Scheme {
    /// The key is the manifest's hash.
    Manifest,
    /// The key is the signer's public key.
    Compat,
    /// As `Compat`, without the domain separator: Hypercore 10's first alphas.
    Legacy,
    /// That of SLEEP folders. The key is the signer's public key, or else the hash of the tree.
    Dat {
        /// Sign as Hypercore 6 to 8 did, without the length. Either kind verifies.
        legacy: bool,
    },
}

/// The bytes that a signer signs under a manifest. `context` is the feed's key.
pub fn signable(context: &[u8], tree_hash: &Hash, length: u64, fork: u64) -> Vec<u8> {
    [Domain::Tree.hash(), context, tree_hash, &length.to_le_bytes(), &fork.to_le_bytes()].concat()
}

impl Authority {
    /// Binds `manifest` to `key`, if it is that key's. `legacy` selects the signatures of
    /// Hypercore 10's first alphas, for a feed whose key is a public key.
    pub fn new(key: Key, manifest: Manifest, legacy: bool) -> Result<Self> {
        let scheme = match (manifest.is_compat(&key), legacy) {
            (true, _) if manifest.suite == Suite::Blake2bDat => Scheme::Dat { legacy },
            // Such a key vouches for the signer alone, so nothing else may be taken on trust.
            (true, _) if manifest.suite != Suite::Blake2b => {
                fail!(BadArgument, "a feed whose key is a public key can only use BLAKE2b");
            }
            (true, true) => Scheme::Legacy,
            (true, false) => Scheme::Compat,
            (false, _) if manifest.key() == key => Scheme::Manifest,
            (false, _) => fail!(InvalidChecksum, "the manifest does not hash to the feed's key"),
        };
        Ok(Self { key, manifest, scheme })
    }

    /// The authority of the SLEEP feed with `key`. `legacy` signs as Hypercore 6 to 8 did.
    pub fn dat(key: Key, legacy: bool) -> Self {
        let manifest = Manifest { suite: Suite::Blake2bDat, ..Manifest::single(key) };
        Self { key, manifest, scheme: Scheme::Dat { legacy } }
    }

    /// The manifest.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Whether the feed's key is its signer's public key.
    pub fn is_compat(&self) -> bool {
        self.scheme != Scheme::Manifest
    }

    /// The number of blocks that the key itself commits to.
    pub fn prologue_length(&self) -> u64 {
        let prologue = self.manifest.prologue.as_ref().filter(|_| !self.is_compat());
        prologue.map_or(0, |prologue| prologue.length)
    }

    /// The position of `key_pair` among the signers, provided that it can sign alone.
    pub(crate) fn sole_signer(&self, key_pair: &KeyPair) -> Result<usize> {
        let Manifest { signers, quorum, .. } = &self.manifest;
        let is_ours = |signer: &Signer| signer.public_key == *key_pair.public_key();
        let Some(position) = signers.iter().position(is_ours) else {
            fail!(BadArgument, "Public key is not a declared signer of this feed");
        };
        if key_pair.secret_key().is_none() {
            fail!(NotWritable, "the feed cannot be written without its secret key");
        }
        if *quorum > 1 && !self.is_compat() {
            fail!(NotWritable, "the feed needs {quorum} signers: pass their assembled signature");
        }
        Ok(position)
    }

    /// Signs `roots` at `fork`.
    pub fn sign(&self, roots: &Roots, fork: u64, key_pair: &KeyPair) -> Result<Vec<u8>> {
        let position = self.sole_signer(key_pair)?;
        let message = self.message(&self.manifest.signers[position], roots, fork);
        let signature = key_pair.sign(&message)?;
        if self.is_bare() {
            return Ok(signature.to_vec());
        }
        Ok(Envelope::single(self.manifest.version, position as u64, &signature))
    }

    /// Checks that `head` is a state that the manifest vouches for.
    pub fn verify(&self, head: &Head) -> Result<()> {
        match &self.manifest.prologue {
            Some(prologue)
                if self.prologue_length() > 0 && head.roots.length() <= prologue.length =>
            {
                verdict(head, head.roots.hash(self.manifest.suite) == prologue.hash)
            }
            _ => self.verify_signature(head),
        }
    }

    /// Checks that the signers signed `head`. Unlike a prologue, that vouches for its fork id too.
    pub(crate) fn verify_signature(&self, head: &Head) -> Result<()> {
        let signature = head.signature.as_deref().unwrap_or_default();
        let is_valid = match self.scheme {
            // Nothing vouches for a fork id there.
            Scheme::Dat { .. } if head.fork != 0 => false,
            Scheme::Dat { .. } if signature.is_empty() => {
                head.roots.hash(Suite::Blake2bDat) == self.key
            }
            Scheme::Dat { .. } => [false, true].into_iter().any(|legacy| {
                keys::verify(&self.key, &dat_message(&head.roots, legacy), signature)
            }),
            _ if self.is_bare() => self.signed_by(0, &head.roots, head.fork, signature),
            _ => self.has_quorum(head, signature),
        };
        verdict(head, is_valid)
    }

    /// Whether `head` of a SLEEP feed is signed as Hypercore 6 to 8 did it.
    pub(crate) fn has_legacy_signature(&self, head: &Head) -> bool {
        let signature = head.signature.as_deref().unwrap_or_default();
        keys::verify(&self.key, &dat_message(&head.roots, true), signature)
    }

    /// A valid `signature` as a lone signer writes it, without bytes that no verifier reads. One of
    /// several signers, or one that may be patched, has no single form and is left as it is.
    pub(crate) fn plain_form(&self, signature: &[u8]) -> Vec<u8> {
        let Manifest { version, quorum, allow_patch, .. } = self.manifest;
        let is_lone = !self.is_bare() && quorum == 1 && !allow_patch;
        let envelope = Envelope::decode(version, signature).ok().filter(|_| is_lone);
        match envelope.as_ref().and_then(|envelope| envelope.shares.first()) {
            Some(share) => Envelope::single(version, share.signer, &share.signature),
            None => signature.to_vec(),
        }
    }

    /// Whether a signature is the 64 bytes alone, without an envelope.
    fn is_bare(&self) -> bool {
        let Manifest { version, signers, allow_patch, .. } = &self.manifest;
        self.is_compat() || (*version == 0 && signers.len() == 1 && !allow_patch)
    }

    fn has_quorum(&self, head: &Head, signature: &[u8]) -> bool {
        if signature.len() > MAX_BYTES_A_SIGNER * self.manifest.signers.len() {
            return false;
        }
        let Ok(envelope) = Envelope::decode(self.manifest.version, signature) else { return false };
        let Some(shares) = envelope.shares.get(..self.manifest.quorum as usize) else {
            return false;
        };
        let mut seen = HashSet::new();
        let counts = |share: &Share| {
            seen.insert(share.signer)
                && self.patched(&head.roots, share, &envelope.patch_nodes).is_some_and(|roots| {
                    self.signed_by(share.signer, &roots, head.fork, &share.signature)
                })
        };
        !shares.is_empty() && shares.iter().all(counts)
    }

    /// The tree that the signer of `share` saw.
    fn patched(&self, roots: &Roots, share: &Share, nodes: &[Node]) -> Option<Roots> {
        let mut roots = roots.clone();
        let patch = if self.manifest.allow_patch { share.patch } else { 0 };
        for index in NodeIndex::cover(roots.length()..roots.length() + patch) {
            let node = nodes.iter().find(|node| node.index == index)?;
            roots.push(self.manifest.suite, *node, &mut Vec::new()).ok()?;
        }
        Some(roots)
    }

    fn signed_by(&self, position: u64, roots: &Roots, fork: u64, signature: &[u8]) -> bool {
        self.manifest.signers.get(position as usize).is_some_and(|signer| {
            keys::verify(&signer.public_key, &self.message(signer, roots, fork), signature)
        })
    }

    fn message(&self, signer: &Signer, roots: &Roots, fork: u64) -> Vec<u8> {
        let context: &[u8] = match self.scheme {
            Scheme::Dat { legacy } => return dat_message(roots, legacy),
            Scheme::Compat | Scheme::Legacy => &[],
            Scheme::Manifest if self.manifest.version == 0 => &signer.namespace,
            Scheme::Manifest => &self.key,
        };
        let mut message = signable(context, &roots.hash(self.manifest.suite), roots.length(), fork);
        if self.scheme == Scheme::Legacy {
            message.drain(..Domain::Tree.hash().len());
        }
        message
    }
}

fn dat_message(roots: &Roots, legacy: bool) -> Vec<u8> {
    let length = if legacy { &[][..] } else { &roots.length().to_be_bytes() };
    [&roots.hash(Suite::Blake2bDat), length].concat()
}

fn verdict(head: &Head, is_valid: bool) -> Result<()> {
    if !is_valid {
        fail!(InvalidSignature, "the signature for length {} does not verify", head.roots.length());
    }
    Ok(())
}
