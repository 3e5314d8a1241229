//! Atoms: changes to several feeds that are stored together, or not at all.

use std::collections::BTreeSet;
use std::sync::Arc;

use ferrocore::auth::{KeyPair, Manifest, discovery_key};
use ferrocore::io::{Folder, MemoryFolder};
use ferrocore::log::{Branch, Change, Edit, Growth, Shelf, Space};
use ferrocore::store::{Alias, Store};
use ferrocore::tree::Head;
use ferrocore::{Blocks, Durability, Log, Options, Overlay, Result, Signing, Wait};

use crate::support::disk::{Disk, Fault};
use crate::support::*;

const FEEDS: usize = 3;
const ACTIONS: usize = 14;

/// All that a feed shows.
#[derive(Debug, Default, PartialEq)]
struct State {
    head: Head,
    blocks: Blocks<'static>,
    branch: Option<Blocks<'static>>,
    note: Option<Vec<u8>>,
    /// The atoms that it has had a part of, each of which left a local key.
    atoms: BTreeSet<u8>,
}

/// What a history has done, or is doing.
#[derive(Default)]
struct Run {
    /// Each feed's state after each action, and before the first.
    states: Vec<[State; FEEDS]>,
    /// For each feed, the oldest of those that a power cut may leave.
    durable: [usize; FEEDS],
}

fn local() -> Shelf {
    Shelf { branch: String::new(), space: Space::Local }
}

fn signer(feed: usize) -> KeyPair {
    KeyPair::from_seed(&[feed as u8; 32])
}

fn name(feed: usize) -> Alias {
    Alias { namespace: [0; 32], name: vec![feed as u8] }
}

fn folder_of(disk: &Disk, feed: usize) -> Arc<dyn Folder> {
    let id = hex::encode(discovery_key(&Manifest::single(*signer(feed).public_key()).key()));
    disk.folder().child(&format!("cores/{}/{}/{id}", &id[..2], &id[2..4]))
}

fn open_feed(store: &Store, feed: usize) -> Result<Arc<Log>> {
    let mut options = Options::default();
    options.identity.key_pair = Some(signer(feed));
    store.open_log(None, Some(&name(feed)), options)
}

fn open_all(disk: &Disk) -> Result<(Store, Vec<Arc<Log>>)> {
    let store = Store::open(disk.folder(), false, Durability::Grouped)?;
    let logs = (0..FEEDS).map(|feed| open_feed(&store, feed)).collect::<Result<_>>()?;
    Ok((store, logs))
}

fn state_of(log: &Log) -> Result<State> {
    let read = |overlay: Option<&Overlay>| {
        let (view, mut blocks) = (log.view(Wait::Yes)?.through(u64::MAX, overlay), Vec::new());
        for index in 0..view.length() {
            blocks.extend(view.read(index..index + 1, 0)?.iter().map(<[u8]>::to_vec));
        }
        Ok(Blocks::from_iter(blocks))
    };
    Ok(State {
        head: Head::clone(&log.head()),
        blocks: read(None)?,
        branch: log.branch("draft")?.map(|branch| read(Some(&branch.overlay))).transpose()?,
        note: log.user_data("note"),
        atoms: log.values(&local(), &[], None)?.iter().map(|(key, _)| key[0]).collect(),
    })
}

/// The first blocks of `base`, or of the feed, and some new ones.
fn grown(log: &Log, base: Option<&Overlay>, kept: u64, random: &mut Random) -> Result<Overlay> {
    let overlay = log.view(Wait::Yes)?.through(kept, base).to_overlay()?;
    let count = random.pick(&[1, 2, 20]);
    log.grow(&overlay, &Blocks::from_iter(random.blocks(count)))
}

/// One atom, numbered `number`, on a random choice of `logs`.
fn flush_atom(logs: &[Arc<Log>], number: u8, random: &mut Random) -> Result<()> {
    let (first, mut parts) = (random.below(FEEDS as u64) as usize, Vec::new());
    for (feed, log) in logs.iter().enumerate() {
        if feed != first && random.percent(35) {
            continue;
        }
        let (mut edits, mut blocks) = (vec![Edit::Put(local(), vec![number], vec![])], None);
        let set = |overlay| Edit::SetBranch("draft".into(), Branch { overlay, fork: 0 });
        let draft = log.branch("draft")?.map(|branch| branch.overlay);
        match (random.below(8), draft) {
            (0, _) => {
                let kept = random.below(length(log) + 1);
                blocks = Some((grown(log, None, kept, random)?, Some(log.head().fork + 1)));
            }
            (1 | 2, Some(draft))
                if !draft.is_stranded() && log.leads_to(&draft, draft.length()) =>
            {
                edits.push(set(draft.sharing(draft.length())));
                blocks = Some((draft, None));
            }
            (1..=3, _) => blocks = Some((grown(log, None, u64::MAX, random)?, None)),
            (4, _) => {
                let shelf = Shelf { space: Space::UserData, ..local() };
                edits.push(Edit::Put(shelf, b"note".into(), random.bytes(700)));
            }
            (_, draft) => {
                let kept =
                    random.below(2 * draft.as_ref().map_or(length(log), Overlay::length) + 1);
                edits.push(set(grown(log, draft.as_ref(), kept, random)?));
            }
        }
        parts.push((log, signer(feed), blocks, edits));
    }
    let changes = parts.iter().map(|(log, signer, blocks, edits)| {
        let blocks = blocks.as_ref().map(|(overlay, fork)| match *fork {
            Some(fork) => (Growth::Rewrite(overlay, fork), Signing::With(signer)),
            None => (Growth::Extend(overlay, overlay.length()), Signing::With(signer)),
        });
        (&***log, Change { blocks, edits })
    });
    Log::change_together(changes.collect(), Wait::Yes)
}

