//! A set of block indexes: who has, wants or is fetching what.

use std::collections::BTreeMap;
use std::ops::Range;

/// A set of block indexes, kept as runs.
///
/// Feeds are mostly held in long runs, so the usual set is one entry, and a peer that claims 2^50
/// blocks costs no more. On disk and on the wire the set is a bitmap, least significant bit first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bitfield {
    /// Start to end. Runs are never empty and never touch.
    runs: BTreeMap<u64, u64>,
}

impl Bitfield {
    /// The number of separate runs, which is what the set's memory follows.
    pub fn run_count(&self) -> usize {
        self.runs.len()
    }

    /// Whether `index` is in the set.
    pub fn contains(&self, index: u64) -> bool {
        self.first_unset(index) > index
    }

    /// Whether all of `range` is in the set.
    pub fn contains_all(&self, range: Range<u64>) -> bool {
        self.first_unset(range.start) >= range.end
    }

    /// The first index from `from` on that is not in the set.
    pub fn first_unset(&self, from: u64) -> u64 {
        self.runs.range(..=from).next_back().map_or(from, |(_, &end)| end.max(from))
    }

    /// The first index from `from` on that is in the set.
    pub fn first_set(&self, from: u64) -> Option<u64> {
        self.runs_in(from..u64::MAX).next().map(|run| run.start)
    }

    /// The last index below `end` that is in the set.
    pub fn last_set(&self, end: u64) -> Option<u64> {
        self.runs.range(..end).next_back().map(|(_, &run_end)| run_end.min(end) - 1)
    }

    /// How many indexes of `range` are in the set.
    pub fn count(&self, range: Range<u64>) -> u64 {
        self.runs_in(range).map(|run| run.end - run.start).sum()
    }

    /// The runs that overlap `range`, cut to it, in order.
    pub fn runs_in(&self, range: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let from = self.runs.range(..=range.start).next_back().map_or(0, |(&start, _)| start);
        self.runs
            .range(from..range.end.max(from))
            .map(move |(&start, &end)| start.max(range.start)..end.min(range.end))
            .filter(|run| !run.is_empty())
    }

    /// The first run within `range` that is in `self` and `offered`, but not in `excluded`.
    pub fn first_shared_run(
        &self,
        offered: &Self,
        excluded: &Self,
        range: Range<u64>,
    ) -> Option<Range<u64>> {
        let mut start = range.start;
        while start < range.end {
            let shared = offered.first_set(self.first_set(start)?)?;
            let next = excluded.first_unset(shared);
            if next == start {
                let ends = [self.first_unset(start), offered.first_unset(start), range.end];
                return Some(start..ends.into_iter().chain(excluded.first_set(start)).min()?);
            }
            start = next;
        }
        None
    }

    /// Adds `range` to the set.
    pub fn insert(&mut self, range: Range<u64>) {
        if range.is_empty() {
            return;
        }
        let Range { mut start, mut end } = range;
        while let Some((&run_start, &run_end)) = self.runs.range(..=end).next_back()
            && run_end >= start
        {
            (start, end) = (start.min(run_start), end.max(run_end));
            self.runs.remove(&run_start);
        }
        self.runs.insert(start, end);
    }

    /// Takes `range` out of the set.
    pub fn remove(&mut self, range: Range<u64>) {
        if range.is_empty() {
            return;
        }
        while let Some((&start, &end)) = self.runs.range(..range.end).next_back()
            && end > range.start
        {
            self.runs.remove(&start);
            self.runs.extend((start < range.start).then_some((start, range.start)));
            self.runs.extend((end > range.end).then_some((range.end, end)));
        }
    }

    /// Replaces the stretch of the set that `bitmap` covers. Its first bit is index `start`.
    pub fn load_bitmap(&mut self, start: u64, bitmap: &[u8]) {
        let end = start + 8 * bitmap.len() as u64;
        self.remove(start..end);
        let mut run_start = None;
        for (base, chunk) in (start..).step_by(64).zip(bitmap.chunks(8)) {
            let mut bytes = [0; 8];
            bytes[..chunk.len()].copy_from_slice(chunk);
            let word = u64::from_le_bytes(bytes);
            // A bit of `edges` is set wherever the bitmap differs from the bit before.
            let mut edges = word ^ (word << 1 | u64::from(run_start.is_some()));
            while edges != 0 {
                let index = base + u64::from(edges.trailing_zeros());
                match run_start.take() {
                    Some(from) => self.insert(from..index),
                    None => run_start = Some(index),
                }
                edges &= edges - 1;
            }
        }
        self.insert(run_start.unwrap_or(end)..end);
    }

    /// A bitmap of `size` bytes whose first bit is index `start`.
    pub fn bitmap(&self, start: u64, size: usize) -> Vec<u8> {
        let mut bitmap = vec![0; size];
        for run in self.runs_in(start..start + 8 * size as u64) {
            let (first, last) = ((run.start - start) as usize, (run.end - 1 - start) as usize);
            let (head, tail) = (0xff << (first % 8), 0xff >> (7 - last % 8));
            match &mut bitmap[first / 8..=last / 8] {
                [only] => *only |= head & tail,
                [left, middle @ .., right] => {
                    *left |= head;
                    middle.fill(0xff);
                    *right |= tail;
                }
                [] => unreachable!("an inclusive range is never empty"),
            }
        }
        bitmap
    }
}
