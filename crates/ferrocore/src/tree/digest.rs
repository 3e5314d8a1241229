//! The Dat protocol's way to say which part of a block's proof the asker has already.

use super::NodeIndex;
use crate::error::Result;

/// What is known on the way up from one leaf.
///
/// Bit `1 + n` stands for the sibling on level `n`. If bit 0 is set, the highest bit stands for a
/// node on the way itself, where the proof can end. The number 1 alone means that nothing is needed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Digest(pub u64);

impl Digest {
    /// What a tree of `length` blocks `knows` of the way up from `leaf`.
    pub fn of(
        knows: impl Fn(NodeIndex) -> Result<bool>,
        length: u64,
        leaf: NodeIndex,
    ) -> Result<Self> {
        let mut bits = 0;
        // Above the first node that covers both the leaf and the whole tree, nothing is known.
        for (level, index) in leaf.lineage(u64::MAX).enumerate() {
            let bit = 2 << level;
            if knows(index)? {
                let digest = bits | bit | 1;
                return Ok(Self(if digest == 2 * bit - 1 { 1 } else { digest }));
            }
            if index.blocks().start == 0 && index.blocks().end >= length {
                break;
            }
            if knows(index.sibling())? {
                bits |= bit;
            }
        }
        Ok(Self(bits))
    }

    /// Whether the asker trusts the node on the way up at `level`.
    pub fn ends_at(self, level: u32) -> bool {
        self.0 == 1 || (self.0 & 1 == 1 && self.0.ilog2() == level + 1)
    }

    /// Whether the asker has the sibling at `level`, which lies below any end.
    pub fn has_sibling(self, level: u32) -> bool {
        self.0 >> (level + 1) & 1 == 1
    }
}
