//! Works out a SLEEP folder's state: what its bitfield vouches for, and the appends after that.
//!
//! The bitfield is written only once all that it names is on disk, but a power cut can leave any
//! mix of its old and new sectors. So a node counts only if a signature leads down to it, which all
//! that the last flush left does.

use std::collections::HashMap;
use std::ops::Range;

use super::SleepFolder;
use crate::Bitfield;
use crate::auth::Authority;
use crate::error::{Result, fail};
use crate::format::{Layout, Window};
use crate::hash::Suite;
use crate::io::Wait;
use crate::tree::{Head, MAX_LENGTH, Node, NodeIndex, NodeSource, Roots};

const SUITE: Suite = Suite::Blake2bDat;
/// How much of an append is checked at a time.
const STEP_BLOCKS: u64 = 1 << 13;
const STEP_BYTES: u64 = 4 << 20;
/// No block can be larger, so a size above it is a torn node.
const MAX_SIZE: u64 = 1 << 24;

/// The state that a folder opens in.
pub(crate) struct Recovered {
    pub head: Head,
    pub held: Bitfield,
    /// Whether something was written that does not count.
    pub rolled_back: bool,
}

impl SleepFolder {
    /// `authority` is None for a static feed that has no key yet.
    pub fn recover(&self, authority: Option<&Authority>) -> Result<Recovered> {
        self.pages.write().0.load(&self.bitfield.lock())?;
        let mut head = self.drop_unfounded(authority)?;
        let mut rolled_back = self.pages.read().0.is_stale();
        while let Some(next) = self.next_append(&head, authority)? {
            head = next;
        }
        let length = head.roots.length();
        rolled_back |= self.signatures.last_length()? > length;
        let held = self.pages.read().0.held().clone();
        if !self.files.read_only {
            self.ensure_headers()?;
            self.tree.write_back()?;
            if rolled_back || self.pages.read().0.is_stale() || self.tree.overhangs(length)? {
                self.sync()?;
                self.trim(length)?;
                self.sync()?;
            }
            drop(self.tree.settle());
        }
        Ok(Recovered { head, held, rolled_back })
    }

    /// Forgets the nodes that no signature leads to, and returns the longest signed state.
    fn drop_unfounded(&self, authority: Option<&Authority>) -> Result<Head> {
        let known = self.pages.read().0.known().clone();
        let Some(last) = known.last_set(u64::MAX).map(NodeIndex) else {
            self.pages.write().0.release(0..u64::MAX);
            return Ok(Head::default());
        };
        if !last.fits(MAX_LENGTH) {
            fail!(Corrupt, "{} names a node beyond any feed", self.bitfield.lock().path());
        }
        let mut survey = Survey {
            folder: self,
            authority,
            is_static: !self.has_signatures()?,
            known,
            verdicts: HashMap::new(),
            unfounded: Vec::new(),
            leaves: Bitfield::default(),
        };
        survey.search(NodeIndex::at(MAX_LENGTH.ilog2(), 0))?;

        let signed = survey.verdicts.iter().filter(|(_, is_signed)| **is_signed);
        let length = signed.map(|(length, _)| *length).max().unwrap_or(0);
        // Signatures reach the disk before the bits do, so no power cut explains a missing one.
        let is_vouched = last.blocks().end <= length.max(self.signatures.last_length()?);
        if !is_vouched && !self.has_static_roots(authority)? {
            fail!(
                Corrupt,
                "{} is cut short, or the key is not this feed's: nothing vouches for block {}. \
                 Nothing was changed. Restore the folder, or clone the feed again into a new one",
                self.signatures.file.path(),
                last.blocks().end - 1
            );
        }
        let Some(roots) = Roots::load(self, length)? else {
            fail!(
                Corrupt,
                "{} is damaged: the roots for length {length} are missing. Nothing was changed. \
                 Restore the folder, or clone the feed again into a new one",
                self.tree_path()
            );
        };
        let head = Head { roots, fork: 0, signature: self.signatures.get(length)? };

        let pages = &mut self.pages.write().0;
        survey.unfounded.iter().for_each(|index| pages.distrust(index.0..index.0 + 1));
        let mut start = 0;
        for run in survey.leaves.runs_in(0..u64::MAX).chain(std::iter::once(u64::MAX..u64::MAX)) {
            pages.release(start..run.start);
            start = run.end;
        }
        Ok(head)
    }

    /// Whether the roots in the tree file, trusted or not, hash to the key.
    fn has_static_roots(&self, authority: Option<&Authority>) -> Result<bool> {
        let mut head = Head::default();
        for depth in (0..MAX_LENGTH.ilog2()).rev() {
            let index = NodeIndex::at(depth, head.roots.length());
            let root = self.tree.node(index, MAX_LENGTH, &mut Window::default(), Wait::Yes)?;
            if root.is_some_and(|root| head.roots.push(SUITE, root, &mut Vec::new()).is_err()) {
                return Ok(false);
            }
        }
        Ok(authority.is_some_and(|authority| authority.verify(&head).is_ok()))
    }

