//! Works out what a node may have been, from a tree and data of which any part may be damaged.
//!
//! A size has up to four witnesses: the node's slot, its children's, its sibling's, and those of its
//! sibling's children. A hash follows from the children, or from the data. Nothing here is trusted:
//! a guess counts only once it hashes to a node that does, or a signature covers it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use crate::Bitfield;
use crate::error::Result;
use crate::hash::{Hash, Suite};
use crate::io::{File, Wait};
use crate::log::view::MAX_STORED_SIZE;
use crate::tree::{Node, NodeIndex, Roots};

/// Slots under this depth are read a subtree at a time. Guesses from it up are remembered.
const NEAR_DEPTH: u32 = 6;
/// How many hashes are kept for one node, and how many sets of roots for one length.
const MAX_HASHES: usize = 5;
const MAX_ROOTS: usize = 32;
/// How many nodes are searched under that have neither stored children nor a byte for each block.
/// Only a claim speaks for those, and a damaged one can name billions.
const MAX_BLIND_SEARCHES: u32 = 1 << 14;

/// Reads every slot from the first leaf of some blocks to the last.
pub(in crate::log) type ReadSlots<'a> = &'a dyn Fn(Range<u64>) -> Result<Vec<Option<Node>>>;

/// What is left of a feed.
pub(super) struct Remains<'a> {
    pub suite: Suite,
    pub data: &'a File,
    /// The blocks that are said to be held.
    pub claimed: &'a Bitfield,
    pub read_slots: ReadSlots<'a>,
    /// The proven nodes that differ from their slots.
    pub rebuilt: BTreeMap<NodeIndex, Node>,
    /// The size of each block but the last, if the data was cut into equal ones.
    usual_size: u64,
    data_size: u64,
    window: (u64, Vec<Option<Node>>),
    guessed: HashMap<Place, Vec<Guess>>,
    blind_searches: u32,
}

/// A node's position, with the bytes that it is taken to span.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Place {
    index: NodeIndex,
    offset: u64,
    size: u64,
}

#[derive(Clone, Copy)]
struct Guess {
    hash: Hash,
    /// It was hashed here with the place's size, so if it is right, that size is.
    is_derived: bool,
}

impl Place {
    fn halves(self, left_size: u64) -> [Self; 2] {
        let (left, right) = self.index.children().expect("only a parent is split");
        let rest =
            Self { index: right, offset: self.offset + left_size, size: self.size - left_size };
        [Self { index: left, size: left_size, ..self }, rest]
    }

    fn node(self, guess: &Guess) -> Node {
        Node { index: self.index, size: self.size, hash: guess.hash }
    }
}

impl<'a> Remains<'a> {
    /// `length` is how many blocks the feed is thought to have.
    pub fn new(
        suite: Suite,
        read_slots: ReadSlots<'a>,
        data: &'a File,
        claimed: &'a Bitfield,
        length: u64,
    ) -> Result<Self> {
        let (data_size, (rebuilt, window, guessed)) = (data.size()?, Default::default());
        let mean = data_size.div_ceil(length.max(1));
        let is_round = mean.next_power_of_two().saturating_mul(length.max(1) - 1) < data_size;
        let usual_size = if is_round { mean.next_power_of_two() } else { mean };
        Ok(Self {
            suite,
            data,
            claimed,
            read_slots,
            rebuilt,
            usual_size,
            data_size,
            window,
            guessed,
            blind_searches: 0,
        })
    }

    /// What is stored for `index`, or has been rebuilt.
    pub fn slot(&mut self, index: NodeIndex) -> Result<Option<Node>> {
        if let Some(node) = self.rebuilt.get(&index) {
            return Ok(Some(*node));
        }
        if index.depth() >= NEAR_DEPTH {
            return super::read_slot(self.read_slots, index);
        }
        let first = index.blocks().start >> NEAR_DEPTH << NEAR_DEPTH;
        if self.window.0 != first || self.window.1.is_empty() {
            self.window = (first, (self.read_slots)(first..first + (1 << NEAR_DEPTH))?);
        }
        Ok(self.window.1[(index.0 - 2 * first) as usize])
    }

    /// The roots for `length` that `is_signed` accepts, if they can be worked out.
    pub fn roots(
        &mut self,
        length: u64,
        mut is_signed: impl FnMut(&Roots) -> bool,
    ) -> Result<Option<Roots>> {
        let stored = self.stored_roots(length)?;
        if stored.as_ref().is_some_and(&mut is_signed) {
            return Ok(stored);
        }
        let mut options = vec![Roots::default()];
        for index in NodeIndex::cover(0..length) {
            let mut longer = Vec::new();
            for roots in &options {
                for root in self.root_guesses(index, roots.byte_length(), length)? {
                    let mut roots = roots.clone();
                    longer.extend(roots.push(self.suite, root, &mut Vec::new()).map(|()| roots));
                }
            }
            longer.truncate(MAX_ROOTS);
            options = longer;
        }
        Ok(options.into_iter().find(|roots| Some(roots) != stored.as_ref() && is_signed(roots)))
    }

