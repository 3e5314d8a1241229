//! The engine's handle on a file: it names the file in errors, and syncs only what changed.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::{Access, Folder, RandomAccess, Wait};
use crate::error::{Error, Result};

/// The most that is allocated for a read without a look at the size of its file.
const UNCHECKED_BYTES: u64 = 1 << 20;

/// A folder, and the policy for the files in it.
#[derive(Clone)]
pub(crate) struct Files {
    pub folder: Arc<dyn Folder>,
    pub read_only: bool,
    /// False makes every sync a no-op. A reader syncs too, since its writer may not have.
    pub durable: bool,
    /// Why writes are refused, once a sync or a checkpoint has failed.
    halted: Arc<OnceLock<String>>,
}

impl Files {
    pub fn new(folder: Arc<dyn Folder>, read_only: bool, durable: bool) -> Self {
        Self { folder, read_only, durable, halted: Arc::default() }
    }

    /// Refuses all further writes, because the feed has done what `cause` says.
    pub fn halt(&self, cause: impl ToString) {
        self.halted.get_or_init(|| cause.to_string());
    }

    /// Halts if `result` is an error.
    pub fn or_halt<T>(&self, result: Result<T>) -> Result<T> {
        result.inspect_err(|error| self.halt(error))
    }

    pub fn check_running(&self) -> Result<()> {
        self.halted.get().map_or(Ok(()), |cause| Err(Error::Halted(cause.clone())))
    }

    /// Syncs `files` and then their names, and halts if that fails.
    pub fn sync_all(&self, files: &[&File]) -> Result<()> {
        self.check_running()?;
        self.or_halt(files.iter().try_for_each(|file| file.sync()).and_then(|()| self.sync()))
    }

    pub fn path(&self, name: &str) -> String {
        format!("{}/{name}", self.folder.path())
    }

    pub fn open(&self, name: &str, access: Access) -> Result<File> {
        let path = self.path(name);
        match self.folder.open(name, Access { read_only: self.read_only, ..access }) {
            Ok(raw) => Ok(File::alone(raw, &path, self.durable)),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                Err(Error::Locked(self.folder.path()))
            }
            Err(source) if self.read_only => Err(Error::Read { path, source }),
            Err(source) => Err(Error::Write { path, source }),
        }
    }

    pub fn contains(&self, name: &str) -> Result<bool> {
        self.folder.contains(name).map_err(|source| Error::Read { path: self.path(name), source })
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        self.folder.remove(name).map_err(|source| Error::Write { path: self.path(name), source })
    }

    pub fn sync(&self) -> Result<()> {
        if !self.durable || self.read_only {
            return Ok(());
        }
        self.folder.sync().map_err(|source| Error::Write { path: self.folder.path(), source })
    }
}

pub(crate) struct File {
    raw: Box<dyn RandomAccess>,
    path: String,
    durable: bool,
    changed: AtomicBool,
    /// Held during a sync, so that nobody takes one that is still running for done.
    failed_sync: Mutex<Option<String>>,
    /// Spans the writes since the last sync began.
    unsynced: Mutex<Range<u64>>,
    /// Spans the writes that a failed sync may have lost.
    lost: OnceLock<Range<u64>>,
}

impl File {
    /// A file that is in no folder. `path` names it in errors.
    pub fn alone(raw: Box<dyn RandomAccess>, path: &str, durable: bool) -> Self {
        let (failed_sync, unsynced, lost) = Default::default();
        // Whoever wrote the file before may not have synced it.
        Self { raw, path: path.into(), durable, changed: true.into(), failed_sync, unsynced, lost }
    }

    pub fn path(&self) -> &str {
        &self.path
    }

    pub fn size(&self) -> Result<u64> {
        self.raw.size().map_err(|source| self.read_error(source))
    }

    pub fn allocated(&self) -> Result<u64> {
        self.raw.allocated().map_err(|source| self.read_error(source))
    }

    /// Returns how many bytes the file had. The rest of `buffer` is zeroed.
    pub fn read(&self, offset: u64, buffer: &mut [u8], wait: Wait) -> Result<usize> {
        if buffer.is_empty() {
            return Ok(0);
        }
        let filled = self.raw.read(offset, buffer, wait).map_err(|error| self.read_error(error))?;
        if self
            .lost
            .get()
            .is_some_and(|lost| offset < lost.end && lost.start < offset + filled as u64)
        {
            return Err(self.read_error(io::Error::other("a sync has failed, so reopen the feed")));
        }
        buffer[filled..].fill(0);
        Ok(filled)
    }

