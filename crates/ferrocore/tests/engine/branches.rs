//! Branches: stored overlays on a feed.

use ferrocore::auth::{Identity, Manifest, Prologue};
use ferrocore::io::MemoryFolder;
use ferrocore::log::{Branch, Change, Edit, Growth, Shelf, Space};
use ferrocore::{Blocks, Log, Overlay, Result, Signing, Wait};

use crate::support::*;

fn cut(log: &Log, length: u64, base: Option<&Overlay>) -> Overlay {
    log.view(Wait::Yes).unwrap().through(length, base).to_overlay().unwrap()
}

fn edit(log: &Log, edit: Edit) {
    log.change(Change { blocks: None, edits: &[edit] }, Wait::Yes).unwrap();
}

fn save(log: &Log, overlay: &Overlay) {
    edit(log, Edit::SetBranch("draft".into(), Branch { overlay: overlay.clone(), fork: 0 }));
}

fn commit(log: &Log, overlay: &Overlay, length: u64) -> Result<()> {
    let key_pair = key_pair();
    let blocks = Some((Growth::Extend(overlay, length), Signing::With(&key_pair)));
    log.change(Change { blocks, edits: &[] }, Wait::Yes)
}

#[track_caller]
fn assert_shows(log: &Log, overlay: &Overlay, blocks: &[Vec<u8>]) {
    let oracle = writer(blocks);
    let expected = oracle.view(Wait::Yes).unwrap();
    let view = log.view(Wait::Yes).unwrap().through(u64::MAX, Some(overlay));
    assert_eq!(view.count(0..u64::MAX), blocks.len() as u64);
    for index in 0..=blocks.len() as u64 {
        let block = index..index + 1;
        assert_eq!(view.read(block.clone(), 0).unwrap(), expected.read(block, 0).unwrap());
        assert_eq!(view.tree_hash(index).unwrap(), expected.tree_hash(index).unwrap());
        assert_eq!(view.seek(70 * index, 0).unwrap(), expected.seek(70 * index, 0).unwrap());
    }
}

#[test]
fn a_branch_equals_a_feed_of_the_same_blocks_whatever_becomes_of_either() {
    for seed in 0..40 {
        let (random, folder) = (&mut Random(seed), MemoryFolder::new());
        let mut log = Log::open(folder.clone(), writer_options()).unwrap();
        let (mut ours, mut theirs) = (Vec::new(), Vec::<Vec<u8>>::new());
        save(&log, &Overlay::default());
        for _ in 0..25 {
            let overlay = log.branch("draft").unwrap().unwrap().overlay;
            assert_shows(&log, &overlay, &ours);
            let (some, count) = (random.below(ours.len() as u64 + 1), 1 + random.below(9));
            match random.below(9) {
                0 => {
                    ours.truncate(some as usize);
                    save(&log, &cut(&log, some, Some(&overlay)));
                }
                1 => {
                    theirs.truncate(random.below(length(&log) + 1) as usize);
                    truncate(&log, theirs.len() as u64).unwrap();
                }
                2 => {
                    theirs.extend(random.blocks(count));
                    append(&log, &theirs[length(&log) as usize..]).unwrap();
                }
                3 | 4 => {
                    let follows = ours[..some as usize].starts_with(&theirs);
                    assert_eq!(log.leads_to(&overlay, some), follows);
                    assert_eq!(
                        commit(&log, &overlay, some).is_ok(),
                        follows && !overlay.is_stranded()
                    );
                    if follows && !overlay.is_stranded() {
                        theirs = ours[..some as usize].to_vec();
                        save(&log, &overlay.sharing(some));
                    }
                }
                5 => {
                    if random.percent(50) {
                        log.close().unwrap();
                    }
                    drop(log);
                    log = Log::open(folder.clone(), writer_options()).unwrap();
                }
                _ => {
                    let added = random.blocks(count);
                    save(&log, &log.grow(&overlay, &Blocks::from_iter(&added)).unwrap());
                    ours.extend(added);
                }
            }
            assert_eq!(length(&log), theirs.len() as u64);
            assert_sound(&log, &theirs);
        }
    }
}

#[test]
fn blocks_that_follow_those_of_another_feed_are_not_committed() {
    let (log, other) = (writer(&[b"ours".into()]), writer(&[b"theirs".into()]));
    let overlay = other.grow(&cut(&other, 1, None), &Blocks::from_iter(["more"])).unwrap();
    assert_eq!(code(commit(&log, &overlay, 2)), "INVALID_OPERATION");
    save(&log, &overlay);
    assert_eq!(code(log.branch("draft")), "INVALID_OPERATION");
    assert_sound(&log, &[b"ours".into()]);
}

#[test]
fn each_branch_has_values_of_its_own_which_go_with_it() {
    let log = writer(&[]);
    let shelves = [("", Space::Local), ("draft", Space::Local), ("draft", Space::UserData)]
        .map(|(branch, space)| Shelf { branch: branch.into(), space });
    for (number, shelf) in shelves.iter().enumerate() {
        (0..4).for_each(|key| edit(&log, Edit::Put(shelf.clone(), vec![key], vec![number as u8])));
    }
    edit(&log, Edit::Delete(shelves[0].clone(), vec![1], Some(vec![3])));
    edit(&log, Edit::Delete(shelves[1].clone(), vec![1], None));
    let all = || shelves.each_ref().map(|shelf| log.values(shelf, &[], None).unwrap());
    assert_eq!(all()[0], [(vec![0], vec![0]), (vec![3], vec![0])]);
    assert_eq!(all().map(|values| values.len()), [2, 1, 4]);
    edit(&log, Edit::DeleteBranch("draft".into()));
    assert_eq!(all().map(|values| values.len()), [2, 0, 0]);
}

#[test]
fn a_prologue_is_copied_from_a_sparse_feed_and_its_branch_with_the_same_holes() {
    let random = &mut Random(3);
    for _ in 0..30 {
        let (blocks, shared, prologue) =
            (random.blocks(70), random.below(70), 1 + random.below(70));
        let source = writer(&blocks[..shared as usize]);
        let own = Blocks::from_iter(&blocks[shared as usize..]);
        let overlay = source.grow(&cut(&source, shared, None), &own).unwrap();
        let hole = random.range(shared);
        clear(&source, hole.clone()).unwrap();

        let hash = writer(&blocks).view(Wait::Yes).unwrap().tree_hash(prologue).unwrap().unwrap();
        let open = |hash| {
            let prologue = Some(Prologue { hash, length: prologue });
            let manifest = Some(Manifest { version: 1, prologue, ..Manifest::default() });
            Log::open(MemoryFolder::new(), options(Identity { manifest, ..Identity::default() }))
        };
        let (copy, stranger) = (open(hash).unwrap(), open([0; 32]).unwrap());
        copy.copy_prologue(&source, Some(&overlay)).unwrap();
        assert_eq!(length(&copy), prologue);
        let expected: Vec<_> = (0..prologue).filter(|index| !hole.contains(index)).collect();
        assert_eq!(indexes(&copy.held()), expected);
        assert_sound(&copy, &blocks);
        assert_eq!(code(stranger.copy_prologue(&source, Some(&overlay))), "INVALID_CHECKSUM");
    }
}
