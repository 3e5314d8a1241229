//! What the tests share: seeded data, small feeds, a peer's side of replication, a faulty disk.

pub mod archive;
pub mod dat;
pub mod disk;
pub mod history;
pub mod interruptions;
pub mod peer;
mod random;
mod sleep_history;
pub mod specimen;

use std::ops::Range;

use ferrocore::auth::{Identity, KeyPair, Manifest};
use ferrocore::io::MemoryFolder;
use ferrocore::log::Audit;
use ferrocore::{Bitfield, Blocks, Format, Log, Options, Signing, Wait};
pub use random::Random;

pub fn key_pair() -> KeyPair {
    KeyPair::from_seed(&[1; 32])
}

pub fn options(identity: Identity) -> Options {
    Options { identity, ..Options::default() }
}

pub fn writer_options() -> Options {
    options(Identity { key_pair: Some(key_pair()), ..Identity::default() })
}

/// The same feed as [`writer_options`], known by its key alone.
pub fn replica_options() -> Options {
    let key = Manifest::single(*key_pair().public_key()).key();
    options(Identity { key: Some(key), ..Identity::default() })
}

pub fn writer(blocks: &[Vec<u8>]) -> Log {
    let log = Log::open(MemoryFolder::new(), writer_options()).unwrap();
    append(&log, blocks).unwrap();
    log
}

pub fn replica() -> Log {
    Log::open(MemoryFolder::new(), replica_options()).unwrap()
}

pub fn append(log: &Log, blocks: &[Vec<u8>]) -> ferrocore::Result<()> {
    log.append(&Blocks::from_iter(blocks), Signing::With(&key_pair()), Wait::Yes).map(drop)
}

/// Truncates under the next fork id, where the format has one.
pub fn truncate(log: &Log, length: u64) -> ferrocore::Result<()> {
    let fork = log.head().fork + u64::from(log.format() != Format::Sleep);
    log.truncate(length, fork, Signing::With(&key_pair())).map(drop)
}

pub fn length(log: &Log) -> u64 {
    log.head().roots.length()
}

pub fn indexes(set: &Bitfield) -> Vec<u64> {
    set.runs_in(0..u64::MAX).flatten().collect()
}

pub fn clear(log: &Log, blocks: Range<u64>) -> ferrocore::Result<u64> {
    log.clear(&[blocks])
}

/// The code of the error that `result` must be.
#[track_caller]
pub fn code<T>(result: ferrocore::Result<T>) -> &'static str {
    result.err().expect("it should have failed").code()
}

pub fn is_faulty(audit: &Audit) -> bool {
    let blocks = audit.damaged.run_count() + audit.unprovable.run_count();
    audit.bad_signature || audit.damaged_nodes > 0 || blocks + audit.faults.len() > 0
}

/// Whether the audit is clean, and every block that `log` claims reads as it is in `blocks`.
pub fn soundness(log: &Log, blocks: &[Vec<u8>]) -> Result<(), String> {
    let (held, audit) =
        (indexes(&log.held()), log.audit(false).map_err(|error| error.to_string())?);
    if is_faulty(&audit) || audit.blocks != held.len() as u64 {
        return Err(format!("with {} blocks held, the audit found {audit:?}", held.len()));
    }
    let view = log.view(Wait::Yes).unwrap();
    let is_wrong = |run: &Range<u64>| {
        let expected = blocks.get(run.start as usize..run.end as usize);
        let found = view.read(run.clone(), u64::MAX).ok().zip(expected);
        found.is_none_or(|(found, expected)| !found.iter().eq(expected))
    };
    let wrong = log.held().runs_in(0..u64::MAX).find(is_wrong);
    wrong.map_or(Ok(()), |run| Err(format!("one of the blocks {run:?} is wrong")))
}

#[track_caller]
pub fn assert_sound(log: &Log, blocks: &[Vec<u8>]) {
    assert_eq!(soundness(log, blocks), Ok(()));
}
