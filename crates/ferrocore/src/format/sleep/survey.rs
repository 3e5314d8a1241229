//! Mends the bitfield's record of a tree, of which a power cut may have left any mix of sectors.
//!
//! A node counts if a signature leads down to it. Where the way down lacks a bit, the hashes in the
//! tree file stand in for it.

use std::collections::HashMap;
use std::ops::Range;

use super::SleepFolder;
use super::pages::Pages;
use crate::Bitfield;
use crate::error::Result;
use crate::format::Window;
use crate::hash::Suite;
use crate::io::Wait;
use crate::tree::{Node, NodeIndex, Roots};

/// One walk down from the roots.
pub(super) struct Survey<'a> {
    folder: &'a SleepFolder,
    pages: &'a mut Pages,
    length: u64,
    window: Window,
    /// Whether each earlier length that was looked at has a signature.
    verdicts: HashMap<u64, bool>,
    /// The blocks whose leaves count.
    leaves: Bitfield,
}

impl<'a> Survey<'a> {
    /// Leaves in `pages` the nodes that count under the signed `roots`, and the blocks that those
    /// prove. Returns whether a block under them had to go.
    pub fn run(folder: &'a SleepFolder, pages: &'a mut Pages, roots: &Roots) -> Result<bool> {
        let (length, (window, verdicts, leaves)) = (roots.length(), Default::default());
        let mut survey = Self { folder, pages, length, window, verdicts, leaves };
        roots.nodes().iter().try_for_each(|root| survey.keep(root.index))?;

        let Self { pages, leaves, .. } = survey;
        let (before, mut start) = (pages.held().count(0..length), 0);
        for run in leaves.runs_in(0..length).chain(std::iter::once(u64::MAX..u64::MAX)) {
            pages.release(start..run.start);
            start = run.end;
        }
        Ok(pages.held().count(0..length) < before)
    }

    /// Goes on from `index`, which counts.
    fn keep(&mut self, index: NodeIndex) -> Result<()> {
        self.pages.trust(index.0..index.0 + 1);
        let is_whole = self.pages.known().contains_all(index.subtree());
        let Some((left, right)) = index.children().filter(|_| !is_whole) else {
            self.leaves.insert(index.blocks());
            return Ok(());
        };
        let is_linked = self.knows(left) && self.knows(right)
            || (self.is_in_use(left) || self.is_in_use(right))
                && self.hash_up(left, right, index)?;
        let visit = if is_linked { Self::keep } else { Self::search };
        visit(self, left).and_then(|()| visit(self, right))
    }

    /// Looks for islands under `index`: the roots of earlier lengths, which no parent vouches for.
    fn search(&mut self, index: NodeIndex) -> Result<()> {
        if self.pages.known().runs_in(index.subtree()).next().is_none() {
            return Ok(());
        }
        if self.knows(index) {
            let Range { start, end } = index.blocks();
            let is_root =
                index.is_left() && NodeIndex::cover(0..start).all(|root| self.knows(root));
            if is_root && self.is_signed_from(end, index.depth())? {
                return self.keep(index);
            }
            self.pages.distrust(index.0..index.0 + 1);
        }
        let Some((left, right)) = index.children() else { return Ok(()) };
        self.search(left).and_then(|()| self.search(right))
    }

    /// Whether `length`, or a greater one that known roots below `depth` make of it, is signed.
    fn is_signed_from(&mut self, length: u64, depth: u32) -> Result<bool> {
        if let Some(&verdict) = self.verdicts.get(&length) {
            return Ok(verdict);
        }
        // A signature is only looked for. One that is damaged is for an audit to report.
        let mut verdict = self.folder.signatures.get(length)?.is_some();
        for next in (0..depth).rev().map(|depth| NodeIndex::at(depth, length)) {
            verdict = verdict
                || self.knows(next) && self.is_signed_from(next.blocks().end, next.depth())?;
        }
        self.verdicts.insert(length, verdict);
        Ok(verdict)
    }

    fn knows(&self, index: NodeIndex) -> bool {
        self.pages.known().contains(index.0)
    }

    /// Whether the bitfield names any node or block under `index`.
    fn is_in_use(&self, index: NodeIndex) -> bool {
        self.pages.known().runs_in(index.subtree()).next().is_some()
            || self.pages.held().runs_in(index.blocks()).next().is_some()
    }

    fn hash_up(&mut self, left: NodeIndex, right: NodeIndex, parent: NodeIndex) -> Result<bool> {
        let Some((left, right)) = self.slot(left)?.zip(self.slot(right)?) else { return Ok(false) };
        let Ok(joined) = left.join(&right, Suite::Blake2bDat) else { return Ok(false) };
        Ok(self.slot(parent)? == Some(joined))
    }

    fn slot(&mut self, index: NodeIndex) -> Result<Option<Node>> {
        self.folder.tree.node(index, self.length, &mut self.window, Wait::Yes)
    }
}
