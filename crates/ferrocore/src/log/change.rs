//! Turns one feed's part of an atom into a single oplog entry, which is whole or absent.

use std::sync::Arc;

use super::append::sign;
use super::local::check_unreserved;
use super::{Log, Signing, Writer};
use crate::Overlay;
use crate::error::{Result, fail};
use crate::format::{Bits, Edit, Entry, Extension, Format, Shelf, Space};
use crate::io::Wait;
use crate::tree::{self, Head, NodeSource, Roots};

/// What is to become of one feed.
#[derive(Clone, Debug, Default)]
pub struct Change<'a> {
    /// The feed's own blocks, if they change.
    pub blocks: Option<(Growth<'a>, Signing<'a>)>,
    /// Its branches and values, in order.
    pub edits: &'a [Edit],
}

/// How a feed comes to have the blocks of an overlay.
#[derive(Clone, Copy, Debug)]
pub enum Growth<'a> {
    /// It gains them, up to this length. It must be a start of them already.
    Extend(&'a Overlay, u64),
    /// It loses all that the overlay does not share first, and moves to this fork.
    Rewrite(&'a Overlay, u64),
}

/// A change whose data is written, and whose entry is not.
pub(super) struct Prepared<'a> {
    pub entry: Entry,
    pub head: Option<Arc<Head>>,
    pub edits: Vec<&'a Edit>,
    pub is_rewrite: bool,
}

impl Log {
    /// Whether the feed is a start of the first `length` blocks of `overlay`.
    pub fn leads_to(&self, overlay: &Overlay, length: u64) -> bool {
        let head = self.head();
        let agrees = |root: &tree::Node| {
            root.index.fits(overlay.shared())
                || overlay.node(root.index).ok().flatten() == Some(*root)
        };
        head.roots.length() <= length && head.roots.nodes().iter().all(agrees)
    }

    /// Checks `change`, and writes what no reader can see yet. A failure leaves the feed as it is.
    pub(super) fn prepare<'a>(
        &self,
        writer: &mut Writer,
        change: &Change<'a>,
        wait: Wait,
    ) -> Result<Prepared<'a>> {
        if self.format() != Format::Hypercore {
            fail!(
                InvalidOperation,
                "a SLEEP folder has no branches and no atoms: migrate it first"
            );
        }
        let (mut extension, mut edits) = (Extension::default(), Vec::new());
        for edit in change.edits {
            match user_data_of(edit)? {
                Some(pair) => extension.user_data.push(pair),
                None => edits.push(edit),
            }
        }
        if !edits.is_empty() {
            extension.annex = self.with_annex(|annex| annex.record(&edits))?;
        }
        let (mut entry, mut head, mut is_rewrite) = (Entry::default(), None, false);
        match change.blocks {
            Some((Growth::Extend(overlay, length), signing)) => {
                (entry, head) = self.extend(writer, overlay, length, signing, wait)?;
            }
            Some((Growth::Rewrite(overlay, fork), signing)) => {
                extension.user_data.push(self.plan_rewrite(writer, overlay, fork, signing, wait)?);
                is_rewrite = true;
            }
            None => {}
        }
        entry.extension = Some(Box::new(extension));
        Ok(Prepared { entry, head, edits, is_rewrite })
    }

    fn extend(
        &self,
        writer: &mut Writer,
        overlay: &Overlay,
        length: u64,
        signing: Signing,
        wait: Wait,
    ) -> Result<(Entry, Option<Arc<Head>>)> {
        self.check_graft(overlay, length, wait)?;
        if !self.leads_to(overlay, length) {
            fail!(InvalidOperation, "the feed has other blocks by now than those to be added");
        }
        let (before, mut head) = (self.head(), None);
        if length > before.roots.length() {
            let Some(roots) = Roots::load(overlay, length)? else {
                fail!(InvalidOperation, "the roots for length {length} are not stored here");
            };
            let authority = self.signing_authority(writer, signing, wait)?;
            head = Some(Arc::new(sign(authority, roots, before.fork, signing)?));
        }
        let bits = self.write_blocks(writer, overlay, length, wait)?;
        let upgrade = head.as_ref().map(|head| head.upgrade_from(before.roots.length()));
        Ok((Entry { nodes: overlay.nodes(length), upgrade, bits, ..Entry::default() }, head))
    }

    /// Fails unless `overlay` is on this feed, and has all of its own blocks up to `length`.
    pub(super) fn check_graft(&self, overlay: &Overlay, length: u64, wait: Wait) -> Result<()> {
        if length > overlay.length() {
            fail!(BadArgument, "cannot take {length} blocks from {}", overlay.length());
        }
        if overlay.is_stranded() {
            fail!(InvalidOperation, "the feed was truncated under the blocks that are to be added");
        }
        if !overlay.rests_on(&self.view(wait)?)? {
            fail!(InvalidOperation, "the blocks that are to be added follow those of another feed");
        }
        Ok(())
    }

    /// Writes the blocks of `overlay` up to `length` that the feed lacks.
    pub(super) fn write_blocks(
        &self,
        writer: &mut Writer,
        overlay: &Overlay,
        length: u64,
        wait: Wait,
    ) -> Result<Option<Bits>> {
        const RUN_BYTES: u64 = 4 << 20;
        let blocks = self.state.read().held.first_unset(overlay.shared())..length;
        if blocks.is_empty() {
            return Ok(None);
        }
        let view = self.view(wait)?.through(length, Some(overlay));
        let (mut next, mut offset) = (blocks.start, tree::byte_offset(&view, blocks.start)?);
        while next < length {
            let run = overlay.read(next..length, RUN_BYTES);
            if run.is_empty() {
                fail!(BlockNotAvailable, "block {next} is to be added, and is not stored here");
            }
            self.layout.data().write(offset, run.bytes())?;
            (next, offset) = (next + run.len() as u64, offset + run.bytes().len() as u64);
            writer.unverified += run.bytes().len() as u64;
        }
        Ok(Some(Bits { drop: false, blocks }))
    }
}

/// The feed's own user data is Hypercore 10's, and so not in the annex.
fn user_data_of(edit: &Edit) -> Result<Option<(String, Option<Vec<u8>>)>> {
    let is_own = |shelf: &Shelf| shelf.branch.is_empty() && shelf.space == Space::UserData;
    let (key, value) = match edit {
        Edit::Put(shelf, key, value) if is_own(shelf) => (key, Some(value.clone())),
        Edit::Delete(shelf, key, end) if is_own(shelf) => {
            if end.as_deref().and_then(|end| end.strip_prefix(&key[..])) != Some(&[0]) {
                fail!(BadArgument, "a feed's user data is deleted one key at a time");
            }
            (key, None)
        }
        Edit::SetBranch(name, _) | Edit::DeleteBranch(name) if name.is_empty() => {
            fail!(BadArgument, "a branch needs a name")
        }
        _ => return Ok(None),
    };
    let key = String::from_utf8_lossy(key).into_owned();
    check_unreserved(&key)?;
    Ok(Some((key, value.filter(|value| !value.is_empty()))))
}
