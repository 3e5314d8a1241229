//! The roots of a tree, which are all that is needed to grow it, hash it and sign it.

use super::{Node, NodeIndex, NodeSource};
use crate::compact::MAX_UINT;
use crate::error::{Result, fail};
use crate::hash::{Hash, Suite};

/// The complete subtrees that make up a tree, left to right.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Roots(Vec<Node>);

/// A state of a feed, as its writer signed it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Head {
    /// The tree.
    pub roots: Roots,
    /// The fork id, which a truncation raises.
    pub fork: u64,
    /// Absent for an empty feed, and for one that its manifest's prologue vouches for.
    pub signature: Option<Vec<u8>>,
}

impl Roots {
    /// The roots that the tree had at `length`, if `source` knows them all.
    pub fn load(source: &impl NodeSource, length: u64) -> Result<Option<Self>> {
        let roots = NodeIndex::cover(0..length).map(|index| source.node(index));
        Ok(roots.collect::<Result<Option<_>>>()?.map(Self))
    }

    /// The roots themselves.
    pub fn nodes(&self) -> &[Node] {
        &self.0
    }

    /// The number of blocks.
    pub fn length(&self) -> u64 {
        self.0.last().map_or(0, |root| root.index.blocks().end)
    }

    /// The number of bytes in all blocks.
    pub fn byte_length(&self) -> u64 {
        self.0.iter().map(|root| root.size).sum()
    }

    /// The tree hash, which is what a signature covers.
    pub fn hash(&self, suite: Suite) -> Hash {
        let mut encoded = Vec::with_capacity(48 * self.0.len());
        if suite == Suite::Sha256 {
            for root in self.0.iter().rev() {
                encoded.extend(suite.integer(root.index.0));
                encoded.extend(root.hash);
            }
            return suite.tree(&encoded);
        }
        for root in &self.0 {
            encoded.extend(root.hash);
            encoded.extend(suite.integer(root.index.0));
            encoded.extend(suite.integer(root.size));
        }
        suite.tree(&encoded)
    }

    /// Grows the tree by the next `leaves`, a level at a time, and returns every new node.
    pub fn append(&mut self, suite: Suite, leaves: Vec<Node>) -> Vec<Node> {
        let mut made = Vec::with_capacity(2 * leaves.len() + self.0.len());
        let mut new_roots = Vec::new();
        let mut level = leaves;
        while let Some(first) = level.first() {
            made.extend(&level);
            if !first.index.is_left() {
                level.insert(0, self.0.pop().expect("a right child follows a root"));
            }
            new_roots.extend(level.as_chunks::<2>().1);
            level = Node::parents(suite, &level);
        }
        self.0.extend(new_roots.iter().rev());
        made
    }

    /// Grows the tree by a whole subtree from a peer. The parents that it completes go to `made`.
    pub fn push(&mut self, suite: Suite, mut node: Node, made: &mut Vec<Node>) -> Result<()> {
        if node.index.blocks().start != self.length() {
            fail!(InvalidProof, "node {} does not follow block {}", node.index, self.length());
        }
        if node.size.saturating_add(self.byte_length()) > MAX_UINT {
            fail!(InvalidProof, "node {} is larger than any feed", node.index);
        }
        while let Some(left) = self.0.pop_if(|_| !node.index.is_left()) {
            node = left.join(&node, suite)?;
            made.push(node);
        }
        self.0.push(node);
        Ok(())
    }
}
