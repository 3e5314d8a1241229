//! What exporting and importing share: stages that overlap, and a count that others can watch.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::sync_channel;
use std::thread;

use crate::Blocks;
use crate::error::{Result, fail};

/// Syncing as the work goes keeps the disk busy, so that the last sync has little left to do.
const SYNC_BYTES: u64 = 32 << 20;

/// How far an export or an import has come, and the way to stop it from another thread.
#[derive(Debug, Default)]
pub struct Progress {
    blocks: AtomicU64,
    bytes: AtomicU64,
    is_cancelled: AtomicBool,
}

impl Progress {
    /// The blocks that are written.
    pub fn blocks(&self) -> u64 {
        self.blocks.load(Relaxed)
    }

    /// The bytes in those blocks.
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    /// Makes the work fail soon with [`Error::Cancelled`](crate::Error::Cancelled).
    pub fn cancel(&self) {
        self.is_cancelled.store(true, Relaxed);
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.is_cancelled.load(Relaxed) {
            fail!(Cancelled, "it was stopped before it was done");
        }
        Ok(())
    }
}

/// Passes all that `read` gives through `hash` to `write`, in order. Each stage has a thread, as has
/// `sync`, and at most one step waits between two stages. The first failure ends them all.
pub(super) fn pipeline<Read: Send, Hashed: Send>(
    progress: &Progress,
    mut read: impl FnMut() -> Result<Option<Read>> + Send,
    mut hash: impl FnMut(Read) -> Result<(Blocks<'static>, Hashed)> + Send,
    mut write: impl FnMut(&Blocks, Hashed) -> Result<()>,
    sync: impl Fn() -> Result<()> + Send,
) -> Result<()> {
    thread::scope(|scope| {
        let ((to_hash, unhashed), (to_write, hashed)) = (sync_channel(1), sync_channel(1));
        let (to_sync, unsynced) = sync_channel(1);
        scope.spawn(move || {
            while let Some(step) = progress.check().and_then(|()| read()).transpose() {
                let has_failed = step.is_err();
                if to_hash.send(step).is_err() || has_failed {
                    break;
                }
            }
        });
        scope.spawn(move || {
            for step in unhashed {
                let step = step.and_then(&mut hash);
                let has_failed = step.is_err();
                if to_write.send(step).is_err() || has_failed {
                    break;
                }
            }
        });
        let syncer = scope.spawn(move || unsynced.into_iter().try_for_each(|()| sync()));

        let mut written = 0;
        for step in hashed {
            let (blocks, rest) = step?;
            progress.check()?;
            write(&blocks, rest)?;
            progress.blocks.fetch_add(blocks.len() as u64, Relaxed);
            progress.bytes.fetch_add(blocks.bytes().len() as u64, Relaxed);
            written += (blocks.bytes().len() + 80 * blocks.len()) as u64;
            if written >= SYNC_BYTES && to_sync.try_send(()).is_ok() {
                written = 0;
            }
        }
        drop(to_sync);
        syncer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
