//! Checks every stored block and node against the signed roots.

mod files;

use std::ops::Range;

use super::repair::{blank, read_slot, stored_under};
use super::{Log, View};
use crate::auth::{Authority, Key, Manifest};
use crate::error::{Error, Result};
use crate::io::Wait;
use crate::tree::{Head, Node, NodeIndex, NodeSource, Roots};
use crate::{Bitfield, Blocks, Format};

/// A fully held subtree is read and hashed in one go if it is within both of these.
const SUBTREE_BLOCKS: u64 = 1 << 13;
const SUBTREE_BYTES: u64 = 4 << 20;

/// What an audit found.
#[derive(Clone, Debug, Default)]
pub struct Audit {
    /// How many nodes hash up to the roots.
    pub nodes: u64,
    /// How many held blocks do.
    pub blocks: u64,
    /// The held blocks whose bytes differ from what was signed.
    pub damaged: Bitfield,
    /// The held blocks that lie under a damaged node, and so cannot be proved.
    pub unprovable: Bitfield,
    /// How many nodes do not match their children.
    pub damaged_nodes: u64,
    /// Whether the signature fails to cover the roots.
    pub bad_signature: bool,
    /// A sentence on each other piece of damage.
    pub faults: Vec<String>,
    /// The blocks that are intact on disk but not held. Their bits may be damaged, but a crash
    /// leaves such blocks too, and so does clearing them where space cannot be freed.
    pub unclaimed: Bitfield,
}

impl Audit {
    fn merge(mut self, other: Self) -> Self {
        self.nodes += other.nodes;
        self.blocks += other.blocks;
        self.damaged_nodes += other.damaged_nodes;
        other.damaged.runs_in(0..u64::MAX).for_each(|run| self.damaged.insert(run));
        other.unprovable.runs_in(0..u64::MAX).for_each(|run| self.unprovable.insert(run));
        other.unclaimed.runs_in(0..u64::MAX).for_each(|run| self.unclaimed.insert(run));
        self
    }
}

impl Log {
    /// Checks the whole feed. With `forget`, damaged blocks stop counting as held, so that a replica
    /// fetches them again. Damaged nodes are then rebuilt, and where they cannot be, the blocks under
    /// them count as damaged. Their bytes stay on disk either way.
    pub fn audit(&self, forget: bool) -> Result<Audit> {
        // No write may run meanwhile, so each thread's view is of the same state.
        let mut writer = if forget { self.write_turn(Wait::Yes)? } else { self.writer.lock() };
        if let Some(archive) = self.layout.archive() {
            return super::open_archive::audit(archive);
        }
        let head = self.head();
        let mut audit = Audit::default();
        for root in head.roots.nodes() {
            audit = audit.merge(self.audit_under(*root)?);
            audit.damaged_nodes += u64::from(self.slot(root.index)? != Some(*root));
        }
        audit.bad_signature = !self.is_signed(&head);
        audit.faults = match self.format() {
            Format::Sleep => self.audit_signatures(head.roots.length())?,
            // A write that failed may have torn a header, which opening puts right.
            _ if self.files.check_running().is_err() => Vec::new(),
            _ => self.audit_oplog()?,
        };
        let is_mendable = audit.damaged_nodes > 0 || !audit.faults.is_empty();
        if forget && is_mendable && !audit.bad_signature {
            for run in self.mend(&mut writer)?.runs_in(0..u64::MAX) {
                audit.unprovable.remove(run.clone());
                audit.damaged.insert(run);
            }
        }
        if forget {
            self.forget(&mut writer, &audit.damaged.runs_in(0..u64::MAX).collect::<Vec<_>>())?;
        }
        Ok(audit)
    }

    /// Whether the feed's key vouches for `head`. A static feed that has no key yet needs nothing.
    pub(super) fn is_signed(&self, head: &Head) -> bool {
        self.key()
            .is_none_or(|key| is_signed_by(key, self.authority().map(Authority::manifest), head))
    }

