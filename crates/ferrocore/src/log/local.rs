//! What a log keeps beside its blocks, and peers never see: manifest, user data, marks and hints.

use std::ops::Range;

use super::{Log, Writer};
use crate::Bitfield;
use crate::auth::{Authority, Manifest};
use crate::error::{Error, Result, fail};
use crate::format::{BitfieldFile, Entry, Format, MARKS, Usage};
use crate::io::{Access, Wait};
use crate::tree::MAX_LENGTH;

impl Log {
    /// Tells a feed that was opened by its key alone its manifest.
    pub fn set_manifest(&self, manifest: Manifest) -> Result<()> {
        if self.authority().is_some() {
            return Ok(());
        }
        self.adopt(&mut *self.write_turn(Wait::Yes)?, self.authority_from(manifest)?, Wait::Yes)
    }

    pub(super) fn authority_from(&self, manifest: Manifest) -> Result<Authority> {
        let Some(&key) = self.key() else {
            fail!(InvalidOperation, "a static feed has no manifest")
        };
        // A public key vouches for no other field, so none is taken from whoever sent them.
        let Manifest { version, .. } = manifest;
        let plain = Manifest { version: version.min(1), ..Manifest::single(key) };
        let manifest = if manifest.is_compat(&key) { plain } else { manifest };
        Authority::new(key, manifest, self.legacy)
    }

    /// Only a header holds the manifest, and entries that rely on it must come after that header.
    pub(super) fn adopt(
        &self,
        writer: &mut Writer,
        authority: Authority,
        wait: Wait,
    ) -> Result<()> {
        if wait == Wait::No {
            return Err(Error::WouldBlock);
        }
        self.authority.get_or_init(|| authority);
        self.files.or_halt(self.checkpoint(writer))
    }

    /// The value that the application stored under `key`.
    pub fn user_data(&self, key: &str) -> Option<Vec<u8>> {
        self.state.read().user_data.get(key).filter(|_| !is_reserved(key)).cloned()
    }

    /// Stores `value` under `key`. The format cannot tell an empty value from none: both delete.
    pub fn set_user_data(&self, key: &str, value: Option<&[u8]>) -> Result<()> {
        check_unreserved(key)?;
        let writer = &mut *self.write_turn(Wait::Yes)?;
        let value = value.filter(|value| !value.is_empty()).map(<[u8]>::to_vec);
        if self.user_data(key) == value {
            return Ok(());
        }
        if self.format() == Format::Sleep {
            fail!(InvalidOperation, "a SLEEP folder has no place for user data: migrate it first");
        }
        self.commit(
            writer,
            &[Entry { user_data: Some((key.into(), value)), ..Entry::default() }],
            |_| {},
        )
    }

    /// The longest start of the feed that any peer is known to have held.
    pub fn remote_contiguous_length(&self) -> u64 {
        self.state.read().remote_contiguous_length
    }

    /// Sets that hint, which is stored with the next checkpoint.
    pub fn set_remote_contiguous_length(&self, length: u64) {
        let mut writer = self.writer.lock();
        let before = std::mem::replace(&mut self.state.write().remote_contiguous_length, length);
        writer.changed |= before != length;
    }

    /// Whether the feed's writer has been caught signing two histories under one fork id.
    pub fn is_frozen(&self) -> bool {
        self.state.read().frozen
    }

    /// The blocks that are marked to survive a sweep.
    pub fn marks(&self) -> Result<Bitfield> {
        Ok(self.load_marks(&mut self.writer.lock())?.1.clone())
    }

    /// Marks `blocks` to survive a sweep.
    pub fn mark(&self, blocks: Range<u64>) -> Result<()> {
        let writer = &mut *self.write_turn(Wait::Yes)?;
        let (file, marks) = self.load_marks(writer)?;
        let blocks = blocks.start..blocks.end.min(MAX_LENGTH);
        marks.insert(blocks.clone());
        file.touch(blocks);
        file.write(marks)
    }

    /// Removes every mark.
    pub fn clear_marks(&self) -> Result<()> {
        let mut writer = self.write_turn(Wait::Yes)?;
        writer.marks = None;
        self.files.remove(MARKS)?;
        self.files.sync_all(&[])
    }

    /// The storage that the feed takes up.
    pub fn usage(&self) -> Result<Usage> {
        self.layout.usage()
    }

    fn load_marks<'a>(&self, writer: &'a mut Writer) -> Result<&'a mut (BitfieldFile, Bitfield)> {
        let loaded = match writer.marks.take() {
            Some(loaded) => loaded,
            None => {
                let file = BitfieldFile::new(self.files.open(MARKS, Access::default())?);
                let marks = file.load()?;
                (file, marks)
            }
        };
        Ok(writer.marks.insert(loaded))
    }
}

/// Whether the engine keeps something of its own under this key of the user data.
pub(super) fn is_reserved(key: &str) -> bool {
    [super::branches::ANNEX, super::rewrite::REWRITE].contains(&key)
}

pub(super) fn check_unreserved(key: &str) -> Result<()> {
    if is_reserved(key) {
        fail!(BadArgument, "the user data '{key}' is Ferrocore's own");
    }
    Ok(())
}
