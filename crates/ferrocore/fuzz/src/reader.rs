//! Reads a log as an application would, and compares what it gets with the truth.

use ferrocore::log::{Audit, View};
use ferrocore::tree::{NodeIndex, Position};
use ferrocore::{Bitfield, Log, Wait};

use crate::feeds::{block, blocks, length};
use crate::script::Script;

/// Reads, seeks and proves wherever `script` says. Any of it may fail.
pub fn probe(script: &mut Script, log: &Log) {
    let view = log.view(*script.pick(&[Wait::Yes, Wait::No])).unwrap();
    probe_view(script, &view);
}

pub fn probe_view(script: &mut Script, view: &View) {
    let _ = view.read(0..u64::MAX, u64::MAX);
    for _ in 0..script.below(4) {
        match script.below(6) {
            0 => drop(view.read(script.range(), script.uint())),
            1 => drop(view.seek(script.uint(), script.maybe(Script::uint).unwrap_or(0))),
            2 => drop(view.tree_hash(script.uint())),
            3 => drop(view.missing_levels(NodeIndex(script.uint()))),
            4 => drop(view.digest(script.uint())),
            _ => drop(view.signature_from(script.uint())),
        }
    }
}

/// Whether `audit` found nothing wrong.
pub fn is_clean(audit: &Audit) -> bool {
    let Audit { damaged, unprovable, damaged_nodes, bad_signature, faults, .. } = audit;
    damaged.run_count() + unprovable.run_count() + faults.len() == 0
        && *damaged_nodes == 0
        && !bad_signature
}

/// Whether the blocks of `set` read as they are in `history`.
pub fn has_true_blocks(log: &Log, set: &Bitfield, history: u64) -> bool {
    let view = log.view(Wait::Yes).unwrap();
    set.runs_in(0..u64::MAX).all(|run| {
        view.read(run.clone(), u64::MAX).is_ok_and(|found| found == blocks(history, run))
    })
}

/// The audit must be clean, and every held block that of `history`.
#[track_caller]
pub fn assert_sound(log: &Log, history: u64) {
    let (audit, held) = (log.audit(false).unwrap(), log.held());
    assert!(is_clean(&audit) && audit.blocks == held.count(0..u64::MAX), "{held:?}: {audit:?}");
    assert!(has_true_blocks(log, &held, history), "one of {held:?} is false");
}

/// If `byte` is found at all, it must be where it is in `history`.
#[track_caller]
pub fn assert_true_seek(log: &Log, history: u64, byte: u64) {
    let start = |end| (0..end).map(|index| block(history, index).len() as u64).sum::<u64>();
    match log.view(Wait::Yes).unwrap().seek(byte, 0) {
        Ok(Position::At { block, offset }) => {
            assert_eq!(start(block) + offset, byte);
            assert!(offset == 0 || byte < start(block + 1));
        }
        Ok(Position::Beyond) => assert!(byte > start(length(log))),
        Ok(Position::Under(_)) | Err(_) => {}
    }
}
