//! Turns an archive into a feed's folder, verifying every byte on the way.

use std::path::Path;
use std::sync::Arc;

use super::transfer::{Progress, pipeline};
use super::{Log, Options, Signing};
use crate::Blocks;
use crate::auth::{Identity, Key};
use crate::error::{Result, fail};
use crate::format::archive::{Archive, Checker, Scanner};
use crate::format::{Bits, Entry, Format};
use crate::hash::Suite;
use crate::io::{DiskFolder, Folder, Staged, Wait};
use crate::tree::Node;

/// Aligned writes of megabytes cost Linux twice the system time that these do.
const WRITE_BYTES: usize = 256 << 10;

/// What an import made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Imported {
    /// The key of the feed in the folder.
    pub key: Key,
    /// The folder's format.
    pub format: Format,
    /// Whether it is a new, writable feed of the blocks, as a sha256 archive becomes.
    pub is_new: bool,
}

impl Log {
    /// Makes a folder at `path` of this archive. Nothing may be there but an empty folder. The new
    /// one appears whole and synced, or not at all.
    pub fn import(&self, path: impl AsRef<Path>, progress: &Progress) -> Result<Imported> {
        let staged = Staged::folder(path.as_ref())?;
        let imported = self.import_into(DiskFolder::new(&staged.path), progress)?;
        progress.check()?;
        staged.publish_folder().map(|()| imported)
    }

    /// As [`import`](Self::import), into a `folder` without a feed. After a failure, the caller
    /// must discard what is there.
    pub fn import_into(&self, folder: Arc<dyn Folder>, progress: &Progress) -> Result<Imported> {
        let Some(archive) = self.layout.archive() else {
            fail!(InvalidOperation, "only an archive can be imported");
        };
        if Self::format_in(folder.clone())?.is_some() {
            fail!(StorageConflict, "{} holds a feed already", folder.path());
        }
        let is_new = archive.suite == Suite::Sha256;
        let (format, authority) = match archive.suite {
            Suite::Blake2bDat => (Format::Sleep, None),
            _ => (Format::Hypercore, archive.authority.as_ref()),
        };
        let identity = Identity {
            key: (!is_new).then_some(archive.key),
            manifest: authority.map(|authority| authority.manifest().clone()),
            ..Identity::default()
        };
        let log =
            Self::open(folder, Options { identity, format: Some(format), ..Options::default() })?;
        if is_new { log.append_all(archive, progress) } else { log.restore(archive, progress) }?;
        log.close()?;
        Ok(Imported { key: *log.key().expect("it was opened with a key"), format, is_new })
    }

    /// Gives this empty log the state of `archive`. One entry at the end makes all of it count.
    fn restore(&self, archive: &Archive, progress: &Progress) -> Result<()> {
        let writer = &mut *self.write_turn(Wait::Yes)?;
        // Straight to the tree's file: the layout would keep a short run's nodes for its entry.
        let (data, tree) = (self.layout.data(), self.layout.tree().expect("a folder has a tree"));
        let (mut length, mut offset) = (0, 0);
        let write = |blocks: &Blocks, mut nodes: Vec<Node>| {
            let added = length..length + blocks.len() as u64;
            for (start, piece) in
                (offset..).step_by(WRITE_BYTES).zip(blocks.bytes().chunks(WRITE_BYTES))
            {
                data.write(start, piece)?;
            }
            tree.write_run(added.clone(), &nodes)?;
            nodes.retain(|node| node.index.0 < 2 * added.start);
            (length, offset) = (added.end, offset + blocks.bytes().len() as u64);
            tree.write_through(&nodes)
        };
        let sync = || {
            let written = progress.bytes();
            data.sync()?;
            // As after a bulk append, it would otherwise push out what other feeds are reading.
            data.evict(0..written);
            tree.file.sync()
        };
        scan(archive, progress, write, sync)?;

        let head = Arc::new(archive.head.clone());
        let entry = Entry {
            upgrade: Some(head.upgrade_from(0)),
            bits: (length > 0).then_some(Bits { drop: false, blocks: 0..length }),
            ..Entry::default()
        };
        self.commit(writer, &[entry], |state| state.head = head)
    }

    /// Appends the blocks of `archive` to this new feed.
    fn append_all(&self, archive: &Archive, progress: &Progress) -> Result<()> {
        let key_pair = self.key_pair().expect("a new feed has a key pair");
        let append =
            |blocks: &Blocks, _| self.append(blocks, Signing::With(&key_pair), Wait::Yes).map(drop);
        scan(archive, progress, append, || self.layout.sync())
    }
}

/// Gives `write` each run of blocks with the nodes that it completes. They are to be trusted only
/// once this has succeeded.
fn scan(
    archive: &Archive,
    progress: &Progress,
    write: impl FnMut(&Blocks, Vec<Node>) -> Result<()>,
    sync: impl Fn() -> Result<()> + Send,
) -> Result<()> {
    let (mut scanner, mut checker) = (Scanner::new(archive), Checker::new(archive));
    pipeline(progress, || scanner.step(), |step| checker.check(step), write, sync)?;
    checker.finish()
}
