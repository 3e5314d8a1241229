//! The seam between the engine and any storage: every byte goes through these two traits.

mod cached;
mod disk;
mod file;
mod memory;
mod pool;
mod scans;
mod staged;
mod system;

use std::io;
use std::ops::Range;
use std::sync::Arc;

pub use cached::Cached;
pub use disk::{DiskFolder, open_file};
pub(crate) use file::{File, Files};
pub use memory::MemoryFolder;
pub(crate) use scans::EVICTION_UNIT;
pub(crate) use staged::Staged;

/// Whether an operation may block its thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// Take as long as it takes.
    Yes,
    /// Do nothing, and say so, if that would mean waiting for a disk or a lock.
    No,
}

/// How a file is opened.
#[derive(Clone, Copy, Debug, Default)]
pub struct Access {
    /// Never write or create it.
    pub read_only: bool,
    /// Hold a lock for as long as it is open: a shared one if read-only, else an exclusive one.
    /// A lock that is taken is reported as [`io::ErrorKind::WouldBlock`].
    pub lock: bool,
    /// It may hold a secret, so only its owner may read it.
    pub private: bool,
}

/// A file. One that does not exist reads as empty, and is created by its first change.
pub trait RandomAccess: Send + Sync {
    /// The length in bytes.
    fn size(&self) -> io::Result<u64>;

    /// Fills `buffer` from `offset`, and returns fewer bytes only at the end of the file.
    /// [`Wait::No`] is refused with [`io::ErrorKind::WouldBlock`].
    fn read(&self, offset: u64, buffer: &mut [u8], wait: Wait) -> io::Result<usize>;

    /// All of `ranges`, end to end. A storage that is far away fetches them together. A range that
    /// passes the end is [`io::ErrorKind::UnexpectedEof`].
    fn read_ranges(&self, ranges: &[Range<u64>], wait: Wait) -> io::Result<Vec<u8>> {
        let size = |range: &Range<u64>| (range.end - range.start) as usize;
        let (mut bytes, mut filled) = (vec![0; ranges.iter().map(size).sum()], 0);
        for range in ranges {
            if self.read(range.start, &mut bytes[filled..][..size(range)], wait)? < size(range) {
                return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it has become shorter"));
            }
            filled += size(range);
        }
        Ok(bytes)
    }

    /// Writes all of `bytes` at `offset`. Any gap reads as zeros.
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Cuts the file to `size`, or extends it with zeros.
    fn resize(&self, size: u64) -> io::Result<()>;

    /// Gives back the space of `range`, if the storage can. What it then reads as is unspecified.
    fn release(&self, range: Range<u64>) -> io::Result<()>;

    /// Returns once every earlier change would survive a power cut.
    fn sync(&self) -> io::Result<()>;

    /// Hints that `range`, which is synced, need not stay cached.
    fn evict(&self, _range: Range<u64>) {}

    /// The space that the file takes up.
    fn allocated(&self) -> io::Result<u64> {
        self.size()
    }
}

/// A place for files.
pub trait Folder: Send + Sync {
    /// Names the folder in messages.
    fn path(&self) -> String;

    /// Opens a file.
    fn open(&self, name: &str, access: Access) -> io::Result<Box<dyn RandomAccess>>;

    /// Whether a file of this name exists and is not empty. Creates nothing.
    fn contains(&self, name: &str) -> io::Result<bool>;

    /// The folder at a `/`-separated path under this one. Creates nothing.
    fn child(&self, path: &str) -> Arc<dyn Folder>;

    /// The names of the folders directly under this one, if the storage can list them.
    fn children(&self) -> io::Result<Vec<String>>;

    /// Deletes a file, if it exists.
    fn remove(&self, name: &str) -> io::Result<()>;

    /// Deletes this folder, if it is empty.
    fn prune(&self) {}

    /// Returns once the names of all files created so far would survive a power cut.
    fn sync(&self) -> io::Result<()>;
}
