//! A SLEEP folder that is damaged, shortened or foreign is reported, and stays as it is.

use ferrocore::auth::Identity;
use ferrocore::{Format, Log, Options};

use crate::support::disk::Disk;
use crate::support::*;

const NAMES: [&str; 6] = ["key", "secret_key", "signatures", "tree", "data", "bitfield"];

fn stored() -> Options {
    Options { format: Some(Format::Sleep), create: false, ..Options::default() }
}

fn blocks() -> Vec<Vec<u8>> {
    (0..21).map(|index| vec![index + 1; 3]).collect()
}

/// A closed writer's folder, with a signature at each of the lengths 5, 6 and 21.
fn written() -> Disk {
    let disk = Disk::default();
    let log = Log::open(disk.folder(), dat::writer_options()).unwrap();
    [0..5, 5..6, 6..21].into_iter().for_each(|batch| append(&log, &blocks()[batch]).unwrap());
    log.close().unwrap();
    disk
}

/// A replica's, in which block 1 lies on an island of length 3, and block 5 on one of length 6.
fn with_islands() -> Disk {
    let disk = Disk::default();
    let log = Log::open(disk.folder(), dat::replica_options()).unwrap();
    for (count, index) in [(3, 1), (6, 5), (21, 20)] {
        dat::download(&log, &dat::writer(&blocks()[..count]), [index]);
    }
    log.close().unwrap();
    disk
}

fn finalized() -> Disk {
    let disk = Disk::default();
    dat::finalized(disk.folder(), &blocks()).close().unwrap();
    disk
}

/// Opens `disk`. A refusal must have the right code, name a file and change nothing.
fn try_open(disk: &Disk) -> Option<Log> {
    let before = disk.contents();
    let refuse = |error: &ferrocore::Error| {
        assert!(
            ["OPLOG_CORRUPT", "UNSUPPORTED_FORMAT", "STORAGE_CONFLICT"].contains(&error.code())
        );
        assert!(error.to_string().contains("(simulated)/"), "{error}");
        assert!(disk.contents() == before, "{error}");
    };
    Log::open(disk.folder(), stored()).inspect_err(refuse).ok()
}

/// Damage that neither opening nor an audit finds must leave the length, and only true blocks.
#[track_caller]
fn assert_found_or_harmless(disk: &Disk, held: &[u64], place: &str) {
    let Some(log) = try_open(disk) else { return };
    assert_eq!(length(&log), 21, "{place}");
    let audit = log.audit(false).unwrap();
    let count = log.held().count(0..u64::MAX);
    if is_faulty(&audit) || audit.blocks < count {
        return;
    }
    assert_eq!(soundness(&log, &blocks()), Ok(()), "{place}");
    // The bitfield has no checksum: a block that it disowns looks cleared.
    assert!(place.starts_with("bitfield") || indexes(&log.held()) == held, "{place}");
    for index in indexes(&log.held()).into_iter().step_by(5) {
        let replica = Log::open(Disk::default().folder(), dat::options_for(*log.key().unwrap()));
        dat::download(&replica.unwrap(), &log, [index]);
    }
}

#[test]
fn a_flipped_byte_in_any_file_is_found_wherever_it_matters() {
    for disk in [written(), with_islands(), finalized()] {
        let held = indexes(&try_open(&disk).unwrap().held());
        for (name, bytes) in disk.contents() {
            let is_telling = |&at: &usize| match &name[..] {
                "bitfield" => at < 40 || (1056..1066).contains(&at) || at % 97 == 0,
                _ => at < 32 || at % 3 == 0,
            };
            for at in (0..bytes.len()).filter(is_telling) {
                for mask in if name == "bitfield" { &[1, 4, 16, 128, 255][..] } else { &[128] } {
                    let damaged = disk.damaged(&name, |bytes| bytes[at] ^= mask);
                    assert_found_or_harmless(&damaged, &held, &format!("{name} at {at}, {mask}"));
                }
            }
        }
    }
}

#[test]
fn a_shortened_file_is_found_wherever_it_matters() {
    let (disk, held) = (written(), Vec::from_iter(0..21));
    for name in NAMES {
        let size = disk.contents()[name].len();
        for left in (0..size).step_by(23).chain([size - 1, 32.min(size - 1)]) {
            let damaged = disk.damaged(name, |bytes| bytes.truncate(left));
            assert_found_or_harmless(&damaged, &held, &format!("{name} cut to {left}"));
        }
    }
}

