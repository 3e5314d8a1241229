//! Hypercore's signed, append-only Merkle log, as a plain Rust library.
//!
//! A [`Log`] is one feed in one [`io::Folder`]. Its keys, hashes, signatures, files and proofs are
//! those of the JavaScript implementation.
//!
//! ```
//! use ferrocore::{Blocks, Log, Options, Signing, Wait, io::MemoryFolder};
//!
//! let log = Log::open(MemoryFolder::new(), Options::default())?;
//! let key_pair = log.key_pair().expect("a new feed has a key pair");
//! log.append(&Blocks::from_iter(["hello", "world"]), Signing::With(&key_pair), Wait::Yes)?;
//!
//! assert_eq!(log.get(1)?.as_deref(), Some(&b"world"[..]));
//! log.close()?;
//! # Ok::<(), ferrocore::Error>(())
//! ```

pub mod auth;
mod bitfield;
mod blocks;
pub mod classic;
mod compact;
mod error;
mod format;
pub mod hash;
pub mod io;
pub mod log;
mod overlay;
pub mod store;
pub mod tree;
pub mod wire;

pub use bitfield::Bitfield;
pub use blocks::{Blocks, MAX_BLOCK_SIZE};
pub use error::{Error, Result};
pub use format::Format;
pub use io::Wait;
pub use log::{Durability, Log, Options, Signing};
pub use overlay::Overlay;
