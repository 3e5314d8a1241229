//! The Merkle tree, apart from any storage: geometry, building, seeking, proving and verifying.

mod digest;
mod flat;
mod node;
mod proof;
mod prove;
mod reorg;
mod roots;
mod seek;
mod verify;

pub use digest::Digest;
pub use flat::{MAX_LENGTH, NodeIndex};
pub use node::{Node, NodeSource};
pub use proof::{BlockProof, HashProof, Proof, Query, SeekProof, SeekQuery, Target, UpgradeProof};
pub use prove::{missing_levels, prove};
pub use reorg::Divergence;
pub(crate) use reorg::Reorg;
pub use roots::{Head, Roots};
pub use seek::{Position, byte_offset, seek};
pub(crate) use verify::unfold_dat;
pub use verify::{Unfolded, is_proven, unfold};
