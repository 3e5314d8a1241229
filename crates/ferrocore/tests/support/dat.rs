//! SLEEP feeds, and a Dat peer's side of replication.

use std::sync::Arc;

use ferrocore::auth::{Identity, Key};
use ferrocore::io::{Folder, MemoryFolder};
use ferrocore::log::{Answer, DatQuery, Outcome};
use ferrocore::wire::dat::Data;
use ferrocore::{Blocks, Format, Log, Options, Result, Signing, Wait};

use super::key_pair;

pub fn writer_options() -> Options {
    Options { format: Some(Format::Sleep), ..super::writer_options() }
}

pub fn options_for(key: Key) -> Options {
    Options { identity: Identity { key: Some(key), ..Identity::default() }, ..writer_options() }
}

pub fn replica_options() -> Options {
    options_for(*key_pair().public_key())
}

pub fn draft_options() -> Options {
    Options { draft: true, ..Options::default() }
}

pub fn writer(blocks: &[Vec<u8>]) -> Log {
    let log = Log::open(MemoryFolder::new(), writer_options()).unwrap();
    super::append(&log, blocks).unwrap();
    log
}

pub fn replica() -> Log {
    Log::open(MemoryFolder::new(), replica_options()).unwrap()
}

pub fn finalized(folder: Arc<dyn Folder>, blocks: &[Vec<u8>]) -> Log {
    let log = Log::open(folder, draft_options()).unwrap();
    log.append(&Blocks::from_iter(blocks), Signing::Unsigned, Wait::Yes).unwrap();
    log.finalize().unwrap();
    log
}

pub fn answer(source: &Log, query: DatQuery) -> Result<Answer> {
    Ok(source.serve_dat(&[query], 0, Wait::Yes)?.remove(0))
}

#[track_caller]
pub fn ask(source: &Log, query: DatQuery) -> Data {
    match answer(source, query).unwrap() {
        Answer::Message { bytes, .. } => Data::decode(bytes).unwrap(),
        other => panic!("{query:?} was answered with {other:?}"),
    }
}

/// Block `index` with all of its proof.
pub fn whole(index: u64) -> DatQuery {
    DatQuery { index, ..DatQuery::default() }
}

/// Block `index`, with as much proof as `replica` lacks.
pub fn query(replica: &Log, index: u64, hash_only: bool) -> DatQuery {
    let digest = replica.view(Wait::Yes).unwrap().digest(index).unwrap();
    DatQuery { hash_only, digest, ..whole(index) }
}

pub fn deliver(replica: &Log, data: &Data) -> Outcome {
    replica.put(std::slice::from_ref(data), true, Wait::Yes).unwrap().remove(0)
}

/// Asks, and requires the answer to be stored.
#[track_caller]
pub fn fetch(replica: &Log, source: &Log, index: u64, hash_only: bool) -> Data {
    let data = ask(source, query(replica, index, hash_only));
    let outcome = deliver(replica, &data);
    assert!(matches!(outcome, Outcome::Stored), "block {index} came to {outcome:?}");
    data
}

#[track_caller]
pub fn download(replica: &Log, source: &Log, wanted: impl IntoIterator<Item = u64>) {
    wanted.into_iter().for_each(|index| drop(fetch(replica, source, index, false)));
}