#[test]
fn a_foreign_file_is_refused() {
    for name in ["key", "secret_key", "signatures", "tree", "bitfield"] {
        for size in [7, 32, 64, 5000] {
            let foreign = Random(size as u64).bytes(size);
            assert!(try_open(&written().damaged(name, |bytes| *bytes = foreign.clone())).is_none());
            let alone = Disk::default().damaged(name, |bytes| *bytes = foreign.clone());
            assert!(Log::open(alone.folder(), dat::writer_options()).is_err());
            assert_eq!(alone.contents().into_values().collect::<Vec<_>>(), [foreign]);
        }
    }
}

#[test]
fn a_wrong_root_or_last_signature_is_refused_so_that_it_is_never_signed_over() {
    for (name, at) in [("tree", 32 + 40 * 15), ("signatures", 32 + 64 * 20)] {
        let damaged = written().damaged(name, |bytes| bytes[at] ^= 1);
        assert!(try_open(&damaged).is_none());
    }
}

#[test]
fn a_refused_open_does_not_store_the_secret_key_that_it_was_given() {
    let disk = with_islands().damaged("signatures", |bytes| bytes.truncate(100));
    let (before, key_pair) = (disk.contents(), Some(key_pair()));
    let identity = Identity { key_pair, ..Identity::default() };
    assert_eq!(code(Log::open(disk.folder(), Options { identity, ..stored() })), "OPLOG_CORRUPT");
    assert!(disk.contents() == before);
}

#[test]
fn a_blank_last_signature_costs_no_block() {
    let whole = written();
    let disk = whole.damaged("signatures", |bytes| bytes[32 + 64 * 20..].fill(0));
    let reader = Log::open(disk.folder(), Options { read_only: true, ..stored() }).unwrap();
    assert!(length(&reader) == 21 && reader.audit(false).unwrap().bad_signature);
    let unsound = disk.damaged("data", |bytes| bytes[0] ^= 1);
    assert_eq!(try_open(&unsound).unwrap().head().signature, None);
    try_open(&disk).unwrap().close().unwrap();
    assert!(disk.contents() == whole.contents());
}

#[test]
fn a_lost_bit_of_a_root_costs_no_block_although_some_were_cleared() {
    let disk = written();
    clear(&try_open(&disk).unwrap(), 7..9).unwrap();
    for root in [15, 35, 40] {
        let damaged = disk.damaged("bitfield", |bytes| bytes[1056 + root / 8] ^= 128 >> (root % 8));
        let log = try_open(&damaged).unwrap();
        assert_eq!((length(&log), log.held().count(0..21), log.discarded()), (21, 19, 0));
    }
    assert!(try_open(&disk.damaged("bitfield", Vec::clear)).is_none());
}

#[test]
fn an_audit_holds_each_island_to_its_own_signature() {
    let disk = with_islands();
    assert_sound(&try_open(&disk).unwrap(), &blocks());
    let audit = |name, at: usize| {
        let log = try_open(&disk.damaged(name, |bytes| bytes[at] ^= 1)).unwrap();
        let audit = log.audit(false).unwrap();
        (indexes(&audit.damaged), indexes(&audit.unprovable))
    };
    assert_eq!(audit("signatures", 32 + 64 * 2), (vec![], vec![1]));
    assert_eq!(audit("signatures", 32 + 64 * 5), (vec![], vec![1, 5]));
    assert_eq!(audit("data", 3), (vec![1], vec![]));
}

#[test]
fn a_size_that_claims_more_than_any_block_is_not_allocated() {
    let disk = written().damaged("tree", |bytes| bytes[32 + 32..][..8].fill(0xff));
    assert_eq!(code(try_open(&disk).unwrap().get(0)), "OPLOG_CORRUPT");
    let unpublished = disk.damaged("bitfield", |bytes| bytes.truncate(32));
    let log = Log::open(unpublished.folder(), Options { read_only: true, ..stored() }).unwrap();
    assert_eq!((length(&log), log.discarded()), (0, 1));
}

#[test]
fn an_index_that_calls_cleared_blocks_held_is_mended_for_stock() {
    let disk = written();
    let index = disk.contents()["bitfield"][32 + 3072..].to_vec();
    clear(&try_open(&disk).unwrap(), 3..4).unwrap();
    let torn = disk.damaged("bitfield", |bytes| bytes[32 + 3072..].copy_from_slice(&index));
    assert!(torn.contents() != disk.contents());
    try_open(&torn).unwrap();
    assert!(torn.contents() == disk.contents());
}
