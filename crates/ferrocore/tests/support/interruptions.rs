//! Runs work once for each I/O step that a fault can strike.

use std::ops::Range;

use ferrocore::{Durability, Error, Format, Result};

use super::Random;
use super::disk::{Disk, Fault};
use super::history::{History, Run};

pub const ACTIONS: usize = 18;
pub const FORMATS: [Format; 2] = [Format::Hypercore, Format::Sleep];

/// `seeds`, and as many again for each further round that `FERROCORE_TEST_ROUNDS` asks for.
pub fn rounds(seeds: Range<u64>) -> impl Iterator<Item = u64> {
    let count = std::env::var("FERROCORE_TEST_ROUNDS").map_or(1, |count| count.parse().unwrap());
    (0..count).flat_map(move |round: u64| seeds.clone().map(move |seed| 1000 * round + seed))
}

/// A history in each format for each of `seeds`, with its name.
pub fn histories(
    durability: Durability,
    seeds: Range<u64>,
) -> impl Iterator<Item = (String, History, Random)> {
    rounds(seeds).flat_map(move |seed| {
        FORMATS.map(|format| {
            let history = History::random(format, durability, seed, ACTIONS);
            (format!("{format} seed {seed}"), history, Random(seed))
        })
    })
}

/// Plays `history` once for each step that `fault` can strike, up to the action that it fails.
pub fn interruptions(
    history: &History,
    fault: fn(usize) -> Fault,
) -> impl Iterator<Item = (Disk, Run, Error)> {
    (0..).map_while(move |step| {
        let (disk, mut run) = (Disk::default().with(fault(step)), Run::default());
        let result = history.play(&disk, &mut run);
        assert_eq!(result.is_err(), disk.struck().is_some(), "step {step} failed in silence");
        Some((disk, run, result.err()?))
    })
}

/// Stops `work` on a copy of `start` at each step, and cuts the power `cuts` times there. `check`
/// gets each disk that comes back, and whether the work was done.
pub fn cut_everywhere(
    start: &Disk,
    cuts: usize,
    work: impl Fn(&Disk) -> Result<()>,
    check: impl Fn(Disk, bool),
) {
    let random = &mut Random(1);
    for step in 0.. {
        let disk = start.after_process_death().with(Fault::Stop(step));
        let result = work(&disk);
        assert_eq!(result.is_err(), disk.has_stopped(), "step {step}: {result:?}");
        (0..cuts).for_each(|_| check(disk.after_power_cut(random), result.is_ok()));
        if result.is_ok() {
            return;
        }
    }
}
