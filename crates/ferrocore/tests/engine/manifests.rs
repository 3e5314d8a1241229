//! Manifests, and the signatures that do and do not satisfy them.

use ferrocore::auth::{Authority, Identity, KeyPair, Manifest, Prologue, Signer, signable};
use ferrocore::hash::Suite;
use ferrocore::io::MemoryFolder;
use ferrocore::tree::{Head, Node, Roots};
use ferrocore::{Blocks, Log, Signing, Wait};

use crate::support::*;

fn signer(position: u8) -> KeyPair {
    KeyPair::from_seed(&[position + 1; 32])
}

fn two_of_three() -> Manifest {
    let entry =
        |position| Signer { namespace: [position; 32], public_key: *signer(position).public_key() };
    Manifest { version: 1, quorum: 2, signers: (0..3).map(entry).collect(), ..Manifest::default() }
}

fn blocks(length: u8) -> Vec<Vec<u8>> {
    (0..length).map(|fill| vec![fill]).collect()
}

fn roots(length: u8) -> Roots {
    writer(&blocks(length)).head().roots.clone()
}

/// One signer's part of a signature for 4 blocks, made when it saw `patch` more.
fn share(manifest: &Manifest, position: u8, patch: u8) -> Vec<u8> {
    let tree_hash = roots(4 + patch).hash(Suite::Blake2b);
    let message = signable(&manifest.key(), &tree_hash, (4 + patch).into(), 0);
    [&[position][..], &signer(position).sign(&message).unwrap(), &[patch]].concat()
}

fn envelope(shares: &[Vec<u8>], nodes: &[Node]) -> Vec<u8> {
    let encode = |node: &Node| [&[node.index.0 as u8, node.size as u8][..], &node.hash].concat();
    let encoded = nodes.iter().flat_map(encode).collect();
    [vec![shares.len() as u8], shares.concat(), vec![nodes.len() as u8], encoded].concat()
}

fn accepts(manifest: &Manifest, signature: Vec<u8>) -> bool {
    let authority = Authority::new(manifest.key(), manifest.clone(), false).unwrap();
    authority.verify(&Head { roots: roots(4), fork: 0, signature: Some(signature) }).is_ok()
}

fn open(identity: Identity) -> Log {
    Log::open(MemoryFolder::new(), options(identity)).unwrap()
}

#[test]
fn every_field_survives_encoding_and_changes_the_key() {
    let single = Manifest::single(*key_pair().public_key());
    let manifests = [
        Manifest { version: 0, ..single.clone() },
        Manifest { version: 0, allow_patch: true, ..two_of_three() },
        Manifest { prologue: Some(Prologue { hash: [3; 32], length: 0 }), ..Manifest::default() },
        Manifest { prologue: Some(Prologue { hash: [3; 32], length: 300 }), ..single.clone() },
        Manifest { suite: Suite::Blake3, ..single.clone() },
        Manifest { allow_patch: true, ..single.clone() },
        Manifest { version: 2, linked: Some(vec![[4; 32]]), ..single.clone() },
        Manifest { version: 2, user_data: Some(vec![5]), ..single.clone() },
        Manifest { quorum: 3, ..two_of_three() },
        two_of_three(),
        single,
    ];
    for (place, manifest) in manifests.iter().enumerate() {
        let bytes = manifest.to_bytes();
        assert_eq!(&Manifest::from_bytes(&bytes).unwrap(), manifest);
        assert!((0..bytes.len()).all(|end| Manifest::from_bytes(&bytes[..end]).is_err()));
        for other in &manifests[..place] {
            assert_eq!(
                code(Authority::new(other.key(), manifest.clone(), false)),
                "INVALID_CHECKSUM"
            );
        }
    }
}

#[test]
fn a_quorum_takes_distinct_declared_signers_of_this_feed() {
    let manifest = two_of_three();
    let by = |positions: &[u8]| {
        envelope(&Vec::from_iter(positions.iter().map(|&at| share(&manifest, at, 0))), &[])
    };
    for enough in [&[0, 1][..], &[2, 0], &[0, 1, 2]] {
        assert!(accepts(&manifest, by(enough)), "{enough:?}");
    }
    for too_few in [&[][..], &[1], &[1, 1], &[0, 3]] {
        assert!(!accepts(&manifest, by(too_few)), "{too_few:?}");
    }
    assert!(!accepts(&Manifest { allow_patch: true, ..two_of_three() }, by(&[0, 1])));
    assert!(!accepts(&Manifest { quorum: 0, ..two_of_three() }, by(&[])));
}

