//! The `data` messages of Hypercore 10 and 11, and the requests that they answer.

use std::sync::LazyLock;

use ferrocore::tree::{BlockProof, Divergence, HashProof, NodeIndex, Proof, Query};
use ferrocore::tree::{SeekProof, SeekQuery, Target, UpgradeProof};
use ferrocore::wire::{Framing::Data, Reply};
use ferrocore::{Blocks, Log};

use crate::exchange::{Exchange, Writers, answer, any_query, decode};
use crate::feeds::{Kind, SIGNERS, length};
use crate::forge::Forgery;
use crate::memory::Budget;
use crate::script::Script;

pub(super) static FEEDS: LazyLock<[Writers; 4]> =
    LazyLock::new(|| Kind::HYPERCORE.map(|kind| Writers::new(kind, [11, 37, 30, 26])));

/// Has writers serve any request, and a replica take their answers after a peer has changed them.
///
/// The replica must hold true blocks only, and must be able to finish from an honest peer.
pub fn hypercore_wire(input: &[u8]) {
    let script = &mut Script(input);
    let writers = script.pick(&*FEEDS);
    if script.one_in(16) {
        let (budget, bytes) = (Budget::for_decoder(), script.rest());
        budget.grant(bytes.len());
        return drop(decode(bytes, Data));
    }
    let mut exchange = Exchange::new(writers);
    for _ in 0..script.below(12) {
        let writer = exchange.pick_writer(script);
        match script.below(16) {
            ..10 => {
                let query = likely_query(script, &exchange, writer);
                let bytes = relay(script, writer, query);
                exchange.send(script, bytes, Data);
            }
            10 => {
                let query = Query { upgrade: Some(0..length(writer)), ..any_query(script) };
                verify_whole(&exchange, writers, &relay(script, writer, query));
            }
            11 | 12 => follow_fork(script, &exchange, writer),
            13 => forge(script, &mut exchange, writer),
            _ => exchange.pause(script),
        }
    }
    exchange.finish(script, Data);
}

/// Mostly what a replica would ask of `writer`.
fn likely_query(script: &mut Script, exchange: &Exchange, writer: &Log) -> Query {
    if script.one_in(4) {
        return any_query(script);
    }
    let (ours, theirs) = (length(&exchange.replica), length(writer));
    let target = match script.below(4) {
        0 | 1 => exchange.target(NodeIndex::leaf(script.index(theirs)), true),
        2 => exchange.target(NodeIndex(script.index(2 * theirs)), false),
        _ => None,
    };
    let seek = script.one_in(3).then(|| SeekQuery { bytes: script.index(600), padding: 0 });
    let upgrade =
        (ours < theirs && !script.one_in(4)).then(|| ours..theirs - script.index(theirs - ours));
    Query { target, seek, upgrade }
}

/// The answer to `query`, as the peer passes it on.
fn relay(script: &mut Script, writer: &Log, query: Query) -> Vec<u8> {
    let honest = answer(writer, query, Data).unwrap_or_else(|| Reply::default().encode(Data));
    let mut reply = decode(&honest, Data).expect("a writer's own message decodes");
    (0..script.below(3)).for_each(|_| edit(script, &mut reply, writer));
    let mut bytes = reply.encode(Data);
    if script.one_in(4) {
        script.edit_some(&mut bytes);
    }
    bytes
}

fn edit(script: &mut Script, reply: &mut Reply, writer: &Log) {
    let Proof { fork, block, hash, seek, upgrade } = &mut reply.proof;
    match (script.below(12), block, upgrade) {
        (0 | 1, Some(block), _) => script.edit_nodes(&mut block.nodes),
        (2, Some(block), _) => block.index = NodeIndex::leaf(script.uint()),
        (3, _, Some(upgrade)) => script.edit_nodes(&mut upgrade.nodes),
        (4, _, Some(upgrade)) => script.edit_nodes(&mut upgrade.additional_nodes),
        (5, _, Some(upgrade)) => upgrade.blocks = script.range(),
        (6, ..) => *fork = script.uint(),
        (7, ..) => reply.manifest = None,
        // Parts of another answer are all true, and need not belong with the rest.
        (8, _, upgrade) => {
            let other = answer(writer, any_query(script), Data).unwrap_or_default();
            let other = decode(&other, Data).unwrap_or_default().proof;
            match script.below(3) {
                0 => *hash = other.hash,
                1 => *seek = other.hash.map(|hash| SeekProof { bytes: 0, nodes: hash.nodes }),
                _ => *upgrade = other.upgrade,
            }
        }
        _ => match (hash, seek) {
            (Some(HashProof { nodes, .. }), None) => script.edit_nodes(nodes),
            (Some(HashProof { nodes, .. }), _) if script.flag() => script.edit_nodes(nodes),
            (_, Some(SeekProof { nodes, .. })) => script.edit_nodes(nodes),
            (None, None) => {}
        },
    }
}

fn verify_whole(exchange: &Exchange, writers: &Writers, bytes: &[u8]) {
    let Some(reply) = decode(bytes, Data) else { return };
    let Ok((head, hash)) = exchange.replica.verify_whole(&reply) else { return };
    let has_it = |writer: &Log| {
        let view = writer.view(ferrocore::Wait::Yes).unwrap();
        view.tree_hash(head.roots.length()).unwrap() == Some(hash)
    };
    assert!(writers.logs.iter().any(has_it), "nobody signed {head:?}");
}

/// Searches for the start of `writer`'s fork, and moves to it.
fn follow_fork(script: &mut Script, exchange: &Exchange, writer: &Log) {
    let mut query = Query { upgrade: Some(0..length(writer)), ..Query::default() };
    for _ in 0..8 {
        let bytes = relay(script, writer, query.clone());
        let explored = decode(&bytes, Data).map(|reply| exchange.replica.explore_fork(&reply));
        match explored {
            Some(Ok(Some((_, Divergence::Under(top))))) => {
                let index = NodeIndex::leaf(top.blocks().start + script.index(top.width().min(64)));
                let target = Target { index, levels: top.depth().into(), with_blocks: false };
                query = Query { target: Some(target), ..Query::default() };
            }
            _ if script.flag() => {}
            _ => break,
        }
    }
    let _ = exchange.replica.adopt_fork();
}

/// Sends a tree that the writer has made up and signed.
fn forge(script: &mut Script, exchange: &mut Exchange, writer: &Log) {
    let Some(forgery) = Forgery::new(script, writer.suite(), &exchange.budget) else { return };
    let Forgery { index, value, siblings, other_roots, roots } = forgery;
    let (authority, fork) = (writer.authority().unwrap(), script.index(3));
    let (index, blocks) = (NodeIndex::leaf(index), Blocks::from_iter([value]));
    let upgrade = UpgradeProof {
        blocks: 0..roots.length(),
        nodes: other_roots,
        additional_nodes: Vec::new(),
        signature: Some(authority.sign(&roots, fork, &SIGNERS[0]).unwrap()),
    };
    let block = Some(BlockProof { index, blocks, nodes: siblings });
    let proof = Proof { fork, block, upgrade: Some(upgrade), ..Proof::default() };
    let reply = Reply { request: 0, proof, manifest: Some(authority.manifest().clone()) };
    exchange.is_forged = true;
    if matches!(exchange.replica.explore_fork(&reply), Ok(Some(_))) {
        let _ = exchange.replica.adopt_fork();
    }
    exchange.send(script, reply.encode(Data), Data);
}
