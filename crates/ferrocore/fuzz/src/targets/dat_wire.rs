//! The Dat protocol: every message, the bitfields in them, and proofs in both directions.

use std::sync::{Arc, LazyLock};

use ferrocore::io::{Folder, MemoryFolder};
use ferrocore::log::{Answer, DatQuery, Outcome};
use ferrocore::tree::Digest;
use ferrocore::wire::dat::{Data, Message, Peek, rle};
use ferrocore::{Bitfield, Log, Wait};

use crate::feeds::{Kind, SIGNERS, length};
use crate::forge::Forgery;
use crate::memory::Budget;
use crate::reader;
use crate::script::{MAX_UINT, Script, varint};

/// Each feed at several lengths, the longest last. A static feed has one.
pub(super) static FEEDS: LazyLock<[(Kind, [Log; 4]); 3]> = LazyLock::new(|| {
    let lengths = |kind| if kind == Kind::Static { [37; 4] } else { [3, 11, 22, 37] };
    Kind::SLEEP.map(|kind| (kind, lengths(kind).map(|length| kind.writer(0, length))))
});

/// Decodes a message or a bitfield, or has a replica take proofs after a peer has changed them.
///
/// The replica must hold true blocks only, and must be able to finish from an honest peer.
pub fn dat_wire(input: &[u8]) {
    let script = &mut Script(input);
    let (kind, writers) = script.pick(&*FEEDS);
    match script.below(4) {
        0 => message(script),
        1 => bitfield(script),
        _ => replicate(script, *kind, writers),
    }
}

/// `piece`, or now and then so many of it that they pass a decoder's limits.
fn stretched(script: &mut Script, piece: Vec<u8>) -> Vec<u8> {
    if script.one_in(32) && piece.len() <= 8 { piece.repeat(script.below(1 << 14)) } else { piece }
}

/// Well-formed fields of Protocol Buffers, with the numbers that the messages use.
fn any_fields(script: &mut Script, may_nest: bool) -> Vec<u8> {
    let field = |script: &mut Script| {
        let number = 1 + script.index(4);
        let value = match script.below(6) {
            0..3 => return [varint(number << 3), varint(script.number())].concat(),
            3 => vec![7; *script.pick(&[0, 24, 32])],
            4 if may_nest => any_fields(script, false),
            _ => script.bytes(8).into(),
        };
        let field = [varint(number << 3 | 2), varint(value.len() as u64), value].concat();
        stretched(script, field)
    };
    (0..script.below(5)).flat_map(|_| field(script)).collect()
}

fn message(script: &mut Script) {
    let (number, mut bytes) = (script.index(18) as u8, any_fields(script, true));
    if script.one_in(4) {
        script.edit_some(&mut bytes);
    }
    let budget = Budget::for_decoder();
    budget.grant(bytes.len());
    if let Ok(message) = Message::decode(number, &bytes) {
        assert_eq!(Message::decode(number, &message.encode()).unwrap(), message);
        assert_eq!(message.number(), number);
    }
    decode_data(&bytes);
}

/// A peek must agree with the decoder.
fn decode_data(bytes: &[u8]) -> Option<Data> {
    let (data, peek) = (Data::decode(bytes.to_vec()).ok(), Peek::of(bytes).ok());
    let peeked = peek.map(|peek| (peek.index, peek.value.map(|place| &bytes[place])));
    assert_eq!(peeked, data.as_ref().map(|data| (data.index, data.value.as_deref())));
    data
}

fn bitfield(script: &mut Script) {
    let mut before = Bitfield::default();
    before.insert(script.range());
    let (range, piece) = (script.range(), script.bytes(8).into());
    let bytes = [&stretched(script, piece), script.rest()].concat();
    let (budget, mut set) = (Budget::for_decoder(), before.clone());
    budget.grant_bitmap(bytes.len());
    if rle::load(&mut set, range.clone(), &bytes).is_err() {
        return assert_eq!(set, before);
    }
    assert!(set.runs_in(0..range.start).eq(before.runs_in(0..range.start)));
    // The encoder pads to whole bytes, and those must end below 2^53 too.
    let (window, mut copy) = (range.start..MAX_UINT - 8, Bitfield::default());
    if !window.is_empty() {
        rle::load(&mut copy, window.clone(), &rle::encode(&set, window.clone())).unwrap();
        assert!(copy.runs_in(0..u64::MAX).eq(set.runs_in(window)));
    }
}

