//! A repair saves all that can be proved, says what it could not, and can itself be cut short.

use ferrocore::auth::KeyPair;
use ferrocore::io::DiskFolder;
use ferrocore::log::Repair;
use ferrocore::{Durability, Format, Log};

use crate::support::disk::{Disk, Fault};
use crate::support::history::State;
use crate::support::interruptions::{FORMATS, cut_everywhere, histories, interruptions, rounds};
use crate::support::specimen::{LENGTH, Specimen, read_only, stored, uneven_blocks};
use crate::support::*;

/// Repairs `disk`, and requires all that holds of any repair. Returns the blocks that it leaves.
#[track_caller]
fn repaired(specimen: &Specimen, disk: &Disk, place: &str) -> (Repair, Vec<u64>) {
    let before = disk.contents();
    let repair = specimen.repair(disk).expect(place);
    let after = disk.contents();
    for (name, bytes) in before.iter().filter(|(name, bytes)| after[*name] != **bytes) {
        let copy = after.get(&format!("{name}.before-repair-1"));
        // A secret key that is taken away is kept in working order, which its seed decides.
        let kept =
            if name == "secret_key" && repair.secret_key.is_some() { 32 } else { usize::MAX };
        let is_kept = copy.is_some_and(|copy| copy.iter().take(kept).eq(bytes.iter().take(kept)));
        assert!(bytes.is_empty() || is_kept, "{place}: {name} is not kept");
    }
    assert!(after.get("data") == before.get("data"), "{place}");
    assert_eq!(specimen.repair(disk).expect(place).copies, [""; 0], "{place}");
    assert!(disk.contents() == after, "{place}: a second repair has changed it");

    let log = Log::open(disk.after_power_cut(&mut Random(0)).folder(), stored()).expect(place);
    assert_eq!((length(&log), log.discarded()), (repair.length, 0), "{place}");
    let held = indexes(&log.held());
    assert_eq!(held.len() as u64, repair.blocks, "{place}");
    if repair.is_shortened {
        assert!(log.key_pair().is_none_or(|pair| pair.secret_key().is_none()), "{place}");
    }
    specimen.assert_heals(&log, place);
    (repair, held)
}

#[test]
fn a_flipped_bit_costs_a_full_feed_no_block_but_the_one_that_it_is_in() {
    let sleep_writer = Specimen::full(Format::Sleep, true, &uneven_blocks(LENGTH));
    for specimen in Specimen::all().into_iter().chain([sleep_writer]) {
        let ends = specimen.blocks.iter().scan(0, |end, block| {
            *end += block.len();
            Some(*end)
        });
        let is_full = specimen.held.len() as u64 == LENGTH;
        for (name, at, disk) in specimen.flips(11) {
            let place = format!("{}: {name} at {at}", specimen.name);
            let (repair, held) = repaired(&specimen, &disk, &place);
            let missing =
                Vec::from_iter(specimen.held.iter().filter(|block| !held.contains(block)));
            // The last append of a writer that died may have been torn, for all that is known.
            let unknown = if specimen.is_closed { LENGTH } else { LENGTH - 1 };
            assert!(
                missing.iter().all(|&&block| repair.lost.contains(block) || block >= unknown),
                "{place}"
            );
            if is_full {
                let hit = ends.clone().position(|end| at < end).filter(|_| name == "data");
                let is_hit = |block: u64| Some(block as usize) == hit || block >= unknown;
                assert!(missing.iter().all(|&&block| is_hit(block)), "{place}: {missing:?}");
                assert!(!repair.is_shortened, "{place}");
            }
        }
    }
}

#[test]
fn any_mix_of_damage_leaves_a_sound_feed_that_a_peer_can_complete() {
    let mut specimens = Specimen::all();
    specimens.extend(FORMATS.map(|format| Specimen::full(format, true, &Random(1).blocks(150))));
    for seed in rounds(0..450) {
        let (random, specimen) = (&mut Random(seed), &specimens[seed as usize % specimens.len()]);
        let mut disk = specimen.disk.after_process_death();
        let mut files = Vec::from_iter(disk.contents());
        files.retain(|(name, _)| name != "header");
        for _ in 0..=random.below(4) {
            let (name, whole) = &files[random.below(files.len() as u64) as usize];
            // Without either header, nothing says which feed it is.
            let spared = if name == "oplog" { 4096 } else { 0 };
            let start =
                spared + random.below((whole.len() - spared).clamp(1, 6000) as u64) as usize;
            let (size, kind) = (random.pick(&[1, 8, 40, 512]), random.below(7));
            disk = disk.damaged(name, |bytes| match kind {
                0 => bytes.truncate(start),
                1 => bytes.truncate(spared),
                _ => (bytes.iter_mut().skip(start).take(size))
                    .for_each(|byte| *byte = if kind < 4 { 0 } else { random.below(256) as u8 }),
            });
        }
        // With a damaged key and nothing that verifies, it cannot be told from another feed.
        let has_key = disk.contents().get("key") == specimen.disk.contents().get("key");
        if has_key || specimen.repair(&disk.after_process_death()).is_ok() {
            repaired(specimen, &disk, &format!("{}, seed {seed}", specimen.name));
        }
    }
}