    /// Takes up the append that follows `head`, if its blocks and its signature all got here.
    fn next_append(&self, head: &Head, authority: Option<&Authority>) -> Result<Option<Head>> {
        let (start, last) = (head.roots.length(), self.signatures.last_length()?);
        let (mut roots, mut missing, mut torn) = (head.roots.clone(), Vec::new(), Vec::new());
        while authority.is_none() || roots.length() < last {
            let from = roots.length();
            let signed = self.signatures.first(from + 1..from + 1 + STEP_BLOCKS, Wait::Yes)?;
            let end = signed.as_ref().map_or(from + STEP_BLOCKS, |(length, _)| *length);
            if !self.regrow(&mut roots, from..end, &mut missing)? {
                break;
            }
            let signed = signed.filter(|(length, _)| *length == roots.length());
            let next = Head { roots, fork: 0, signature: signed.map(|(_, signature)| signature) };
            // A signature that tore is passed over: the next one covers its blocks too.
            let is_valid =
                |authority: &Authority| next.signature.is_some() && authority.verify(&next).is_ok();
            if authority.is_none_or(is_valid) {
                self.tree.insert(&missing);
                for length in torn.into_iter().filter(|_| !self.files.read_only) {
                    self.signatures.put(length, &[0; 64])?;
                }
                let pages = &mut self.pages.write().0;
                let length = next.roots.length();
                pages.hold(start..length);
                for index in NodeIndex::leaf(start).lineage(length) {
                    pages.trust(index.0..index.0 + 1);
                }
                return Ok(Some(next));
            }
            torn.extend(next.signature.map(|_| next.roots.length()));
            roots = next.roots;
        }
        Ok(None)
    }

    /// Grows `roots` by as many of `blocks` as one step takes and as match their leaves. Parents
    /// that the tree file lacks go to `missing`. False if not even the first matches.
    fn regrow(
        &self,
        roots: &mut Roots,
        blocks: Range<u64>,
        missing: &mut Vec<Node>,
    ) -> Result<bool> {
        let stored = self.tree.run(blocks.clone(), Wait::Yes)?;
        let mut total = 0;
        let leaves: Vec<_> = (stored.iter().step_by(2))
            .map_while(|leaf| {
                let leaf = leaf.filter(|leaf| leaf.size <= MAX_SIZE && total < STEP_BYTES)?;
                total += leaf.size;
                Some(leaf)
            })
            .collect();
        let mut bytes = vec![0; total as usize];
        let filled = self.data.read(roots.byte_length(), &mut bytes, Wait::Yes)?;
        let mut rest = &bytes[..filled];
        let data = leaves.iter().map_while(|leaf| rest.split_off(..leaf.size as usize));
        let mut found = Node::leaves(SUITE, (blocks.start..).zip(data));
        found.truncate(found.iter().zip(&leaves).take_while(|(found, leaf)| found == leaf).count());
        let has_grown = !found.is_empty();
        let is_stored = |node: &Node| {
            node.index
                .0
                .checked_sub(2 * blocks.start)
                .is_some_and(|slot| stored[slot as usize] == Some(*node))
        };
        missing.extend(roots.append(SUITE, found).into_iter().filter(|node| !is_stored(node)));
        Ok(has_grown)
    }
}

impl NodeSource for SleepFolder {
    fn node(&self, index: NodeIndex) -> Result<Option<Node>> {
        Layout::node(self, index, index.blocks().end, &mut Window::default(), Wait::Yes)
    }
}

/// One walk over the nodes that the bitfield names.
struct Survey<'a> {
    folder: &'a SleepFolder,
    authority: Option<&'a Authority>,
    is_static: bool,
    known: Bitfield,
    /// Whether each length that was looked at is signed.
    verdicts: HashMap<u64, bool>,
    unfounded: Vec<NodeIndex>,
    /// The blocks whose leaves are founded.
    leaves: Bitfield,
}

impl Survey<'_> {
    /// Looks for the roots of signed states under `index`, which no founded parent vouches for.
    fn search(&mut self, index: NodeIndex) -> Result<()> {
        if self.known.runs_in(index.subtree()).next().is_none() {
            return Ok(());
        }
        if self.known.contains(index.0) {
            let Range { start, end } = index.blocks();
            let is_root = index.is_left()
                && NodeIndex::cover(0..start).all(|root| self.known.contains(root.0));
            if is_root && self.is_signed_from(end, index.depth())? {
                return self.keep(index);
            }
            self.unfounded.push(index);
        }
        index
            .children()
            .map_or(Ok(()), |(left, right)| self.search(left).and_then(|()| self.search(right)))
    }

    fn keep(&mut self, index: NodeIndex) -> Result<()> {
        let Some((left, right)) =
            index.children().filter(|_| !self.known.contains_all(index.subtree()))
        else {
            self.leaves.insert(index.blocks());
            return Ok(());
        };
        let is_linked = self.known.contains(left.0) && self.known.contains(right.0);
        let visit = if is_linked { Self::keep } else { Self::search };
        visit(self, left).and_then(|()| visit(self, right))
    }

    /// Whether `length`, or a greater one that known roots below `depth` make of it, is signed.
    /// The greatest is tried first.
    fn is_signed_from(&mut self, length: u64, depth: u32) -> Result<bool> {
        for next in (0..depth).rev().map(|depth| NodeIndex::at(depth, length)) {
            if self.known.contains(next.0)
                && self.is_signed_from(next.blocks().end, next.depth())?
            {
                return Ok(true);
            }
        }
        if let Some(&verdict) = self.verdicts.get(&length) {
            return Ok(verdict);
        }
        // A signature is only looked for. One that is damaged must be reported, and not rolled back.
        let verdict = match self.authority {
            None => true,
            Some(_) if !self.is_static => self.folder.signatures.get(length)?.is_some(),
            Some(authority) => Roots::load(self.folder, length)?
                .is_some_and(|roots| authority.verify(&Head { roots, ..Head::default() }).is_ok()),
        };
        self.verdicts.insert(length, verdict);
        Ok(verdict)
    }
}
