//! Makes the log durable: syncs, which are frequent, and checkpoints, which bound recovery.

use std::ops::Range;
use std::sync::atomic::Ordering;

use super::branches::ANNEX;
use super::{Durability, Log, Seat, Writer};
use crate::error::Result;
use crate::format::{Annex, Header, TreeFile};
use crate::io::{EVICTION_UNIT, Wait};

/// A byte of oplog counts towards a checkpoint as this many that recovery would read and hash.
const OPLOG_WEIGHT: u64 = 64;

/// Appends or received spans of this size, one after another, are a bulk append.
const BULK_BYTES: u64 = 1 << 20;
/// How much of a bulk append stays cached, for the peers that follow it live.
const BULK_CACHED_BYTES: u64 = 16 << 20;

impl Writer {
    pub(super) fn note_write(&mut self, bytes: Range<u64>) {
        let continues = bytes.start == self.bulk.end && bytes.end - bytes.start >= BULK_BYTES;
        self.bulk = if continues { self.bulk.start } else { bytes.start }..bytes.end;
    }

    /// The part of a bulk append that can leave the cache, now that all before `synced` is on disk.
    /// Left there, it would push out what other feeds are reading, and each of its pages would be
    /// one that the system has to find anew.
    fn take_evictable(&mut self, synced: u64) -> Range<u64> {
        let end = synced.min(self.bulk.end.saturating_sub(BULK_CACHED_BYTES));
        let end = (end - end % EVICTION_UNIT).max(self.bulk.start);
        std::mem::replace(&mut self.bulk.start, end)..end
    }
}

impl Log {
    /// Returns once every write that has returned is on disk. Other writes go on meanwhile, unless
    /// a checkpoint is due.
    pub fn flush(&self) -> Result<()> {
        let (revision, byte_length) = {
            let state = self.state.read();
            (state.revision, state.head.roots.byte_length())
        };
        if self.synced.load(Ordering::Acquire) < revision {
            self.sync()?;
            self.synced.fetch_max(revision, Ordering::AcqRel);
        }
        if self.files.read_only {
            return Ok(());
        }
        let mut writer = self.write_turn(Wait::Yes)?;
        self.sync_marks(&writer)?;
        if self.is_past(&writer, 1) || self.layout.tree().is_some_and(TreeFile::is_crowding) {
            self.checkpoint(&mut writer)?;
        }
        let evictable = writer.take_evictable(byte_length);
        drop(writer);
        self.layout.data().evict(evictable);
        Ok(())
    }

    /// Makes everything durable, and leaves nothing for the next open to recover.
    pub fn close(&self) -> Result<()> {
        if self.files.read_only {
            return Ok(());
        }
        let mut writer = self.write_turn(Wait::Yes)?;
        if writer.changed {
            self.checkpoint(&mut writer)?;
        }
        self.layout.close(&self.header())?;
        self.seat.get().inspect(|seat| seat.leave());
        self.sync_marks(&writer)
    }

    /// Deletes the feed's files. Other files in its folder stay.
    pub fn purge(&self) -> Result<()> {
        let _writer = self.write_turn(Wait::Yes)?;
        self.settle_atoms()?;
        self.layout.purge(&self.header())
    }

    /// Brings all that is written to disk, with the other parts of the atoms among it.
    pub(super) fn sync(&self) -> Result<()> {
        self.settle_atoms()?;
        self.layout.sync()
    }

    fn settle_atoms(&self) -> Result<()> {
        self.files.or_halt(self.seat.get().map_or(Ok(()), Seat::settle))
    }

    /// Whether everything up to `revision` may be spoken of to peers.
    pub(super) fn is_durable(&self, revision: u64) -> bool {
        self.durability == Durability::None || self.synced.load(Ordering::Acquire) >= revision
    }

    /// Whether a checkpoint can no longer be left to [`Log::flush`].
    pub(super) fn is_overdue(&self, writer: &Writer) -> bool {
        self.is_past(writer, 2)
    }

    fn is_past(&self, writer: &Writer, factor: u64) -> bool {
        // Each header holds the whole annex, so a large one is written less often.
        self.layout.backlog() / factor >= self.checkpoint_bytes.max(writer.annex_size)
            || writer.unverified / OPLOG_WEIGHT / factor >= self.checkpoint_bytes
    }

    /// Leaves the files in a state that needs no recovery.
    pub(super) fn checkpoint(&self, writer: &mut Writer) -> Result<()> {
        // The entries reach the disk first, so that they can redo whatever tears below.
        self.sync()?;
        self.synced.fetch_max(self.state.read().revision, Ordering::AcqRel);
        let header = self.header();
        self.layout.checkpoint(&header, &self.held())?;
        writer.annex_size = header.user_data.get(ANNEX).map_or(0, |annex| annex.len() as u64);
        (writer.unverified, writer.changed) = (0, false);
        let fence = self.fence.write();
        let _settled = self.layout.tree().map(TreeFile::settle);
        drop(fence);
        Ok(())
    }

    fn sync_marks(&self, writer: &Writer) -> Result<()> {
        writer.marks.as_ref().map_or(Ok(()), |(marks, _)| self.files.sync_all(&[&marks.file]))
    }

    fn header(&self) -> Header {
        let state = self.state.read();
        let (head, length) = (&state.head, state.head.roots.length());
        let mut user_data = state.user_data.clone();
        user_data.extend(
            state.annex.as_ref().and_then(Annex::encode).map(|annex| (ANNEX.into(), annex)),
        );
        Header {
            key: self.key().copied().unwrap_or_default(),
            manifest: self.authority().map(|authority| authority.manifest().clone()),
            key_pair: self.key_pair(),
            user_data,
            fork: head.fork,
            length,
            tree_hash: (length > 0).then(|| head.roots.hash(self.suite()).to_vec()),
            signature: head.signature.clone(),
            contiguous_length: state.held.first_unset(0),
            remote_contiguous_length: state.remote_contiguous_length,
            frozen: state.frozen,
        }
    }
}
