//! A simulated disk that keeps no promise but that of a sync.
//!
//! At a power cut, each 512-byte sector of each unsynced write, and each unsynced resize, may be
//! lost, and the rest may land in any order. A file whose name was not synced may vanish.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use ferrocore::Wait;
use ferrocore::io::{Access, Folder, RandomAccess};
use parking_lot::Mutex;

use super::Random;

const SECTOR: usize = 512;

/// What goes wrong, and at which step, counted from 0.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// Neither this change or sync nor any later one happens: the machine or the process is gone.
    Stop(usize),
    /// This step fails, and the later ones work. Reads count as steps too.
    Error(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Read,
    Change,
    Sync,
}

#[derive(Clone, Default)]
pub struct Disk(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    files: BTreeMap<String, Contents>,
    fault: Option<Fault>,
    steps: usize,
    struck: Option<Operation>,
}

#[derive(Clone, Default)]
struct Contents {
    cached: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Change>,
    is_named: bool,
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

impl Disk {
    pub fn with(self, fault: Fault) -> Self {
        self.0.lock().fault = Some(fault);
        self
    }

    pub fn folder(&self) -> Arc<dyn Folder> {
        Arc::new(self.clone())
    }

    /// The operation that the fault struck first, once it has.
    pub fn struck(&self) -> Option<Operation> {
        self.0.lock().struck
    }

    pub fn has_stopped(&self) -> bool {
        let state = self.0.lock();
        state.is_stopping() && state.struck.is_some()
    }

    /// Every file's bytes.
    pub fn contents(&self) -> BTreeMap<String, Vec<u8>> {
        self.0.lock().files.iter().map(|(name, file)| (name.clone(), file.cached.clone())).collect()
    }

    /// A copy in which `change` has had its way with one file.
    pub fn damaged(&self, name: &str, change: impl FnOnce(&mut Vec<u8>)) -> Self {
        let mut files = self.0.lock().files.clone();
        change(&mut files.entry(name.into()).or_default().cached);
        Self::holding(files)
    }

    /// The disk as the next process finds it: all is there, and no more of it is durable.
    pub fn after_process_death(&self) -> Self {
        Self::holding(self.0.lock().files.clone())
    }

    /// One of the ways in which the disk may come back from a power cut.
    pub fn after_power_cut(&self, random: &mut Random) -> Self {
        let mut files = self.0.lock().files.clone();
        files.retain(|_, file| file.is_named || random.percent(70));
        for file in files.values_mut() {
            let survival = random.pick(&[0, 50, 50, 85, 100]);
            file.unsynced.retain(|_| random.percent(survival));
            if random.percent(30) {
                random.shuffle(&mut file.unsynced);
            }
            file.unsynced.drain(..).for_each(|change| change.apply(&mut file.durable));
            (file.cached, file.is_named) = (file.durable.clone(), true);
        }
        Self::holding(files)
    }

    fn holding(files: BTreeMap<String, Contents>) -> Self {
        Self(Arc::new(Mutex::new(State { files, ..State::default() })))
    }
}

impl State {
    fn step(&mut self, operation: Operation) -> io::Result<()> {
        let fails = match self.fault {
            Some(Fault::Error(step)) => self.steps == step,
            Some(Fault::Stop(step)) if operation != Operation::Read => self.steps >= step,
            _ => return Ok(()),
        };
        self.steps += 1;
        if fails {
            self.struck.get_or_insert(operation);
            return Err(io::Error::other("a simulated fault"));
        }
        Ok(())
    }

    fn is_stopping(&self) -> bool {
        matches!(self.fault, Some(Fault::Stop(_)))
    }

    fn change(&mut self, name: &str, change: Change) {
        let file = self.files.entry(name.into()).or_default();
        change.apply(&mut file.cached);
        file.unsynced.push(change);
    }
}

impl Folder for Disk {
    fn path(&self) -> String {
        "(simulated)".into()
    }

    fn open(&self, name: &str, _: Access) -> io::Result<Box<dyn RandomAccess>> {
        Ok(Box::new(File { disk: self.clone(), name: name.into() }))
    }

    fn contains(&self, name: &str) -> io::Result<bool> {
        Ok(self.0.lock().files.get(name).is_some_and(|file| !file.cached.is_empty()))
    }

    fn child(&self, _: &str) -> Arc<dyn Folder> {
        unimplemented!("the simulated disk holds one feed")
    }

    fn children(&self) -> io::Result<Vec<String>> {
        Ok(Vec::new())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let mut state = self.0.lock();
        state.step(Operation::Change)?;
        state.files.remove(name);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let mut state = self.0.lock();
        state.step(Operation::Sync)?;
        state.files.values_mut().for_each(|file| file.is_named = true);
        Ok(())
    }
}

struct File {
    disk: Disk,
    name: String,
}

impl File {
    fn change(&self, change: Change) -> io::Result<()> {
        let mut state = self.disk.0.lock();
        state.step(Operation::Change).map(|()| state.change(&self.name, change))
    }
}

impl RandomAccess for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.disk.0.lock().files.get(&self.name).map_or(0, |file| file.cached.len() as u64))
    }

    fn read(&self, offset: u64, buffer: &mut [u8], _: Wait) -> io::Result<usize> {
        let mut state = self.disk.0.lock();
        state.step(Operation::Read)?;
        let rest = state.files.get(&self.name).and_then(|file| file.cached.get(offset as usize..));
        io::Read::read(&mut rest.unwrap_or_default(), buffer)
    }

    /// A write that fails gets as far as the last sector boundary in its first half.
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let (mut state, offset) = (self.disk.0.lock(), offset as usize);
        let result = state.step(Operation::Change);
        let end = match result {
            Ok(()) => offset + bytes.len(),
            Err(_) if state.is_stopping() => offset,
            Err(_) => (offset + bytes.len() / 2) / SECTOR * SECTOR,
        };
        let mut start = offset;
        while start < end {
            let next = end.min((start + 1).next_multiple_of(SECTOR));
            state.change(
                &self.name,
                Change::Write(start, bytes[start - offset..next - offset].into()),
            );
            start = next;
        }
        result
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.change(Change::Resize(size as usize))
    }

    fn release(&self, range: Range<u64>) -> io::Result<()> {
        self.change(Change::Zero(range.start as usize..range.end as usize))
    }

    /// As on Linux, a sync that fails forgets what it could not write, so the next one succeeds.
    fn sync(&self) -> io::Result<()> {
        let mut state = self.disk.0.lock();
        let (result, is_stopping) = (state.step(Operation::Sync), state.is_stopping());
        match (state.files.get_mut(&self.name), &result) {
            (Some(file), Ok(())) => {
                file.unsynced.drain(..).for_each(|change| change.apply(&mut file.durable))
            }
            (Some(file), Err(_)) if !is_stopping => file.unsynced.clear(),
            _ => {}
        }
        result
    }
}
