//! One state of a log as the bytes of its archive, without a file.

use std::ops::Range;
use std::sync::Arc;

use super::{Log, View};
use crate::error::{Error, Result, fail};
use crate::format::archive::{Geometry, Header, Stretch};
use crate::hash::Suite;
use crate::io::Wait;
use crate::tree::{self, Head, NodeIndex, NodeSource, Position};

/// The most blocks that are looked at in one go.
const STEP_BLOCKS: u64 = 1 << 13;

/// The archive of a log as it was at one moment. Later appends do not change it.
///
/// Its bytes are those that [`Log::export`] would write, but are not verified on the way out.
/// Whoever reads them as an archive does that.
///
/// ```
/// use ferrocore::{Log, Options, io::MemoryFolder};
///
/// let log = Log::open(MemoryFolder::new(), Options::default())?;
/// let image = log.image()?;
/// assert_eq!(image.read(&log, 0..u64::MAX)?.len() as u64, image.size());
/// # Ok::<(), ferrocore::Error>(())
/// ```
pub struct Image {
    pub(super) head: Arc<Head>,
    pub(super) header: Vec<u8>,
    geometry: Geometry,
}

impl Log {
    /// The archive of the present state. Every block must be held.
    pub fn image(&self) -> Result<Image> {
        self.image_of(|| self.whole_head())
    }

    /// The archive of the present or an earlier state, which its length, fork and signature name.
    /// It fails if the log has since lost any of that state, or never had it.
    ///
    /// Nothing is flushed: the caller has the signature already.
    pub fn image_at(&self, length: u64, fork: u64, signature: Option<Vec<u8>>) -> Result<Image> {
        self.image_of(|| {
            let roots = {
                let view = self.view(Wait::Yes)?;
                let is_within = length <= view.head.roots.length() && fork == view.head.fork;
                if is_within { tree::Roots::load(&view, length)? } else { None }
            };
            let gap = self.state.read().held.first_unset(0);
            match roots {
                Some(roots) if gap >= length => Ok(Arc::new(Head { roots, fork, signature })),
                _ => fail!(BlockNotAvailable, "the feed does not hold all of that state"),
            }
        })
    }

    fn image_of(&self, head: impl FnOnce() -> Result<Arc<Head>>) -> Result<Image> {
        let Some(&key) = self.key() else {
            fail!(InvalidOperation, "a static feed has no key yet: finalize it before exporting");
        };
        if self.suite() == Suite::Sha256 {
            fail!(InvalidOperation, "a sha256 archive holds no feed to export: copy the file");
        }
        let head = head()?;
        let Some(header) = Header::of_feed(key, self.authority(), &head) else {
            fail!(InvalidSignature, "the feed is damaged: its signature does not match its tree");
        };
        let (header, length) = (header.encode()?, head.roots.length());
        let geometry = Geometry { tree_start: header.len() as u64, length, is_signed: false };
        Ok(Image { head, header, geometry })
    }

    /// The present state, once it is on disk, provided that all its blocks are held.
    pub(super) fn whole_head(&self) -> Result<Arc<Head>> {
        let (head, gap) = {
            let state = self.state.read();
            (state.head.clone(), state.held.first_unset(0))
        };
        if gap < head.roots.length() {
            fail!(
                BlockNotAvailable,
                "block {gap} is not held here, and an archive needs every block. Download the \
                 rest first"
            );
        }
        self.flush()?;
        Ok(head)
    }

    /// A view of the earlier `head`, as long as the log still has all of it.
    pub(super) fn view_of(&self, head: &Head) -> Result<View<'_>> {
        let (view, length) =
            (self.view(Wait::Yes)?.through(head.roots.length(), None), head.roots.length());
        let roots = tree::Roots::load(&view, length)?;
        if view.head.fork != head.fork || roots.as_ref() != Some(&head.roots) {
            fail!(InvalidOperation, "the feed was truncated while it was being exported");
        }
        match self.state.read().held.first_unset(0) {
            gap if gap < length => Err(cleared(gap)),
            _ => Ok(view),
        }
    }
}

pub(super) fn cleared(block: u64) -> Error {
    Error::BlockNotAvailable(format!("block {block} was cleared while the feed was being exported"))
}

impl Image {
    /// The state that it shows.
    pub fn head(&self) -> &Head {
        &self.head
    }

    /// The size of the archive.
    pub fn size(&self) -> u64 {
        self.geometry.data_start() + self.head.roots.byte_length()
    }

    /// The part of `range` that the archive has, from the `log` that this is an image of. It fails
    /// once a truncation or a clear has taken any of that state.
    pub fn read(&self, log: &Log, range: Range<u64>) -> Result<Vec<u8>> {
        let (view, end) = (log.view_of(&self.head)?, range.end.min(self.size()));
        let (Geometry { tree_start, .. }, data_start) = (self.geometry, self.geometry.data_start());
        let (mut bytes, mut offset) = (Vec::new(), range.start);
        while offset < end {
            let (start, piece) = match offset {
                _ if offset < tree_start => (0, self.header.clone()),
                _ if offset < data_start => self.slots(&view, offset..end.min(data_start))?,
                _ => self.blocks(&view, offset..end)?,
            };
            let until = end.min(start + piece.len() as u64);
            if until <= offset {
                fail!(Corrupt, "{} is damaged: its sizes do not add up", log.layout.tree_path());
            }
            bytes.extend_from_slice(&piece[(offset - start) as usize..(until - start) as usize]);
            offset = until;
        }
        Ok(bytes)
    }

    /// Whole slots from the one at the start of `bytes`, and their offset.
    fn slots(&self, view: &View, bytes: Range<u64>) -> Result<(u64, Vec<u8>)> {
        let blocks = self.geometry.blocks_at(bytes);
        let blocks = blocks.start..blocks.end.min(blocks.start + STEP_BLOCKS);
        let slots = self.geometry.slots_of(blocks.clone());
        let mut stretch = Stretch::blank(self.geometry, slots.clone());
        let mut end = tree::byte_offset(view, blocks.start)?;
        let stored = view.run(blocks)?.into_iter().chain([None]);
        for (index, node) in slots.map(NodeIndex).zip(stored) {
            if index.fits(self.geometry.length) {
                stretch.put(&node.map_or_else(|| view.required(index), Ok)?, &mut end, None);
            }
        }
        Ok((stretch.offset(), stretch.bytes))
    }

    /// Whole blocks from the one at the start of `bytes`, and their offset.
    fn blocks(&self, view: &View, bytes: Range<u64>) -> Result<(u64, Vec<u8>)> {
        let Position::At { mut block, offset } =
            view.seek(bytes.start - self.geometry.data_start(), 0)?
        else {
            return Ok((bytes.start, Vec::new()));
        };
        // Empty blocks may come first.
        while block < view.length {
            let blocks = view.read(block..view.length, bytes.end - bytes.start + offset)?;
            if blocks.is_empty() {
                return Err(cleared(block));
            }
            if !blocks.bytes().is_empty() {
                return Ok((bytes.start - offset, blocks.into_bytes()));
            }
            block += blocks.len() as u64;
        }
        Ok((bytes.start, Vec::new()))
    }
}
