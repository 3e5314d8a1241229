//! The manifest: a feed's signers and rules, whose hash is the feed's key.

use super::{Domain, Key};
use crate::compact::{Decoder, Encode};
use crate::error::{Result, fail};
use crate::hash::{Hash, Suite, blake2b};

const NEWEST_VERSION: u64 = 3;

/// Someone whose signature counts towards the quorum.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signer {
    /// Keeps the signatures of one key apart between feeds, under a version 0 manifest.
    pub namespace: Hash,
    /// An Ed25519 key.
    pub public_key: Key,
}

/// A start of the feed that needs no signature, because the key itself commits to it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Prologue {
    /// The tree hash at `length`.
    pub hash: Hash,
    /// The number of blocks.
    pub length: u64,
}

/// The rules that a feed's signatures must meet.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Manifest {
    /// The layout of the manifest and of its signatures.
    pub version: u64,
    /// The tree's hash function.
    pub suite: Suite,
    /// Whether a signer may sign a longer tree than the others.
    pub allow_patch: bool,
    /// How many signers must sign.
    pub quorum: u64,
    /// Who may sign.
    pub signers: Vec<Signer>,
    /// The fixed start of the feed.
    pub prologue: Option<Prologue>,
    /// The keys of associated feeds.
    pub linked: Option<Vec<Key>>,
    /// The application's own bytes.
    pub user_data: Option<Vec<u8>>,
}

impl Manifest {
    /// The manifest of an ordinary feed with one writer.
    pub fn single(public_key: Key) -> Self {
        let signers = vec![Signer { namespace: *Domain::DefaultSigner.hash(), public_key }];
        Self { version: 1, quorum: 1, signers, ..Self::default() }
    }

    /// The key of the feed that this manifest governs.
    pub fn key(&self) -> Key {
        blake2b(&[], &[Domain::Manifest.hash(), &self.to_bytes()])
    }

    /// Whether `key` is the only signer's public key, as it was before there were manifests.
    pub fn is_compat(&self, key: &Key) -> bool {
        matches!(&self.signers[..], [signer] if signer.public_key == *key)
    }

    /// The manifest as it is stored and sent.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        out.uint(self.version);
        if self.version == 0 {
            self.encode_version_0(&mut out);
            return out;
        }
        let Self { prologue, linked, user_data, .. } = self;
        out.flags(&[self.allow_patch, prologue.is_some(), linked.is_some(), user_data.is_some()]);
        out.uint(self.suite as u64);
        out.uint(self.quorum);
        out.list(&self.signers, Signer::encode);
        if let Some(prologue) = prologue {
            out.raw(&prologue.hash);
            out.uint(prologue.length);
        }
        if let Some(linked) = linked {
            out.list(linked, |key, out| out.raw(key));
        }
        if let Some(user_data) = user_data {
            out.bytes(user_data);
        }
        out
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::decode(&mut Decoder::new(bytes, "manifest"))
    }

    pub(crate) fn decode(input: &mut Decoder) -> Result<Self> {
        let version = match input.uint()? {
            0 => return Self::decode_version_0(input),
            version @ ..=NEWEST_VERSION => version,
            version => fail!(Decoding, "manifest version {version} is newer than this release"),
        };
        let [allow_patch, prologue, linked, user_data] = input.flags()?;
        Ok(Self {
            version,
            allow_patch,
            suite: decode_suite(input)?,
            quorum: input.uint()?,
            signers: input.list(Signer::decode)?,
            prologue: input.when(prologue, |input| {
                Ok(Prologue { hash: input.fixed()?, length: input.uint()? })
            })?,
            linked: input.when(linked, |input| input.list(Decoder::fixed))?,
            user_data: input.when(user_data, |input| Ok(input.bytes()?.to_vec()))?,
        })
    }

    /// Version 0 has three shapes: a bare hash, one signer, or several.
    fn encode_version_0(&self, out: &mut Vec<u8>) {
        out.uint(self.suite as u64);
        match (&self.prologue, &self.signers[..]) {
            (Some(prologue), []) => {
                out.uint(0);
                out.raw(&prologue.hash);
            }
            (_, [signer]) if self.quorum == 1 && !self.allow_patch => {
                out.uint(1);
                signer.encode(out);
            }
            _ => {
                out.uint(2);
                out.flags(&[self.allow_patch]);
                out.uint(self.quorum);
                out.list(&self.signers, Signer::encode);
            }
        }
    }

    fn decode_version_0(input: &mut Decoder) -> Result<Self> {
        let mut manifest = Self { suite: decode_suite(input)?, ..Self::default() };
        match input.uint()? {
            0 => manifest.prologue = Some(Prologue { hash: input.fixed()?, length: 0 }),
            1 => (manifest.quorum, manifest.signers) = (1, vec![Signer::decode(input)?]),
            2 => {
                [manifest.allow_patch] = input.flags()?;
                manifest.quorum = input.uint()?;
                manifest.signers = input.list(Signer::decode)?;
            }
            shape => fail!(Decoding, "the manifest has the unknown type {shape}"),
        }
        Ok(manifest)
    }
}

impl Signer {
    const ED25519: u64 = 0;

    fn encode(&self, out: &mut Vec<u8>) {
        out.uint(Self::ED25519);
        out.raw(&self.namespace);
        out.raw(&self.public_key);
    }

    fn decode(input: &mut Decoder) -> Result<Self> {
        match input.uint()? {
            Self::ED25519 => Ok(Self { namespace: input.fixed()?, public_key: input.fixed()? }),
            scheme => fail!(Decoding, "the manifest names the unknown signature scheme {scheme}"),
        }
    }
}

fn decode_suite(input: &mut Decoder) -> Result<Suite> {
    let id = input.uint()?;
    match [Suite::Blake2b, Suite::Blake3].into_iter().find(|&suite| suite as u64 == id) {
        Some(suite) => Ok(suite),
        None => fail!(Decoding, "the manifest names the unknown hash {id}"),
    }
}
