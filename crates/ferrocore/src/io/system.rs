//! File operations that differ between operating systems, each with a portable fallback.

use std::fs::{File, OpenOptions, TryLockError};
use std::io;
use std::ops::Range;
use std::path::Path;

#[cfg(target_os = "linux")]
pub(super) use linux::{evict, read_cached, release};
#[cfg(unix)]
pub(super) use unix::*;
#[cfg(windows)]
pub(super) use windows::*;

pub(super) fn lock(file: &File, shared: bool) -> io::Result<()> {
    match if shared { file.try_lock_shared() } else { file.try_lock() } {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => return Err(io::ErrorKind::WouldBlock.into()),
        Err(TryLockError::Error(error)) => return Err(error),
    }
    #[cfg(target_os = "linux")]
    linux::lock_description(file, shared)?;
    Ok(())
}

#[cfg(not(target_os = "linux"))]
pub(super) fn read_cached(_: &File, _: &mut [u8], _: u64) -> io::Result<usize> {
    Err(io::ErrorKind::WouldBlock.into())
}

#[cfg(not(target_os = "linux"))]
pub(super) fn release(file: &File, range: Range<u64>) -> io::Result<()> {
    if range.contains(&file.metadata()?.len().saturating_sub(1)) {
        file.set_len(range.start)?;
    }
    Ok(())
}

#[cfg(target_os = "linux")]
mod linux {
    use std::num::NonZeroU64;
    use std::os::fd::AsRawFd;

    use rustix::fs::{Advice, FallocateFlags, fadvise, fallocate};
    use rustix::io::{Errno, ReadWriteFlags, preadv2};

    use super::*;

    /// Reads what is in the page cache. Any failure is left for a blocking read to report.
    pub fn read_cached(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        preadv2(file, &mut [io::IoSliceMut::new(buffer)], offset, ReadWriteFlags::NOWAIT)
            .map_err(|_| io::ErrorKind::WouldBlock.into())
    }

    pub fn release(file: &File, range: Range<u64>) -> io::Result<()> {
        let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        match fallocate(file, flags, range.start, range.end - range.start) {
            Err(Errno::OPNOTSUPP) => Ok(()),
            result => Ok(result?),
        }
    }

    pub fn evict(file: &File, range: Range<u64>) {
        if let Some(length) = NonZeroU64::new(range.end.saturating_sub(range.start)) {
            // It is only advice, so a refusal changes nothing.
            let _ = fadvise(file, range.start, Some(length), Advice::DontNeed);
        }
    }

    /// Hypercore 10 locks with `F_OFD_SETLK` here, which `flock` does not see, so we hold both.
    pub fn lock_description(file: &File, shared: bool) -> io::Result<()> {
        // SAFETY: `flock` is plain integers, and all zeros means the whole file.
        let mut request: libc::flock = unsafe { std::mem::zeroed() };
        request.l_type = if shared { libc::F_RDLCK } else { libc::F_WRLCK } as libc::c_short;
        // SAFETY: the descriptor is open, and `request` outlives the call.
        match unsafe { libc::fcntl(file.as_raw_fd(), libc::F_OFD_SETLK, &request) } {
            -1 => Err(io::Error::last_os_error()),
            _ => Ok(()),
        }
    }
}

#[cfg(unix)]
mod unix {
    use std::fs::Permissions;
    use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};

    use rustix::process::{Resource, getrlimit};

    use super::*;

    pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        file.read_at(buffer, offset)
    }

    pub fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
        file.write_all_at(bytes, offset)
    }

    pub fn allocated(file: &File) -> io::Result<u64> {
        Ok(file.metadata()?.blocks() * 512)
    }

    pub fn open_private(options: &mut OpenOptions, path: &Path) -> io::Result<File> {
        let file = options.mode(0o600).open(path)?;
        if file.metadata()?.mode() & 0o077 != 0 {
            // Stock leaves its secrets readable by all. A file of another owner stays as it is.
            let _ = file.set_permissions(Permissions::from_mode(0o600));
        }
        Ok(file)
    }

    pub fn sync_folder(path: &Path) -> io::Result<()> {
        File::open(path)?.sync_all()
    }

    pub fn descriptor_limit() -> u64 {
        getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
    }
}

#[cfg(windows)]
mod windows {
    use std::os::windows::fs::FileExt;

    use super::*;

    pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        file.seek_read(buffer, offset)
    }

    pub fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut done = 0;
        while done < bytes.len() {
            match file.seek_write(&bytes[done..], offset + done as u64)? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                written => done += written,
            }
        }
        Ok(())
    }

    pub fn allocated(file: &File) -> io::Result<u64> {
        Ok(file.metadata()?.len())
    }

    /// The file inherits its folder's access list.
    pub fn open_private(options: &mut OpenOptions, path: &Path) -> io::Result<File> {
        options.open(path)
    }

    /// NTFS journals a new name with the file's own flush.
    pub fn sync_folder(_: &Path) -> io::Result<()> {
        Ok(())
    }

    pub fn descriptor_limit() -> u64 {
        u64::MAX
    }
}
