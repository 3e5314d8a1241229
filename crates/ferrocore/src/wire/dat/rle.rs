//! The run-length bitfield of a `have` message, to and from the runs of a [`Bitfield`].
//!
//! It stands for a bitmap, most significant bit first, and is a series of pieces. Each begins with
//! a varint: `count << 2 | bit << 1 | 1` for `count` bytes whose bits are all `bit`, or
//! `count << 1` before `count` literal bytes. Zeros at the end are left out.

use std::ops::Range;

use prost::encoding::{decode_varint, encode_varint};

use crate::Bitfield;
use crate::compact::MAX_UINT;
use crate::error::{Result, fail};

/// Twice what the window of 2^20 blocks that peers ask about can hold.
pub const MAX_RUNS: usize = 1 << 20;

/// Fewer equal bytes than this cost more as a piece of their own than within a literal.
const MIN_REPEAT: u64 = 3;

/// The stretch `range` of `set`. The first bit is index `range.start`.
pub fn encode(set: &Bitfield, range: Range<u64>) -> Vec<u8> {
    let mut writer = Writer::default();
    for run in set.runs_in(range.clone()) {
        let (mut from, to) = (run.start - range.start, run.end - range.start);
        while from < to {
            let (byte, offset) = (from / 8, from % 8);
            writer.repeat(false, byte.saturating_sub(writer.covered));
            if offset == 0 && to - from >= 8 {
                writer.repeat(true, (to - from) / 8);
                from = to - to % 8;
            } else {
                let width = (to - from).min(8 - offset);
                writer.set_bits(byte, (0xff << (8 - width)) >> offset);
                from += width;
            }
        }
    }
    writer.end_literal();
    writer.out
}

/// Replaces the stretch `range` of `set`, and adds whatever `rle` holds beyond it. After an error,
/// the set is as it was.
pub fn load(set: &mut Bitfield, range: Range<u64>, rle: &[u8]) -> Result<()> {
    let runs = decode(range.start, rle)?;
    set.remove(range);
    runs.into_iter().for_each(|run| set.insert(run));
    Ok(())
}

fn decode(mut at: u64, mut rest: &[u8]) -> Result<Vec<Range<u64>>> {
    let mut runs = Vec::new();
    while !rest.is_empty() {
        let Ok(header) = decode_varint(&mut rest) else {
            fail!(Decoding, "a piece of the bitfield has no valid length");
        };
        let repeats = header & 1 == 1;
        let count = header >> if repeats { 2 } else { 1 };
        let end = at.saturating_add(count.saturating_mul(8));
        if end > MAX_UINT {
            fail!(Decoding, "the bitfield reaches beyond block 2^53");
        }
        if !repeats {
            let Some((literal, after)) =
                usize::try_from(count).ok().and_then(|count| rest.split_at_checked(count))
            else {
                fail!(Decoding, "the bitfield ends within a piece of {count} bytes");
            };
            for (base, &byte) in (at..).step_by(8).zip(literal) {
                for bit in (0..8).filter(|bit| byte & (0x80 >> bit) != 0) {
                    add(&mut runs, base + bit..base + bit + 1)?;
                }
            }
            rest = after;
        } else if header & 2 != 0 && count > 0 {
            add(&mut runs, at..end)?;
        }
        at = end;
    }
    Ok(runs)
}

fn add(runs: &mut Vec<Range<u64>>, run: Range<u64>) -> Result<()> {
    match runs.last_mut() {
        Some(last) if last.end == run.start => last.end = run.end,
        _ => runs.push(run),
    }
    if runs.len() > MAX_RUNS {
        fail!(Decoding, "the bitfield has more than {MAX_RUNS} separate runs");
    }
    Ok(())
}

#[derive(Default)]
struct Writer {
    out: Vec<u8>,
    literal: Vec<u8>,
    /// The bytes of the bitmap that `out` and `literal` stand for.
    covered: u64,
}

impl Writer {
    fn repeat(&mut self, bit: bool, count: u64) {
        if count < MIN_REPEAT {
            self.literal.extend((0..count).map(|_| if bit { 0xff } else { 0 }));
        } else {
            self.end_literal();
            encode_varint(count << 2 | u64::from(bit) << 1 | 1, &mut self.out);
        }
        self.covered += count;
    }

    /// `byte` is the next one, or the last if an earlier run ended within that.
    fn set_bits(&mut self, byte: u64, bits: u8) {
        match self.literal.last_mut() {
            Some(last) if byte < self.covered => *last |= bits,
            _ => self.literal.push(bits),
        }
        self.covered = byte + 1;
    }

    fn end_literal(&mut self) {
        if !self.literal.is_empty() {
            encode_varint((self.literal.len() as u64) << 1, &mut self.out);
            self.out.append(&mut self.literal);
        }
    }
}
