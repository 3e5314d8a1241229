//! The span message: all blocks under one node, with one proof.
//!
//! ```text
//! request  fork  node index   compact integers
//! sizes                       4 little-endian bytes a block, so a reader finds them without parsing
//! blocks                      end to end
//! siblings                    a compact list of nodes, bottom up
//! ```

use super::Reply;
use crate::Blocks;
use crate::compact::{Decoder, Encode};
use crate::error::{Result, fail};
use crate::tree::{BlockProof, Node, NodeIndex, Proof};

/// The most bytes of blocks in a span of more than one.
pub(crate) const MAX_SPAN_BYTES: u64 = 1 << 20;
/// A span has at most 4,096 blocks.
pub(crate) const MAX_SPAN_DEPTH: u32 = 12;

pub(super) fn encode(reply: &Reply, out: &mut Vec<u8>) {
    let span = reply.proof.block.as_ref().expect("a span carries blocks");
    out.reserve(4 * span.blocks.len() + out.capacity());
    out.uint(reply.request);
    out.uint(reply.proof.fork);
    out.uint(span.index.0);
    out.extend(span.blocks.sizes().iter().flat_map(|size| size.to_le_bytes()));
    out.raw(span.blocks.bytes());
    out.list(&span.nodes, Node::encode);
}

pub(super) fn decode(bytes: &[u8]) -> Result<Reply<'_>> {
    let input = &mut Decoder::new(bytes, "span");
    let (request, fork, index) = (input.uint()?, input.uint()?, NodeIndex(input.uint()?));
    if index.depth() > MAX_SPAN_DEPTH {
        fail!(InvalidProof, "a span of {} blocks is too wide", index.width());
    }
    let sizes = input.raw(4 * index.width())?.as_chunks().0.iter().copied().map(u32::from_le_bytes);
    let sizes: Vec<_> = sizes.collect();
    let blocks = Blocks::new(input.raw(sizes.iter().copied().map(u64::from).sum())?, sizes)?;
    let block = Some(BlockProof { index, blocks, nodes: input.list(Node::decode)? });
    Ok(Reply { request, proof: Proof { fork, block, ..Proof::default() }, manifest: None })
}
