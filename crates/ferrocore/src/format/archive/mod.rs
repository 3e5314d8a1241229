//! `sleep.dat`: a whole feed in one read-only file, of which nothing is trusted.
//!
//! Opening checks the roots against the key. A page of the tree is checked against the roots when
//! it is first needed, and a block against its page whenever it is read from the file.

mod geometry;
mod header;
mod pages;
mod runs;
mod scan;
mod seal;
mod seek;

use std::ops::Range;

use parking_lot::Mutex;

pub(crate) use geometry::{Geometry, Stretch};
pub(crate) use header::Header;
pub(crate) use scan::{Checker, Scanner};

use super::{Format, Layout, Usage, Window};
use crate::auth::{Authority, Key};
use crate::error::{Error, Result, fail};
use crate::hash::Suite;
use crate::io::{File, Wait};
use crate::tree::{Head, Node, NodeIndex, Roots};

/// No feed can have a larger block, so nothing larger is ever allocated for one.
const MAX_BLOCK_SIZE: u64 = 1 << 24;

pub(crate) struct Archive {
    pub key: Key,
    pub suite: Suite,
    pub head: Head,
    pub authority: Option<Authority>,
    file: File,
    geometry: Geometry,
    tree: Mutex<pages::Verified>,
    recent: Mutex<runs::Recent>,
    /// In a sha256 archive, the bytes before every 64th block, as far as the blocks are verified.
    milestones: Mutex<Vec<u64>>,
}

impl Archive {
    /// Reads the header and the roots, and checks them against `expected` or else the header's key.
    pub fn open(file: File, expected: Option<Key>) -> Result<Self> {
        let (path, size) = (file.path(), file.size()?);
        let (header, tree_start) = Header::read(&file, size)?;
        if expected.is_some_and(|expected| expected != header.key) {
            fail!(StorageConflict, "Another Hypercore is stored here: {path} has another key");
        }
        let Header { key, length, is_signed, suite, fork, .. } = header;
        let geometry = Geometry { tree_start, length, is_signed };
        let Some(room) = size.checked_sub(geometry.data_start()) else {
            fail!(
                InvalidArchive,
                "{path} is cut short or damaged: its header claims {length} blocks, and {size} \
                 bytes cannot hold their tree"
            );
        };
        let roots = read_roots(&file, geometry, suite)?;
        let authority = header.verify(&roots, path)?;
        match roots.byte_length() {
            needed if needed > room => {
                fail!(InvalidArchive, "{path} is cut short: it lacks {} bytes", needed - room)
            }
            needed if needed < room => {
                fail!(InvalidArchive, "{path} has {} bytes after its last block", room - needed)
            }
            _ => {}
        }
        let head = Head { roots, fork, signature: header.signature };
        let (tree, recent, milestones) = (Mutex::default(), Mutex::default(), vec![0].into());
        Ok(Self { key, suite, head, authority, file, geometry, tree, recent, milestones })
    }

    /// Forgets all that has been verified, so that it is read from the file again.
    pub fn forget(&self) {
        *self.tree.lock() = Default::default();
        *self.recent.lock() = Default::default();
    }

    /// The node at `index`, which the tree must have.
    fn verified(&self, index: NodeIndex, wait: Wait) -> Result<Node> {
        if let Some(node) = self.upper(index) {
            return Ok(node);
        }
        let first = index.blocks().start;
        let page = self.page(first, wait)?;
        if !page.top.contains(index) {
            // The way down to the page has just verified it, unless the cache was emptied since.
            return self.upper(index).map_or_else(|| self.joined(index, wait), Ok);
        }
        // A parent covers only the sum of its leaves' sizes. Either block settles both.
        if index.depth() == 0 && !page.is_settled(first) {
            self.read(first..first + 1, MAX_BLOCK_SIZE, wait)?;
            // The block may have come from memory, and the page anew from a file that has changed.
            if !page.is_settled(first) {
                self.verify_blocks(std::slice::from_ref(&page), first..first + 1, 0, wait)?;
            }
        }
        Ok(page.node(index))
    }

    fn joined(&self, index: NodeIndex, wait: Wait) -> Result<Node> {
        let (left, right) = index.children().expect("it lies above a page");
        self.verified(left, wait)?.join(&self.verified(right, wait)?, self.suite)
    }

    fn damaged(&self, what: impl std::fmt::Display) -> Error {
        let path = self.file.path();
        Error::InvalidArchive(format!("{path} is damaged: {what} does not verify"))
    }
}

fn read_roots(file: &File, geometry: Geometry, suite: Suite) -> Result<Roots> {
    let indexes: Vec<_> = NodeIndex::cover(0..geometry.length).collect();
    let places: Vec<_> = indexes.iter().map(|root| geometry.place(root.0..root.0 + 1)).collect();
    let bytes = file.read_ranges(&places, Wait::Yes)?;
    let (mut roots, mut rest) = (Roots::default(), &bytes[..]);
    for (index, place) in indexes.into_iter().zip(places) {
        let slot = geometry::Slot(take(&mut rest, &place));
        let before = if index.depth() == 0 { roots.byte_length() } else { 0 };
        // A leaf that ends before it starts wraps to a size that no feed has.
        let root = Node { index, size: slot.number().wrapping_sub(before), hash: slot.hash() };
        if roots.push(suite, root, &mut Vec::new()).is_err() {
            fail!(
                InvalidArchive,
                "{} is damaged: root {index} has an impossible size",
                file.path()
            );
        }
    }
    Ok(roots)
}

/// The next of several ranges that were read together.
fn take<'a>(rest: &mut &'a [u8], range: &Range<u64>) -> &'a [u8] {
    rest.split_off(..(range.end - range.start) as usize).expect("every range was read whole")
}

impl Layout for Archive {
    fn format(&self) -> Format {
        Format::Archive
    }

    fn archive(&self) -> Option<&Archive> {
        Some(self)
    }

    fn data(&self) -> &File {
        &self.file
    }

    fn tree_path(&self) -> &str {
        self.file.path()
    }

    fn node(&self, index: NodeIndex, _: u64, _: &mut Window, wait: Wait) -> Result<Option<Node>> {
        index.fits(self.geometry.length).then(|| self.verified(index, wait)).transpose()
    }

    fn knows(&self, index: NodeIndex) -> Option<bool> {
        Some(index.fits(self.geometry.length))
    }

    fn run(&self, blocks: Range<u64>, wait: Wait) -> Result<Vec<Option<Node>>> {
        let slots = (2 * blocks.start..2 * blocks.end - 1).map(NodeIndex);
        slots.map(|index| self.node(index, 0, &mut Window::default(), wait)).collect()
    }

    fn usage(&self) -> Result<Usage> {
        let (oplog, data) = (self.geometry.tree_start, self.head.roots.byte_length());
        Ok(Usage { oplog, tree: self.geometry.data_start() - oplog, data, bitfield: 0 })
    }
}
