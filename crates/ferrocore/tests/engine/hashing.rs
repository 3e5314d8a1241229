//! Every kernel against `blake2b_simd`, and batches against single hashes.

use ferrocore::hash::{Hash, Input, Kernel, Suite};

use crate::support::Random;

fn reference(kind: u8, size: u64, body: &[u8]) -> Hash {
    let message = [&[kind][..], &size.to_le_bytes(), body].concat();
    blake2b_simd::Params::new().hash_length(32).hash(&message).as_bytes().try_into().unwrap()
}

#[track_caller]
fn assert_kernels_give(inputs: &[Input], expected: &[Hash], case: &str) {
    for kernel in Kernel::available() {
        let mut hashes = vec![Hash::default(); inputs.len()];
        kernel.hash_all(inputs, &mut hashes);
        assert!(hashes == expected, "{} is wrong for {case}", kernel.name());
    }
}

#[track_caller]
fn check_leaves(sizes: &[usize]) {
    let random = &mut Random(sizes.len() as u64);
    let blocks: Vec<_> = sizes.iter().map(|&size| random.bytes(size)).collect();
    let inputs: Vec<_> = blocks.iter().map(|block| Suite::Blake2b.leaf(block)).collect();
    let expected: Vec<_> =
        blocks.iter().map(|block| reference(0, block.len() as u64, block)).collect();
    assert_kernels_give(&inputs, &expected, &format!("leaves of {sizes:?} bytes"));
}

#[test]
fn kernels_hash_full_lanes_of_every_small_size() {
    (0..=400).for_each(|size| check_leaves(&[size; 8]));
    check_leaves(&Vec::from_iter(0..=400));
    check_leaves(&Vec::from_iter((0..=400).rev()));
}

#[test]
fn kernels_hash_any_count_of_unequal_leaves() {
    // With the 9-byte prefix, 119 and 247 bytes fill a BLAKE2b block exactly.
    let edges = [0, 1, 118, 119, 120, 128, 246, 247, 248, 375, 376, 1015, 1016, 4096];
    let random = &mut Random(1);
    for count in 0..=20 {
        for _ in 0..30 {
            check_leaves(&Vec::from_iter((0..count).map(|_| random.pick(&edges))));
        }
    }
}

#[test]
fn kernels_hash_large_leaves_together_and_among_tiny_ones() {
    check_leaves(&[65_536; 9]);
    check_leaves(&Vec::from_iter((0..11).map(|step| 65_526 + 64 * step)));
    for place in 0..20 {
        check_leaves(&Vec::from_iter((0..20).map(|at| if at == place { 65_536 } else { at })));
    }
}

#[test]
fn kernels_hash_any_count_of_parents() {
    let random = &mut Random(2);
    for count in 0..=20 {
        let mut parent = || -> (u64, [Hash; 2]) {
            (random.below(1 << 53), [(); 2].map(|()| random.bytes(32).try_into().unwrap()))
        };
        let parents: Vec<_> = (0..count).map(|_| parent()).collect();
        let inputs: Vec<_> =
            parents.iter().map(|(size, pair)| Suite::Blake2b.parent(*size, pair)).collect();
        let expected: Vec<_> =
            parents.iter().map(|(size, pair)| reference(1, *size, pair.as_flattened())).collect();
        assert_kernels_give(&inputs, &expected, &format!("{count} parents"));
    }
}

#[test]
fn a_batch_equals_single_hashes_on_one_core_or_on_all() {
    let random = &mut Random(3);
    let bytes = random.bytes(3 << 20);
    // The last three pass 1 MiB, from which the work is shared.
    for (count, largest) in
        [(0, 1), (2, 300), (3, 300), (99, 300), (3, 1 << 21), (67, 1 << 16), (9001, 400)]
    {
        let mut size = || (largest / 2 + random.below(largest / 2)) as usize;
        let blocks: Vec<_> = (0..count).map(|start| &bytes[start..][..size()]).collect();
        for suite in [Suite::Blake2b, Suite::Blake3, Suite::Blake2bDat] {
            let inputs: Vec<_> = blocks.iter().map(|block| suite.leaf(block)).collect();
            let singles: Vec<_> = inputs.iter().map(|&input| suite.one(input)).collect();
            assert!(suite.many(&inputs) == singles, "{count} leaves under {suite:?}");
        }
    }
}

#[test]
fn a_leaf_never_hashes_like_the_parent_with_the_same_bytes() {
    let children = [[1; 32], [2; 32]];
    for suite in [Suite::Blake2b, Suite::Blake3] {
        let parent = suite.one(suite.parent(64, &children));
        assert_ne!(parent, suite.one(suite.leaf(children.as_flattened())));
        assert_ne!(parent, suite.one(suite.parent(65, &children)));
    }
}
