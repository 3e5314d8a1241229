//! The engine's set of block indexes, for the scheduler.

use napi::bindgen_prelude::Buffer;
use napi_derive::napi;

use crate::convert::{flatten, range, uint};

/// Enough for the largest window that peers ask about.
const MAX_BITMAP_BYTES: u32 = 1 << 20;

#[napi]
#[derive(Default)]
pub struct Bitfield(pub(crate) ferrocore::Bitfield);

#[napi]
impl Bitfield {
    #[napi(constructor)]
    pub fn new() -> Self {
        Self::default()
    }

    #[napi]
    pub fn run_count(&self) -> f64 {
        self.0.run_count() as f64
    }

    #[napi]
    pub fn get(&self, index: f64) -> bool {
        self.0.contains(uint(index))
    }

    #[napi]
    pub fn first_unset(&self, from: f64) -> f64 {
        self.0.first_unset(uint(from)) as f64
    }

    #[napi]
    pub fn first_set(&self, from: f64) -> f64 {
        self.0.first_set(uint(from)).map_or(f64::INFINITY, |index| index as f64)
    }

    #[napi]
    pub fn count(&self, start: f64, end: f64) -> f64 {
        self.0.count(range(start, end)) as f64
    }

    #[napi]
    pub fn runs(&self, start: f64, end: f64) -> Vec<f64> {
        flatten(self.0.runs_in(range(start, end)))
    }

    #[napi]
    pub fn first_shared_run(
        &self,
        offered: &Bitfield,
        excluded: &Bitfield,
        start: f64,
        end: f64,
    ) -> Option<Vec<f64>> {
        let run = self.0.first_shared_run(&offered.0, &excluded.0, range(start, end))?;
        Some(flatten([run].into_iter()))
    }

    #[napi]
    pub fn insert(&mut self, start: f64, end: f64) {
        self.0.insert(range(start, end));
    }

    #[napi]
    pub fn remove(&mut self, start: f64, end: f64) {
        self.0.remove(range(start, end));
    }

    #[napi]
    pub fn load_bitmap(&mut self, start: f64, bitmap: &[u8]) {
        self.0.load_bitmap(uint(start), bitmap);
    }

    #[napi]
    pub fn bitmap(&self, start: f64, size: u32) -> Buffer {
        self.0.bitmap(uint(start), size.min(MAX_BITMAP_BYTES) as usize).into()
    }
}
