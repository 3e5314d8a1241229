//! A state of a feed that shares its first blocks with the log, and holds the rest itself.
//!
//! Snapshots, branches and atoms are all this. An overlay is an immutable Merkle tree whose
//! subtrees are shared between copies, so a copy, an append and a cut each cost one path.

mod difference;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use crate::Blocks;
use crate::error::Result;
use crate::hash::Suite;
use crate::tree::{Node, NodeIndex, NodeSource, Roots};

/// A tree that answers for everything after its first `shared` blocks.
#[derive(Clone, Debug, Default)]
pub struct Overlay {
    shared: u64,
    is_stranded: bool,
    roots: Vec<Arc<Subtree>>,
}

#[derive(Debug)]
pub(crate) struct Subtree {
    node: Node,
    /// How many blocks it holds.
    held: u64,
    under: Under,
}

#[derive(Debug)]
enum Under {
    /// The log has it, if it is shared. Otherwise it is lost.
    Elsewhere,
    Block(Box<[u8]>),
    Children([Arc<Subtree>; 2]),
}

impl Subtree {
    pub fn stub(node: Node) -> Arc<Self> {
        Arc::new(Self { node, held: 0, under: Under::Elsewhere })
    }

    pub fn leaf(node: Node, block: &[u8]) -> Arc<Self> {
        Arc::new(Self { node, held: 1, under: Under::Block(block.into()) })
    }

    pub fn parent(node: Node, children: [Arc<Self>; 2]) -> Arc<Self> {
        let held = children.iter().map(|child| child.held).sum();
        Arc::new(Self { node, held, under: Under::Children(children) })
    }

    fn children(&self) -> &[Arc<Self>] {
        match &self.under {
            Under::Children(children) => children,
            Under::Elsewhere | Under::Block(_) => &[],
        }
    }

    /// A copy in which `replace` has had its say on each largest subtree before block `edge`.
    fn map_before(self: &Arc<Self>, edge: u64, replace: &impl Fn(Node) -> Arc<Self>) -> Arc<Self> {
        match &self.under {
            _ if self.node.index.fits(edge) => replace(self.node),
            Under::Children(children) if self.node.index.blocks().start < edge => Self::parent(
                self.node,
                children.each_ref().map(|child| child.map_before(edge, replace)),
            ),
            _ => self.clone(),
        }
    }

    fn count(&self, range: &Range<u64>) -> u64 {
        let blocks = self.node.index.blocks();
        if blocks.end <= range.start || range.end <= blocks.start {
            0
        } else if range.start <= blocks.start && blocks.end <= range.end {
            self.held
        } else {
            self.children().iter().map(|child| child.count(range)).sum()
        }
    }
}

impl Overlay {
    pub(crate) fn new(shared: u64, roots: Vec<Arc<Subtree>>) -> Self {
        Self { shared, is_stranded: false, roots }
    }

    /// The number of blocks.
    pub fn length(&self) -> u64 {
        self.roots.last().map_or(0, |root| root.node.index.blocks().end)
    }

    /// How many blocks are read from the log underneath.
    pub fn shared(&self) -> u64 {
        self.shared
    }

    /// Whether it has blocks that the log has since cut off.
    pub fn is_stranded(&self) -> bool {
        self.is_stranded
    }

    /// Its roots.
    pub fn roots(&self) -> Roots {
        Roots::load(self, self.length()).ok().flatten().expect("an overlay has its own roots")
    }

    /// How many blocks of `range` it holds itself.
    pub fn count(&self, range: Range<u64>) -> u64 {
        self.roots.iter().map(|root| root.count(&range)).sum()
    }

