//! A bitfield in a file: a plain bitmap, written a page at a time.

use std::ops::Range;

use crate::Bitfield;
use crate::error::Result;
use crate::io::{File, Wait};

const PAGE_BYTES: u64 = 4096;
const PAGE_BITS: u64 = 8 * PAGE_BYTES;
/// How much is read or written at once.
const CHUNK_PAGES: u64 = 256;

pub(crate) struct BitfieldFile {
    pub file: File,
    /// The pages that differ from the file.
    stale: Bitfield,
}

impl BitfieldFile {
    pub fn new(file: File) -> Self {
        Self { file, stale: Bitfield::default() }
    }

    pub fn load(&self) -> Result<Bitfield> {
        let (mut bits, size) = (Bitfield::default(), self.file.size()?);
        let mut chunk = vec![0; size.min(CHUNK_PAGES * PAGE_BYTES) as usize];
        for offset in (0..size).step_by(chunk.len().max(1)) {
            self.file.read(offset, &mut chunk, Wait::Yes)?;
            bits.load_bitmap(8 * offset, &chunk);
        }
        Ok(bits)
    }

    /// Notes that the bits of `blocks` have changed.
    pub fn touch(&mut self, blocks: Range<u64>) {
        if !blocks.is_empty() {
            self.stale.insert(blocks.start / PAGE_BITS..blocks.end.div_ceil(PAGE_BITS));
        }
    }

    /// Writes the pages that have changed, as `bits` has them.
    pub fn write(&mut self, bits: &Bitfield) -> Result<()> {
        // After the file's end, a page without bits reads right as it is.
        let mut from = self.file.size()?.div_ceil(PAGE_BYTES);
        while let Some(page) = self.stale.first_set(from) {
            let used = bits.first_set(page * PAGE_BITS).map_or(u64::MAX, |bit| bit / PAGE_BITS);
            self.stale.remove(page..used);
            from = used.saturating_add(1);
        }
        for run in self.stale.runs_in(0..u64::MAX) {
            for page in run.clone().step_by(CHUNK_PAGES as usize) {
                let size = CHUNK_PAGES.min(run.end - page) * PAGE_BYTES;
                self.file
                    .write(page * PAGE_BYTES, &bits.bitmap(page * PAGE_BITS, size as usize))?;
            }
        }
        self.stale = Bitfield::default();
        Ok(())
    }
}
