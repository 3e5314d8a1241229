//! The process's pool of file descriptors, which stays bounded however many feeds are open.

use std::collections::VecDeque;
use std::fs::File;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Weak};

use parking_lot::Mutex;

use super::system;

/// A quarter of the process's limit, so that sockets have the rest.
static CAPACITY: LazyLock<usize> =
    LazyLock::new(|| (system::descriptor_limit() / 4).clamp(16, 512) as usize);

/// The pooled slots that hold a descriptor, in the order of a clock's hand.
static OPEN: Mutex<VecDeque<Weak<Slot>>> = Mutex::new(VecDeque::new());

/// Where a file keeps its descriptor while it has one.
#[derive(Default)]
pub(super) struct Slot {
    file: Mutex<Option<Arc<File>>>,
    used: AtomicBool,
}

impl Slot {
    /// A slot outside the pool, for a descriptor that carries a lock.
    pub fn pinned(file: File) -> Arc<Self> {
        Arc::new(Self { file: Mutex::new(Some(Arc::new(file))), used: AtomicBool::new(false) })
    }

    /// The descriptor stays open while the result is held, even if the slot loses it meanwhile.
    pub fn get(&self) -> Option<Arc<File>> {
        self.used.store(true, Ordering::Relaxed);
        self.file.lock().clone()
    }

    /// Keeps `file`, and closes the descriptor that has gone unused the longest if need be.
    pub fn fill(self: &Arc<Self>, file: File) -> Arc<File> {
        let file = Arc::new(file);
        if self.file.lock().replace(file.clone()).is_some() {
            return file;
        }
        let mut open = OPEN.lock();
        open.push_back(Arc::downgrade(self));
        let mut second_chances = open.len();
        while open.len() > *CAPACITY {
            let Some(slot) = open.pop_front().and_then(|slot| slot.upgrade()) else { continue };
            if second_chances > 0 && slot.used.swap(false, Ordering::Relaxed) {
                second_chances -= 1;
                open.push_back(Arc::downgrade(&slot));
            } else {
                slot.file.lock().take();
            }
        }
        file
    }
}
