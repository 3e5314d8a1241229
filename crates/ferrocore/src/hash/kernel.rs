//! Picks the widest BLAKE2b kernel that the processor runs.

use std::sync::LazyLock;

use super::{Hash, Input, lanes, portable};
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};

/// A BLAKE2b kernel that this processor can run: there is no other way to get one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernel(Instructions);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Instructions {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    Portable,
}

impl Kernel {
    /// Every kernel that this processor runs, widest first.
    pub fn available() -> Vec<Self> {
        let mut kernels = Vec::new();
        #[cfg(target_arch = "x86_64")]
        {
            kernels.extend(is_x86_feature_detected!("avx512f").then_some(Instructions::Avx512));
            kernels.extend(is_x86_feature_detected!("avx2").then_some(Instructions::Avx2));
        }
        kernels.push(Instructions::Portable);
        kernels.into_iter().map(Self).collect()
    }

    /// The kernel in use: the one that `FERROCORE_SIMD` names if it runs here, or the widest.
    pub fn selected() -> Self {
        static SELECTED: LazyLock<Kernel> = LazyLock::new(|| {
            let kernels = Kernel::available();
            let wanted = std::env::var("FERROCORE_SIMD").unwrap_or_default();
            *kernels.iter().find(|kernel| kernel.name() == wanted).unwrap_or(&kernels[0])
        });
        *SELECTED
    }

    /// `avx512`, `avx2` or `portable`.
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => "avx512",
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => "avx2",
            Instructions::Portable => "portable",
        }
    }

    /// Writes the BLAKE2b-256 hash of each input to the same place in `hashes`.
    pub fn hash_all(self, inputs: &[Input], hashes: &mut [Hash]) {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => lanes::hash_all(inputs, hashes, |state, step| {
                // SAFETY: `available` makes this kernel only after detecting AVX-512F.
                unsafe { avx512::compress(state, step) }
            }),
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => lanes::hash_all(inputs, hashes, |state, step| {
                // SAFETY: `available` makes this kernel only after detecting AVX2.
                unsafe { avx2::compress(state, step) }
            }),
            Instructions::Portable => lanes::hash_all(inputs, hashes, portable::compress),
        }
    }
}
