//! Builds the proof that answers a query.

use std::ops::Range;

use super::seek::{descend, payload};
use super::{BlockProof, HashProof, Head, Node, NodeIndex, NodeSource};
use super::{Proof, Query, SeekProof, SeekQuery, Target, UpgradeProof};
use crate::Blocks;
use crate::error::{Result, fail};

/// How many levels above `index` the first known node lies: the `levels` to ask a peer for.
pub fn missing_levels(source: &impl NodeSource, length: u64, index: NodeIndex) -> Result<u64> {
    let mut levels = 0;
    for ancestor in index.lineage(length) {
        if source.node(ancestor)?.is_some() {
            break;
        }
        levels += 1;
    }
    Ok(levels)
}

/// Answers `query` from the tree at `head`. A [`BlockProof`] comes back with its blocks still to
/// be filled in.
pub fn prove(source: &impl NodeSource, head: &Head, query: &Query) -> Result<Proof<'static>> {
    let mut proof = Proof { fork: head.fork, ..Proof::default() };
    let length = head.roots.length();
    if length == 0 {
        return Ok(proof);
    }
    let added = query.upgrade.clone().unwrap_or(length..length);
    if query.upgrade.is_some() && (added.is_empty() || added.end > length) {
        fail!(InvalidOperation, "cannot upgrade from {} to {} of {length}", added.start, added.end);
    }

    // The node that the target and the seek lead up to, and the seek's deepest node.
    let (top, sought) = match (query.target, query.seek) {
        (Some(target), seek) if target.index.fits(added.start) => {
            let top = trusted_top(target, added.end)?;
            (Some(top), seek.map(|seek| seek_under(source, top, seek)).transpose()?)
        }
        (Some(_), Some(_)) => fail!(InvalidOperation, "cannot seek beside a block of the upgrade"),
        (Some(target), None) => match covering(&added, target.index) {
            Some(top) => (Some(top), None),
            None => fail!(InvalidOperation, "node {} is outside the tree", target.index),
        },
        (None, Some(seek)) => {
            let found = descend(source, NodeIndex::cover(0..added.end), seek.bytes, seek.padding)?;
            let sought = found.map(|(index, _)| index);
            (sought.and_then(|index| covering(&added, index)), sought)
        }
        (None, None) => (None, None),
    };

    if let Some(top) = top {
        let seek_top = match query.target {
            Some(target) => prove_target(source, target, top, sought, &mut proof)?,
            None => Some(top),
        };
        if let (Some(seek), Some(sought), Some(seek_top)) = (query.seek, sought, seek_top) {
            let indexes = [sought].into_iter().chain(siblings(sought, seek_top));
            proof.seek = Some(SeekProof { bytes: seek.bytes, nodes: read(source, indexes)? });
        }
    }
    if query.upgrade.is_some() {
        let others = NodeIndex::cover(added.clone()).filter(|&index| Some(index) != top);
        proof.upgrade = Some(UpgradeProof {
            nodes: read(source, others)?,
            additional_nodes: read(source, NodeIndex::cover(added.end..length))?,
            signature: head.signature.clone(),
            blocks: added,
        });
    }
    Ok(proof)
}

/// Adds the way from `target` up to `top`. A sibling that has `sought` under it is left out, for
/// the seek to yield, and is returned.
fn prove_target(
    source: &impl NodeSource,
    target: Target,
    top: NodeIndex,
    sought: Option<NodeIndex>,
    proof: &mut Proof,
) -> Result<Option<NodeIndex>> {
    let index = target.index;
    let yielded = sought.and_then(|sought| {
        siblings(index, top).find(|&sibling| sibling != sought && sibling.contains(sought))
    });
    let rest = siblings(index, top).filter(|&sibling| Some(sibling) != yielded);
    if target.with_blocks {
        let nodes = read(source, rest)?;
        proof.block = Some(BlockProof { index, blocks: Blocks::default(), nodes });
    } else {
        proof.hash =
            Some(HashProof { index, nodes: read(source, [index].into_iter().chain(rest))? });
    }
    Ok(yielded)
}

fn trusted_top(target: Target, length: u64) -> Result<NodeIndex> {
    match target.index.lineage(length).nth(target.levels.min(64) as usize) {
        Some(top) => Ok(top),
        None => fail!(InvalidOperation, "no node lies {} above {}", target.levels, target.index),
    }
}

fn seek_under(source: &impl NodeSource, top: NodeIndex, seek: SeekQuery) -> Result<NodeIndex> {
    let before = read(source, NodeIndex::cover(0..top.blocks().start))?;
    let start: u64 = before.iter().map(|node| payload(node, seek.padding)).sum();
    let found = match seek.bytes.checked_sub(start) {
        Some(0) => return Ok(top),
        Some(bytes) => descend(source, [top].into_iter(), bytes, seek.padding)?,
        None => None,
    };
    match found {
        Some((index, _)) => Ok(index),
        None => fail!(InvalidOperation, "byte {} is not under node {top}", seek.bytes),
    }
}

fn covering(blocks: &Range<u64>, index: NodeIndex) -> Option<NodeIndex> {
    NodeIndex::cover(blocks.clone()).find(|top| top.contains(index))
}

/// The siblings on the way from `index` up to `top`, which must contain it.
fn siblings(index: NodeIndex, top: NodeIndex) -> impl Iterator<Item = NodeIndex> {
    index.lineage(u64::MAX).take_while(move |&index| index != top).map(NodeIndex::sibling)
}

fn read(source: &impl NodeSource, indexes: impl Iterator<Item = NodeIndex>) -> Result<Vec<Node>> {
    indexes.map(|index| source.required(index)).collect()
}
