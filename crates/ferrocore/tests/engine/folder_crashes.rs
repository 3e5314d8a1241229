//! Power cuts that random histories do not reach: between the sectors of a SLEEP folder's bitfield,
//! while a folder is created, replaced or purged, and among marks.

use ferrocore::auth::{Identity, KeyPair, Manifest};
use ferrocore::{Format, Log, Options, Result};

use crate::support::disk::Disk;
use crate::support::interruptions::{FORMATS, cut_everywhere};
use crate::support::*;

/// Opens whatever feed is there, or else makes one of `format` with a new key.
fn any_feed(format: Format) -> Options {
    Options { format: Some(format), ..Options::default() }
}

/// A closed writer with marks, whose header does not fit its slot.
fn holding(format: Format, blocks: &[Vec<u8>]) -> Disk {
    let (disk, mut options) =
        (Disk::default(), Options { format: Some(format), ..writer_options() });
    options.user_data.insert("name".into(), vec![1; 5000]);
    let log = Log::open(disk.folder(), options).unwrap();
    append(&log, blocks).and_then(|()| log.mark(0..3)).and_then(|()| log.close()).unwrap();
    disk
}

/// Checks the feeds that power cuts at each step of `work` leave.
fn check_cuts(
    format: Format,
    start: &Disk,
    work: impl Fn(&Disk) -> Result<()>,
    check: impl Fn(Log, bool),
) {
    cut_everywhere(start, 12, work, |disk, is_done| {
        check(Log::open(disk.folder(), any_feed(format)).unwrap(), is_done)
    });
}

#[test]
fn an_append_across_pages_is_whole_or_absent_whichever_sectors_of_the_bitfield_arrive() {
    let blocks: Vec<_> = (0..9000).map(|index| vec![index as u8]).collect();
    let work = |disk: &Disk| {
        let log = Log::open(disk.folder(), any_feed(Format::Sleep))?;
        append(&log, &blocks[1000..4096])?;
        append(&log, &blocks[4096..]).and_then(|()| log.flush())
    };
    check_cuts(Format::Sleep, &holding(Format::Sleep, &blocks[..1000]), work, |log, is_done| {
        assert!(length(&log) == 9000 || !is_done && [1000, 4096].contains(&length(&log)));
        assert_eq!(log.held().first_unset(0), length(&log));
        assert_sound(&log, &blocks);
    });
}

#[test]
fn a_new_feed_has_its_secret_key_from_the_moment_that_it_has_a_key() {
    let work = |disk: &Disk| Log::open(disk.folder(), dat::writer_options()).map(drop);
    check_cuts(Format::Sleep, &Disk::default(), work, |log, is_done| {
        assert!(!is_done || log.key() == Some(key_pair().public_key()));
        assert_eq!(log.key_pair().map(|key_pair| *key_pair.public_key()).as_ref(), log.key());
    });
}

/// The old feed, whole or emptied, or else another that has nothing of it.
fn assert_old_or_new(log: &Log, blocks: &[Vec<u8>], is_done: bool) {
    if log.authority().unwrap().manifest().signers[0].public_key == *key_pair().public_key() {
        assert!(!is_done && [0, blocks.len() as u64].contains(&length(log)));
    } else {
        assert!(length(log) == 0 && (!is_done || log.usage().unwrap().data == 0));
        assert_eq!((log.marks().unwrap().run_count(), log.user_data("name")), (0, None));
    }
    assert_sound(log, blocks);
}

#[test]
fn a_feed_that_replaces_another_never_inherits_from_it() {
    let (blocks, key_pair) = (Random(2).blocks(30), Some(KeyPair::from_seed(&[2; 32])));
    let identity = Identity { key_pair, ..Identity::default() };
    for format in FORMATS {
        let options = Options { identity: identity.clone(), overwrite: true, ..any_feed(format) };
        let work = |disk: &Disk| Log::open(disk.folder(), options.clone()).map(drop);
        let check = |log, is_done| assert_old_or_new(&log, &blocks, is_done);
        check_cuts(format, &holding(format, &blocks), work, check);
    }
}

#[test]
fn a_replica_that_replaces_another_history_of_its_feed_claims_only_what_it_has_fetched() {
    let (old, blocks, mut options) =
        (Random(1).blocks(20), Random(2).blocks(20), replica_options());
    options.identity.manifest = Some(Manifest::single(*key_pair().public_key()));
    let (source, disk) = (writer(&blocks), holding(Format::Hypercore, &old));
    let new = Log::open(disk.folder(), Options { overwrite: true, ..options.clone() }).unwrap();
    peer::download(&new, &source, [3]);
    new.flush().unwrap();
    for seed in 0..20 {
        let disk = disk.after_power_cut(&mut Random(seed));
        let log = Log::open(disk.folder(), options.clone()).unwrap();
        assert_eq!(indexes(&log.held()), [3]);
        assert_sound(&log, &blocks);
    }
}

#[test]
fn a_purge_that_is_cut_short_leaves_a_folder_that_opens() {
    let blocks = Random(3).blocks(30);
    for format in FORMATS {
        let work = |disk: &Disk| {
            let log = Log::open(disk.folder(), any_feed(format))?;
            log.mark(5..9).and_then(|()| log.purge())?;
            assert!(disk.contents().is_empty());
            Ok(())
        };
        let check = |log, is_done| assert_old_or_new(&log, &blocks, is_done);
        check_cuts(format, &holding(format, &blocks), work, check);
    }
}

#[test]
fn marks_that_were_flushed_are_kept_and_those_that_were_cleared_stay_so() {
    for format in FORMATS {
        let (start, flushes) = (holding(format, &Random(4).blocks(9)), std::cell::Cell::new(0));
        let work = |disk: &Disk| {
            flushes.set(0);
            let log = Log::open(disk.folder(), any_feed(format))?;
            let flush = || log.flush().map(|()| flushes.set(flushes.get() + 1));
            log.mark(4000..4200).and_then(|()| flush())?;
            log.clear_marks().and_then(|()| flush())?;
            log.mark(5..7).and_then(|()| flush())?;
            log.mark(8..9).and_then(|()| flush())
        };
        check_cuts(format, &start, work, |log, _| {
            #[allow(clippy::single_range_in_vec_init, reason = "each state is a list of runs")]
            let states = [vec![0..3], vec![0..3, 4000..4200], vec![], vec![5..7], vec![5..7, 8..9]];
            let marks = indexes(&log.marks().unwrap());
            let state =
                |index: usize| Vec::from_iter(states[index.min(4)].iter().cloned().flatten());
            let (last, next) = (state(flushes.get()), state(flushes.get() + 1));
            assert!(
                last.iter().filter(|mark| next.contains(mark)).all(|mark| marks.contains(mark))
            );
            assert!(
                marks.iter().all(|mark| last.contains(mark) || next.contains(mark)),
                "{marks:?}"
            );
        });
    }
}
