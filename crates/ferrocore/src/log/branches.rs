//! Reads a feed's branches and values, and keeps the branches whole when the feed is cut.
//!
//! The annex rests in the header's user data, which Hypercore 10 keeps too. It is decoded on first
//! use, so a feed that is only served pays nothing for it.

use super::overlays::MAX_KEPT_BYTES;
use super::{Log, State};
use crate::error::{Error, Result, fail};
use crate::format::{Annex, Branch, Edit, Shelf, Space};
use crate::io::Wait;

/// The user data that holds the annex.
pub(super) const ANNEX: &str = "ferrocore/annex.v1";

impl State {
    /// Applies edits that have been recorded. Recording them has decoded the annex.
    pub(super) fn edit<'a>(&mut self, edits: impl IntoIterator<Item = &'a Edit>) {
        for edit in edits {
            self.annex.as_mut().expect("the edits were recorded against it").apply(edit);
        }
    }
}

impl Log {
    /// The names of the feed's branches, in order.
    pub fn branch_names(&self) -> Result<Vec<String>> {
        self.with_annex(|annex| annex.branches.keys().cloned().collect())
    }

    /// The branch of this name.
    pub fn branch(&self, name: &str) -> Result<Option<Branch>> {
        let view = self.view(Wait::Yes)?;
        match self.with_annex(|annex| annex.branches.get(name).cloned())? {
            Some(branch) if !branch.overlay.rests_on(&view)? => fail!(
                InvalidOperation,
                "the branch '{name}' rests on {} blocks that are no longer the feed's. Overwrite \
                 or delete it",
                branch.overlay.shared()
            ),
            branch => Ok(branch),
        }
    }

    /// The keys of `shelf` from `start` up to `end`, in order, with their values.
    pub fn values(
        &self,
        shelf: &Shelf,
        start: &[u8],
        end: Option<&[u8]>,
    ) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        if shelf.branch.is_empty() && shelf.space == Space::UserData {
            let state = self.state.read();
            let pairs = state.user_data.iter().filter(|(key, _)| {
                let is_within =
                    start <= key.as_bytes() && end.is_none_or(|end| key.as_bytes() < end);
                is_within && !super::local::is_reserved(key)
            });
            return Ok(pairs
                .map(|(key, value)| (key.clone().into_bytes(), value.clone()))
                .collect());
        }
        self.with_annex(|annex| {
            annex
                .values(shelf, start, end)
                .map(|(key, value)| (key.clone(), value.clone()))
                .collect()
        })
    }

    pub(super) fn with_annex<T>(&self, read: impl FnOnce(&Annex) -> T) -> Result<T> {
        if self.state.read().annex.is_none() {
            let state = &mut *self.state.write();
            if state.annex.is_none() {
                let stored = state.user_data.get(ANNEX).map_or(&[][..], Vec::as_slice);
                state.annex = Some(Annex::decode(stored).map_err(|error| {
                    let path = self.files.folder.path();
                    Error::Corrupt(format!("the branches in {path} cannot be read: {error}"))
                })?);
                state.user_data.remove(ANNEX);
            }
        }
        Ok(read(self.state.read().annex.as_ref().expect("it is never unset again")))
    }

    /// The edits that give the branches what the feed is about to lose after block `ancestors`.
    pub(super) fn strand_branches(&self, ancestors: u64) -> Result<Vec<Edit>> {
        let affected = self.with_annex(|annex| {
            let all = annex.branches.iter().map(|(name, branch)| (name.clone(), branch.clone()));
            all.filter(|(_, branch)| branch.overlay.shared() > ancestors).collect::<Vec<_>>()
        });
        // Branches that cannot be read must not hold the feed back.
        let affected = affected.unwrap_or_default();
        if affected.is_empty() {
            return Ok(Vec::new());
        }
        let (view, mut edits) = (self.view(Wait::Yes)?, Vec::new());
        let kept = view.keep(ancestors, MAX_KEPT_BYTES)?;
        for (name, Branch { overlay, fork }) in affected {
            if overlay.rests_on(&view)? {
                edits.push(Edit::SetBranch(name, Branch { overlay: overlay.over(&kept), fork }));
            }
        }
        Ok(edits)
    }
}
