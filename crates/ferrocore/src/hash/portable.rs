//! The one-lane BLAKE2b kernel, for any processor.

use super::rounds::{self, BLOCK, State, Step, Words};

pub(super) fn compress(state: &mut State<1>, step: &Step<1>) {
    rounds::compress::<1, u64>(state, step);
}

impl Words<1> for u64 {
    #[inline(always)]
    fn from_lanes([lane]: [u64; 1]) -> Self {
        lane
    }

    #[inline(always)]
    fn to_lanes(self) -> [u64; 1] {
        [self]
    }

    #[inline(always)]
    fn message([block]: [&[u8; BLOCK]; 1]) -> [Self; 16] {
        std::array::from_fn(|word| Self::from_le_bytes(block.as_chunks().0[word]))
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self.wrapping_add(other)
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        self ^ other
    }

    #[inline(always)]
    fn rotate_right<const BITS: i32>(self) -> Self {
        Self::rotate_right(self, BITS as u32)
    }
}
