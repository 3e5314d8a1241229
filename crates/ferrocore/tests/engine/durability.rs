//! The three durability promises, under a fault at every I/O step of random histories.

use std::iter::repeat;
use std::ops::Range;

use ferrocore::auth::Manifest;
use ferrocore::{Durability, Error, Format, Log, Options};

use crate::support::disk::{Disk, Fault, Operation};
use crate::support::history::{History, Run, State};
use crate::support::*;

const ACTIONS: usize = 18;

/// A history in each format for each of `seeds`.
fn histories(
    durability: Durability,
    seeds: Range<u64>,
    actions: usize,
) -> impl Iterator<Item = (String, History, Random)> {
    let all = [Format::Hypercore, Format::Sleep].map(|format| seeds.clone().zip(repeat(format)));
    all.into_iter().flatten().map(move |(seed, format)| {
        (
            format!("{format} seed {seed}"),
            History::random(format, durability, seed, actions),
            Random(seed),
        )
    })
}

/// Plays `history` once for each step that `fault` can strike, up to the action that it fails.
fn interruptions(
    history: &History,
    fault: fn(usize) -> Fault,
) -> impl Iterator<Item = (Disk, Run, Error)> {
    (0..).map_while(move |step| {
        let (disk, mut run) = (Disk::default().with(fault(step)), Run::default());
        let result = history.play(&disk, &mut run);
        assert_eq!(result.is_err(), disk.struck().is_some(), "step {step} failed in silence");
        Some((disk, run, result.err()?))
    })
}

/// Cuts the power at every step of `history`, and returns the number of cuts.
fn cut_everywhere(history: &History, random: &mut Random) -> Result<usize, String> {
    let mut cuts = 0;
    for (step, (disk, run, _)) in interruptions(history, Fault::Stop).enumerate() {
        for _ in 0..2 {
            let checked = history.check(&disk.after_power_cut(random), run.durable..=run.next);
            checked.map_err(|why| format!("step {step}, action {}: {why}", run.next))?;
            cuts += 1;
        }
    }
    Ok(cuts)
}

#[test]
fn a_power_cut_at_any_step_keeps_all_that_was_flushed_or_announced() {
    let mut cuts = 0;
    for (seed, history, mut random) in histories(Durability::Grouped, 0..32, ACTIONS) {
        let checked = cut_everywhere(&history, &mut random);
        cuts += checked.unwrap_or_else(|why| panic!("{seed}, {why}"));
    }
    println!("{cuts} power cuts");
}

#[test]
fn without_syncs_the_same_power_cuts_do_harm() {
    for (seed, history, mut random) in histories(Durability::None, 1..5, 2 * ACTIONS) {
        assert!(cut_everywhere(&history, &mut random).is_err(), "{seed}");
    }
}

