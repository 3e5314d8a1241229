//! Functions of keys that need no open feed.

use ferrocore::auth::{self, Manifest};
use ferrocore::hash::Kernel;
use napi::Result;
use napi::bindgen_prelude::Buffer;
use napi_derive::napi;

use crate::convert::{buffer, fixed, to_js, uint};

#[napi]
pub fn discovery_key(key: &[u8]) -> Result<Buffer> {
    Ok(buffer(auth::discovery_key(&fixed(key, "a key")?)))
}

#[napi]
pub fn manifest_key(manifest: &[u8]) -> Result<Buffer> {
    Ok(buffer(Manifest::from_bytes(manifest).map_err(to_js)?.key()))
}

#[napi]
pub fn capability(is_initiator: bool, key: &[u8], handshake_hash: &[u8]) -> Result<Buffer> {
    auth::capability(is_initiator, &fixed(key, "a key")?, handshake_hash).map(buffer).map_err(to_js)
}

#[napi]
pub fn signable(key: &[u8], tree_hash: &[u8], length: f64, fork: f64) -> Result<Buffer> {
    Ok(auth::signable(key, &fixed(tree_hash, "a tree hash")?, uint(length), uint(fork)).into())
}

#[napi]
pub fn hash_kernel() -> &'static str {
    Kernel::selected().name()
}
