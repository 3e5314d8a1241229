//! Altered proofs: whatever arrives, a replica stores and returns only what the writer signed.

use ferrocore::auth::{KeyPair, Manifest};
use ferrocore::log::Outcome;
use ferrocore::tree::{HashProof, Node, NodeIndex, NodeSource, Position};
use ferrocore::tree::{Query, SeekProof, SeekQuery};
use ferrocore::wire::{Framing, Reply};
use ferrocore::{Blocks, Log, Wait};

use crate::support::peer::{self, Message, ask, deliver, download};
use crate::support::*;

fn nodes_in<'a>(reply: &'a mut Reply) -> Vec<&'a mut Node> {
    let proof = &mut reply.proof;
    let mut nodes = Vec::new();
    nodes.extend(proof.block.iter_mut().flat_map(|block| &mut block.nodes));
    nodes.extend(proof.hash.iter_mut().flat_map(|hash| &mut hash.nodes));
    nodes.extend(proof.seek.iter_mut().flat_map(|seek| &mut seek.nodes));
    if let Some(upgrade) = &mut proof.upgrade {
        nodes.extend(upgrade.nodes.iter_mut().chain(&mut upgrade.additional_nodes));
    }
    nodes
}

/// Copies of `honest`, each with one part changed.
fn forgeries<'a>(honest: &Reply<'a>) -> Vec<Reply<'a>> {
    let mut all = Vec::new();
    let mut forge = |change: &dyn Fn(&mut Reply<'a>) -> Option<()>| {
        let mut reply = honest.clone();
        all.extend(change(&mut reply).map(|()| reply));
    };
    for place in 0..nodes_in(&mut honest.clone()).len() {
        let changes: [fn(&mut Node); 4] = [
            |node| node.hash[31] ^= 1,
            |node| node.size += 1,
            |node| node.size = (1 << 53) - 1,
            |node| node.index = node.index.sibling(),
        ];
        for change in changes {
            forge(&|reply| nodes_in(reply).into_iter().nth(place).map(change));
        }
    }
    forge(&|reply| {
        let span = reply.proof.block.as_mut()?;
        let mut blocks: Vec<_> = span.blocks.iter().map(Vec::from).collect();
        blocks.last_mut()?.push(0);
        span.blocks = Blocks::from_iter(blocks);
        Some(())
    });
    forge(&|reply| {
        let span = reply.proof.block.as_mut()?;
        let mut bytes = span.blocks.bytes().to_vec();
        *bytes.first_mut()? ^= 1;
        span.blocks = Blocks::new(bytes, span.blocks.sizes().into()).unwrap();
        Some(())
    });
    forge(&|reply| reply.proof.block.as_mut().map(|span| span.index = span.index.sibling()));
    forge(&|reply| reply.proof.upgrade.as_mut().map(|upgrade| upgrade.blocks.end += 1));
    forge(&|reply| reply.proof.upgrade.as_mut().map(|upgrade| upgrade.signature = None));
    forge(&|reply| reply.proof.upgrade.as_mut()?.signature.as_mut().map(|bytes| bytes[9] ^= 1));
    all.push(Reply {
        proof: ferrocore::tree::Proof { fork: 1, ..honest.proof.clone() },
        ..honest.clone()
    });
    all
}

/// One message of each kind, for a replica that knows the first `known` blocks' roots.
fn honest_messages(random: &mut Random, source: &Log, replica: &Log) -> Vec<Message> {
    let (known, upgrade) = (length(replica), peer::upgrade(replica, source).upgrade);
    let old = NodeIndex::leaf(random.below(known));
    let new = NodeIndex::leaf(known + random.below(length(source) - known));
    let levels = old.lineage(known).count() as u64 - 1;
    let seek =
        Some(SeekQuery { bytes: random.below(source.head().roots.byte_length() + 1), padding: 0 });
    let queries = [
        peer::blocks(replica, old),
        peer::blocks(replica, old.lineage(known).take(3).last().unwrap()),
        peer::hash(old, levels),
        Query { upgrade: Some(known..known + 1), ..Query::default() },
        Query { upgrade: upgrade.clone(), ..peer::blocks(replica, new) },
        Query { upgrade, seek, target: None },
    ];
    queries.map(|query| ask(source, query)).into()
}

fn known_nodes(log: &Log) -> Vec<Node> {
    let view = log.view(Wait::Yes).unwrap();
    (0..2 * view.length()).filter_map(|index| view.node(NodeIndex(index)).unwrap()).collect()
}

fn replica_of(blocks: &[Vec<u8>]) -> Log {
    let replica = replica();
    download(&replica, &writer(blocks), []);
    replica
}

