//! Keeps copies of the files that a repair is about to change, beside them.

use crate::error::Result;
use crate::io::{Access, File, Files, Wait};

const CHUNK_BYTES: u64 = 1 << 20;
/// Every file that a repair may copy, in either format.
const NAMES: [&str; 7] = ["oplog", "header", "key", "secret_key", "signatures", "tree", "bitfield"];

/// The copies of one repair, which share a number that no earlier one has.
pub(super) struct Copies {
    files: Files,
    number: u32,
    pub paths: Vec<String>,
}

impl Copies {
    pub fn new(files: &Files) -> Result<Self> {
        let mut copies = Self { files: files.clone(), number: 1, paths: Vec::new() };
        while copies.is_taken()? {
            copies.number += 1;
        }
        Ok(copies)
    }

    /// Durably copies the file called `name`, unless it is empty. Holes stay holes.
    pub fn keep(&mut self, name: &str) -> Result<()> {
        if !self.files.contains(name)? {
            return Ok(());
        }
        let original = self.files.open(name, Access::default())?;
        let (size, mut chunk) = (original.size()?, Vec::new());
        self.create(name, |copy| {
            for offset in (0..size).step_by(CHUNK_BYTES as usize) {
                chunk.resize(CHUNK_BYTES.min(size - offset) as usize, 0);
                original.read(offset, &mut chunk, Wait::Yes)?;
                if chunk.iter().any(|&byte| byte != 0) {
                    copy.write(offset, &chunk)?;
                }
            }
            copy.resize(size)
        })
        .map(drop)
    }

    /// Durably keeps a secret key that the feed is to lose, and returns the path of its file.
    pub fn keep_secret_key(&mut self, secret_key: &[u8]) -> Result<String> {
        self.create("secret_key", |copy| copy.write(0, secret_key))
    }

    fn create(&mut self, name: &str, fill: impl FnOnce(&File) -> Result<()>) -> Result<String> {
        let access = Access { private: true, ..Access::default() };
        let copy = self.files.open(&self.name_for(name), access)?;
        fill(&copy)?;
        self.files.sync_all(&[&copy])?;
        self.paths.push(copy.path().into());
        Ok(copy.path().into())
    }

    fn is_taken(&self) -> Result<bool> {
        let taken = |any, name| Ok(any || self.files.contains(&self.name_for(name))?);
        NAMES.into_iter().try_fold(false, taken)
    }

    fn name_for(&self, name: &str) -> String {
        format!("{name}.before-repair-{}", self.number)
    }
}
