//! The `tree` file: 40 bytes a node, in flat order. All zeros is a node that is not known.
//!
//! A node in this file is trusted, so a power cut must never leave half of one. Nodes therefore
//! wait in memory, backed by the oplog, until a checkpoint. The exception is a run of new nodes
//! after the end of the tree, which nothing looks at until an entry says so. A SLEEP folder has a
//! bit for each node that is trusted, and so can write any node at once.

use std::collections::BTreeMap;
use std::ops::Range;

use parking_lot::RwLock;

use super::node_budget::{BUDGET, NodeCache, Slot};
use crate::error::Result;
use crate::io::{File, Wait};
use crate::tree::{Node, NodeIndex};

const NODE_SIZE: usize = size_of::<Slot>();
/// Nodes below this depth lie close together and are read as a window. The others lie far apart,
/// are few, and are on every block's path, so they are cached.
const WINDOW_DEPTH: u32 = 6;
const WINDOW_SLOTS: u64 = 2 << WINDOW_DEPTH;

/// How nodes lie in the file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Slots {
    /// From the first byte: a little-endian size, then the hash.
    Hypercore,
    /// After a header: the hash, then a big-endian size.
    Sleep,
}

pub(crate) struct TreeFile {
    pub file: File,
    slots: Slots,
    memory: RwLock<Memory>,
    /// Upper slots of the file.
    cache: NodeCache,
}

#[derive(Default)]
struct Memory {
    /// Nodes that the oplog has and the file may not.
    pending: BTreeMap<u64, Slot>,
    /// What the file holds beyond a tree of this length is void, and has yet to be cut off.
    cut: Option<u64>,
}

/// The stretch of the file that one reader saw last.
#[derive(Default)]
pub(crate) struct Window {
    first: u64,
    slots: Vec<Slot>,
    revision: u64,
}

impl Window {
    /// Forgets the stretch, unless it was read at this `revision` of a file that changes under it.
    pub fn expire(&mut self, revision: u64) {
        if std::mem::replace(&mut self.revision, revision) != revision {
            self.slots.clear();
        }
    }
}

impl TreeFile {
    pub fn new(file: File, slots: Slots) -> Self {
        Self { file, slots, memory: RwLock::default(), cache: NodeCache::new(&BUDGET) }
    }

    /// The node at `index`, in a tree of `length` blocks. `window` must not outlive a
    /// [`settle`](Self::settle).
    pub fn node(
        &self,
        index: NodeIndex,
        length: u64,
        window: &mut Window,
        wait: Wait,
    ) -> Result<Option<Node>> {
        let is_upper = index.depth() >= WINDOW_DEPTH;
        {
            let memory = self.memory.read();
            if let Some(slot) = memory.pending.get(&index.0) {
                return Ok(self.slots.decode(index, slot));
            }
            if memory.is_void(index) {
                return Ok(None);
            }
            if is_upper && let Some(slot) = self.cache.get(index.0) {
                return Ok(self.slots.decode(index, &slot));
            }
        }
        if is_upper {
            let mut slot = [0; NODE_SIZE];
            self.file.read(self.slots.offset(index.0), &mut slot, wait)?;
            self.cache.insert(index.0, slot);
            return Ok(self.slots.decode(index, &slot));
        }
        let first = index.0 - index.0 % WINDOW_SLOTS;
        if window.slots.is_empty() || window.first != first {
            let end = (first + WINDOW_SLOTS).min(2 * length).max(index.0 + 2) - 1;
            (window.first, window.slots) = (first, self.read_slots(first..end, wait)?);
        }
        Ok(window
            .slots
            .get((index.0 - first) as usize)
            .and_then(|slot| self.slots.decode(index, slot)))
    }

    /// Every slot from the first leaf of `blocks` to the last. Parents among them may reach further.
    pub fn run(&self, blocks: Range<u64>, wait: Wait) -> Result<Vec<Option<Node>>> {
        let indexes = 2 * blocks.start..2 * blocks.end - 1;
        let mut slots = self.read_slots(indexes.clone(), wait)?;
        let memory = self.memory.read();
        if memory.cut.is_some() {
            let all = indexes.clone().map(NodeIndex).zip(&mut slots);
            all.filter(|(index, _)| memory.is_void(*index)).for_each(|(_, slot)| slot.fill(0));
        }
        for (index, slot) in memory.pending.range(indexes.clone()) {
            slots[(index - indexes.start) as usize] = *slot;
        }
        Ok(indexes
            .zip(&slots)
            .map(|(index, slot)| self.slots.decode(NodeIndex(index), slot))
            .collect())
    }

    /// Adds nodes that the oplog has.
    pub fn insert(&self, nodes: &[Node]) {
        let slots = nodes.iter().map(|node| (node.index.0, self.slots.encode(node)));
        self.memory.write().change_pending(|pending| pending.extend(slots));
    }

    /// Forgets every node that a tree of `length` blocks does not have.
    pub fn cut(&self, length: u64) {
        let mut memory = self.memory.write();
        memory.change_pending(|pending| pending.retain(|&index, _| NodeIndex(index).fits(length)));
        self.cache.clear();
        memory.cut = Some(memory.cut.unwrap_or(length).min(length));
    }

    /// Writes the slots of the new `blocks` with one write, taking from `nodes` those that lie there.
    pub fn write_run(&self, blocks: Range<u64>, nodes: &[Node]) -> Result<()> {
        let first = 2 * blocks.start;
        let mut slots = vec![[0; NODE_SIZE]; (2 * blocks.end - 1 - first) as usize];
        for node in nodes.iter().filter(|node| node.index.0 >= first) {
            slots[(node.index.0 - first) as usize] = self.slots.encode(node);
        }
        self.file.write(self.slots.offset(first), slots.as_flattened())
    }

