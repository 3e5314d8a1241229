//! The three durability promises, under a power cut at every I/O step of random histories.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ferrocore::{Durability, Format, Log, Options};

use crate::support::disk::{Disk, Fault};
use crate::support::history::{Action, History, Run};
use crate::support::interruptions::{ACTIONS, histories, interruptions};
use crate::support::*;

#[test]
fn a_power_cut_at_any_step_keeps_all_that_was_flushed_or_announced() {
    let mut cuts = 0;
    for (seed, history, ref mut random) in histories(Durability::Grouped, 0..32) {
        for (step, (disk, run, _)) in interruptions(&history, Fault::Stop).enumerate() {
            for _ in 0..2 {
                let checked = history.check(&disk.after_power_cut(random), run.durable..=run.next);
                assert_eq!(checked, Ok(()), "{seed}, step {step}, action {}", run.next);
                cuts += 1;
            }
        }
    }
    println!("{cuts} power cuts");
    assert!(cuts >= 10_000);
}

/// Whether the check above fails on a disk that ignores one sync: that of `path` which follows
/// `skipped` others of it, in each action that `is_meant`.
fn is_missed(
    format: Format,
    is_meant: fn(&Action) -> bool,
    path: &'static str,
    skipped: u32,
) -> bool {
    (0..300).any(|seed| {
        let history = History::random(format, Durability::Grouped, seed, ACTIONS);
        let Some(first) = history.actions.iter().position(is_meant) else { return false };
        let (random, until) = (&mut Random(seed), ACTIONS.min(first + 3));
        let play = |step| {
            let (disk, mut run) = (Disk::default().with(Fault::Stop(step)), Run::default());
            let has_ignored = Arc::new(AtomicBool::new(false));
            while run.next < until {
                let (is_meant, mut count) = (is_meant(&history.actions[run.next]), 0);
                let noted = has_ignored.clone();
                disk.ignore_syncs(move |synced| {
                    count += u32::from(synced == path);
                    let ignores = is_meant && synced == path && count == skipped + 1;
                    noted.fetch_or(ignores, Ordering::Relaxed);
                    ignores
                });
                if history.step(&disk, &mut run).is_err() {
                    return Some((disk, run, has_ignored.load(Ordering::Relaxed)));
                }
            }
            None
        };
        (0..).map_while(play).any(|(disk, run, has_ignored)| {
            let fails =
                |_| history.check(&disk.after_power_cut(random), run.durable..=run.next).is_err();
            has_ignored && (0..4).any(fails)
        })
    })
}

#[test]
fn the_same_power_cuts_do_harm_if_any_one_of_these_syncs_is_taken_out() {
    let open: fn(&Action) -> bool = |action| matches!(action, Action::Open);
    let flush: fn(&Action) -> bool = |action| matches!(action, Action::Flush);
    let announce: fn(&Action) -> bool = |action| matches!(action, Action::Announce);
    let clear: fn(&Action) -> bool = |action| matches!(action, Action::Clear(_));
    let truncate: fn(&Action) -> bool = |action| matches!(action, Action::Truncate(_));
    let close: fn(&Action) -> bool = |action| matches!(action, Action::Close);
    let syncs = [
        (Format::Hypercore, "the first header's tail", open, "oplog", 1),
        (Format::Hypercore, "the data in a flush", flush, "data", 0),
        (Format::Hypercore, "the tree in a flush", flush, "tree", 0),
        (Format::Hypercore, "the entries in a flush", flush, "oplog", 0),
        (Format::Hypercore, "the data before a proof", announce, "data", 0),
        (Format::Hypercore, "the entries before a proof", announce, "oplog", 0),
        (Format::Hypercore, "the entry of a clear", clear, "oplog", 1),
        (Format::Hypercore, "the data before a truncation", truncate, "data", 0),
        (Format::Hypercore, "the bits in a checkpoint", close, "bitfield", 0),
        (Format::Hypercore, "the nodes in a checkpoint", close, "tree", 1),
        (Format::Hypercore, "a large header", close, "header", 0),
        (Format::Sleep, "the name of the signatures", open, "/", 0),
        (Format::Sleep, "the key", open, "key", 0),
        (Format::Sleep, "the data in a flush", flush, "data", 0),
        (Format::Sleep, "the tree in a flush", flush, "tree", 0),
        (Format::Sleep, "the signatures in a flush", flush, "signatures", 0),
        (Format::Sleep, "the bits of blocks in a flush", flush, "bitfield", 0),
        (Format::Sleep, "the bits of nodes in a flush", flush, "bitfield", 1),
        (Format::Sleep, "the signatures before a proof", announce, "signatures", 0),
    ];
    for (format, name, is_meant, path, skipped) in syncs {
        assert!(is_missed(format, is_meant, path, skipped), "{format}: the sync of {name}");
    }
}

#[test]
fn a_power_cut_at_any_step_of_recovery_loses_nothing_more() {
    let mut cuts = 0;
    for (seed, history, ref mut random) in histories(Durability::Grouped, 100..112) {
        for (first, (disk, run, _)) in interruptions(&history, Fault::Stop).enumerate() {
            let crashed = if random.percent(75) { disk.after_power_cut(random) } else { disk };
            for second in 0.. {
                let disk = crashed.after_process_death().with(Fault::Stop(second));
                let opened = history.open(&disk);
                let recovered = history.open(&disk.after_power_cut(random));
                let checked = recovered.map_err(|error| error.to_string()).and_then(|log| {
                    soundness(&log, history.blocks_of(&log, run.durable..=run.next)?)
                });
                assert_eq!(checked, Ok(()), "{seed}, steps {first} and {second}");
                cuts += 1;
                if opened.is_ok() {
                    break;
                }
            }
        }
    }
    println!("{cuts} power cuts in recovery");
}

#[test]
fn with_a_sync_for_each_write_a_power_cut_keeps_all_that_returned() {
    for (seed, history, ref mut random) in histories(Durability::Each, 201..208) {
        for (step, (disk, run, _)) in interruptions(&history, Fault::Stop).enumerate() {
            let checked =
                history.check(&disk.after_power_cut(random), run.next.max(1) - 1..=run.next);
            assert_eq!(checked, Ok(()), "{seed}, step {step}");
        }
    }
}

#[test]
fn the_death_of_the_process_keeps_all_that_returned_even_without_syncs() {
    let unsynced = histories(Durability::None, 306..312);
    for (seed, history, _) in histories(Durability::Grouped, 299..305).chain(unsynced) {
        for (step, (disk, run, _)) in interruptions(&history, Fault::Stop).enumerate() {
            let checked =
                history.check(&disk.after_process_death(), history.returned(&run)..=run.next);
            assert_eq!(checked, Ok(()), "{seed}, step {step}");
        }
    }
}

#[test]
fn what_a_reader_has_flushed_for_a_dead_writer_survives_a_power_cut() {
    for (seed, format) in (0..20).zip([Format::Hypercore, Format::Sleep].into_iter().cycle()) {
        let disk = Disk::default();
        let options = Options { format: Some(format), ..writer_options() };
        append(&Log::open(disk.folder(), options).unwrap(), &[vec![1; 2000]]).unwrap();
        let disk = disk.after_process_death();
        let read = |disk: &Disk| {
            Log::open(disk.folder(), Options { read_only: true, ..Options::default() }).unwrap()
        };
        read(&disk).flush().unwrap();
        assert_eq!(length(&read(&disk.after_power_cut(&mut Random(seed)))), 1, "{format}");
    }
}
