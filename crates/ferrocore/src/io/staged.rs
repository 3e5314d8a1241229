//! Builds a file or a folder under a temporary name, and gives it its own only once it is whole.

use std::fs::{self, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::disk::{if_exists, pinned};
use super::{RandomAccess, system};
use crate::error::{Error, Result, fail};

/// A temporary name beside a target. Dropping it removes all that was made and not published.
pub(crate) struct Staged {
    pub path: PathBuf,
    target: PathBuf,
    /// The target as the caller gave it.
    name: String,
    /// The target's ancestors that did not exist, deepest first.
    new_folders: Vec<PathBuf>,
}

impl Staged {
    /// An empty file, for a `target` that is free or, with `overwrite`, is a file.
    pub fn file(target: &Path, overwrite: bool) -> Result<(Self, Box<dyn RandomAccess>)> {
        let staged = Self::beside(target)?;
        match staged.attempt(if_exists(fs::symlink_metadata(&staged.target)))? {
            Some(found) if !found.is_file() => {
                fail!(StorageConflict, "{} exists, and is not a regular file", staged.name)
            }
            Some(_) if !overwrite => return Err(staged.taken()),
            _ => {}
        }
        let file = OpenOptions::new().read(true).write(true).create_new(true).open(&staged.path);
        let file = pinned(staged.attempt(file)?, &staged.path);
        Ok((staged, file))
    }

    /// An empty folder, for a `target` that is free or is an empty folder.
    pub fn folder(target: &Path) -> Result<Self> {
        let staged = Self::beside(target)?;
        let found = staged.attempt(if_exists(fs::symlink_metadata(&staged.target)))?;
        if let Some(found) = &found
            && !(found.is_dir() && staged.attempt(fs::read_dir(&staged.target))?.next().is_none())
        {
            return Err(staged.not_empty());
        }
        staged.attempt(fs::create_dir(&staged.path))?;
        if let Some(found) = found {
            staged.attempt(fs::set_permissions(&staged.path, found.permissions()))?;
        }
        Ok(staged)
    }

    /// Durably names the file, which is synced and closed.
    pub fn publish_file(self, overwrite: bool) -> Result<()> {
        // Unlike a rename, a link fails if the name has been taken meanwhile. Not every file system
        // has links.
        if overwrite || fs::hard_link(&self.path, &self.target).is_err() {
            if !overwrite && fs::symlink_metadata(&self.target).is_ok() {
                return Err(self.taken());
            }
            self.attempt(fs::rename(&self.path, &self.target))?;
        }
        self.attempt(if_exists(fs::remove_file(&self.path)))?;
        self.sync_names()
    }

    /// Durably names the folder, whose files are synced and closed.
    pub fn publish_folder(self) -> Result<()> {
        if cfg!(windows) {
            // There a rename does not replace even an empty folder.
            let _ = fs::remove_dir(&self.target);
        }
        match fs::rename(&self.path, &self.target) {
            Err(error) if error.kind() == ErrorKind::DirectoryNotEmpty => Err(self.not_empty()),
            renamed => self.attempt(renamed).and_then(|()| self.sync_names()),
        }
    }

    fn beside(given: &Path) -> Result<Self> {
        let name = given.display().to_string();
        // A link is followed, so that the rename stays within one file system.
        let target = fs::canonicalize(given).or_else(|_| std::path::absolute(given));
        let Some(target) = target.ok().filter(|target| target.file_name().is_some()) else {
            fail!(BadArgument, "'{name}' is not a path that a file or a folder can be given");
        };
        let parent = target.parent().expect("an absolute path with a name has a parent");
        let missing = parent.ancestors().take_while(|folder| !folder.exists());
        let new_folders = missing.map(PathBuf::from).collect();
        let unique = getrandom::u64().unwrap_or_else(|_| std::process::id().into());
        let path = parent.join(format!(".ferrocore-{unique:016x}.partial"));
        let made = fs::create_dir_all(parent);
        let staged = Self { path, target, name, new_folders };
        staged.attempt(made).map(|()| staged)
    }

    fn sync_names(&self) -> Result<()> {
        let mut folders = self.target.ancestors().skip(1).take(1 + self.new_folders.len());
        self.attempt(folders.try_for_each(system::sync_folder))
    }

    fn attempt<T>(&self, result: io::Result<T>) -> Result<T> {
        result.map_err(|source| Error::Write { path: self.name.clone(), source })
    }

    fn taken(&self) -> Error {
        let name = &self.name;
        Error::StorageConflict(format!("{name} exists. Use another name, or ask to overwrite it"))
    }

    fn not_empty(&self) -> Error {
        let name = &self.name;
        Error::StorageConflict(format!("{name} exists, and is not an empty folder. Use another"))
    }
}

impl Drop for Staged {
    /// Once it is published, the temporary name is gone and no new folder is empty.
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path).or_else(|_| fs::remove_dir_all(&self.path));
        let _ = self.new_folders.iter().try_for_each(fs::remove_dir);
    }
}
