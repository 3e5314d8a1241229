//! What a peer can ask to have proved, and the proof that answers it.

use std::ops::Range;

use super::{Node, NodeIndex};
use crate::Blocks;

/// A node to prove.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Target {
    /// The node.
    pub index: NodeIndex,
    /// How far above it lies the first node that the asker already trusts.
    pub levels: u64,
    /// Whether the blocks under the node are wanted, or only its hash.
    pub with_blocks: bool,
}

/// A byte to locate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SeekQuery {
    /// The offset in the feed.
    pub bytes: u64,
    /// The bytes of each block that do not count.
    pub padding: u64,
}

/// What a peer asks to have proved.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Query {
    /// A block, a span or a hash.
    pub target: Option<Target>,
    /// The nodes on the way to a byte.
    pub seek: Option<SeekQuery>,
    /// The step from the asker's length to a greater one.
    pub upgrade: Option<Range<u64>>,
}

/// The blocks under one node: a single block, or a span.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BlockProof<'a> {
    /// The node that the blocks hash to.
    pub index: NodeIndex,
    /// The blocks.
    pub blocks: Blocks<'a>,
    /// The siblings on the way up.
    pub nodes: Vec<Node>,
}

/// A node without its blocks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HashProof {
    /// The node.
    pub index: NodeIndex,
    /// That node, then the siblings on the way up.
    pub nodes: Vec<Node>,
}

/// The way down to a byte.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SeekProof {
    /// The offset that was asked for.
    pub bytes: u64,
    /// The deepest node, then the siblings on the way up.
    pub nodes: Vec<Node>,
}

/// The step from one length to a signed one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UpgradeProof {
    /// The blocks that were asked to be added.
    pub blocks: Range<u64>,
    /// The nodes that cover them, less one that the rest of the proof yields.
    pub nodes: Vec<Node>,
    /// The nodes from there to the signed length, when the prover has moved on.
    pub additional_nodes: Vec<Node>,
    /// The signature over the resulting tree.
    pub signature: Option<Vec<u8>>,
}

/// The answer to a [`Query`].
///
/// The parts nest. The seek yields a node that may stand in for a sibling of the block or hash,
/// and that yields a node that may stand in for one of the upgrade's.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Proof<'a> {
    /// The fork that the nodes belong to.
    pub fork: u64,
    /// The blocks that were asked for.
    pub block: Option<BlockProof<'a>>,
    /// The hash that was asked for.
    pub hash: Option<HashProof>,
    /// The way to the byte that was asked for.
    pub seek: Option<SeekProof>,
    /// The signed length.
    pub upgrade: Option<UpgradeProof>,
}
