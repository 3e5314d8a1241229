//! A SLEEP folder's files as a repair sees them: opened whatever is in them.

use std::ops::Range;

use super::header::{self, FileHeader};
use super::pages::Pages;
use super::signatures::Signatures;
use super::{HEADER_SIZE, SIGNATURES};
use crate::Bitfield;
use crate::error::Result;
use crate::format::{Slots, TreeFile};
use crate::io::{Access, File, Files, Wait};
use crate::tree::NodeIndex;

pub(crate) struct RawFolder {
    pub key: File,
    pub secret_key: File,
    pub data: File,
    pub tree: TreeFile,
    pub signatures: Signatures,
    files: Files,
    bitfield: File,
    page_size: u16,
    pages: Pages,
    /// Whether the bitfield has its header and ends with a whole page.
    pub is_bitfield_whole: bool,
}

impl RawFolder {
    /// Takes the folder's lock.
    pub fn open(files: &Files) -> Result<Self> {
        let open = |name| files.open(name, Access::default());
        let bitfield = files.open("bitfield", Access { lock: true, ..Access::default() })?;
        let (stated, size) = (header::BITFIELD.stated(&bitfield)?, bitfield.size()?);
        let fits = |page_size: &u16| size % u64::from(*page_size) == HEADER_SIZE;
        let sizes = header::BITFIELD.entry_sizes;
        let page_size = stated.or(sizes.iter().copied().find(fits)).unwrap_or(sizes[0]);
        let mut pages = Pages::new(page_size);
        pages.load(&bitfield)?;
        Ok(Self {
            key: open("key")?,
            secret_key: files.open("secret_key", Access { private: true, ..Access::default() })?,
            data: open("data")?,
            tree: TreeFile::new(open("tree")?, Slots::Sleep),
            signatures: Signatures { file: open(SIGNATURES)? },
            files: files.clone(),
            is_bitfield_whole: stated.is_some() && fits(&page_size),
            bitfield,
            page_size,
            pages,
        })
    }

    pub fn held(&self) -> &Bitfield {
        self.pages.held()
    }

    pub fn knows(&self, index: NodeIndex) -> bool {
        self.pages.known().contains(index.0)
    }

    pub fn tree_length(&self) -> Result<u64> {
        super::recover::tree_length(&self.tree)
    }

    /// The least length that has every node which the bitfield names.
    pub fn reach(&self) -> u64 {
        self.pages.reach()
    }

    /// The length that the tree file has slots for.
    pub fn tree_extent(&self) -> Result<u64> {
        Ok((self.tree.file.size()?.saturating_sub(HEADER_SIZE) / 40).div_ceil(2))
    }

    pub fn first_signature(&self, lengths: Range<u64>) -> Result<Option<(u64, Vec<u8>)>> {
        self.signatures.first(lengths, Wait::Yes)
    }

    /// Whether the bitfield is whole, and says exactly this.
    pub fn has_bits(&self, held: &Bitfield, known: &Bitfield) -> bool {
        let pages = &self.pages;
        self.is_bitfield_whole
            && !pages.is_stale()
            && (pages.held(), pages.known()) == (held, known)
    }

    /// The names of the tree and the signatures, if they lack their headers.
    pub fn headless(&self) -> Result<Vec<&'static str>> {
        let mut names = Vec::new();
        for (name, header, file) in self.headed() {
            names.extend(header.stated(file)?.is_none().then_some(name));
        }
        Ok(names)
    }

    /// Gives those their headers, and syncs them and the data.
    pub fn sync(&self) -> Result<()> {
        for (_, header, file) in self.headed() {
            header.ensure(file, header.entry_sizes[0])?;
        }
        self.files.sync_all(&[&self.data, &self.tree.file, &self.signatures.file])
    }

    /// Durably replaces the bitfield. It has no header meanwhile, so that half of it is never taken
    /// for a flush that was cut short.
    pub fn write_bits(&self, held: &Bitfield, known: &Bitfield) -> Result<()> {
        let (file, mut pages) = (&self.bitfield, Pages::new(self.page_size));
        known.runs_in(0..u64::MAX).for_each(|run| pages.trust(run));
        held.runs_in(0..u64::MAX).for_each(|run| pages.hold(run));
        file.write(0, &[0xff; HEADER_SIZE as usize])?;
        self.files.sync_all(&[file])?;
        let size = pages.cover(&self.pages);
        pages.take_changes().write_to(&self.files, file)?;
        file.resize(size)?;
        self.files.sync_all(&[file])?;
        header::BITFIELD.ensure(file, self.page_size)?;
        self.files.sync_all(&[file])
    }

    fn headed(&self) -> [(&'static str, FileHeader, &File); 2] {
        [
            ("tree", header::TREE, &self.tree.file),
            (SIGNATURES, header::SIGNATURES, &self.signatures.file),
        ]
    }
}
