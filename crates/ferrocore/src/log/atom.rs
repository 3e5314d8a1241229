//! Stores changes to several feeds together.

use parking_lot::MutexGuard;

use super::change::Prepared;
use super::{Change, Durability, Log, Writer};
use crate::error::{Error, Result, fail};
use crate::format::Part;
use crate::io::Wait;

struct Pending<'a> {
    log: &'a Log,
    writer: MutexGuard<'a, Writer>,
    prepared: Prepared<'a>,
}

impl Log {
    /// Stores all of `change`, or none of it.
    pub fn change(&self, change: Change, wait: Wait) -> Result<()> {
        Self::change_together(vec![(self, change)], wait)
    }

    /// Stores every change, or none, whatever crash or power cut comes. The feeds must be in one
    /// store, and none may be named twice. In a store, no change outlives an earlier one.
    pub fn change_together(mut changes: Vec<(&Self, Change)>, wait: Wait) -> Result<()> {
        // Turns are taken in one order, so that two atoms never wait for each other.
        changes.sort_by_key(|(log, _)| std::ptr::from_ref(*log));
        for [(first, _), (second, _)] in changes.windows(2).map(|pair| [&pair[0], &pair[1]]) {
            if std::ptr::eq(*first, *second) || !first.shares_store_with(second) {
                fail!(BadArgument, "an atom changes different feeds of one store");
            }
        }
        let mut parts = Vec::new();
        for (log, change) in &changes {
            let mut writer = log.write_turn(wait)?;
            log.seat.get().map(|seat| seat.enlist(wait)).transpose()?;
            let prepared = log.prepare(&mut writer, change, wait)?;
            parts.push(Pending { log, writer, prepared });
        }
        record(&mut parts, wait)?;

        let is_urgent = |part: &&Pending| part.log.durability == Durability::Each;
        // The entries are written, so a feed that went on without them would contradict its oplog.
        let halt = |error: &Error| changes.iter().for_each(|(log, _)| log.files.halt(error));
        parts.iter().filter(is_urgent).try_for_each(|part| part.log.sync()).inspect_err(halt)?;
        for Pending { log, writer, prepared } in &mut parts {
            log.apply(writer, std::slice::from_ref(&prepared.entry), |state| {
                state.edit(prepared.edits.iter().copied());
                if let Some(head) = &prepared.head {
                    (state.head, state.signed) = (head.clone(), state.revision);
                }
            });
        }
        let mut rewrites = parts.iter_mut().filter(|part| part.prepared.is_rewrite);
        let finished = rewrites.try_for_each(|part| part.log.finish_rewrite(&mut part.writer));
        finished.inspect_err(halt)
    }

    /// Whether one atom can change both feeds.
    pub fn shares_store_with(&self, other: &Self) -> bool {
        self.seat.get().zip(other.seat.get()).is_some_and(|(ours, theirs)| ours.is_beside(theirs))
    }
}

/// Writes each feed's entry. In a store, they carry the atom's number.
fn record(parts: &mut [Pending], wait: Wait) -> Result<()> {
    let logs: Vec<_> = parts.iter().map(|part| part.log).collect();
    let Some(first) = logs.first() else { return Ok(()) };
    let Some(seat) = first.seat.get() else {
        return first.layout.record(std::slice::from_ref(&parts[0].prepared.entry));
    };
    let mut turn = seat.begin_atom(wait)?;
    let part = Part { atom: turn.number(), of: logs.len() as u64 };
    for (position, Pending { log, prepared: Prepared { entry, .. }, .. }) in
        parts.iter_mut().enumerate()
    {
        entry.extension.get_or_insert_default().part = Some(part);
        let recorded = log.layout.record(std::slice::from_ref(entry));
        // The parts before it are written, and only the store's recovery takes them back.
        if let (Err(error), 1..) = (&recorded, position) {
            turn.fail(error);
            logs.iter().for_each(|log| log.files.halt(error));
        }
        recorded?;
    }
    turn.finish(logs.iter().filter_map(|log| Some((log.seat.get()?, &log.layout))));
    Ok(())
}