    /// The stored roots for `length`, if each is the hash of what lies under it.
    pub fn confirmed_roots(&mut self, length: u64) -> Result<Option<Roots>> {
        let (roots, mut offset) = (self.stored_roots(length)?, 0);
        for &Node { index, size, hash } in roots.iter().flat_map(Roots::nodes) {
            if !self.derive(Place { index, offset, size }, Some(hash))?.contains(&hash) {
                return Ok(None);
            }
            offset += size;
        }
        Ok(roots)
    }

    fn stored_roots(&mut self, length: u64) -> Result<Option<Roots>> {
        let mut roots = Roots::default();
        for index in NodeIndex::cover(0..length) {
            let root = self.slot(index)?;
            if root.is_none_or(|root| roots.push(self.suite, root, &mut Vec::new()).is_err()) {
                return Ok(None);
            }
        }
        Ok(Some(roots))
    }

    /// The children that hash to `parent`, which starts at byte `offset`, if they can be worked out.
    pub fn children(&mut self, parent: Node, offset: u64) -> Result<Option<[Node; 2]>> {
        let stored = self.stored_children(parent.index)?;
        if let [Some(left), Some(right)] = stored
            && left.join(&right, self.suite).is_ok_and(|joined| joined == parent)
        {
            return Ok(Some([left, right]));
        }
        if !self.is_in_use(parent.index, stored) {
            return Ok(None);
        }
        let place = Place { index: parent.index, offset, size: parent.size };
        let (splits, witnessed) = self.splits(place)?;
        let mut unconfirmed = None;
        for split in splits {
            let [left, right] = place.halves(split);
            for (hash, [first, second]) in self.pairs(place, split)? {
                let children = [left.node(&first), right.node(&second)];
                // A parent's hash covers only the sum of the two sizes.
                if hash == parent.hash && (first.is_derived || second.is_derived) {
                    return Ok(Some(children));
                }
                unconfirmed = unconfirmed.or((hash == parent.hash).then_some(children));
            }
        }
        Ok(unconfirmed.filter(|_| witnessed == 1))
    }

    fn root_guesses(&mut self, index: NodeIndex, offset: u64, length: u64) -> Result<Vec<Node>> {
        let (stored, rest) = (self.slot(index)?, self.data_size.saturating_sub(offset));
        let usual = self.usual_size.saturating_mul(index.width()).min(rest);
        let mut sizes = Vec::from_iter(stored.map(|root| root.size));
        sizes.extend(self.size_from_below(index, u64::MAX >> 12)?);
        sizes.push(if index.blocks().end == length { rest } else { usual });
        let mut roots = Vec::new();
        for size in by_votes(sizes) {
            let place = Place { index, offset, size };
            for guess in self.guesses(place)? {
                if guess.is_derived && stored.is_some_and(|root| root.hash == guess.hash) {
                    return Ok(vec![place.node(&guess)]);
                }
                roots.push(place.node(&guess));
            }
        }
        Ok(roots)
    }

    /// The hashes that the node at `place` may have. Where two witnesses agree, that is just one.
    fn guesses(&mut self, place: Place) -> Result<Vec<Guess>> {
        if let Some(guesses) = self.guessed.get(&place) {
            return Ok(guesses.clone());
        }
        let stored = self.slot(place.index)?.map(|node| node.hash);
        let mut derived = self.derive(place, stored)?;
        let is_confirmed = stored.is_some_and(|hash| derived.contains(&hash));
        derived.retain(|hash| !is_confirmed || Some(*hash) == stored);
        let mut guesses: Vec<_> =
            derived.into_iter().map(|hash| Guess { hash, is_derived: true }).collect();
        if let Some(hash) = stored.filter(|_| !is_confirmed) {
            guesses.insert(guesses.len().min(1), Guess { hash, is_derived: false });
        }
        guesses.truncate(if is_confirmed { 1 } else { MAX_HASHES });
        if place.index.depth() >= NEAR_DEPTH {
            self.guessed.insert(place, guesses.clone());
        }
        Ok(guesses)
    }

