//! Flat-tree arithmetic: a binary tree numbered in order, so that leaves are the even indexes.
//!
//! ```text
//!        3
//!    1       5        9
//!  0   2   4   6    8   10    12     seven blocks, under the roots 3, 9 and 12
//! ```

use std::fmt;
use std::ops::Range;

/// The most blocks that a feed can have. Its tree file then spans 5 TiB, which common file systems
/// can address, so no signed length can make a replica's folder unwritable.
pub const MAX_LENGTH: u64 = 1 << 36;

/// The position of a node in the flat tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeIndex(pub u64);

impl NodeIndex {
    /// The leaf of a block.
    pub fn leaf(block: u64) -> Self {
        Self(2 * block)
    }

    /// The node over `2^depth` blocks from `first_block`, which must be a multiple of that.
    pub fn at(depth: u32, first_block: u64) -> Self {
        Self(2 * first_block + (1 << depth) - 1)
    }

    /// The height above the leaves.
    pub fn depth(self) -> u32 {
        self.0.trailing_ones()
    }

    /// How many blocks lie under this node.
    pub fn width(self) -> u64 {
        1 << self.depth()
    }

    /// The blocks under this node.
    pub fn blocks(self) -> Range<u64> {
        let start = (self.0 + 1 - self.width()) / 2;
        start..start + self.width()
    }

    /// The indexes of this node and all under it.
    pub fn subtree(self) -> Range<u64> {
        self.0 + 1 - self.width()..self.0 + self.width()
    }

    /// Whether a tree of `length` blocks has this node.
    pub fn fits(self, length: u64) -> bool {
        self.blocks().end <= length
    }

    /// Whether `other` is this node or lies under it.
    pub fn contains(self, other: Self) -> bool {
        self.0.abs_diff(other.0) < self.width()
    }

    /// Whether this is its parent's left child.
    pub fn is_left(self) -> bool {
        self.0 & (2 * self.width()) == 0
    }

    /// The parent's other child.
    pub fn sibling(self) -> Self {
        Self(self.0 ^ (2 * self.width()))
    }

    /// The node one level up.
    pub fn parent(self) -> Self {
        Self(self.0.midpoint(self.sibling().0))
    }

    /// The left and right child, unless this is a leaf.
    pub fn children(self) -> Option<(Self, Self)> {
        let reach = self.width() / 2;
        (reach > 0).then(|| (Self(self.0 - reach), Self(self.0 + reach)))
    }

    /// This node and all that lie above it in a tree of `length` blocks, bottom up.
    pub fn lineage(self, length: u64) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |index| Some(index.parent()))
            .take_while(move |index| index.fits(length))
    }

    /// The fewest nodes that cover exactly `blocks`, left to right. From block 0, the roots.
    pub fn cover(blocks: Range<u64>) -> impl Iterator<Item = Self> {
        let Range { mut start, end } = blocks;
        std::iter::from_fn(move || {
            let depth = end.checked_sub(start)?.checked_ilog2()?.min(start.trailing_zeros());
            let index = Self::at(depth, start);
            start += 1 << depth;
            Some(index)
        })
    }

    /// The parents that a tree of `length` blocks has a slot for but cannot complete yet.
    pub fn incomplete(length: u64) -> impl Iterator<Item = Self> {
        Self::cover(0..length).skip(1).map(|root| Self(2 * root.blocks().start - 1))
    }
}

impl fmt::Display for NodeIndex {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(formatter)
    }
}
