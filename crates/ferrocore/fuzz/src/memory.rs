//! An allocator that refuses to let memory outgrow the bytes that the engine was given.
//!
//! A refusal aborts the process at the allocation, so `RUST_BACKTRACE=1` shows who asked.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The bytes of memory that a byte of input may cost. Nine bytes of oplog make a whole entry.
const FACTOR: usize = 64;
const UNLIMITED: usize = usize::MAX;

static LIVE: AtomicUsize = AtomicUsize::new(0);
static LIMIT: AtomicUsize = AtomicUsize::new(UNLIMITED);

#[global_allocator]
static ALLOCATOR: Limited = Limited;

/// Limits what all threads allocate, for as long as it lives. There is one at a time.
pub struct Budget(());

impl Budget {
    /// For decoding alone.
    pub fn for_decoder() -> Self {
        Self::of(64 << 10)
    }

    /// For a log, which reads its tree 8,192 blocks at a time, and its files in memory.
    pub fn for_log() -> Self {
        Self::of(3 << 20)
    }

    fn of(constant: usize) -> Self {
        LIMIT.store(LIVE.load(Relaxed) + constant, Relaxed);
        Self(())
    }

    /// Makes room for `size` more bytes of input.
    pub fn grant(&self, size: usize) {
        LIMIT.store(LIMIT.load(Relaxed).saturating_add(FACTOR * size), Relaxed);
    }

    /// Makes room for a bitmap of `size` bytes, in which every other bit can start a run.
    pub fn grant_bitmap(&self, size: usize) {
        self.grant(8 * size);
    }

    /// Makes room for `count` writes that lie far apart. Each takes a page of a file in memory.
    pub fn grant_pages(&self, count: usize) {
        self.grant(count * (16 << 10) / FACTOR);
    }
}

impl Drop for Budget {
    fn drop(&mut self) {
        LIMIT.store(UNLIMITED, Relaxed);
    }
}

struct Limited;

// SAFETY: every block comes from `System`, and goes back to it with the layout that it was made by.
unsafe impl GlobalAlloc for Limited {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let needed = LIVE.load(Relaxed).saturating_add(layout.size());
        if needed > LIMIT.load(Relaxed) && !std::thread::panicking() {
            // The report of the failure needs memory too.
            LIMIT.store(UNLIMITED, Relaxed);
            return std::ptr::null_mut();
        }
        LIVE.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's promises about `layout` are the ones that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size(), Relaxed);
        // SAFETY: `alloc` had `block` from `System`, with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}
