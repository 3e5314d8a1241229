//! Hypercore 10's folder: each change is an entry in the oplog, until a checkpoint moves it on.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

use super::{BitfieldFile, Entry, FILE_NAMES, Format, Header, Layout, MARKS, Oplog};
use super::{Slots, TreeFile, Usage, Window};
use crate::Bitfield;
use crate::error::Result;
use crate::io::{Access, File, Files, Wait};
use crate::tree::{Node, NodeIndex};

/// Up to this many blocks, the nodes ride in the entry, which saves a write.
const JOURNALED_BLOCKS: u64 = 16;

pub(crate) struct OplogFolder {
    pub tree: TreeFile,
    pub oplog_file: Arc<File>,
    files: Files,
    data: File,
    journal: Mutex<Journal>,
}

struct Journal {
    oplog: Oplog,
    bitfield: BitfieldFile,
    /// Whether the two header slots differ.
    one_header: bool,
}

impl OplogFolder {
    /// With a `first` header, the folder starts anew.
    pub fn open(files: &Files, mut oplog: Oplog, first: Option<&Header>) -> Result<Self> {
        if let Some(header) = first {
            if files.contains(MARKS)? {
                // Nothing would tell the new feed that they are not its own.
                files.remove(MARKS)?;
                files.sync()?;
            }
            // A feed that is being replaced stays whole until the new header is on disk.
            oplog.read_entries()?;
            oplog.write_header(header)?;
        }
        let open = |name| files.open(name, Access::default());
        let (tree, data, bitfield) = (open("tree")?, open("data")?, open("bitfield")?);
        if first.is_some() {
            // Hypercore 10 has these three from the start, and so tools expect them.
            for file in [&tree, &data, &bitfield] {
                let was_used = file.size()? > 0;
                file.resize(0)?;
                if !was_used {
                    file.assume_synced();
                } else {
                    // A power cut must not hand this feed the bits and nodes of the one before.
                    file.sync()?;
                }
            }
            files.sync()?;
        }
        let (oplog_file, bitfield) = (oplog.file(), BitfieldFile::new(bitfield));
        let journal = Mutex::new(Journal { oplog, bitfield, one_header: first.is_some() });
        let tree = TreeFile::new(tree, Slots::Hypercore);
        Ok(Self { tree, oplog_file, files: files.clone(), data, journal })
    }

    /// The entries since the last checkpoint, and the blocks that were held then. They end before
    /// the first part of an atom after `last_atom`.
    pub fn load(&self, last_atom: u64) -> Result<(Vec<Entry>, Bitfield)> {
        let mut journal = self.journal.lock();
        let mut entries = journal.oplog.read_entries()?;
        let is_void = |entry: &Entry| entry.part().is_some_and(|part| part.atom > last_atom);
        entries.truncate(entries.iter().position(is_void).unwrap_or(entries.len()));
        Ok((entries, journal.bitfield.load()?))
    }

    /// Whether the oplog ends with its headers, as it does after a checkpoint.
    pub fn is_bare(&self) -> Result<bool> {
        self.journal.lock().oplog.is_bare()
    }
}

impl Layout for OplogFolder {
    fn format(&self) -> Format {
        Format::Hypercore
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
        self.tree.node(index, length, window, wait)
    }

    fn run(&self, blocks: Range<u64>, wait: Wait) -> Result<Vec<Option<Node>>> {
        self.tree.run(blocks, wait)
    }

    fn usage(&self) -> Result<Usage> {
        Ok(Usage {
            oplog: self.oplog_file.allocated()?,
            tree: self.tree.file.allocated()?,
            data: self.data.allocated()?,
            bitfield: self.files.open("bitfield", Access::default())?.allocated()?,
        })
    }

    fn tree(&self) -> Option<&TreeFile> {
        Some(&self.tree)
    }

    fn write_run(&self, blocks: Range<u64>, nodes: &mut Vec<Node>) -> Result<()> {
        if blocks.end - blocks.start > JOURNALED_BLOCKS {
            self.tree.write_run(blocks.clone(), nodes)?;
            // The entry keeps the parents left of the run, and the roots that recovery checks it by.
            nodes.retain(|node| {
                node.index.0 < 2 * blocks.start || !node.index.parent().fits(blocks.end)
            });
        }
        Ok(())
    }

    fn trim(&self, length: u64) -> Result<()> {
        self.tree.trim(length)
    }

    fn record(&self, entries: &[Entry]) -> Result<()> {
        self.journal.lock().oplog.append(entries)
    }

    fn apply(&self, entry: &Entry, held: &Bitfield) {
        self.tree.insert(&entry.nodes);
        let bitfield = &mut self.journal.lock().bitfield;
        match entry.bits.as_ref().map(|bits| (bits.drop, bits.blocks.clone())) {
            // Only what is held is rewritten, however far the range reaches.
            Some((true, blocks)) => held.runs_in(blocks).for_each(|run| bitfield.touch(run)),
            Some((false, blocks)) => bitfield.touch(blocks),
            None => {}
        }
    }

    fn cut(&self, length: u64) {
        self.tree.cut(length);
    }

    fn sync(&self) -> Result<()> {
        let end = self.journal.lock().oplog.end();
        self.files.sync_all(&[&self.data, &self.tree.file, &self.oplog_file])?;
        self.journal.lock().oplog.note_synced(end);
        Ok(())
    }

    fn backlog(&self) -> u64 {
        self.journal.lock().oplog.entries_size()
    }

    fn checkpoint(&self, header: &Header, held: &Bitfield) -> Result<()> {
        let journal = &mut *self.journal.lock();
        self.tree.write_back()?;
        journal.bitfield.write(held)?;
        self.files.sync_all(&[&self.tree.file, &journal.bitfield.file])?;
        // If this fails, there is no telling which header the next entry would belong to.
        self.files.or_halt(journal.oplog.write_header(header))?;
        journal.one_header = true;
        Ok(())
    }

    /// With the same header in both slots, damage to one cannot bring back an older state.
    fn close(&self, header: &Header) -> Result<()> {
        let journal = &mut *self.journal.lock();
        if journal.one_header {
            self.files.or_halt(journal.oplog.mirror(header))?;
            journal.one_header = false;
        }
        Ok(())
    }

    fn purge(&self, header: &Header) -> Result<()> {
        let Header { key, manifest, fork, .. } = header.clone();
        let empty = Header { key, manifest, fork, ..Header::default() };
        self.journal.lock().oplog.write_header(&empty)?;
        self.files.halt("was purged");
        for name in &FILE_NAMES[1..] {
            self.files.remove(name)?;
        }
        self.files.sync()?;
        self.files.remove(FILE_NAMES[0])?;
        self.files.sync()
    }
}
