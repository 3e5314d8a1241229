//! The `oplog` file: two header slots, then the entries since the newer header.
//!
//! Each of these is a frame: a CRC-32 of the rest, a word of `length << 2 | partial << 1 | bit`,
//! and the body. Slots are written in turn, each time with the slot's bit flipped, so the XOR of
//! the two bits says which is newer. Entries carry that XOR, so a new header disowns them all.

use std::ops::Range;
use std::sync::Arc;

use super::header::Slot;
use super::{Entry, Header, OPLOG};
use crate::error::{Error, Result, fail};
use crate::io::{Access, File, Files, Wait};

/// The most that a disk writes all or nothing.
const SECTOR: usize = 512;
const SLOT: usize = 4096;
const ENTRIES: usize = 2 * SLOT;
const FRAMING: usize = 8;
const MAX_BODY: usize = (1 << 30) - 1;

pub(crate) struct Oplog {
    file: Arc<File>,
    overflow: File,
    files: Files,
    bits: [bool; 2],
    /// Where the newer header lies in `overflow`, if it does.
    external: Range<u64>,
    /// The bytes of the entries that count.
    entries_size: u64,
}

struct Frame<'a> {
    bit: bool,
    /// It counts only together with the frame after it.
    partial: bool,
    body: &'a [u8],
}

impl Oplog {
    /// Opens the file without changing it. There is no header if no feed was ever created here.
    pub fn open(files: &Files, lock: bool) -> Result<(Self, Option<Header>)> {
        let private = Access { private: true, ..Access::default() };
        let mut oplog = Self {
            file: Arc::new(files.open(OPLOG, Access { lock, ..private })?),
            overflow: files.open("header", private)?,
            files: files.clone(),
            bits: [true, false],
            external: 0..0,
            entries_size: 0,
        };
        let mut slots = vec![0; ENTRIES];
        let size = oplog.file.read(0, &mut slots, Wait::Yes)?;
        // The first header's first sector is written last. Without it, the rest means nothing.
        let telling = &slots[..if size <= SLOT { SECTOR } else { ENTRIES }];
        let frames = [&slots[..SLOT], &slots[SLOT..]].map(Frame::parse);
        let newer = match &frames {
            [None, None] if telling.iter().all(|&byte| byte == 0) => return Ok((oplog, None)),
            [None, None] => fail!(
                Corrupt,
                "{} has no readable header: it is damaged, or not a feed's. Nothing was changed",
                oplog.file.path()
            ),
            [Some(first), Some(second)] if first.bit == second.bit => (first, false),
            [Some(first), None] => (first, false),
            [_, Some(second)] => (second, true),
        };
        let (frame, is_second) = newer;
        oplog.bits = [frame.bit ^ is_second, frame.bit];
        let header = oplog.resolve(frame.body).map_err(|error| match error {
            error if error.is_io() => error,
            error => Error::Corrupt(format!("{} cannot be read: {error}", oplog.file.path())),
        })?;
        Ok((oplog, Some(header)))
    }

    /// Reads the entries after the header, up to the first that is torn or disowned.
    pub fn read_entries(&mut self) -> Result<Vec<Entry>> {
        let mut bytes = vec![0; (self.file.size()? as usize).saturating_sub(ENTRIES)];
        self.file.read(ENTRIES as u64, &mut bytes, Wait::Yes)?;
        let (mut entries, mut complete, mut rest) = (Vec::new(), 0, &bytes[..]);
        while let Some(frame) = Frame::parse(rest).filter(|frame| frame.bit == self.entry_bit())
            && let Ok(entry) = Entry::decode(frame.body)
        {
            entries.push(entry);
            rest = &rest[FRAMING + frame.body.len()..];
            if !frame.partial {
                (complete, self.entries_size) = (entries.len(), (bytes.len() - rest.len()) as u64);
            }
        }
        entries.truncate(complete);
        Ok(entries)
    }

