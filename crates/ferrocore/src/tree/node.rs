//! Tree nodes, and how they are hashed from blocks and from each other.

use super::NodeIndex;
use crate::compact::{Decoder, Encode, MAX_UINT};
use crate::error::{Result, fail};
use crate::hash::{Hash, Suite};

/// One node of the Merkle tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Node {
    /// Its position.
    pub index: NodeIndex,
    /// The bytes in all blocks under it.
    pub size: u64,
    /// The hash of its block, or of its children.
    pub hash: Hash,
}

/// Somewhere to look nodes up: all that seeking and proving need of a storage.
pub trait NodeSource {
    /// The node at `index`, if it is known.
    fn node(&self, index: NodeIndex) -> Result<Option<Node>>;

    /// The node at `index`, which the caller cannot do without.
    fn required(&self, index: NodeIndex) -> Result<Node> {
        match self.node(index)? {
            Some(node) => Ok(node),
            None => fail!(InvalidOperation, "tree node {index} is not stored here"),
        }
    }
}

impl Node {
    /// The leaves of `blocks`, each given with its index.
    pub fn leaves<'a>(suite: Suite, blocks: impl Iterator<Item = (u64, &'a [u8])>) -> Vec<Self> {
        let (mut leaves, inputs): (Vec<_>, Vec<_>) = blocks
            .map(|(index, block)| {
                let (index, size) = (NodeIndex::leaf(index), block.len() as u64);
                (Self { index, size, hash: Hash::default() }, suite.leaf(block))
            })
            .unzip();
        leaves.iter_mut().zip(suite.many(&inputs)).for_each(|(leaf, hash)| leaf.hash = hash);
        leaves
    }

    /// The parents of `level`, a row of sibling pairs, hashed side by side.
    pub(crate) fn parents(suite: Suite, level: &[Self]) -> Vec<Self> {
        let pairs = level.as_chunks().0;
        let children: Vec<_> = pairs.iter().map(|[left, right]| [left.hash, right.hash]).collect();
        let inputs: Vec<_> = (pairs.iter().zip(&children))
            .map(|([left, right], hashes)| suite.parent(left.size + right.size, hashes))
            .collect();
        (pairs.iter().zip(suite.many(&inputs)))
            .map(|([left, right], hash)| Self {
                index: left.index.parent(),
                size: left.size + right.size,
                hash,
            })
            .collect()
    }

    /// The parent of this node and `sibling`, either of which may come from a peer.
    pub fn join(&self, sibling: &Self, suite: Suite) -> Result<Self> {
        if sibling.index != self.index.sibling() {
            fail!(InvalidProof, "node {} is not the sibling of {}", sibling.index, self.index);
        }
        let (index, size) = (self.index.parent(), self.size.saturating_add(sibling.size));
        if size > MAX_UINT || index.0 > MAX_UINT {
            fail!(InvalidProof, "node {index} is larger than any feed");
        }
        let (left, right) = if self.index.is_left() { (self, sibling) } else { (sibling, self) };
        Ok(Self { index, size, hash: suite.one(suite.parent(size, &[left.hash, right.hash])) })
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.uint(self.index.0);
        out.uint(self.size);
        out.raw(&self.hash);
    }

    pub(crate) fn decode(input: &mut Decoder) -> Result<Self> {
        Ok(Self { index: NodeIndex(input.uint()?), size: input.uint()?, hash: input.fixed()? })
    }
}
