//! The 32 bytes that start a SLEEP folder's `bitfield`, `signatures` and `tree`.
//!
//! ```text
//! 05 02 57   type   version 0   entry size, 2 big-endian bytes   name length   name   zeros
//! ```

use crate::error::{Result, fail};
use crate::format::REPAIR;
use crate::io::{File, Wait};

pub(crate) const HEADER_SIZE: u64 = 32;
const MAGIC: [u8; 3] = [0x05, 0x02, 0x57];

/// What one of the three files says of itself.
pub(super) struct FileHeader {
    kind: u8,
    /// The size that a new file gets, then any that older versions used.
    pub entry_sizes: &'static [u16],
    algorithm: &'static str,
}

pub(super) const BITFIELD: FileHeader =
    FileHeader { kind: 0, entry_sizes: &[3584, 3328], algorithm: "" };
pub(super) const SIGNATURES: FileHeader =
    FileHeader { kind: 1, entry_sizes: &[64], algorithm: "Ed25519" };
pub(super) const TREE: FileHeader =
    FileHeader { kind: 2, entry_sizes: &[40], algorithm: "BLAKE2b" };

impl FileHeader {
    /// The size of the entries of `file`. One that a power cut left without a header is empty.
    pub fn check(&self, file: &File) -> Result<u16> {
        let mut found = [0; HEADER_SIZE as usize];
        file.read(0, &mut found, Wait::Yes)?;
        let size = file.size()?;
        if found == [0; HEADER_SIZE as usize] && size <= HEADER_SIZE {
            return Ok(self.entry_sizes[0]);
        }
        let path = file.path();
        match self.entry_sizes.iter().find(|&&entry_size| self.encode(entry_size) == found) {
            Some(&entry_size) if size >= HEADER_SIZE => Ok(entry_size),
            _ if found[..4] == self.encode(0)[..4] && found[4] != 0 => {
                fail!(
                    UnsupportedFormat,
                    "{path} has version {} of SLEEP, and only 0 is known",
                    found[4]
                )
            }
            _ => fail!(
                Corrupt,
                "{path} does not start with its SLEEP header: it is damaged, or not a feed's. {REPAIR}"
            ),
        }
    }

    /// The size of the entries of `file`, if it has its header.
    pub fn stated(&self, file: &File) -> Result<Option<u16>> {
        let mut found = [0; HEADER_SIZE as usize];
        let is_whole = file.read(0, &mut found, Wait::Yes)? == found.len();
        Ok(self.entry_sizes.iter().copied().find(|&size| is_whole && self.encode(size) == found))
    }

    /// Writes the header, unless `file` has it already.
    pub fn ensure(&self, file: &File, entry_size: u16) -> Result<()> {
        match self.stated(file)? {
            Some(stated) if stated == entry_size => Ok(()),
            _ => file.write(0, &self.encode(entry_size)),
        }
    }

    fn encode(&self, entry_size: u16) -> [u8; HEADER_SIZE as usize] {
        let (name, mut header) = (self.algorithm.as_bytes(), [0; HEADER_SIZE as usize]);
        let fields =
            [&MAGIC[..], &[self.kind, 0], &entry_size.to_be_bytes(), &[name.len() as u8], name]
                .concat();
        header[..fields.len()].copy_from_slice(&fields);
        header
    }
}
