//! The hash suites of the Merkle tree, and the choice of SIMD kernel.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod kernel;
mod lanes;
mod portable;
mod rounds;

use rayon::prelude::*;
use sha2::{Digest, Sha256};

pub use kernel::Kernel;

/// A 256-bit hash.
pub type Hash = [u8; 32];

/// From this many bytes on, a batch is worth sharing between cores.
pub(crate) const PARALLEL_BYTES: usize = 1 << 20;

/// The hash function of a feed's tree. The manifest names it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Suite {
    /// BLAKE2b-256 over kind, size and body: Hypercore's own.
    #[default]
    Blake2b = 0,
    /// BLAKE3 over the body, keyed with kind and size so that the body stays chunk-aligned.
    ///
    /// Its id in a manifest is far from 0, so that Hypercore can number further hashes of its own.
    Blake3 = 0xb3,
    /// As `Blake2b`, with big-endian sizes: that of SLEEP folders. No manifest can name it.
    Blake2bDat = 0x100,
    /// SHA-256 over the body alone, so that it covers no size: that of the `sleep.dat` draft. No
    /// manifest can name it.
    Sha256 = 0x101,
}

/// What one tree node's hash covers.
#[derive(Clone, Copy, Debug)]
pub struct Input<'a> {
    /// The kind of node, then its size in 8 bytes.
    prefix: [u8; 9],
    body: &'a [u8],
}

impl Input<'_> {
    fn len(&self) -> usize {
        self.prefix.len() + self.body.len()
    }
}

impl Suite {
    /// What the hash of a block covers.
    pub fn leaf(self, block: &[u8]) -> Input<'_> {
        self.input(0, block.len() as u64, block)
    }

    /// What the hash of two siblings covers, with `size` bytes of blocks under them.
    pub fn parent(self, size: u64, children: &[Hash; 2]) -> Input<'_> {
        self.input(1, size, children.as_flattened())
    }

    /// Hashes one node.
    pub fn one(self, input: Input) -> Hash {
        self.digest(&input.prefix, input.body)
    }

    /// Hashes independent nodes side by side: in SIMD lanes, and on all cores if there is enough.
    pub fn many(self, inputs: &[Input]) -> Vec<Hash> {
        let mut hashes = vec![Hash::default(); inputs.len()];
        let bytes: usize = inputs.iter().map(Input::len).sum();
        if bytes < PARALLEL_BYTES {
            self.fill(inputs, &mut hashes);
        } else {
            // Several shares a core, so that one that starts late still evens out.
            let share = inputs.len().div_ceil(4 * rayon::current_num_threads()).next_multiple_of(8);
            (inputs.par_chunks(share).zip(hashes.par_chunks_mut(share)))
                .for_each(|(inputs, hashes)| self.fill(inputs, hashes));
        }
        hashes
    }

    /// Hashes the encoded roots of a tree.
    pub(crate) fn tree(self, roots: &[u8]) -> Hash {
        self.digest(&[2], roots)
    }

    /// An integer, as hashes cover it.
    pub(crate) fn integer(self, value: u64) -> [u8; 8] {
        match self {
            Self::Blake2b | Self::Blake3 => value.to_le_bytes(),
            Self::Blake2bDat | Self::Sha256 => value.to_be_bytes(),
        }
    }

    fn input(self, kind: u8, size: u64, body: &[u8]) -> Input<'_> {
        let mut prefix = [kind; 9];
        prefix[1..].copy_from_slice(&self.integer(size));
        Input { prefix, body }
    }

    fn fill(self, inputs: &[Input], hashes: &mut [Hash]) {
        if matches!(self, Self::Blake2b | Self::Blake2bDat) && inputs.len() > 2 {
            return Kernel::selected().hash_all(inputs, hashes);
        }
        inputs.iter().zip(hashes).for_each(|(&input, hash)| *hash = self.one(input));
    }

    fn digest(self, prefix: &[u8], body: &[u8]) -> Hash {
        match self {
            Self::Blake2b | Self::Blake2bDat => blake2b(&[], &[prefix, body]),
            Self::Blake3 => {
                let mut key = [0; 32];
                key[..prefix.len()].copy_from_slice(prefix);
                blake3::keyed_hash(&key, body).into()
            }
            Self::Sha256 => Sha256::digest(body).into(),
        }
    }
}

/// BLAKE2b-256 of `parts` end to end. An empty `key` means unkeyed.
pub(crate) fn blake2b(key: &[u8], parts: &[&[u8]]) -> Hash {
    let mut state = blake2b_simd::Params::new().hash_length(32).key(key).to_state();
    for part in parts {
        state.update(part);
    }
    state.finalize().as_bytes().try_into().expect("the hash length is 32")
}

/// The ecosystem's domain separators: the `number`th one of the package `name`.
pub(crate) fn namespace(name: &str, number: u8) -> Hash {
    blake2b(&[], &[&blake2b(&[], &[name.as_bytes()]), &[number]])
}
