//! Manifests, and the envelope in which several signers' signatures travel.

use std::sync::LazyLock;

use ferrocore::auth::{Authority, Identity, Key, Manifest, Prologue, Signer, signable};
use ferrocore::hash::Suite;
use ferrocore::io::MemoryFolder;
use ferrocore::tree::{Head, NodeIndex};
use ferrocore::{Log, Signing, Wait};

use crate::feeds::{self, SIGNERS};
use crate::memory::Budget;
use crate::script::{Script, compact, compact_nodes};

/// Decodes a manifest, and has it judge a signature.
///
/// A manifest must encode to bytes that decode to itself. A signature may verify only if it has a
/// quorum of real ones in it, and must if it is whole.
pub fn manifest(input: &[u8]) {
    LazyLock::force(&SIGNERS);
    let script = &mut Script(input);
    let mut bytes =
        if script.one_in(4) { script.bytes(1024).into() } else { invent(script).to_bytes() };
    if script.flag() {
        script.edit_some(&mut bytes);
    }
    let budget = Budget::for_decoder();
    budget.grant(bytes.len());
    let Ok(manifest) = Manifest::from_bytes(&bytes) else { return };
    assert_eq!(Manifest::from_bytes(&manifest.to_bytes()).unwrap(), manifest);

    let authority = Authority::new(manifest.key(), manifest.clone(), false).unwrap();
    let length = 1 + script.index(12);
    let Envelope { mut bytes, signatures, is_enough } = sign(script, &manifest, length);
    let whole = bytes.clone();
    script.edit_some(&mut bytes);
    budget.grant(bytes.len());
    let (roots, _) = feeds::tree(manifest.suite, length);
    let head = Head { roots, fork: 0, signature: Some(bytes.clone()) };
    let is_valid = authority.verify(&head).is_ok();
    match &manifest.prologue {
        Some(prologue) if length <= prologue.length => {
            assert_eq!(is_valid, prologue.hash == head.roots.hash(manifest.suite));
        }
        _ if is_valid => {
            // A key that the manifest lists twice counts twice, as it does in Hypercore.
            let is_there = |signature| bytes.windows(64).any(|window| window == signature);
            let has_signed = |signer: &&Signer| {
                signatures.iter().any(|(key, real)| *key == signer.public_key && is_there(real))
            };
            let quorum = if is_bare(&manifest) { 1 } else { manifest.quorum.max(1) };
            assert!(manifest.signers.iter().filter(has_signed).count() as u64 >= quorum);
        }
        _ => assert!(!is_enough || bytes != whole, "a whole signature was refused"),
    }
    drop(budget);
    if script.one_in(4) {
        store(manifest, &head, is_valid);
    }
}

/// A log must come to the same verdict, and give back what it took.
fn store(manifest: Manifest, head: &Head, is_valid: bool) {
    let (budget, signature) = (Budget::for_log(), head.signature.as_deref().unwrap());
    budget.grant(manifest.to_bytes().len() + signature.len());
    let options =
        feeds::options(Identity { manifest: Some(manifest.clone()), ..Identity::default() });
    let (folder, length) = (MemoryFolder::new(), head.roots.length());
    let log = Log::open(folder.clone(), options.clone()).unwrap();
    let appended = log.append(&feeds::blocks(0, 0..length), Signing::Given(signature), Wait::Yes);
    let is_whole = length >= log.authority().unwrap().prologue_length();
    assert_eq!(appended.is_ok(), is_valid && is_whole);
    drop(log);
    let log = Log::open(folder, options).unwrap();
    assert_eq!(log.authority().unwrap().manifest(), &manifest);
    if appended.is_ok() {
        assert_eq!(log.head().roots, head.roots);
        assert!(!log.audit(false).unwrap().bad_signature);
        log.image().unwrap();
    }
}

fn invent(script: &mut Script) -> Manifest {
    let suite = *script.pick(&[Suite::Blake2b, Suite::Blake3]);
    let signer = |script: &mut Script| Signer {
        namespace: [script.byte(); 32],
        public_key: *script.pick(&*SIGNERS).public_key(),
    };
    Manifest {
        version: script.index(4),
        suite,
        allow_patch: script.flag(),
        quorum: script.index(4),
        signers: (0..script.below(5)).map(|_| signer(script)).collect(),
        prologue: script.maybe(|script| {
            let length = script.index(8);
            Prologue { hash: feeds::tree(suite, length).0.hash(suite), length }
        }),
        linked: script.maybe(|script| vec![[7; 32]; script.below(3)]),
        user_data: script.maybe(|script| script.bytes(16).into()),
    }
}

struct Envelope {
    bytes: Vec<u8>,
    /// The real ones, each with its signer's key.
    signatures: Vec<(Key, [u8; 64])>,
    /// Whether it meets the manifest beyond doubt.
    is_enough: bool,
}

/// Has some of the signers sign the first `length` blocks, or a few more.
fn sign(script: &mut Script, manifest: &Manifest, length: u64) -> Envelope {
    let Manifest { version, suite, allow_patch, quorum, ref signers, .. } = *manifest;
    let (key, nodes) = (manifest.key(), feeds::tree(suite, length + 8).1);
    let (mut shares, mut signatures, mut patch_nodes) = (Vec::new(), Vec::new(), Vec::new());
    for (position, signer) in signers.iter().enumerate().take(8) {
        let pair = SIGNERS.iter().find(|pair| *pair.public_key() == signer.public_key);
        let Some(pair) = pair.filter(|_| !script.one_in(4)) else { continue };
        let patch = if allow_patch { script.index(9) } else { 0 };
        let context = if version == 0 { &signer.namespace } else { &key };
        let hash = feeds::tree(suite, length + patch).0.hash(suite);
        let signature = pair.sign(&signable(context, &hash, length + patch, 0)).unwrap();
        signatures.push((signer.public_key, signature));
        for index in NodeIndex::cover(length..length + patch) {
            patch_nodes.extend(nodes.iter().find(|node| node.index == index));
        }
        let share = [&[position as u8], &signature[..]].concat();
        shares.push(match (version, patch) {
            (0, 0) => [&[0], &share[..]].concat(),
            (0, _) => [&[1], &share[..], &[length as u8, patch as u8, 1, 0]].concat(),
            _ => [share, compact(patch)].concat(),
        });
    }
    let mut is_enough = (1..=shares.len() as u64).contains(&quorum);
    if script.one_in(4) {
        is_enough = false;
        match shares.first() {
            Some(first) if script.flag() => shares.insert(0, first.clone()),
            _ => script.edit_nodes(&mut patch_nodes),
        }
    }
    let bytes = match signatures[..] {
        [(_, bare)] if is_bare(manifest) => bare.into(),
        _ => [compact(shares.len() as u64), shares.concat(), compact_nodes(&patch_nodes)].concat(),
    };
    Envelope { bytes, signatures, is_enough }
}

/// Under such a manifest a signature has no envelope. As in Hypercore, the quorum is not looked at.
fn is_bare(manifest: &Manifest) -> bool {
    manifest.version == 0 && manifest.signers.len() == 1 && !manifest.allow_patch
}
