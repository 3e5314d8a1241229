//! The `oplog` file: two header slots, then the entries since the newer header.
//!
//! Each of these is a frame with one bit to spare. Slots are written in turn, each time with the
//! slot's bit flipped, so the XOR of the two bits says which is newer. Entries carry that XOR, so a
//! new header disowns them all.

mod frame;
mod journal;

use std::ops::Range;
use std::sync::Arc;

use frame::{FRAMING, Frame};
pub(crate) use journal::Gleaned;
use journal::{Journal, Receipt};

use super::REPAIR;
use super::header::Slot;
use super::{Entry, Header, OPLOG};
use crate::error::{Error, Result, fail};
use crate::io::{Access, File, Files, Wait};

/// The most that a disk writes all or nothing.
const SECTOR: usize = 512;
const SLOT: usize = 4096;
const ENTRIES: usize = 2 * SLOT;

pub(crate) struct Oplog {
    file: Arc<File>,
    overflow: File,
    files: Files,
    bits: [bool; 2],
    /// Where the newer header lies in `overflow`, if it does.
    external: Range<u64>,
    /// The bytes of the entries that count.
    entries_size: u64,
    /// How many headers have been written since the file was opened.
    generation: u64,
    /// The bytes of entries that are known to be synced, until a receipt says so.
    synced: Option<u64>,
    spare: Spare,
    /// The header that both slots were last given, if it was small enough for that.
    mirrored: Option<Vec<u8>>,
}

/// What the slot beside the header held on opening.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Spare {
    /// An older header.
    Sound,
    /// Zeros, as before the second header is written.
    Blank,
    /// The pointer to an older header that is no longer there.
    Dangling,
    /// Perhaps a newer header: it is damaged, or a power cut tore it.
    Garbled,
}

/// A point among the entries.
#[derive(Clone, Copy)]
pub(crate) struct Point {
    generation: u64,
    offset: u64,
}

impl Spare {
    pub fn may_be_newer(self) -> bool {
        matches!(self, Self::Blank | Self::Garbled)
    }