    /// Checks all that is stored under `node`, which is trusted.
    fn audit_under(&self, node: Node) -> Result<Audit> {
        let (blocks, view) = (node.index.blocks(), self.view(Wait::Yes)?);
        let mut audit = Audit { nodes: 1, ..Audit::default() };
        let is_held = self.state.read().held.contains_all(blocks.clone());
        let is_small = node.index.width() <= SUBTREE_BLOCKS && node.size <= SUBTREE_BYTES;
        let children = node.index.children();
        if is_held && (is_small || children.is_none()) && self.subtree_is_intact(&view, node)? {
            (audit.blocks, audit.nodes) = (node.index.width(), 2 * node.index.width() - 1);
            return Ok(audit);
        }
        let Some((left, right)) = children else {
            if is_held {
                audit.damaged.insert(blocks);
            } else if self.lies_unclaimed(&view, node)? {
                audit.unclaimed.insert(blocks);
            }
            return Ok(audit);
        };

        // The view caches the upper nodes, which would hide damage to them.
        let stored =
            |index| if node.index.depth() > 6 { self.slot(index) } else { view.node(index) };
        let children = (stored(left)?, stored(right)?);
        drop(view);
        if let (Some(left), Some(right)) = children
            && left.join(&right, self.suite()).is_ok_and(|parent| parent == node)
        {
            let (left, right) = match is_small {
                true => (self.audit_under(left), self.audit_under(right)),
                false => rayon::join(|| self.audit_under(left), || self.audit_under(right)),
            };
            return Ok(audit.merge(left?).merge(right?));
        }
        let is_gap = self.format() == Format::Sleep && children.1.is_none();
        if is_gap {
            audit = audit.merge(self.audit_gap(left)?).merge(self.audit_gap(right)?);
        } else {
            self.state.read().held.runs_in(blocks).for_each(|run| audit.unprovable.insert(run));
        }
        let is_cut_off =
            !is_gap && (children != (None, None) || self.has_nodes_under(node.index)?);
        audit.damaged_nodes += u64::from(is_cut_off || audit.unprovable.run_count() > 0);
        Ok(audit)
    }

    /// Checks what lies under `index`, to which no stored path leads. A sparse SLEEP folder keeps
    /// the roots of earlier lengths there, each vouched for by the signature of its own time.
    fn audit_gap(&self, index: NodeIndex) -> Result<Audit> {
        let damaged_nodes = u64::from(self.slot(index)? == Some(blank(index)));
        let mut audit = Audit { damaged_nodes, ..Audit::default() };
        let is_held = self.state.read().held.runs_in(index.blocks()).next().is_some();
        if !is_held && !self.has_nodes_under(index)? {
            return Ok(audit);
        }
        let view = self.view(Wait::Yes)?;
        let top = view.node(index)?;
        let head = top.map(|top| view.head_above(top.index)).transpose()?.flatten();
        drop(view);
        let is_signed =
            |head| self.authority().is_some_and(|authority| authority.verify(&head).is_ok());
        match (top, index.children()) {
            (Some(top), _) if head.is_some_and(is_signed) => return self.audit_under(top),
            (None, Some((left, right))) => {
                return Ok(audit.merge(self.audit_gap(left)?).merge(self.audit_gap(right)?));
            }
            _ => self
                .state
                .read()
                .held
                .runs_in(index.blocks())
                .for_each(|run| audit.unprovable.insert(run)),
        }
        Ok(audit)
    }

    /// The slots from the first leaf of `blocks` to the last. One that a SLEEP folder trusts although
    /// it is empty counts as a node with no hash.
    pub(super) fn trusted_slots(&self, blocks: Range<u64>) -> Result<Vec<Option<Node>>> {
        let mut slots = self.layout.run(blocks.clone(), Wait::Yes)?;
        for (index, slot) in (2 * blocks.start..).map(NodeIndex).zip(&mut slots) {
            if slot.is_none() && self.layout.knows(index) == Some(true) {
                *slot = Some(blank(index));
            }
        }
        Ok(slots)
    }

    fn slot(&self, index: NodeIndex) -> Result<Option<Node>> {
        read_slot(&|blocks| self.trusted_slots(blocks), index)
    }

