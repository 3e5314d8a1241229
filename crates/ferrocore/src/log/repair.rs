//! Rebuilds a damaged feed's tree and bitfield from the data that is intact.

/// What a repair did.
#[derive(Clone, Debug, Default)]
pub struct Repair {}
