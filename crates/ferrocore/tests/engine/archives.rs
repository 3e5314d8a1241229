//! Exporting a feed, reading its archive, and importing that.

use ferrocore::auth::{Identity, KeyPair, Manifest, Prologue, Signer, signable};
use ferrocore::hash::Suite;
use ferrocore::io::{Access, MemoryFolder};
use ferrocore::log::{Form, Progress};
use ferrocore::tree::{NodeIndex, NodeSource};
use ferrocore::{Blocks, Format, Log, Signing, Wait};
use sha2::{Digest, Sha256};

use crate::support::archive::*;
use crate::support::*;

fn letters(text: &str) -> Vec<Vec<u8>> {
    text.bytes().map(|letter| vec![letter]).collect()
}

fn round_trip(log: &Log) -> Log {
    let (bytes, key) = export(log, Form::Feed).unwrap();
    let copy = import(&open_archive(&bytes, Some(key)).unwrap()).unwrap();
    assert_eq!((copy.key(), copy.format()), (log.key(), log.format()));
    copy
}

#[test]
fn the_drafts_example_has_the_drafts_bytes() {
    let a = "ca978112ca1bbdcafac231b39a23dc4da786eff8147c4e72b9807785afee48bb";
    let b = "3e23e8160039594a33894f6564e1b1348bbd7a0088d42c4acb73eeaed59c009d";
    let c = "2e7d2c03a9507ae265ecf5b5356885a53393a2029d241394997265a1a25aefc6";
    let ab = "e5a01fee14e0ed5c48714f22180f25ad8365b53f9779f79dc4a3d7e93963f94a";
    let link = Sha256::digest(hex::decode(format!("{:016x}{c}{:016x}{ab}", 4, 1)).unwrap());
    let slots = [(1, a), (2, ab), (2, b), (0, &"0".repeat(64)), (3, c)];
    let tree = slots.map(|(number, hash)| format!("{number:016x}{hash}")).concat();
    let (link, sha256) = (hex::encode(link), hex::encode("sha256"));

    let (bytes, key) = export(&writer(&letters("abc")), Form::Sha256Static).unwrap();
    assert_eq!(hex::encode(key), link);
    assert_eq!(hex::encode(bytes), format!("300a20{link}100318002206{sha256}4001{tree}616263"));

    // Another writer of the draft leaves out every optional field.
    let bare = hex::decode(format!("240a20{link}1003{tree}616263")).unwrap();
    assert_sound(&open_archive(&bare, Some(key)).unwrap(), &letters("abc"));
}

#[test]
fn a_signed_draft_has_a_signature_in_each_parent() {
    let (bytes, key) = export(&writer(&letters("abcd")), Form::Sha256(&key_pair())).unwrap();
    assert_eq!(&key, key_pair().public_key());
    let (tree, data) = bytes[1 + bytes[0] as usize..].split_at(7 * 40 + 3 * 64);
    assert_eq!(data, b"abcd");
    for (index, span) in [(1, 2u64), (3, 4), (5, 2)] {
        let slot = &tree[index * 40 + index / 2 * 64..][..104];
        assert_eq!(slot[..8], span.to_be_bytes());
        assert_eq!(slot[8..72], key_pair().sign(&slot[72..]).unwrap());
    }
}

#[test]
fn every_kind_of_feed_keeps_its_identity_at_every_length() {
    for length in (0..10).chain([63, 64, 65, 200]) {
        let blocks = Random(length).blocks(length);
        for (kind, log) in feeds(&blocks) {
            let copy = round_trip(&log);
            assert_eq!((copy.head(), copy.key_pair()), (log.head(), None), "{kind} {length}");
            assert_eq!(indexes(&copy.held()).len(), blocks.len());
            assert_sound(&copy, &blocks);
            assert_eq!(export(&copy, Form::Feed).unwrap(), export(&log, Form::Feed).unwrap());
        }
    }
}

