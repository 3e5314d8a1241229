//! Which files and folders exist, and which of those facts a power cut may undo.

use std::collections::BTreeMap;

use super::Random;
use super::file::Contents;

/// Paths are `/`-separated, and that of the topmost folder is empty.
#[derive(Clone, Default)]
pub struct Names {
    pub files: BTreeMap<String, Contents>,
    /// Each with whether its name is synced.
    folders: BTreeMap<String, bool>,
    /// What has been removed since its folder was synced, oldest first. A folder has no contents.
    removed: Vec<(String, Option<Contents>)>,
}

pub fn parent(path: &str) -> &str {
    path.rsplit_once('/').map_or("", |(parent, _)| parent)
}

/// The folders above `path`, nearest first, without the topmost.
pub fn ancestors(path: &str) -> impl Iterator<Item = &str> {
    path.rmatch_indices('/').map(|(end, _)| &path[..end])
}

impl Names {
    pub fn has_folder(&self, path: &str) -> bool {
        path.is_empty() || self.folders.contains_key(path)
    }

    pub fn folders_in(&self, path: &str) -> impl Iterator<Item = &String> {
        self.folders.keys().filter(move |folder| parent(folder) == path)
    }

    /// The file at `path`, which is made, with the folders above it, if it is missing.
    pub fn create(&mut self, path: &str) -> &mut Contents {
        for folder in ancestors(path) {
            self.folders.entry(folder.into()).or_default();
        }
        self.files.entry(path.into()).or_default()
    }

    pub fn remove(&mut self, path: &str) {
        self.removed.extend(self.files.remove(path).map(|file| (path.into(), Some(file))));
    }

    /// Removes the folder at `path`, if it is empty.
    pub fn prune(&mut self, path: &str) {
        if !self.files.keys().chain(self.folders.keys()).any(|name| parent(name) == path) {
            self.removed.extend(self.folders.remove(path).map(|_| (path.into(), None)));
        }
    }

    /// Makes the names that are directly in `folder` durable.
    pub fn sync(&mut self, folder: &str) {
        if !self.has_folder(folder) {
            return;
        }
        let files = self.files.iter_mut().map(|(path, file)| (path, &mut file.is_named));
        for (path, is_named) in files.chain(&mut self.folders) {
            *is_named |= parent(path) == folder;
        }
        // A folder that is gone for good takes along all that was ever in it.
        let gone: Vec<_> =
            self.removed.extract_if(.., |(path, _)| parent(path) == folder).collect();
        for (gone, _) in gone.iter().filter(|(path, _)| !self.folders.contains_key(path)) {
            self.removed.retain(|(path, _)| ancestors(path).all(|above| above != gone));
        }
    }

    pub fn cut_power(&mut self, random: &mut Random) {
        self.files.retain(|_, file| file.is_named || random.percent(70));
        self.folders.retain(|_, is_named| *is_named || random.percent(70));
        for (path, file) in std::mem::take(&mut self.removed) {
            match file {
                _ if random.percent(50) => {}
                Some(file) => drop(self.files.insert(path, file)),
                None => drop(self.folders.insert(path, true)),
            }
        }
        let folders = self.folders.clone();
        let is_reachable = |path: &str| ancestors(path).all(|above| folders.contains_key(above));
        self.folders.retain(|path, _| is_reachable(path));
        self.files.retain(|path, _| is_reachable(path));
        self.folders.values_mut().for_each(|is_named| *is_named = true);
        self.files.values_mut().for_each(|file| file.cut_power(random));
    }
}
