//! Who may write a feed: keys, manifests, and the signatures that satisfy them.

mod authority;
mod identity;
mod keys;
mod manifest;
mod multisig;

pub use authority::{Authority, signable};
pub use identity::Identity;
pub(crate) use keys::verify;
pub use keys::{Key, KeyPair, capability, discovery_key};
pub use manifest::{Manifest, Prologue, Signer};

use std::sync::LazyLock;

use crate::hash::{Hash, namespace};

/// Hypercore's domain separators.
#[derive(Clone, Copy)]
enum Domain {
    Tree,
    Initiator,
    Responder,
    Manifest,
    DefaultSigner,
}

impl Domain {
    fn hash(self) -> &'static Hash {
        static HASHES: LazyLock<[Hash; 5]> =
            LazyLock::new(|| std::array::from_fn(|number| namespace("hypercore", number as u8)));
        &HASHES[self as usize]
    }
}
