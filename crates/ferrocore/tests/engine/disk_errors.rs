//! A disk that fails once, or that stays full, at every I/O step of random histories.

use ferrocore::{Durability, Error, Format, Log};

use crate::support::disk::{Disk, Fault, Operation};
use crate::support::history::{History, Run, State};
use crate::support::interruptions::{histories, interruptions};
use crate::support::*;

/// Requires that the feed which an error has left open is whole, before the action or after it.
#[track_caller]
fn assert_whole(history: &History, run: &Run, place: &str) {
    if let Some(log) = &run.log {
        let blocks = history.blocks_of(log, run.next - 1..=run.next).expect(place);
        assert_eq!(soundness(log, blocks), Ok(()), "{place}");
    }
}

/// Runs the rest of the history after an error, unless the log has stopped taking writes.
#[track_caller]
fn go_on(history: &History, disk: &Disk, run: &mut Run, place: &str) {
    if let Some(log) = &run.log {
        let before = &history.states[run.next - 1];
        // Reopening may undo such a truncation, and the rest of the history counts on it.
        if log.format() == Format::Sleep && length(log) < before.head.roots.length() {
            return;
        }
        run.next += usize::from(State::of(log) != *before);
    }
    let rest = history.play(disk, run);
    assert!(matches!(rest, Ok(()) | Err(Error::Halted(_))), "{place}: {rest:?}");
}

/// Requires that a failed sync is final, and that what the next process flushes is really on disk,
/// whatever the cache showed of the writes that were lost.
#[track_caller]
fn assert_not_trusted(history: &History, disk: &Disk, run: &Run, place: &str) {
    if let Some(log) = &run.log {
        let retries = [log.flush(), log.close(), log.set_user_data("more", Some(b"x"))];
        assert!(retries.iter().all(|retry| matches!(retry, Err(Error::Halted(_)))), "{place}");
        let blocks = history.blocks_of(log, run.next - 1..=run.next).expect(place);
        for index in indexes(&log.held()).into_iter().rev().take(50) {
            match log.get(index) {
                Ok(block) => assert_eq!(block.as_ref(), blocks.get(index as usize), "{place}"),
                Err(error) => assert_eq!(error.code(), "READ_FAILED", "{place}"),
            }
        }
    }
    let disk = disk.after_process_death();
    let log = history.open(&disk).expect(place);
    log.flush().expect(place);
    let blocks = history.blocks_of(&log, run.durable..=run.next).expect(place);
    let after = history.open(&disk.after_power_cut(&mut Random(0))).expect(place);
    assert_eq!(State::of(&after), State::of(&log), "{place}");
    assert_eq!(soundness(&after, blocks), Ok(()), "{place}");
}

#[test]
fn an_io_error_at_any_step_is_reported_and_leaves_a_whole_feed() {
    for (seed, history, ref mut random) in histories(Durability::Grouped, 401..413) {
        for (step, (disk, mut run, error)) in interruptions(&history, Fault::Error).enumerate() {
            let place = format!("{seed}, step {step}: {error}");
            let expected =
                if disk.struck() == Some(Operation::Read) { "READ_FAILED" } else { "WRITE_FAILED" };
            assert_eq!(error.code(), expected, "{place}");
            if disk.struck() == Some(Operation::Sync) {
                assert_not_trusted(&history, &disk, &run, &place);
            } else {
                assert_whole(&history, &run, &place);
                go_on(&history, &disk, &mut run, &place);
            }
            let checked = history.check(&disk.after_power_cut(random), run.durable..=run.next);
            assert_eq!(checked, Ok(()), "{place}");
        }
    }
}

#[test]
fn a_disk_that_fills_at_any_step_refuses_writes_until_it_has_room_and_loses_nothing() {
    for (seed, history, ref mut random) in histories(Durability::Grouped, 500..508) {
        let faults = [Fault::Full, Fault::FullOfCopies].map(|fault| interruptions(&history, fault));
        for (step, (disk, mut run, error)) in faults.into_iter().flatten().enumerate() {
            let place = format!("{seed}, step {step}: {error}");
            let Error::Write { source, .. } = &error else { panic!("{place}") };
            assert_eq!(source.kind(), std::io::ErrorKind::StorageFull, "{place}");
            assert_whole(&history, &run, &place);

            // An application tries again, or starts again, before anyone has made room.
            if run.log.as_ref().is_none_or(|log| State::of(log) == history.states[run.next - 1])
                && let Err(error) = history.step(&disk, &mut run)
            {
                assert_eq!(error.code(), "WRITE_FAILED", "{place}");
                assert_whole(&history, &run, &place);
            }
            let restarted = disk.after_process_death().with(Fault::FullOfCopies(0));
            let opened = history.open(&restarted).map(drop).map_err(|error| error.code());
            assert!(matches!(opened, Ok(()) | Err("WRITE_FAILED")), "{place}: {opened:?}");
            restarted.heal();
            assert_eq!(
                history.check(&restarted, history.returned(&run)..=run.next),
                Ok(()),
                "{place}"
            );

            disk.heal();
            go_on(&history, &disk, &mut run, &place);
            let checked = history.check(&disk.after_power_cut(random), run.durable..=run.next);
            assert_eq!(checked, Ok(()), "{place}");
        }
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
