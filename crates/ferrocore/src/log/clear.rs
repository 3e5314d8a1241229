//! Lets go of blocks, and gives their space back.

use std::ops::Range;

use super::{Log, Writer};
use crate::error::Result;
use crate::format::{Bits, Entry};
use crate::io::Wait;
use crate::tree::byte_offset;

/// File systems free whole pages, of this size at most.
const PAGE: u64 = 1 << 16;

impl Log {
    /// Forgets the blocks in `ranges`, and returns the bytes of storage freed. Their nodes stay,
    /// so the tree can still be hashed, searched and proved.
    pub fn clear(&self, ranges: &[Range<u64>]) -> Result<u64> {
        let writer = &mut *self.write_turn(Wait::Yes)?;
        let dropped = self.forget(writer, ranges)?;
        if dropped.is_empty() {
            return Ok(0);
        }
        // The blocks must be disowned on disk before they go.
        self.sync()?;
        let data = self.layout.data();
        let before = data.allocated()?;
        let view = self.view(Wait::Yes)?;
        for blocks in dropped {
            // The whole gap, so that pages shared with blocks cleared earlier go too.
            let (previous, next) = {
                let held = &self.state.read().held;
                (held.last_set(blocks.start), held.first_set(blocks.end))
            };
            let start = byte_offset(&view, previous.map_or(0, |block| block + 1))?;
            let end = match next {
                Some(block) => byte_offset(&view, block)?,
                None => data.size()?.next_multiple_of(PAGE),
            };
            data.release(start..end)?;
        }
        Ok(before.saturating_sub(data.allocated()?))
    }

    /// Marks `ranges` as not held, and returns those of which anything was. The bytes stay.
    pub(super) fn forget(
        &self,
        writer: &mut Writer,
        ranges: &[Range<u64>],
    ) -> Result<Vec<Range<u64>>> {
        let dropped: Vec<_> = {
            let state = self.state.read();
            let within =
                ranges.iter().map(|range| range.start..range.end.min(state.head.roots.length()));
            within.filter(|range| state.held.runs_in(range.clone()).next().is_some()).collect()
        };
        if dropped.is_empty() {
            return Ok(dropped);
        }
        let entries: Vec<_> = (dropped.iter().cloned())
            .map(|blocks| Entry { bits: Some(Bits { drop: true, blocks }), ..Entry::default() })
            .collect();
        // An entry that takes something away vouches for all before it.
        self.sync()?;
        self.commit(writer, &entries, |_| {})?;
        // Wait out the views that may still be reading those blocks.
        drop(self.fence.write());
        Ok(dropped)
    }
}
