//! A SLEEP folder's `bitfield`: which blocks are held, and which nodes are trusted.
//!
//! Each page has 1,024 bytes for 8,192 blocks and 2,048 for their nodes, most significant bit
//! first. The rest is an index by which stock skips what it holds: a flat tree of bytes, each with
//! two bits for a quarter of the blocks under it. They are 3 for all held, 0 for none, and else 1.

use std::ops::Range;

use super::HEADER_SIZE;
use crate::Bitfield;
use crate::error::Result;
use crate::io::{File, Files, Wait};
use crate::tree::NodeIndex;

const BLOCK_BYTES: usize = 1024;
const NODE_BYTES: usize = 2048;
const PAGE_BLOCKS: u64 = 8 * BLOCK_BYTES as u64;
const PAGE_NODES: u64 = 8 * NODE_BYTES as u64;
/// The blocks under one leaf of the index.
const INDEXED_BLOCKS: u64 = 32;
/// The bits of an index byte that say that a quarter is all held.
const FULL: u8 = 0b1010_1010;
/// How many pages are read or written at once.
const CHUNK_PAGES: u64 = 256;

/// The two sets, and where they differ from the file.
pub(super) struct Pages {
    held: Bitfield,
    known: Bitfield,
    page_size: u64,
    /// How many pages the file has, once the stale ones are written.
    count: u64,
    stale: Bitfield,
    /// The stale pages that have gained blocks.
    gained: Bitfield,
}

/// Pages on their way to the file.
pub(super) struct Changes {
    stale: Bitfield,
    gained: Bitfield,
    /// The blocks' part of the pages that have gained some.
    blocks: Vec<(u64, Vec<u8>)>,
    pages: Vec<(u64, Vec<u8>)>,
}

impl Pages {
    pub fn new(page_size: u16) -> Self {
        let (held, known, stale, gained) = Default::default();
        Self { held, known, page_size: page_size.into(), count: 0, stale, gained }
    }

    pub fn load(&mut self, file: &File) -> Result<()> {
        self.count = file.size()?.saturating_sub(HEADER_SIZE).div_ceil(self.page_size);
        let mut chunk = vec![0; (self.count.min(CHUNK_PAGES) * self.page_size) as usize];
        let mut indexes = Vec::new();
        for first in (0..self.count).step_by(CHUNK_PAGES as usize) {
            file.read(HEADER_SIZE + first * self.page_size, &mut chunk, Wait::Yes)?;
            reverse_bits(&mut chunk);
            for (page, bytes) in (first..self.count).zip(chunk.chunks(self.page_size as usize)) {
                self.held.load_bitmap(page * PAGE_BLOCKS, &bytes[..BLOCK_BYTES]);
                self.known.load_bitmap(page * PAGE_NODES, &bytes[BLOCK_BYTES..][..NODE_BYTES]);
                let index = &bytes[BLOCK_BYTES + NODE_BYTES..];
                indexes.extend(index.iter().any(|&byte| byte != 0).then(|| (page, index.to_vec())));
            }
        }
        // A power cut in a clear can leave an index that makes stock skip blocks which it lacks.
        for (page, stored) in indexes {
            let overstates =
                |(stored, actual): (u8, u8)| stored.reverse_bits() & !actual & FULL != 0;
            if stored.into_iter().zip(self.index(page)).any(overstates) {
                self.stale.insert(page..page + 1);
            }
        }
        Ok(())
    }

    pub fn held(&self) -> &Bitfield {
        &self.held
    }

    /// The indexes of the trusted nodes.
    pub fn known(&self) -> &Bitfield {
        &self.known
    }

    /// The least length that has every trusted node.
    pub fn reach(&self) -> u64 {
        let Some(last) = self.known.last_set(u64::MAX).map(NodeIndex) else { return 0 };
        // A node that reaches further than the last one lies above it.
        let above = last.lineage(u64::MAX >> 8).filter(|index| self.known.contains(index.0));
        above.last().unwrap_or(last).blocks().end
    }

    /// Holds `blocks`, which implies their leaves and every node that those make up.
    pub fn hold(&mut self, blocks: Range<u64>) {
        for top in NodeIndex::cover(blocks.clone()) {
            self.trust(top.subtree());
        }
        self.touch_blocks(blocks.clone());
        self.gained.insert(blocks.start / PAGE_BLOCKS..blocks.end.div_ceil(PAGE_BLOCKS));
        self.held.insert(blocks);
    }

    pub fn release(&mut self, blocks: Range<u64>) {
        for run in self.held.runs_in(blocks).collect::<Vec<_>>() {
            self.touch_blocks(run.clone());
            self.held.remove(run);
        }
    }

    pub fn trust(&mut self, nodes: Range<u64>) {
        if !self.known.contains_all(nodes.clone()) {
            self.touch(nodes.start / PAGE_NODES..nodes.end.div_ceil(PAGE_NODES));
            self.known.insert(nodes);
        }
    }

    pub fn distrust(&mut self, nodes: Range<u64>) {
        for run in self.known.runs_in(nodes).collect::<Vec<_>>() {
            self.touch(run.start / PAGE_NODES..run.end.div_ceil(PAGE_NODES));
            self.known.remove(run);
        }
    }

