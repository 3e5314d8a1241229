//! Trees that only a dishonest writer would sign: of any length, and with any sizes.

use ferrocore::hash::Suite;
use ferrocore::tree::{MAX_LENGTH, Node, NodeIndex, Roots};

use crate::memory::Budget;
use crate::script::Script;

/// One real block, in a tree whose other nodes are made up.
pub struct Forgery {
    pub index: u64,
    pub value: Vec<u8>,
    /// From the block's leaf up to its root.
    pub siblings: Vec<Node>,
    pub other_roots: Vec<Node>,
    pub roots: Roots,
}

impl Forgery {
    /// None if the sizes pass what the engine can add up.
    pub fn new(script: &mut Script, suite: Suite, budget: &Budget) -> Option<Self> {
        let length = script.uint().clamp(1, 2 * MAX_LENGTH);
        let (index, value) = (script.uint() % length, script.bytes(16).to_vec());
        let mut invent = |index| Node { index, size: script.uint(), hash: [1; 32] };
        let mut top = Node::leaves(suite, [(index, &value[..])].into_iter())[0];
        let mut siblings = Vec::new();
        while top.index.parent().fits(length) {
            siblings.push(invent(top.index.sibling()));
            top = top.join(siblings.last()?, suite).ok()?;
        }
        let (mut roots, mut other_roots) = (Roots::default(), Vec::new());
        for index in NodeIndex::cover(0..length) {
            let root = if index == top.index { top } else { invent(index) };
            other_roots.extend((root != top).then_some(root));
            roots.push(suite, root, &mut Vec::new()).ok()?;
        }
        budget.grant_pages(4 * (siblings.len() + other_roots.len()));
        Some(Self { index, value, siblings, other_roots, roots })
    }
}
