//! Walks over the fields of a Protocol Buffers message without building any of them.

use std::ops::Range;

use prost::DecodeError;
use prost::encoding::{DecodeContext, decode_key, skip_field};

/// Calls `visit` with each field's number, and the place of all that follows its key.
pub(super) fn walk(
    bytes: &[u8],
    mut visit: impl FnMut(u32, Range<usize>),
) -> Result<(), DecodeError> {
    let mut rest = bytes;
    while !rest.is_empty() {
        let (number, wire_type) = decode_key(&mut rest)?;
        let start = bytes.len() - rest.len();
        skip_field(wire_type, number, &mut rest, DecodeContext::default())?;
        visit(number, start..bytes.len() - rest.len());
    }
    Ok(())
}
