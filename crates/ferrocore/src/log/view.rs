//! Reading: one consistent state of the log, optionally seen through an overlay.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::RwLockReadGuard;

use super::Log;
use crate::error::{Error, Result, fail};
use crate::format::Window;
use crate::hash::Hash;
use crate::io::Wait;
use crate::tree::{self, Head, Node, NodeIndex, NodeSource, Position, Roots};
use crate::{Blocks, Overlay};

/// No block on the wire can be larger, so a stored size above it is damage.
pub(super) const MAX_STORED_SIZE: u64 = 1 << 24;

/// A state of the log that stays whole while it is read. Truncating and clearing wait for it, so
/// keep it briefly, and never write to the log while holding one.
pub struct View<'a> {
    pub(super) log: &'a Log,
    _fence: RwLockReadGuard<'a, ()>,
    pub(super) head: Arc<Head>,
    /// The revision that must be on disk before the head's signature may leave the machine.
    pub(super) signed: u64,
    /// The tree's length as seen through the overlay.
    pub(super) length: u64,
    pub(super) overlay: Option<&'a Overlay>,
    window: RefCell<Window>,
    pub(super) wait: Wait,
}

impl Log {
    /// The log as it is now.
    pub fn view(&self, wait: Wait) -> Result<View<'_>> {
        let fence = match wait {
            Wait::Yes => self.fence.read(),
            Wait::No => self.fence.try_read().ok_or(Error::WouldBlock)?,
        };
        let state = self.state.read();
        Ok(View {
            log: self,
            _fence: fence,
            head: state.head.clone(),
            signed: state.signed,
            length: state.head.roots.length(),
            overlay: None,
            window: RefCell::default(),
            wait,
        })
    }
}

impl<'a> View<'a> {
    /// The first `length` blocks of the log, or of `overlay` on it.
    pub fn through(self, length: u64, overlay: Option<&'a Overlay>) -> Self {
        let length = length.min(overlay.map_or(self.length, Overlay::length));
        Self { length, overlay, ..self }
    }

    /// The number of blocks.
    pub fn length(&self) -> u64 {
        self.length
    }

    /// How many blocks of `range` are here.
    pub fn count(&self, range: Range<u64>) -> u64 {
        let range = range.start..range.end.min(self.length);
        let shared = range.start..range.end.min(self.overlay.map_or(u64::MAX, Overlay::shared));
        self.log.state.read().held.count(shared) + self.overlay.map_or(0, |own| own.count(range))
    }

    /// The tree hash at `length`, if the roots of that length are known here.
    pub fn tree_hash(&self, length: u64) -> Result<Option<Hash>> {
        Ok(Roots::load(self, length)?.map(|roots| roots.hash(self.log.suite())))
    }

    /// Finds a byte, not counting `padding` bytes in each block.
    pub fn seek(&self, bytes: u64, padding: u64) -> Result<Position> {
        match self.log.layout.archive() {
            Some(archive) => archive.seek(self.length, bytes, padding, self.wait),
            None => tree::seek(self, self.length, bytes, padding),
        }
    }

    /// How many levels of proof a peer must send with the node at `index`.
    pub fn missing_levels(&self, index: NodeIndex) -> Result<u64> {
        tree::missing_levels(self, self.length, index)
    }

    /// Reads from the start of `range`, up to the first block that is not here, and stops before
    /// passing `max_bytes`. The first block is read whatever its size, unless this view may not
    /// wait.
    pub fn read(&self, range: Range<u64>, max_bytes: u64) -> Result<Blocks<'static>> {
        let range = range.start..range.end.min(self.length);
        if let Some(archive) = self.log.layout.archive() {
            return archive.read(range, max_bytes, self.wait);
        }

