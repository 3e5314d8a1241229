//! One change to a feed, as the oplog records it.

use std::ops::Range;

use crate::compact::{Decoder, Encode};
use crate::error::Result;
use crate::tree::Node;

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
        let Self { user_data, nodes, upgrade, bits, .. } = self;
        out.flags(&[user_data.is_some(), !nodes.is_empty(), upgrade.is_some(), bits.is_some()]);
        if let Some((key, value)) = user_data {
            out.bytes(key.as_bytes());
            out.optional_bytes(value.as_deref());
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
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let input = &mut Decoder::new(bytes, "oplog entry");
        let [user_data, nodes, upgrade, bits] = input.flags()?;
        Ok(Self {
            user_data: input
                .when(user_data, |input| Ok((input.string()?, input.optional_bytes()?)))?,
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
        })
    }
}
