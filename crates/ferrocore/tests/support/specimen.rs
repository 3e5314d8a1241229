//! Folders of every kind to do damage to, each with the writer that can make it whole again.

use ferrocore::auth::Key;
use ferrocore::io::MemoryFolder;
use ferrocore::log::Repair;
use ferrocore::{Format, Log, Options, Result};

use super::disk::Disk;
use super::*;

/// The roots are nodes 15, 35 and 40.
pub const LENGTH: u64 = 21;

pub struct Specimen {
    pub name: &'static str,
    pub disk: Disk,
    pub blocks: Vec<Vec<u8>>,
    pub held: Vec<u64>,
    /// Whether it was closed, and not left by a process that died.
    pub is_closed: bool,
    source: Log,
}

pub fn stored() -> Options {
    Options { create: false, ..Options::default() }
}

pub fn read_only() -> Options {
    Options { read_only: true, ..stored() }
}

/// Blocks of which no two neighbours have one size.
pub fn uneven_blocks(count: u64) -> Vec<Vec<u8>> {
    (0..count as usize).map(|index| vec![(index % 255 + 1) as u8; 1 + index * 5 % 7]).collect()
}

impl Specimen {
    pub fn all() -> Vec<Self> {
        let blocks = &uneven_blocks(LENGTH);
        let mut large = writer_options();
        large.user_data.insert("name".into(), vec![7; 4100]);
        let islands = |log: &Log| {
            for (count, index) in [(3, 1), (6, 5), (21, 20)] {
                dat::download(log, &dat::writer(&blocks[..count]), [index]);
            }
        };
        let sparse = |log: &Log| peer::download(log, &writer(blocks), [1, 5, 6, 20]);
        let finalize = |log: &Log| {
            append(log, blocks).unwrap();
            log.finalize().unwrap();
        };
        let fill = |log: &Log| {
            for batch in [0..1, 1..19, 19..20, 20..21] {
                log.flush().and_then(|()| append(log, &blocks[batch])).unwrap();
            }
        };
        let with_gap = |log: &Log| {
            fill(log);
            clear(log, 7..10).unwrap();
        };
        vec![
            Self::closed("a writer", writer_options(), blocks, with_gap),
            Self::closed("a writer with a large header", large, blocks, fill),
            Self::new("a writer that died", writer_options(), blocks, fill),
            Self::closed("a sparse replica", replica_options(), blocks, sparse),
            Self::closed("a SLEEP writer", dat::writer_options(), blocks, with_gap),
            Self::closed("a SLEEP replica with islands", dat::replica_options(), blocks, islands),
            Self::closed("a static feed", dat::draft_options(), blocks, finalize),
        ]
    }

    /// A closed folder that holds all of `blocks`.
    pub fn full(format: Format, is_writer: bool, blocks: &[Vec<u8>]) -> Self {
        let options = match (format, is_writer) {
            (_, true) => Options { format: Some(format), ..writer_options() },
            (Format::Sleep, false) => dat::replica_options(),
            (_, false) => replica_options(),
        };
        Self::closed("a full feed", options, blocks, |log| match is_writer {
            true => append(log, blocks).unwrap(),
            false => fetch_all(log, &source_of(log, blocks)),
        })
    }

    fn closed(
        name: &'static str,
        options: Options,
        blocks: &[Vec<u8>],
        fill: impl Fn(&Log),
    ) -> Self {
        let fill_and_close = |log: &Log| {
            fill(log);
            log.close().unwrap();
        };
        Self { is_closed: true, ..Self::new(name, options, blocks, fill_and_close) }
    }

    fn new(name: &'static str, options: Options, blocks: &[Vec<u8>], fill: impl Fn(&Log)) -> Self {
        let disk = Disk::default();
        let log = Log::open(disk.folder(), options).unwrap();
        fill(&log);
        log.flush().unwrap();
        let held = indexes(&log.held());
        let source = source_of(&log, blocks);
        Self { name, disk, blocks: blocks.to_vec(), held, is_closed: false, source }
    }

    pub fn key(&self) -> Key {
        *self.source.key().unwrap()
    }

    pub fn repair(&self, disk: &Disk) -> Result<Repair> {
        Log::repair(disk.folder(), Some(self.key()))
    }

    /// Requires `log` to be sound, and to take from a peer every block that it lacks.
    #[track_caller]
    pub fn assert_heals(&self, log: &Log, place: &str) {
        assert_eq!(soundness(log, &self.blocks), Ok(()), "{place}");
        fetch_all(log, &self.source);
        assert_eq!(log.held().first_unset(0), self.blocks.len() as u64, "{place}");
        assert_eq!(soundness(log, &self.blocks), Ok(()), "{place}");
    }

    /// A copy for each byte of each file, with a bit of that byte flipped. Of a long run of zeros,
    /// and in a `stride` above 1 of the rest, only some bytes get a turn.
    pub fn flips(&self, stride: usize) -> impl Iterator<Item = (String, usize, Disk)> {
        self.disk.contents().into_iter().flat_map(move |(name, bytes)| {
            let is_telling = |&at: &usize| {
                let around = &bytes[at.saturating_sub(8)..bytes.len().min(at + 8)];
                let is_idle = around.iter().all(|&byte| byte == around[0]) && bytes.len() > 2000;
                let stride = if name == "bitfield" { 1 } else { stride };
                at % if is_idle { 211 } else { stride } == 0
            };
            let places: Vec<_> = (0..bytes.len()).filter(is_telling).collect();
            places.into_iter().map(move |at| {
                let mask = 1 << Random(at as u64).below(8);
                (name.clone(), at, self.disk.damaged(&name, |bytes| bytes[at] ^= mask))
            })
        })
    }
}

fn source_of(log: &Log, blocks: &[Vec<u8>]) -> Log {
    match log.format() {
        Format::Sleep if log.key() == Some(key_pair().public_key()) => dat::writer(blocks),
        Format::Sleep => dat::finalized(MemoryFolder::new(), blocks),
        _ => writer(blocks),
    }
}

fn fetch_all(log: &Log, source: &Log) {
    let held = log.held();
    let lacking = (0..length(source)).filter(|&index| !held.contains(index));
    match log.format() {
        Format::Sleep => dat::download(log, source, lacking),
        _ => peer::download(log, source, lacking),
    }
}
