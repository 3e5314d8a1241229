//! A handle on a simulated folder. It syncs the same names as one on a real folder does.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;

use ferrocore::io::{Access, Folder, RandomAccess};
use parking_lot::Mutex;

use super::file::{Contents, File};
use super::names::{Names, ancestors};
use super::{Disk, Operation};

#[derive(Clone)]
pub struct Handle {
    pub disk: Disk,
    path: String,
    /// This folder, and those above it that gained a name when a file was made through this handle.
    covered: Arc<Mutex<BTreeSet<String>>>,
}

pub fn open(disk: &Disk, path: String) -> Arc<dyn Folder> {
    let covered = Arc::new(Mutex::new(BTreeSet::from([path.clone()])));
    Arc::new(Handle { disk: disk.clone(), path, covered })
}

impl Handle {
    /// The file at `path` in this folder, which is made if it is missing.
    pub fn create<'a>(&self, names: &'a mut Names, path: &str) -> &'a mut Contents {
        for above in ancestors(path).chain([""]) {
            self.covered.lock().insert(above.into());
            if names.has_folder(above) {
                break;
            }
        }
        names.create(path)
    }

    fn join(&self, name: &str) -> String {
        if self.path.is_empty() { name.into() } else { format!("{}/{name}", self.path) }
    }
}

impl Folder for Handle {
    fn path(&self) -> String {
        format!("(simulated)/{}", self.path).trim_end_matches('/').into()
    }

    fn open(&self, name: &str, _: Access) -> io::Result<Box<dyn RandomAccess>> {
        Ok(Box::new(File { folder: self.clone(), path: self.join(name) }))
    }

    fn contains(&self, name: &str) -> io::Result<bool> {
        let (names, path) = (&self.disk.0.lock().names, self.join(name));
        Ok(names.has_folder(&path) || names.files.get(&path).is_some_and(|file| file.size() > 0))
    }

    fn child(&self, path: &str) -> Arc<dyn Folder> {
        open(&self.disk, self.join(path))
    }

    fn children(&self) -> io::Result<Vec<String>> {
        let (names, prefix) = (&self.disk.0.lock().names, self.join("").len());
        Ok(names.folders_in(&self.path).map(|path| path[prefix..].into()).collect())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let mut state = self.disk.0.lock();
        state.step(Operation::Free).map(|()| state.names.remove(&self.join(name)))
    }

    /// It cannot report a failure, so it is no step of its own.
    fn prune(&self) {
        if !self.disk.has_stopped() {
            self.disk.0.lock().names.prune(&self.path);
        }
    }

    fn sync(&self) -> io::Result<()> {
        let (mut state, mut covered) = (self.disk.0.lock(), self.covered.lock());
        for path in covered.iter() {
            if state.sync_step(&format!("{path}/"))? {
                state.names.sync(path);
            }
        }
        covered.retain(|path| *path == self.path);
        Ok(())
    }
}
