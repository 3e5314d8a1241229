//! Proves blocks, takes proved ones, and gives out signatures.

use super::Feed;
use crate::Wait;
use crate::error::{Result, fail};
use crate::log::Outcome;
use crate::tree::{Digest, Node, Roots};
use crate::wire::dat::{Bytes, Data};

/// What ties one block to the feed's key.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Proof {
    /// The siblings on the way up from the block, then the other roots.
    pub nodes: Vec<Node>,
    /// The signature over the roots. A static feed has none, nor has a proof that ends below them.
    pub signature: Option<Vec<u8>>,
}

/// The writer's signature over the start of the feed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signature {
    /// The last block that it covers.
    pub index: u64,
    /// Its 64 bytes.
    pub bytes: Vec<u8>,
}

impl Feed {
    /// The whole proof of block `index`, if its hash is known here. With `include_hash`, its leaf
    /// comes first, so that the proof can be [`put`](Self::put) without the block. The feed is
    /// flushed before a signature is given out.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// let proof = feed.proof(0, false)?.unwrap();
    /// assert!(proof.nodes.len() == 1 && proof.signature.is_some());
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn proof(&self, index: u64, include_hash: bool) -> Result<Option<Proof>> {
        self.proof_with_digest(index, 0, include_hash)
    }

    /// As [`proof`](Self::proof), less what the asker's [`digest`](Self::digest) says that it has.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// # use ferrocore::{classic::Feed, io::MemoryFolder};
    /// let mut replica = Feed::with_key(MemoryFolder::new(), feed.public_key().unwrap())?;
    /// replica.put(0, Some(b"a"), feed.proof(0, false)?.unwrap())?;
    /// let proof = feed.proof_with_digest(1, replica.digest(1)?, false)?.unwrap();
    /// assert!(proof.nodes.is_empty() && proof.signature.is_none());
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn proof_with_digest(
        &self,
        index: u64,
        digest: u64,
        include_hash: bool,
    ) -> Result<Option<Proof>> {
        let data = self.log.view(Wait::Yes)?.dat_proof(index, Digest(digest), include_hash)?;
        if data.as_ref().is_some_and(|data| data.signature.is_some()) {
            self.flush()?;
        }
        Ok(data.map(|Data { nodes, signature, .. }| Proof { nodes, signature }))
    }

    /// Which part of the proof of block `index` is known here: 0 for none, and 1 for all.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// assert_eq!(feed.digest(0)?, 1);
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn digest(&self, index: u64) -> Result<u64> {
        Ok(self.log.view(Wait::Yes)?.digest(index)?.0)
    }

    /// Verifies block `index`, stores it, and announces it. Without `block`, only its hash is
    /// stored. If the proof fails, nothing is.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// # use ferrocore::{classic::Feed, io::MemoryFolder};
    /// let mut replica = Feed::with_key(MemoryFolder::new(), feed.public_key().unwrap())?;
    /// let proof = feed.proof(1, false)?.unwrap();
    /// assert!(replica.put(1, Some(b"forged"), proof.clone()).is_err());
    /// replica.put(1, Some(b"b"), proof)?;
    /// assert!(replica.has(1) && !replica.has(0));
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn put(&mut self, index: u64, block: Option<&[u8]>, proof: Proof) -> Result<()> {
        let (Proof { nodes, signature }, value) = (proof, block.map(Bytes::copy_from_slice));
        self.store(Data { index, value, nodes, signature })?;
        if block.is_some() {
            self.announce(index..index + 1, None);
        }
        Ok(())
    }

    /// The first signature that covers block `index`, if one is stored here. The feed is flushed
    /// before it is given out.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// assert_eq!(feed.signature(0)?.unwrap().index, 0);
    /// assert_eq!(feed.signature(2)?, None);
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn signature(&self, index: u64) -> Result<Option<Signature>> {
        self.flush()?;
        let found = self.log.view(Wait::Yes)?.signature_from(index)?;
        Ok(found.map(|(length, bytes)| Signature { index: length - 1, bytes }))
    }

    /// Checks that `signature` is the writer's, for the blocks up to and with `index`.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// let signature = feed.signature(1)?.unwrap();
    /// feed.verify(1, &signature.bytes)?;
    /// assert!(feed.verify(0, &signature.bytes).is_err());
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn verify(&self, index: u64, signature: &[u8]) -> Result<()> {
        if !self.log.is_signed_by_writer(self.length_with(index)?, signature)? {
            fail!(InvalidSignature, "the signature for block {index} does not verify");
        }
        Ok(())
    }

    /// The roots of the tree of the blocks up to and with `index`.
    ///
    /// ```
    /// let mut feed = ferrocore::classic::Feed::default();
    /// feed.append(b"a")?;
    /// feed.append(b"b")?;
    /// feed.append(b"c")?;
    /// let roots = feed.root_hashes(2)?;
    /// assert_eq!(roots.iter().map(|root| root.index.0).collect::<Vec<_>>(), [1, 4]);
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn root_hashes(&self, index: u64) -> Result<Vec<Node>> {
        match Roots::load(&self.log.view(Wait::Yes)?, self.length_with(index)?)? {
            Some(roots) => Ok(roots.nodes().to_vec()),
            None => fail!(InvalidOperation, "the roots at block {index} are not stored here"),
        }
    }

    pub(super) fn store(&mut self, data: Data) -> Result<()> {
        let index = data.index;
        match self.log.put(&[data], true, Wait::Yes)?.remove(0) {
            Outcome::Stored => Ok(()),
            Outcome::Invalid(error) => Err(error),
            Outcome::Stale | Outcome::Conflict => {
                fail!(InvalidProof, "the proof of block {index} does not fit the stored tree")
            }
        }
    }

    fn length_with(&self, index: u64) -> Result<u64> {
        if index >= self.len() {
            fail!(BadArgument, "block {index} is past the end of the feed");
        }
        Ok(index + 1)
    }
}
