//! What a truncation is about to take away, kept in memory for the snapshots that still show it.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use super::{Log, View};
use crate::Blocks;
use crate::error::Result;
use crate::io::Wait;
use crate::tree::{Node, NodeIndex, NodeSource};

/// Roughly what a kept node costs.
const NODE_COST: u64 = 64;

/// The end of a feed as it once was. It answers for everything after its first `shared` blocks.
#[derive(Debug, Default)]
pub struct Overlay {
    shared: u64,
    nodes: HashMap<NodeIndex, Node>,
    blocks: BTreeMap<u64, Vec<u8>>,
}

impl Overlay {
    /// How many blocks are still read from the log underneath.
    pub fn shared(&self) -> u64 {
        self.shared
    }

    /// The blocks that it holds.
    pub fn held(&self) -> impl Iterator<Item = u64> {
        self.blocks.keys().copied()
    }

    pub(super) fn node(&self, index: NodeIndex) -> Option<Node> {
        self.nodes.get(&index).copied()
    }

    pub(super) fn read(&self, range: Range<u64>, max_bytes: u64) -> Blocks<'static> {
        let mut total = 0;
        let adjacent = range.clone().map_while(|index| {
            let block = self.blocks.get(&index)?;
            total += block.len() as u64;
            (index == range.start || total <= max_bytes).then_some(block)
        });
        adjacent.collect()
    }

    /// Copies what is known under `index`, left to right, until `budget` is spent.
    fn keep(&mut self, view: &View, index: NodeIndex, budget: &mut u64) -> Result<()> {
        if *budget == 0 || index.fits(self.shared) {
            return Ok(());
        }
        let Some(node) = view.node(index)? else { return Ok(()) };
        self.nodes.insert(index, node);
        *budget = budget.saturating_sub(NODE_COST);
        if let Some((left, right)) = index.children() {
            self.keep(view, left, budget)?;
            return self.keep(view, right, budget);
        }
        let block = view.read(index.blocks(), 0)?;
        if !block.is_empty() {
            *budget = budget.saturating_sub(node.size);
            self.blocks.insert(index.blocks().start, block.into_bytes());
        }
        Ok(())
    }
}

impl Log {
    /// Copies the nodes and held blocks after the first `shared` blocks, up to about `max_bytes`.
    pub fn overlay(&self, shared: u64, mut max_bytes: u64) -> Result<Overlay> {
        let view = self.view(Wait::Yes)?;
        let mut overlay = Overlay { shared, ..Overlay::default() };
        for root in view.head.roots.nodes() {
            overlay.nodes.insert(root.index, *root);
            overlay.keep(&view, root.index, &mut max_bytes)?;
        }
        Ok(overlay)
    }
}
