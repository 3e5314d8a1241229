//! Reads an archive's blocks in runs, each verified before any of it is handed out.
//!
//! Callers ask for little at a time. One run serves many such reads, which fills the hash lanes and
//! saves round trips, and it grows for as long as a reader keeps going forward.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::pages::Page;
use super::{Archive, MAX_BLOCK_SIZE};
use crate::Blocks;
use crate::error::{Error, Result};
use crate::io::Wait;
use crate::tree::Node;

const FIRST_RUN_BYTES: u64 = 512 << 10;
const MAX_RUN_BYTES: u64 = 4 << 20;
const MAX_RUN_BLOCKS: u64 = 1 << 14;
/// How many readers can go forward side by side, each with its run.
const MAX_RUNS: usize = 4;

pub(super) type Recent = VecDeque<Arc<Run>>;

/// Consecutive blocks that are verified.
pub(super) struct Run {
    blocks: Range<u64>,
    /// Where each block starts in `bytes`, and where the last ends.
    edges: Vec<usize>,
    bytes: Vec<u8>,
}

impl Archive {
    /// As [`View::read`](crate::log::View::read). It stops before a damaged block, or fails at one.
    pub fn read(&self, range: Range<u64>, max_bytes: u64, wait: Wait) -> Result<Blocks<'static>> {
        let (mut bytes, mut sizes, mut next) = (Vec::new(), Vec::new(), range.start);
        while next < range.end {
            let run = match self.run_at(next..range.end, max_bytes, wait) {
                Err(Error::InvalidArchive(_)) if !sizes.is_empty() => break,
                run => run?,
            };
            let end = range.end.min(run.blocks.end) - run.blocks.start;
            let edges = &run.edges[(next - run.blocks.start) as usize..=end as usize];
            let fits = |edge: &usize| (bytes.len() + edge - edges[0]) as u64 <= max_bytes;
            let count = match edges[1..].partition_point(fits) {
                0 if sizes.is_empty() && wait == Wait::No => return Err(Error::WouldBlock),
                0 if sizes.is_empty() => 1,
                count => count,
            };
            bytes.extend_from_slice(&run.bytes[edges[0]..edges[count]]);
            sizes.extend(edges[..=count].windows(2).map(|pair| (pair[1] - pair[0]) as u32));
            next += count as u64;
            if count + 1 < edges.len() {
                break;
            }
        }
        Blocks::new(bytes, sizes)
    }

    /// A run that has the first of `wanted`.
    fn run_at(&self, wanted: Range<u64>, max_bytes: u64, wait: Wait) -> Result<Arc<Run>> {
        let Range { start, mut end } = wanted;
        let recent = self.recent.lock();
        if let Some(run) = recent.iter().find(|run| run.blocks.contains(&start)) {
            return Ok(run.clone());
        }
        let mut limit = if wait == Wait::Yes { FIRST_RUN_BYTES } else { max_bytes };
        if let Some(before) = recent.iter().find(|run| run.blocks.end == start && wait == Wait::Yes)
        {
            end = end.max(start + 2 * (start - before.blocks.start));
            limit = limit.max(2 * before.bytes.len() as u64);
        }
        drop(recent);

        let (roots, limit) = (&self.head.roots, limit.max(max_bytes).min(MAX_RUN_BYTES));
        let likely = limit / (roots.byte_length() / roots.length()).max(1);
        let blocks = start..end.min(start + likely.clamp(1, MAX_RUN_BLOCKS)).min(roots.length());
        let pages = self.pages(blocks.clone(), wait)?;
        let run = Arc::new(self.verify_blocks(&pages, blocks, limit, wait)?);
        if wait == Wait::Yes {
            let mut recent = self.recent.lock();
            recent.retain(|before| before.blocks.end != start);
            recent.truncate(MAX_RUNS - 1);
            recent.push_front(run.clone());
        }
        Ok(run)
    }

    /// Reads the first of `blocks`, and as many more as are in `pages`, fit `limit` and verify.
    pub(super) fn verify_blocks(
        &self,
        pages: &[Arc<Page>],
        blocks: Range<u64>,
        limit: u64,
        wait: Wait,
    ) -> Result<Run> {
        let damaged = || self.damaged(format_args!("block {}", blocks.start));
        let skipped = (blocks.start - pages[0].top.blocks().start) as usize;
        let mut placed = pages.iter().flat_map(|page| page.leaves()).skip(skipped);
        let (first, offset) = placed.next().expect("the first page has the first block");
        if first.size > MAX_BLOCK_SIZE {
            return Err(damaged());
        }
        let (mut leaves, mut total) = (vec![first], first.size);
        for (leaf, start) in placed.take((blocks.end - blocks.start - 1) as usize) {
            if total + leaf.size > limit || start != offset + total {
                break;
            }
            total += leaf.size;
            leaves.push(leaf);
        }
        if total > limit && wait == Wait::No {
            return Err(Error::WouldBlock);
        }

        let place =
            self.geometry.data_start() + offset..self.geometry.data_start() + offset + total;
        let bytes = self.file.read_ranges(&[place], wait)?;
        let mut edges = vec![0];
        leaves.iter().for_each(|leaf| edges.push(edges[edges.len() - 1] + leaf.size as usize));
        let data = edges.windows(2).map(|pair| &bytes[pair[0]..pair[1]]);
        let found = Node::leaves(self.suite, (blocks.start..).zip(data));
        let sound = found.iter().zip(&leaves).take_while(|(found, leaf)| found == leaf).count();
        if sound == 0 {
            return Err(damaged());
        }
        edges.truncate(sound + 1);
        let blocks = blocks.start..blocks.start + sound as u64;
        pages.iter().for_each(|page| page.settle(&blocks));
        Ok(Run { blocks, edges, bytes })
    }
}
