//! The eight-lane BLAKE2b kernel for AVX-512.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::rounds::{self, BLOCK, State, Step, Words};

#[target_feature(enable = "avx512f")]
pub(super) fn compress(state: &mut State<8>, step: &Step<8>) {
    rounds::compress::<8, Vector>(state, step);
}

/// Private to this file, and used only under `compress`: so wherever one exists, AVX-512F does.
#[derive(Clone, Copy)]
struct Vector(__m512i);

impl Words<8> for Vector {
    #[inline(always)]
    fn from_lanes(lanes: [u64; 8]) -> Self {
        // SAFETY: both types are 64 plain bytes.
        Self(unsafe { transmute::<[u64; 8], __m512i>(lanes) })
    }

    #[inline(always)]
    fn to_lanes(self) -> [u64; 8] {
        // SAFETY: both types are 64 plain bytes.
        unsafe { transmute::<__m512i, [u64; 8]>(self.0) }
    }

    /// Each half of the eight blocks is an 8×8 matrix of words, transposed in three stages.
    #[inline(always)]
    fn message(blocks: [&[u8; BLOCK]; 8]) -> [Self; 16] {
        let mut words = [Self::from_lanes([0; 8]); 16];
        for half in 0..2 {
            let mut pairs = [words[0].0; 8];
            // SAFETY: AVX-512F is present (see `Vector`), and each unaligned load reads one
            // 64-byte half of a 128-byte block.
            unsafe {
                for pair in 0..4 {
                    let even = _mm512_loadu_si512(blocks[2 * pair][64 * half..].as_ptr().cast());
                    let odd = _mm512_loadu_si512(blocks[2 * pair + 1][64 * half..].as_ptr().cast());
                    pairs[pair] = _mm512_unpacklo_epi64(even, odd);
                    pairs[pair + 4] = _mm512_unpackhi_epi64(even, odd);
                }
                for parity in 0..2 {
                    let (from, to) = (4 * parity, 8 * half + parity);
                    let a = _mm512_shuffle_i64x2::<0x88>(pairs[from], pairs[from + 1]);
                    let b = _mm512_shuffle_i64x2::<0xdd>(pairs[from], pairs[from + 1]);
                    let c = _mm512_shuffle_i64x2::<0x88>(pairs[from + 2], pairs[from + 3]);
                    let d = _mm512_shuffle_i64x2::<0xdd>(pairs[from + 2], pairs[from + 3]);
                    words[to] = Self(_mm512_shuffle_i64x2::<0x88>(a, c));
                    words[to + 2] = Self(_mm512_shuffle_i64x2::<0x88>(b, d));
                    words[to + 4] = Self(_mm512_shuffle_i64x2::<0xdd>(a, c));
                    words[to + 6] = Self(_mm512_shuffle_i64x2::<0xdd>(b, d));
                }
            }
        }
        words
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        // SAFETY: AVX-512F is present (see `Vector`).
        Self(unsafe { _mm512_add_epi64(self.0, other.0) })
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        // SAFETY: AVX-512F is present (see `Vector`).
        Self(unsafe { _mm512_xor_si512(self.0, other.0) })
    }

    #[inline(always)]
    fn rotate_right<const BITS: i32>(self) -> Self {
        // SAFETY: AVX-512F is present (see `Vector`).
        Self(unsafe { _mm512_ror_epi64::<BITS>(self.0) })
    }
}
