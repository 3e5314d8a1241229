//! The bitfield against a naive set, at the start and across the edges of pages.

use std::collections::BTreeSet;
use std::ops::Range;

use ferrocore::io::MemoryFolder;
use ferrocore::{Bitfield, Log};

use crate::support::*;

const WIDTH: u64 = 200;
const BASES: [u64; 4] = [0, 32_768 - 96, 2_097_152 - 96, 1 << 52];

fn range_at(base: u64, random: &mut Random) -> Range<u64> {
    let start = base + random.below(WIDTH);
    let longest = random.pick(&[3, 20, WIDTH]);
    start..(start + random.below(longest)).min(base + WIDTH)
}

fn random_set(base: u64, random: &mut Random) -> (Bitfield, BTreeSet<u64>) {
    let (mut bits, mut naive) = (Bitfield::default(), BTreeSet::new());
    for _ in 0..random.below(30) {
        let range = range_at(base, random);
        if random.percent(60) {
            bits.insert(range.clone());
            naive.extend(range);
        } else {
            bits.remove(range.clone());
            naive.retain(|index| !range.contains(index));
        }
    }
    (bits, naive)
}

fn cases() -> impl Iterator<Item = (u64, Random)> {
    (0..1200).map(|seed| (BASES[seed % 4], Random(seed as u64)))
}

#[test]
fn every_query_agrees_with_a_naive_set() {
    for (base, mut random) in cases() {
        let (bits, naive) = random_set(base, &mut random);
        assert!(indexes(&bits).iter().eq(&naive));
        assert_eq!(
            bits.run_count(),
            naive.iter().filter(|&index| !naive.contains(&(index + 1))).count()
        );
        for _ in 0..20 {
            let range = range_at(base, &mut random);
            let (at, within) = (range.start, Vec::from_iter(naive.range(range.clone()).copied()));
            assert_eq!(bits.contains(at), naive.contains(&at));
            assert_eq!(bits.first_set(at), naive.range(at..).next().copied());
            assert_eq!(bits.last_set(at), naive.range(..at).next_back().copied());
            assert_eq!(Some(bits.first_unset(at)), (at..).find(|index| !naive.contains(index)));
            assert_eq!(bits.count(range.clone()), within.len() as u64);
            assert_eq!(bits.contains_all(range.clone()), within.len() == range.clone().count());
            assert!(bits.runs_in(range).flatten().eq(within));
        }
    }
}

#[test]
fn the_first_shared_run_is_what_a_scan_finds() {
    for (base, mut random) in cases() {
        let [wanted, offered, excluded] = [(); 3].map(|()| random_set(base, &mut random));
        let range = range_at(base, &mut random);
        let is_shared = |index: &u64| {
            wanted.1.contains(index) && offered.1.contains(index) && !excluded.1.contains(index)
        };
        let expected = range.clone().find(is_shared).map(|start| {
            start..(start..range.end).find(|index| !is_shared(index)).unwrap_or(range.end)
        });
        assert_eq!(wanted.0.first_shared_run(&offered.0, &excluded.0, range), expected);
    }
}

#[test]
fn a_bitmap_shows_and_replaces_exactly_its_stretch() {
    for (base, mut random) in cases() {
        let [(from, shown), (mut into, mut naive)] =
            [(); 2].map(|()| random_set(base, &mut random));
        let (start, size) = (base + random.below(WIDTH), random.below(26));
        let (bitmap, stretch) = (from.bitmap(start, size as usize), start..start + 8 * size);
        for (bit, index) in stretch.clone().enumerate() {
            assert_eq!(bitmap[bit / 8] >> (bit % 8) & 1 == 1, shown.contains(&index));
        }
        into.load_bitmap(start, &bitmap);
        naive.retain(|index| !stretch.contains(index));
        naive.extend(shown.range(stretch));
        assert!(indexes(&into).iter().eq(&naive));
    }
}

#[test]
fn held_blocks_and_marks_come_back_from_their_files_across_pages() {
    let folder = MemoryFolder::new();
    let log = Log::open(folder.clone(), writer_options()).unwrap();
    append(&log, &vec![vec![]; 70_000]).unwrap();
    log.clear(&[5..6, 32_767..32_769, 65_536..69_999]).unwrap();
    // The file is read 8,388,608 bits at a time.
    for edge in [32_768, 2_097_152, 8_388_608] {
        log.mark(edge - 3..edge + 2).unwrap();
    }
    let before = (log.held(), log.marks().unwrap());
    assert_eq!((before.0.run_count(), before.1.run_count()), (4, 3));
    log.close().unwrap();
    drop(log);
    let log = Log::open(folder, writer_options()).unwrap();
    assert_eq!((log.held(), log.marks().unwrap()), before);
}
