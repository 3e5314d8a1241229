//! Finds the long, sequential reads of one file that the page cache should not keep.
//!
//! A pass over a large feed would otherwise push out what other feeds are reading, and each of its
//! pages would be one that the system has to find anew. A file that is all cached stays so, as
//! does what is passed over a second time, since that is a feed in demand.

use std::collections::BTreeSet;
use std::ops::Range;

/// The system keeps a page that lies across the edge of a range, and pages can be this large.
pub(crate) const EVICTION_UNIT: u64 = 2 << 20;
/// A smaller read is no part of a scan.
pub(super) const MIN_READ: usize = 16 << 10;
/// The start of each scan stays cached, and so all of a short one.
const KEPT_BYTES: u64 = 8 << 20;
const MAX_SCANS: usize = 8;
const MAX_REMEMBERED_UNITS: usize = 1 << 14;

struct Scan {
    end: u64,
    /// The first unit that is still to be judged.
    unit: u64,
}

#[derive(Default)]
pub(super) struct Scans {
    /// The most recent is last.
    open: Vec<Scan>,
    evicted: BTreeSet<u64>,
    /// Whether any read has had to go to the disk. The system reads ahead, so the rest may not.
    pub has_missed: bool,
}

impl Scans {
    /// Notes a read of `bytes`, and returns what may now leave the cache.
    pub fn note(&mut self, bytes: Range<u64>) -> Vec<Range<u64>> {
        let mut scan = match self.open.iter().position(|scan| scan.end == bytes.start) {
            Some(position) => self.open.remove(position),
            None => {
                let unit = (bytes.start + KEPT_BYTES).div_ceil(EVICTION_UNIT);
                Scan { end: bytes.start, unit }
            }
        };
        scan.end = bytes.end;
        let passed = scan.unit..(scan.end / EVICTION_UNIT).max(scan.unit);
        scan.unit = passed.end;
        if self.evicted.len() > MAX_REMEMBERED_UNITS {
            self.evicted.clear();
        }
        let evictable = passed
            .filter(|&unit| self.has_missed && self.evicted.insert(unit))
            .map(|unit| unit * EVICTION_UNIT..(unit + 1) * EVICTION_UNIT)
            .collect();
        if self.open.len() == MAX_SCANS {
            self.open.remove(0);
        }
        self.open.push(scan);
        evictable
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    /// Reads these mebibytes in turn, and gives those at which an eviction starts.
    fn pass(scans: &mut Scans, reads: impl IntoIterator<Item = u64>, missed: bool) -> Vec<u64> {
        scans.has_missed = missed;
        let evicted = reads.into_iter().flat_map(|at| scans.note(at * MIB..(at + 1) * MIB));
        evicted.map(|range| range.start / MIB).collect()
    }

    #[test]
    fn only_the_first_pass_over_the_disk_is_evicted() {
        let scans = &mut Scans::default();
        assert_eq!(pass(scans, 0..15, false), []);
        assert_eq!(pass(scans, 0..15, true), [8, 10, 12]);
        assert_eq!(pass(scans, 0..17, true), [14]);
    }

    #[test]
    fn scans_may_interleave_and_random_reads_are_none() {
        let both = (0..12).flat_map(|at| [at, 100 + at]);
        assert_eq!(pass(&mut Scans::default(), both, true), [8, 108, 10, 110]);
        assert_eq!(pass(&mut Scans::default(), (0..99).map(|at| at * 37 % 101), true), []);
    }
}
