//! The read cache, against a plain vector.

use std::io;
use std::ops::Range;

use ferrocore::Wait;
use ferrocore::io::{Access, Cached, MemoryFolder, RandomAccess};

use crate::support::*;

/// A file that can only be read by waiting.
struct Slow(Box<dyn RandomAccess>);

impl RandomAccess for Slow {
    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }

    fn read(&self, offset: u64, buffer: &mut [u8], wait: Wait) -> io::Result<usize> {
        match wait {
            Wait::Yes => self.0.read(offset, buffer, wait),
            Wait::No => Err(io::ErrorKind::WouldBlock.into()),
        }
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.write(offset, bytes)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.0.resize(size)
    }

    fn release(&self, range: Range<u64>) -> io::Result<()> {
        self.0.release(range)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync()
    }
}

#[test]
fn cached_reads_follow_writes_and_resizes_and_need_no_second_wait() {
    let file = Cached::new(Slow(MemoryFolder::new().open("file", Access::default()).unwrap()));
    let (mut model, mut random) = (Vec::new(), Random(1));
    for _ in 0..2000 {
        let (offset, size) = (random.below(70_000) as usize, 1 + random.below(9000) as usize);
        match random.below(10) {
            0 => {
                file.resize(offset as u64).unwrap();
                model.resize(offset, 0);
            }
            1..4 => {
                let bytes = vec![1 + random.below(255) as u8; size];
                file.write(offset as u64, &bytes).unwrap();
                model.resize(model.len().max(offset + size), 0);
                model[offset..offset + size].copy_from_slice(&bytes);
            }
            _ => {
                let expected = &model[offset.min(model.len())..(offset + size).min(model.len())];
                for wait in [Wait::Yes, Wait::No] {
                    let mut buffer = vec![0; size];
                    let filled = file.read(offset as u64, &mut buffer, wait).unwrap();
                    assert!(buffer[..filled] == *expected, "{size} bytes at {offset}");
                }
            }
        }
    }
}