/// Plays the history of `seed`, up to the first action that fails.
fn play(disk: &Disk, seed: u64, run: &mut Run) -> Result<()> {
    let random = &mut Random(seed);
    run.states.push(Default::default());
    let (mut store, mut logs) = open_all(disk)?;
    for action in 1..=ACTIONS {
        let feed = random.below(FEEDS as u64) as usize;
        match random.below(14) {
            0 => {
                logs[feed].flush()?;
                run.durable[feed] = action - 1;
            }
            1 => {
                // Without the close, the feed is recovered while its store stays open.
                if random.percent(70) {
                    logs[feed].close()?;
                    run.durable[feed] = action - 1;
                }
                logs.remove(feed);
                logs.insert(feed, open_feed(&store, feed)?);
            }
            2 => {
                drop((logs, store));
                (store, logs) = open_all(disk)?;
            }
            3 | 4 => {
                let blocks = Blocks::from_iter(random.blocks(3));
                logs[feed].append(&blocks, Signing::With(&signer(feed)), Wait::Yes)?;
            }
            5 => {
                let (kept, fork) = (length(&logs[feed]) / 2, logs[feed].head().fork + 1);
                logs[feed].truncate(kept, fork, Signing::With(&signer(feed)))?;
            }
            _ => flush_atom(&logs, action as u8, random)?,
        }
        let states: Vec<_> = logs.iter().map(|log| state_of(log)).collect::<Result<_>>()?;
        run.states.push(states.try_into().unwrap());
    }
    Ok(())
}

/// Opens the store. Each feed must be in one of the states from `oldest` to the one that `run` was
/// heading for, and the feeds together must have whole atoms, with none left out before the last.
fn check(disk: &Disk, model: &Run, run: &Run, oldest: [usize; FEEDS]) -> Result<(), String> {
    let store = Store::open(disk.folder(), false, Durability::Grouped).unwrap();
    let names = (0..FEEDS).map(|feed| store.resolve(&name(feed))).collect::<Result<Vec<_>>>();
    let names = names.map_err(|error| error.to_string())?;
    drop(store);
    let (_store, logs) = open_all(disk).map_err(|error| error.to_string())?;
    let found = logs.iter().map(|log| state_of(log)).collect::<Result<Vec<_>>>();
    let found = found.map_err(|error| error.to_string())?;
    let last = found.iter().filter_map(|state| state.atoms.last()).max().map_or(0, |last| *last);
    for (feed, (log, state)) in logs.iter().zip(&found).enumerate() {
        let mut allowed = model.states.iter().take(run.states.len() + 1).skip(oldest[feed]);
        if !allowed.any(|states| states[feed] == *state) {
            return Err(format!("feed {feed} is in none of its states"));
        }
        if state.atoms != model.states[last as usize][feed].atoms {
            return Err(format!("another feed has atom {last}, and {feed} has {:?}", state.atoms));
        }
        if *state != State::default() && names[feed] != log.key().map(discovery_key) {
            return Err(format!("feed {feed} has lost its name"));
        }
        soundness(log, &Vec::from_iter(state.blocks.iter().map(<[u8]>::to_vec)))?;
    }
    Ok(())
}

fn model(seed: u64) -> Run {
    let mut run = Run::default();
    play(&Disk::default(), seed, &mut run).unwrap();
    run
}

/// The history of `seed`, stopped by `fault` at every `stride`-th step.
fn interruptions(
    seed: u64,
    stride: usize,
    fault: fn(usize) -> Fault,
) -> impl Iterator<Item = (String, Disk, Run)> {
    (seed as usize % stride..).step_by(stride).map_while(move |step| {
        let (disk, mut run) = (Disk::default().with(fault(step)), Run::default());
        let _ = play(&disk, seed, &mut run);
        disk.struck().map(|_| (format!("seed {seed}, step {step}"), disk, run))
    })
}

#[test]
fn a_power_cut_at_any_step_leaves_each_atom_whole_or_absent() {
    for seed in 0..6 {
        let (model, random) = (model(seed), &mut Random(seed));
        for (place, disk, run) in interruptions(seed, 1, Fault::Stop) {
            let checked = check(&disk.after_power_cut(random), &model, &run, run.durable);
            assert_eq!(checked, Ok(()), "{place}");
        }
    }
}

