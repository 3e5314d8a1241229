//! A frame: a CRC-32 of the rest, a word of `length << 2 | partial << 1 | bit`, and the body.

use crate::error::{Result, fail};

pub(super) const FRAMING: usize = 8;
const MAX_BODY: usize = (1 << 30) - 1;

pub(super) struct Frame<'a> {
    pub bit: bool,
    /// It counts only together with the frame after it.
    pub partial: bool,
    pub body: &'a [u8],
}

impl<'a> Frame<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (checksum, rest) = bytes.split_first_chunk()?;
        let word = u32::from_le_bytes(*rest.first_chunk()?);
        let covered = rest.get(..4 + (word >> 2) as usize)?;
        let frame = Self { bit: word & 1 != 0, partial: word & 2 != 0, body: &covered[4..] };
        (crc32fast::hash(covered) == u32::from_le_bytes(*checksum)).then_some(frame)
    }

    pub fn size(&self) -> usize {
        FRAMING + self.body.len()
    }

    pub fn write(out: &mut Vec<u8>, bit: bool, body: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
        let start = out.len();
        out.extend([0; FRAMING]);
        body(out);
        let frame = &mut out[start..];
        let length = frame.len() - FRAMING;
        if length > MAX_BODY {
            fail!(BadArgument, "a change of {length} bytes is too large for the oplog");
        }
        frame[4..FRAMING].copy_from_slice(&((length as u32) << 2 | u32::from(bit)).to_le_bytes());
        let checksum = crc32fast::hash(&frame[4..]);
        frame[..4].copy_from_slice(&checksum.to_le_bytes());
        Ok(())
    }
}
