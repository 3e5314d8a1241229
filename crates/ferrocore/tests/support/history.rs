//! Random histories of a writer or a replica, with the state that each action should leave.

use std::collections::BTreeSet;
use std::ops::{Range, RangeInclusive};

use ferrocore::log::{Answer, DatQuery};
use ferrocore::tree::{Head, NodeIndex, Query};
use ferrocore::wire::Framing;
use ferrocore::wire::dat::Data;
use ferrocore::{Durability, Format, Log, Options, Result, Wait};

use super::disk::Disk;
use super::peer::{self, Message};
use super::sleep_history::Origin;
use super::*;

const NOTE: &str = "note";

pub enum Action {
    /// Opens the feed. A log that is open is dropped first, as by the death of its process.
    Open,
    Close,
    Flush,
    Append(Vec<Vec<u8>>),
    Truncate(u64),
    Clear(Range<u64>),
    SetUserData(Vec<u8>),
    /// Lets the current signature leave the machine.
    Announce,
    Receive(Vec<Message>),
    AdoptFork(Vec<Message>),
    Put(Vec<Data>),
    Finalize,
}

#[derive(Debug, PartialEq)]
pub struct State {
    pub head: Head,
    pub held: BTreeSet<u64>,
    note: Option<Vec<u8>>,
    has_key: bool,
}

pub struct History {
    pub options: Options,
    pub actions: Vec<Action>,
    /// What each action leaves.
    pub states: Vec<State>,
    /// The feed's true blocks in each state.
    pub blocks: Vec<Vec<Vec<u8>>>,
}

/// How far a history has got.
#[derive(Default)]
pub struct Run {
    pub log: Option<Log>,
    /// The action that is under way, or else the number of actions.
    pub next: usize,
    /// The oldest state that a power cut may leave.
    pub durable: usize,
}

impl State {
    pub fn of(log: &Log) -> Self {
        let held = indexes(&log.held()).into_iter().collect();
        let (note, has_key) = (log.user_data(NOTE), log.key().is_some());
        Self { head: Head::clone(&log.head()), held, note, has_key }
    }
}

impl History {
    /// Even seeds give a writer's history, and odd ones a replica's.
    pub fn random(format: Format, durability: Durability, seed: u64, actions: usize) -> Self {
        if format == Format::Sleep {
            return Self::random_in_sleep(durability, seed, actions);
        }
        let (random, is_writer) = (&mut Random(seed), seed.is_multiple_of(2));
        let mut options = if is_writer { writer_options() } else { replica_options() };
        options.durability = durability;
        if seed % 4 < 2 {
            // The very first header then spans sectors, or outgrows its slot.
            let size = random.pick(&[900, 5000]);
            options.user_data.insert("name".into(), random.bytes(size));
        }
        let mut history = Self::starting(options, seed);
        let (disk, mut run) = (Disk::default(), Run::default());
        let (mut blocks, source) = (Vec::new(), writer(&[]));
        while history.actions.len() < actions {
            let action = match (&run.log, random.below(16)) {
                (None, _) | (_, 0) => Action::Open,
                (_, 1) => Action::Close,
                (_, 2 | 3) => Action::Flush,
                (Some(log), 4) => Action::Clear(random.range(length(log))),
                (_, 5 | 6) => {
                    let size = random.pick(&[0, 10, 600, 5000, 9000]);
                    Action::SetUserData(random.bytes(size))
                }
                (Some(_), _) if is_writer => writer_action(random, &mut blocks),
                (Some(_), _) => {
                    replica_action(random, &mut blocks, &source, &history.copy_of(&disk))
                }
            };
            history.push(action, &blocks, &disk, &mut run);
        }
        history
    }

    fn random_in_sleep(durability: Durability, seed: u64, actions: usize) -> Self {
        let random = &mut Random(seed);
        let mut origin = Origin::new(seed, random);
        let options = Options { durability, ..origin.options() };
        let mut history = Self::starting(options, seed);
        let (disk, mut run) = (Disk::default(), Run::default());
        while history.actions.len() < actions {
            // A replica forgets what it has not flushed, so a copy of it is made by playing again.
            let copy = || {
                let mut run = Run::default();
                history.play(&Disk::default(), &mut run).map(|()| run.log.unwrap()).unwrap()
            };
            let action = match (&run.log, random.below(14)) {
                (None, _) | (_, 0) => Action::Open,
                (_, 1) => Action::Close,
                (_, 2..=4) => Action::Flush,
                (Some(log), 5) => Action::Clear(random.range(length(log))),
                (Some(log), _) => origin.action(random, log, copy),
            };
            history.push(action, &origin.blocks, &disk, &mut run);
        }
        history
    }

