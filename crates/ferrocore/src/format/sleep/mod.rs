//! The folder of Hypercore 9 and older.
//!
//! It has no log of changes. Blocks, nodes and signatures are written in place at once, and the
//! bitfield, which says which of them count, follows only once those are on disk. Appends since
//! then are found again by their signatures. `docs/durability.md` has the argument.

mod header;
mod keys;
mod pages;
mod raw;
mod recover;
mod signatures;
mod survey;

use std::ops::Range;

use parking_lot::{Mutex, RwLock};

pub(super) use header::HEADER_SIZE;
use keys::KeyFiles;
use pages::Pages;
pub(crate) use raw::RawFolder;
use signatures::Signatures;

use super::{Entry, Format, Header, Layout, MARKS, REPAIR, Slots, TreeFile, Usage, Window};
use crate::Bitfield;
use crate::auth::Key;
use crate::error::{Result, fail};
use crate::io::{Access, File, Files, Wait};
use crate::tree::{Node, NodeIndex};

/// The file that marks a SLEEP folder. It is the first to be made, and the last to go.
pub(super) const SIGNATURES: &str = "signatures";
const CONTENT_NAMES: [&str; 4] = ["tree", "data", "bitfield", MARKS];

pub(crate) struct SleepFolder {
    pub keys: KeyFiles,
    files: Files,
    data: File,
    tree: TreeFile,
    signatures: Signatures,
    /// Held from taking pages until they are on disk, so that older ones never land on newer.
    bitfield: Mutex<File>,
    page_size: u16,
    /// With a count of the entries that have been applied.
    pages: RwLock<(Pages, u64)>,
}

impl SleepFolder {
    /// Fails if a folder that has no signatures has any other file of a feed, apart from a key with
    /// or without its secret: that is how Corestore 5 and others hand Hypercore 9 a key pair.
    pub fn check_vacant(files: &Files) -> Result<()> {
        let keys = KeyFiles::open(files)?;
        let has_key = keys.key().and_then(|key| key.map(|key| keys.key_pair(&key)).transpose());
        let supplied = match has_key {
            Err(error) if error.is_io() => return Err(error),
            Ok(Some(_)) => keys::NAMES.len(),
            _ => 0,
        };
        for name in keys::NAMES.into_iter().skip(supplied).chain(CONTENT_NAMES) {
            if files.contains(name)? {
                fail!(
                    StorageConflict,
                    "{} exists, but there are no signatures beside it: it is either not a \
                         feed's or the rest of a damaged one. Nothing was changed. Use another folder",
                    files.path(name)
                );
            }
        }
        Ok(())
    }

    /// Opens the files, and changes none that has anything in it.
    pub fn open(files: &Files, lock: bool, overwrite: bool) -> Result<Self> {
        let open = |name| files.open(name, Access::default());
        let (keys, tree, data) = (KeyFiles::open(files)?, open("tree")?, open("data")?);
        let signatures = Signatures { file: open(SIGNATURES)? };
        header::SIGNATURES.check(&signatures.file)?;
        header::TREE.check(&tree)?;
        // Without it, every block that was cleared would pass for an append that never finished.
        if !overwrite && tree.size()? > HEADER_SIZE && !files.contains("bitfield")? {
            fail!(
                Corrupt,
                "{} is missing or empty, and a tree is stored beside it. {REPAIR}",
                files.path("bitfield")
            );
        }
        // Hypercore 9 locks this file too.
        let lock = lock && (!files.read_only || files.contains("bitfield")?);
        let bitfield = files.open("bitfield", Access { lock, ..Access::default() })?;
        let page_size = header::BITFIELD.check(&bitfield)?;
        Ok(Self {
            keys,
            files: files.clone(),
            data,
            tree: TreeFile::new(tree, Slots::Sleep),
            signatures,
            bitfield: Mutex::new(bitfield),
            page_size,
            pages: RwLock::new((Pages::new(page_size), 0)),
        })
    }

    /// Whether no block was ever written here.
    pub fn is_blank(&self) -> Result<bool> {
        let sizes =
            [self.tree.file.size()?, self.signatures.file.size()?, self.bitfield.lock().size()?];
        Ok(sizes.iter().all(|&size| size <= HEADER_SIZE))
    }

    pub fn has_signatures(&self) -> Result<bool> {
        Ok(self.signatures.last_length()? > 0)
    }

    /// Durably leaves an empty folder without keys, whatever it held.
    pub fn reset(&self) -> Result<()> {
        if !self.is_blank()? {
            self.empty()?;
        }
        self.keys.erase()?;
        self.ensure_headers()
    }

    /// Each file is emptied only once those that lean on it are. The tree is last, so that the
    /// folder is not blank while anything is left.
    fn empty(&self) -> Result<()> {
        self.files.remove(MARKS)?;
        for (file, size) in [
            (&*self.bitfield.lock(), HEADER_SIZE),
            (&self.signatures.file, HEADER_SIZE),
            (&self.data, 0),
            (&self.tree.file, HEADER_SIZE),
        ] {
            file.shorten(size)?;
            self.files.sync_all(&[file])?;
        }
        Ok(())
    }

    fn ensure_headers(&self) -> Result<()> {
        header::SIGNATURES.ensure(&self.signatures.file, 64)?;
        self.files.sync_all(&[&self.signatures.file])?;
        let bitfield = self.bitfield.lock();
        header::TREE.ensure(&self.tree.file, 40)?;
        header::BITFIELD.ensure(&bitfield, self.page_size)?;
        self.files.sync_all(&[&self.tree.file, &bitfield])
    }
}

impl Layout for SleepFolder {
    fn format(&self) -> Format {
        Format::Sleep
    }

    fn data(&self) -> &File {
        &self.data
    }

