//! Archives that are cut short, garbled or foreign: never wrong data, and never an import.

use ferrocore::auth::Key;
use ferrocore::io::MemoryFolder;
use ferrocore::log::Form;
use ferrocore::tree::{NodeIndex, NodeSource, Position};
use ferrocore::{Log, Wait};

use crate::support::archive::*;
use crate::support::*;

const REFUSALS: [&str; 4] =
    ["INVALID_ARCHIVE", "INVALID_SIGNATURE", "UNSUPPORTED_FORMAT", "STORAGE_CONFLICT"];

/// With a lone leaf for a root, two incomplete parents, and an empty block.
fn small() -> Vec<Vec<u8>> {
    ["one", "", "three", "4", "five", "six", "seven"].map(Vec::from).into()
}

/// Where the tree starts.
fn header_size(bytes: &[u8]) -> usize {
    if bytes[0] < 128 {
        1 + bytes[0] as usize
    } else {
        2 + bytes[0] as usize - 128 + 128 * bytes[1] as usize
    }
}

/// Whatever `archive` gives without an error must be what `source` gives.
fn assert_never_wrong(archive: &Log, source: &Log, bytes: impl Iterator<Item = u64>, case: &str) {
    let (view, expected) = (archive.view(Wait::Yes).unwrap(), source.view(Wait::Yes).unwrap());
    assert_eq!(view.length(), expected.length(), "{case}");
    for byte in bytes {
        match view.seek(byte, 0) {
            Ok(position) => assert_eq!(position, expected.seek(byte, 0).unwrap(), "{case}"),
            Err(error) => assert_eq!(error.code(), "INVALID_ARCHIVE", "{case}"),
        }
    }
    for index in 0..view.length() {
        match archive.get(index) {
            Ok(block) => assert_eq!(block, source.get(index).unwrap(), "{case}"),
            Err(error) => assert_eq!(error.code(), "INVALID_ARCHIVE", "{case}"),
        }
    }
}

#[test]
fn an_archive_of_any_other_size_does_not_open() {
    for (kind, bytes, key) in archives(&small()) {
        let longer = [&bytes[..], &[0]].concat();
        for changed in (0..bytes.len()).map(|size| &bytes[..size]).chain([&longer[..]]) {
            let found = code(open_archive(changed, Some(key)));
            let expected = if changed.len() < 4 { &REFUSALS[..] } else { &REFUSALS[..1] };
            assert!(expected.contains(&found), "{kind} of {} bytes: {found}", changed.len());
        }
    }
}

#[test]
fn no_changed_byte_gives_wrong_data_or_is_imported() {
    let (source, random) = (writer(&small()), &mut Random(1));
    for (kind, bytes, _) in archives(&small()) {
        // In the header, the lowest bit often turns one valid value into another.
        let low_bits = (0..header_size(&bytes)).map(|place| (place, 1));
        let any_bits = (0..bytes.len()).map(|place| (place, 1 + random.below(255) as u8));
        for (place, mask) in low_bits.chain(any_bits) {
            let (mut changed, case) = (bytes.clone(), format!("{kind}, byte {place} ^ {mask}"));
            changed[place] ^= mask;
            match open_archive(&changed, None) {
                Err(error) => assert!(REFUSALS.contains(&error.code()), "{case}: {error}"),
                Ok(archive) => {
                    assert_never_wrong(&archive, &source, 0..23, &case);
                    assert_eq!(
                        import(&archive).err().map(|error| error.code()),
                        Some("INVALID_ARCHIVE"),
                        "{case}"
                    );
                    let audit = archive.audit(false).unwrap();
                    assert!(audit.damaged_nodes > 0 || audit.damaged.run_count() > 0, "{case}");
                }
            }
        }
    }
}

#[test]
fn no_changed_slot_above_the_pages_gives_a_wrong_node() {
    let blocks = Random(1).blocks(300);
    let source = writer(&blocks);
    let ((bytes, key), expected) =
        (export(&source, Form::Feed).unwrap(), source.view(Wait::Yes).unwrap());
    let upper = (0..599).map(NodeIndex).filter(|index| index.depth() >= 5);
    for (slot, within) in upper.flat_map(|slot| [0, 7, 8].map(|within| (slot, within))) {
        let mut changed = bytes.clone();
        changed[header_size(&bytes) + 40 * slot.0 as usize + within] ^= 0x81;
        let Ok(archive) = open_archive(&changed, Some(key)) else { continue };
        let view = archive.view(Wait::Yes).unwrap();
        for index in (0..599).rev().map(NodeIndex) {
            assert!(view.node(index).ok().is_none_or(|node| node == expected.node(index).unwrap()));
        }
        assert_never_wrong(&archive, &source, (0..40_000).step_by(997), "an upper slot");
        assert_eq!(code(import(&archive)), "INVALID_ARCHIVE");
    }
}

