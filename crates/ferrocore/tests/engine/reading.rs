//! Reads and seeks against a plain list of blocks, alone and beside writes.

use std::sync::atomic::{AtomicBool, Ordering};

use ferrocore::tree::Position;
use ferrocore::{Blocks, MAX_BLOCK_SIZE, Wait};

use crate::support::*;

#[test]
fn a_read_takes_all_the_blocks_that_fit_and_at_least_one() {
    let random = &mut Random(1);
    let blocks = random.blocks(300);
    let log = writer(&blocks);
    for _ in 0..2000 {
        let (range, max_bytes) = (random.range(300), random.pick(&[0, 10, 750, 4000, 1 << 20]));
        let (mut total, wanted) = (0, &blocks[range.start as usize..range.end as usize]);
        let fitting = wanted.iter().enumerate().map_while(|(place, block)| {
            total += block.len() as u64;
            (place == 0 || total <= max_bytes).then_some(block)
        });
        let read = log.view(Wait::Yes).unwrap().read(range, max_bytes).unwrap();
        assert_eq!(read, Blocks::from_iter(fitting));
    }
}

#[test]
fn a_read_stops_at_a_cleared_block_whose_hash_is_still_known() {
    let log = writer(&Random(2).blocks(10));
    let tree_hash = |length| log.view(Wait::Yes).unwrap().tree_hash(length).unwrap().unwrap();
    let before = tree_hash(7);
    clear(&log, 6..10).unwrap();
    assert_eq!(log.view(Wait::Yes).unwrap().read(2..10, u64::MAX).unwrap().len(), 4);
    assert_eq!((log.get(6).unwrap(), tree_hash(7)), (None, before));
}

#[test]
fn clearing_gives_the_space_back_and_spares_the_neighbours() {
    let blocks = Vec::from_iter((1..=9).map(|fill| vec![fill; 50_000]));
    let log = writer(&blocks);
    assert!(clear(&log, 2..7).unwrap() > 200_000);
    assert_eq!(indexes(&log.held()), [0, 1, 7, 8]);
    assert_sound(&log, &blocks);
}

#[test]
fn a_seek_lands_where_a_scan_does_with_empty_blocks_and_padding() {
    let random = &mut Random(3);
    for (length, padding) in (1..=40).flat_map(|length| [(length, 0), (length, 8)]) {
        let payloads = Vec::from_iter((0..length).map(|_| random.pick(&[0, 0, 1, 2, 5])));
        let log =
            writer(&Vec::from_iter(payloads.iter().map(|size| vec![0; (size + padding) as usize])));
        let (view, total) = (log.view(Wait::Yes).unwrap(), payloads.iter().sum());
        for bytes in 0..=total {
            let Position::At { block, offset } = view.seek(bytes, padding).unwrap() else {
                panic!("byte {bytes} of {payloads:?} was not found")
            };
            // Empty blocks share their offset with the next, so any of them is a right answer.
            assert_eq!(payloads[..block as usize].iter().sum::<u64>() + offset, bytes);
            assert!(offset == 0 || offset < payloads[block as usize]);
        }
        assert_eq!(view.seek(total + 1, padding).unwrap(), Position::Beyond);
    }
}

#[test]
fn a_batch_with_an_oversized_block_changes_nothing() {
    let log = writer(&[]);
    assert_eq!(code(append(&log, &[vec![1], vec![0; MAX_BLOCK_SIZE + 1]])), "BAD_ARGUMENT");
    assert_eq!((length(&log), log.usage().unwrap().data), (0, 0));
    let blocks = [vec![1], vec![7; MAX_BLOCK_SIZE]];
    append(&log, &blocks).unwrap();
    assert_sound(&log, &blocks);
}

#[test]
fn readers_see_whole_blocks_while_the_feed_is_appended_cleared_and_truncated() {
    // A block is as many copies of a byte as that byte says, so a torn one shows.
    let (log, done) = (writer(&[]), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                let blocks = log.view(Wait::Yes).unwrap().read(0..u64::MAX, u64::MAX).unwrap();
                assert!(
                    blocks
                        .iter()
                        .all(|block| block.iter().all(|&byte| usize::from(byte) == block.len()))
                );
            }
        });
        let writing = scope.spawn(|| {
            let random = &mut Random(4);
            for _ in 0..300 {
                let size = 1 + random.below(255) as u8;
                append(&log, &vec![vec![size; size.into()]; random.pick(&[3, 200])]).unwrap();
                let middle = random.below(length(&log));
                clear(&log, middle..u64::MAX).unwrap();
                truncate(&log, middle).unwrap();
            }
        });
        let written = writing.join();
        done.store(true, Ordering::Relaxed);
        written.unwrap();
    });
}
