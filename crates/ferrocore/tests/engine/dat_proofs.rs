//! Proofs of the Dat protocol: every honest one is stored, and nothing of a changed one is.

use ferrocore::io::MemoryFolder;
use ferrocore::log::{Answer, DatQuery, Outcome};
use ferrocore::tree::{Digest, NodeIndex, NodeSource};
use ferrocore::wire::dat::Data;
use ferrocore::{Log, Wait};

use crate::support::dat::*;
use crate::support::disk::Disk;
use crate::support::{Random, append, assert_sound, indexes, length};

/// A replica on a disk that shows whether anything was written.
fn watched() -> (Disk, Log) {
    let disk = Disk::default();
    let log = Log::open(disk.folder(), replica_options()).unwrap();
    (disk, log)
}

/// `data` with one field changed, in every way.
fn forgeries(data: &Data) -> Vec<Data> {
    let mut all = Vec::new();
    let mut forge = |change: &dyn Fn(&mut Data)| {
        all.push(data.clone());
        change(all.last_mut().unwrap());
    };
    for index in [data.index ^ 1, data.index + 64, u64::MAX] {
        forge(&|data| data.index = index);
    }
    if let Some(value) = &data.value {
        forge(&|data| data.value = Some([&value[..], b"!"].concat().into()));
        forge(&|data| data.value = Some(value.iter().map(|byte| !byte).collect()));
    }
    for node in 0..data.nodes.len() {
        forge(&|data| data.nodes[node].hash[node] ^= 1);
        forge(&|data| data.nodes[node].size += 1);
        forge(&|data| data.nodes[node].size = u64::MAX);
        forge(&|data| data.nodes[node].index.0 += 256);
        forge(&|data| data.nodes[node].index.0 = u64::MAX);
        forge(&|data| _ = data.nodes.remove(node));
    }
    if let Some(signature) = &data.signature {
        forge(&|data| data.signature.as_mut().unwrap()[40] ^= 1);
        for shorter in [None, Some(0), Some(63)] {
            forge(&|data| data.signature = shorter.map(|size| signature[..size].into()));
        }
    }
    all.retain(|forged| forged != data);
    all
}

#[test]
fn every_block_of_every_small_tree_is_proved_to_a_new_replica() {
    let (blocks, source) = (Random(1).blocks(33), writer(&[]));
    for count in 1..=blocks.len() {
        append(&source, &blocks[count - 1..count]).unwrap();
        for (index, hash_only) in (0..count as u64).flat_map(|at| [(at, false), (at, true)]) {
            let replica = replica();
            fetch(&replica, &source, index, hash_only);
            assert_eq!(replica.head(), source.head());
            assert_eq!(indexes(&replica.held()), Vec::from_iter((!hash_only).then_some(index)));
            assert_sound(&replica, &blocks);
        }
    }
}

#[test]
fn a_replica_of_any_earlier_length_takes_any_block_and_proves_what_it_holds() {
    let blocks = Random(2).blocks(11);
    let sources: Vec<_> = (1..=blocks.len()).map(|count| writer(&blocks[..count])).collect();
    let places =
        || sources.iter().flat_map(|source| (0..length(source)).map(move |at| (source, at)));
    for ((one, first), (other, second)) in places().flat_map(|a| places().map(move |b| (a, b))) {
        let replica = replica();
        download(&replica, one, [first]);
        download(&replica, other, [second]);
        assert!(length(&replica) >= length(one) && replica.held().contains(second));
        assert_sound(&replica, &blocks);
        let (data, third) = (ask(&replica, whole(first)), self::replica());
        assert!(matches!(deliver(&third, &data), Outcome::Stored));
        let Answer::Message { signed_length, .. } = answer(&replica, whole(first)).unwrap() else {
            panic!("block {first} is held");
        };
        assert_eq!(signed_length, Some(length(&third)));
    }
}

#[test]
fn a_digest_takes_out_of_a_proof_just_what_it_names() {
    let source = writer(&Random(3).blocks(13));
    for (index, bits) in (0..13).flat_map(|index| (0..128).map(move |bits| (index, bits))) {
        let (full, digest) = (ask(&source, whole(index)), Digest(bits));
        let way: Vec<_> = NodeIndex::leaf(index).lineage(13).collect();
        let end = match bits {
            1 => Some(0),
            _ if bits % 2 == 1 => Some(bits.ilog2() as usize - 1).filter(|&end| end < way.len()),
            _ => None,
        };
        let kept = full.nodes.iter().enumerate().filter(|&(level, _)| {
            let is_named = level + 1 < way.len() && bits >> (level + 1) & 1 == 1;
            !is_named && end.is_none_or(|end| level < end)
        });
        let data = ask(&source, DatQuery { digest, ..whole(index) });
        assert_eq!(data.nodes, kept.map(|(_, node)| *node).collect::<Vec<_>>(), "{index}, {bits}");
        assert_eq!(data.signature.is_some(), end.is_none());
    }
    let odd = |index, bits| answer(&source, DatQuery { digest: Digest(bits), ..whole(index) });
    assert!(matches!(odd(0, u64::MAX), Ok(Answer::Message { .. })));
    assert!(matches!(odd(13, 1), Ok(Answer::Unavailable)));
    assert!(matches!(odd(u64::MAX, 0), Ok(Answer::Unavailable)));
}