fn replicate(script: &mut Script, kind: Kind, writers: &[Log; 4]) {
    let (budget, folder, whole) = (Budget::for_log(), MemoryFolder::new(), &writers[3]);
    let mut replica = kind.replica(folder.clone(), *whole.key().unwrap());
    let (mut queue, mut is_forged) = (Vec::new(), false);
    for _ in 0..script.below(12) {
        let writer = script.pick(writers);
        match script.below(16) {
            ..11 => queue.extend(relay(script, &replica, writer)),
            11 if kind != Kind::Static => {
                is_forged = true;
                queue.extend(forge(script, writer, &budget));
            }
            12 => drop(answer(&replica, any_query(script))),
            13 => assert!(replica.clear(&[script.range()]).is_ok() || is_forged),
            14 if !is_forged => replica = reopen(replica, kind, &folder),
            _ => reader::probe(script, &replica),
        }
        if !script.one_in(4) {
            let batch = std::mem::take(&mut queue);
            batch.iter().for_each(|data| budget.grant(data.encode().len()));
            replica.put(&batch, !script.one_in(8), Wait::Yes).unwrap();
        }
    }
    if is_forged {
        // An audit looks through millions of empty slots there, so it is seldom run.
        if script.one_in(64) {
            replica.audit(false).unwrap();
        }
        return replica.close().unwrap();
    }
    reader::assert_sound(&replica, 0);
    if script.flag() {
        for index in (0..length(whole)).filter(|&index| !replica.held().contains(index)) {
            let data = answer(whole, query(&replica, index)).unwrap();
            let outcomes = replica.put(&[data], true, Wait::Yes).unwrap();
            assert!(matches!(outcomes[..], [Outcome::Stored]), "block {index}: {outcomes:?}");
        }
        reader::assert_sound(&replica, 0);
        reader::assert_true_seek(&replica, 0, script.uint());
    }
}

fn reopen(replica: Log, kind: Kind, folder: &Arc<dyn Folder>) -> Log {
    let (key, roots, held) =
        (*replica.key().unwrap(), replica.head().roots.clone(), replica.held());
    replica.close().unwrap();
    drop(replica);
    let replica = kind.replica(folder.clone(), key);
    assert_eq!((&replica.head().roots, replica.held()), (&roots, held));
    replica
}

/// Block `index`, with as much proof as `replica` lacks.
pub(super) fn query(replica: &Log, index: u64) -> DatQuery {
    let digest = replica.view(Wait::Yes).unwrap().digest(index).unwrap();
    DatQuery { index, digest, ..DatQuery::default() }
}

/// Anything that a `request` message can say.
pub(super) fn any_query(script: &mut Script) -> DatQuery {
    let (index, bytes) = (script.uint(), script.maybe(Script::uint));
    DatQuery { index, bytes, hash_only: script.flag(), digest: Digest(script.uint()) }
}

pub(super) fn answer(source: &Log, query: DatQuery) -> Option<Data> {
    match source.serve_dat(&[query], 0, Wait::Yes).ok()?.remove(0) {
        Answer::Message { bytes, .. } => decode_data(&bytes),
        Answer::Unavailable | Answer::Invalid(_) => None,
    }
}

/// An answer of `writer`, as the peer passes it on.
fn relay(script: &mut Script, replica: &Log, writer: &Log) -> Option<Data> {
    let likely =
        DatQuery { hash_only: script.one_in(3), ..query(replica, script.index(length(writer))) };
    let mut data = answer(writer, if script.one_in(4) { any_query(script) } else { likely })?;
    for _ in 0..script.below(3) {
        match script.below(8) {
            0 => data.index = script.uint(),
            1 => data.value = script.maybe(|script| script.bytes(8).to_vec().into()),
            2 => {
                data.signature = script
                    .maybe(|script| script.pick(&FEEDS[0].1).head().signature.clone())
                    .flatten()
            }
            3 => data.nodes.extend(answer(writer, any_query(script)).unwrap_or_default().nodes),
            _ => script.edit_nodes(&mut data.nodes),
        }
    }
    let mut bytes = data.encode();
    if script.one_in(4) {
        script.edit_some(&mut bytes);
    }
    decode_data(&bytes)
}

/// The proof of a tree that the writer has made up and signed.
fn forge(script: &mut Script, writer: &Log, budget: &Budget) -> Option<Data> {
    let forgery = Forgery::new(script, writer.suite(), budget)?;
    let signature = writer.authority()?.sign(&forgery.roots, 0, &SIGNERS[0]).ok();
    let nodes = [forgery.siblings, forgery.other_roots].concat();
    Some(Data { index: forgery.index, value: Some(forgery.value.into()), nodes, signature })
}
