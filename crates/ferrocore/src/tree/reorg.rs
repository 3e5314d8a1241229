//! Finds where a newer fork parts from the stored tree.

use std::collections::HashMap;

use super::{Head, Node, NodeIndex, NodeSource, Unfolded};
use crate::error::Result;

/// How much is known of where two forks part.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Divergence {
    /// They share exactly this many blocks, as far as the stored tree can show.
    At(u64),
    /// They part somewhere under this node of the new fork. A peer must prove a leaf under it.
    Under(NodeIndex),
}

/// A signed fork that has not been adopted yet, and the nodes proved against it so far.
#[derive(Debug)]
pub(crate) struct Reorg {
    pub head: Head,
    nodes: HashMap<NodeIndex, Node>,
}

impl Reorg {
    pub fn new(head: Head) -> Self {
        let nodes = head.roots.nodes().iter().map(|root| (root.index, *root)).collect();
        Self { head, nodes }
    }

    pub fn knows(&self, node: &Node) -> bool {
        self.nodes.get(&node.index) == Some(node)
    }

    /// Of unsettled nodes it takes only leaves: the search needs them, and no node lies under them.
    pub fn learn(&mut self, path: &Unfolded) {
        let is_safe =
            |node: &&Node| node.index.depth() == 0 || !path.unsettled.contains(&node.index);
        self.nodes.extend(path.anchored.iter().filter(is_safe).map(|node| (node.index, *node)));
    }

    /// The nodes that the first `shared` blocks do not have. Theirs stay as they are stored.
    pub fn nodes_after(&self, shared: u64) -> Vec<Node> {
        self.nodes.values().filter(|node| !node.index.fits(shared)).copied().collect()
    }

    /// Compares the fork with `stored`, a tree of `length` blocks. A node that is not stored counts
    /// as different, so no block is kept that the new fork does not prove.
    pub fn divergence(&self, stored: &impl NodeSource, length: u64) -> Result<Divergence> {
        let is_shared = |node: &Node| Ok(stored.node(node.index)?.as_ref() == Some(node));
        for root in self.head.roots.nodes() {
            if is_shared(root)? {
                continue;
            }
            let mut index = root.index;
            while let Some((left, right)) = index.children()
                && index.blocks().start < length
            {
                let Some(left_node) = self.nodes.get(&left) else {
                    return Ok(Divergence::Under(index));
                };
                index = if is_shared(left_node)? { right } else { left };
            }
            return Ok(Divergence::At(index.blocks().start));
        }
        Ok(Divergence::At(self.head.roots.length()))
    }
}