    pub fn is_unreadable(self) -> bool {
        matches!(self, Self::Dangling | Self::Garbled)
    }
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
            generation: 0,
            synced: None,
            spare: Spare::Sound,
            mirrored: None,
        };
        let mut slots = vec![0; ENTRIES];
        let size = oplog.file.read(0, &mut slots, Wait::Yes)?;
        // The first header's first sector is written last. Without it, the rest means nothing.
        let telling = &slots[..if size <= SLOT { SECTOR } else { ENTRIES }];
        let slots = [&slots[..SLOT], &slots[SLOT..]];
        let frames = [oplog.header_in(slots[0])?, oplog.header_in(slots[1])?];
        let newer = match &frames {
            [None, None] if telling.iter().all(|&byte| byte == 0) => return Ok((oplog, None)),
            [None, None] => fail!(
                Corrupt,
                "{} has no readable header: it is damaged, or not a feed's. Nothing was changed. \
                 Restore the folder, or clone the feed into a new one",
                oplog.file.path()
            ),
            [Some(first), Some(second)] if first.bit == second.bit => (first, false),
            [Some(first), None] => (first, false),
            [_, Some(second)] => (second, true),
        };
        let (frame, is_second) = newer;
        oplog.bits = [frame.bit ^ is_second, frame.bit];
        let other = usize::from(!is_second);
        oplog.spare = match Frame::parse(slots[other]) {
            _ if frames[other].is_some() => Spare::Sound,
            Some(spare) if spare.bit == oplog.bits[other] => Spare::Dangling,
            None if !is_second && slots[other].iter().all(|&byte| byte == 0) => Spare::Blank,
            _ => Spare::Garbled,
        };
        let header = oplog.resolve(frame.body).map_err(|error| match error {
            error if error.is_io() => error,
            error => Error::Corrupt(format!("{} cannot be read: {error}", oplog.file.path())),
        })?;
        Ok((oplog, Some(header)))
    }

    /// Reads the entries after the header, up to the first that is torn or disowned.
    pub fn read_entries(&mut self) -> Result<Vec<Entry>> {
        let journal = Journal::read(&self.entry_bytes()?, self.entry_bit());
        self.entries_size = journal.size;
        Ok(journal.entries)
    }

    /// Fails if entries are out of reach that no power cut can have put there. Otherwise, returns
    /// whether they end in one that is torn.
    pub fn check_entries(&self) -> Result<bool> {
        let (bytes, path) = (self.entry_bytes()?, self.file.path());
        if self.are_orphans(&bytes) {
            fail!(Corrupt, "{path} is damaged: its newer header is unreadable. {REPAIR}");
        }
        let size = Journal::read(&bytes, self.entry_bit()).size;
        if Receipt::last_synced(&bytes, size, self.entry_bit()) > size {
            let byte = ENTRIES as u64 + size;
            fail!(Corrupt, "{path} is damaged at byte {byte}, which was synced. {REPAIR}");
        }
        let rest = &bytes[size as usize..];
        Ok(!rest.is_empty() && Frame::parse(rest).is_none())
    }

    /// All that can be read of the entries, past any damage. They stay until a header replaces them.
    pub fn glean_entries(&mut self) -> Result<Gleaned> {
        let bytes = self.entry_bytes()?;
        self.entries_size = bytes.len() as u64;
        let are_orphans = self.are_orphans(&bytes);
        let gleaned = Gleaned::from(&bytes, self.entry_bit() ^ are_orphans);
        Ok(Gleaned { before_gap: are_orphans.then_some(0).or(gleaned.before_gap), ..gleaned })
    }

    pub fn spare(&self) -> Spare {
        self.spare
    }

    /// Where the entries end now.
    pub fn end(&self) -> Point {
        Point { generation: self.generation, offset: self.entries_size }
    }

    /// Notes that the entries before `point` are on disk with their data. The next write says so.
    pub fn note_synced(&mut self, point: Point) {
        if self.files.durable && point.generation == self.generation && point.offset > 0 {
            self.synced = self.synced.max(Some(point.offset));
        }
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
        if let Some(synced) = self.synced {
            let receipt = Receipt { offset: self.entries_size, synced };
            Frame::write(&mut bytes, self.entry_bit(), |out| receipt.encode(out))?;
        }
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
        self.synced = None;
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
            body = [Slot::encode_external(&external), checksum(&body).into()].concat();
        }
        // The bit comes round every second header, which would revive the entries that the last
        // one disowned. So they go first, even if a power cut has undone their removal.
        self.file.shorten(ENTRIES as u64 + self.entries_size)?;
        self.file.sync()?;
        let mut frame = Vec::new();
        Frame::write(&mut frame, !self.bits[slot], |out| out.extend(&body))?;
        if is_first && frame.len() > SECTOR {
            // There is no other slot to fall back on, so this one must not tear.
            self.file.write(SECTOR as u64, &frame.split_off(SECTOR))?;
            self.file.sync()?;
        }
        self.file.write((slot * SLOT) as u64, &frame)?;
        self.file.sync()?;
        self.bits[slot] ^= true;
        self.generation += 1;
        (self.external, self.entries_size, self.synced, self.mirrored) = (external, 0, None, None);
        if self.external.is_empty() && FRAMING + body.len() <= SECTOR {
            // A copy that cannot tear needs no sync, and with its slot's old bit it stays the older.
            frame.clear();
            Frame::write(&mut frame, self.bits[1 - slot], |out| out.extend(&body))?;
            self.file.write(((1 - slot) * SLOT) as u64, &frame)?;
            self.mirrored = Some(body);
        }
        if self.is_bare()? { Ok(()) } else { self.file.resize(ENTRIES as u64) }
    }

    /// Makes sure that `header`, which follows a checkpoint, is on disk in the other slot too.
    pub fn mirror(&mut self, header: &Header) -> Result<()> {
        let is_there = self.entries_size == 0 && self.mirrored == Some(header.encode());
        if is_there { self.file.sync() } else { self.write_header(header) }
    }

    fn entry_bit(&self) -> bool {
        self.bits[0] ^ self.bits[1]
    }

    fn entry_bytes(&self) -> Result<Vec<u8>> {
        self.file.read_from(ENTRIES as u64)
    }

    /// Whether `entries` follow the header of a garbled slot. A power cut tears a slot only while the
    /// entries are those of the other.
    fn are_orphans(&self, entries: &[u8]) -> bool {
        self.spare.may_be_newer()
            && Frame::parse(entries).is_some_and(|first| first.bit != self.entry_bit())
    }

    /// The frame in `slot`, unless it is garbled or points to a header that is. Hypercore 10 keeps
    /// no checksum of such a header. We put one after the pointer, where it does not look.
    fn header_in<'a>(&self, slot: &'a [u8]) -> Result<Option<Frame<'a>>> {
        let Some(frame) = Frame::parse(slot) else { return Ok(None) };
        let Ok(Slot::External(place)) = Slot::decode(frame.body) else { return Ok(Some(frame)) };
        let stored =
            frame.body.strip_prefix(&Slot::encode_external(&place)[..]).unwrap_or_default();
        let is_sound = stored.is_empty()
            || self.read_external(&place)?.is_some_and(|body| checksum(&body) == stored);
        Ok(is_sound.then_some(frame))
    }

    fn read_external(&self, place: &Range<u64>) -> Result<Option<Vec<u8>>> {
        let is_there = place.end <= self.overflow.size()?;
        let read = || self.overflow.read_ranges(std::slice::from_ref(place), Wait::Yes);
        is_there.then(read).transpose()
    }

    fn resolve(&mut self, body: &[u8]) -> Result<Header> {
        let mut slot = Slot::decode(body)?;
        if let Slot::External(place) = &slot
            && let Some(body) = self.read_external(place)?
        {
            self.external = place.clone();
            slot = Slot::decode(&body)?;
        }
        match slot {
            Slot::Inline(header) => Ok(*header),
            Slot::External(_) => fail!(Corrupt, "{} lacks its header", self.overflow.path()),
        }
    }
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    crc32fast::hash(bytes).to_le_bytes()
}