#[test]
fn a_proof_with_any_field_changed_is_refused_and_stores_nothing() {
    let blocks = Random(4).blocks(11);
    let (source, earlier) = (writer(&blocks), writer(&blocks[..3]));
    for before in [None, Some((&earlier, 2)), Some((&source, 5))] {
        for (index, hash_only) in (0..11).flat_map(|index| [(index, false), (index, true)]) {
            let (disk, replica) = watched();
            before.inspect(|(from, block)| download(&replica, from, [*block]));
            let (data, stored) = (ask(&source, query(&replica, index, hash_only)), disk.contents());
            for forged in forgeries(&data) {
                let is_twin = blocks.get(forged.index as usize) == Some(&blocks[index as usize]);
                if forged.index != index && is_twin {
                    continue;
                }
                let outcome = deliver(&replica, &forged);
                assert!(!matches!(outcome, Outcome::Stored), "{forged:?}");
                assert!(disk.contents() == stored, "{forged:?}");
            }
            assert!(matches!(deliver(&replica, &data), Outcome::Stored));
        }
    }
}

#[test]
fn a_static_feed_is_proved_by_its_key_alone() {
    let blocks = Random(5).blocks(7);
    let source = finalized(MemoryFolder::new(), &blocks);
    for index in 0..7 {
        let replica = Log::open(MemoryFolder::new(), options_for(*source.key().unwrap())).unwrap();
        let data = ask(&source, whole(index));
        assert_eq!(data.signature, None);
        let signed = Data { signature: Some(vec![1; 64]), ..data.clone() };
        for forged in forgeries(&data).into_iter().chain([signed]) {
            assert!(matches!(deliver(&replica, &forged), Outcome::Invalid(_)), "{forged:?}");
        }
        let blank = Data { signature: Some(Vec::new()), ..data };
        assert!(matches!(deliver(&replica, &blank), Outcome::Stored));
        assert_sound(&replica, &blocks);
    }
}

#[test]
fn a_proof_that_was_asked_for_before_others_arrived_is_still_stored() {
    let (random, blocks) = (&mut Random(6), Random(6).blocks(40));
    let sources = [7, 22, 40].map(|count| writer(&blocks[..count]));
    for _ in 0..60 {
        let (replica, mut waiting) = (replica(), Vec::new());
        for _ in 0..12 {
            let source = &sources[random.below(3) as usize];
            let index = random.below(length(source));
            waiting.push(ask(source, query(&replica, index, random.percent(20))));
            random.shuffle(&mut waiting);
            let batch = waiting.split_off(random.below(waiting.len() as u64 + 1) as usize);
            let outcomes = replica.put(&batch, true, Wait::Yes).unwrap();
            assert!(outcomes.iter().all(|outcome| matches!(outcome, Outcome::Stored)));
        }
        assert_sound(&replica, &blocks);
    }
}

fn shifted(source: &Log, index: u64) -> Data {
    let mut data = ask(source, DatQuery { hash_only: true, ..whole(index) });
    (data.nodes[0].size, data.nodes[1].size) = (data.nodes[0].size + 2, data.nodes[1].size - 2);
    data
}

#[test]
fn sizes_that_a_peer_shifted_are_settled_by_either_block() {
    let blocks: Vec<_> = (0..4).map(|byte| vec![byte; 10]).collect();
    for order in [[2, 3], [3, 2]] {
        let (source, replica) = (writer(&blocks), replica());
        assert!(matches!(deliver(&replica, &shifted(&source, 2)), Outcome::Stored));
        download(&replica, &source, order);
        assert!(matches!(deliver(&replica, &shifted(&source, 2)), Outcome::Stale));
        assert_sound(&replica, &blocks);
    }
}

#[test]
fn sizes_cannot_be_shifted_into_a_root_that_is_stored() {
    let (blocks, replica) = (vec![vec![1; 10]; 4], replica());
    download(&replica, &writer(&blocks[..3]), [2]);
    assert!(matches!(deliver(&replica, &shifted(&writer(&blocks), 3)), Outcome::Invalid(_)));
    assert_eq!(length(&replica), 3);
}

#[test]
fn a_second_history_never_replaces_an_island() {
    let blocks = Random(7).blocks(8);
    let other = writer(&[&[b"another".to_vec()], &blocks[1..]].concat());
    let replica = replica();
    download(&replica, &writer(&blocks[..2]), [0]);
    download(&replica, &other, [7]);
    let island = replica.view(Wait::Yes).unwrap().node(NodeIndex(1)).unwrap();
    assert!(matches!(deliver(&replica, &ask(&other, whole(2))), Outcome::Invalid(_)));
    assert_eq!(replica.view(Wait::Yes).unwrap().node(NodeIndex(1)).unwrap(), island);
    assert_sound(&replica, &blocks);
}

#[test]
fn a_byte_finds_its_block_and_checking_alone_stores_nothing() {
    let source = writer(&vec![vec![1; 10]; 9]);
    let data = ask(&source, DatQuery { bytes: Some(57), ..whole(0) });
    assert_eq!(data.index, 5);
    let (disk, replica) = watched();
    let before = disk.contents();
    assert!(matches!(replica.put(&[data], false, Wait::Yes).unwrap()[..], [Outcome::Stored]));
    assert_eq!((length(&replica), disk.contents()), (0, before));
}
