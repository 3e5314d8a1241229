//! Rebuilds the log's state from the oplog's header and the entries after it.
//!
//! Nothing orders an entry after its data on the way to the disk, so each entry is checked against
//! the files, and the first that fails is rolled back with all that follow. An entry that takes
//! something away is written only after a sync, so it vouches for those before it. That matters,
//! because what they could be checked against may be gone. So does the oplog's receipt for a sync:
//! what is wrong before it is damage, which must never be rolled back.

use std::sync::Arc;

use super::{Log, Writer};
use crate::error::{Result, fail};
use crate::format::{Bits, Entry, Header, Layout, OplogFolder, REPAIR, Spare, Upgrade};
use crate::io::Wait;
use crate::tree::{Head, MAX_LENGTH, NodeIndex, Roots};

impl Log {
    /// Returns the number of writes that were rolled back, of which an unreadable header is one.
    pub(super) fn recover(
        &self,
        folder: &OplogFolder,
        header: Header,
        spare: Spare,
        last_atom: u64,
    ) -> Result<usize> {
        let writer = &mut *self.writer.lock();
        let (entries, held) = folder.load(last_atom)?;
        // A block that an entry adds has a leaf, which takes up some of the tree or of an entry.
        let nodes: u64 = entries.iter().map(|entry| entry.nodes.len() as u64).sum();
        let most_held = held.count(0..u64::MAX) + folder.tree.file.size()? + nodes;
        {
            let mut state = self.state.write();
            (state.held, state.user_data) = (held, header.user_data);
            state.remote_contiguous_length = header.remote_contiguous_length;
            state.frozen = header.frozen;
        }

        let takes_away = |entry: &Entry| entry.bits.as_ref().is_some_and(|bits| bits.drop);
        let (vouched, rest) =
            entries.split_at(entries.iter().rposition(takes_away).map_or(0, |last| last + 1));
        let Header { fork, length, signature, mut tree_hash, .. } = header;
        let mut reached = &Upgrade { fork, ancestors: length, length, signature };
        for entry in vouched {
            check_bounds(folder, entry)?;
            if let Some(upgrade) = &entry.upgrade {
                if upgrade.ancestors < reached.length {
                    folder.tree.cut(upgrade.ancestors);
                }
                (reached, tree_hash) = (upgrade, None);
            }
            self.apply(writer, std::slice::from_ref(entry), |_| {});
        }
        let is_right = |head: &Head| match &tree_hash {
            Some(hash) => *hash == head.roots.hash(self.suite()),
            None => self.is_signed(head),
        };
        match self.load_head(reached)? {
            Some(head) if is_right(&head) => {
                self.state.write().head = Arc::new(head);
            }
            _ => fail!(
                Corrupt,
                "{} is damaged: the roots for length {} are missing or wrong. {REPAIR}",
                folder.tree_path(),
                reached.length
            ),
        }

        let mut replayed = 0;
        while replayed < rest.len() && self.replay(folder, writer, &rest[replayed])? {
            replayed += 1;
        }
        // Only a later checkpoint can have written such bits.
        if spare.may_be_newer() && self.held().first_set(self.head().roots.length()).is_some() {
            let path = folder.oplog_file.path();
            fail!(Corrupt, "{path} is damaged: its newer header is unreadable. {REPAIR}");
        }
        self.drop_overhang(folder, writer)?;
        if self.state.read().held.count(0..u64::MAX) > most_held {
            let path = folder.oplog_file.path();
            fail!(Corrupt, "{path} claims more blocks than there are leaves. {REPAIR}");
        }
        if !self.files.read_only
            && (writer.changed || spare.is_unreadable() || !folder.is_bare()?)
        {
            self.checkpoint(writer)?;
        }
        Ok(rest.len() - replayed + usize::from(spare.is_unreadable()))
    }

    /// Applies `entry` if the files hold all that it claims.
    fn replay(&self, folder: &OplogFolder, writer: &mut Writer, entry: &Entry) -> Result<bool> {
        check_bounds(folder, entry)?;
        let before = self.head();
        // Nodes of a rolled-back entry stay, if they fit: the entry's checksum vouches for them.
        folder.tree.insert(&entry.nodes);
        let head =
            match entry.upgrade.as_ref().map(|upgrade| self.load_head(upgrade)).transpose()? {
                None => before.clone(),
                Some(Some(head)) => Arc::new(head),
                Some(None) => return Ok(false),
            };
        let mut view = self.view(Wait::Yes)?;
        (view.length, view.head) = (head.roots.length(), head.clone());
        if let Some(Bits { blocks, .. }) = &entry.bits {
            let is_append = *blocks == (before.roots.length()..view.length);
            // Hypercore 10's unsigned batches lie beyond the length, until a later entry signs them.
            let signed = blocks.start..blocks.end.min(view.length);
            if !self.is_intact(&view, signed, is_append.then(|| before.roots.clone()))? {
                return Ok(false);
            }
        }
        drop(view);
        self.apply(writer, std::slice::from_ref(entry), |state| state.head = head);
        Ok(true)
    }

    fn load_head(&self, upgrade: &Upgrade) -> Result<Option<Head>> {
        let mut view = self.view(Wait::Yes)?;
        (view.length, view.head) = (upgrade.length.min(MAX_LENGTH), Arc::default());
        let Upgrade { fork, signature, .. } = upgrade;
        let roots = Roots::load(&view, upgrade.length)?;
        Ok(roots.map(|roots| Head { roots, fork: *fork, signature: signature.clone() }))
    }

    /// Forgets the nodes and bits beyond the length, which a longer tree would otherwise trust.
    fn drop_overhang(&self, folder: &OplogFolder, writer: &mut Writer) -> Result<()> {
        let length = self.head().roots.length();
        if writer.changed || !folder.is_bare()? || folder.tree.overhangs(length)? {
            folder.tree.cut(length);
            writer.changed = true;
        }
        if self.state.read().held.first_set(length).is_some() {
            let bits = Some(Bits { drop: true, blocks: length..u64::MAX });
            self.apply(writer, &[Entry { bits, ..Entry::default() }], |_| {});
        }
        Ok(())
    }
}

fn check_bounds(folder: &OplogFolder, entry: &Entry) -> Result<()> {
    let claimed = entry.bits.as_ref().filter(|bits| !bits.drop).map_or(0, |bits| bits.blocks.end);
    if claimed > MAX_LENGTH
        || entry.nodes.iter().any(|node| node.index > NodeIndex::leaf(MAX_LENGTH))
    {
        fail!(Corrupt, "{} has an entry beyond any feed's length", folder.oplog_file.path());
    }
    Ok(())
}