    /// The hashes that follow from what lies under `place`, with the one from the data alone first.
    fn derive(&mut self, place: Place, stored: Option<Hash>) -> Result<Vec<Hash>> {
        if place.index.depth() == 0 {
            if place.size > MAX_STORED_SIZE.min(self.data_size.saturating_sub(place.offset)) {
                return Ok(Vec::new());
            }
            let mut block = vec![0; place.size as usize];
            self.data.read(place.offset, &mut block, Wait::Yes)?;
            return Ok(vec![self.suite.one(self.suite.leaf(&block))]);
        }
        let children = self.stored_children(place.index)?;
        if let [Some(left), Some(right)] = children
            && stored == Some(self.join(place, [left.hash, right.hash]))
        {
            return Ok(Vec::from_iter(stored));
        }
        let mut hashes = Vec::new();
        if self.is_in_use(place.index, children) && self.may_search(place, children) {
            // Trying each split on every level would take time without bound.
            let tries = if place.index.depth() == 1 { usize::MAX } else { 1 };
            for split in self.splits(place)?.0.into_iter().take(tries) {
                hashes.extend(self.pairs(place, split)?.into_iter().map(|(hash, _)| hash));
            }
        }
        Ok(hashes)
    }

    /// Each pair of guesses for the children of `place`, with the hash that they make.
    fn pairs(&mut self, place: Place, split: u64) -> Result<Vec<(Hash, [Guess; 2])>> {
        let [left, right] = place.halves(split);
        let (left, right) = (self.guesses(left)?, self.guesses(right)?);
        let pairs = left.iter().flat_map(|left| right.iter().map(|right| [*left, *right]));
        Ok(pairs.map(|pair| (self.join(place, pair.map(|guess| guess.hash)), pair)).collect())
    }

    /// The sizes that the left child may have, likeliest first, and how many of them are witnessed.
    /// The last resort is that the blocks are of one size.
    fn splits(&mut self, Place { index, size, .. }: Place) -> Result<(Vec<u64>, usize)> {
        let (left, right) = index.children().expect("only a parent is split");
        let mut witnesses = |child| -> Result<Vec<u64>> {
            let sizes =
                [self.slot(child)?.map(|node| node.size), self.size_from_below(child, size)?];
            Ok(sizes.into_iter().flatten().filter(|&claim| claim <= size).collect())
        };
        let mut votes = witnesses(left)?;
        votes.extend(witnesses(right)?.into_iter().map(|right_size| size - right_size));
        let mut splits = by_votes(votes);
        let witnessed = splits.len();
        let is_usual = size.div_ceil(self.usual_size.max(1)) == index.width();
        let even = if is_usual { self.usual_size * left.width() } else { size / 2 };
        splits.extend((!splits.contains(&even)).then_some(even));
        Ok((splits, witnessed))
    }

    /// The sum of the nearest sizes under `index` that are within `limit`.
    fn size_from_below(&mut self, index: NodeIndex, limit: u64) -> Result<Option<u64>> {
        let Some((left, right)) = index.children() else { return Ok(None) };
        let mut sum = 0;
        for child in [left, right] {
            let size = match self.slot(child)?.filter(|node| node.size <= limit) {
                Some(node) => Some(node.size),
                None => self.size_from_below(child, limit)?,
            };
            let Some(size) = size.filter(|size| sum + size <= limit) else { return Ok(None) };
            sum += size;
        }
        Ok(Some(sum))
    }

    fn stored_children(&mut self, index: NodeIndex) -> Result<[Option<Node>; 2]> {
        let Some((left, right)) = index.children() else { return Ok([None; 2]) };
        Ok([self.slot(left)?, self.slot(right)?])
    }

    /// False where a sparse replica's tree ends.
    fn is_in_use(&self, index: NodeIndex, children: [Option<Node>; 2]) -> bool {
        children != [None; 2] || self.claimed.runs_in(index.blocks()).next().is_some()
    }

    fn may_search(&mut self, place: Place, children: [Option<Node>; 2]) -> bool {
        let bytes = place.size.min(self.data_size.saturating_sub(place.offset));
        if children != [None; 2] || bytes >= place.index.width() {
            return true;
        }
        self.blind_searches = self.blind_searches.saturating_add(1);
        self.blind_searches <= MAX_BLIND_SEARCHES
    }

    fn join(&self, place: Place, children: [Hash; 2]) -> Hash {
        self.suite.one(self.suite.parent(place.size, &children))
    }
}

/// The distinct `votes`, with the most frequent first.
fn by_votes(votes: Vec<u64>) -> Vec<u64> {
    let is_first = |&(position, vote): &(usize, &u64)| !votes[..position].contains(vote);
    let mut distinct: Vec<_> =
        votes.iter().enumerate().filter(is_first).map(|(_, vote)| *vote).collect();
    distinct.sort_by_key(|vote| Reverse(votes.iter().filter(|other| *other == vote).count()));
    distinct
}
