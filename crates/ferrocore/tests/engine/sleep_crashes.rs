//! Power cuts that random histories do not reach: between the sectors of a SLEEP folder's bitfield,
//! and while the folder is created, replaced or purged.

use ferrocore::auth::{Identity, KeyPair};
use ferrocore::{Format, Log, Options, Result};

use crate::support::disk::{Disk, Fault};
use crate::support::*;

fn any_feed() -> Options {
    Options { format: Some(Format::Sleep), ..Options::default() }
}

fn holding(blocks: &[Vec<u8>]) -> Disk {
    let disk = Disk::default();
    let log = Log::open(disk.folder(), dat::writer_options()).unwrap();
    append(&log, blocks).and_then(|()| log.mark(0..3)).and_then(|()| log.close()).unwrap();
    disk
}

/// Stops `work` on a copy of `start` at each step, and checks the feeds that power cuts then leave.
fn cut_everywhere(start: &Disk, work: impl Fn(&Disk) -> Result<()>, check: impl Fn(Log, bool)) {
    let (random, mut cuts) = (&mut Random(1), 0);
    for step in 0.. {
        let disk = start.after_process_death().with(Fault::Stop(step));
        let is_done = work(&disk).is_ok();
        for _ in 0..12 {
            let opened = Log::open(disk.after_power_cut(random).folder(), any_feed());
            check(opened.unwrap_or_else(|error| panic!("step {step}: {error}")), is_done);
            cuts += 1;
        }
        if is_done {
            return println!("{cuts} power cuts");
        }
    }
}

#[test]
fn an_append_across_pages_is_whole_or_absent_whichever_sectors_of_the_bitfield_arrive() {
    let blocks: Vec<_> = (0..9000).map(|index| vec![index as u8]).collect();
    let work = |disk: &Disk| {
        let log = Log::open(disk.folder(), any_feed())?;
        append(&log, &blocks[1000..4096])?;
        append(&log, &blocks[4096..]).and_then(|()| log.flush())
    };
    cut_everywhere(&holding(&blocks[..1000]), work, |log, is_done| {
        assert!(length(&log) == 9000 || !is_done && [1000, 4096].contains(&length(&log)));
        assert_eq!(log.held().first_unset(0), length(&log));
        assert_sound(&log, &blocks);
    });
}

#[test]
fn a_new_feed_has_its_secret_key_from_the_moment_that_it_has_a_key() {
    let work = |disk: &Disk| Log::open(disk.folder(), dat::writer_options()).map(drop);
    cut_everywhere(&Disk::default(), work, |log, is_done| {
        assert!(!is_done || log.key() == Some(key_pair().public_key()));
        assert_eq!(log.key_pair().map(|key_pair| *key_pair.public_key()).as_ref(), log.key());
    });
}

/// The old feed, whole or emptied, or else another that has nothing of it.
fn assert_old_or_new(log: &Log, blocks: &[Vec<u8>], is_done: bool) {
    if log.key() == Some(key_pair().public_key()) {
        assert!(!is_done && [0, blocks.len() as u64].contains(&length(log)));
    } else {
        assert_eq!((length(log), log.usage().unwrap().data), (0, 0));
        assert_eq!(log.marks().unwrap().run_count(), 0);
    }
    assert_sound(log, blocks);
}

#[test]
fn a_feed_that_replaces_another_never_inherits_from_it() {
    let (blocks, key_pair) = (Random(2).blocks(30), Some(KeyPair::from_seed(&[2; 32])));
    let identity = Identity { key_pair, ..Identity::default() };
    let options = Options { identity, overwrite: true, ..any_feed() };
    let work = |disk: &Disk| Log::open(disk.folder(), options.clone()).map(drop);
    cut_everywhere(&holding(&blocks), work, |log, done| assert_old_or_new(&log, &blocks, done));
}

#[test]
fn a_purge_that_is_cut_short_leaves_a_folder_that_opens() {
    let blocks = Random(3).blocks(30);
    let work = |disk: &Disk| {
        Log::open(disk.folder(), any_feed())?.purge()?;
        assert!(disk.contents().is_empty());
        Ok(())
    };
    cut_everywhere(&holding(&blocks), work, |log, done| assert_old_or_new(&log, &blocks, done));
}
