//! A SLEEP folder's `signatures`: 64 bytes for each length from 1, and zeros where none was kept.

use std::ops::Range;

use super::HEADER_SIZE;
use crate::error::{Result, fail};
use crate::io::{File, Wait};

const SIZE: usize = 64;
/// The most slots that are read at once.
const CHUNK: u64 = 4096;

pub(crate) struct Signatures {
    pub file: File,
}

impl Signatures {
    /// The greatest length that the file has a slot for.
    pub fn last_length(&self) -> Result<u64> {
        Ok(self.file.size()?.saturating_sub(HEADER_SIZE) / SIZE as u64)
    }

    pub fn get(&self, length: u64) -> Result<Option<Vec<u8>>> {
        Ok(self.first(length..length + 1, Wait::Yes)?.map(|(_, signature)| signature))
    }

    /// The first signature for one of `lengths`, with its length.
    pub fn first(&self, lengths: Range<u64>, wait: Wait) -> Result<Option<(u64, Vec<u8>)>> {
        let (mut start, mut count) = (lengths.start.max(1), 1);
        while start < lengths.end {
            let mut slots = vec![[0; SIZE]; count.min(lengths.end - start) as usize];
            if self.file.read(size_at(start - 1), slots.as_flattened_mut(), wait)? == 0 {
                break;
            }
            if let Some(found) = slots.iter().position(is_whole) {
                return Ok(Some((start + found as u64, slots[found].to_vec())));
            }
            (start, count) = (start + count, CHUNK.min(8 * count));
        }
        Ok(None)
    }

    /// The last signature for a length of up to `limit`, with its length.
    pub fn last(&self, limit: u64) -> Result<Option<(u64, Vec<u8>)>> {
        let (mut end, mut count) = (limit.min(self.last_length()?), 1);
        while end > 0 {
            let mut slots = vec![[0; SIZE]; count.min(end) as usize];
            let start = end - slots.len() as u64;
            self.file.read(size_at(start), slots.as_flattened_mut(), Wait::Yes)?;
            if let Some(found) = slots.iter().rposition(is_whole) {
                return Ok(Some((start + found as u64 + 1, slots[found].to_vec())));
            }
            (end, count) = (start, CHUNK.min(8 * count));
        }
        Ok(None)
    }

    /// Whatever lies in the slot for `length`, which is at least 1.
    pub fn slot(&self, length: u64) -> Result<[u8; SIZE]> {
        let mut slot = [0; SIZE];
        self.file.read(size_at(length - 1), &mut slot, Wait::Yes).map(|_| slot)
    }

    pub fn put(&self, length: u64, signature: &[u8]) -> Result<()> {
        if signature.len() != SIZE || length == 0 {
            fail!(
                InvalidSignature,
                "a SLEEP folder keeps signatures of {SIZE} bytes, from length 1"
            );
        }
        self.file.write(size_at(length - 1), signature)
    }

    /// Removes the signatures for all lengths above `length`.
    pub fn trim(&self, length: u64) -> Result<()> {
        self.file.shorten(size_at(length))
    }
}

/// A sector's edge can run through the middle of a slot, so a power cut can leave one half of it.
fn is_whole(slot: &[u8; SIZE]) -> bool {
    slot.chunks(SIZE / 2).all(|half| half != [0; SIZE / 2])
}

fn size_at(length: u64) -> u64 {
    HEADER_SIZE + length * SIZE as u64
}
