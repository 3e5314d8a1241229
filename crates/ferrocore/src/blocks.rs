//! A batch of blocks, held as one run of bytes.

use std::borrow::Cow;

use crate::error::{Result, fail};

/// The largest block that can be appended. A larger one would not fit a wire frame.
pub const MAX_BLOCK_SIZE: usize = 15 * 1024 * 1024;

/// Consecutive blocks: their bytes end to end, and the size of each.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Blocks<'a> {
    bytes: Cow<'a, [u8]>,
    sizes: Vec<u32>,
}

impl<'a> Blocks<'a> {
    /// Cuts `bytes` into blocks of the given sizes, which must add up to its length.
    pub fn new(bytes: impl Into<Cow<'a, [u8]>>, sizes: Vec<u32>) -> Result<Self> {
        let bytes = bytes.into();
        let total: u64 = sizes.iter().map(|&size| u64::from(size)).sum();
        if total != bytes.len() as u64 {
            fail!(BadArgument, "the block sizes add up to {total}, not {} bytes", bytes.len());
        }
        Ok(Self { bytes, sizes })
    }

    /// The number of blocks.
    pub fn len(&self) -> usize {
        self.sizes.len()
    }

    /// Whether there are no blocks.
    pub fn is_empty(&self) -> bool {
        self.sizes.is_empty()
    }

    /// All blocks, end to end.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The size of each block.
    pub fn sizes(&self) -> &[u32] {
        &self.sizes
    }

    /// Each block in turn.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        let mut rest = self.bytes();
        self.sizes.iter().map(move |&size| {
            let (block, after) = rest.split_at(size as usize);
            rest = after;
            block
        })
    }

    /// Gives up the bytes, without a copy if they are owned.
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes.into_owned()
    }
}

impl<B: AsRef<[u8]>> FromIterator<B> for Blocks<'_> {
    /// # Panics
    /// If a block is 4 GiB or larger.
    fn from_iter<I: IntoIterator<Item = B>>(blocks: I) -> Self {
        let (mut bytes, mut sizes) = (Vec::new(), Vec::new());
        for block in blocks {
            bytes.extend_from_slice(block.as_ref());
            sizes.push(block.as_ref().len().try_into().expect("a block is under 4 GiB"));
        }
        Self { bytes: bytes.into(), sizes }
    }
}
