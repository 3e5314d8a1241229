//! Works out a SLEEP folder's state: what its bitfield vouches for, and the appends after that.
//!
//! A node gets its bit only once a signed state that has it is on disk, with the bits of its blocks.
//! So the feed is as long as the first signature that covers every such node. If there is none, no
//! power cut is to blame.

use std::ops::Range;

use super::SleepFolder;
use super::survey::Survey;
use crate::Bitfield;
use crate::auth::Authority;
use crate::error::{Result, fail};
use crate::format::{Layout, REPAIR, TreeFile, Window};
use crate::hash::Suite;
use crate::io::Wait;
use crate::tree::{Head, MAX_LENGTH, Node, NodeIndex, Roots};

const SUITE: Suite = Suite::Blake2bDat;
/// How much of an append is checked at a time.
const STEP_BLOCKS: u64 = 1 << 13;
const STEP_BYTES: u64 = 4 << 20;
/// No block can be larger, so a size above it is a torn node.
const MAX_SIZE: u64 = 1 << 24;
/// How many signatures are tried. A replica may have some whose roots never reached the disk.
const MAX_CANDIDATES: usize = 64;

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
        let mut head = self.published_head(authority)?;
        let mut rolled_back = Survey::run(self, &mut self.pages.write().0, &head.roots)?;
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

    /// The first state that the key vouches for, and that has every node which the bitfield names.
    fn published_head(&self, authority: Option<&Authority>) -> Result<Head> {
        let reach = self.pages.read().0.reach();
        if reach == 0 {
            return Ok(Head::default());
        }
        if reach > MAX_LENGTH {
            fail!(
                Corrupt,
                "{} names a node beyond any feed. {REPAIR}",
                self.files.path("bitfield")
            );
        }
        let is_valid = |head: &Head| authority.is_none_or(|by| by.verify(head).is_ok());
        let mut length = reach;
        for _ in 0..MAX_CANDIDATES {
            let next = self.signatures.first(length..MAX_LENGTH + 1, Wait::Yes)?;
            let Some((signed, signature)) = next else { break };
            if let Some(head) = self.head_at(signed, Some(signature))?.filter(is_valid) {
                return Ok(head);
            }
            length = signed + 1;
        }

        // Hypercore 9 cuts the signatures when it truncates, and does not sign what is left.
        let is_truncated = length == reach && self.signatures.last_length()? == reach;
        let unsigned = self.head_at(reach, None)?;
        if let Some(head) = unsigned.clone().filter(|head| is_truncated || is_valid(head)) {
            return Ok(head);
        }
        // A static feed has one length, and a replica may have the bits of only some of its roots.
        let whole = self.head_at(tree_length(&self.tree)?.max(reach), None)?;
        if let Some(head) = whole.filter(is_valid) {
            return Ok(head);
        }
        let (tree, signatures) = (self.tree_path(), self.signatures.file.path());
        match unsigned {
            None => fail!(Corrupt, "{tree} lacks the roots for length {reach}. {REPAIR}"),
            Some(_) if length == reach => fail!(
                Corrupt,
                "nothing vouches for block {}: {signatures} is cut short, or the key or the tree is \
                 damaged. {REPAIR}",
                reach - 1
            ),
            Some(_) => fail!(
                Corrupt,
                "the signature for length {reach} does not verify: {signatures}, the key or the \
                 tree is damaged. {REPAIR}"
            ),
        }
    }

    /// The state at `length` as the tree file has it, whatever the bitfield says.
    fn head_at(&self, length: u64, signature: Option<Vec<u8>>) -> Result<Option<Head>> {
        let mut roots = Roots::default();
        for index in NodeIndex::cover(0..length) {
            let root = self.tree.node(index, length, &mut Window::default(), Wait::Yes)?;
            if root.is_none_or(|root| roots.push(SUITE, root, &mut Vec::new()).is_err()) {
                return Ok(None);
            }
        }
        Ok(Some(Head { roots, fork: 0, signature }))
    }

    /// Takes up the append that follows `head`, if its blocks and its signature all got here.
    fn next_append(&self, head: &Head, authority: Option<&Authority>) -> Result<Option<Head>> {
        let (start, last) = (head.roots.length(), self.signatures.last_length()?);
        let (mut next, mut missing) = (Head { signature: None, ..head.clone() }, Vec::new());
        while next.signature.is_none() {
            let from = next.roots.length();
            let signed = self.signatures.first(from + 1..from + 1 + STEP_BLOCKS, Wait::Yes)?;
            let end = signed.as_ref().map_or(from + STEP_BLOCKS, |(length, _)| *length);
            let is_over = authority.is_some() && from >= last;
            if is_over || !self.regrow(&mut next.roots, from..end, &mut missing)? {
                return Ok(None);
            }
            if authority.is_none() {
                break;
            }
            let signed = signed.filter(|(length, _)| *length == next.roots.length());
            next.signature = signed.map(|(_, signature)| signature);
        }
        if authority.is_some_and(|authority| authority.verify(&next).is_err()) {
            return Ok(None);
        }
        self.tree.insert(&missing);
        let (pages, length) = (&mut self.pages.write().0, next.roots.length());
        pages.hold(start..length);
        for index in NodeIndex::leaf(start).lineage(length) {
            pages.trust(index.0..index.0 + 1);
        }
        Ok(Some(next))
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
        let bytes = self.data.read_up_to(roots.byte_length(), total, Wait::Yes)?;
        let mut rest = &bytes[..];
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

/// The greatest length whose roots are in the tree file.
pub(super) fn tree_length(tree: &TreeFile) -> Result<u64> {
    (0..MAX_LENGTH.ilog2()).rev().try_fold(0, |length, depth| {
        let index = NodeIndex::at(depth, length);
        let root = tree.node(index, MAX_LENGTH, &mut Window::default(), Wait::Yes)?;
        Ok(root.map_or(length, |_| index.blocks().end))
    })
}
