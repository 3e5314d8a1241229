//! A seeded generator (SplitMix64), so that every run tests the same cases.

use std::ops::Range;

pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, end: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ mixed >> 31) % end
    }

    pub fn percent(&mut self, chance: u64) -> bool {
        self.below(100) < chance
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }

    /// A range within `0..end`, which may be empty.
    pub fn range(&mut self, end: u64) -> Range<u64> {
        let (one, other) = (self.below(end + 1), self.below(end + 1));
        one.min(other)..one.max(other)
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        (1..items.len()).for_each(|last| items.swap(last, self.below(last as u64 + 1) as usize));
    }

    pub fn bytes(&mut self, size: usize) -> Vec<u8> {
        (0..size).map(|_| self.below(256) as u8).collect()
    }

    /// Blocks of mixed sizes: some empty, some longer than a sector.
    pub fn blocks(&mut self, count: u64) -> Vec<Vec<u8>> {
        let sizes: Vec<_> = (0..count).map(|_| self.pick(&[0, 3, 8, 21, 40, 130, 700])).collect();
        sizes.into_iter().map(|size| self.bytes(size)).collect()
    }
}
