//! What a log needs of the way that its feed is stored.

use std::fmt;
use std::ops::Range;

use super::archive::Archive;
use super::{Entry, Header, TreeFile, Window};
use crate::Bitfield;
use crate::error::{Result, fail};
use crate::io::{File, Wait};
use crate::tree::{Node, NodeIndex};

/// A way to store a feed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    /// The folder of Hypercore 10.
    #[default]
    Hypercore,
    /// The folder of Hypercore 9 and older.
    Sleep,
    /// One `sleep.dat` file, which can only be read.
    Archive,
}

impl fmt::Display for Format {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Hypercore => "hypercore",
            Self::Sleep => "sleep",
            Self::Archive => "archive",
        })
    }
}

/// The storage that a feed takes up, in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// The oplog, or a SLEEP folder's signatures.
    pub oplog: u64,
    /// The nodes.
    pub tree: u64,
    /// The blocks.
    pub data: u64,
    /// The record of what is held.
    pub bitfield: u64,
}

/// A feed's files, in one [`Format`].
///
/// Reads and [`sync`](Self::sync) may come from any thread at any time. The other methods take
/// turns, and a format that is read-only leaves them out.
pub(crate) trait Layout: Send + Sync {
    fn format(&self) -> Format;

    /// An archive verifies what it reads, so its blocks are read through it and not from `data`.
    fn archive(&self) -> Option<&Archive> {
        None
    }

    /// The blocks, each at its byte offset.
    fn data(&self) -> &File;

    /// Names the file of the nodes in errors.
    fn tree_path(&self) -> &str;

    /// The trusted node at `index`, in a tree of `length` blocks.
    fn node(
        &self,
        index: NodeIndex,
        length: u64,
        window: &mut Window,
        wait: Wait,
    ) -> Result<Option<Node>>;

    /// Whether there is such a node, if that can be told without reading.
    fn knows(&self, _index: NodeIndex) -> Option<bool> {
        None
    }

    /// Every slot from the first leaf of `blocks` to the last. Parents among them may reach further.
    fn run(&self, blocks: Range<u64>, wait: Wait) -> Result<Vec<Option<Node>>>;

    /// The first signature that is kept for one of `lengths`, with its length.
    fn signature(&self, _lengths: Range<u64>, _wait: Wait) -> Result<Option<(u64, Vec<u8>)>> {
        Ok(None)
    }

    fn usage(&self) -> Result<Usage>;

    /// The file whose nodes a checkpoint settles.
    fn tree(&self) -> Option<&TreeFile> {
        None
    }

    /// May write the `nodes` of newly appended `blocks`, and leaves those that their entry needs.
    fn write_run(&self, _blocks: Range<u64>, _nodes: &mut Vec<Node>) -> Result<()> {
        self.refuse()
    }

    /// Takes back what a failed append wrote beyond `length`.
    fn trim(&self, _length: u64) -> Result<()> {
        self.refuse()
    }

    /// Writes `entries`, whose data is written already.
    fn record(&self, _entries: &[Entry]) -> Result<()> {
        self.refuse()
    }

    /// Lets reads see an entry that is recorded. `held` is what was held before it.
    fn apply(&self, _entry: &Entry, _held: &Bitfield) {}

    /// Writes down what has been applied, where recording alone does not show it to stock.
    fn publish(&self) -> Result<()> {
        Ok(())
    }

    /// Forgets every node that a tree of `length` blocks does not have. No reader may be under way.
    fn cut(&self, _length: u64) {}

    /// Returns once all that has been applied would survive a power cut.
    fn sync(&self) -> Result<()> {
        Ok(())
    }

    /// The bytes of entries that wait for a checkpoint.
    fn backlog(&self) -> u64 {
        0
    }

    /// Brings the files, which have just been synced, to a state that needs no recovery.
    fn checkpoint(&self, _header: &Header, _held: &Bitfield) -> Result<()> {
        self.refuse()
    }

    /// The last step of closing, with nothing left to checkpoint.
    fn close(&self, _header: &Header) -> Result<()> {
        Ok(())
    }

    /// Gives a static feed its key.
    fn finalize(&self, _key: &[u8; 32]) -> Result<()> {
        self.refuse()
    }

    /// Deletes the files, so that a power cut midway leaves a folder that opens.
    fn purge(&self, _header: &Header) -> Result<()> {
        self.refuse()
    }

    fn refuse(&self) -> Result<()> {
        fail!(NotWritable, "a feed in the {} format cannot be changed so", self.format())
    }
}
