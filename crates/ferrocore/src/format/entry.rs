//! One change to a feed, as the oplog records it.

use std::ops::Range;

use crate::compact::{Decoder, Encode};
use crate::error::{Result, fail};
use crate::tree::Node;

const EXTENSION_VERSION: u64 = 1;

#[derive(Debug, Default)]
pub(crate) struct Entry {
    /// A key and its new value. None deletes it.
    pub user_data: Option<(String, Option<Vec<u8>>)>,
    /// Nodes that the tree file may not have until the next checkpoint.
    pub nodes: Vec<Node>,
    pub upgrade: Option<Upgrade>,
    pub bits: Option<Bits>,
    /// Signatures, each with its length, that `nodes` rest on. Only a SLEEP folder keeps them.
    pub signatures: Vec<(u64, Vec<u8>)>,
    pub extension: Option<Box<Extension>>,
}

/// What we add to an entry after Hypercore 10's fields, where it does not look.
#[derive(Debug, Default)]
pub(crate) struct Extension {
    /// More keys, with their new values.
    pub user_data: Vec<(String, Option<Vec<u8>>)>,
    /// A record of edits to the annex, or nothing.
    pub annex: Vec<u8>,
    pub part: Option<Part>,
}

/// Marks an entry as one feed's part of an atom.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Part {
    /// The atom's number in its store.
    pub atom: u64,
    /// How many feeds have a part of it.
    pub of: u64,
}

/// A new signed state.
#[derive(Debug)]
pub(crate) struct Upgrade {
    pub fork: u64,
    /// How many blocks of the state before are kept.
    pub ancestors: u64,
    pub length: u64,
    pub signature: Option<Vec<u8>>,
}

/// Blocks that are now held, or no longer.
#[derive(Debug)]
pub(crate) struct Bits {
    pub drop: bool,
    pub blocks: Range<u64>,
}

impl Entry {
    pub fn encode(&self, out: &mut Vec<u8>) {
        let Self { user_data, nodes, upgrade, bits, extension, .. } = self;
        out.flags(&[
            user_data.is_some(),
            !nodes.is_empty(),
            upgrade.is_some(),
            bits.is_some(),
            extension.is_some(),
        ]);
        if let Some(pair) = user_data {
            encode_user_data(pair, out);
        }
        if !nodes.is_empty() {
            out.list(nodes, Node::encode);
        }
        if let Some(upgrade) = upgrade {
            out.uint(upgrade.fork);
            out.uint(upgrade.ancestors);
            out.uint(upgrade.length);
            out.optional_bytes(upgrade.signature.as_deref());
        }
        if let Some(Bits { drop, blocks }) = bits {
            out.flags(&[*drop]);
            out.uint(blocks.start);
            out.uint(blocks.end - blocks.start);
        }
        if let Some(extension) = extension {
            extension.encode(out);
        }
    }

    pub fn part(&self) -> Option<Part> {
        self.extension.as_ref()?.part
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let input = &mut Decoder::new(bytes, "oplog entry");
        let [user_data, nodes, upgrade, bits, extension] = input.flags()?;
        Ok(Self {
            user_data: input.when(user_data, decode_user_data)?,
            nodes: input.when(nodes, |input| input.list(Node::decode))?.unwrap_or_default(),
            upgrade: input.when(upgrade, |input| {
                Ok(Upgrade {
                    fork: input.uint()?,
                    ancestors: input.uint()?,
                    length: input.uint()?,
                    signature: input.optional_bytes()?,
                })
            })?,
            bits: input.when(bits, |input| {
                let ([drop], start) = (input.flags()?, input.uint()?);
                Ok(Bits { drop, blocks: start..start + input.uint()? })
            })?,
            signatures: Vec::new(),
            extension: input.when(extension, Extension::decode)?.map(Box::new),
        })
    }
}

impl Extension {
    fn encode(&self, out: &mut Vec<u8>) {
        out.uint(EXTENSION_VERSION);
        out.list(&self.user_data, encode_user_data);
        out.bytes(&self.annex);
        out.flags(&[self.part.is_some()]);
        if let Some(Part { atom, of }) = self.part {
            out.uint(atom);
            out.uint(of);
        }
    }

    fn decode(input: &mut Decoder) -> Result<Self> {
        if input.uint()? != EXTENSION_VERSION {
            fail!(Decoding, "the oplog entry is from a newer release");
        }
        let (user_data, annex) = (input.list(decode_user_data)?, input.bytes()?.to_vec());
        let [is_part] = input.flags()?;
        let part =
            input.when(is_part, |input| Ok(Part { atom: input.uint()?, of: input.uint()? }))?;
        Ok(Self { user_data, annex, part })
    }
}

fn encode_user_data((key, value): &(String, Option<Vec<u8>>), out: &mut Vec<u8>) {
    out.bytes(key.as_bytes());
    out.optional_bytes(value.as_deref());
}

fn decode_user_data(input: &mut Decoder) -> Result<(String, Option<Vec<u8>>)> {
    Ok((input.string()?, input.optional_bytes()?))
}
