//! Verifies an archive's tree a page at a time, and remembers a bounded part of it.
//!
//! A page is a whole subtree, whose slots lie together. With the siblings on its way up to a node
//! that is trusted already, all of it is read in one go and hashed up to that node. Each parent on
//! the way covers its own size, which settles its sibling's too.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::geometry::{Slot, Stretch};
use super::{Archive, take};
use crate::error::{Error, Result};
use crate::io::Wait;
use crate::tree::{Node, NodeIndex};

const PAGE_DEPTH: u32 = 6;
pub(super) const PAGE_BLOCKS: u64 = 1 << PAGE_DEPTH;
/// About 6 MiB each.
const MAX_PAGES: usize = 1 << 10;
const MAX_UPPER: usize = 1 << 16;

/// A node, and the bytes in all blocks before it.
type Placed = (Node, u64);

#[derive(Default)]
pub(super) struct Verified {
    /// The nodes from the tops of pages up.
    upper: HashMap<NodeIndex, Placed>,
    pages: HashMap<NodeIndex, Arc<Page>>,
}

pub(super) struct Page {
    pub top: NodeIndex,
    /// The bytes in all blocks before it.
    start: u64,
    /// In flat order.
    nodes: Vec<Node>,
    /// A bit for each pair of leaves whose sizes a block has confirmed.
    settled: AtomicU64,
}

impl Page {
    pub fn node(&self, index: NodeIndex) -> Node {
        self.nodes[(index.0 - self.top.subtree().start) as usize]
    }

    /// Each leaf, with the bytes before it.
    pub fn leaves(&self) -> impl Iterator<Item = Placed> {
        self.nodes.iter().step_by(2).scan(self.start, |start, leaf| {
            Some((*leaf, std::mem::replace(start, *start + leaf.size)))
        })
    }

    pub fn is_settled(&self, block: u64) -> bool {
        self.settled.load(Ordering::Relaxed) & pair_bit(block) != 0
    }

    /// Notes that those of `blocks` that lie here match their leaves.
    pub fn settle(&self, blocks: &Range<u64>) {
        let here = self.top.blocks().filter(|block| blocks.contains(block));
        self.settled
            .fetch_or(here.fold(0, |bits, block| bits | pair_bit(block)), Ordering::Relaxed);
    }
}

fn pair_bit(block: u64) -> u64 {
    1 << (block % PAGE_BLOCKS / 2)
}

impl Archive {
    /// The node at `index`, if it is a root or is remembered from above a page.
    pub(super) fn upper(&self, index: NodeIndex) -> Option<Node> {
        self.trusted(&self.tree.lock(), index).map(|(node, _)| node)
    }

    /// The blocks that share a page with `block`.
    pub fn page_blocks(&self, block: u64) -> Range<u64> {
        self.top_of(block).blocks()
    }

    /// Whether the page of `block` verifies.
    pub fn can_prove(&self, block: u64) -> Result<bool> {
        match self.page(block, Wait::Yes) {
            Err(Error::InvalidArchive(_)) => Ok(false),
            page => page.map(|_| true),
        }
    }

    pub(super) fn page(&self, block: u64, wait: Wait) -> Result<Arc<Page>> {
        Ok(self.pages(block..block + 1, wait)?.swap_remove(0))
    }