        if let Some(overlay) = self.overlay_of(range.start + 1) {
            return Ok(overlay.read(range, max_bytes));
        }
        // One read stays within one layer.
        let end = range.end.min(self.overlay.map_or(u64::MAX, Overlay::shared));
        let end = end.min(self.log.state.read().held.first_unset(range.start));
        if range.start >= end {
            return Ok(Blocks::default());
        }
        let sizes = self.sizes(range.start..end, max_bytes)?;
        let size: u64 = sizes.iter().copied().map(u64::from).sum();
        if size > max_bytes && self.wait == Wait::No {
            return Err(Error::WouldBlock);
        }
        let Some(bytes) = self.read_data(range.start, size)? else {
            fail!(Corrupt, "{} ends before block {}", self.log.layout.data().path(), range.start);
        };
        Blocks::new(bytes, sizes)
    }

    /// All blocks under `top`, if they are held. `WouldBlock` if they are more than `limit` bytes.
    pub(super) fn read_under(&self, top: NodeIndex, limit: u64) -> Result<Option<Blocks<'static>>> {
        let size = self.required(top)?.size;
        if size > limit {
            return Err(Error::WouldBlock);
        }
        Ok(Some(self.read(top.blocks(), size)?).filter(|blocks| blocks.len() as u64 == top.width()))
    }

    /// `size` bytes from the start of `block`. None if the data file is too short.
    pub(super) fn read_data(&self, block: u64, size: u64) -> Result<Option<Vec<u8>>> {
        let offset = tree::byte_offset(self, block)?;
        let bytes = self.log.layout.data().read_up_to(offset, size, self.wait)?;
        Ok(Some(bytes).filter(|bytes| bytes.len() as u64 == size))
    }

    /// The stored slots from the first leaf of `blocks` to the last.
    pub(super) fn run(&self, blocks: Range<u64>) -> Result<Vec<Option<Node>>> {
        self.log.layout.run(blocks, self.wait)
    }

    /// The sizes of the first of `blocks`, and of as many more as fit in `max_bytes`.
    fn sizes(&self, blocks: Range<u64>, max_bytes: u64) -> Result<Vec<u32>> {
        let first = self.size_of(blocks.start, self.node(NodeIndex::leaf(blocks.start))?)?;
        let (mut sizes, mut total) = (vec![first], u64::from(first));
        loop {
            // Guess how many more fit, so that the tree is read about once. Only their sizes can
            // say that none does: small blocks may follow a large one.
            let start = blocks.start + sizes.len() as u64;
            let guess = max_bytes.saturating_sub(total) / (total / sizes.len() as u64).max(16);
            let end = blocks.end.min(start + guess.clamp(64, 1 << 14));
            if start >= end {
                return Ok(sizes);
            }
            for (block, leaf) in (start..).zip(self.run(start..end)?.into_iter().step_by(2)) {
                let size = self.size_of(block, leaf)?;
                total += u64::from(size);
                if total > max_bytes {
                    return Ok(sizes);
                }
                sizes.push(size);
            }
        }
    }

    fn size_of(&self, block: u64, leaf: Option<Node>) -> Result<u32> {
        match leaf {
            Some(leaf) if leaf.size <= MAX_STORED_SIZE => Ok(leaf.size as u32),
            _ => fail!(Corrupt, "{} is damaged at block {block}", self.log.layout.tree_path()),
        }
    }

    /// The overlay, if it answers for whatever reaches up to block `end`.
    fn overlay_of(&self, end: u64) -> Option<&Overlay> {
        self.overlay.filter(|overlay| end > overlay.shared())
    }
}

impl NodeSource for View<'_> {
    fn node(&self, index: NodeIndex) -> Result<Option<Node>> {
        if !index.fits(self.length) {
            return Ok(None);
        }
        if let Some(overlay) = self.overlay_of(index.blocks().end) {
            return overlay.node(index);
        }
        if let Some(root) = self.head.roots.nodes().iter().find(|root| root.index == index) {
            return Ok(Some(*root));
        }
        self.log.layout.node(index, self.length, &mut self.window.borrow_mut(), self.wait)
    }
}