    /// Prepares to replace `old` in the file, and returns the size that the file must then have.
    pub fn cover(&mut self, old: &Self) -> u64 {
        for (set, per_page) in [(&old.held, PAGE_BLOCKS), (&old.known, PAGE_NODES)] {
            let pages = set
                .runs_in(0..u64::MAX)
                .map(|run| run.start / per_page..run.end.div_ceil(per_page));
            pages.for_each(|pages| self.stale.insert(pages));
        }
        old.stale.runs_in(0..u64::MAX).for_each(|pages| self.stale.insert(pages));
        HEADER_SIZE + self.count * self.page_size
    }

    pub fn is_stale(&self) -> bool {
        self.stale.run_count() > 0
    }

    /// The pages that differ from the file. They count as written, unless they are given back.
    pub fn take_changes(&mut self) -> Changes {
        let (stale, gained) = (std::mem::take(&mut self.stale), std::mem::take(&mut self.gained));
        let blocks = gained.runs_in(0..self.count).flatten().map(|page| {
            let mut bytes = self.held.bitmap(page * PAGE_BLOCKS, BLOCK_BYTES);
            reverse_bits(&mut bytes);
            (HEADER_SIZE + page * self.page_size, bytes)
        });
        let chunks = stale.runs_in(0..self.count).flat_map(|run| {
            run.clone()
                .step_by(CHUNK_PAGES as usize)
                .map(move |first| first..run.end.min(first + CHUNK_PAGES))
        });
        let write = |pages: Range<u64>| {
            (
                HEADER_SIZE + pages.start * self.page_size,
                pages.flat_map(|page| self.render(page)).collect(),
            )
        };
        Changes { blocks: blocks.collect(), pages: chunks.map(write).collect(), stale, gained }
    }

    pub fn give_back(&mut self, changes: Changes) {
        changes.stale.runs_in(0..u64::MAX).for_each(|run| self.stale.insert(run));
        changes.gained.runs_in(0..u64::MAX).for_each(|run| self.gained.insert(run));
    }

    fn index_size(&self) -> u64 {
        self.page_size - (BLOCK_BYTES + NODE_BYTES) as u64
    }

    fn touch(&mut self, pages: Range<u64>) {
        self.count = self.count.max(pages.end);
        self.stale.insert(pages);
    }

    fn touch_blocks(&mut self, blocks: Range<u64>) {
        self.touch(blocks.start / PAGE_BLOCKS..blocks.end.div_ceil(PAGE_BLOCKS));
        // The index over them lies in other pages too: what is between its first and last leaf, and
        // what is above those. An index byte in a page that is not written yet says "not held".
        let size = self.index_size();
        let [first, last] =
            [blocks.start, blocks.end - 1].map(|block| NodeIndex::leaf(block / INDEXED_BLOCKS));
        self.stale.insert(first.0 / size..self.count.min(last.0 / size + 1));
        for above in first.lineage(u64::MAX >> 16).chain(last.lineage(u64::MAX >> 16)) {
            self.stale.insert(above.0 / size..self.count.min(above.0 / size + 1));
        }
    }

    fn render(&self, page: u64) -> Vec<u8> {
        let mut bytes = self.held.bitmap(page * PAGE_BLOCKS, BLOCK_BYTES);
        bytes.extend(self.known.bitmap(page * PAGE_NODES, NODE_BYTES));
        reverse_bits(&mut bytes);
        bytes.extend(self.index(page));
        bytes
    }

    /// A page has one whole subtree of the index, and then one node from further up.
    fn index(&self, page: u64) -> Vec<u8> {
        let size = self.index_size();
        let mut index = vec![0; size as usize];
        self.summarize(NodeIndex(page * size + size / 2 - 1), &mut index[..size as usize - 1]);
        index[size as usize - 1] = self.summary(NodeIndex(page * size + size - 1));
        index
    }

    /// Fills `bytes` with the part of the index under `top`.
    fn summarize(&self, top: NodeIndex, bytes: &mut [u8]) {
        let summary = self.summary(top);
        bytes.fill(summary);
        if let Some((left, right)) = top.children().filter(|_| !matches!(summary, 0 | 0xff)) {
            let middle = bytes.len() / 2;
            self.summarize(left, &mut bytes[..middle]);
            self.summarize(right, &mut bytes[middle + 1..]);
        }
    }

    fn summary(&self, index: NodeIndex) -> u8 {
        let (start, quarter) =
            (index.blocks().start * INDEXED_BLOCKS, index.width() * INDEXED_BLOCKS / 4);
        (0..4).map(|part| start + part * quarter..start + (part + 1) * quarter).fold(
            0,
            |byte, blocks| {
                let is_full = self.held.contains_all(blocks.clone());
                byte << 2
                    | u8::from(is_full) << 1
                    | u8::from(self.held.runs_in(blocks).next().is_some())
            },
        )
    }
}

impl Changes {
    /// The bits of new blocks reach the disk before those of their nodes. The other way round, a
    /// power cut could leave an append that looks as if it had been cleared.
    pub fn write_to(&self, files: &Files, file: &File) -> Result<()> {
        let write = |(offset, bytes): &(u64, Vec<u8>)| file.write(*offset, bytes);
        if !self.blocks.is_empty() {
            self.blocks.iter().try_for_each(write)?;
            files.sync_all(&[file])?;
        }
        self.pages.iter().try_for_each(write)
    }
}

fn reverse_bits(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = byte.reverse_bits());
}
