//! The oplog's header: all of a feed's state at a checkpoint, apart from its nodes and blocks.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::auth::{Key, KeyPair, Manifest};
use crate::compact::{Decoder, Encode};
use crate::error::{Result, fail};

const VERSION: u64 = 1;
/// The version of the fields that we add after Hypercore 10's, where it does not look.
const TRAILER_VERSION: u64 = 1;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Header {
    pub key: Key,
    pub manifest: Option<Manifest>,
    pub key_pair: Option<KeyPair>,
    pub user_data: BTreeMap<String, Vec<u8>>,
    pub fork: u64,
    pub length: u64,
    pub tree_hash: Option<Vec<u8>>,
    pub signature: Option<Vec<u8>>,
    pub contiguous_length: u64,
    pub remote_contiguous_length: u64,
    /// Two conflicting signatures have been seen.
    pub frozen: bool,
}

/// What a header slot holds.
pub(super) enum Slot {
    Inline(Box<Header>),
    /// The header outgrew the slot, and lies here in the `header` file.
    External(Range<u64>),
}

impl Header {
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        out.uint(VERSION);
        out.flags(&[false, self.manifest.is_some(), self.key_pair.is_some()]);
        out.raw(&self.key);
        if let Some(manifest) = &self.manifest {
            out.raw(&manifest.to_bytes());
        }
        if let Some(key_pair) = &self.key_pair {
            out.bytes(key_pair.public_key());
            out.optional_bytes(key_pair.secret_key().as_ref().map(|key| &key[..]));
        }
        out.uint(self.user_data.len() as u64);
        for (key, value) in &self.user_data {
            out.bytes(key.as_bytes());
            out.bytes(value);
        }
        out.uint(self.fork);
        out.uint(self.length);
        out.optional_bytes(self.tree_hash.as_deref());
        out.optional_bytes(self.signature.as_deref());
        // No hints about past forks: no version reads them.
        out.uint(0);
        out.uint(self.contiguous_length);
        out.uint(TRAILER_VERSION);
        out.flags(&[self.frozen]);
        out.uint(self.remote_contiguous_length);
        out
    }

    fn decode_user_data_and_tree(&mut self, input: &mut Decoder) -> Result<()> {
        let pairs = input.list(|input| Ok((input.string()?, input.bytes()?.to_vec())))?;
        self.user_data = pairs.into_iter().filter(|(_, value)| !value.is_empty()).collect();
        (self.fork, self.length) = (input.uint()?, input.uint()?);
        (self.tree_hash, self.signature) = (input.optional_bytes()?, input.optional_bytes()?);
        Ok(())
    }

    fn decode_hints(&mut self, input: &mut Decoder) -> Result<()> {
        input.list(|input| Ok([input.uint()?, input.uint()?, input.uint()?]))?;
        self.contiguous_length = input.when(!input.is_empty(), Decoder::uint)?.unwrap_or(0);
        if input.when(!input.is_empty(), Decoder::uint)? == Some(TRAILER_VERSION) {
            [self.frozen] = input.flags()?;
            self.remote_contiguous_length = input.uint()?;
        }
        Ok(())
    }
}

impl Slot {
    pub fn encode_external(place: &Range<u64>) -> Vec<u8> {
        let mut out = Vec::new();
        out.uint(VERSION);
        out.flags(&[true]);
        out.uint(place.start);
        out.uint(place.end - place.start);
        out
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let input = &mut Decoder::new(bytes, "oplog header");
        let mut header = Header::default();
        match input.uint()? {
            // Before manifests: three algorithm names, and the key pair after the tree.
            0 => {
                for _ in 0..3 {
                    input.bytes()?;
                }
                header.decode_user_data_and_tree(input)?;
                let key_pair = decode_key_pair(input)?;
                header.key = *key_pair.public_key();
                header.manifest = Some(Manifest { version: 0, ..Manifest::single(header.key) });
                header.key_pair = key_pair.secret_key().map(|_| key_pair);
            }
            VERSION => {
                let [external, manifest, key_pair] = input.flags()?;
                if external {
                    let start = input.uint()?;
                    return Ok(Self::External(start..start + input.uint()?));
                }
                header.key = input.fixed()?;
                header.manifest = input.when(manifest, Manifest::decode)?;
                header.key_pair = input.when(key_pair, decode_key_pair)?;
                header.decode_user_data_and_tree(input)?;
            }
            version => fail!(Decoding, "its header has version {version}, newer than this release"),
        }
        header.decode_hints(input)?;
        Ok(Self::Inline(Box::new(header)))
    }
}

fn decode_key_pair(input: &mut Decoder) -> Result<KeyPair> {
    KeyPair::from_bytes(input.bytes()?, input.optional_bytes()?.as_deref())
}