    /// In a third of the histories, size triggers checkpoints: in flushes, and ahead of writes.
    fn starting(mut options: Options, seed: u64) -> Self {
        if seed % 3 == 1 {
            options.checkpoint_bytes =
                if options.format.is_some() || options.draft { 8 } else { 400 };
        }
        Self { options, actions: vec![], states: vec![], blocks: vec![] }
    }

    fn push(&mut self, action: Action, blocks: &[Vec<u8>], disk: &Disk, run: &mut Run) {
        self.actions.push(action);
        self.states.push(State::of(&replica()));
        self.blocks.push(blocks.to_vec());
        let before = run.log.as_ref().map(State::of);
        self.step(disk, run).unwrap();
        self.states[run.next - 1] = run.log.as_ref().map(State::of).or(before).unwrap();
    }

    /// The oldest state that may be left once `run`'s process has died. A SLEEP replica keeps only
    /// the downloads that it has published.
    pub fn returned(&self, run: &Run) -> usize {
        let last = run.next.max(1) - 1;
        let is_replica = self.actions.iter().any(|action| matches!(action, Action::Put(_)));
        if is_replica && self.options.durability == Durability::Grouped {
            run.durable
        } else {
            last
        }
    }

    /// Runs the remaining actions, up to the first that fails.
    pub fn play(&self, disk: &Disk, run: &mut Run) -> Result<()> {
        (run.next..self.actions.len()).try_for_each(|_| self.step(disk, run))
    }

    pub fn open(&self, disk: &Disk) -> Result<Log> {
        Log::open(disk.folder(), self.options.clone())
    }

    /// Opens the feed on `disk`, which must be whole, in one of the `allowed` states, and usable.
    pub fn check(&self, disk: &Disk, allowed: RangeInclusive<usize>) -> Result<(), String> {
        let open = || self.open(disk).map_err(|error| error.to_string());
        let log = open()?;
        let mut blocks = self.blocks_of(&log, allowed)?.to_vec();
        soundness(&log, &blocks)?;

        if log.format() == Format::Sleep {
            self.go_on_in_sleep(&log, &mut blocks);
        } else if log.key_pair().is_some() {
            blocks.push(b"life goes on".into());
            append(&log, &blocks[blocks.len() - 1..]).unwrap();
        } else {
            blocks.truncate(length(&log) as usize);
            blocks.push(b"life goes on".into());
            let source = writer(&blocks[..blocks.len() - 1]);
            source.truncate(length(&source), log.head().fork, Signing::With(&key_pair())).unwrap();
            append(&source, &blocks[blocks.len() - 1..]).unwrap();
            peer::download(&log, &source, (0..length(&source)).rev().step_by(7));
        }
        let state = State::of(&log);
        drop(log);
        let log = open()?;
        if State::of(&log) != state {
            return Err("what was written after the recovery is lost".into());
        }
        soundness(&log, &blocks)
    }

    /// The true blocks of `log`, if it is in one of the `allowed` states. Of an action that gains
    /// several blocks, only some may have arrived.
    pub fn blocks_of(
        &self,
        log: &Log,
        allowed: RangeInclusive<usize>,
    ) -> Result<&[Vec<u8>], String> {
        let (found, oldest) = (State::of(log), *allowed.start());
        let matches = |&index: &usize| {
            let Some(state) = self.states.get(index) else { return false };
            let is_partial = index > oldest
                && matches!(self.actions[index], Action::Receive(_))
                && found.held.is_superset(&self.states[index - 1].held)
                && found.held.is_subset(&state.held);
            (&found.head, &found.note, found.has_key) == (&state.head, &state.note, state.has_key)
                && (found.held == state.held || is_partial)
        };
        let is_between = |&index: &usize| {
            log.format() == Format::Sleep
                && self.states.get(index).is_some_and(|state| state.has_key == found.has_key)
                && self.is_between(&found, index, &allowed)
        };
        match allowed.clone().find(matches).or_else(|| allowed.clone().rfind(is_between)) {
            Some(index) if self.options.identity.key.is_some() => Ok(&self.blocks[index]),
            Some(index) => {
                let is_cut = self.blocks[index].len() < length(log) as usize;
                Ok(&self.blocks[index - usize::from(is_cut)][..length(log) as usize])
            }
            None => Err(format!("length {} is none of the states {allowed:?}", length(log))),
        }
    }

