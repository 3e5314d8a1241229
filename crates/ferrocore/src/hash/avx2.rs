//! The four-lane BLAKE2b kernel for AVX2.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::rounds::{self, BLOCK, State, Step, Words};

#[target_feature(enable = "avx2")]
pub(super) fn compress(state: &mut State<4>, step: &Step<4>) {
    rounds::compress::<4, Vector>(state, step);
}

/// Private to this file, and used only under `compress`: so wherever one exists, AVX2 does.
#[derive(Clone, Copy)]
struct Vector(__m256i);

/// The byte shuffle that rotates each word right by `bits`, a multiple of 8.
const fn byte_rotation(bits: i32) -> [u64; 4] {
    let low = 0x0706_0504_0302_0100_u64.rotate_right(bits as u32);
    let high = 0x0f0e_0d0c_0b0a_0908_u64.rotate_right(bits as u32);
    [low, high, low, high]
}

impl Words<4> for Vector {
    #[inline(always)]
    fn from_lanes(lanes: [u64; 4]) -> Self {
        // SAFETY: both types are 32 plain bytes.
        Self(unsafe { transmute::<[u64; 4], __m256i>(lanes) })
    }

    #[inline(always)]
    fn to_lanes(self) -> [u64; 4] {
        // SAFETY: both types are 32 plain bytes.
        unsafe { transmute::<__m256i, [u64; 4]>(self.0) }
    }

    /// Each quarter of the four blocks is a 4×4 matrix of words, transposed in two stages.
    #[inline(always)]
    fn message(blocks: [&[u8; BLOCK]; 4]) -> [Self; 16] {
        let mut words = [Self::from_lanes([0; 4]); 16];
        for quarter in 0..4 {
            let mut rows = [words[0].0; 4];
            // SAFETY: AVX2 is present (see `Vector`), and each unaligned load reads one 32-byte
            // quarter of a 128-byte block.
            unsafe {
                for lane in 0..4 {
                    rows[lane] = _mm256_loadu_si256(blocks[lane][32 * quarter..].as_ptr().cast());
                }
                let a = _mm256_unpacklo_epi64(rows[0], rows[1]);
                let b = _mm256_unpackhi_epi64(rows[0], rows[1]);
                let c = _mm256_unpacklo_epi64(rows[2], rows[3]);
                let d = _mm256_unpackhi_epi64(rows[2], rows[3]);
                words[4 * quarter] = Self(_mm256_permute2x128_si256::<0x20>(a, c));
                words[4 * quarter + 1] = Self(_mm256_permute2x128_si256::<0x20>(b, d));
                words[4 * quarter + 2] = Self(_mm256_permute2x128_si256::<0x31>(a, c));
                words[4 * quarter + 3] = Self(_mm256_permute2x128_si256::<0x31>(b, d));
            }
        }
        words
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        // SAFETY: AVX2 is present (see `Vector`).
        Self(unsafe { _mm256_add_epi64(self.0, other.0) })
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        // SAFETY: AVX2 is present (see `Vector`).
        Self(unsafe { _mm256_xor_si256(self.0, other.0) })
    }

    /// AVX2 has no rotation: whole bytes are shuffled, and 63 to the right is one to the left.
    #[inline(always)]
    fn rotate_right<const BITS: i32>(self) -> Self {
        // SAFETY: AVX2 is present (see `Vector`).
        Self(unsafe {
            match BITS {
                63 => _mm256_or_si256(_mm256_srli_epi64::<63>(self.0), self.add(self).0),
                _ => _mm256_shuffle_epi8(self.0, Self::from_lanes(const { byte_rotation(BITS) }).0),
            }
        })
    }
}
