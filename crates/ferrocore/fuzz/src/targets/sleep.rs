//! The folder of Hypercore 9 and older.

use std::sync::LazyLock;

use ferrocore::Wait;
use ferrocore::io::MemoryFolder;

use super::dat_wire::{FEEDS, answer, any_query, query};
use crate::feeds::Kind;
use crate::script::Script;
use crate::snapshot::Snapshot;

/// Where the bits of the blocks, those of the nodes and the index start in `bitfield`.
const BITMAPS: [usize; 3] = [32, 32 + 1024, 32 + 3072];

static FOLDERS: LazyLock<Vec<Snapshot>> = LazyLock::new(|| {
    Kind::SLEEP
        .into_iter()
        .flat_map(|kind| [Snapshot::of_writer(kind), replica(kind)])
        .flatten()
        .collect()
});

/// Damages the files of a SLEEP folder, opens it, and uses the feed.
pub fn sleep(input: &[u8]) {
    let script = &mut Script(input);
    let mut folder = script.pick(&FOLDERS).clone();
    for _ in 0..script.below(8) {
        match script.below(4) {
            0 => folder.edit(script),
            1 => blank_slot(script, &mut folder),
            // Few of a page's bits matter to a short feed.
            _ => {
                let at = script.pick(&BITMAPS) + script.below(12);
                if let Some(byte) = folder.files.entry("bitfield").or_default().get_mut(at) {
                    *byte ^= script.byte();
                }
            }
        }
    }
    let mut writers = FEEDS.iter().map(|(_, writers)| &writers[3]);
    let writer = writers.find(|writer| writer.key() == folder.key.as_ref());
    folder.exercise(script, |script, log, may_change| {
        answer(log, any_query(script));
        if let Some(writer) = writer.filter(|_| may_change) {
            let data = answer(writer, query(log, script.index(37)));
            let _ = log.put(data.as_slice(), true, Wait::Yes);
        }
    });
}

/// Takes away one node or signature, as a power cut can.
fn blank_slot(script: &mut Script, folder: &mut Snapshot) {
    let (name, size) = *script.pick(&[("tree", 40), ("signatures", 64)]);
    let slots = folder.files.entry(name).or_default().get_mut(32..).unwrap_or_default();
    let position = script.below(slots.len() / size);
    slots.chunks_mut(size).nth(position).unwrap_or_default().fill(0);
}

/// A sparse replica that has followed a growing feed, and so has islands: flushed and not.
fn replica(kind: Kind) -> Vec<Snapshot> {
    let (folder, mut snapshots) = (MemoryFolder::new(), Vec::new());
    let log = kind.replica(folder.clone(), *kind.writer(0, 37).key().unwrap());
    for (length, index) in [(3, 1), (11, 9), (22, 21), (37, 35), (37, 17)] {
        let writer = kind.writer(0, if kind == Kind::Static { 37 } else { length });
        log.put(&[answer(&writer, query(&log, index)).unwrap()], true, Wait::Yes).unwrap();
        snapshots.push(Snapshot::of(&log, &*folder));
        log.flush().unwrap();
    }
    snapshots.push(Snapshot::of(&log, &*folder));
    snapshots
}
