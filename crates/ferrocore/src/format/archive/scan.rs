//! Goes through a whole archive in order, and checks every byte after its header.
//!
//! The tree is grown anew from the blocks, and compared with the slots. Only the last comparison,
//! with the signed roots, makes any of it trusted.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::geometry::{Slot, Stretch};
use super::{Archive, MAX_BLOCK_SIZE};
use crate::error::Result;
use crate::io::Wait;
use crate::tree::{Node, NodeIndex, Roots};
use crate::{Blocks, auth};

const STEP_BLOCKS: u64 = 1 << 13;
const STEP_BYTES: u64 = 2 << 20;

/// Blocks as the file has them, with their slots.
pub(crate) struct Step {
    first: u64,
    slots: Arc<Stretch>,
    blocks: Blocks<'static>,
}

/// Reads the file, a step at a time.
pub(crate) struct Scanner<'a> {
    archive: &'a Archive,
    /// The blocks that are still to come of those that `slots` has.
    ahead: Range<u64>,
    slots: Arc<Stretch>,
    /// The bytes in the blocks so far.
    offset: u64,
}

impl<'a> Scanner<'a> {
    pub fn new(archive: &'a Archive) -> Self {
        let slots = Arc::new(Stretch::blank(archive.geometry, 0..0));
        Self { archive, ahead: 0..0, slots, offset: 0 }
    }

    /// None after the last block.
    pub fn step(&mut self) -> Result<Option<Step>> {
        let (Archive { file, geometry, head, .. }, first) = (self.archive, self.ahead.start);
        if first == geometry.length {
            return Ok(None);
        }
        if self.ahead.is_empty() {
            self.ahead.end = geometry.length.min(first + STEP_BLOCKS);
            let place = geometry.place(geometry.slots_of(self.ahead.clone()));
            let bytes = file.read_ranges(&[place], Wait::Yes)?;
            self.slots = Arc::new(Stretch::new(*geometry, 2 * first, bytes));
        }
        let (start, total, mut sizes) = (self.offset, head.roots.byte_length(), Vec::new());
        while self.offset - start < STEP_BYTES
            && let Some(block) = self.ahead.next()
        {
            let end = self.slots.slot(NodeIndex::leaf(block)).number();
            if !(self.offset..=total.min(self.offset + MAX_BLOCK_SIZE)).contains(&end) {
                return Err(self.archive.damaged(format_args!("the end of block {block}")));
            }
            sizes.push((end - std::mem::replace(&mut self.offset, end)) as u32);
        }
        let place = geometry.data_start() + start..geometry.data_start() + self.offset;
        let blocks = Blocks::new(file.read_ranges(&[place], Wait::Yes)?, sizes)?;
        Ok(Some(Step { first, slots: self.slots.clone(), blocks }))
    }
}

/// Checks the steps, which must come in order.
pub(crate) struct Checker<'a> {
    archive: &'a Archive,
    roots: Roots,
    /// The slots that have been passed of parents that are not complete yet.
    waiting: Vec<(NodeIndex, Vec<u8>)>,
}

impl<'a> Checker<'a> {
    pub fn new(archive: &'a Archive) -> Self {
        Self { archive, roots: Roots::default(), waiting: Vec::new() }
    }

    /// Gives the step's blocks, and the nodes that they complete.
    pub fn check(&mut self, step: Step) -> Result<(Blocks<'static>, Vec<Node>)> {
        let (Archive { key, suite, geometry, .. }, Step { first, slots, blocks }) =
            (self.archive, step);
        let nodes = self.roots.append(*suite, Node::leaves(*suite, (first..).zip(blocks.iter())));
        let slot = |node: &Node| match node.index.0 < 2 * first {
            true => {
                let found = self.waiting.iter().find(|(index, _)| *index == node.index);
                Slot(&found.expect("a passed parent waits until it is complete").1)
            }
            false => slots.slot(node.index),
        };
        let is_unsigned = |node: &&Node| {
            node.index.depth() > 0 && !auth::verify(key, &node.hash, slot(node).signature())
        };
        let wrong = nodes.iter().find(|node| !slot(node).holds(node));
        let wrong = wrong
            .or_else(|| geometry.is_signed.then(|| nodes.par_iter().find_first(is_unsigned))?);
        match wrong.map(|node| node.index) {
            Some(leaf) if leaf.depth() == 0 => {
                return Err(self.archive.damaged(format_args!("block {}", leaf.0 / 2)));
            }
            Some(parent) => return Err(self.archive.damaged(format_args!("node {parent}"))),
            None => {}
        }

        let end = self.roots.length();
        self.waiting.retain(|(index, _)| !index.fits(end));
        let passed = geometry.slots_of(first..end).map(NodeIndex).filter(|index| !index.fits(end));
        self.waiting.extend(passed.map(|index| (index, slots.slot(index).0.to_vec())));
        Ok((blocks, nodes))
    }

    /// Checks that the steps were the whole archive, as its key vouches for it.
    pub fn finish(self) -> Result<()> {
        if self.roots != self.archive.head.roots {
            return Err(self.archive.damaged("its tree"));
        }
        match self.waiting.iter().find(|(_, slot)| slot.iter().any(|&byte| byte != 0)) {
            Some((index, _)) => Err(self.archive.damaged(format_args!("unused slot {index}"))),
            None => Ok(()),
        }
    }
}
