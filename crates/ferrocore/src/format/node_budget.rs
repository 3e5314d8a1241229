//! The process's budget for tree nodes in memory, which stays bounded however many feeds are open.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock};

/// About 32 MiB of cached nodes, and as much again of nodes that wait for a checkpoint.
const MAX_NODES: usize = 1 << 19;
/// So that one feed cannot push out all others.
const MAX_NODES_A_FEED: usize = MAX_NODES / 8;

pub(super) static BUDGET: Budget = Budget::new(MAX_NODES);

pub(super) type Slot = [u8; 40];
type Slots = RwLock<HashMap<u64, Slot>>;

pub(super) struct Budget {
    limit: usize,
    /// How many nodes are cached, and the caches that have any, oldest first.
    cached: Mutex<(usize, VecDeque<Weak<Slots>>)>,
    pending: AtomicUsize,
}

/// One feed's cached nodes, which others may empty when the budget is spent.
pub(super) struct NodeCache {
    budget: &'static Budget,
    slots: Arc<Slots>,
}

impl Budget {
    const fn new(limit: usize) -> Self {
        Self { limit, cached: Mutex::new((0, VecDeque::new())), pending: AtomicUsize::new(0) }
    }

    /// Notes that a feed's nodes that wait for a checkpoint have gone from `before` to `now`.
    pub fn count_pending(&self, before: usize, now: usize) {
        self.pending.fetch_add(now.wrapping_sub(before), Relaxed);
    }

    /// Whether feeds should checkpoint early.
    pub fn is_crowded(&self) -> bool {
        self.pending.load(Relaxed) > self.limit
    }
}

impl NodeCache {
    pub fn new(budget: &'static Budget) -> Self {
        Self { budget, slots: Arc::default() }
    }

    pub fn get(&self, index: u64) -> Option<Slot> {
        self.slots.read().get(&index).copied()
    }

    pub fn insert(&self, index: u64, slot: Slot) {
        if self.slots.read().len() >= MAX_NODES_A_FEED {
            self.clear();
        }
        let (count, caches) = &mut *self.budget.cached.lock();
        while *count >= self.budget.limit
            && let Some(oldest) = caches.pop_front()
        {
            *count -= oldest.upgrade().map_or(0, |slots| std::mem::take(&mut *slots.write()).len());
        }
        let mut slots = self.slots.write();
        if slots.is_empty() {
            caches.push_back(Arc::downgrade(&self.slots));
        }
        *count += usize::from(slots.insert(index, slot).is_none());
    }

    pub fn clear(&self) {
        if self.slots.read().is_empty() {
            return;
        }
        let (count, caches) = &mut *self.budget.cached.lock();
        *count -= std::mem::take(&mut *self.slots.write()).len();
        caches.retain(|cache| cache.as_ptr() != Arc::as_ptr(&self.slots));
    }
}

impl Drop for NodeCache {
    fn drop(&mut self) {
        self.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn caches_share_one_budget_and_the_oldest_gives_way() {
        static SMALL: Budget = Budget::new(100);
        let mut caches: Vec<_> = (0..50).map(|_| NodeCache::new(&SMALL)).collect();
        for cache in &caches {
            (0..30).for_each(|index| cache.insert(index, [1; 40]));
            let held: usize = caches.iter().map(|cache| cache.slots.read().len()).sum();
            assert!(held <= 100 && held == SMALL.cached.lock().0);
        }
        assert_eq!((caches[0].get(0), caches[49].get(0)), (None, Some([1; 40])));
        caches.clear();
        let (count, listed) = &*SMALL.cached.lock();
        assert_eq!((*count, listed.len()), (0, 0));
    }
}