#[test]
fn a_change_to_any_part_of_a_proof_stores_nothing() {
    let random = &mut Random(1);
    for length in 2..=40 {
        // No two are alike, or one could stand in for another.
        let blocks = Vec::from_iter((0..length).map(|size| random.bytes(size + 1)));
        let (source, known) = (writer(&blocks), 1 + random.below(length as u64 - 1) as usize);
        for message in honest_messages(random, &source, &replica_of(&blocks[..known])) {
            let replica = replica_of(&blocks[..known]);
            let before = (replica.head(), known_nodes(&replica));
            for forged in forgeries(&message.reply()) {
                let outcome = deliver(&replica, forged.clone());
                assert!(matches!(outcome, Outcome::Invalid(_) | Outcome::Stale), "{forged:?}");
            }
            assert_eq!((replica.head(), known_nodes(&replica)), before);
            assert_eq!(replica.held().run_count(), 0);
            assert!(matches!(deliver(&replica, message.reply()), Outcome::Stored));
        }
    }
}

#[test]
fn a_bad_reply_in_a_batch_does_not_take_the_good_ones_with_it() {
    let blocks = Random(2).blocks(8);
    let (source, replica) = (writer(&blocks), replica_of(&blocks));
    let messages =
        [1, 4, 6].map(|block| ask(&source, peer::blocks(&replica, NodeIndex::leaf(block))));
    let mut replies = messages.each_ref().map(Message::reply);
    nodes_in(&mut replies[1])[0].hash[0] ^= 1;
    let outcomes = replica.receive(&replies, Wait::Yes).unwrap();
    assert!(matches!(outcomes[..], [Outcome::Stored, Outcome::Invalid(_), Outcome::Stored]));
    assert_eq!(indexes(&replica.held()), [1, 6]);
    assert_sound(&replica, &blocks);
}

#[test]
fn a_manifest_that_is_not_the_keys_is_not_adopted() {
    let (source, replica) = (writer(&Random(3).blocks(3)), replica());
    let message = ask(&source, peer::upgrade(&replica, &source));
    let stranger = Manifest::single(*KeyPair::from_seed(&[9; 32]).public_key());
    let altered = Manifest { allow_patch: true, ..message.reply().manifest.unwrap() };
    for manifest in
        [None, Some(stranger), Some(altered), Some(Manifest::single(*replica.key().unwrap()))]
    {
        let outcome = deliver(&replica, Reply { manifest, ..message.reply() });
        assert!(matches!(outcome, Outcome::Invalid(error) if error.code() == "INVALID_SIGNATURE"));
        assert!(replica.authority().is_none() && length(&replica) == 0);
    }
}

#[test]
fn garbled_and_random_bytes_store_nothing_false() {
    let random = &mut Random(4);
    let blocks = Vec::from_iter((0..27).map(|size| random.bytes(size % 5)));
    let source = writer(&blocks);
    for known in 1..27 {
        for message in honest_messages(random, &source, &replica_of(&blocks[..known])) {
            let replica = replica_of(&blocks[..known]);
            for _ in 0..150 {
                let mut bytes = message.bytes.clone();
                // Most of a message is hashes, so favour its start, where the numbers are.
                let reach = random.pick(&[8, bytes.len()]).min(bytes.len());
                let (place, size) =
                    (random.below(reach as u64) as usize, random.below(60) as usize);
                match random.below(4) {
                    0 => bytes[place] = random.below(40) as u8,
                    1 => drop(
                        bytes.splice(place..=place, [255, 255, 255, 255, 255, 255, 255, 31, 0]),
                    ),
                    2 => bytes.truncate(place),
                    _ => drop(bytes.splice(place.., random.bytes(size))),
                }
                for framing in [Framing::Data, Framing::Span] {
                    let Ok(reply) = Reply::decode(&bytes, framing) else { continue };
                    assert!(!matches!(replica.explore_fork(&reply), Ok(Some(_))));
                    assert!(!matches!(deliver(&replica, reply), Outcome::Conflict));
                }
            }
            assert_sound(&replica, &blocks);
        }
    }
}

/// The way from `index` up `levels` levels, with a byte moved from its sibling to it. A parent's
/// hash covers only the sum of the two sizes, so this still hashes up to the root.
fn shifted_path(source: &Log, index: NodeIndex, levels: u64) -> Vec<Node> {
    let mut nodes = ask(source, peer::hash(index, levels)).reply().proof.hash.unwrap().nodes;
    nodes[0].size += 1;
    nodes[1].size -= 1;
    nodes
}

fn shifted_hash(source: &Log, index: NodeIndex) -> Reply<'static> {
    let nodes = shifted_path(source, index, index.lineage(length(source)).count() as u64 - 1);
    let mut reply = Reply::default();
    (reply.proof.fork, reply.proof.hash) = (source.head().fork, Some(HashProof { index, nodes }));
    reply
}

fn eight_blocks() -> Vec<Vec<u8>> {
    Vec::from_iter((0..8).map(|fill| vec![fill; 10]))
}

