//! Measures what bounds the engine on this machine, and prints it as JSON: counts for a second.

use std::hint::black_box;
use std::io::Write;
use std::time::Instant;

use ferrocore::Wait;
use ferrocore::auth::KeyPair;
use ferrocore::hash::Suite;
use ferrocore::io::{Access, DiskFolder};
use ferrocore::tree::{Node, Roots};

/// The best of five rounds, each of which repeats `step` for a tenth of a second.
fn per_second(count: usize, mut step: impl FnMut()) -> f64 {
    let round = |_| {
        let (start, mut steps) = (Instant::now(), 0);
        while start.elapsed().as_millis() < 100 {
            step();
            steps += 1;
        }
        (steps * count) as f64 / start.elapsed().as_secs_f64()
    };
    (0..5).map(round).fold(0.0, f64::max)
}

/// Blocks hashed into a tree, a batch at a time.
fn hashing(batch: usize, size: usize) -> f64 {
    let bytes = vec![1; batch * size];
    per_second(batch, || {
        let leaves = Node::leaves(Suite::Blake2b, (0..).zip(bytes.chunks(size)));
        black_box(Roots::default().append(Suite::Blake2b, leaves));
    })
}

/// Scattered reads of 256 bytes from a file that is cached.
fn reads() -> std::io::Result<f64> {
    let (folder, size) = (tempfile::tempdir()?, 50_000_000);
    std::fs::File::create(folder.path().join("data"))?.write_all(&vec![1; size])?;
    let file = DiskFolder::new(folder.path()).open("data", Access::default())?;
    let (mut block, mut index) = ([0; 256], 0);
    Ok(per_second(100, || {
        for _ in 0..100 {
            index = (index + 104_729) % (size as u64 / 256);
            file.read(256 * index, &mut block, Wait::Yes).expect("the file was just written");
        }
    }))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let key_pair = KeyPair::generate()?;
    let signatures = per_second(1, || drop(black_box(key_pair.sign(&[0; 112]))));
    let (small, large, reads) = (hashing(1000, 256), hashing(64, 65_536), reads()?);
    println!(
        r#"{{"signatures":{signatures},"smallBlocks":{small},"largeBlocks":{large},"reads":{reads}}}"#
    );
    Ok(())
}
