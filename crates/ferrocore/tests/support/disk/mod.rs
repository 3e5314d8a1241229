//! A simulated disk that keeps no promise but that of a sync.
//!
//! At a power cut, each 512-byte sector of each unsynced write, and each unsynced resize, may be
//! lost, and the rest may land in any order. Each folder's names are synced on their own: until
//! then, a new file or folder may vanish, and one that was removed may come back.

mod file;
mod folder;
mod names;

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::sync::Arc;

use ferrocore::io::Folder;
use parking_lot::Mutex;

use super::Random;
use names::Names;

/// What goes wrong, and at which step, counted from 0.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// Neither this change or sync nor any later one happens: the machine or the process is gone.
    Stop(usize),
    /// This step fails, and the later ones work. Reads count as steps too.
    Error(usize),
    /// From this write on, no file can grow until [`Disk::heal`].
    Full(usize),
    /// From this write on, every write fails until [`Disk::heal`], as on a full copy-on-write disk.
    FullOfCopies(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Read,
    Write {
        grows: bool,
    },
    /// A change that needs no room.
    Free,
    Sync,
}

/// Is asked at each sync, with the path of the file, or that of the folder and a `/`.
type Deafness = Box<dyn FnMut(&str) -> bool + Send>;

#[derive(Clone, Default)]
pub struct Disk(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    names: Names,
    fault: Option<Fault>,
    steps: usize,
    struck: Option<Operation>,
    deafness: Option<Deafness>,
}

impl Disk {
    pub fn with(self, fault: Fault) -> Self {
        self.0.lock().fault = Some(fault);
        self
    }

    /// Ends the fault.
    pub fn heal(&self) {
        self.0.lock().fault = None;
    }

    /// Lets each sync for which `is_ignored` holds succeed without doing anything.
    pub fn ignore_syncs(&self, is_ignored: impl FnMut(&str) -> bool + Send + 'static) {
        self.0.lock().deafness = Some(Box::new(is_ignored));
    }

    /// A new handle on the topmost folder, which always exists.
    pub fn folder(&self) -> Arc<dyn Folder> {
        folder::open(self, String::new())
    }

    /// The operation that the fault struck first, once it has.
    pub fn struck(&self) -> Option<Operation> {
        self.0.lock().struck
    }

    pub fn has_stopped(&self) -> bool {
        let state = self.0.lock();
        state.is_stopping() && state.struck.is_some()
    }

    /// Every file's bytes, by its `/`-separated path.
    pub fn contents(&self) -> BTreeMap<String, Vec<u8>> {
        let files = &self.0.lock().names.files;
        files.iter().map(|(path, file)| (path.clone(), file.cached.clone())).collect()
    }

    /// A copy in which `change` has had its way with one file.
    pub fn damaged(&self, path: &str, change: impl FnOnce(&mut Vec<u8>)) -> Self {
        let mut names = self.0.lock().names.clone();
        names.create(path).damage(change);
        Self::holding(names)
    }

    /// The disk as the next process finds it: all is there, and no more of it is durable.
    pub fn after_process_death(&self) -> Self {
        Self::holding(self.0.lock().names.clone())
    }

    /// One of the ways in which the disk may come back from a power cut.
    pub fn after_power_cut(&self, random: &mut Random) -> Self {
        let mut names = self.0.lock().names.clone();
        names.cut_power(random);
        Self::holding(names)
    }

    fn holding(names: Names) -> Self {
        Self(Arc::new(Mutex::new(State { names, ..State::default() })))
    }
}

impl State {
    fn step(&mut self, operation: Operation) -> io::Result<()> {
        let (fails, kind) = match (self.fault, operation) {
            (Some(Fault::Error(step)), _) => (self.steps == step, ErrorKind::Other),
            (_, Operation::Read) => return Ok(()),
            (Some(Fault::Stop(step)), _) => (self.steps >= step, ErrorKind::Other),
            (Some(Fault::Full(step)), Operation::Write { grows: true })
            | (Some(Fault::FullOfCopies(step)), Operation::Write { .. }) => {
                (self.steps >= step, ErrorKind::StorageFull)
            }
            _ => return Ok(()),
        };
        self.steps += 1;
        if fails {
            self.struck.get_or_insert(operation);
            return Err(io::Error::new(kind, "a simulated fault"));
        }
        Ok(())
    }

    /// The step of a sync of `path`. False if the sync is to do nothing.
    fn sync_step(&mut self, path: &str) -> io::Result<bool> {
        self.step(Operation::Sync)?;
        Ok(!self.deafness.as_mut().is_some_and(|is_ignored| is_ignored(path)))
    }

    fn is_stopping(&self) -> bool {
        matches!(self.fault, Some(Fault::Stop(_)))
    }
}