#[test]
fn a_seek_beside_a_block_cannot_change_the_sizes_of_held_blocks() {
    let blocks = eight_blocks();
    let (source, replica) = (writer(&blocks), replica());
    download(&replica, &source, 0..8);
    let message = ask(&source, peer::blocks(&replica_of(&blocks), NodeIndex::leaf(0)));
    let mut reply = message.reply();
    reply.proof.block.as_mut().unwrap().nodes.pop();
    reply.proof.seek =
        Some(SeekProof { bytes: 45, nodes: shifted_path(&source, NodeIndex::leaf(4), 2) });
    deliver(&replica, reply);
    assert_sound(&replica, &blocks);
}

#[test]
fn a_proof_of_a_fork_cannot_change_the_sizes_of_shared_blocks() {
    let mut blocks = eight_blocks();
    let (source, replica) = (writer(&blocks), replica());
    download(&replica, &source, 0..8);
    truncate(&source, 6).unwrap();
    blocks.truncate(6);
    peer::explore(&replica, &source);
    replica.explore_fork(&shifted_hash(&source, NodeIndex::leaf(0))).unwrap();
    replica.adopt_fork().unwrap();
    assert_eq!(replica.held().count(0..8), 6);
    assert_sound(&replica, &blocks);
}

#[test]
fn bytes_shifted_between_siblings_neither_misplace_a_block_nor_stall_honest_proofs() {
    let (random, blocks) = (&mut Random(5), [eight_blocks(), eight_blocks()].concat());
    let source = writer(&blocks);
    for round in 0..400 {
        let replica = replica_of(&blocks);
        for _ in 0..12 {
            let leaf = NodeIndex::leaf(random.below(16));
            let index = leaf.lineage(16).nth(random.below(4) as usize).unwrap();
            let missing = replica.view(Wait::Yes).unwrap().missing_levels(leaf).unwrap();
            match random.below(4) {
                0 => drop(deliver(&replica, shifted_hash(&source, index))),
                1 => drop(peer::fetch(&replica, &source, peer::hash(leaf, 4))),
                2 if missing > 0 => drop(peer::fetch(&replica, &source, peer::hash(leaf, missing))),
                _ => drop(peer::fetch(&replica, &source, peer::blocks(&replica, leaf))),
            }
            assert_eq!(soundness(&replica, &blocks), Ok(()), "round {round}");
        }
    }
}

#[test]
fn bytes_shifted_in_the_proof_of_a_fork_do_not_misplace_its_blocks() {
    let (source, replica) = (writer(&[vec![9]]), replica());
    download(&replica, &source, [0]);
    truncate(&source, 0).unwrap();
    append(&source, &eight_blocks()).unwrap();
    peer::explore(&replica, &source);
    let honest = ask(&source, peer::hash(NodeIndex::leaf(4), 3));
    for reply in [honest.reply(), shifted_hash(&source, NodeIndex(3))] {
        replica.explore_fork(&reply).unwrap();
    }
    replica.adopt_fork().unwrap();
    download(&replica, &source, (0..8).rev());
    assert_sound(&replica, &eight_blocks());
}

#[test]
fn bytes_shifted_beside_a_span_in_one_batch_do_not_outlive_it() {
    let (random, blocks) = (&mut Random(6), vec![eight_blocks(); 16].concat());
    let source = writer(&blocks);
    for round in 0..150 {
        let replica = replica_of(&blocks);
        for _ in 0..3 {
            let mut pick = |depths| {
                let leaf = NodeIndex::leaf(random.below(128));
                leaf.lineage(128).nth(random.below(depths) as usize).unwrap()
            };
            let spans = [pick(8), pick(8)].map(|top| ask(&source, peer::blocks(&replica, top)));
            let mut batch = Vec::from_iter((0..6).map(|_| shifted_hash(&source, pick(3))));
            for span in &spans {
                batch.insert(random.below(7) as usize, span.reply());
            }
            replica.receive(&batch, Wait::Yes).unwrap();
            assert_eq!(soundness(&replica, &blocks), Ok(()), "round {round}");
        }
    }
}

#[test]
fn bytes_shifted_between_siblings_move_a_seek_only_within_two_missing_blocks() {
    let blocks = [eight_blocks(), eight_blocks()].concat();
    let source = writer(&blocks);
    for shifted in (0..31).map(NodeIndex).filter(|index| index.depth() < 4) {
        for byte in 1..160 {
            let replica = replica_of(&blocks);
            deliver(&replica, shifted_hash(&source, shifted));
            let seek = || replica.view(Wait::Yes).unwrap().seek(byte, 0).unwrap();
            let truth = Position::At { block: byte / 10, offset: byte % 10 };
            while let Position::Under(top) = seek() {
                assert!(top.blocks().contains(&(byte / 10)), "{byte} is not under {top}");
                let leaf = NodeIndex::leaf(top.blocks().start);
                peer::fetch(&replica, &source, peer::hash(leaf, top.depth().into()));
            }
            if let Position::At { block, .. } = seek()
                && shifted.parent().contains(NodeIndex::leaf(block))
                && shifted.depth() == 0
            {
                download(&replica, &source, [block]);
            }
            assert_eq!(seek(), truth, "with node {shifted} shifted");
        }
    }
}
