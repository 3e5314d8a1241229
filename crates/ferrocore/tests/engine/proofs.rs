//! Honest proofs: all that a peer can ask of every small tree goes from `serve` into `receive`.

use ferrocore::log::{Answer, Outcome};
use ferrocore::tree::{NodeIndex, NodeSource, Position, Query, SeekQuery, Target};
use ferrocore::wire::Framing;
use ferrocore::{Log, Wait};

use crate::support::peer::{self, ask, download, fetch};
use crate::support::*;

fn small_feeds() -> impl Iterator<Item = (Log, Vec<Vec<u8>>)> {
    (1..=40).map(|length| Random(length).blocks(length)).map(|blocks| (writer(&blocks), blocks))
}

fn nodes_of(log: &Log) -> impl Iterator<Item = NodeIndex> {
    let length = length(log);
    (0..2 * length).map(NodeIndex).filter(move |index| index.fits(length))
}

fn upgraded(source: &Log) -> Log {
    let replica = replica();
    download(&replica, source, []);
    replica
}

#[test]
fn every_block_and_span_reaches_a_replica_that_has_only_the_roots() {
    for (source, blocks) in small_feeds() {
        for index in nodes_of(&source) {
            let replica = upgraded(&source);
            fetch(&replica, &source, peer::blocks(&replica, index));
            assert_eq!(indexes(&replica.held()), Vec::from_iter(index.blocks()));
            assert_sound(&replica, &blocks);
        }
    }
}

#[test]
fn every_hash_reaches_a_replica_that_has_only_the_roots() {
    for (source, _) in small_feeds() {
        for index in nodes_of(&source) {
            let replica = upgraded(&source);
            let levels = replica.view(Wait::Yes).unwrap().missing_levels(index).unwrap();
            fetch(&replica, &source, peer::hash(index, levels));
            let [ours, theirs] = [&replica, &source]
                .map(|log| log.view(Wait::Yes).unwrap().required(index).unwrap());
            assert_eq!(ours, theirs);
            assert_sound(&replica, &[]);
        }
    }
}

#[test]
fn every_upgrade_verifies_with_a_block_on_either_side_of_the_old_length() {
    let random = &mut Random(1);
    for (source, blocks) in small_feeds() {
        for start in 0..length(&source) {
            let replica = upgraded(&writer(&blocks[..start as usize]));
            // The source may have grown beyond the length that the replica last heard of.
            let end = start + 1 + random.below(length(&source) - start);
            let block = random.below(end);
            let query = peer::blocks(&replica, NodeIndex::leaf(block));
            fetch(&replica, &source, Query { upgrade: Some(start..end), ..query });
            assert_eq!((replica.head(), indexes(&replica.held())), (source.head(), vec![block]));
            assert_sound(&replica, &blocks);
        }
    }
}

#[test]
fn every_seek_reaches_a_replica_with_its_upgrade_or_after_it() {
    for (source, blocks) in small_feeds() {
        let mut end = 0;
        for block in &blocks {
            end += block.len() as u64;
            let bytes = end.saturating_sub(1 + end % 3);
            let seek = Some(SeekQuery { bytes, padding: 0 });
            let position = |log: &Log| log.view(Wait::Yes).unwrap().seek(bytes, 0).unwrap();

            let ask_again = |log: &Log| {
                if let Position::Under(top) = position(log) {
                    let query = peer::hash(NodeIndex::leaf(top.blocks().start), top.depth().into());
                    fetch(log, &source, Query { seek, ..query });
                }
            };
            // A proof that ends between two subtrees leaves their sizes to be settled by another.
            let is_between = matches!(position(&source), Position::At { offset: 0, .. });

            let fresh = replica();
            fetch(&fresh, &source, Query { seek, ..peer::upgrade(&fresh, &source) });
            if is_between {
                ask_again(&fresh);
            }
            assert_eq!(position(&fresh), position(&source));

            let later = upgraded(&source);
            (0..=u8::from(is_between)).for_each(|_| ask_again(&later));
            assert_eq!(position(&later), position(&source), "byte {bytes} of {}", blocks.len());
        }
    }
}

#[test]
fn a_sparse_replica_passes_on_what_it_holds_and_nothing_else() {
    let random = &mut Random(2);
    for (source, blocks) in small_feeds() {
        let (mut wanted, relay) = (Vec::from_iter(0..length(&source)), replica());
        random.shuffle(&mut wanted);
        let absent = wanted.split_off(wanted.len() / 2);
        download(&relay, &source, wanted.clone());
        let replica = replica();
        download(&replica, &relay, wanted.into_iter().rev());
        assert_eq!(replica.held(), relay.held());
        assert_sound(&replica, &blocks);
        for block in absent {
            let query = peer::blocks(&replica, NodeIndex::leaf(block));
            assert!(matches!(peer::answer(&relay, query, Framing::Data), Ok(Answer::Unavailable)));
        }
    }
}

#[test]
fn a_span_that_starts_with_its_largest_block_is_served_whole() {
    let blocks = [vec![1; 100_000], vec![2], vec![], vec![]];
    let source = writer(&blocks);
    let replica = upgraded(&source);
    fetch(&replica, &source, peer::blocks(&replica, NodeIndex(3)));
    assert_eq!(indexes(&replica.held()), [0, 1, 2, 3]);
}

#[test]
fn a_span_over_a_mebibyte_is_narrowed_to_its_start() {
    let blocks = Vec::from_iter((0..8).map(|fill| vec![fill; 400_000]));
    let source = writer(&blocks);
    let replica = upgraded(&source);
    fetch(&replica, &source, peer::blocks(&replica, NodeIndex(7)));
    assert_eq!(indexes(&replica.held()), [0, 1]);
    assert_sound(&replica, &blocks);
}

#[test]
fn a_proof_that_stops_short_of_a_known_node_is_stale() {
    let source = writer(&Random(3).blocks(8));
    let replica = upgraded(&source);
    let message = ask(&source, peer::blocks(&source, NodeIndex::leaf(5)));
    assert!(matches!(peer::deliver(&replica, message.reply()), Outcome::Stale));
    assert_eq!(replica.get(5).unwrap(), None);
}

#[test]
fn absurd_requests_are_answered_without_a_failure() {
    let (random, source) = (&mut Random(4), writer(&Random(4).blocks(21)));
    let number = |random: &mut Random| match random.below(4) {
        0 => random.pick(&[(1 << 36) - 1, 1 << 36, (1 << 53) - 1, (1 << 54) - 2]),
        _ => random.below(44),
    };
    for _ in 0..50_000 {
        let [index, levels, bytes, padding, start, end] = [(); 6].map(|()| number(random));
        let target =
            Target { index: NodeIndex(index), levels: levels / 8, with_blocks: random.percent(50) };
        let query = Query {
            target: random.percent(70).then_some(target),
            seek: random.percent(40).then_some(SeekQuery { bytes, padding }),
            upgrade: random.percent(50).then_some(start..end),
        };
        peer::answer(&source, query, random.pick(&[Framing::Data, Framing::Span])).unwrap();
    }
}
