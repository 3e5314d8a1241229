//! Damage to any file of any folder is found or is harmless, and an audit lets a replica heal.

use ferrocore::{Format, Log};

use crate::support::disk::Disk;
use crate::support::history::State;
use crate::support::interruptions::{FORMATS, cut_everywhere};
use crate::support::specimen::{LENGTH, Specimen, read_only, stored, uneven_blocks};
use crate::support::*;

/// Whether `verify` would say anything of `disk`. A refusal must say what to do.
fn is_found(disk: &Disk, place: &str) -> bool {
    let log = match Log::open(disk.folder(), read_only()) {
        Ok(log) => log,
        Err(error) if error.code() == "UNSUPPORTED_FORMAT" => return true,
        Err(error) => {
            assert_eq!(error.code(), "OPLOG_CORRUPT", "{place}: {error}");
            assert!(error.to_string().contains("verify --repair"), "{place}: {error}");
            return true;
        }
    };
    let audit = log.audit(false).expect(place);
    is_faulty(&audit) || audit.unclaimed.run_count() > 0 || log.discarded() > 0
}

#[test]
fn a_flipped_bit_in_any_file_is_found_or_changes_nothing() {
    for specimen in Specimen::all() {
        let state = |log: &Log| (State::of(log), log.user_data("name"), log.key_pair());
        let before = state(&Log::open(specimen.disk.folder(), read_only()).unwrap());
        assert!(!is_found(&specimen.disk, specimen.name), "{}", specimen.name);
        let mut found = 0;
        for (name, at, disk) in specimen.flips(1) {
            let place = format!("{}: {name} at {at}", specimen.name);
            if is_found(&disk, &place) {
                found += 1;
                continue;
            }
            let log = Log::open(disk.folder(), stored()).expect(&place);
            assert!(state(&log) == before, "{place}");
            if at % 5 == 0 {
                specimen.assert_heals(&log, &place);
            }
        }
        assert!(found > 500, "{}: {found}", specimen.name);
    }
}

#[test]
fn each_lost_bit_of_a_block_is_found() {
    for specimen in Specimen::all().into_iter().filter(|specimen| specimen.is_closed) {
        let is_sleep = specimen.disk.contents().contains_key("signatures");
        for &block in &specimen.held {
            let (at, mask) = match is_sleep {
                true => (32 + block / 8, 128 >> (block % 8)),
                false => (block / 8, 1 << (block % 8)),
            };
            let disk = specimen.disk.damaged("bitfield", |bytes| bytes[at as usize] ^= mask);
            let audit = Log::open(disk.folder(), read_only()).unwrap().audit(false).unwrap();
            assert_eq!(indexes(&audit.unclaimed), [block], "{}", specimen.name);
            assert_eq!(indexes(&specimen.repair(&disk).unwrap().regained), [block]);
        }
    }
}

#[test]
fn damage_to_what_a_dead_writer_had_synced_is_never_rolled_back() {
    let specimen = Specimen::all().into_iter().find(|specimen| !specimen.is_closed).unwrap();
    let disk = specimen.disk.damaged("data", |bytes| bytes[0] ^= 1);
    let log = Log::open(disk.folder(), stored()).unwrap();
    assert_eq!((length(&log), log.discarded()), (LENGTH, 0));
    assert_eq!(indexes(&log.audit(false).unwrap().damaged), [0]);

    let disk = specimen.disk.damaged("oplog", |bytes| bytes[8192 + 20] ^= 1);
    let before = disk.contents();
    assert_eq!(code(Log::open(disk.folder(), stored())), "OPLOG_CORRUPT");
    assert!(disk.contents() == before);
}

#[test]
fn the_loss_of_the_newer_header_never_brings_back_the_older() {
    let (blocks, disk) = (uneven_blocks(LENGTH), Disk::default());
    // A header of one sector would be in both slots.
    let mut options = writer_options();
    options.user_data.insert("name".into(), vec![7; 600]);
    append(&Log::open(disk.folder(), options).unwrap(), &blocks[..9]).unwrap();
    let log = Log::open(disk.folder(), stored()).unwrap();
    let bare = disk.after_process_death();
    append(&log, &blocks[9..]).unwrap();
    for (disk, repaired) in [(bare, 0), (disk, LENGTH)] {
        for garble in [|slot: &mut [u8]| slot[50] ^= 1, |slot: &mut [u8]| slot.fill(0)] {
            let disk = disk.damaged("oplog", |bytes| garble(&mut bytes[4096..8192]));
            assert_eq!(code(Log::open(disk.folder(), stored())), "OPLOG_CORRUPT");
            let repair = Log::repair(disk.folder(), None).unwrap();
            assert_eq!((repair.length, repair.secret_key.is_some()), (repaired, repaired == 0));
            assert_sound(&Log::open(disk.folder(), stored()).unwrap(), &blocks);
        }
    }
}

#[test]
fn after_an_audit_a_feed_is_sound_and_fetches_what_it_lost() {
    for specimen in Specimen::all() {
        let flips = specimen.flips(7);
        for (name, at, disk) in flips.filter(|(name, ..)| name != "oplog" && name != "header") {
            let Ok(log) = Log::open(disk.folder(), stored()) else { continue };
            let (place, before) = (format!("{}: {name} at {at}", specimen.name), log.held());
            let audit = log.audit(true).expect(&place);
            let mut kept = indexes(&before);
            kept.retain(|&block| !audit.damaged.contains(block));
            assert_eq!(indexes(&log.held()), kept, "{place}");
            specimen.assert_heals(&log, &place);
            log.close().unwrap();
            assert_sound(&Log::open(disk.folder(), read_only()).unwrap(), &specimen.blocks);
        }
    }
}

#[test]
fn an_audit_drops_the_nodes_that_it_cannot_rebuild_and_keeps_a_copy_even_through_a_power_cut() {
    for format in FORMATS {
        let specimen = Specimen::full(format, false, &uneven_blocks(LENGTH));
        let start = if format == Format::Sleep { 32 } else { 0 };
        let wrecked = specimen.disk.damaged("tree", |bytes| bytes[start + 320..][..280].fill(0xaa));
        let work = |disk: &Disk| {
            let audit = Log::open(disk.folder(), stored())?.audit(true)?;
            assert_eq!(indexes(&audit.damaged), Vec::from_iter(0..8));
            assert!(disk.contents()["tree.before-repair-1"] == wrecked.contents()["tree"]);
            Ok(())
        };
        cut_everywhere(&wrecked, 3, work, |disk, is_done| {
            let log = Log::open(disk.folder(), stored()).unwrap();
            assert!(!is_faulty(&log.audit(true).unwrap()) || !is_done);
            assert_eq!(log.held().count(0..LENGTH), LENGTH - 8);
            specimen.assert_heals(&log, &format.to_string());
        });
    }
}
