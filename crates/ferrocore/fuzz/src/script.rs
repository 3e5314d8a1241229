//! Reads a fuzzer's input as a series of choices, and edits bytes and nodes as those say.

use std::ops::Range;

use ferrocore::tree::{Node, NodeIndex};

/// The largest integer that a file, a peer or JavaScript can hand to the engine.
pub const MAX_UINT: u64 = (1 << 53) - 1;

/// What is left of an input. After its end, every choice is the first, which does no harm.
pub struct Script<'a>(pub &'a [u8]);

impl<'a> Script<'a> {
    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub fn flag(&mut self) -> bool {
        self.byte() & 1 == 1
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == count - 1
    }

    /// A number below `end`, or 0 if there is none.
    pub fn below(&mut self, end: usize) -> usize {
        let width = end.saturating_sub(1).checked_ilog2().map_or(0, |bits| bits / 8 + 1);
        (0..width).fold(0, |value, _| value << 8 | usize::from(self.byte())) % end.max(1)
    }

    pub fn index(&mut self, end: u64) -> u64 {
        self.below(end as usize) as u64
    }

    pub fn pick<'b, T>(&mut self, choices: &'b [T]) -> &'b T {
        &choices[self.below(choices.len())]
    }

    pub fn maybe<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.flag().then(|| make(self))
    }

    /// Mostly a small number, else one beside a power of two, else any.
    pub fn number(&mut self) -> u64 {
        match self.byte() {
            small @ ..160 => u64::from(small % 80),
            160..192 => self.index(1 << 16),
            192..248 => {
                (1u64 << self.below(65).min(63)).wrapping_add(self.index(5)).wrapping_sub(2)
            }
            248..252 => u64::MAX - self.index(256),
            _ => u64::from_le_bytes(std::array::from_fn(|_| self.byte())),
        }
    }

    pub fn uint(&mut self) -> u64 {
        self.number().min(MAX_UINT)
    }

    pub fn range(&mut self) -> Range<u64> {
        let start = self.uint();
        start..start + self.uint()
    }

    /// Up to `most` bytes of the input itself.
    pub fn bytes(&mut self, most: usize) -> &'a [u8] {
        let size = self.below(most + 1).min(self.0.len());
        self.0.split_off(..size).expect("so many are left")
    }

    pub fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.0)
    }

    pub fn node(&mut self) -> Node {
        Node { index: NodeIndex(self.uint()), size: self.uint(), hash: [self.byte(); 32] }
    }

    /// Makes one change to `bytes`.
    pub fn edit(&mut self, bytes: &mut Vec<u8>) {
        let (kind, size) = (self.below(12), bytes.len());
        let at = self.below(size + 1);
        let (replaced, new) = match kind {
            0 => (1, Vec::from_iter(bytes.get(at).map(|byte| byte ^ 1 << self.below(8)))),
            1 => (1, vec![self.byte()]),
            2 => (1, compact(self.number())),
            3 => (1, varint(self.number())),
            // The numbers in a tree's slots are aligned in folders, and not in archives.
            4 => (8, self.number().to_be_bytes().into()),
            5 => return overwrite(bytes, at - at % 8, &self.number().to_le_bytes()),
            6 => return overwrite(bytes, at - at % 8, &self.number().to_be_bytes()),
            7 => return overwrite(bytes, at, &vec![*self.pick(&[0, 0xff, 0x55]); self.below(256)]),
            8 => (self.below(64), self.bytes(64).into()),
            9 => (size, Vec::new()),
            _ => {
                let from = self.below(size + 1);
                let copy = bytes[from..size.min(from + self.below(256))].to_vec();
                (if kind == 10 { copy.len() } else { 0 }, copy)
            }
        };
        bytes.splice(at..size.min(at + replaced), new);
    }

    /// Makes up to three changes to `bytes`.
    pub fn edit_some(&mut self, bytes: &mut Vec<u8>) {
        (0..self.below(4)).for_each(|_| self.edit(bytes));
    }

    /// Makes one change to the nodes of a proof.
    pub fn edit_nodes(&mut self, nodes: &mut Vec<Node>) {
        let (one, other) = (self.below(nodes.len()), self.below(nodes.len()));
        match self.below(8) {
            _ if nodes.is_empty() => nodes.push(self.node()),
            // A parent's hash covers only the sum of two sizes, so this lie can verify.
            0 | 1 => {
                let moved = self.uint().min(nodes[one].size);
                nodes[one].size -= moved;
                nodes[other].size = MAX_UINT.min(nodes[other].size + moved);
            }
            2 => nodes[one].size = self.uint(),
            3 => nodes[one].index = NodeIndex(self.uint()),
            4 => nodes.swap(one, other),
            5 => nodes.insert(one, self.maybe(Self::node).unwrap_or(nodes[other])),
            6 => drop(nodes.remove(one)),
            _ => nodes.truncate(one),
        }
    }
}

fn overwrite(bytes: &mut Vec<u8>, at: usize, new: &[u8]) {
    bytes.splice(at..bytes.len().min(at + new.len()), new.iter().copied());
}

/// `value` in `compact-encoding`, even if it is one that no decoder may take.
pub fn compact(value: u64) -> Vec<u8> {
    let (tag, width) = match value {
        ..=0xfc => (value as u8, 0),
        0xfd..=0xffff => (0xfd, 2),
        _ if value <= u32::MAX.into() => (0xfe, 4),
        _ => (0xff, 8),
    };
    [&[tag], &value.to_le_bytes()[..width]].concat()
}

/// A list of `nodes` in `compact-encoding`.
pub fn compact_nodes(nodes: &[Node]) -> Vec<u8> {
    let each =
        nodes.iter().flat_map(|node| [compact(node.index.0), compact(node.size), node.hash.into()]);
    compact(nodes.len() as u64).into_iter().chain(each.flatten()).collect()
}

/// `value` as Protocol Buffers have it.
pub fn varint(value: u64) -> Vec<u8> {
    let rests = std::iter::successors(Some(value), |rest| Some(rest >> 7).filter(|&rest| rest > 0));
    rests.map(|rest| rest as u8 & 0x7f | u8::from(rest > 0x7f) << 7).collect()
}
