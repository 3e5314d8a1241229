//! The Dat protocol's messages and its run-length bitfield.

use ferrocore::Bitfield;
use ferrocore::tree::{Node, NodeIndex};
use ferrocore::wire::dat::{Data, Message, Peek, rle};

use crate::support::Random;

const MAX_UINT: u64 = (1 << 53) - 1;

fn data(random: &mut Random) -> Data {
    let size = random.pick(&[0, 1, 127, 128, 300]);
    let node = |index| Node { index: NodeIndex(index), size: index * 99, hash: [index as u8; 32] };
    Data {
        index: random.below(1 << 36),
        value: random.percent(80).then(|| random.bytes(size).into()),
        nodes: (0..random.below(4)).map(node).collect(),
        signature: random.percent(50).then(|| random.bytes(64)),
    }
}

fn messages(random: &mut Random) -> Vec<Message> {
    let [start, length, nodes] = [(); 3].map(|()| random.pick(&[0, 1, 128, 1 << 32, MAX_UINT]));
    let (one, other) = (random.percent(50), random.percent(50));
    let size = random.pick(&[0, 32]);
    let bytes = random.percent(50).then(|| random.bytes(size));
    vec![
        Message::Open { discovery_key: [7; 32], capability: bytes.clone() },
        Message::Options { extensions: vec![String::new(), "é".into()], ack: one },
        Message::Status { uploading: one, downloading: other },
        Message::Have { start, length, bitfield: bytes, ack: one },
        Message::Unhave { start, length },
        Message::Want { start, length },
        Message::Unwant { start, length },
        Message::Request { index: start, bytes: length, hash: one, nodes },
        Message::Cancel { index: start, bytes: length, hash: one },
        Message::Data(data(random)),
        Message::Close { discovery_key: one.then_some([9; 32]) },
        Message::Payload { nonce: [3; 24] },
    ]
}

fn damage(random: &mut Random, mut bytes: Vec<u8>) -> Vec<u8> {
    for _ in 0..random.below(3) {
        let at = random.below(bytes.len() as u64 + 1) as usize;
        match random.below(4) {
            0 => bytes.truncate(at),
            1 => bytes.insert(at, random.pick(&[0, 8, 0x10, 0x12, 0x13, 0x14, 0x80, 0xff])),
            2 => bytes.extend(data(random).encode()),
            _ => bytes.iter_mut().skip(at).take(1).for_each(|byte| *byte ^= 1 << random.below(8)),
        }
    }
    bytes
}

fn refusal(number: u8, bytes: &[u8]) -> String {
    let error = Message::decode(number, bytes).unwrap_err();
    assert_eq!(error.code(), "DECODING_ERROR");
    error.to_string()
}

#[test]
fn every_message_survives_encoding() {
    let mut random = Random(1);
    for message in (0..200).flat_map(|_| messages(&mut random)) {
        assert_eq!(Message::decode(message.number(), &message.encode()).unwrap(), message);
    }
}

#[test]
fn an_absent_length_is_one_block_held_or_all_blocks_wanted() {
    let decode = |number| Message::decode(number, &[8, 5]).unwrap();
    assert_eq!(decode(3), Message::Have { start: 5, length: 1, bitfield: None, ack: false });
    assert_eq!(decode(4), Message::Unhave { start: 5, length: 1 });
    assert_eq!(decode(5), Message::Want { start: 5, length: 0 });
    assert_eq!(decode(6), Message::Unwant { start: 5, length: 0 });
}

#[test]
fn missing_fields_huge_numbers_and_endless_names_are_refused() {
    for number in [0, 3, 4, 5, 6, 7, 8, Message::PAYLOAD] {
        assert!(refusal(number, &[]).contains("lacks"));
    }
    let huge = Message::Want { start: 0, length: MAX_UINT + 1 }.encode();
    (3..=8).for_each(|number| assert!(refusal(number, &huge).contains("2^53")));
    assert!(Message::decode(1, &[10, 0].repeat(1024)).is_ok());
    assert!(refusal(1, &[10, 0].repeat(1025)).contains("extensions"));
    assert!(refusal(11, &[]).contains("type 11"));
}

#[test]
fn a_damaged_message_is_refused_or_read_as_a_valid_one() {
    let mut random = Random(2);
    for _ in 0..2000 {
        for message in messages(&mut random) {
            let (number, bytes) = (message.number(), damage(&mut random, message.encode()));
            if let Ok(read) = Message::decode(number, &bytes) {
                assert_eq!(Message::decode(number, &read.encode()).unwrap(), read);
            }
        }
    }
}

#[test]
fn a_peek_agrees_with_the_decoder() {
    let mut random = Random(3);
    for _ in 0..50_000 {
        let whole = data(&mut random).encode();
        let bytes = damage(&mut random, whole);
        let peeked =
            Peek::of(&bytes).map(|peek| (peek.index, peek.value.map(|at| bytes[at].to_vec())));
        let decoded =
            Data::decode(bytes.clone()).map(|data| (data.index, data.value.map(Vec::from)));
        assert_eq!(peeked.ok(), decoded.ok(), "{bytes:?}");
    }
}

#[test]
fn a_bitfield_replaces_its_stretch_and_nothing_else() {
    let mut random = Random(4);
    for _ in 0..2000 {
        let [theirs, mut ours] = [(); 2].map(|()| {
            let mut set = Bitfield::default();
            for _ in 0..random.below(20) {
                let (start, longest) = (random.below(600), random.pick(&[3, 12, 90]));
                set.insert(start..start + random.below(longest));
            }
            set
        });
        let (before, range) = (ours.clone(), random.range(700));
        rle::load(&mut ours, range.clone(), &rle::encode(&theirs, range.clone())).unwrap();
        for index in 0..800 {
            let source = if range.contains(&index) { &theirs } else { &before };
            assert_eq!(ours.contains(index), source.contains(index));
        }
    }
}

#[test]
fn bits_are_most_significant_first_and_count_beyond_the_stretch() {
    let mut set = Bitfield::default();
    rle::load(&mut set, 8..9, &[2, 0b1100_0001, 7]).unwrap();
    assert_eq!(set.runs_in(0..99).collect::<Vec<_>>(), [8..10, 15..24]);
}

#[test]
fn a_vast_run_takes_a_few_bytes() {
    let (mut set, mut copy) = (Bitfield::default(), Bitfield::default());
    set.insert((1 << 40) + 3..(1 << 52) + 1);
    let bytes = rle::encode(&set, 0..MAX_UINT);
    assert!(bytes.len() < 24);
    rle::load(&mut copy, 0..0, &bytes).unwrap();
    assert_eq!(copy, set);
}

#[test]
fn a_bad_bitfield_leaves_the_set_alone() {
    let mut set = Bitfield::default();
    set.insert(0..5);
    let before = set.clone();
    let endless = [[0xff; 9].as_slice(), &[1]].concat();
    let scattered = [vec![0x80, 0x80, 0x40], vec![0x55; 1 << 19]].concat();
    for bytes in [vec![7, 0x80], vec![7, 4, 1], endless, scattered] {
        assert_eq!(rle::load(&mut set, 0..99, &bytes).unwrap_err().code(), "DECODING_ERROR");
        assert_eq!(set, before);
    }
}
