//! Walks down from signed roots, and collects every node and block that hashes up to them.

use std::ops::Range;

use super::remains::Remains;
use crate::Bitfield;
use crate::auth::Authority;
use crate::error::Result;
use crate::io::Wait;
use crate::log::view::MAX_STORED_SIZE;
use crate::tree::{Head, Node, NodeIndex, Roots};

/// How much data is read and hashed at a time.
const BATCH_BLOCKS: usize = 1 << 13;
const BATCH_BYTES: u64 = 4 << 20;

pub(super) struct Salvage<'a> {
    pub remains: Remains<'a>,
    /// The indexes of the proven nodes.
    pub trusted: Bitfield,
    /// The blocks that match their proven leaves. One of zeros must be claimed as well, because a
    /// hole reads the same.
    pub intact: Bitfield,
    /// The proven parents whose children are not.
    ends: Vec<NodeIndex>,
    /// Adjacent leaves that wait for their data to be checked, and the bytes that they span.
    batch: (Vec<Node>, Range<u64>),
}

impl<'a> Salvage<'a> {
    pub fn new(remains: Remains<'a>) -> Self {
        let (trusted, intact, ends, batch) = Default::default();
        Self { remains, trusted, intact, ends, batch }
    }

    /// Adds all that lies under `roots`, which are signed.
    pub fn add(&mut self, roots: &Roots) -> Result<()> {
        let mut offset = 0;
        for root in roots.nodes() {
            self.keep(*root, offset)?;
            offset += root.size;
        }
        self.check_batch()
    }

    /// Adds what rests on a SLEEP folder's signatures for the lengths below `length`, which `first`
    /// finds. Returns the lengths whose signatures do not verify.
    pub fn add_islands(
        &mut self,
        authority: &Authority,
        length: u64,
        first: impl Fn(Range<u64>) -> Result<Option<(u64, Vec<u8>)>>,
    ) -> Result<Vec<u64>> {
        let (mut failed, mut from) = (Vec::new(), 1);
        while let Some((signed, signature)) = first(from..length)? {
            let is_signed = |roots: &Roots| {
                let signature = Some(signature.clone());
                authority.verify(&Head { roots: roots.clone(), fork: 0, signature }).is_ok()
            };
            match self.remains.roots(signed, is_signed)? {
                Some(roots) => self.add(&roots)?,
                None => failed.push(signed),
            }
            from = signed + 1;
        }
        Ok(failed)
    }

    /// The slots to write: the rebuilt nodes, and a blank for each stored one that nothing proves.
    pub fn corrections(&self) -> Result<(Vec<Node>, Vec<Node>)> {
        let mut strays = Vec::new();
        for &end in &self.ends {
            super::stored_under(self.remains.read_slots, self.remains.claimed, end, &mut strays)?;
        }
        strays.sort_unstable();
        strays.dedup();
        strays.retain(|index| !self.trusted.contains(index.0));
        let blanks = strays.into_iter().map(super::blank);
        Ok((self.remains.rebuilt.values().copied().collect(), blanks.collect()))
    }

    fn keep(&mut self, node: Node, offset: u64) -> Result<()> {
        let index = node.index;
        if self.trusted.contains(index.0) {
            return Ok(());
        }
        self.trusted.insert(index.0..index.0 + 1);
        if self.remains.slot(index)? != Some(node) {
            self.remains.rebuilt.insert(index, node);
        }
        if index.depth() == 0 {
            return self.enqueue(node, offset);
        }
        let Some([left, right]) = self.remains.children(node, offset)? else {
            self.ends.push(index);
            return Ok(());
        };
        self.keep(left, offset)?;
        self.keep(right, offset + left.size)
    }

    fn enqueue(&mut self, leaf: Node, offset: u64) -> Result<()> {
        if leaf.size > MAX_STORED_SIZE {
            return Ok(());
        }
        let (leaves, bytes) = &self.batch;
        if offset != bytes.end || leaves.len() == BATCH_BLOCKS || offset - bytes.start > BATCH_BYTES
        {
            self.check_batch()?;
            self.batch.1.start = offset;
        }
        self.batch.0.push(leaf);
        self.batch.1.end = offset + leaf.size;
        Ok(())
    }

    fn check_batch(&mut self) -> Result<()> {
        let (leaves, range) = std::mem::take(&mut self.batch);
        let mut bytes = vec![0; (range.end - range.start) as usize];
        let filled = self.remains.data.read(range.start, &mut bytes, Wait::Yes)?;
        let (mut rest, claimed) = (&bytes[..filled], self.remains.claimed);
        let blocks = (leaves.iter())
            .filter_map(|leaf| {
                // A block that the file ends in still uses up its bytes.
                let block = rest.split_off(..rest.len().min(leaf.size as usize))?;
                (block.len() as u64 == leaf.size).then_some((leaf.index.0 / 2, block))
            })
            .filter(|(index, block)| {
                claimed.contains(*index) || block.iter().any(|&byte| byte != 0)
            });
        for found in Node::leaves(self.remains.suite, blocks) {
            let position = leaves.partition_point(|leaf| leaf.index < found.index);
            if leaves[position] == found {
                self.intact.insert(found.index.blocks());
            }
        }
        Ok(())
    }
}
