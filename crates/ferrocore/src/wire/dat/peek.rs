//! Checks a `data` message and finds its block, without copying the block.

use std::ops::Range;

use super::{Data, fields};
use crate::error::{Error, Result};

const VALUE_FIELD: u32 = 2;
const MORE: u8 = 0x80;

/// What a `data` message is about.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peek {
    /// The block's index.
    pub index: u64,
    /// Where in the message the block lies.
    pub value: Option<Range<usize>>,
}

impl Peek {
    /// Accepts exactly the messages that [`Data::decode`] accepts.
    pub fn of(bytes: &[u8]) -> Result<Self> {
        let mut last = None;
        fields::walk(bytes, |number, place| {
            if number == VALUE_FIELD {
                last = Some(place);
            }
        })
        .map_err(|error| Error::Decoding(format!("the data message is malformed: {error}")))?;
        let Some(field) = last else {
            return Ok(Self { index: Data::decode(bytes.to_vec())?.index, value: None });
        };
        // The real decoder judges a copy whose block is empty. The block's length becomes a zero
        // of the same width, so that the size of the proof stays as it was.
        let more = bytes[field.clone()].iter().take_while(|&&byte| byte >= MORE).count();
        let start = (field.start + more + 1).min(field.end);
        let mut hollow = [&bytes[..start], &bytes[field.end..]].concat();
        hollow[field.start..start].iter_mut().for_each(|byte| *byte &= MORE);
        Ok(Self { index: Data::decode(hollow)?.index, value: Some(start..field.end) })
    }
}
