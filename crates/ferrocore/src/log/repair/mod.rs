//! Rebuilds a damaged feed's tree and bitfield from the data that is intact.
//!
//! A repair trusts only what hashes up to a valid signature. It never writes to the data, and it
//! copies each file before it changes it. `docs/durability.md` has the argument.

mod copies;
mod mend;
mod oplog;
mod remains;
mod salvage;
mod sleep;

use std::sync::Arc;

use remains::{ReadSlots, Remains};
use salvage::Salvage;

use super::Log;
use crate::Bitfield;
use crate::auth::Key;
use crate::error::{Result, fail};
use crate::format::{self, Contents, Format};
use crate::io::{Files, Folder};
use crate::tree::{Head, Node, NodeIndex};

/// Under a node of up to this many blocks, every slot is looked at for nodes that nothing leads to.
/// The tree file of a sparse replica can span terabytes.
const SCANNED_BLOCKS: u64 = 1 << 20;
const SCAN_STEP: u64 = 1 << 13;

/// What a repair did.
#[derive(Clone, Debug, Default)]
pub struct Repair {
    /// The feed's length now.
    pub length: u64,
    /// How many blocks it holds now.
    pub blocks: u64,
    /// How many nodes were worked out anew.
    pub rebuilt_nodes: u64,
    /// How many stored nodes were dropped, because nothing proves them.
    pub dropped_nodes: u64,
    /// The intact blocks that were not claimed, and now are.
    pub regained: Bitfield,
    /// The blocks that were claimed, and are damaged or cannot be proved. A peer can supply them.
    pub lost: Bitfield,
    /// Whether the feed had been longer, and no signature for that length can be verified.
    pub is_shortened: bool,
    /// The file that the secret key was moved to, so that a shortened feed is not signed over.
    pub secret_key: Option<String>,
    /// A sentence on each other thing that was changed.
    pub notes: Vec<String>,
    /// The copies of the files as they were. Without any, nothing needed to be kept.
    pub copies: Vec<String>,
}

impl Log {
    /// Repairs the feed in `folder`, which must not be open and need not open. `key` is the one
    /// that it must have. A SLEEP folder whose own is damaged may need it.
    pub fn repair(folder: Arc<dyn Folder>, key: Option<Key>) -> Result<Repair> {
        let files = Files::new(folder, false, true);
        let path = files.folder.path();
        match format::detect(&files)? {
            Contents::Feed(Format::Hypercore) => oplog::repair(&files, key),
            Contents::Feed(_) => sleep::repair(&files, key),
            Contents::Neither if files.contains("key")? && files.contains("tree")? => {
                sleep::repair(&files, key)
            }
            Contents::Neither if files.contains("data")? || files.contains("tree")? => fail!(
                StorageConflict,
                "{path} has a feed's data, but no oplog and so no key or signature to check it by. \
                 Nothing was changed. Restore the folder, or clone the feed into a new one"
            ),
            Contents::Neither => fail!(StorageEmpty, "No Hypercore is stored here: {path}"),
            Contents::Store => {
                fail!(StorageConflict, "{path} holds a store: repair a feed's folder under cores/")
            }
        }
    }
}

impl Repair {
    /// All that follows from the salvage under `head`.
    fn of(
        head: &Head,
        salvage: &Salvage,
        [rebuilt, blanks]: [&[Node]; 2],
        held: &Bitfield,
    ) -> Self {
        Self {
            length: head.roots.length(),
            blocks: salvage.intact.count(0..u64::MAX),
            rebuilt_nodes: rebuilt.len() as u64,
            dropped_nodes: blanks.len() as u64,
            regained: without(&salvage.intact, held),
            lost: without(held, &salvage.intact),
            ..Self::default()
        }
    }
}

/// Salvages the newest state that `newest` finds within a length. The feed is known to have been on
/// disk up to `synced`. Beyond that, a writer keeps only the appends that are whole, as in recovery:
/// no peer has seen the others, so their gaps could never be filled.
fn salvage_newest<'a>(
    remains: impl Fn() -> Result<Remains<'a>>,
    mut newest: impl FnMut(&mut Remains, u64) -> Result<Head>,
    synced: u64,
    is_writer: bool,
) -> Result<(Head, Salvage<'a>)> {
    let mut limit = u64::MAX;
    loop {
        let mut salvage = Salvage::new(remains()?);
        let head = newest(&mut salvage.remains, limit)?;
        salvage.add(&head.roots)?;
        limit = salvage.intact.first_unset(synced);
        if !is_writer || limit >= head.roots.length() {
            return Ok((head, salvage));
        }
    }
}

/// What is written to empty the slot of `index`.
pub(super) fn blank(index: NodeIndex) -> Node {
    Node { index, size: 0, hash: [0; 32] }
}

/// The slot of one node, as the file has it and not as a cache does.
pub(super) fn read_slot(read_slots: ReadSlots, index: NodeIndex) -> Result<Option<Node>> {
    Ok(read_slots(index.0 / 2..index.0.div_ceil(2) + 1)?[(index.0 % 2) as usize])
}

/// Adds to `found` the nodes that are stored under `top`. In a very wide subtree, it follows only
/// the ways to stored children and `held` blocks.
pub(super) fn stored_under(
    read_slots: ReadSlots,
    held: &Bitfield,
    top: NodeIndex,
    found: &mut Vec<NodeIndex>,
) -> Result<()> {
    let blocks = top.blocks();
    if top.width() <= SCANNED_BLOCKS {
        for start in blocks.clone().step_by(SCAN_STEP as usize) {
            let slots = read_slots(start..blocks.end.min(start + SCAN_STEP + 1))?;
            let nodes = slots.iter().take(2 * SCAN_STEP as usize).flatten();
            found.extend(nodes.map(|node| node.index).filter(|&index| index != top));
        }
        return Ok(());
    }
    for child in top.children().into_iter().flat_map(<[_; 2]>::from) {
        let is_stored = read_slot(read_slots, child)?.is_some();
        found.extend(is_stored.then_some(child));
        if is_stored || held.runs_in(child.blocks()).next().is_some() {
            stored_under(read_slots, held, child, found)?;
        }
    }
    Ok(())
}

fn without(set: &Bitfield, others: &Bitfield) -> Bitfield {
    let mut rest = set.clone();
    others.runs_in(0..u64::MAX).for_each(|run| rest.remove(run));
    rest
}
