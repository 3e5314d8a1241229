//! Between the engine's values and JavaScript's.

use std::ops::Range;
use std::ptr::null_mut;

use ferrocore::tree::Head;
use napi::bindgen_prelude::{Buffer, ToNapiValue};
use napi::sys::{napi_create_buffer_copy, napi_env, napi_value};
use napi_derive::napi;

const MAX_SAFE_INTEGER: u64 = (1 << 53) - 1;

/// `CODE: message`, which the TypeScript layer turns into a coded error.
pub fn describe(error: &ferrocore::Error) -> String {
    format!("{}: {error}", error.code())
}

pub fn to_js(error: ferrocore::Error) -> napi::Error {
    napi::Error::from_reason(describe(&error))
}

/// Any number becomes one that no arithmetic overflows on. `Infinity` means "all".
pub fn uint(value: f64) -> u64 {
    (value as u64).min(MAX_SAFE_INTEGER)
}

pub fn range(start: f64, end: f64) -> Range<u64> {
    uint(start)..uint(end).max(uint(start))
}

pub fn fixed(bytes: &[u8], what: &str) -> napi::Result<[u8; 32]> {
    bytes.try_into().map_err(|_| {
        to_js(ferrocore::Error::BadArgument(format!("{what} is 32 bytes, not {}", bytes.len())))
    })
}

pub fn buffer(bytes: impl AsRef<[u8]>) -> Buffer {
    bytes.as_ref().into()
}

/// Bytes that JavaScript gets as a buffer of its own. One that borrowed them would cost no copy,
/// but it would keep them until a full garbage collection, and bring that on sooner.
pub struct Copied(pub Vec<u8>);

pub fn copied(bytes: impl Into<Vec<u8>>) -> Copied {
    Copied(bytes.into())
}

impl ToNapiValue for Copied {
    unsafe fn to_napi_value(env: napi_env, bytes: Self) -> napi::Result<napi_value> {
        let (mut buffer, length, start) = (null_mut(), bytes.0.len(), bytes.0.as_ptr().cast());
        // SAFETY: the caller vouches for `env`, and `start` points at `length` bytes.
        let status =
            unsafe { napi_create_buffer_copy(env, length, start, null_mut(), &mut buffer) };
        napi::check_status!(status, "cannot allocate a buffer").map(|()| buffer)
    }
}

/// Starts and ends, in turn.
pub fn flatten(runs: impl Iterator<Item = Range<u64>>) -> Vec<f64> {
    runs.flat_map(|run| [run.start as f64, run.end as f64]).collect()
}

#[napi(object)]
pub struct Size {
    pub length: f64,
    pub byte_length: f64,
    pub fork: f64,
}

impl From<&Head> for Size {
    fn from(head: &Head) -> Self {
        let (length, byte_length) = (head.roots.length() as f64, head.roots.byte_length() as f64);
        Self { length, byte_length, fork: head.fork as f64 }
    }
}