#[test]
fn bytes_shifted_between_two_leaves_mislead_no_seek() {
    let (mut bytes, key) = export(&writer(&[b"ab".into(), b"cd".into()]), Form::Feed).unwrap();
    let first_end = header_size(&bytes) + 7;
    bytes[first_end] = 1;
    let archive = open_archive(&bytes, Some(key)).unwrap();
    assert_eq!(code(archive.view(Wait::Yes).unwrap().seek(1, 0)), "INVALID_ARCHIVE");
    assert_eq!(code(archive.view(Wait::Yes).unwrap().node(NodeIndex(2))), "INVALID_ARCHIVE");
}

#[test]
fn a_sha256_offset_counts_only_once_the_blocks_before_it_verify() {
    let (mut bytes, key) = export(&writer(&small()[2..4]), Form::Sha256Static).unwrap();
    let view_of = |archive: &Log| archive.view(Wait::Yes).unwrap().seek(5, 0);
    let honest = open_archive(&bytes, Some(key)).unwrap();
    assert_eq!(view_of(&honest).unwrap(), Position::At { block: 1, offset: 0 });

    // A byte more in the first block, and every number to match. No hash covers those.
    let tree = header_size(&bytes);
    (0..3).for_each(|slot| bytes[tree + 40 * slot + 7] += 1);
    bytes.insert(tree + 120, b'x');
    let padded = open_archive(&bytes, Some(key)).unwrap();
    assert_eq!(padded.get(1).unwrap().unwrap(), b"4");
    assert_eq!(code(view_of(&padded)), "INVALID_ARCHIVE");
}

#[test]
fn a_signed_draft_without_a_root_signature_is_refused() {
    let (bytes, key) = export(&writer(&small()), Form::Sha256(&key_pair())).unwrap();
    let tree = header_size(&bytes);
    let stripped = [&[bytes[0] - 66], &bytes[1..tree - 66], &bytes[tree..]].concat();
    assert_eq!(code(open_archive(&stripped, Some(key))), "INVALID_SIGNATURE");
}

#[test]
fn a_foreign_file_or_a_huge_claim_is_refused_at_once() {
    let claim =
        |count: &[u8]| [&[35 + count.len() as u8, 0x0a, 32], &[7; 32][..], &[0x10], count].concat();
    let cases = [
        (b"<!doctype html><title>Not found</title>".to_vec(), "UNSUPPORTED_FORMAT"),
        (vec![0; 10_000], "UNSUPPORTED_FORMAT"),
        (vec![0xff; 10_000], "UNSUPPORTED_FORMAT"),
        (vec![0xff, 0xff, 0xff, 0xff, 0x7f, 0x0a, 32], "UNSUPPORTED_FORMAT"),
        (vec![0xff, 0xff, 0x3f, 0x0a, 32], "INVALID_ARCHIVE"),
        (claim(&[0xff, 0xff, 0xff, 0xff, 0x7f]), "INVALID_ARCHIVE"),
        (claim(&[0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 1]), "INVALID_ARCHIVE"),
        (claim(&[0, 0x40, 2]), "UNSUPPORTED_FORMAT"),
    ];
    for (place, (bytes, expected)) in cases.into_iter().enumerate() {
        assert_eq!(code(open_archive(&bytes, None)), expected, "case {place}");
    }
    let (bytes, _) = export(&writer(&small()), Form::Feed).unwrap();
    assert_eq!(code(open_archive(&bytes, Some(Key::default()))), "STORAGE_CONFLICT");
}

#[test]
fn an_audit_names_what_is_damaged_and_the_rest_still_reads() {
    let blocks: Vec<_> = (0..200).map(|fill| vec![fill; 10]).collect();
    let ((bytes, key), folder) =
        (export(&writer(&blocks), Form::Feed).unwrap(), MemoryFolder::new());
    let file = file_in(&folder);
    file.write(0, &bytes).unwrap();
    let archive = Log::open_archive(file_in(&folder), "sleep.dat", Some(key)).unwrap();
    assert_sound(&archive, &blocks);

    file.write((bytes.len() - 2000 + 55) as u64, b"x").unwrap();
    file.write((header_size(&bytes) + 40 * 2 * 70 + 20) as u64, b"xx").unwrap();
    let audit = archive.audit(false).unwrap();
    assert_eq!(indexes(&audit.damaged), [5]);
    assert_eq!(indexes(&audit.unprovable), Vec::from_iter(64..128));
    assert_eq!(archive.view(Wait::Yes).unwrap().read(0..200, 1 << 20).unwrap().len(), 5);
    assert_eq!(archive.get(128).unwrap().as_ref(), blocks.get(128));

    file.resize(1000).unwrap();
    assert_eq!(code(archive.audit(false)), "READ_FAILED");
}
