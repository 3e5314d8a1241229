//! From a block to its byte offset, and back.

use super::{Node, NodeIndex, NodeSource};
use crate::error::Result;

/// Where a byte lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Position {
    /// `offset` bytes into a block. The feed's very end is offset 0 of the block to come.
    At {
        /// The block's index.
        block: u64,
        /// The distance from the block's start.
        offset: u64,
    },
    /// Somewhere under a node whose children are not known here.
    Under(NodeIndex),
    /// After the feed's end.
    Beyond,
}

/// The bytes before `block`.
pub fn byte_offset(source: &impl NodeSource, block: u64) -> Result<u64> {
    NodeIndex::cover(0..block).map(|index| Ok(source.required(index)?.size)).sum()
}

/// Finds byte `bytes` of a tree of `length` blocks, not counting `padding` bytes in each block.
pub fn seek(source: &impl NodeSource, length: u64, bytes: u64, padding: u64) -> Result<Position> {
    if bytes == 0 {
        return Ok(Position::At { block: 0, offset: 0 });
    }
    let roots = NodeIndex::cover(0..length);
    Ok(match descend(source, roots, bytes, padding)? {
        Some((index, _)) if is_doubtful(source, index)? => Position::Under(index.parent()),
        Some((_, position)) => position,
        None => Position::Beyond,
    })
}

/// Whether a peer may have shifted bytes between `index` and its sibling. Their parent's hash covers
/// only the sum of the sizes, and the children of either settle both. Of leaves there is no telling.
fn is_doubtful(source: &impl NodeSource, index: NodeIndex) -> Result<bool> {
    let (Some((ours, _)), Some((theirs, _))) = (index.children(), index.sibling().children())
    else {
        return Ok(false);
    };
    Ok(source.node(ours)?.is_none()
        && source.node(index.sibling())?.is_some()
        && source.node(theirs)?.is_none())
}

/// Follows `bytes`, counted from the first of the adjacent subtrees `tops`, as far down as `source`
/// goes. Returns the node that decided the position, with the position.
pub(super) fn descend(
    source: &impl NodeSource,
    tops: impl Iterator<Item = NodeIndex>,
    mut bytes: u64,
    padding: u64,
) -> Result<Option<(NodeIndex, Position)>> {
    let after = |index: NodeIndex| (index, Position::At { block: index.blocks().end, offset: 0 });
    for mut index in tops {
        let size = payload(&source.required(index)?, padding);
        if bytes == size {
            return Ok(Some(after(index)));
        }
        if bytes > size {
            bytes -= size;
            continue;
        }
        while let Some((left, right)) = index.children() {
            match source.node(left)?.map(|left| payload(&left, padding)) {
                None => {
                    let found =
                        descend(source, earlier_roots(source, left)?.into_iter(), bytes, padding)?;
                    return Ok(found.or(Some((index, Position::Under(index)))));
                }
                Some(size) if bytes == size => return Ok(Some(after(left))),
                Some(size) if bytes < size => index = left,
                Some(size) => (index, bytes) = (right, bytes - size),
            }
        }
        return Ok(Some((index, Position::At { block: index.blocks().start, offset: bytes })));
    }
    Ok(None)
}

/// The adjacent nodes that are known from the start of `gap`, which itself is not. Only a sparse
/// SLEEP folder has any: the roots of an earlier length, with no path to them from the present ones.
fn earlier_roots(source: &impl NodeSource, gap: NodeIndex) -> Result<Vec<NodeIndex>> {
    let (mut roots, mut start) = (Vec::new(), gap.blocks().start);
    for depth in (0..gap.depth()).rev() {
        if let Some(root) = source.node(NodeIndex::at(depth, start))? {
            start = root.index.blocks().end;
            roots.push(root.index);
        }
    }
    Ok(roots)
}

/// The bytes under `node`, less the padding of its blocks.
pub(super) fn payload(node: &Node, padding: u64) -> u64 {
    node.size.saturating_sub(padding.saturating_mul(node.index.width()))
}
