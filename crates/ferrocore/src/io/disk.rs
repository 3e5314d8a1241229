//! Folders and files on the local file system.

use std::collections::BTreeSet;
use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::pool::Slot;
use super::scans::{self, Scans};
use super::{Access, Folder, RandomAccess, Wait, system};

/// A directory. It is created with its first file.
pub struct DiskFolder(Arc<Directory>);

struct Directory {
    path: PathBuf,
    /// The directories that have gained a name since the last sync.
    unsynced: Mutex<BTreeSet<PathBuf>>,
}

impl DiskFolder {
    /// The directory at `path`. A relative path is resolved now, because files are reopened later.
    #[allow(clippy::new_ret_no_self, reason = "a folder is only ever used through the trait")]
    pub fn new(path: impl AsRef<Path>) -> Arc<dyn Folder> {
        let path = std::path::absolute(&path).unwrap_or_else(|_| path.as_ref().into());
        // Whoever created the files before may not have synced their names.
        let unsynced = Mutex::new(BTreeSet::from([path.clone()]));
        Arc::new(Self(Arc::new(Directory { path, unsynced })))
    }
}

impl Folder for DiskFolder {
    fn path(&self) -> String {
        self.0.path.display().to_string()
    }

    fn open(&self, name: &str, access: Access) -> io::Result<Box<dyn RandomAccess>> {
        let (directory, path) = (self.0.clone(), self.0.path.join(name));
        let mut file =
            DiskFile { directory, path, access, slot: Arc::default(), scans: Mutex::default() };
        if access.lock {
            let locked = if access.read_only { file.open(false) } else { file.create() }?;
            system::lock(&locked, access.read_only)?;
            file.slot = Slot::pinned(locked);
        }
        Ok(Box::new(file))
    }

    fn contains(&self, name: &str) -> io::Result<bool> {
        let metadata = if_exists(fs::metadata(self.0.path.join(name)))?;
        Ok(metadata.is_some_and(|metadata| metadata.len() > 0 || metadata.is_dir()))
    }

    fn child(&self, path: &str) -> Arc<dyn Folder> {
        Self::new(self.0.path.join(path))
    }

    fn children(&self) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in if_exists(fs::read_dir(&self.0.path))?.into_iter().flatten() {
            let entry = entry?;
            if !entry.file_type()?.is_file() {
                names.extend(entry.file_name().into_string());
            }
        }
        Ok(names)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        if_exists(fs::remove_file(self.0.path.join(name)))?;
        self.0.unsynced.lock().insert(self.0.path.clone());
        Ok(())
    }

    fn prune(&self) {
        // It fails if anything is left, which is what is wanted.
        let _ = fs::remove_dir(&self.0.path);
    }

    fn sync(&self) -> io::Result<()> {
        let mut unsynced = self.0.unsynced.lock();
        for path in unsynced.iter() {
            if_exists(system::sync_folder(path))?;
        }
        unsynced.clear();
        Ok(())
    }
}

/// Opens the file at `path` for reading. It stays the same file, whatever takes its name later.
pub fn open_file(path: impl AsRef<Path>) -> io::Result<Box<dyn RandomAccess>> {
    // Opening a pipe would wait for its writer.
    if !fs::metadata(&path)?.is_file() {
        return Err(io::Error::new(ErrorKind::InvalidInput, "it is not a regular file"));
    }
    Ok(pinned(File::open(&path)?, path.as_ref()))
}

pub(super) fn pinned(file: File, path: &Path) -> Box<dyn RandomAccess> {
    let directory = Arc::new(Directory { path: PathBuf::new(), unsynced: Mutex::default() });
    let (path, access) = (path.into(), Access::default());
    Box::new(DiskFile {
        directory,
        path,
        access,
        slot: Slot::pinned(file),
        scans: Mutex::default(),
    })
}

struct DiskFile {
    directory: Arc<Directory>,
    path: PathBuf,
    access: Access,
    slot: Arc<Slot>,
    scans: Mutex<Scans>,
}

