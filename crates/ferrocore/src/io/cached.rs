//! A read cache for files whose every call is slow, as the operating system keeps one for a disk.

use std::collections::HashMap;
use std::io;
use std::ops::Range;

use parking_lot::Mutex;

use super::{RandomAccess, Wait};

const PAGE: u64 = 16 * 1024;
const MAX_PAGES: usize = 256;

/// Serves small reads of `F` from memory, without waiting where it can. Writes go straight through.
pub struct Cached<F> {
    file: F,
    cache: Mutex<Cache>,
}

#[derive(Default)]
struct Cache {
    /// A page is shorter than the others where the file ends in it.
    pages: HashMap<u64, Vec<u8>>,
    /// Counts changes, so that a page that was read across one is not kept.
    generation: u64,
}

impl<F: RandomAccess> Cached<F> {
    /// Nothing else may change `file` from now on.
    pub fn new(file: F) -> Self {
        Self { file, cache: Mutex::default() }
    }

    /// Copies from the page of `offset`, and returns how much it had.
    fn read_page(&self, offset: u64, buffer: &mut [u8], wait: Wait) -> io::Result<usize> {
        let mut copy = |page: &[u8]| {
            let rest = page.get((offset % PAGE) as usize..).unwrap_or_default();
            let length = rest.len().min(buffer.len());
            buffer[..length].copy_from_slice(&rest[..length]);
            length
        };
        let number = offset / PAGE;
        let generation = match &*self.cache.lock() {
            Cache { pages, .. } if pages.contains_key(&number) => return Ok(copy(&pages[&number])),
            cache => cache.generation,
        };
        let mut page = vec![0; PAGE as usize];
        let filled = self.file.read(number * PAGE, &mut page, wait)?;
        page.truncate(filled);
        let copied = copy(&page);
        let mut cache = self.cache.lock();
        if cache.generation == generation {
            if cache.pages.len() == MAX_PAGES {
                cache.pages.clear();
            }
            cache.pages.insert(number, page);
        }
        Ok(copied)
    }

    fn forget(&self, result: io::Result<()>) -> io::Result<()> {
        let mut cache = self.cache.lock();
        cache.generation += 1;
        cache.pages.clear();
        result
    }
}

impl<F: RandomAccess> RandomAccess for Cached<F> {
    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }

    fn read(&self, offset: u64, buffer: &mut [u8], wait: Wait) -> io::Result<usize> {
        if buffer.len() as u64 > PAGE {
            return self.file.read(offset, buffer, wait);
        }
        let mut filled = 0;
        while filled < buffer.len() {
            match self.read_page(offset + filled as u64, &mut buffer[filled..], wait) {
                Ok(0) => break,
                Ok(count) => filled += count,
                // A storage may refuse the holes that a whole page takes in.
                Err(_) => return self.file.read(offset, buffer, wait),
            }
        }
        Ok(filled)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        if let Err(error) = self.file.write(offset, bytes) {
            return self.forget(Err(error));
        }
        let end = offset + bytes.len() as u64;
        let mut cache = self.cache.lock();
        cache.generation += 1;
        for (start, page) in cache.pages.iter_mut().map(|(number, page)| (number * PAGE, page)) {
            // The file may have grown through or past this page.
            let reach = end.saturating_sub(start).min(PAGE) as usize;
            page.resize(page.len().max(reach), 0);
            let from = offset.saturating_sub(start) as usize;
            if from < reach {
                let skipped = start.saturating_sub(offset) as usize;
                page[from..reach].copy_from_slice(&bytes[skipped..][..reach - from]);
            }
        }
        Ok(())
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.forget(self.file.resize(size))
    }

    fn release(&self, range: Range<u64>) -> io::Result<()> {
        self.forget(self.file.release(range))
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync()
    }

    fn allocated(&self) -> io::Result<u64> {
        self.file.allocated()
    }
}