#[test]
fn a_signer_of_a_longer_tree_counts_only_where_patches_are_allowed() {
    let patch = roots(6).nodes()[1];
    for allow_patch in [true, false] {
        let manifest = Manifest { allow_patch, ..two_of_three() };
        let shares = [share(&manifest, 0, 0), share(&manifest, 1, 2)];
        assert_eq!(accepts(&manifest, envelope(&shares, &[patch])), allow_patch);
        assert!(!accepts(&manifest, envelope(&shares, &[])));
        assert!(!accepts(&manifest, envelope(&shares, &[Node { hash: [0; 32], ..patch }])));
    }
}

#[test]
fn a_feed_with_several_signers_takes_only_an_assembled_signature() {
    let manifest = two_of_three();
    let log = open(Identity { manifest: Some(manifest.clone()), ..Identity::default() });
    let append_with = |signing| log.append(&Blocks::from_iter(blocks(4)), signing, Wait::Yes);
    let shares = [share(&manifest, 0, 0), share(&manifest, 2, 0)];
    let (one, both, alone) = (envelope(&shares[..1], &[]), envelope(&shares, &[]), signer(0));
    assert_eq!(code(append_with(Signing::With(&alone))), "SESSION_NOT_WRITABLE");
    assert_eq!(code(append_with(Signing::Given(&one))), "INVALID_SIGNATURE");
    assert_eq!(code(append_with(Signing::Unsigned)), "INVALID_SIGNATURE");
    assert_eq!(append_with(Signing::Given(&both)).unwrap().roots.length(), 4);

    let replica = open(Identity { key: Some(manifest.key()), ..Identity::default() });
    peer::download(&replica, &log, 0..4);
    assert_sound(&replica, &blocks(4));
}

#[test]
fn a_prologue_fixes_the_start_of_the_feed() {
    let prologue = Some(Prologue { hash: roots(4).hash(Suite::Blake2b), length: 4 });
    let manifest = Some(Manifest { prologue, ..Manifest::single(*key_pair().public_key()) });
    let log = open(Identity { manifest, ..Identity::default() });
    assert_eq!(code(append(&log, &blocks(3))), "INVALID_OPERATION");
    assert_eq!(code(append(&log, &vec![vec![9]; 4])), "INVALID_SIGNATURE");
    log.append(&Blocks::from_iter(blocks(4)), Signing::Unsigned, Wait::Yes).unwrap();
    append(&log, &blocks(6)[4..]).unwrap();
    assert_eq!(code(truncate(&log, 3)), "INVALID_OPERATION");
    assert_sound(&log, &blocks(6));
}

#[test]
fn a_prologue_does_not_vouch_for_a_fork() {
    let prologue = Some(Prologue { hash: roots(4).hash(Suite::Blake2b), length: 4 });
    let manifest = Some(Manifest { prologue, ..Manifest::single(*key_pair().public_key()) });
    let [source, replica] =
        [(); 2].map(|()| open(Identity { manifest: manifest.clone(), ..Identity::default() }));
    append(&source, &blocks(4)).unwrap();
    let start = peer::ask(&source, peer::upgrade(&replica, &source));
    append(&source, &blocks(6)[4..]).unwrap();
    peer::download(&replica, &source, 0..6);

    let mut renumbered = start.reply();
    renumbered.proof.fork = 1;
    assert_eq!(code(replica.explore_fork(&renumbered)), "INVALID_SIGNATURE");

    truncate(&source, 4).unwrap();
    assert_eq!(peer::explore(&replica, &source).1, 4);
}

#[test]
fn compat_and_blake3_feeds_replicate_from_their_key_alone() {
    for (compat, suite) in [(true, Suite::Blake2b), (false, Suite::Blake3)] {
        let source =
            open(Identity { key_pair: Some(key_pair()), compat, suite, ..Identity::default() });
        assert_eq!(source.key() == Some(key_pair().public_key()), compat);
        append(&source, &blocks(21)).unwrap();
        let replica = open(Identity { key: source.key().copied(), ..Identity::default() });
        peer::download(&replica, &source, 0..21);
        assert_eq!(replica.authority(), source.authority());
        assert_sound(&replica, &blocks(21));
    }
}

#[test]
fn writing_takes_the_secret_key_of_a_signer() {
    let (log, block) = (writer(&[]), Blocks::from_iter(["x"]));
    let public = KeyPair::from_bytes(key_pair().public_key(), None).unwrap();
    assert_eq!(code(log.append(&block, Signing::With(&public), Wait::Yes)), "SESSION_NOT_WRITABLE");
    assert_eq!(code(log.append(&block, Signing::With(&signer(7)), Wait::Yes)), "BAD_ARGUMENT");
    assert_eq!(length(&log), 0);
}
