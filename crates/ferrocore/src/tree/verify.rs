//! Rebuilds the part of a tree that a proof describes.

use super::{Head, MAX_LENGTH, Node, NodeIndex, NodeSource, Proof, Roots, UpgradeProof};
use crate::error::{Result, fail};
use crate::hash::Suite;

/// What a proof amounts to. None of it is trusted until `anchor` has been compared with a trusted
/// node and the signature of `head` has been checked.
#[derive(Debug, Default)]
pub struct Unfolded {
    /// Nodes that hash up to `anchor`, itself included.
    pub anchored: Vec<Node>,
    /// The top of a path that `head` does not cover.
    pub anchor: Option<Node>,
    /// Siblings on a path that the peer supplied both of. A parent's hash covers only the sum of
    /// their sizes, so bytes may have been shifted between them: they must replace no stored node.
    pub unsettled: Vec<NodeIndex>,
    /// Nodes that hash up to the roots of `head`, those of the tree before included.
    pub signed: Vec<Node>,
    /// The state that an upgrade leads to.
    pub head: Option<Head>,
}

/// Hashes `proof` up to its top. `leaves` are those of its blocks, which the caller hashes so that
/// it can do so for many proofs at once. `base` is the tree that an upgrade starts from.
pub fn unfold(suite: Suite, proof: &Proof, leaves: &[Node], base: Roots) -> Result<Unfolded> {
    let mut nodes = Vec::new();
    let mut top = None;
    if let Some((&first, siblings)) = proof.seek.as_ref().and_then(|seek| seek.nodes.split_first())
    {
        nodes.push(first);
        top = Some(climb(suite, first, siblings, None, &mut nodes)?);
    }
    if let Some(block) = &proof.block {
        let first = fold(suite, block.index, leaves, &mut nodes)?;
        top = Some(climb(suite, first, &block.nodes, top, &mut nodes)?);
    } else if let Some(hash) = &proof.hash {
        let Some((&first, siblings)) = hash.nodes.split_first() else {
            fail!(InvalidProof, "the proof of node {} is empty", hash.index);
        };
        if first.index != hash.index {
            fail!(InvalidProof, "the proof of node {} starts at {}", hash.index, first.index);
        }
        nodes.push(first);
        top = Some(climb(suite, first, siblings, top, &mut nodes)?);
    }

    let mut unfolded = Unfolded { unsettled: supplied_pairs(proof), ..Unfolded::default() };
    if let Some(upgrade) = &proof.upgrade {
        let roots = extend(suite, base, upgrade, &mut top, &mut unfolded.signed)?;
        unfolded.head =
            Some(Head { roots, fork: proof.fork, signature: upgrade.signature.clone() });
    }
    match top {
        Some(_) => (unfolded.anchor, unfolded.anchored) = (top, nodes),
        None => unfolded.signed.extend(nodes),
    }
    Ok(unfolded)
}

/// Hashes a Dat proof up from `leaf` until it meets a node in `known`, or else up to the roots of
/// the length that its last node implies. Nodes that `given` leaves out are taken from `known`.
pub(crate) fn unfold_dat(
    suite: Suite,
    known: &impl NodeSource,
    leaf: Node,
    given: &[Node],
    signature: Option<&[u8]>,
) -> Result<Unfolded> {
    let mut given = given.iter().copied().peekable();
    let (mut top, mut nodes) = (leaf, vec![leaf]);
    while known.node(top.index)?.is_none() {
        let index = top.index.sibling();
        let sibling = given.next_if(|node| node.index == index);
        // A known sibling may be the root of an island, which no proof may replace or resize.
        let Some(sibling) = known.node(index)?.or(sibling) else {
            let others: Vec<_> = given.collect();
            let roots = roots_around(suite, known, top, &others)?;
            nodes.extend(roots.nodes().iter().filter(|root| root.index != top.index));
            let head = Head { roots, fork: 0, signature: signature.map(<[u8]>::to_vec) };
            return Ok(Unfolded { signed: nodes, head: Some(head), ..Unfolded::default() });
        };
        top = top.join(&sibling, suite)?;
        nodes.extend([sibling, top]);
    }
    Ok(Unfolded { anchored: nodes, anchor: Some(top), ..Unfolded::default() })
}