#[test]
fn a_tree_of_which_only_the_sizes_of_the_leaves_are_left_is_rebuilt_whole() {
    for format in FORMATS {
        let specimen = Specimen::full(format, true, &uneven_blocks(300));
        let (start, size) = if format == Format::Sleep { (32, 32..40) } else { (0, 0..8) };
        let disk = specimen.disk.damaged("tree", |bytes| {
            let erased = |at: &usize| !size.contains(&(at % 80));
            (0..bytes.len() - start).filter(erased).for_each(|at| bytes[start + at] = 0);
        });
        let (repair, held) = repaired(&specimen, &disk, &format.to_string());
        assert_eq!((held.len(), repair.rebuilt_nodes), (300, 596));
        assert!(disk.contents()["tree"] == specimen.disk.contents()["tree"]);
    }
}

#[test]
fn a_feed_of_equal_blocks_is_rebuilt_from_its_data_alone() {
    for (format, size, last) in
        FORMATS.into_iter().flat_map(|format| [(format, 64, 10), (format, 100, 100)])
    {
        let mut blocks: Vec<_> = (0..300).map(|seed| Random(seed).bytes(size)).collect();
        blocks[299].truncate(last);
        let specimen = Specimen::full(format, true, &blocks);
        let disk = specimen.disk.damaged("tree", Vec::clear).damaged("bitfield", Vec::clear);
        let (repair, _) = repaired(&specimen, &disk, &format!("{format}, {size}"));
        assert_eq!(indexes(&repair.regained), Vec::from_iter(0..300));
        assert!(disk.contents()["tree"] == specimen.disk.contents()["tree"]);
    }
}

#[test]
fn a_feed_whose_roots_are_lost_for_good_becomes_a_replica_and_keeps_its_secret_key_aside() {
    for format in FORMATS {
        let specimen = Specimen::full(format, true, &uneven_blocks(LENGTH));
        let disk = specimen.disk.damaged("tree", Vec::clear);
        let (repair, _) = repaired(&specimen, &disk, &format.to_string());
        assert!(
            repair.is_shortened && repair.length == 0 && indexes(&repair.lost) == specimen.held
        );
        assert_eq!(repair.secret_key.unwrap(), "(simulated)/secret_key.before-repair-1");
        let secret_key = &disk.contents()["secret_key.before-repair-1"];
        assert_eq!(
            KeyPair::from_bytes(key_pair().public_key(), Some(secret_key)).unwrap(),
            key_pair()
        );
    }
}

#[test]
fn a_repair_that_a_power_cut_stops_comes_to_the_same_when_it_is_run_again() {
    type Harm = fn(&mut Vec<u8>);
    let harms: [(&str, Harm); 7] = [
        ("tree", |bytes| bytes.iter_mut().skip(500).take(300).for_each(|byte| *byte = 0xaa)),
        ("tree", |bytes| bytes.iter_mut().skip(635).take(3).for_each(|byte| *byte ^= 1)),
        ("tree", Vec::clear),
        ("bitfield", Vec::clear),
        ("key", |bytes| bytes[0] ^= 1),
        ("signatures", |bytes| bytes.iter_mut().rev().take(1).for_each(|byte| *byte ^= 1)),
        ("oplog", |bytes| *bytes.iter_mut().take(8300).next_back().unwrap() ^= 1),
    ];
    for specimen in Specimen::all() {
        for (name, harm) in
            harms.iter().filter(|(name, _)| specimen.disk.contents().contains_key(*name))
        {
            let (start, place) =
                (specimen.disk.damaged(name, harm), format!("{}: {name}", specimen.name));
            let outcome = |disk: &Disk| {
                specimen.repair(disk).expect(&place);
                let log = Log::open(disk.folder(), read_only()).expect(&place);
                assert_eq!(soundness(&log, &specimen.blocks), Ok(()), "{place}");
                (State::of(&log), log.key_pair())
            };
            let expected = outcome(&start.after_process_death());
            cut_everywhere(
                &start,
                2,
                |disk| specimen.repair(disk).map(drop),
                |disk, _| {
                    // An application that opens it meanwhile must not make things worse.
                    if let Ok(log) = Log::open(disk.folder(), stored()) {
                        let can_sign =
                            log.key_pair().is_some_and(|pair| pair.secret_key().is_some());
                        assert!(length(&log) == LENGTH || !can_sign, "{place}");
                    }
                    assert_eq!(outcome(&disk), expected, "{place}");
                },
            );
        }
    }
}