    fn has_nodes_under(&self, top: NodeIndex) -> Result<bool> {
        let (read_slots, mut found) = (|blocks| self.trusted_slots(blocks), Vec::new());
        stored_under(&read_slots, &Bitfield::default(), top, &mut found)?;
        Ok(!found.is_empty())
    }

    /// Whether the data has the block of `leaf`. One of zeros cannot be told from a hole.
    fn lies_unclaimed(&self, view: &View, leaf: Node) -> Result<bool> {
        // A sparse replica's holes are not worth reading.
        if leaf.size > 1 << 20 && leaf.size > self.layout.data().allocated()? {
            return Ok(false);
        }
        let index = leaf.index.blocks().start;
        Ok(read_unchecked(view, index, &[Some(leaf)])?.is_some_and(|block| {
            block.bytes().iter().any(|&byte| byte != 0)
                && Node::leaves(self.suite(), (index..).zip(block.iter())) == [leaf]
        }))
    }

    fn subtree_is_intact(&self, view: &View, top: Node) -> Result<bool> {
        let before = Roots::load(view, top.index.blocks().start)?;
        let Some(before) = before else { return Ok(false) };
        self.matches_tree(view, top.index.blocks(), Some(before), Some(top.index))
    }

    /// Whether the data of `blocks` hashes to their stored leaves. Given the roots `before` them,
    /// the parents that they complete must match as well.
    pub(super) fn is_intact(
        &self,
        view: &View,
        blocks: Range<u64>,
        before: Option<Roots>,
    ) -> Result<bool> {
        self.matches_tree(view, blocks, before, None)
    }

    /// Parents above `top` are not compared.
    fn matches_tree(
        &self,
        view: &View,
        mut blocks: Range<u64>,
        mut roots: Option<Roots>,
        top: Option<NodeIndex>,
    ) -> Result<bool> {
        while !blocks.is_empty() {
            let (start, end) = (blocks.start, blocks.end.min(blocks.start + SUBTREE_BLOCKS));
            let stored = view.run(start..end)?;
            let Some(data) = read_unchecked(view, start, &stored)? else { return Ok(false) };
            let mut nodes = Node::leaves(self.suite(), (start..).zip(data.iter()));
            if let Some(roots) = &mut roots {
                nodes = roots.append(self.suite(), nodes);
            }
            for node in nodes.iter().filter(|node| top.is_none_or(|top| top.contains(node.index))) {
                let in_run = node.index.0.checked_sub(2 * start).map(|slot| stored[slot as usize]);
                if in_run.map_or_else(|| view.node(node.index), Ok)? != Some(*node) {
                    return Ok(false);
                }
            }
            blocks.start += data.len() as u64;
        }
        Ok(true)
    }
}

/// Whether the feed with `key` and `manifest` vouches for `head`, by a signature of either age.
pub(super) fn is_signed_by(key: &Key, manifest: Option<&Manifest>, head: &Head) -> bool {
    let is_valid = |legacy| Authority::new(*key, manifest?.clone(), legacy).ok()?.verify(head).ok();
    head.roots.length() == 0 || is_valid(false).or_else(|| is_valid(true)).is_some()
}

/// The first of the blocks whose slots are `stored`, and as many more as a subtree's bytes allow,
/// held or not. None if a size is missing or absurd, or the data file ends early.
fn read_unchecked(
    view: &View,
    start: u64,
    stored: &[Option<Node>],
) -> Result<Option<Blocks<'static>>> {
    let (mut sizes, mut total) = (Vec::new(), 0);
    for leaf in stored.iter().step_by(2) {
        let Some(leaf) = leaf.filter(|leaf| leaf.size <= super::view::MAX_STORED_SIZE) else {
            return Ok(None);
        };
        if total + leaf.size > SUBTREE_BYTES && !sizes.is_empty() {
            break;
        }
        total += leaf.size;
        sizes.push(leaf.size as u32);
    }
    match view.read_data(start, total) {
        Ok(Some(bytes)) => Blocks::new(bytes, sizes).map(Some),
        Ok(None) | Err(Error::InvalidOperation(_)) => Ok(None),
        Err(error) => Err(error),
    }
}