    /// This overlay with `blocks` at its end.
    pub(crate) fn appended(&self, suite: Suite, blocks: &Blocks) -> Self {
        let leaves = Node::leaves(suite, (self.length()..).zip(blocks.iter()));
        let made = self.roots().append(suite, leaves);
        let (leaves, parents) = made.split_at(blocks.len());
        let parents: HashMap<_, _> = parents.iter().map(|node| (node.index, *node)).collect();
        let mut roots = self.roots.clone();
        for (leaf, block) in leaves.iter().zip(blocks.iter()) {
            let mut top = Subtree::leaf(*leaf, block);
            while let Some(left) = roots.pop_if(|_| !top.node.index.is_left()) {
                top = Subtree::parent(parents[&top.node.index.parent()], [left, top]);
            }
            roots.push(top);
        }
        Self { roots, ..*self }
    }

    /// Its first `length` blocks, if their roots are known. `log` has the shared ones.
    pub(crate) fn cut(&self, length: u64, log: &impl NodeSource) -> Result<Option<Self>> {
        let root = |index: NodeIndex| match index.fits(self.shared) {
            true => Ok(log.node(index)?.map(Subtree::stub)),
            false => Ok(self.find(index).cloned()),
        };
        let roots = NodeIndex::cover(0..length).map(root).collect::<Result<Option<_>>>()?;
        let is_stranded = self.is_stranded && length > self.shared;
        Ok(roots.map(|roots| Self { shared: self.shared.min(length), is_stranded, roots }))
    }

    /// The same tree, once the log has its first `shared` blocks.
    pub fn sharing(&self, shared: u64) -> Self {
        let shared = shared.clamp(self.shared, self.length());
        let roots = self.roots.iter().map(|root| root.map_before(shared, &Subtree::stub));
        Self { shared, roots: roots.collect(), ..*self }
    }

    /// The same tree, once the log has been cut. `kept` is what the log had, from there on.
    pub fn over(&self, kept: &Self) -> Self {
        if self.shared <= kept.shared {
            return self.clone();
        }
        let fill = |node: Node| kept.find(node.index).cloned().unwrap_or(Subtree::stub(node));
        let roots = self.roots.iter().map(|root| root.map_before(self.shared, &fill));
        Self { shared: kept.shared, is_stranded: true, roots: roots.collect() }
    }

    /// The adjacent blocks that it holds from the start of `range`: the first, and as many more as
    /// fit in `max_bytes`.
    pub(crate) fn read(&self, range: Range<u64>, max_bytes: u64) -> Blocks<'static> {
        let mut total = 0;
        let adjacent = range.clone().map_while(|index| {
            let Under::Block(block) = &self.find(NodeIndex::leaf(index))?.under else {
                return None;
            };
            total += block.len() as u64;
            (index == range.start || total <= max_bytes).then_some(block)
        });
        adjacent.collect()
    }

    /// Each of its nodes that a tree of `length` blocks has.
    pub(crate) fn nodes(&self, length: u64) -> Vec<Node> {
        let (mut nodes, mut rest) = (Vec::new(), Vec::from_iter(&self.roots));
        while let Some(subtree) = rest.pop() {
            nodes.extend(subtree.node.index.fits(length).then_some(subtree.node));
            let children = subtree.children().iter();
            rest.extend(children.filter(|child| child.node.index.blocks().start < length));
        }
        nodes
    }

    /// Whether the blocks that it shares are those that `log` has.
    pub(crate) fn rests_on(&self, log: &impl NodeSource) -> Result<bool> {
        let ours = Roots::load(self, self.shared)?;
        Ok(ours.is_some() && Roots::load(log, self.shared)? == ours)
    }

    fn find(&self, index: NodeIndex) -> Option<&Arc<Subtree>> {
        let mut level = &self.roots[..];
        loop {
            let subtree = level.iter().find(|subtree| subtree.node.index.contains(index))?;
            if subtree.node.index == index {
                return Some(subtree);
            }
            level = subtree.children();
        }
    }
}

impl NodeSource for Overlay {
    fn node(&self, index: NodeIndex) -> Result<Option<Node>> {
        Ok(self.find(index).map(|subtree| subtree.node))
    }
}