impl DiskFile {
    fn open(&self, create: bool) -> io::Result<File> {
        let Access { read_only, private, .. } = self.access;
        let mut options = OpenOptions::new();
        options.read(true).write(!read_only).create(create && !read_only);
        if private && !read_only {
            return system::open_private(&mut options, &self.path);
        }
        options.open(&self.path)
    }

    fn create(&self) -> io::Result<File> {
        if let Some(file) = if_exists(self.open(false))? {
            return Ok(file);
        }
        let mut unsynced = self.directory.unsynced.lock();
        unsynced.insert(self.directory.path.clone());
        if let Some(file) = if_exists(self.open(true))? {
            return Ok(file);
        }
        for ancestor in self.directory.path.ancestors().skip(1) {
            unsynced.insert(ancestor.into());
            if ancestor.exists() {
                break;
            }
        }
        fs::create_dir_all(&self.directory.path)?;
        self.open(true)
    }

    fn if_created<T: Default>(&self, act: impl FnOnce(&File) -> io::Result<T>) -> io::Result<T> {
        let file = match self.slot.get() {
            Some(file) => Some(file),
            None => if_exists(self.open(false))?.map(|file| self.slot.fill(file)),
        };
        file.map_or_else(|| Ok(T::default()), |file| act(&file))
    }

    /// A read that may be part of a long one.
    fn scan(&self, file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let cached = system::read_cached(file, buffer, offset).unwrap_or(0);
        let fetched = fill(file, offset + cached as u64, &mut buffer[cached..], Wait::Yes)?;
        let end = offset + (cached + fetched) as u64;
        let mut scans = self.scans.lock();
        scans.has_missed |= fetched > 0;
        let passed = scans.note(offset..end);
        drop(scans);
        passed.into_iter().for_each(|range| self.evict(range));
        Ok(cached + fetched)
    }

    fn created(&self) -> io::Result<Arc<File>> {
        self.slot.get().map_or_else(|| Ok(self.slot.fill(self.create()?)), Ok)
    }
}

impl RandomAccess for DiskFile {
    fn size(&self) -> io::Result<u64> {
        self.if_created(|file| Ok(file.metadata()?.len()))
    }

    fn read(&self, offset: u64, buffer: &mut [u8], wait: Wait) -> io::Result<usize> {
        match wait {
            Wait::Yes if buffer.len() >= scans::MIN_READ && cfg!(target_os = "linux") => {
                self.if_created(|file| self.scan(file, offset, buffer))
            }
            Wait::Yes => self.if_created(|file| fill(file, offset, buffer, wait)),
            Wait::No => fill(&*self.slot.get().ok_or(ErrorKind::WouldBlock)?, offset, buffer, wait)
                .inspect_err(|_| self.scans.lock().has_missed = true),
        }
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        system::write_at(&*self.created()?, bytes, offset)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.created()?.set_len(size)
    }

    fn release(&self, range: Range<u64>) -> io::Result<()> {
        self.if_created(|file| system::release(file, range))
    }

    fn sync(&self) -> io::Result<()> {
        match self.if_created(File::sync_data) {
            Err(error) if self.access.read_only && is_refusal(&error) => Ok(()),
            result => result,
        }
    }

    #[cfg(target_os = "linux")]
    fn evict(&self, range: Range<u64>) {
        if let Some(file) = self.slot.get() {
            system::evict(&file, range);
        }
    }

    fn allocated(&self) -> io::Result<u64> {
        self.if_created(system::allocated)
    }
}

fn fill(file: &File, offset: u64, buffer: &mut [u8], wait: Wait) -> io::Result<usize> {
    let read = if wait == Wait::Yes { system::read_at } else { system::read_cached };
    let mut filled = 0;
    while filled < buffer.len() {
        match read(file, &mut buffer[filled..], offset + filled as u64) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

/// Whether a sync is not to be had here at all, as on read-only media, or for a reader on Windows.
fn is_refusal(error: &io::Error) -> bool {
    use ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem};
    matches!(error.kind(), InvalidInput | PermissionDenied | ReadOnlyFilesystem)
}

pub(super) fn if_exists<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}
