//! Where each node and block lies in an archive, and the bytes of a node's slot.
//!
//! A slot is a big-endian number, a signature if it is a signed archive's parent, and the hash. The
//! number is a parent's size, and a leaf's end as an offset into the data.

use std::ops::Range;

use crate::hash::Hash;
use crate::tree::{Node, NodeIndex};

const PLAIN_SLOT: u64 = 8 + 32;
const SIGNATURE: u64 = 64;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Geometry {
    /// The size of the header.
    pub tree_start: u64,
    /// The number of blocks.
    pub length: u64,
    pub is_signed: bool,
}

impl Geometry {
    pub fn slot_count(self) -> u64 {
        (2 * self.length).saturating_sub(1)
    }

    /// Where slot `index` starts. Every other slot before it is a parent's.
    pub fn offset(self, index: u64) -> u64 {
        self.tree_start + index * PLAIN_SLOT + u64::from(self.is_signed) * (index / 2) * SIGNATURE
    }

    /// The bytes that `slots` take up.
    pub fn place(self, slots: Range<u64>) -> Range<u64> {
        self.offset(slots.start)..self.offset(slots.end)
    }

    pub fn data_start(self) -> u64 {
        self.offset(self.slot_count())
    }

    /// The slots from the first leaf of `blocks` up to the next block's.
    pub fn slots_of(self, blocks: Range<u64>) -> Range<u64> {
        2 * blocks.start..self.slot_count().min(2 * blocks.end)
    }

    /// The blocks whose [slots](Self::slots_of) overlap `bytes`, which lie in the tree.
    pub fn blocks_at(self, bytes: Range<u64>) -> Range<u64> {
        let pair = self.offset(2) - self.tree_start;
        (bytes.start - self.tree_start) / pair..(bytes.end - self.tree_start).div_ceil(pair)
    }
}

/// The bytes of consecutive slots.
pub(crate) struct Stretch<B = Vec<u8>> {
    geometry: Geometry,
    first: u64,
    pub bytes: B,
}

/// The bytes of one slot.
#[derive(Clone, Copy)]
pub(crate) struct Slot<'a>(pub &'a [u8]);

impl<B: AsRef<[u8]>> Stretch<B> {
    /// `bytes` start with slot `first`.
    pub fn new(geometry: Geometry, first: u64, bytes: B) -> Self {
        Self { geometry, first, bytes }
    }

    /// Where it starts in the file.
    pub fn offset(&self) -> u64 {
        self.geometry.offset(self.first)
    }

    pub fn slot(&self, index: NodeIndex) -> Slot<'_> {
        Slot(&self.bytes.as_ref()[self.within(index)])
    }

    fn within(&self, index: NodeIndex) -> Range<usize> {
        let Range { start, end } = self.geometry.place(index.0..index.0 + 1);
        (start - self.offset()) as usize..(end - self.offset()) as usize
    }
}

impl Stretch {
    /// All zeros, as the slot of an incomplete parent stays.
    pub fn blank(geometry: Geometry, slots: Range<u64>) -> Self {
        let Range { start, end } = geometry.place(slots.clone());
        Self::new(geometry, slots.start, vec![0; (end - start) as usize])
    }

    /// Fills the slot of `node`. Leaves must come in order: each moves `end` past its block.
    pub fn put(&mut self, node: &Node, end: &mut u64, signature: Option<&[u8; 64]>) {
        let within = self.within(node.index);
        let (number, rest) = self.bytes[within].split_at_mut(8);
        let (room, hash) = rest.split_at_mut(rest.len() - 32);
        if node.index.depth() == 0 {
            *end += node.size;
            number.copy_from_slice(&end.to_be_bytes());
        } else {
            number.copy_from_slice(&node.size.to_be_bytes());
        }
        if let Some(signature) = signature {
            room.copy_from_slice(signature);
        }
        hash.copy_from_slice(&node.hash);
    }
}

impl<'a> Slot<'a> {
    pub fn number(self) -> u64 {
        u64::from_be_bytes(*self.0.first_chunk().expect("a slot starts with a number"))
    }

    pub fn signature(self) -> &'a [u8] {
        &self.0[8..self.0.len() - 32]
    }

    pub fn hash(self) -> Hash {
        *self.0.last_chunk().expect("a slot ends with a hash")
    }

    /// Whether this is the slot of `node`. A leaf's number is not looked at.
    pub fn holds(self, node: &Node) -> bool {
        self.hash() == node.hash && (node.index.depth() == 0 || self.number() == node.size)
    }
}