    /// The pages of `blocks`, up to the first that does not verify. It fails if there is none.
    pub(super) fn pages(&self, blocks: Range<u64>, wait: Wait) -> Result<Vec<Arc<Page>>> {
        let next = |top: &NodeIndex| Some(top.blocks().end).filter(|&block| block < blocks.end);
        let first = Some(self.top_of(blocks.start));
        let tops = std::iter::successors(first, |top| Some(self.top_of(next(top)?)));

        // What is trusted is copied out, since the cache may be emptied during the read.
        let (mut known, mut planned, mut siblings) =
            (HashMap::new(), HashSet::new(), BTreeSet::new());
        let tree = self.tree.lock();
        let found: Vec<_> = tops.map(|top| (top, tree.pages.get(&top).cloned())).collect();
        let missing = || found.iter().filter(|(_, page)| page.is_none()).map(|(top, _)| *top);
        for mut index in missing() {
            while planned.insert(index) {
                if let Some(placed) = self.trusted(&tree, index) {
                    known.insert(index, placed);
                    break;
                }
                planned.insert(index.sibling());
                siblings.insert(index.sibling());
                index = index.parent();
            }
        }
        drop(tree);
        if known.is_empty() {
            return Ok(found.into_iter().filter_map(|(_, page)| page).collect());
        }

        let slots = siblings.iter().map(|index| index.0..index.0 + 1);
        let slots = slots.chain(missing().map(NodeIndex::subtree));
        let places: Vec<_> = slots.map(|slots| self.geometry.place(slots)).collect();
        let bytes = self.file.read_ranges(&places, wait)?;
        let mut rest = &bytes[..];
        let mut parts = places.iter().map(|place| take(&mut rest, place));
        let siblings = siblings.into_iter().zip(parts.by_ref().map(Slot)).collect();

        let mut pages = Vec::new();
        for (top, page) in found {
            let verify = || self.verify_page(top, parts.next()?, &siblings, &mut known);
            let Some(page) = page.or_else(verify) else { break };
            pages.push(page);
        }
        if pages.is_empty() {
            return Err(self.damaged(format_args!("the tree above block {}", blocks.start)));
        }
        self.tree.lock().remember(known, &pages);
        Ok(pages)
    }

    /// Checks the page in `bytes` against what is `known`, and adds the way there to that.
    fn verify_page(
        &self,
        top: NodeIndex,
        bytes: &[u8],
        siblings: &HashMap<NodeIndex, Slot>,
        known: &mut HashMap<NodeIndex, Placed>,
    ) -> Option<Arc<Page>> {
        let mut way = Vec::new();
        let (anchor, anchor_start) = loop {
            let index = way.last().map_or(top, |sibling: &Node| sibling.index.parent());
            if let Some(placed) = known.get(&index) {
                break *placed;
            }
            let slot = siblings.get(&index.sibling())?;
            way.push(Node { index: index.sibling(), size: slot.number(), hash: slot.hash() });
        };
        let mut left = way.iter().filter(|sibling| sibling.index.is_left());
        let start = left.try_fold(anchor_start, |start, left| start.checked_add(left.size))?;

        let stretch = Stretch::new(self.geometry, top.subtree().start, bytes);
        let (mut level, mut end) = (Vec::new(), start);
        for index in top.blocks().map(NodeIndex::leaf) {
            let slot = stretch.slot(index);
            level.push(Node { index, size: slot.number().checked_sub(end)?, hash: slot.hash() });
            end = slot.number();
        }
        let mut nodes = level.clone();
        while level.len() > 1 {
            level = Node::parents(self.suite, &level);
            nodes.extend(&level);
        }
        nodes.iter().all(|node| stretch.slot(node.index).holds(node)).then_some(())?;

        let (mut above, mut passed) = ((level[0], start), Vec::new());
        for sibling in way {
            let (node, start) = above;
            let beside = match sibling.index.is_left() {
                true => start - sibling.size,
                false => start.checked_add(node.size)?,
            };
            passed.extend([above, (sibling, beside)]);
            above = (node.join(&sibling, self.suite).ok()?, start.min(beside));
        }
        (above.0 == anchor).then_some(())?;
        known.extend(passed.into_iter().map(|placed| (placed.0.index, placed)));
        nodes.sort_unstable_by_key(|node| node.index);
        Some(Arc::new(Page { top, start, nodes, settled: AtomicU64::new(0) }))
    }

    fn top_of(&self, block: u64) -> NodeIndex {
        let lineage = NodeIndex::leaf(block).lineage(self.geometry.length);
        lineage.take(PAGE_DEPTH as usize + 1).last().expect("the archive has the block")
    }

    fn trusted(&self, tree: &Verified, index: NodeIndex) -> Option<Placed> {
        let mut start = 0;
        for root in self.head.roots.nodes() {
            if root.index == index {
                return Some((*root, start));
            }
            start += root.size;
        }
        tree.upper.get(&index).copied()
    }
}

impl Verified {
    fn remember(&mut self, upper: HashMap<NodeIndex, Placed>, pages: &[Arc<Page>]) {
        if self.upper.len() >= MAX_UPPER {
            self.upper.clear();
        }
        if self.pages.len() >= MAX_PAGES {
            self.pages.clear();
        }
        self.upper.extend(upper);
        self.pages.extend(pages.iter().map(|page| (page.top, page.clone())));
    }
}
