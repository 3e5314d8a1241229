//! Functions of keys that need no open feed.

use ferrocore::auth::{self, Manifest};
use ferrocore::hash::Kernel;
use napi::Result;
use napi_derive::napi;

use crate::convert::{Copied, copied, fixed, to_js, uint};

#[napi]
pub fn discovery_key(key: &[u8]) -> Result<Copied> {
    Ok(copied(auth::discovery_key(&fixed(key, "a key")?)))
}

#[napi]
pub fn manifest_key(manifest: &[u8]) -> Result<Copied> {
    Ok(copied(Manifest::from_bytes(manifest).map_err(to_js)?.key()))
}

#[napi]
pub fn capability(is_initiator: bool, key: &[u8], handshake_hash: &[u8]) -> Result<Copied> {
    auth::capability(is_initiator, &fixed(key, "a key")?, handshake_hash).map(copied).map_err(to_js)
}

#[napi]
pub fn signable(key: &[u8], tree_hash: &[u8], length: f64, fork: f64) -> Result<Copied> {
    Ok(Copied(auth::signable(key, &fixed(tree_hash, "a tree hash")?, uint(length), uint(fork))))
}

#[napi]
pub fn hash_kernel() -> &'static str {
    Kernel::selected().name()
}