/// The roots of the shortest tree that has `top` and `others` among them.
fn roots_around(
    suite: Suite,
    known: &impl NodeSource,
    top: Node,
    others: &[Node],
) -> Result<Roots> {
    let length =
        others.last().map_or(0, |last| last.index.blocks().end).max(top.index.blocks().end);
    if length > MAX_LENGTH {
        fail!(InvalidProof, "the proof claims more than {MAX_LENGTH} blocks");
    }
    let mut roots = Roots::default();
    for index in NodeIndex::cover(0..length) {
        let given = [top].iter().chain(others).find(|node| node.index == index).copied();
        match given.map_or_else(|| known.node(index), |node| Ok(Some(node)))? {
            Some(root) => roots.push(suite, root, &mut Vec::new())?,
            None => fail!(InvalidProof, "the proof lacks root {index}"),
        }
    }
    if !roots.nodes().contains(&top) {
        fail!(InvalidProof, "the proof ends at node {}, below the roots", top.index);
    }
    Ok(roots)
}

/// Whether `node` hashes up, through the siblings in `source`, to one of `roots`.
pub fn is_proven(
    source: &impl NodeSource,
    suite: Suite,
    roots: &Roots,
    node: Node,
) -> Result<bool> {
    let mut top = node;
    while top.index.parent().fits(roots.length()) {
        let sibling = source.node(top.index.sibling())?;
        match sibling.map(|sibling| top.join(&sibling, suite)) {
            Some(Ok(parent)) => top = parent,
            _ => return Ok(false),
        }
    }
    Ok(roots.nodes().contains(&top))
}

/// The nodes on the paths of `proof` whose siblings are there too. Only where a path starts from a
/// node, and not from blocks, can there be such a pair.
fn supplied_pairs(proof: &Proof) -> Vec<NodeIndex> {
    let seek = proof.seek.as_ref().map_or(&[][..], |seek| &seek.nodes);
    let target = match (&proof.block, &proof.hash) {
        (Some(block), _) => &block.nodes[..],
        (None, hash) => hash.as_ref().map_or(&[][..], |hash| &hash.nodes),
    };
    let starts = seek.first().into_iter().chain(target.first()).map(|node| node.index);
    starts
        .filter(|start| seek.iter().chain(target).any(|node| node.index == start.sibling()))
        .flat_map(|start| [start, start.sibling()])
        .collect()
}

/// Hashes the leaves under `index` up to it, a level at a time.
fn fold(suite: Suite, index: NodeIndex, leaves: &[Node], made: &mut Vec<Node>) -> Result<Node> {
    if leaves.len() as u64 != index.width() {
        fail!(InvalidProof, "{} blocks cannot make up node {index}", leaves.len());
    }
    let mut level_start = made.len();
    made.extend(leaves);
    while made.len() - level_start > 1 {
        let parents = Node::parents(suite, &made[level_start..]);
        level_start = made.len();
        made.extend(parents);
    }
    Ok(made[level_start])
}

/// Hashes `top` upwards through `siblings`, and through `spare` where it is the next sibling.
fn climb(
    suite: Suite,
    mut top: Node,
    siblings: &[Node],
    mut spare: Option<Node>,
    made: &mut Vec<Node>,
) -> Result<Node> {
    let mut siblings = siblings.iter().copied();
    while let Some(sibling) =
        spare.take_if(|spare| spare.index == top.index.sibling()).or_else(|| siblings.next())
    {
        top = top.join(&sibling, suite)?;
        made.extend([sibling, top]);
    }
    match spare {
        Some(spare) => fail!(InvalidProof, "the seek ends at node {}, off the path", spare.index),
        None => Ok(top),
    }
}

/// Grows `roots` by an upgrade, using `spare` where it is the next node.
fn extend(
    suite: Suite,
    mut roots: Roots,
    upgrade: &UpgradeProof,
    spare: &mut Option<Node>,
    made: &mut Vec<Node>,
) -> Result<Roots> {
    made.extend(roots.nodes());
    let mut given = upgrade.nodes.iter().copied();
    let mut added = Vec::new();
    for index in NodeIndex::cover(upgrade.blocks.clone()) {
        match spare.take_if(|spare| spare.index == index).or_else(|| given.next()) {
            Some(node) if node.index == index => added.push(node),
            _ => fail!(InvalidProof, "the upgrade lacks node {index}"),
        }
    }
    for &node in added.iter().chain(&upgrade.additional_nodes) {
        if !node.index.fits(MAX_LENGTH) {
            fail!(InvalidProof, "the upgrade claims more than {MAX_LENGTH} blocks");
        }
        made.push(node);
        roots.push(suite, node, made)?;
    }
    Ok(roots)
}