#[test]
fn a_repair_after_a_mere_power_cut_keeps_all_that_was_flushed_and_leaves_a_writer_no_gap() {
    for (seed, history, ref mut random) in histories(Durability::Grouped, 600..606) {
        for (step, (disk, run, _)) in interruptions(&history, Fault::Stop).enumerate() {
            let (disk, place) = (disk.after_power_cut(random), format!("{seed}, step {step}"));
            let Ok(opened) = Log::open(disk.after_process_death().folder(), stored()) else {
                continue;
            };
            let Some(key) = opened.key() else { continue };
            let repair = Log::repair(disk.folder(), Some(*key)).expect(&place);
            let log = Log::open(disk.folder(), stored()).expect(&place);
            assert!(!repair.is_shortened && log.key_pair() == opened.key_pair(), "{place}");
            assert!(length(&log) >= length(&opened), "{place}: {repair:?}");
            // A block of zeros that no bit claims cannot be told from a hole.
            let is_zeros =
                |block| opened.get(block).unwrap().unwrap().iter().all(|&byte| byte == 0);
            let is_kept = |block| log.held().contains(block) || is_zeros(block);
            assert!(indexes(&opened.held()).into_iter().all(is_kept), "{place}");
            assert!(
                log.key_pair().is_none() || log.held().contains_all(length(&opened)..length(&log)),
                "{place}"
            );
            let states = history.blocks.iter().take(run.next + 1).skip(run.durable);
            assert!(states.rev().any(|blocks| soundness(&log, blocks).is_ok()), "{place}");
        }
    }
}

#[test]
fn a_repair_changes_nothing_in_a_folder_that_is_sound_or_not_the_one_that_was_meant() {
    for specimen in Specimen::all() {
        let before = specimen.disk.contents();
        assert_eq!(code(Log::repair(specimen.disk.folder(), Some([9; 32]))), "STORAGE_CONFLICT");
        if specimen.is_closed {
            assert_eq!(Log::repair(specimen.disk.folder(), None).unwrap().notes, [""; 0]);
        }
        assert!(specimen.disk.contents() == before, "{}", specimen.name);
    }
    assert_eq!(code(Log::repair(Disk::default().folder(), None)), "STORAGE_EMPTY");
}

#[test]
fn a_damaged_key_comes_back_from_the_secret_key_or_must_be_given() {
    for is_writer in [true, false] {
        let specimen = Specimen::full(Format::Sleep, is_writer, &uneven_blocks(LENGTH));
        let disk = specimen.disk.damaged("key", |bytes| bytes[3] ^= 1);
        let before = disk.contents();
        if !is_writer {
            assert_eq!(code(Log::repair(disk.folder(), None)), "OPLOG_CORRUPT");
            assert!(disk.contents() == before);
        }
        let repair = Log::repair(disk.folder(), (!is_writer).then(|| specimen.key())).unwrap();
        assert_eq!((repair.blocks, &disk.contents()["key"][..]), (LENGTH, &specimen.key()[..]));
    }
}

#[test]
fn a_feed_that_is_open_is_not_repaired() {
    for options in [writer_options(), dat::writer_options()] {
        let folder = tempfile::tempdir().unwrap();
        let _log = Log::open(DiskFolder::new(&folder), options).unwrap();
        assert_eq!(code(Log::repair(DiskFolder::new(&folder), None)), "ELOCKED");
    }
}

#[test]
fn a_sleep_header_that_is_cut_among_its_last_zeros_is_restored() {
    let specimen = Specimen::full(Format::Sleep, true, &[]);
    for name in ["tree", "signatures", "bitfield"] {
        repaired(&specimen, &specimen.disk.damaged(name, |bytes| bytes.truncate(20)), name);
    }
}

#[test]
fn the_stump_of_one_block_is_not_taken_for_the_next() {
    for format in FORMATS {
        let specimen = Specimen::full(format, true, &[vec![1; 8], vec![1; 3]]);
        let disk = specimen.disk.damaged("data", |bytes| bytes.truncate(5));
        assert_eq!(repaired(&specimen, &disk, &format.to_string()).1, [0; 0]);
    }
}
