//! Overlays: what snapshots, branches and atoms hold beyond the log.

use ferrocore::log::{MAX_KEPT_BYTES, View};
use ferrocore::{Blocks, Wait};
use napi::Result;
use napi::bindgen_prelude::{Env, Object};
use napi_derive::napi;

use crate::convert::{Copied, copied, range, to_js, uint};
use crate::log::{Log, Soon};

#[napi]
pub struct Overlay(pub(crate) ferrocore::Overlay);

#[napi(object, object_from_js = false)]
pub struct Extent {
    pub length: f64,
    pub byte_length: f64,
    pub shared: f64,
}

#[napi]
impl Overlay {
    #[napi]
    pub fn extent(&self) -> Extent {
        let [length, byte_length, shared] =
            [self.0.length(), self.0.roots().byte_length(), self.0.shared()].map(|n| n as f64);
        Extent { length, byte_length, shared }
    }

    #[napi]
    pub fn count(&self, start: f64, end: f64) -> f64 {
        self.0.count(range(start, end)) as f64
    }

    /// A copy, which shares at least `shared` blocks.
    #[napi]
    pub fn sharing(&self, shared: f64) -> Self {
        match uint(shared) {
            0 => Self(self.0.clone()),
            shared => Self(self.0.sharing(shared)),
        }
    }

    #[napi]
    pub fn over(&self, kept: &Overlay) -> Self {
        Self(self.0.over(&kept.0))
    }

    /// Frees it now. The garbage collector does not know how much it holds.
    #[napi]
    pub fn release(&mut self) {
        self.0 = ferrocore::Overlay::default();
    }
}

/// The state that a read is of: a length, of the log or of an overlay on it.
pub struct Lens(pub u64, pub Option<ferrocore::Overlay>);

impl Lens {
    pub fn new(length: f64, overlay: Option<&Overlay>) -> Self {
        Self(uint(length), overlay.map(|overlay| overlay.0.clone()))
    }

    pub fn view<'a>(&'a self, log: &'a ferrocore::Log, wait: Wait) -> ferrocore::Result<View<'a>> {
        Ok(log.view(wait)?.through(self.0, self.1.as_ref()))
    }
}

#[napi]
impl Log {
    /// What a truncation to `shared` blocks is about to take away.
    #[napi]
    pub fn keep<'e>(&self, env: &'e Env, shared: f64) -> Result<Object<'e>> {
        self.later(env, move |log| {
            log.view(Wait::Yes)?.keep(uint(shared), MAX_KEPT_BYTES).map(Overlay)
        })
    }

    /// The first `length` blocks of the log, or of `overlay`.
    #[napi]
    pub fn cut<'e>(
        &self,
        env: &'e Env,
        length: f64,
        overlay: Option<&Overlay>,
    ) -> Result<Soon<'e, Overlay>> {
        let lens = Lens::new(length, overlay);
        self.soon(env, true, move |log, wait| lens.view(log, wait)?.to_overlay().map(Overlay))
    }

    /// `overlay` with more blocks, which are `chunks` end to end, cut at `sizes`.
    #[napi]
    pub fn grow<'e>(
        &self,
        env: &'e Env,
        overlay: &Overlay,
        chunks: Vec<&[u8]>,
        sizes: &[u32],
        inline: bool,
    ) -> Result<Soon<'e, Overlay>> {
        let blocks = Blocks::new(chunks.concat(), sizes.to_vec()).map_err(to_js)?;
        let overlay = overlay.0.clone();
        self.soon(env, inline, move |log, _| log.grow(&overlay, &blocks).map(Overlay))
    }

    #[napi]
    pub fn leads_to(&self, overlay: &Overlay, length: f64) -> Result<bool> {
        Ok(self.engine()?.leads_to(&overlay.0, uint(length)))
    }

    /// The hash of the whole tree: the log's, or that of `overlay`.
    #[napi]
    pub fn root_hash(&self, overlay: Option<&Overlay>) -> Result<Copied> {
        let log = self.engine()?;
        let roots = overlay.map_or_else(|| log.head().roots.clone(), |overlay| overlay.0.roots());
        Ok(copied(roots.hash(log.suite())))
    }
}
