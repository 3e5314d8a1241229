//! A peer's side of replication: what to ask for, and how to hand the answer over.

use ferrocore::log::{Answer, Outcome};
use ferrocore::tree::{Divergence, NodeIndex, Query, Target};
use ferrocore::wire::{Framing, Reply, Request};
use ferrocore::{Log, Result, Wait};

use super::length;

#[derive(Clone)]
pub struct Message {
    pub bytes: Vec<u8>,
    pub framing: Framing,
}

impl Message {
    pub fn reply(&self) -> Reply<'_> {
        Reply::decode(&self.bytes, self.framing).unwrap()
    }
}

pub fn answer(source: &Log, query: Query, framing: Framing) -> Result<Answer> {
    let request = Request { id: 1, fork: source.head().fork, query, manifest: true };
    Ok(source.serve(&[(request, framing)], 0, Wait::Yes)?.remove(0))
}

#[track_caller]
pub fn ask(source: &Log, query: Query) -> Message {
    let is_span = query.target.is_some_and(|target| target.with_blocks && target.index.depth() > 0);
    let framing = if is_span { Framing::Span } else { Framing::Data };
    match answer(source, query.clone(), framing).unwrap() {
        Answer::Message { bytes, .. } => Message { bytes, framing },
        other => panic!("{query:?} was answered with {other:?}"),
    }
}

/// The step from `replica`'s length to that of `source`.
pub fn upgrade(replica: &Log, source: &Log) -> Query {
    Query { upgrade: Some(length(replica)..length(source)), ..Query::default() }
}

/// The blocks under `index`, with as much proof as `replica` lacks.
pub fn blocks(replica: &Log, index: NodeIndex) -> Query {
    let levels = replica.view(Wait::Yes).unwrap().missing_levels(index).unwrap();
    Query { target: Some(Target { index, levels, with_blocks: true }), ..Query::default() }
}

/// The node at `index`, and its siblings for `levels` levels.
pub fn hash(index: NodeIndex, levels: u64) -> Query {
    Query { target: Some(Target { index, levels, with_blocks: false }), ..Query::default() }
}

pub fn deliver(replica: &Log, reply: Reply) -> Outcome {
    replica.receive(&[reply], Wait::Yes).unwrap().remove(0)
}

/// Asks, and requires the answer to be stored.
#[track_caller]
pub fn fetch(replica: &Log, source: &Log, query: Query) -> Message {
    let message = ask(source, query.clone());
    let outcome = deliver(replica, message.reply());
    assert!(matches!(outcome, Outcome::Stored), "{query:?} came to {outcome:?}");
    message
}

/// Upgrades `replica`, and fetches each of `wanted`.
#[track_caller]
pub fn download(replica: &Log, source: &Log, wanted: impl IntoIterator<Item = u64>) {
    if length(replica) < length(source) {
        fetch(replica, source, upgrade(replica, source));
    }
    for block in wanted {
        fetch(replica, source, blocks(replica, NodeIndex::leaf(block)));
    }
}

/// Explores the fork that `source` is on. Returns the messages, and the length that is shared.
pub fn explore(replica: &Log, source: &Log) -> (Vec<Message>, u64) {
    let mut query = Query { upgrade: Some(0..length(source)), ..Query::default() };
    let mut messages = Vec::new();
    for _ in 0..64 {
        let message = ask(source, query);
        let (_, divergence) = replica.explore_fork(&message.reply()).unwrap().unwrap();
        messages.push(message);
        query = match divergence {
            Divergence::At(shared) => return (messages, shared),
            Divergence::Under(top) => hash(NodeIndex::leaf(top.blocks().start), top.depth().into()),
        };
    }
    panic!("the search for the fork's start does not end");
}
