//! Truncation: following a fork, telling it from a conflict, and reading what it took away.

use ferrocore::Overlay;

use ferrocore::io::MemoryFolder;
use ferrocore::log::Outcome;
use ferrocore::tree::{NodeIndex, Query};
use ferrocore::{Log, Wait};

use crate::support::peer::{self, ask, deliver, download};
use crate::support::*;

fn blocks(name: &str, range: std::ops::Range<u64>) -> Vec<Vec<u8>> {
    range.map(|index| format!("{name}{index}").into_bytes()).collect()
}

fn whole(source: &Log) -> Query {
    Query { upgrade: Some(0..length(source)), ..Query::default() }
}

/// Takes a replica of `wanted` across a fork. Returns the blocks it kept, and the shared length.
fn follow(old: u64, kept: u64, added: u64, wanted: &[u64]) -> (Vec<u64>, u64) {
    let (source, replica) = (writer(&blocks("old", 0..old)), replica());
    download(&replica, &source, wanted.iter().copied());
    truncate(&source, kept).unwrap();
    append(&source, &blocks("newer", 0..added)).unwrap();
    let now = [blocks("old", 0..kept), blocks("newer", 0..added)].concat();

    let (_, shared) = peer::explore(&replica, &source);
    assert_eq!(replica.adopt_fork().unwrap(), source.head());
    assert_sound(&replica, &now);
    let held = indexes(&replica.held());
    download(&replica, &source, 0..kept + added);
    assert_sound(&replica, &now);
    (held, shared)
}

fn forks() -> impl Iterator<Item = (u64, u64, u64)> {
    let cuts = (1..=17).flat_map(|old| (0..=old).map(move |kept| (old, kept)));
    cuts.flat_map(|(old, kept)| [0, 1, 11].map(|added| (old, kept, added)))
        .filter(|(_, kept, added)| kept + added > 0)
}

#[test]
fn a_full_replica_keeps_exactly_the_blocks_that_the_forks_share() {
    for (old, kept, added) in forks() {
        let followed = follow(old, kept, added, &Vec::from_iter(0..old));
        assert_eq!(followed, (Vec::from_iter(0..kept), kept), "{old} to {kept}, plus {added}");
    }
}

#[test]
fn a_sparse_replica_keeps_its_shared_blocks_and_no_others() {
    let random = &mut Random(1);
    for (old, kept, added) in forks() {
        let mut wanted = Vec::from_iter((0..old).filter(|_| random.percent(25)));
        let (held, shared) = follow(old, kept, added, &wanted);
        wanted.retain(|&block| block < kept);
        assert!(shared <= kept && held == wanted, "{old} to {kept}, plus {added}: {held:?}");
    }
}

#[test]
fn a_fork_needs_a_valid_signature_and_a_higher_id() {
    let (source, replica) = (writer(&blocks("old", 0..5)), replica());
    let old = ask(&source, whole(&source));
    deliver(&replica, old.reply());
    assert_eq!(replica.explore_fork(&old.reply()).unwrap(), None);
    let mut renumbered = old.reply();
    renumbered.proof.fork = 1;
    assert_eq!(code(replica.explore_fork(&renumbered)), "INVALID_SIGNATURE");
    assert_eq!(code(replica.adopt_fork()), "INVALID_OPERATION");
}

#[test]
fn signatures_of_one_history_never_conflict_in_any_order() {
    let sources = Vec::from_iter((1..=20).map(|length| writer(&blocks("same", 0..length))));
    for (first, second) in
        sources.iter().flat_map(|one| sources.iter().map(move |other| (one, other)))
    {
        let replica = replica();
        download(&replica, first, [0]);
        let outcome = deliver(&replica, ask(second, whole(second)).reply());
        assert!(matches!(outcome, Outcome::Stored | Outcome::Stale) && !replica.is_frozen());
        assert!(length(&replica) >= length(first));
        assert_sound(&replica, &blocks("same", 0..20));
    }
}

#[test]
fn two_signed_histories_under_one_fork_id_freeze_the_feed_for_good() {
    for length in 1..=20 {
        let (folder, ours) = (MemoryFolder::new(), blocks("one", 0..length));
        let replica = Log::open(folder.clone(), replica_options()).unwrap();
        download(&replica, &writer(&ours), [0]);
        let other = writer(&[blocks("one", 0..length - 1), blocks("two", 0..1)].concat());
        let message = ask(&other, whole(&other));

        let mut unsigned = message.reply();
        unsigned.proof.upgrade.as_mut().unwrap().signature = replica.head().signature.clone();
        assert!(matches!(deliver(&replica, unsigned), Outcome::Invalid(_)) && !replica.is_frozen());

        assert!(matches!(deliver(&replica, message.reply()), Outcome::Conflict));
        drop(replica);
        let replica = Log::open(folder, replica_options()).unwrap();
        assert!(replica.is_frozen());
        assert_sound(&replica, &ours);
    }
}

#[test]
fn a_block_of_another_fork_is_stale_and_no_conflict() {
    let (source, replica) = (writer(&blocks("old", 0..4)), replica());
    download(&replica, &source, []);
    truncate(&source, 0).unwrap();
    append(&source, &blocks("new", 0..4)).unwrap();
    for query in [whole(&source), peer::blocks(&replica, NodeIndex::leaf(1))] {
        assert!(matches!(deliver(&replica, ask(&source, query).reply()), Outcome::Stale));
    }
}

#[test]
fn overlays_show_the_feed_as_it_was_before_each_truncation() {
    let random = &mut Random(2);
    for _ in 0..60 {
        let (log, mut now) = (writer(&[]), Vec::new());
        let (mut snapshots, mut overlays) = (Vec::new(), Vec::<Overlay>::new());
        for _ in 0..4 {
            let added = 1 + random.below(20);
            now.extend(random.blocks(added));
            append(&log, &now[length(&log) as usize..]).unwrap();
            snapshots.push(now.clone());
            let kept = random.below(length(&log));
            let lost = log.view(Wait::Yes).unwrap().keep(kept, u64::MAX).unwrap();
            overlays = overlays.iter().map(|overlay| overlay.over(&lost)).collect();
            overlays.push(lost);
            truncate(&log, kept).unwrap();
            now.truncate(kept as usize);
        }
        for (age, blocks) in snapshots.iter().enumerate() {
            let (original, length) = (writer(blocks), blocks.len() as u64);
            let expected = original.view(Wait::Yes).unwrap();
            let view = log.view(Wait::Yes).unwrap().through(length, Some(&overlays[age]));
            for index in 0..=length {
                assert_eq!(
                    view.read(index..index + 1, 0).unwrap(),
                    expected.read(index..index + 1, 0).unwrap()
                );
                assert_eq!(view.tree_hash(index).unwrap(), expected.tree_hash(index).unwrap());
                assert_eq!(
                    view.seek(90 * index, 0).unwrap(),
                    expected.seek(90 * index, 0).unwrap()
                );
            }
        }
    }
}

#[test]
fn an_overlay_out_of_budget_lacks_blocks_and_never_shows_the_new_ones() {
    let log = writer(&blocks("old", 0..32));
    let overlay = log.view(Wait::Yes).unwrap().keep(3, 1000).unwrap();
    truncate(&log, 3).unwrap();
    append(&log, &blocks("new", 0..40)).unwrap();
    let view = log.view(Wait::Yes).unwrap().through(32, Some(&overlay));
    assert_eq!(view.read(3..4, 0).unwrap().bytes(), b"old3");
    assert!(view.read(31..32, 0).unwrap().is_empty());
}
