//! An overlay as bytes: what it has that an earlier one did not.
//!
//! ```text
//! length  shared  flags (stranded)  each root's subtree
//!
//! subtree   0                                 as in the earlier overlay
//!           1  size  hash                     a node alone
//!           2  hash  block                    a leaf
//!           3  size  hash  subtree  subtree   a parent
//! ```

use std::sync::Arc;

use super::{Overlay, Subtree, Under};
use crate::compact::{Decoder, Encode, MAX_UINT};
use crate::error::{Result, fail};
use crate::tree::{MAX_LENGTH, Node, NodeIndex};

const SAME: u64 = 0;
const STUB: u64 = 1;
const LEAF: u64 = 2;
const PARENT: u64 = 3;

impl Overlay {
    pub(crate) fn encode(&self, earlier: &Self, out: &mut Vec<u8>) {
        out.uint(self.length());
        out.uint(self.shared);
        out.flags(&[self.is_stranded]);
        self.roots.iter().for_each(|root| encode(root, earlier, out));
    }

    pub(crate) fn decode(input: &mut Decoder, earlier: &Self) -> Result<Self> {
        let (length, shared, [is_stranded]) = (input.uint()?, input.uint()?, input.flags()?);
        if length > MAX_LENGTH || shared > length {
            fail!(Decoding, "a branch cannot share {shared} of {length} blocks");
        }
        let roots = NodeIndex::cover(0..length).map(|index| decode(input, index, earlier));
        let overlay = Self { shared, is_stranded, roots: roots.collect::<Result<_>>()? };
        if overlay.roots().byte_length() > MAX_UINT {
            fail!(Decoding, "a branch is larger than any feed");
        }
        Ok(overlay)
    }
}

fn encode(subtree: &Arc<Subtree>, earlier: &Overlay, out: &mut Vec<u8>) {
    let Node { index, size, hash } = subtree.node;
    if earlier.find(index).is_some_and(|before| Arc::ptr_eq(before, subtree)) {
        return out.uint(SAME);
    }
    if let Under::Block(block) = &subtree.under {
        out.uint(LEAF);
        out.raw(&hash);
        return out.bytes(block);
    }
    out.uint(if subtree.children().is_empty() { STUB } else { PARENT });
    out.uint(size);
    out.raw(&hash);
    subtree.children().iter().for_each(|child| encode(child, earlier, out));
}

fn decode(input: &mut Decoder, index: NodeIndex, earlier: &Overlay) -> Result<Arc<Subtree>> {
    let node = |input: &mut Decoder| -> Result<_> {
        Ok(Node { index, size: input.uint()?, hash: input.fixed()? })
    };
    Ok(match (input.uint()?, index.children(), earlier.find(index)) {
        (SAME, _, Some(before)) => before.clone(),
        (STUB, ..) => Subtree::stub(node(input)?),
        (LEAF, None, _) => {
            let (hash, block) = (input.fixed()?, input.bytes()?);
            Subtree::leaf(Node { index, size: block.len() as u64, hash }, block)
        }
        (PARENT, Some((left, right)), _) => Subtree::parent(
            node(input)?,
            [decode(input, left, earlier)?, decode(input, right, earlier)?],
        ),
        (kind, ..) => fail!(Decoding, "node {index} of a branch cannot be of kind {kind}"),
    })
}
