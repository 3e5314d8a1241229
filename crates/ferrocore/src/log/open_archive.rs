//! Opens a `sleep.dat` archive as a read-only log, and audits one.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::transfer::{Progress, pipeline};
use super::{Audit, Durability, Log, Options};
use crate::auth::Key;
use crate::error::{Error, Result, fail};
use crate::format::archive::{Archive, Checker, Scanner};
use crate::io::{self, File, Files, MemoryFolder, RandomAccess, Wait};

impl Log {
    /// Opens the archive in `file`, which `name` stands for in errors.
    ///
    /// Whatever is read from it is first verified against `key`. Without one, the archive's own key
    /// is taken, which shows damage but not forgery.
    pub fn open_archive(file: Box<dyn RandomAccess>, name: &str, key: Option<Key>) -> Result<Self> {
        let archive = Arc::new(Archive::open(File::alone(file, name, false), key)?);
        // What is published already waits for no sync.
        let options = Options { durability: Durability::None, ..Options::default() };
        let files = Files::new(MemoryFolder::new(), true, false);
        let mut log = Self::on(archive.clone(), files, &options);
        log.key = archive.key.into();
        log.authority = archive.authority.clone().map_or_else(OnceLock::new, OnceLock::from);
        let state = log.state.get_mut();
        state.held.insert(0..archive.head.roots.length());
        state.head = Arc::new(archive.head.clone());
        Ok(log)
    }

    /// As [`open_archive`](Self::open_archive), for the file at `path`.
    pub fn open_archive_at(path: impl AsRef<Path>, key: Option<Key>) -> Result<Self> {
        let name = path.as_ref().display().to_string();
        match io::open_file(path) {
            Ok(file) => Self::open_archive(file, &name, key),
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
                fail!(StorageEmpty, "No archive is stored here: {name}")
            }
            Err(source) => Err(Error::Read { path: name, source }),
        }
    }
}

/// Checks every byte. Only if one is wrong does a second pass work out which blocks that affects.
pub(super) fn audit(archive: &Archive) -> Result<Audit> {
    let (mut scanner, mut checker) = (Scanner::new(archive), Checker::new(archive));
    let (read, check) = (|| scanner.step(), |step| checker.check(step));
    let scanned = pipeline(&Progress::default(), read, check, |_, _| Ok(()), || Ok(()));
    match scanned.and_then(|()| checker.finish()) {
        Ok(()) => {
            let roots = &archive.head.roots;
            let nodes = 2 * roots.length() - roots.nodes().len() as u64;
            Ok(Audit { nodes, blocks: roots.length(), ..Audit::default() })
        }
        Err(Error::InvalidArchive(_)) => survey(archive),
        Err(error) => Err(error),
    }
}

fn survey(archive: &Archive) -> Result<Audit> {
    archive.forget();
    let (mut audit, mut block) = (Audit::default(), 0);
    while block < archive.head.roots.length() {
        let page = archive.page_blocks(block);
        if !archive.can_prove(block)? {
            audit.unprovable.insert(page.clone());
            block = page.end;
            continue;
        }
        audit.nodes += 2 * (page.end - page.start) - 1;
        while block < page.end {
            match archive.read(block..page.end, 4 << 20, Wait::Yes) {
                Ok(blocks) => {
                    audit.blocks += blocks.len() as u64;
                    block += blocks.len() as u64;
                }
                Err(Error::InvalidArchive(_)) => {
                    audit.damaged.insert(block..block + 1);
                    block += 1;
                }
                Err(error) => return Err(error),
            }
        }
    }
    // With every block sound, the damage is in a slot that no read needs.
    let is_elsewhere = audit.damaged.run_count() == 0;
    audit.damaged_nodes = (audit.unprovable.run_count() as u64).max(is_elsewhere.into());
    Ok(audit)
}