    /// Whether the file ends with its header slots, as it does after a checkpoint.
    pub fn is_bare(&self) -> Result<bool> {
        Ok(self.file.size()? == ENTRIES as u64)
    }

    pub fn entries_size(&self) -> u64 {
        self.entries_size
    }

    /// The file, so that it can be synced while entries are being added.
    pub fn file(&self) -> Arc<File> {
        self.file.clone()
    }

    /// Adds entries with one write. Any that the file was opened with must be checkpointed first.
    pub fn append(&mut self, entries: &[Entry]) -> Result<()> {
        let mut bytes = Vec::with_capacity(512);
        for entry in entries {
            Frame::write(&mut bytes, self.entry_bit(), |out| entry.encode(out))?;
        }
        let end = ENTRIES as u64 + self.entries_size;
        if let Err(error) = self.file.write(end, &bytes) {
            // Whatever this leaves is overwritten by the next entry, or judged by recovery.
            let _ = self.file.shorten(end);
            return Err(error);
        }
        self.entries_size += bytes.len() as u64;
        Ok(())
    }

    /// Durably replaces the older header, which disowns every entry. They must have been read.
    pub fn write_header(&mut self, header: &Header) -> Result<()> {
        let slot = usize::from(!self.entry_bit());
        let is_first = slot == 0 && self.file.size()? <= SLOT as u64;
        let mut body = header.encode();
        let mut external = 0..0;
        if FRAMING + body.len() > SLOT {
            if is_first {
                // An overflow file with no oplog beside it would be taken for someone else's.
                self.file.resize(SLOT as u64)?;
                self.file.sync()?;
                self.files.sync()?;
            }
            let size = body.len() as u64;
            let after = self.external.end.next_multiple_of(SLOT as u64);
            let start = if size <= self.external.start { 0 } else { after };
            external = start..start + size;
            self.overflow.write(start, &body)?;
            self.overflow.sync()?;
            self.files.sync()?;
            body = Slot::encode_external(&external);
        }
        // The bit comes round every second header, which would revive the entries that the last
        // one disowned. So they go first, even if a power cut has undone their removal.
        self.file.shorten(ENTRIES as u64 + self.entries_size)?;
        self.file.sync()?;
        let mut frame = Vec::new();
        Frame::write(&mut frame, !self.bits[slot], |out| out.extend(body))?;
        if is_first && frame.len() > SECTOR {
            // There is no other slot to fall back on, so this one must not tear.
            self.file.write(SECTOR as u64, &frame.split_off(SECTOR))?;
            self.file.sync()?;
        }
        self.file.write((slot * SLOT) as u64, &frame)?;
        self.file.sync()?;
        self.bits[slot] ^= true;
        (self.external, self.entries_size) = (external, 0);
        if self.is_bare()? { Ok(()) } else { self.file.resize(ENTRIES as u64) }
    }

    fn entry_bit(&self) -> bool {
        self.bits[0] ^ self.bits[1]
    }

    fn resolve(&mut self, body: &[u8]) -> Result<Header> {
        let slot = match Slot::decode(body)? {
            Slot::External(place) if place.end <= self.overflow.size()? => {
                let mut body = vec![0; (place.end - place.start) as usize];
                self.overflow.read(place.start, &mut body, Wait::Yes)?;
                self.external = place;
                Slot::decode(&body)?
            }
            slot => slot,
        };
        match slot {
            Slot::Inline(header) => Ok(*header),
            Slot::External(_) => fail!(Corrupt, "{} lacks its header", self.overflow.path()),
        }
    }
}

impl<'a> Frame<'a> {
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (checksum, rest) = bytes.split_first_chunk()?;
        let word = u32::from_le_bytes(*rest.first_chunk()?);
        let covered = rest.get(..4 + (word >> 2) as usize)?;
        let frame = Self { bit: word & 1 != 0, partial: word & 2 != 0, body: &covered[4..] };
        (crc32fast::hash(covered) == u32::from_le_bytes(*checksum)).then_some(frame)
    }

    fn write(out: &mut Vec<u8>, bit: bool, body: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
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