#[test]
fn an_archive_reads_and_seeks_as_its_feed_does() {
    let (random, count) = (&mut Random(1), 1000);
    let blocks = random.blocks(count);
    let source = writer(&blocks);
    let expected = source.view(Wait::Yes).unwrap();
    for (kind, bytes, key) in archives(&blocks) {
        let archive = open_archive(&bytes, Some(key)).unwrap();
        let view = archive.view(Wait::Yes).unwrap();
        for _ in 0..200 {
            let (range, limit) = (random.range(count + 5), random.pick(&[0, 100, 5000, 1 << 20]));
            assert_eq!(
                view.read(range.clone(), limit).unwrap(),
                expected.read(range, limit).unwrap()
            );
            let byte = random.below(source.head().roots.byte_length() + 50);
            assert_eq!(view.seek(byte, 0).unwrap(), expected.seek(byte, 0).unwrap(), "{kind}");
        }
        drop(view);
        assert_eq!(archive.format(), Format::Archive);
        assert_sound(&archive, &blocks);
        assert_eq!(code(append(&archive, &blocks)), "SESSION_NOT_WRITABLE");
    }
}

#[test]
fn a_feed_of_many_steps_and_pages_survives() {
    let mut blocks: Vec<_> = (0..70_001u32).map(|index| index.to_le_bytes().to_vec()).collect();
    blocks[9000..9003].fill(vec![7; 3 << 20]);
    blocks[20_000..40_000].fill(Vec::new());
    let log = writer(&blocks);
    let copy = round_trip(&log);
    assert_eq!(copy.audit(false).unwrap().blocks, 70_001);

    let (bytes, key) = export(&copy, Form::Feed).unwrap();
    let archive = open_archive(&bytes, Some(key)).unwrap();
    let (view, expected) = (archive.view(Wait::Yes).unwrap(), log.view(Wait::Yes).unwrap());
    assert!(view.read(0..u64::MAX, u64::MAX).unwrap() == Blocks::from_iter(&blocks));
    for index in (0..140_010).step_by(127).map(NodeIndex) {
        assert_eq!(view.node(index).unwrap(), expected.node(index).unwrap());
    }
}

#[test]
fn an_archive_serves_peers_unless_it_is_sha256() {
    let blocks = Random(2).blocks(150);
    let (bytes, key) = export(&writer(&blocks), Form::Feed).unwrap();
    let (archive, replica) = (open_archive(&bytes, Some(key)).unwrap(), replica());
    peer::download(&replica, &archive, (0..150).rev());
    assert_eq!(export(&replica, Form::Feed).unwrap(), (bytes, key));

    let draft = open_archive(&export(&replica, Form::Sha256Static).unwrap().0, None).unwrap();
    assert_eq!(code(draft.serve(&[], 0, Wait::Yes)), "INVALID_OPERATION");
    let copy = import(&draft).unwrap();
    assert!(copy.key() != draft.key() && copy.key_pair().is_some());
    assert_eq!(copy.head().roots, replica.head().roots);
}

#[test]
fn an_archive_of_a_sleep_feed_gives_its_dat_proofs() {
    for (kind, log) in feeds(&Random(4).blocks(77)) {
        let archive = open_archive(&export(&log, Form::Feed).unwrap().0, None).unwrap();
        let proofs = |log: &Log| {
            let view = log.view(Wait::Yes).unwrap();
            Vec::from_iter(
                (0..78).map(|index| view.dat_proof(index, Default::default(), true).unwrap()),
            )
        };
        assert_eq!(archive.suite(), log.suite());
        assert!(log.format() != Format::Sleep || proofs(&archive) == proofs(&log), "{kind}");
    }
}

#[test]
fn a_fork_is_kept_even_by_an_empty_feed() {
    for kept in [0, 3] {
        let log = writer(&letters("abcde"));
        truncate(&log, kept).unwrap();
        assert_eq!(round_trip(&log).head(), log.head());
    }
    assert!(round_trip(&replica()).authority().is_none());
}