    /// Writes `nodes` at once, in as few writes as it takes. No reader may have seen their slots.
    pub fn write_through(&self, nodes: &[Node]) -> Result<()> {
        let mut nodes: Vec<_> = nodes.iter().collect();
        nodes.sort_unstable_by_key(|node| node.index);
        for run in nodes.chunk_by(|left, right| left.index.0 + 1 == right.index.0) {
            let slots: Vec<_> = run.iter().map(|node| self.slots.encode(node)).collect();
            self.file.write(self.slots.offset(run[0].index.0), slots.as_flattened())?;
        }
        Ok(())
    }

    /// Whether the file holds anything that a tree of `length` blocks does not have.
    pub fn overhangs(&self, length: u64) -> Result<bool> {
        Ok(self.file.size()? > self.slots.size_at(length)
            || !self.stray_parents(length)?.is_empty())
    }

    /// Removes from the file all that a tree of `length` blocks does not have.
    pub fn trim(&self, length: u64) -> Result<()> {
        self.file.shorten(self.slots.size_at(length))?;
        for index in self.stray_parents(length)? {
            self.file.write(self.slots.offset(index.0), &[0; NODE_SIZE])?;
        }
        Ok(())
    }

    /// Brings the file up to date, in as few writes as it takes. Only the log's writer calls it.
    pub fn write_back(&self) -> Result<()> {
        let cut = self.memory.read().cut;
        cut.map_or(Ok(()), |length| self.trim(length))?;
        let mut from = 0;
        while let Some((first, slots)) = self.next_pending_run(from) {
            self.file.write(self.slots.offset(first), slots.as_flattened())?;
            from = first + slots.len() as u64;
        }
        Ok(())
    }

    /// Lets go of what [`write_back`](Self::write_back) wrote. No reader may be under way.
    pub fn settle(&self) -> impl Sized + use<> {
        let mut memory = self.memory.write();
        memory.cut = None;
        self.cache.clear();
        // Freeing many nodes takes a while, so the caller can do that once readers are let in.
        memory.change_pending(std::mem::take)
    }

    /// Whether it has nodes in memory while all feeds together have too many.
    pub fn is_crowding(&self) -> bool {
        BUDGET.is_crowded() && !self.memory.read().pending.is_empty()
    }

    fn next_pending_run(&self, from: u64) -> Option<(u64, Vec<Slot>)> {
        let memory = self.memory.read();
        let first = *memory.pending.range(from..).next()?.0;
        let adjacent = (memory.pending.range(first..).zip(first..).take(1 << 14))
            .map_while(|((&index, slot), expected)| (index == expected).then_some(*slot));
        Some((first, adjacent.collect()))
    }

    fn stray_parents(&self, length: u64) -> Result<Vec<NodeIndex>> {
        let mut stray = Vec::new();
        for index in NodeIndex::incomplete(length) {
            if self.read_slots(index.0..index.0 + 1, Wait::Yes)? != [[0; NODE_SIZE]] {
                stray.push(index);
            }
        }
        Ok(stray)
    }

    fn read_slots(&self, indexes: Range<u64>, wait: Wait) -> Result<Vec<Slot>> {
        let mut slots = vec![[0; NODE_SIZE]; (indexes.end - indexes.start) as usize];
        self.file.read(self.slots.offset(indexes.start), slots.as_flattened_mut(), wait)?;
        Ok(slots)
    }
}

impl Memory {
    fn is_void(&self, index: NodeIndex) -> bool {
        self.cut.is_some_and(|length| !index.fits(length))
    }

    fn change_pending<T>(&mut self, change: impl FnOnce(&mut BTreeMap<u64, Slot>) -> T) -> T {
        let before = self.pending.len();
        let result = change(&mut self.pending);
        BUDGET.count_pending(before, self.pending.len());
        result
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        BUDGET.count_pending(self.pending.len(), 0);
    }
}

impl Slots {
    fn offset(self, index: u64) -> u64 {
        index * NODE_SIZE as u64 + if self == Self::Sleep { super::sleep::HEADER_SIZE } else { 0 }
    }

    fn size_at(self, length: u64) -> u64 {
        self.offset((2 * length).saturating_sub(1))
    }

    fn encode(self, node: &Node) -> Slot {
        let mut slot = [0; NODE_SIZE];
        let (size, hash) = match self {
            Self::Hypercore => (0, 8),
            Self::Sleep => (32, 0),
        };
        let bytes = if self == Self::Sleep { u64::to_be_bytes } else { u64::to_le_bytes };
        slot[size..][..8].copy_from_slice(&bytes(node.size));
        slot[hash..][..32].copy_from_slice(&node.hash);
        slot
    }

    /// A damaged size is clamped, so that sums of sizes cannot overflow. It fails every check anyway.
    fn decode(self, index: NodeIndex, slot: &Slot) -> Option<Node> {
        let (size, hash) = match self {
            Self::Hypercore => (u64::from_le_bytes(*slot.first_chunk()?), *slot.last_chunk()?),
            Self::Sleep => (u64::from_be_bytes(*slot.last_chunk()?), *slot.first_chunk()?),
        };
        (*slot != [0; NODE_SIZE]).then_some(Node { index, size: size.min(1 << 53), hash })
    }
}