    fn tree_path(&self) -> &str {
        self.tree.file.path()
    }

    fn node(
        &self,
        index: NodeIndex,
        length: u64,
        window: &mut Window,
        wait: Wait,
    ) -> Result<Option<Node>> {
        match &*self.pages.read() {
            (pages, revision) if pages.known().contains(index.0) => window.expire(*revision),
            _ => return Ok(None),
        }
        self.tree.node(index, length, window, wait)
    }

    fn knows(&self, index: NodeIndex) -> Option<bool> {
        Some(self.pages.read().0.known().contains(index.0))
    }

    fn run(&self, blocks: Range<u64>, wait: Wait) -> Result<Vec<Option<Node>>> {
        // Looked up before the read, so that no node counts that was written during it.
        let (mut slot, end) = (2 * blocks.start, 2 * blocks.end - 1);
        let known: Vec<_> = self.pages.read().0.known().runs_in(slot..end).collect();
        let mut nodes = self.tree.run(blocks.clone(), wait)?;
        for run in known.into_iter().chain(std::iter::once(end..end)) {
            nodes[(slot - 2 * blocks.start) as usize..][..(run.start - slot) as usize].fill(None);
            slot = run.end;
        }
        Ok(nodes)
    }

    fn signature(&self, lengths: Range<u64>, wait: Wait) -> Result<Option<(u64, Vec<u8>)>> {
        const STEP: u64 = 1 << 12;
        let Range { mut start, end } = lengths;
        while start < end {
            if let Some(found) = self.signatures.first(start..end.min(start + STEP), wait)? {
                return Ok(Some(found));
            }
            start += STEP;
            // A sparse replica's file can span terabytes. No signature is kept without its roots.
            let pages = &self.pages.read().0;
            let is_lacking = |root: &NodeIndex| !pages.known().contains(root.0);
            while start < end
                && let Some(root) = NodeIndex::cover(0..start).find(is_lacking)
            {
                start = root.blocks().end + root.width();
            }
        }
        Ok(None)
    }

    fn usage(&self) -> Result<Usage> {
        Ok(Usage {
            oplog: self.signatures.file.allocated()?,
            tree: self.tree.file.allocated()?,
            data: self.data.allocated()?,
            bitfield: self.bitfield.lock().allocated()?,
        })
    }

    fn tree(&self) -> Option<&TreeFile> {
        Some(&self.tree)
    }

    fn write_run(&self, blocks: Range<u64>, nodes: &mut Vec<Node>) -> Result<()> {
        self.tree.write_run(blocks.clone(), nodes)?;
        // Holding the blocks implies all nodes but those that reach further left.
        nodes.retain(|node| node.index.blocks().start < blocks.start);
        Ok(())
    }

    /// The signatures go first: while one is left, recovery may find the append by it.
    fn trim(&self, length: u64) -> Result<()> {
        self.signatures.trim(length)?;
        self.tree.trim(length)
    }

    fn record(&self, entries: &[Entry]) -> Result<()> {
        for Entry { nodes, upgrade, signatures, .. } in entries {
            self.tree.write_through(nodes)?;
            for (length, signature) in signatures {
                self.signatures.put(*length, signature)?;
            }
            if let Some(upgrade) =
                upgrade.as_ref().filter(|upgrade| upgrade.length > 0 && signatures.is_empty())
                && let Some(signature) = &upgrade.signature
            {
                self.signatures.put(upgrade.length, signature)?;
            }
        }
        Ok(())
    }

    fn apply(&self, entry: &Entry, _: &Bitfield) {
        let (pages, revision) = &mut *self.pages.write();
        *revision += 1;
        for node in &entry.nodes {
            let is_blank = node.hash == [0; 32];
            let mark = if is_blank { Pages::distrust } else { Pages::trust };
            mark(pages, node.index.0..node.index.0 + 1);
        }
        match entry.bits.as_ref().map(|bits| (bits.drop, bits.blocks.clone())) {
            Some((true, blocks)) => pages.release(blocks),
            Some((false, blocks)) => pages.hold(blocks),
            None => {}
        }
    }

    fn publish(&self) -> Result<()> {
        self.sync()
    }

    fn cut(&self, length: u64) {
        let pages = &mut self.pages.write().0;
        pages.release(length..u64::MAX);
        pages.distrust((2 * length).saturating_sub(1)..u64::MAX);
        NodeIndex::incomplete(length).for_each(|index| pages.distrust(index.0..index.0 + 1));
    }

    fn sync(&self) -> Result<()> {
        let bitfield = self.bitfield.lock();
        // Taken first: the sync then covers all that they vouch for, whatever is written meanwhile.
        let changes = self.pages.write().0.take_changes();
        let synced = self.files.sync_all(&[&self.data, &self.tree.file, &self.signatures.file]);
        if let Err(error) = synced.and_then(|()| changes.write_to(&self.files, &bitfield)) {
            self.pages.write().0.give_back(changes);
            return Err(error);
        }
        self.files.sync_all(&[&bitfield])
    }

    fn checkpoint(&self, header: &Header, _: &Bitfield) -> Result<()> {
        self.trim(header.length)?;
        self.files.sync_all(&[&self.signatures.file, &self.tree.file])
    }

    fn finalize(&self, key: &Key) -> Result<()> {
        self.keys.put_key(key)
    }

    fn purge(&self, _: &Header) -> Result<()> {
        let erased = self.empty().and_then(|()| self.keys.erase());
        // Even one that failed midway leaves files that are not the state in memory.
        self.files.halt("was purged");
        erased?;
        for name in keys::NAMES.into_iter().chain(CONTENT_NAMES) {
            self.files.remove(name)?;
        }
        self.files.sync()?;
        self.files.remove(SIGNATURES)?;
        self.files.sync()
    }
}
