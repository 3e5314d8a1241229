//! BLAKE2b's compression function (RFC 7693), written once for any number of lanes.

/// The bytes that one compression takes in.
pub(super) const BLOCK: usize = 128;

pub(super) const IV: [u64; 8] = [
    0x6a09_e667_f3bc_c908,
    0xbb67_ae85_84ca_a73b,
    0x3c6e_f372_fe94_f82b,
    0xa54f_f53a_5f1d_36f1,
    0x510e_527f_ade6_82d1,
    0x9b05_688c_2b3e_6c1f,
    0x1f83_d9ab_fb41_bd6b,
    0x5be0_cd19_137e_2179,
];

const SIGMA: [[usize; 16]; 10] = [
    [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15],
    [14, 10, 4, 8, 9, 15, 13, 6, 1, 12, 0, 2, 11, 7, 5, 3],
    [11, 8, 12, 0, 5, 2, 15, 13, 10, 14, 3, 6, 7, 1, 9, 4],
    [7, 9, 3, 1, 13, 12, 11, 14, 2, 6, 5, 10, 4, 0, 15, 8],
    [9, 0, 5, 7, 2, 4, 10, 15, 14, 1, 11, 12, 6, 8, 3, 13],
    [2, 12, 6, 10, 0, 11, 8, 3, 4, 13, 7, 5, 15, 14, 1, 9],
    [12, 5, 1, 15, 14, 13, 4, 10, 0, 7, 6, 3, 9, 2, 8, 11],
    [13, 11, 7, 14, 12, 1, 3, 9, 5, 0, 15, 4, 8, 6, 2, 10],
    [6, 15, 14, 9, 11, 3, 0, 8, 12, 2, 13, 7, 1, 4, 10, 5],
    [10, 2, 8, 4, 7, 6, 1, 5, 15, 11, 9, 14, 3, 12, 13, 0],
];

/// The eight chaining words of `N` hashes: `state[word][lane]`.
pub(super) type State<const N: usize> = [[u64; N]; 8];

/// Work for a kernel: the same number of whole blocks in every lane.
pub(super) struct Step<'a, const N: usize> {
    pub blocks: [&'a [[u8; BLOCK]]; N],
    /// The bytes that each lane will have hashed after its first block.
    pub counts: [u64; N],
    /// All ones where the lane's only block is its input's last.
    pub last: [u64; N],
}

/// One 64-bit word in each of `N` lanes.
pub(super) trait Words<const N: usize>: Copy {
    fn from_lanes(lanes: [u64; N]) -> Self;
    fn to_lanes(self) -> [u64; N];
    /// The 16 message words, gathered from one block a lane.
    fn message(blocks: [&[u8; BLOCK]; N]) -> [Self; 16];
    fn add(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    /// `BITS` is 16, 24, 32 or 63.
    fn rotate_right<const BITS: i32>(self) -> Self;
}

/// Runs `step`. Everything here is inlined into a kernel's entry point, which enables its
/// instruction set; a closure would not be, so there are none.
#[inline(always)]
pub(super) fn compress<const N: usize, W: Words<N>>(state: &mut State<N>, step: &Step<N>) {
    let mut h = [W::from_lanes([0; N]); 8];
    for word in 0..8 {
        h[word] = W::from_lanes(state[word]);
    }
    let mut count = W::from_lanes(step.counts);
    for index in 0..step.blocks[0].len() {
        let mut blocks = [&step.blocks[0][index]; N];
        for (block, lane) in blocks.iter_mut().zip(step.blocks) {
            *block = &lane[index];
        }
        let message = W::message(blocks);
        let mut v = [count; 16];
        for word in 0..8 {
            v[word] = h[word];
            v[word + 8] = W::from_lanes([IV[word]; N]);
        }
        v[12] = v[12].xor(count);
        v[14] = v[14].xor(W::from_lanes(step.last));
        // Unrolled, so that every message index is a constant.
        macro_rules! rounds {
            ($($number:literal)+) => { $(round(&mut v, &message, &SIGMA[$number]);)+ };
        }
        rounds!(0 1 2 3 4 5 6 7 8 9 0 1);
        for word in 0..8 {
            h[word] = h[word].xor(v[word]).xor(v[word + 8]);
        }
        count = count.add(W::from_lanes([BLOCK as u64; N]));
    }
    for word in 0..8 {
        state[word] = h[word].to_lanes();
    }
}

#[inline(always)]
fn round<const N: usize, W: Words<N>>(v: &mut [W; 16], m: &[W; 16], s: &[usize; 16]) {
    mix(v, [0, 4, 8, 12], m[s[0]], m[s[1]]);
    mix(v, [1, 5, 9, 13], m[s[2]], m[s[3]]);
    mix(v, [2, 6, 10, 14], m[s[4]], m[s[5]]);
    mix(v, [3, 7, 11, 15], m[s[6]], m[s[7]]);
    mix(v, [0, 5, 10, 15], m[s[8]], m[s[9]]);
    mix(v, [1, 6, 11, 12], m[s[10]], m[s[11]]);
    mix(v, [2, 7, 8, 13], m[s[12]], m[s[13]]);
    mix(v, [3, 4, 9, 14], m[s[14]], m[s[15]]);
}

#[inline(always)]
fn mix<const N: usize, W: Words<N>>(v: &mut [W; 16], [a, b, c, d]: [usize; 4], x: W, y: W) {
    v[a] = v[a].add(x).add(v[b]);
    v[d] = v[d].xor(v[a]).rotate_right::<32>();
    v[c] = v[c].add(v[d]);
    v[b] = v[b].xor(v[c]).rotate_right::<24>();
    v[a] = v[a].add(y).add(v[b]);
    v[d] = v[d].xor(v[a]).rotate_right::<16>();
    v[c] = v[c].add(v[d]);
    v[b] = v[b].xor(v[c]).rotate_right::<63>();
}