    /// As many of `length` bytes as the file has, for a `length` that another file merely claims.
    pub fn read_up_to(&self, offset: u64, length: u64, wait: Wait) -> Result<Vec<u8>> {
        let length = match wait {
            _ if length <= UNCHECKED_BYTES => length,
            Wait::Yes => length.min(self.size()?.saturating_sub(offset)),
            Wait::No => return Err(Error::WouldBlock),
        };
        let mut bytes = vec![0; length as usize];
        let filled = self.read(offset, &mut bytes, wait)?;
        bytes.truncate(filled);
        Ok(bytes)
    }

    /// All of `ranges`, end to end.
    pub fn read_ranges(&self, ranges: &[Range<u64>], wait: Wait) -> Result<Vec<u8>> {
        if ranges.iter().all(Range::is_empty) {
            return Ok(Vec::new());
        }
        self.raw.read_ranges(ranges, wait).map_err(|error| self.read_error(error))
    }

    pub fn read_all(&self) -> Result<Vec<u8>> {
        self.read_from(0)
    }

    /// All from `offset` on. A sparse file can be larger than memory, which is an error.
    pub fn read_from(&self, offset: u64) -> Result<Vec<u8>> {
        let (length, mut bytes) = (self.size()?.saturating_sub(offset) as usize, Vec::new());
        bytes.try_reserve_exact(length).map_err(|error| self.read_error(error.into()))?;
        bytes.resize(length, 0);
        self.read(offset, &mut bytes, Wait::Yes)?;
        Ok(bytes)
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        let written = self.raw.write(offset, bytes);
        widen(&mut self.unsynced.lock(), offset..offset + bytes.len() as u64);
        self.change(written)
    }

    pub fn resize(&self, size: u64) -> Result<()> {
        self.change(self.raw.resize(size))
    }

    /// Cuts the file to `size` if it is longer.
    pub fn shorten(&self, size: u64) -> Result<()> {
        if self.size()? > size { self.resize(size) } else { Ok(()) }
    }

    pub fn release(&self, range: Range<u64>) -> Result<()> {
        if range.is_empty() { Ok(()) } else { self.change(self.raw.release(range)) }
    }

    pub fn evict(&self, range: Range<u64>) {
        if self.durable {
            self.raw.evict(range);
        }
    }

    /// A failed sync may have dropped the pages that it could not write, and a second one would
    /// then report success. So the first failure is the answer for good. Linux keeps such pages in
    /// its cache, where the next to open the file would take them for written, so they are evicted.
    pub fn sync(&self) -> Result<()> {
        let mut failed = self.failed_sync.lock();
        if let Some(cause) = &*failed {
            return Err(Error::Halted(cause.clone()));
        }
        if !self.durable || !self.changed.swap(false, Ordering::AcqRel) {
            return Ok(());
        }
        let mut covered = std::mem::take(&mut *self.unsynced.lock());
        self.raw.sync().map_err(|source| self.write_error(source)).inspect_err(|error| {
            *failed = Some(error.to_string());
            widen(&mut covered, self.unsynced.lock().clone());
            self.lost.get_or_init(|| covered);
            self.raw.evict(0..i64::MAX as u64);
        })
    }

    /// Spares the next sync, for a file that has never had any bytes.
    pub fn assume_synced(&self) {
        self.changed.store(false, Ordering::Release);
    }

    fn change(&self, result: io::Result<()>) -> Result<()> {
        self.changed.store(true, Ordering::Release);
        result.map_err(|source| self.write_error(source))
    }

    fn read_error(&self, source: io::Error) -> Error {
        match source.kind() {
            io::ErrorKind::WouldBlock => Error::WouldBlock,
            io::ErrorKind::Interrupted => Error::Cancelled(format!("{} was closed", self.path)),
            _ => Error::Read { path: self.path.clone(), source },
        }
    }

    fn write_error(&self, source: io::Error) -> Error {
        Error::Write { path: self.path.clone(), source }
    }
}

fn widen(span: &mut Range<u64>, range: Range<u64>) {
    if span.is_empty() {
        *span = range;
    } else if !range.is_empty() {
        *span = span.start.min(range.start)..span.end.max(range.end);
    }
}
