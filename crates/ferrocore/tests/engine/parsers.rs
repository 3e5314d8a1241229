//! Files and messages that claim far more than they hold. The fuzz targets look for more of these.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::Arc;

use ferrocore::hash::Suite;
use ferrocore::io::{Access, Folder, MemoryFolder, RandomAccess};
use ferrocore::log::Outcome;
use ferrocore::tree::{MAX_LENGTH, Node, NodeIndex, Query, Roots};
use ferrocore::wire::dat::Data;
use ferrocore::{Log, Options, Wait};

use crate::support::{
    append, code, dat, indexes, key_pair, length, peer, replica, writer, writer_options,
};

const MIB: u64 = 1 << 20;

thread_local!(static LARGEST: Cell<usize> = const { Cell::new(0) });

/// Notes the largest allocation of each thread.
struct Watched;

#[global_allocator]
static ALLOCATOR: Watched = Watched;

// SAFETY: each call goes to `System` as it came.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LARGEST.set(LARGEST.get().max(layout.size()));
        // SAFETY: as the caller promises.
        unsafe { System.alloc(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        LARGEST.set(LARGEST.get().max(size));
        // SAFETY: as the caller promises.
        unsafe { System.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as the caller promises.
        unsafe { System.dealloc(block, layout) }
    }
}

#[track_caller]
fn within<T>(most: u64, work: impl FnOnce() -> T) -> T {
    LARGEST.set(0);
    let result = work();
    assert!(LARGEST.get() as u64 <= most, "it allocated {} bytes at once", LARGEST.get());
    result
}

fn file(folder: &Arc<dyn Folder>, name: &str) -> Box<dyn RandomAccess> {
    folder.open(name, Access::default()).unwrap()
}

/// A folder with eight small blocks.
fn written(options: Options, is_closed: bool) -> Arc<dyn Folder> {
    let folder = MemoryFolder::new();
    let log = Log::open(folder.clone(), options).unwrap();
    append(&log, &vec![b"block".to_vec(); 8]).unwrap();
    if is_closed {
        log.close().unwrap();
    }
    folder
}

#[test]
fn the_sizes_in_a_damaged_tree_are_not_allocated_by_a_read_or_an_audit() {
    let folder = written(writer_options(), true);
    (0..8).for_each(|leaf| {
        file(&folder, "tree").write(80 * leaf, &(16 * MIB).to_le_bytes()).unwrap()
    });
    let log = Log::open(folder, writer_options()).unwrap();
    let read = within(MIB, || log.view(Wait::Yes).unwrap().read(0..8, u64::MAX));
    assert_eq!(code(read), "OPLOG_CORRUPT");
    assert_eq!(within(MIB, || log.audit(false)).unwrap().unprovable.count(0..8), 8);
}

#[test]
fn the_sizes_in_a_torn_sleep_append_are_not_allocated_by_recovery() {
    let folder = written(dat::writer_options(), false);
    file(&folder, "tree").write(32 + 32, &(16 * MIB).to_be_bytes()).unwrap();
    let log = within(MIB, || Log::open(folder, dat::writer_options())).unwrap();
    assert_eq!((length(&log), log.discarded()), (0, 1));
}

#[test]
fn sizes_in_a_damaged_tree_that_pass_any_feeds_fail_a_proof_that_builds_on_them() {
    let (folder, source) = (written(writer_options(), true), writer(&vec![b"block".to_vec(); 9]));
    // The two roots of length 6.
    for node in [3, 9] {
        file(&folder, "tree").write(40 * node, &u64::MAX.to_le_bytes()).unwrap();
    }
    let log = Log::open(folder, writer_options()).unwrap();
    let message = peer::ask(&source, Query { upgrade: Some(6..9), ..Query::default() });
    assert!(matches!(peer::deliver(&log, message.reply()), Outcome::Invalid(_)));
    assert_eq!(length(&log), 8);
}

fn wide(value: u64) -> Vec<u8> {
    [&[0xff][..], &value.to_le_bytes()].concat()
}

/// An oplog entry that holds or drops `count` blocks from `start`.
fn bits(drop: bool, start: u64, count: u64) -> Vec<u8> {
    [vec![8, drop.into()], wide(start), wide(count)].concat()
}

/// A closed folder of eight blocks, and then `entries` with valid checksums.
fn with_entries(entries: &[Vec<u8>]) -> Arc<dyn Folder> {
    let folder = written(writer_options(), true);
    let (oplog, mut words) = (file(&folder, "oplog"), [[0], [0]]);
    oplog
        .read(4, &mut words[0], Wait::Yes)
        .and(oplog.read(4100, &mut words[1], Wait::Yes))
        .unwrap();
    for entry in entries {
        let word = (entry.len() as u32) << 2 | u32::from((words[0][0] ^ words[1][0]) & 1);
        let covered = [&word.to_le_bytes(), &entry[..]].concat();
        let frame = [&crc32fast::hash(&covered).to_le_bytes(), &covered[..]].concat();
        oplog.write(oplog.size().unwrap(), &frame).unwrap();
    }
    folder
}

#[test]
fn an_oplog_entry_that_reaches_past_the_feed_does_not_grow_the_bitfield() {
    let far = bits(false, 8, MAX_LENGTH >> 8);
    for entries in [vec![far.clone()], vec![far, bits(true, 9, 1)]] {
        let folder = with_entries(&entries);
        let log = Log::open(folder.clone(), writer_options()).unwrap();
        assert_eq!((indexes(&log.held()), log.discarded()), ((0..8).collect(), 0));
        assert_eq!(file(&folder, "bitfield").size().unwrap(), 4096);
    }
}

#[test]
fn an_oplog_that_holds_more_blocks_than_it_has_leaves_is_refused() {
    let claimed = MAX_LENGTH >> 8;
    let root = [vec![1], wide(claimed - 1), vec![0], vec![7; 32]].concat();
    let upgrade = [vec![2 | 4], root, vec![0, 8], wide(claimed), vec![0]].concat();
    let held = bits(false, 8, claimed - 8);
    // Blocks are not checked before an entry that drops some, nor if they lie beyond the length.
    for entries in [vec![upgrade.clone(), held.clone(), bits(true, 9, 1)], vec![held, upgrade]] {
        let folder = with_entries(&entries);
        assert_eq!(code(Log::open(folder.clone(), writer_options())), "OPLOG_CORRUPT");
        assert_eq!(file(&folder, "bitfield").size().unwrap(), 4096);
    }
}

#[test]
fn a_valid_signature_that_a_peer_has_padded_is_not_stored() {
    let (source, replica) = (writer(&[b"block".to_vec()]), replica());
    let message = peer::ask(&source, peer::upgrade(&replica, &source));
    let mut padded = message.reply();
    padded.proof.upgrade.as_mut().unwrap().signature.as_mut().unwrap().resize(MIB as usize, 0);
    assert!(matches!(peer::deliver(&replica, padded), Outcome::Invalid(_)));
    assert!(matches!(peer::deliver(&replica, message.reply()), Outcome::Stored));
}

/// Were the 4 TiB of empty slots before the signature read, this would not end.
#[test]
fn the_signature_of_a_vast_sparse_sleep_feed_is_found_past_the_holes() {
    let (replica, suite, mut roots) = (dat::replica(), Suite::Blake2bDat, Roots::default());
    let leaf = Node::leaves(suite, [(0, &b"block"[..])].into_iter())[0];
    let sibling = |depth| Node { index: NodeIndex::at(depth, 1 << depth), size: 0, hash: [7; 32] };
    let nodes: Vec<_> = (0..MAX_LENGTH.ilog2()).map(sibling).collect();
    for node in [leaf].iter().chain(&nodes) {
        roots.push(suite, *node, &mut Vec::new()).unwrap();
    }
    let signature = replica.authority().unwrap().sign(&roots, 0, &key_pair()).ok();
    let data = Data { index: 0, value: Some("block".into()), nodes, signature };
    assert!(matches!(dat::deliver(&replica, &data), Outcome::Stored));
    let found = replica.view(Wait::Yes).unwrap().signature_from(0).unwrap();
    assert_eq!(found, Some(MAX_LENGTH).zip(data.signature));
}

#[test]
fn a_signature_between_long_sleep_appends_is_found() {
    let log = dat::writer(&vec![Vec::new(); 10_000]);
    append(&log, &vec![Vec::new(); 5_000]).unwrap();
    let (length, signature) = log.view(Wait::Yes).unwrap().signature_from(0).unwrap().unwrap();
    assert_eq!((length, log.is_signed_by_writer(length, &signature).unwrap()), (10_000, true));
}

#[test]
fn a_dat_proof_of_empty_nodes_is_refused_before_they_are_built() {
    let bytes = [&[0x08, 0][..], &[0x1a, 0].repeat(8000)].concat();
    assert_eq!(code(within(bytes.len() as u64, || Data::decode(bytes))), "INVALID_PROOF");
}

#[test]
fn a_sparse_oplog_that_is_larger_than_memory_is_an_error() {
    let folder = MemoryFolder::new();
    Log::open(folder.clone(), writer_options()).unwrap().close().unwrap();
    folder.open("oplog", Access::default()).unwrap().resize(1 << 60).unwrap();
    assert_eq!(code(Log::open(folder, Options::default())), "READ_FAILED");
}

/// Were each of the blocks searched for, this would not end.
#[test]
fn a_repair_gives_up_on_an_entry_that_claims_a_billion_blocks() {
    let folder = written(writer_options(), false);
    let (oplog, mut first) = (file(&folder, "oplog"), [0; 5]);
    oplog.read(8192, &mut first, Wait::Yes).unwrap();
    let billion = [&[0xfe][..], &(1_u32 << 30).to_le_bytes()].concat();
    // An upgrade from 8 blocks with a signature of ones, and then the bits.
    let body = [&[0x0c, 0, 8][..], &billion, &[64], &[1; 64], &[0, 0], &billion].concat();
    let word = (body.len() as u32) << 2 | u32::from(first[4] & 1);
    let covered = [&word.to_le_bytes()[..], &body].concat();
    let frame = [&crc32fast::hash(&covered).to_le_bytes()[..], &covered].concat();
    oplog.write(oplog.size().unwrap(), &frame).unwrap();
    assert_eq!(within(MIB, || Log::repair(folder, None)).unwrap().blocks, 8);
}

#[test]
fn an_audit_does_not_read_the_hole_that_a_large_block_leaves_in_a_replica() {
    let source = writer(&[vec![1; 4 * MIB as usize], vec![2]]);
    let replica = replica();
    peer::download(&replica, &source, [1]);
    // Only this thread's allocations are watched.
    let alone = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    assert_eq!(alone.install(|| within(MIB, || replica.audit(false))).unwrap().blocks, 1);
}