#[test]
fn the_death_of_the_process_keeps_each_atom_that_returned() {
    for seed in 10..13 {
        let model = model(seed);
        for (place, disk, run) in interruptions(seed, 1, Fault::Stop) {
            let oldest = [run.states.len() - 1; FEEDS];
            assert_eq!(check(&disk.after_process_death(), &model, &run, oldest), Ok(()), "{place}");
        }
    }
}

#[test]
fn a_power_cut_in_the_recovery_of_atoms_loses_nothing_more() {
    for seed in 20..24 {
        let (model, random) = (model(seed), &mut Random(seed));
        for (place, disk, run) in interruptions(seed, 23, Fault::Stop) {
            let crashed = if random.percent(50) { disk.after_power_cut(random) } else { disk };
            for step in (random.below(4) as usize..).step_by(4) {
                let disk = crashed.after_process_death().with(Fault::Stop(step));
                let has_recovered = open_all(&disk).is_ok();
                let checked = check(&disk.after_power_cut(random), &model, &run, run.durable);
                assert_eq!(checked, Ok(()), "{place}, then step {step}");
                if has_recovered {
                    break;
                }
            }
        }
    }
}

#[test]
fn an_io_error_at_any_step_leaves_each_atom_whole_or_absent() {
    for seed in 30..34 {
        let (model, random) = (model(seed), &mut Random(seed));
        for (place, disk, run) in interruptions(seed, 5, Fault::Error) {
            let checked = check(&disk.after_power_cut(random), &model, &run, run.durable);
            assert_eq!(checked, Ok(()), "{place}");
        }
    }
}

#[test]
fn feeds_that_recover_without_their_store_show_half_an_atom_to_the_same_check() {
    let is_torn = |seed| {
        let (model, random) = (model(seed), &mut Random(seed));
        interruptions(seed, 7, Fault::Stop).any(|(_, disk, run)| {
            let disk = disk.after_power_cut(random);
            for feed in 0..FEEDS {
                let folder = folder_of(&disk, feed);
                let _ = Log::open(folder, Options { create: false, ..Options::default() });
            }
            check(&disk, &model, &run, run.durable).is_err_and(|why| why.contains("has atom"))
        })
    };
    assert!((0..6).any(is_torn));
}

#[test]
fn an_atom_is_refused_for_feeds_of_different_stores_and_for_one_feed_twice() {
    let stores = [0, 1].map(|_| Store::open(MemoryFolder::new(), false, Durability::None).unwrap());
    let [first, second] = [0, 1].map(|feed| open_feed(&stores[feed], feed).unwrap());
    let edits = &[Edit::Put(local(), vec![1], vec![2])];
    for other in [&first, &second, &writer(&[]).into()] {
        let changes = [&*first, other].map(|log| (log, Change { blocks: None, edits }));
        assert_eq!(code(Log::change_together(changes.into(), Wait::Yes)), "BAD_ARGUMENT");
    }
    assert_eq!(state_of(&first).unwrap(), State::default());
}

fn note_on_each(logs: &[Arc<Log>]) -> Result<()> {
    let edits = &[Edit::Put(local(), vec![1], vec![])];
    let changes = logs.iter().map(|log| (&**log, Change { blocks: None, edits }));
    Log::change_together(changes.collect(), Wait::Yes)
}

#[test]
fn a_feed_keeps_what_it_synced_when_another_feed_of_its_atom_is_lost() {
    let disk = Disk::default();
    let (store, logs) = open_all(&disk).unwrap();
    note_on_each(&logs).unwrap();
    logs[0].append(&Blocks::from_iter([b"signed"]), Signing::With(&signer(0)), Wait::Yes).unwrap();
    logs[0].flush().unwrap();
    let before = state_of(&logs[0]).unwrap();
    drop((logs, store));

    let disk = disk.after_process_death();
    folder_of(&disk, 1).remove("oplog").unwrap();
    let store = Store::open(disk.folder(), false, Durability::Grouped).unwrap();
    assert_eq!(state_of(&open_feed(&store, 0).unwrap()).unwrap(), before);
}

#[test]
fn a_read_only_store_shows_no_half_of_an_atom() {
    let mut seen = BTreeSet::new();
    for step in 0.. {
        let disk = Disk::default();
        drop(open_all(&disk).unwrap());
        let disk = disk.after_process_death().with(Fault::Stop(step));
        let stored = open_all(&disk).and_then(|(_store, logs)| note_on_each(&logs));
        let store = Store::open(disk.after_process_death().folder(), true, Durability::Grouped);
        let count = |feed| state_of(&open_feed(store.as_ref().unwrap(), feed).unwrap()).unwrap();
        seen.insert((0..FEEDS).map(|feed| count(feed).atoms.len()).sum::<usize>());
        if stored.is_ok() {
            break;
        }
    }
    assert_eq!(seen, [0, FEEDS].into());
}
