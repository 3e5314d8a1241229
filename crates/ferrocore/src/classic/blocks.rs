//! Appends and reads blocks, and says which are held.

use std::ops::Range;

use super::Feed;
use crate::error::{Result, fail};
use crate::log::Audit;
use crate::{Bitfield, Blocks, Signing, Wait};

impl Feed {
    /// The number of blocks, held here or not.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// assert_eq!(feed.len(), 2);
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn len(&self) -> u64 {
        self.log.head().roots.length()
    }

    /// Whether the feed has no block.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"")?;
    /// assert!(!feed.is_empty());
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The bytes in all blocks, held here or not.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"one")?;
    /// feed.append(b"three")?;
    /// assert_eq!(feed.byte_len(), 8);
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn byte_len(&self) -> u64 {
        self.log.head().roots.byte_length()
    }

    /// Appends one block of at most 8 MiB, and announces it. A replica refuses.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"hello")?;
    /// assert_eq!(feed.len(), 1);
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn append(&mut self, block: &[u8]) -> Result<()> {
        let signing = match (&self.key_pair, self.public_key()) {
            (Some(key_pair), _) => Signing::With(key_pair),
            (None, None) => Signing::Unsigned,
            (None, Some(_)) => {
                fail!(NotWritable, "the feed cannot be written without a secret key")
            }
        };
        let length =
            self.log.append(&Blocks::from_iter([block]), signing, Wait::Yes)?.roots.length();
        self.announce(length - 1..length, None);
        Ok(())
    }

    /// The block at `index`, if it is held.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// assert_eq!(feed.get(1)?.unwrap(), b"b");
    /// assert_eq!(feed.get(2)?, None);
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn get(&self, index: u64) -> Result<Option<Vec<u8>>> {
        self.log.get(index)
    }

    /// The last block, if there is one and it is held.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// assert_eq!(feed.head()?.unwrap(), b"b");
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn head(&self) -> Result<Option<Vec<u8>>> {
        self.get(self.len().saturating_sub(1))
    }

    /// Whether the block at `index` is held.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// assert!(feed.has(1) && !feed.has(2));
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn has(&self, index: u64) -> bool {
        self.log.with_held(|held| held.contains(index))
    }

    /// Whether every block of `range` is held.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// assert!(feed.has_all(0..2) && !feed.has_all(0..3));
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn has_all(&self, range: Range<u64>) -> bool {
        self.log.with_held(|held| held.contains_all(range))
    }

    /// How many blocks of `range` are held.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// assert_eq!(feed.downloaded(1..1000), 1);
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn downloaded(&self, range: Range<u64>) -> u64 {
        self.log.with_held(|held| held.count(range))
    }

    /// A copy of the set of blocks that are held.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// assert_eq!(feed.bitfield().first_unset(0), 2);
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn bitfield(&self) -> Bitfield {
        self.log.held()
    }

    /// Checks all that is held against the signature. Damaged blocks stop counting as held, and
    /// peers are told so.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// let audit = feed.audit()?;
    /// assert_eq!((audit.blocks, audit.damaged.run_count()), (2, 0));
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn audit(&mut self) -> Result<Audit> {
        let audit = self.log.audit(true)?;
        audit.damaged.runs_in(0..u64::MAX).for_each(|run| self.unannounce(run));
        Ok(audit)
    }
}
