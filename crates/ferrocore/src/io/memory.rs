//! Folders and files that live in memory alone.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use super::{Access, Folder, RandomAccess, Wait};

const PAGE: u64 = 16 * 1024;

/// A folder in memory. Its files last as long as it does, so a feed in it can be reopened.
pub struct MemoryFolder {
    /// Shared with its children, and keyed by whole path.
    files: Arc<Mutex<BTreeMap<String, Arc<RwLock<Pages>>>>>,
    prefix: String,
}

impl MemoryFolder {
    /// An empty folder.
    #[allow(clippy::new_ret_no_self, reason = "a folder is only ever used through the trait")]
    pub fn new() -> Arc<dyn Folder> {
        Arc::new(Self { files: Arc::default(), prefix: String::new() })
    }

    fn path_of(&self, name: &str) -> String {
        format!("{}/{name}", self.prefix)
    }
}

impl Folder for MemoryFolder {
    fn path(&self) -> String {
        format!("(memory){}", self.prefix)
    }

    fn open(&self, name: &str, access: Access) -> io::Result<Box<dyn RandomAccess>> {
        let pages = self.files.lock().entry(self.path_of(name)).or_default().clone();
        if access.lock && std::mem::replace(&mut pages.write().locked, true) {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        Ok(Box::new(MemoryFile { pages, holds_lock: access.lock }))
    }

    fn contains(&self, name: &str) -> io::Result<bool> {
        Ok(self.files.lock().get(&self.path_of(name)).is_some_and(|pages| pages.read().size > 0))
    }

    fn child(&self, path: &str) -> Arc<dyn Folder> {
        Arc::new(Self { files: self.files.clone(), prefix: self.path_of(path) })
    }

    fn children(&self) -> io::Result<Vec<String>> {
        let (files, prefix) = (self.files.lock(), self.path_of(""));
        let under = files.range(prefix.clone()..).map_while(|(path, _)| path.strip_prefix(&prefix));
        let names: BTreeSet<_> = under.filter_map(|path| Some(path.split_once('/')?.0)).collect();
        Ok(names.into_iter().map(String::from).collect())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.files.lock().remove(&self.path_of(name));
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

/// A sparse file: a page is only as long as what was written to it, and the rest reads as zeros.
#[derive(Default)]
struct Pages {
    pages: BTreeMap<u64, Vec<u8>>,
    size: u64,
    locked: bool,
}

struct MemoryFile {
    pages: Arc<RwLock<Pages>>,
    holds_lock: bool,
}

/// Cuts `length` bytes from `offset` at page boundaries: the page, the place in it, and the piece.
fn pieces(offset: u64, length: usize) -> impl Iterator<Item = (u64, usize, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let position = offset + done as u64;
        let piece = done..length.min(done + (PAGE - position % PAGE) as usize);
        done = piece.end;
        (!piece.is_empty()).then_some((position / PAGE, (position % PAGE) as usize, piece))
    })
}

impl RandomAccess for MemoryFile {
    fn size(&self) -> io::Result<u64> {
        Ok(self.pages.read().size)
    }

    fn read(&self, offset: u64, buffer: &mut [u8], _: Wait) -> io::Result<usize> {
        let file = self.pages.read();
        let length = file.size.saturating_sub(offset).min(buffer.len() as u64) as usize;
        for (number, start, piece) in pieces(offset, length) {
            let page = file.pages.get(&number).and_then(|page| page.get(start..)).unwrap_or(&[]);
            let stored = page.len().min(piece.len());
            let (written, hole) = buffer[piece].split_at_mut(stored);
            written.copy_from_slice(&page[..stored]);
            hole.fill(0);
        }
        Ok(length)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut file = self.pages.write();
        for (number, start, piece) in pieces(offset, bytes.len()) {
            let (page, end) = (file.pages.entry(number).or_default(), start + piece.len());
            page.resize(page.len().max(end), 0);
            page[start..end].copy_from_slice(&bytes[piece]);
        }
        file.size = file.size.max(offset + bytes.len() as u64);
        Ok(())
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        let mut file = self.pages.write();
        file.pages.split_off(&size.div_ceil(PAGE));
        file.pages.entry(size / PAGE).and_modify(|page| page.truncate((size % PAGE) as usize));
        file.size = size;
        Ok(())
    }

    fn release(&self, range: Range<u64>) -> io::Result<()> {
        let mut file = self.pages.write();
        let mut rest = file.pages.split_off(&range.start.div_ceil(PAGE));
        file.pages.append(&mut rest.split_off(&(range.end / PAGE)));
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn allocated(&self) -> io::Result<u64> {
        Ok(self.pages.read().pages.values().map(|page| page.len() as u64).sum())
    }
}

impl Drop for MemoryFile {
    fn drop(&mut self) {
        self.pages.write().locked &= !self.holds_lock;
    }
}
