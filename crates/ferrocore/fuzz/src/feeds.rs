//! The valid feeds that every target starts from, and the blocks that they truly have.

use std::ops::Range;
use std::sync::{Arc, LazyLock};

use ferrocore::auth::{Identity, Key, KeyPair, Manifest, Prologue};
use ferrocore::hash::Suite;
use ferrocore::io::{Folder, MemoryFolder};
use ferrocore::tree::{Node, Roots};
use ferrocore::{Blocks, Format, Log, Options, Signing, Wait};

/// The first signs every feed.
pub static SIGNERS: LazyLock<[KeyPair; 4]> =
    LazyLock::new(|| [1, 2, 3, 4].map(|seed| KeyPair::from_seed(&[seed; 32])));

/// The number of blocks that all histories share.
pub const SHARED: u64 = 21;

/// Opening reads the bitfield up to the last block, which is too slow for a longer made-up feed.
pub const MAX_REOPENED: u64 = 1 << 17;

/// Block `index` of a feed in one of its histories. Sizes are mixed, and some are 0.
pub fn block(history: u64, index: u64) -> Vec<u8> {
    let seed = index + if index < SHARED { 0 } else { 101 * history };
    let size = [5, 0, 21, 3, 40, 8, 0, 0, 13, 2, 70][seed as usize % 11];
    (0..size).map(|place| (seed * 7 + place * 31) as u8).collect()
}

pub fn blocks(history: u64, range: Range<u64>) -> Blocks<'static> {
    range.map(|index| block(history, index)).collect()
}

/// The roots of the first history at `length`, and every node under them.
pub fn tree(suite: Suite, length: u64) -> (Roots, Vec<Node>) {
    let mut roots = Roots::default();
    let nodes = roots.append(suite, Node::leaves(suite, (0..).zip(blocks(0, 0..length).iter())));
    (roots, nodes)
}

pub fn options(identity: Identity) -> Options {
    Options { identity, ..Options::default() }
}

pub fn length(log: &Log) -> u64 {
    log.head().roots.length()
}

/// A way for a key to vouch for blocks.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Manifest,
    Compat,
    Blake3,
    Prologue,
    Sleep,
    LegacySleep,
    Static,
}

impl Kind {
    pub const HYPERCORE: [Self; 4] = [Self::Manifest, Self::Compat, Self::Blake3, Self::Prologue];
    pub const SLEEP: [Self; 3] = [Self::Sleep, Self::LegacySleep, Self::Static];

    /// Opens the feed in `folder` as its writer.
    pub fn open(self, folder: Arc<dyn Folder>) -> Log {
        let signer = Identity { key_pair: Some(SIGNERS[0].clone()), ..Identity::default() };
        let sleep = Options { format: Some(Format::Sleep), ..options(signer.clone()) };
        let options = match self {
            Self::Manifest => options(signer),
            Self::Compat => options(Identity { compat: true, ..signer }),
            Self::Blake3 => options(Identity { suite: Suite::Blake3, ..signer }),
            Self::Prologue => {
                let hash = tree(Suite::Blake2b, 5).0.hash(Suite::Blake2b);
                let prologue = Some(Prologue { hash, length: 5 });
                let manifest = Manifest { prologue, ..Manifest::single(*SIGNERS[0].public_key()) };
                options(Identity { manifest: Some(manifest), ..signer })
            }
            Self::Sleep => sleep,
            Self::LegacySleep => Options { legacy: true, ..sleep },
            Self::Static => Options { draft: true, ..Options::default() },
        };
        Log::open(folder, options).unwrap()
    }

    /// A finished feed of `length` blocks. That of history 1 is on fork 1, where there are forks.
    pub fn writer(self, history: u64, length: u64) -> Log {
        let log = self.open(MemoryFolder::new());
        if history == 1 {
            grow(&log, 0, SHARED);
            rewind(&log);
        }
        grow(&log, history, length);
        log.finalize().unwrap();
        log
    }

    /// Opens the feed in `folder` by its `key` alone.
    pub fn replica(self, folder: Arc<dyn Folder>, key: Key) -> Log {
        let format = Self::SLEEP.contains(&self).then_some(Format::Sleep);
        let identity = Identity { key: Some(key), ..Identity::default() };
        Log::open(folder, Options { format, ..options(identity) }).unwrap()
    }
}

/// Appends the blocks of `history` up to `end`.
pub fn grow(log: &Log, history: u64, end: u64) {
    log.append(&blocks(history, length(log)..end), Signing::With(&SIGNERS[0]), Wait::Yes).unwrap();
}

/// Truncates to the blocks that all histories share.
pub fn rewind(log: &Log) {
    let fork = u64::from(log.format() != Format::Sleep);
    log.truncate(SHARED, fork, Signing::With(&SIGNERS[0])).unwrap();
}
