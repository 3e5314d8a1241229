//! Makes overlays on a log: from its start, from what it is about to lose, and from new blocks.

use std::sync::Arc;

use super::append::check_growth;
use super::{Log, View};
use crate::error::{Result, fail};
use crate::overlay::Subtree;
use crate::tree::{Node, NodeSource};
use crate::{Blocks, Overlay};

/// The most that one truncation keeps in memory for the overlays that still show what it cuts.
pub const MAX_KEPT_BYTES: u64 = 256 << 20;
/// Roughly what a kept node costs.
const NODE_COST: u64 = 128;

impl Log {
    /// `overlay` with `blocks` at its end. Nothing is stored.
    pub fn grow(&self, overlay: &Overlay, blocks: &Blocks) -> Result<Overlay> {
        check_growth(overlay.length(), blocks)?;
        Ok(overlay.appended(self.suite(), blocks))
    }
}

impl View<'_> {
    /// What this view shows, as an overlay to build on.
    pub fn to_overlay(&self) -> Result<Overlay> {
        let all_shared = Overlay::new(self.length, Vec::new());
        match self.overlay.unwrap_or(&all_shared).cut(self.length, self)? {
            Some(overlay) => Ok(overlay),
            None => {
                fail!(InvalidOperation, "the roots for length {} are not stored here", self.length)
            }
        }
    }

    /// The log, with a copy of its nodes and held blocks after the first `shared`. The copy is made
    /// left to right, and ends after about `max_bytes`.
    pub fn keep(&self, shared: u64, mut max_bytes: u64) -> Result<Overlay> {
        let roots = self.head.roots.nodes().iter();
        let roots = roots.map(|root| self.copy(*root, shared, &mut max_bytes));
        Ok(Overlay::new(shared.min(self.length), roots.collect::<Result<_>>()?))
    }

    fn copy(&self, node: Node, shared: u64, budget: &mut u64) -> Result<Arc<Subtree>> {
        if *budget == 0 || node.index.fits(shared) {
            return Ok(Subtree::stub(node));
        }
        *budget = budget.saturating_sub(NODE_COST);
        let Some((left, right)) = node.index.children() else {
            let block = self.read(node.index.blocks(), 0)?;
            *budget = budget.saturating_sub(block.bytes().len() as u64);
            let leaf = block.iter().next().map(|block| Subtree::leaf(node, block));
            return Ok(leaf.unwrap_or_else(|| Subtree::stub(node)));
        };
        let Some((left, right)) = self.node(left)?.zip(self.node(right)?) else {
            return Ok(Subtree::stub(node));
        };
        let left = self.copy(left, shared, budget)?;
        Ok(Subtree::parent(node, [left, self.copy(right, shared, budget)?]))
    }
}
