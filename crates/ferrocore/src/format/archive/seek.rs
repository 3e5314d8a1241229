//! Finds a byte in an archive, also where the tree covers no sizes.

use super::Archive;
use super::pages::PAGE_BLOCKS;
use crate::error::{Error, Result};
use crate::hash::Suite;
use crate::io::Wait;
use crate::tree::{self, Node, NodeIndex, NodeSource, Position};

const STEP_BYTES: u64 = 4 << 20;

struct Nodes<'a>(&'a Archive, Wait);

impl NodeSource for Nodes<'_> {
    fn node(&self, index: NodeIndex) -> Result<Option<Node>> {
        self.0.verified(index, self.1).map(Some)
    }
}

impl Archive {
    /// As [`tree::seek`], among the first `length` blocks.
    pub fn seek(&self, length: u64, bytes: u64, padding: u64, wait: Wait) -> Result<Position> {
        if self.suite == Suite::Sha256 && wait == Wait::No {
            return Err(Error::WouldBlock);
        }
        let roots = &self.head.roots;
        let total = roots.byte_length().saturating_sub(padding.saturating_mul(roots.length()));
        if (1..total).contains(&bytes) && wait == Wait::Yes {
            // If the blocks are of like size, one read brings the whole way down.
            let guess = u128::from(bytes) * u128::from(roots.length()) / u128::from(total);
            self.can_prove(guess as u64)?;
        }
        let position = tree::seek(&Nodes(self, wait), length, bytes, padding)?;
        if self.suite != Suite::Sha256 {
            return Ok(position);
        }
        let start_of = |block: u64| {
            Ok::<_, Error>(self.measure(block)?.saturating_sub(padding.saturating_mul(block)))
        };
        let is_true = match position {
            Position::At { block, offset } => {
                start_of(block)? + offset == bytes && (offset == 0 || bytes < start_of(block + 1)?)
            }
            _ => start_of(length)? < bytes,
        };
        is_true.then_some(position).ok_or_else(|| self.damaged(format_args!("offset {bytes}")))
    }

    /// The bytes before block `end`, as the verified blocks themselves add up.
    fn measure(&self, end: u64) -> Result<u64> {
        let (mut block, mut total) = {
            let milestones = self.milestones.lock();
            let last = (milestones.len() - 1).min((end / PAGE_BLOCKS) as usize);
            (last as u64 * PAGE_BLOCKS, milestones[last])
        };
        while block < end {
            let blocks = self.read(block..end.min(block + (1 << 16)), STEP_BYTES, Wait::Yes)?;
            let mut milestones = self.milestones.lock();
            for &size in blocks.sizes() {
                (block, total) = (block + 1, total + u64::from(size));
                if block == milestones.len() as u64 * PAGE_BLOCKS {
                    milestones.push(total);
                }
            }
        }
        Ok(total)
    }
}