#[test]
fn a_power_cut_at_any_step_of_recovery_loses_nothing_more() {
    let mut cuts = 0;
    for (seed, history, ref mut random) in histories(Durability::Grouped, 100..112, ACTIONS) {
        for (first, (disk, run, _)) in interruptions(&history, Fault::Stop).enumerate() {
            let crashed = if random.percent(75) { disk.after_power_cut(random) } else { disk };
            for second in 0.. {
                let disk = crashed.after_process_death().with(Fault::Stop(second));
                let opened = Log::open(disk.folder(), history.options.clone());
                let recovered =
                    Log::open(disk.after_power_cut(random).folder(), history.options.clone());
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
    for (seed, history, ref mut random) in histories(Durability::Each, 201..208, ACTIONS) {
        for (step, (disk, run, _)) in interruptions(&history, Fault::Stop).enumerate() {
            let checked =
                history.check(&disk.after_power_cut(random), run.next.max(1) - 1..=run.next);
            assert_eq!(checked, Ok(()), "{seed}, step {step}");
        }
    }
}

#[test]
fn the_death_of_the_process_keeps_all_that_returned_even_without_syncs() {
    let unsynced = histories(Durability::None, 306..312, ACTIONS);
    for (seed, history, _) in histories(Durability::Grouped, 299..305, ACTIONS).chain(unsynced) {
        for (step, (disk, run, _)) in interruptions(&history, Fault::Stop).enumerate() {
            let checked =
                history.check(&disk.after_process_death(), history.returned(&run)..=run.next);
            assert_eq!(checked, Ok(()), "{seed}, step {step}");
        }
    }
}

#[test]
fn an_io_error_at_any_step_is_reported_and_leaves_a_whole_feed() {
    for (seed, history, ref mut random) in histories(Durability::Grouped, 401..413, ACTIONS) {
        for (step, (disk, mut run, error)) in interruptions(&history, Fault::Error).enumerate() {
            let place = format!("{seed}, step {step}: {error}");
            let expected =
                if disk.struck() == Some(Operation::Read) { "READ_FAILED" } else { "WRITE_FAILED" };
            assert_eq!(error.code(), expected, "{place}");
            if let Some(log) = &run.log {
                let blocks = history.blocks_of(log, run.next - 1..=run.next).expect(&place);
                assert_eq!(soundness(log, blocks), Ok(()), "{place}");
            }
            match (&run.log, disk.struck()) {
                (None, Some(Operation::Sync)) => {}
                (Some(log), Some(Operation::Sync)) => {
                    let retries = [log.flush(), log.close(), log.set_user_data("more", Some(b"x"))];
                    assert!(
                        retries.iter().all(|retry| matches!(retry, Err(Error::Halted(_)))),
                        "{place}"
                    );
                }
                // Reopening may undo such a truncation, and the rest of the history counts on it.
                (Some(log), _)
                    if log.format() == Format::Sleep
                        && length(log) < history.states[run.next - 1].head.roots.length() => {}
                // The rest of the history then runs, unless the log has stopped taking writes.
                (log, _) => {
                    let took_effect = log
                        .as_ref()
                        .is_some_and(|log| State::of(log) != history.states[run.next - 1]);
                    run.next += usize::from(took_effect);
                    let rest = history.play(&disk, &mut run);
                    assert!(matches!(rest, Ok(()) | Err(Error::Halted(_))), "{place}: {rest:?}");
                }
            }
            let checked = history.check(&disk.after_power_cut(random), run.durable..=run.next);
            assert_eq!(checked, Ok(()), "{place}");
        }
    }
}

#[test]
fn a_feed_that_replaces_another_never_inherits_its_blocks() {
    let (random, disk) = (&mut Random(1), Disk::default());
    let old = Log::open(disk.folder(), writer_options()).unwrap();
    append(&old, &random.blocks(20)).unwrap();
    old.close().unwrap();

    let (blocks, mut options) = (random.blocks(20), replica_options());
    options.identity.manifest = Some(Manifest::single(*key_pair().public_key()));
    let new = Log::open(disk.folder(), Options { overwrite: true, ..options.clone() }).unwrap();
    peer::download(&new, &writer(&blocks), [3]);
    new.flush().unwrap();
    for _ in 0..20 {
        let log = Log::open(disk.after_power_cut(random).folder(), options.clone()).unwrap();
        assert_eq!(indexes(&log.held()), [3]);
        assert_sound(&log, &blocks);
    }
}

#[test]
fn a_failed_sync_of_the_marks_is_never_retried() {
    let mut failed_syncs = 0;
    for step in 0..40 {
        let disk = Disk::default().with(Fault::Error(step));
        let Ok(log) = Log::open(disk.folder(), writer_options()) else { continue };
        if log.mark(0..9).and_then(|()| log.close()).is_err()
            && disk.struck() == Some(Operation::Sync)
        {
            assert!(matches!(log.close(), Err(Error::Halted(_))), "step {step}");
            failed_syncs += 1;
        }
    }
    assert!(failed_syncs >= 2);
}
