//! The targets. Each takes any bytes, and panics or aborts only if it has found a fault.

mod archive;
mod dat_wire;
mod hypercore_wire;
mod manifest;
mod oplog;
mod sleep;
mod spans;

pub use archive::archive;
pub use dat_wire::dat_wire;
pub use hypercore_wire::hypercore_wire;
pub use manifest::manifest;
pub use oplog::oplog;
pub use sleep::sleep;
pub use spans::spans;
