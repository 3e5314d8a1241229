//! What a history does differently in a SLEEP folder, and what a crash may leave of it.

use std::ops::RangeInclusive;

use ferrocore::io::MemoryFolder;
use ferrocore::{Blocks, Log, Options, Signing, Wait};

use super::history::{Action, History, State};
use super::*;

/// Where the bits of nodes cross into a second sector, those of blocks do, and a page ends.
const EDGES: [u64; 3] = [1920, 3840, 8192];
/// The histories that start just before one of those. Each costs as much as ten others.
const LONG_SEEDS: [u64; 7] = [5, 10, 15, 20, 25, 300, 405];

/// Whose folder it is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Writer,
    Replica,
    /// The writer of a static feed.
    Draft,
    StaticReplica,
}

/// The feed that a history is about, as its writer has it.
pub struct Origin {
    role: Role,
    pub blocks: Vec<Vec<u8>>,
    /// A replica's peers: one that is up to date, and one that lags behind and so makes islands.
    sources: [Log; 2],
    /// How many blocks the feed starts with.
    start: u64,
}

impl Origin {
    pub fn new(seed: u64, random: &mut Random) -> Self {
        let role = match seed % 8 {
            6 => Role::Draft,
            7 => Role::StaticReplica,
            _ if seed.is_multiple_of(2) => Role::Writer,
            _ => Role::Replica,
        };
        let start = if LONG_SEEDS.contains(&seed) { EDGES[seed as usize / 10 % 3] - 6 } else { 9 };
        let sources = [dat::writer(&[]), dat::writer(&[])];
        let mut origin = Self { role, blocks: Vec::new(), sources, start };
        if role == Role::StaticReplica {
            origin.blocks = tiny_blocks(random, start + 40);
            origin.sources = [(); 2].map(|()| dat::finalized(MemoryFolder::new(), &origin.blocks));
        }
        origin
    }

    pub fn options(&self) -> Options {
        match self.role {
            Role::Writer => dat::writer_options(),
            Role::Draft => dat::draft_options(),
            _ => dat::options_for(*self.sources[0].key().unwrap()),
        }
    }

    /// The next action of `log`. `scratch` makes a copy of it.
    pub fn action(&mut self, random: &mut Random, log: &Log, scratch: impl Fn() -> Log) -> Action {
        if matches!(self.role, Role::Replica | Role::StaticReplica) {
            return self.download(random, &scratch());
        }
        match (random.below(9), length(log)) {
            _ if self.role == Role::Draft && log.key().is_some() => Action::Flush,
            (0, 1..) => {
                let cut = random.pick(&[1, 7, 30, 5000]);
                self.blocks.truncate(self.blocks.len().saturating_sub(cut));
                Action::Truncate(self.blocks.len() as u64)
            }
            (1 | 2, 1..) if self.role == Role::Draft => Action::Finalize,
            (1 | 2, 1..) => Action::Announce,
            _ => Action::Append(self.grow(random)),
        }
    }

    fn grow(&mut self, random: &mut Random) -> Vec<Vec<u8>> {
        let count = random.pick(&[1, 1, 2, 5, 8, 17, 40]);
        let added = match std::mem::take(&mut self.start) {
            0 => random.blocks(count),
            start => tiny_blocks(random, start),
        };
        self.blocks.extend(added.clone());
        added
    }

    fn download(&mut self, random: &mut Random, scratch: &Log) -> Action {
        if self.role == Role::Replica && (self.blocks.is_empty() || random.percent(60)) {
            let [ahead, behind] = &self.sources;
            let until = length(behind) + random.below(length(ahead) - length(behind) + 1);
            append(behind, &self.blocks[length(behind) as usize..until as usize]).unwrap();
            let added = self.grow(random);
            append(&self.sources[0], &added).unwrap();
        }
        let messages = (0..=random.below(5)).filter_map(|_| {
            let source = &self.sources[random.pick(&[0, 0, 1])];
            let back = random.pick(&[2, 20, u64::MAX]).min(length(source));
            let index = (back > 0).then(|| length(source) - 1 - random.below(back))?;
            Some(dat::fetch(scratch, source, index, random.percent(20)))
        });
        Action::Put(messages.collect())
    }
}

fn tiny_blocks(random: &mut Random, count: u64) -> Vec<Vec<u8>> {
    (0..count).map(|_| random.bytes(1)).collect()
}

impl History {
    /// Whether `found` lies between the state at `index` and those that a crash may mix it with.
    pub fn is_between(&self, found: &State, index: usize, allowed: &RangeInclusive<usize>) -> bool {
        let (state, length) = (&self.states[index], found.head.roots.length());
        let before = &self.states[index.saturating_sub(1).max(*allowed.start())];
        let lengths = [before, state].map(|state| state.head.roots.length());
        let is_within = |least: &State, most: &State| {
            found.held.is_superset(&least.held) && found.held.is_subset(&most.held)
        };
        match &self.actions[index] {
            Action::Clear(_) => found.head == state.head && is_within(state, before),
            // Past the new length, an append is found again if its bytes are, even a cleared one.
            Action::Truncate(_) => {
                (lengths[1]..=lengths[0]).contains(&length)
                    && found.held.range(..lengths[1]).eq(&state.held)
            }
            // Without signatures, nothing marks where an append ended.
            Action::Append(_) if self.options.draft => {
                (lengths[0]..=lengths[1]).contains(&length)
                    && found.held.iter().eq(state.held.range(..length))
            }
            // Of the downloads since the last flush, any may be there.
            Action::Put(_) => {
                let syncs = |&index: &usize| match self.actions[index] {
                    Action::Put(_) => false,
                    Action::Clear(_) => self.states[index] != self.states[index - 1],
                    _ => true,
                };
                let first = (*allowed.start()..index).rfind(syncs);
                let least = &self.states[first.unwrap_or(*allowed.start())];
                // A block of zeros is there as soon as its leaf is.
                let is_free =
                    |block: &u64| self.blocks[index][*block as usize].iter().all(|&byte| byte == 0);
                // So is one that a dead process had written, once the rest of its append has come.
                let was_left = |block: &u64| {
                    let holds = |at: usize| self.states[at].held.contains(block);
                    let last = (0..index).rfind(|&at| holds(at));
                    last.is_some_and(|at| matches!(self.actions[at + 1], Action::Open))
                };
                (least.head.roots.length()..=lengths[1]).contains(&length)
                    && found.held.is_superset(&least.held)
                    && found
                        .held
                        .difference(&state.held)
                        .all(|block| is_free(block) || was_left(block))
            }
            _ => false,
        }
    }

    /// Adds to the recovered `log`, whose true blocks are `blocks`.
    pub fn go_on_in_sleep(&self, log: &Log, blocks: &mut Vec<Vec<u8>>) {
        let last = [b"life goes on".to_vec()];
        let source = match (log.key(), log.key_pair()) {
            (None, _) | (_, Some(_)) => {
                blocks.extend(last.clone());
                let signing = Signing::With(&key_pair());
                return drop(log.append(&Blocks::from_iter(last), signing, Wait::Yes).unwrap());
            }
            (Some(key), _) if key == key_pair().public_key() => {
                blocks.extend(last);
                dat::writer(blocks)
            }
            _ => dat::finalized(MemoryFolder::new(), blocks),
        };
        let step = 7.max(blocks.len() / 8);
        dat::download(log, &source, (0..length(&source)).rev().step_by(step));
        log.flush().unwrap();
    }
}
