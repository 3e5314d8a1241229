//! A simulated file: what the cache shows of it, what the disk has, and what lies in between.

use std::io;
use std::ops::Range;

use ferrocore::Wait;
use ferrocore::io::RandomAccess;

use super::folder::Handle;
use super::{Fault, Operation, Random};

const SECTOR: usize = 512;

#[derive(Clone, Default)]
pub struct Contents {
    pub cached: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Change>,
    pub is_named: bool,
}

#[derive(Clone)]
enum Change {
    Write(usize, Vec<u8>),
    Resize(usize),
    Zero(Range<usize>),
}

impl Change {
    fn apply(&self, file: &mut Vec<u8>) {
        match self {
            Self::Write(offset, bytes) => {
                file.resize(file.len().max(offset + bytes.len()), 0);
                file[*offset..][..bytes.len()].copy_from_slice(bytes);
            }
            Self::Resize(size) => file.resize(*size, 0),
            Self::Zero(range) => {
                file.iter_mut().take(range.end).skip(range.start).for_each(|byte| *byte = 0)
            }
        }
    }
}

impl Contents {
    pub fn size(&self) -> usize {
        self.cached.len()
    }

    /// Lets `change` have its way with the file, on the disk itself.
    pub fn damage(&mut self, change: impl FnOnce(&mut Vec<u8>)) {
        change(&mut self.cached);
        (self.durable, self.unsynced, self.is_named) = (self.cached.clone(), Vec::new(), true);
    }

    pub fn cut_power(&mut self, random: &mut Random) {
        let survival = random.pick(&[0, 50, 50, 85, 100]);
        self.unsynced.retain(|_| random.percent(survival));
        if random.percent(30) {
            random.shuffle(&mut self.unsynced);
        }
        self.sync();
        (self.cached, self.is_named) = (self.durable.clone(), true);
    }

    fn change(&mut self, change: Change) {
        change.apply(&mut self.cached);
        self.unsynced.push(change);
    }

    fn sync(&mut self) {
        self.unsynced.drain(..).for_each(|change| change.apply(&mut self.durable));
    }

    /// As on Linux, what a sync could not write stays in the cache, and is never tried again.
    fn fail_sync(&mut self) {
        self.unsynced.retain(|change| !matches!(change, Change::Write(..)));
        self.unsynced.push(Change::Resize(self.size()));
    }

    fn evict(&mut self, range: Range<usize>) {
        let mut honest = self.durable.clone();
        self.unsynced.iter().for_each(|change| change.apply(&mut honest));
        let pairs = self.cached.iter_mut().zip(honest).take(range.end).skip(range.start);
        pairs.for_each(|(cached, honest)| *cached = honest);
    }
}

pub struct File {
    pub folder: Handle,
    pub path: String,
}

impl File {
    /// Makes the step, and then acts on the file if it exists.
    fn step<T: Default>(
        &self,
        operation: Operation,
        act: impl FnOnce(&mut Contents) -> T,
    ) -> io::Result<T> {
        let mut state = self.folder.disk.0.lock();
        state.step(operation)?;
        Ok(state.names.files.get_mut(&self.path).map(act).unwrap_or_default())
    }
}

impl RandomAccess for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.folder.disk.0.lock().names.files.get(&self.path).map_or(0, Contents::size) as u64)
    }

    fn read(&self, offset: u64, buffer: &mut [u8], _: Wait) -> io::Result<usize> {
        self.step(Operation::Read, |file| {
            let mut rest = file.cached.get(offset as usize..).unwrap_or_default();
            io::Read::read(&mut rest, buffer).unwrap()
        })
    }

    /// A write that fails gets as far as the last sector boundary in its first half, or, if the
    /// file cannot grow, to the file's end.
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let (size, offset) = (self.size()? as usize, offset as usize);
        let mut state = self.folder.disk.0.lock();
        let result = state.step(Operation::Write { grows: offset + bytes.len() > size });
        let end = match (&result, state.fault) {
            (Ok(()), _) => offset + bytes.len(),
            (_, Some(Fault::Stop(_))) => offset,
            (_, Some(Fault::Full(_))) => size,
            _ => (offset + bytes.len() / 2) / SECTOR * SECTOR,
        };
        let mut start = offset;
        while start < end {
            let next = end.min((start + 1).next_multiple_of(SECTOR));
            let sector = Change::Write(start, bytes[start - offset..next - offset].into());
            self.folder.create(&mut state.names, &self.path).change(sector);
            start = next;
        }
        result
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        let grows = size > self.size()?;
        let mut state = self.folder.disk.0.lock();
        state.step(if grows { Operation::Write { grows } } else { Operation::Free })?;
        self.folder.create(&mut state.names, &self.path).change(Change::Resize(size as usize));
        Ok(())
    }

    fn release(&self, range: Range<u64>) -> io::Result<()> {
        let zero = Change::Zero(range.start as usize..range.end as usize);
        self.step(Operation::Free, |file| file.change(zero))
    }

    fn sync(&self) -> io::Result<()> {
        let mut state = self.folder.disk.0.lock();
        let (result, is_stopping) = (state.sync_step(&self.path), state.is_stopping());
        match (state.names.files.get_mut(&self.path), &result) {
            (Some(file), Ok(true)) => file.sync(),
            (Some(file), Err(_)) if !is_stopping => file.fail_sync(),
            _ => {}
        }
        result.map(drop)
    }

    fn evict(&self, range: Range<u64>) {
        let mut state = self.folder.disk.0.lock();
        if let Some(file) = state.names.files.get_mut(&self.path).filter(|_| !range.is_empty()) {
            file.evict(range.start as usize..range.end as usize);
        }
    }
}