    fn copy_of(&self, disk: &Disk) -> Log {
        self.open(&disk.after_process_death()).unwrap()
    }

    /// Runs the next action.
    pub fn step(&self, disk: &Disk, run: &mut Run) -> Result<()> {
        match (&self.actions[run.next], &run.log) {
            (Action::Open, _) | (_, None) => {
                run.log = None;
                run.log = Some(self.open(disk)?);
            }
            (Action::Close, Some(log)) => {
                log.close()?;
                (run.log, run.durable) = (None, run.next);
            }
            (Action::Flush, Some(log)) => {
                log.flush()?;
                run.durable = run.next;
            }
            (Action::Append(blocks), Some(log)) => append(log, blocks)?,
            (Action::Truncate(length), Some(log)) => truncate(log, *length)?,
            (Action::Clear(blocks), Some(log)) => drop(clear(log, blocks.clone())?),
            (Action::SetUserData(value), Some(log)) => log.set_user_data(NOTE, Some(value))?,
            (Action::Announce, Some(log)) => {
                let query = Query { upgrade: Some(0..length(log)), ..Query::default() };
                let answer = match log.format() {
                    Format::Sleep => {
                        dat::answer(log, DatQuery { hash_only: true, ..dat::whole(0) })
                    }
                    _ => peer::answer(log, query, Framing::Data),
                };
                if let Answer::Message { after_flush: true, .. } = answer? {
                    log.flush()?;
                }
                let signed = self.states.iter().position(|state| state.head == *log.head());
                run.durable = run.durable.max(signed.unwrap_or(0));
            }
            (Action::Receive(messages), Some(log)) => {
                log.receive(&messages.iter().map(Message::reply).collect::<Vec<_>>(), Wait::Yes)?;
            }
            (Action::Put(messages), Some(log)) => drop(log.put(messages, true, Wait::Yes)?),
            (Action::Finalize, Some(log)) => {
                log.finalize()?;
                run.durable = run.next;
            }
            (Action::AdoptFork(messages), Some(log)) => {
                messages
                    .iter()
                    .try_for_each(|message| log.explore_fork(&message.reply()).map(drop))?;
                log.adopt_fork()?;
            }
        }
        // Without syncs, a write returns although its bitfield could not be written.
        if disk.has_stopped() && self.options.durability == Durability::None {
            return Err(ferrocore::Error::Halted("was stopped".into()));
        }
        run.next += 1;
        Ok(())
    }
}

fn some_blocks(random: &mut Random) -> Vec<Vec<u8>> {
    let count = random.pick(&[1, 1, 2, 5, 16, 17, 23, 70]);
    random.blocks(count)
}

fn writer_action(random: &mut Random, blocks: &mut Vec<Vec<u8>>) -> Action {
    match random.below(9) {
        0 if !blocks.is_empty() => {
            blocks.truncate(random.below(blocks.len() as u64) as usize);
            Action::Truncate(blocks.len() as u64)
        }
        1 | 2 if !blocks.is_empty() => Action::Announce,
        _ => {
            let added = some_blocks(random);
            blocks.extend(added.clone());
            Action::Append(added)
        }
    }
}

/// Moves `source` on, and records what a `scratch` copy of the replica takes from it.
fn replica_action(
    random: &mut Random,
    blocks: &mut Vec<Vec<u8>>,
    source: &Log,
    scratch: &Log,
) -> Action {
    let forks = !blocks.is_empty() && random.percent(15);
    let grows = forks || blocks.is_empty() || random.percent(40);
    if forks {
        blocks.truncate(random.below(length(source)) as usize);
        truncate(source, blocks.len() as u64).unwrap();
    }
    if grows {
        blocks.extend(some_blocks(random));
        append(source, &blocks[length(source) as usize..]).unwrap();
    }
    if forks {
        return Action::AdoptFork(peer::explore(scratch, source).0);
    }
    let mut messages = Vec::new();
    if grows {
        messages.push(peer::fetch(scratch, source, peer::upgrade(scratch, source)));
    }
    for _ in 0..random.below(5) {
        let leaf = NodeIndex::leaf(random.below(length(source)));
        let index =
            leaf.lineage(length(source)).take(random.pick(&[1, 1, 2, 4, 6])).last().unwrap();
        messages.push(peer::fetch(scratch, source, peer::blocks(scratch, index)));
    }
    Action::Receive(messages)
}