#[test]
fn several_signers_and_a_prologue_vouch_for_an_archive() {
    let blocks = Blocks::from_iter(letters("abc"));
    let hash = writer(&letters("abc")).head().roots.hash(Suite::Blake2b);
    let signers = [1, 2].map(|seed| KeyPair::from_seed(&[seed; 32]));
    let entry = |signer: &KeyPair| Signer { namespace: [0; 32], public_key: *signer.public_key() };
    let both = Manifest {
        version: 1,
        quorum: 2,
        signers: signers.iter().map(entry).collect(),
        ..Manifest::default()
    };
    let share = |position: u8| {
        let signature = signers[position as usize].sign(&signable(&both.key(), &hash, 3, 0));
        [&[position][..], &signature.unwrap(), &[0]].concat()
    };
    let signature = [vec![2], share(0), share(1), vec![0]].concat();
    let prologue = Manifest { prologue: Some(Prologue { hash, length: 3 }), ..both.clone() };

    for (manifest, signing) in [(both, Signing::Given(&signature)), (prologue, Signing::Unsigned)] {
        let identity = Identity { manifest: Some(manifest), ..Identity::default() };
        let log = Log::open(MemoryFolder::new(), options(identity)).unwrap();
        log.append(&blocks, signing, Wait::Yes).unwrap();
        let copy = round_trip(&log);
        assert_eq!((copy.head(), copy.authority()), (log.head(), log.authority()));
    }
}

#[test]
fn an_archive_holds_no_secret_key() {
    for (kind, bytes, _) in archives(&letters("abc")) {
        let seed = &key_pair().secret_key().unwrap()[..32];
        assert!(bytes.windows(32).all(|window| window != seed), "{kind}");
    }
}

#[test]
fn an_image_gives_any_range_of_the_archive_while_appends_go_on() {
    let random = &mut Random(3);
    for length in [0, 1, 6, 300] {
        let log = writer(&random.blocks(length));
        let (image, (bytes, _)) = (log.image().unwrap(), export(&log, Form::Feed).unwrap());
        append(&log, &random.blocks(400)).unwrap();
        assert_eq!(image.read(&log, 0..u64::MAX).unwrap(), bytes);
        for _ in 0..300 {
            let range = random.range(image.size());
            let expected = &bytes[range.start as usize..range.end as usize];
            assert_eq!(image.read(&log, range).unwrap(), expected);
        }
    }
}

#[test]
fn an_image_ends_with_a_truncation_or_a_clear() {
    let log = writer(&letters("abcde"));
    let image = log.image().unwrap();
    clear(&log, 2..4).unwrap();
    assert_eq!(code(image.read(&log, 0..1)), "BLOCK_NOT_AVAILABLE");
    assert!(export(&log, Form::Feed).unwrap_err().to_string().starts_with("block 2 is not held"));
    truncate(&log, 1).unwrap();
    append(&log, &letters("bcde")).unwrap();
    assert_eq!(code(image.read(&log, 0..1)), "INVALID_OPERATION");
}

#[test]
fn a_damaged_block_is_not_exported() {
    let folder = MemoryFolder::new();
    let log = Log::open(folder.clone(), writer_options()).unwrap();
    append(&log, &letters("abcde")).unwrap();
    folder.open("data", Access::default()).unwrap().write(3, b"x").unwrap();
    for form in [Form::Feed, Form::Sha256Static] {
        let error = export(&log, form).unwrap_err();
        assert_eq!(error.code(), "INVALID_CHECKSUM");
        assert!(error.to_string().contains("block 3 "), "{error}");
    }
}

#[test]
fn a_cancelled_transfer_leaves_nothing_behind() {
    let (folder, log) = (tempfile::tempdir().unwrap(), writer(&letters("abc")));
    let (target, cancelled) = (folder.path().join("new/target"), Progress::default());
    cancelled.cancel();
    assert_eq!(code(log.export(&target, Form::Feed, false, &cancelled)), "REQUEST_CANCELLED");
    let archive = open_archive(&export(&log, Form::Feed).unwrap().0, None).unwrap();
    assert_eq!(code(archive.import(&target, &cancelled)), "REQUEST_CANCELLED");
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}
