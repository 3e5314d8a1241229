//! Checks every stored block and node against the signed roots.

use std::ops::Range;

use super::{Log, View};
use crate::auth::Authority;
use crate::error::{Error, Result};
use crate::io::Wait;
use crate::tree::{Node, NodeIndex, NodeSource, Roots};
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
}

impl Audit {
    fn merge(mut self, other: Self) -> Self {
        self.nodes += other.nodes;
        self.blocks += other.blocks;
        self.damaged_nodes += other.damaged_nodes;
        other.damaged.runs_in(0..u64::MAX).for_each(|run| self.damaged.insert(run));
        other.unprovable.runs_in(0..u64::MAX).for_each(|run| self.unprovable.insert(run));
        self
    }
}

impl Log {
    /// Checks the whole feed. With `forget`, damaged blocks stop counting as held, so that a replica
    /// fetches them again. Their bytes stay on disk either way.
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
        }
        let is_valid = |legacy| {
            let manifest = self.authority()?.manifest().clone();
            Authority::new(*self.key()?, manifest, legacy).ok()?.verify(&head).ok()
        };
        let is_signed = head.roots.length() > 0 && self.key().is_some();
        audit.bad_signature = is_signed && is_valid(false).or_else(|| is_valid(true)).is_none();
        if forget {
            self.forget(&mut writer, &audit.damaged.runs_in(0..u64::MAX).collect::<Vec<_>>())?;
        }
        Ok(audit)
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
            audit.damaged.insert(if is_held { blocks } else { 0..0 });
            return Ok(audit);
        };

        let children = (view.node(left)?, view.node(right)?);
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
        let is_cut_off = !is_gap && children != (None, None);
        audit.damaged_nodes += u64::from(is_cut_off || audit.unprovable.run_count() > 0);
        Ok(audit)
    }

    /// Checks what lies under `index`, to which no stored path leads. A sparse SLEEP folder keeps
    /// the roots of earlier lengths there, each vouched for by the signature of its own time.
    fn audit_gap(&self, index: NodeIndex) -> Result<Audit> {
        let mut audit = Audit::default();
        if self.state.read().held.runs_in(index.blocks()).next().is_none() {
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
                return Ok(self.audit_gap(left)?.merge(self.audit_gap(right)?));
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
