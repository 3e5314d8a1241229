//! The `data` message of Hypercore 10 and 11.

use super::Reply;
use crate::Blocks;
use crate::auth::Manifest;
use crate::compact::{Decoder, Encode};
use crate::error::{Result, fail};
use crate::tree::{BlockProof, HashProof, MAX_LENGTH, Node, NodeIndex};
use crate::tree::{Proof, SeekProof, UpgradeProof};

pub(super) fn encode(reply: &Reply, out: &mut Vec<u8>) {
    let Proof { fork, block, hash, seek, upgrade } = &reply.proof;
    let manifest = &reply.manifest;
    out.flags(&[
        block.is_some(),
        hash.is_some(),
        seek.is_some(),
        upgrade.is_some(),
        manifest.is_some(),
    ]);
    out.uint(reply.request);
    out.uint(*fork);
    if let Some(block) = block {
        out.uint(block.index.blocks().start);
        out.bytes(block.blocks.bytes());
        out.list(&block.nodes, Node::encode);
    }
    if let Some(hash) = hash {
        out.uint(hash.index.0);
        out.list(&hash.nodes, Node::encode);
    }
    if let Some(seek) = seek {
        out.uint(seek.bytes);
        out.list(&seek.nodes, Node::encode);
    }
    if let Some(upgrade) = upgrade {
        out.uint(upgrade.blocks.start);
        out.uint(upgrade.blocks.end - upgrade.blocks.start);
        out.list(&upgrade.nodes, Node::encode);
        out.list(&upgrade.additional_nodes, Node::encode);
        out.optional_bytes(upgrade.signature.as_deref());
    }
    if let Some(manifest) = manifest {
        out.raw(&manifest.to_bytes());
    }
}

pub(super) fn decode(bytes: &[u8]) -> Result<Reply<'_>> {
    let input = &mut Decoder::new(bytes, "data message");
    let [block, hash, seek, upgrade, manifest] = input.flags()?;
    let request = input.uint()?;
    let proof = Proof {
        fork: input.uint()?,
        block: input.when(block, |input| {
            let (index, value) = (NodeIndex::leaf(input.uint()?), input.bytes()?);
            if !index.fits(MAX_LENGTH) {
                fail!(InvalidProof, "the block lies beyond any feed");
            }
            let blocks = Blocks::new(value, vec![value.len() as u32])?;
            Ok(BlockProof { index, blocks, nodes: input.list(Node::decode)? })
        })?,
        hash: input.when(hash, |input| {
            Ok(HashProof { index: NodeIndex(input.uint()?), nodes: input.list(Node::decode)? })
        })?,
        seek: input.when(seek, |input| {
            Ok(SeekProof { bytes: input.uint()?, nodes: input.list(Node::decode)? })
        })?,
        upgrade: input.when(upgrade, |input| {
            let start = input.uint()?;
            Ok(UpgradeProof {
                blocks: start..start + input.uint()?,
                nodes: input.list(Node::decode)?,
                additional_nodes: input.list(Node::decode)?,
                signature: input.optional_bytes()?,
            })
        })?,
    };
    Ok(Reply { request, proof, manifest: input.when(manifest, Manifest::decode)? })
}
