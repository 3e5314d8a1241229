//! Keeps every lane of a BLAKE2b kernel busy with inputs of unequal length.
//!
//! A lane that finishes takes the next input at once. An input's first and last blocks are staged,
//! because they hold the prefix and the padding; those between are hashed where they lie.

use super::rounds::{BLOCK, IV, State, Step};
use super::{Hash, Input, portable};

/// The IV with the parameters of an unkeyed, sequential, 32-byte hash.
const INITIAL: [u64; 8] = {
    let mut words = IV;
    words[0] ^= 0x0101_0020;
    words
};

/// An input part of the way through a lane.
#[derive(Clone, Copy)]
struct Job<'a> {
    input: &'a Input<'a>,
    /// Where its hash goes.
    slot: usize,
    hashed: usize,
}

impl<'a> Job<'a> {
    fn remaining(&self) -> usize {
        self.input.len() - self.hashed
    }

    /// The blocks ahead that need no staging: none is the first, and none the last.
    fn inner_blocks(&self) -> &'a [[u8; BLOCK]] {
        let Some(start) = self.hashed.checked_sub(self.input.prefix.len()) else { return &[] };
        &self.input.body[start..].as_chunks().0[..(self.remaining() - 1) / BLOCK]
    }

    fn stage(&self, block: &mut [u8; BLOCK]) {
        let Input { prefix, body } = self.input;
        *block = [0; BLOCK];
        let (space, rest) = match self.hashed.checked_sub(prefix.len()) {
            Some(start) => (&mut block[..], &body[start..]),
            None => {
                block[..prefix.len()].copy_from_slice(prefix);
                (&mut block[prefix.len()..], *body)
            }
        };
        let length = rest.len().min(space.len());
        space[..length].copy_from_slice(&rest[..length]);
    }
}

struct Lanes<'a, const N: usize> {
    jobs: [Option<Job<'a>>; N],
    state: State<N>,
    staged: [[[u8; BLOCK]; 1]; N],
}

impl<'a, const N: usize> Lanes<'a, N> {
    fn new() -> Self {
        Self { jobs: [None; N], state: [[0; N]; 8], staged: [[[0; BLOCK]]; N] }
    }

    fn start(&mut self, lane: usize, job: Job<'a>, words: [u64; 8]) {
        self.jobs[lane] = Some(job);
        self.state.iter_mut().zip(words).for_each(|(lanes, word)| lanes[lane] = word);
    }

    /// Runs the kernel once, as far as all busy lanes can go together.
    fn advance(&mut self, hashes: &mut [Hash], compress: &impl Fn(&mut State<N>, &Step<N>)) {
        let inner = self.jobs.map(|job| job.map(|job| job.inner_blocks()));
        let shortest = inner.iter().flatten().min_by_key(|blocks| blocks.len());
        let run = shortest.copied().unwrap_or_default();
        let count = run.len().max(1);

        let mut step = Step { blocks: [run; N], counts: [0; N], last: [0; N] };
        for (lane, staged) in self.staged.iter_mut().enumerate() {
            match (&self.jobs[lane], inner[lane]) {
                (_, Some(blocks)) if !blocks.is_empty() => step.blocks[lane] = &blocks[..count],
                (Some(job), _) => {
                    job.stage(&mut staged[0]);
                    step.blocks[lane] = staged;
                }
                // An idle lane hashes anything of the right length, and the result is dropped.
                (None, _) if run.is_empty() => step.blocks[lane] = staged,
                (None, _) => {}
            }
            if let Some(job) = &self.jobs[lane] {
                step.counts[lane] = (job.hashed + job.remaining().min(BLOCK)) as u64;
                step.last[lane] = if job.remaining() <= BLOCK { u64::MAX } else { 0 };
            }
        }
        compress(&mut self.state, &step);

        for (lane, place) in self.jobs.iter_mut().enumerate() {
            let Some(job) = place else { continue };
            if job.remaining() > BLOCK {
                job.hashed += count * BLOCK;
                continue;
            }
            for (bytes, lanes) in hashes[job.slot].as_chunks_mut().0.iter_mut().zip(&self.state) {
                *bytes = lanes[lane].to_le_bytes();
            }
            *place = None;
        }
    }
}

pub(super) fn hash_all<const N: usize>(
    inputs: &[Input],
    hashes: &mut [Hash],
    compress: impl Fn(&mut State<N>, &Step<N>),
) {
    let mut waiting = inputs.iter().enumerate().map(|(slot, input)| Job { input, slot, hashed: 0 });
    let mut lanes = Lanes::<N>::new();
    loop {
        for lane in 0..N {
            if lanes.jobs[lane].is_none()
                && let Some(job) = waiting.next()
            {
                lanes.start(lane, job, INITIAL);
            }
        }
        // With a quarter of its lanes busy, a wide kernel is slower than the plain one.
        if 4 * lanes.jobs.iter().flatten().count() <= N {
            break;
        }
        lanes.advance(hashes, &compress);
    }
    for (lane, job) in lanes.jobs.into_iter().enumerate() {
        let Some(job) = job else { continue };
        let mut alone = Lanes::<1>::new();
        alone.start(0, job, lanes.state.map(|words| words[lane]));
        while alone.jobs[0].is_some() {
            alone.advance(hashes, &portable::compress);
        }
    }
}
