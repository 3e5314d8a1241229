//! Writes a log as one `sleep.dat` file.
//!
//! The archive's tree is grown anew from the very bytes that are written, and must come to the
//! signed roots. So a damaged block cannot get into an archive.

use std::ops::Range;
use std::path::Path;

use rayon::prelude::*;

use super::image::cleared;
use super::transfer::{Progress, pipeline};
use super::{Image, Log};
use crate::Blocks;
use crate::auth::{Key, KeyPair};
use crate::error::{Result, fail};
use crate::format::archive::{Geometry, Header, Stretch};
use crate::hash::Suite;
use crate::io::{File, RandomAccess, Staged};
use crate::tree::{Head, Node, NodeIndex, NodeSource, Roots};

const STEP_BLOCKS: u64 = 1 << 13;
const STEP_BYTES: u64 = 2 << 20;

/// Which tree an archive gets.
#[derive(Clone, Copy, Debug, Default)]
pub enum Form<'a> {
    /// The feed's own, with its key and its signature.
    #[default]
    Feed,
    /// The draft's SHA-256 tree, signed by this key pair, whose public key names the archive.
    Sha256(&'a KeyPair),
    /// The draft's SHA-256 tree without signatures. The hash of its roots names the archive.
    Sha256Static,
}

/// What an export wrote.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exported {
    /// The key that the archive opens with.
    pub key: Key,
    /// The number of blocks.
    pub length: u64,
    /// The bytes in all blocks.
    pub byte_length: u64,
    /// The size of the file.
    pub size: u64,
}

impl Log {
    /// Writes the present state to a new file at `path`, or with `overwrite` in place of one. The
    /// file appears whole and synced, or not at all. Appends may go on meanwhile.
    ///
    /// ```
    /// use ferrocore::log::{Form, Progress};
    /// use ferrocore::{Blocks, Log, Options, Signing, Wait, io::MemoryFolder};
    ///
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let (file, copy) = (folder.path().join("sleep.dat"), folder.path().join("copy"));
    /// let log = Log::open(MemoryFolder::new(), Options::default())?;
    /// let key_pair = log.key_pair().expect("a new feed has a key pair");
    /// log.append(&Blocks::from_iter(["hello"]), Signing::With(&key_pair), Wait::Yes)?;
    /// let exported = log.export(&file, Form::Feed, false, &Progress::default())?;
    ///
    /// let archive = Log::open_archive_at(&file, Some(exported.key))?;
    /// assert_eq!(archive.get(0)?.as_deref(), Some(&b"hello"[..]));
    /// assert_eq!(archive.import(&copy, &Progress::default())?.key, exported.key);
    /// # Ok::<(), ferrocore::Error>(())
    /// ```
    pub fn export(
        &self,
        path: impl AsRef<Path>,
        form: Form,
        overwrite: bool,
        progress: &Progress,
    ) -> Result<Exported> {
        let (staged, file) = Staged::file(path.as_ref(), overwrite)?;
        let exported =
            self.export_to(file, &path.as_ref().display().to_string(), form, progress)?;
        progress.check()?;
        staged.publish_file(overwrite).map(|()| exported)
    }

    /// As [`export`](Self::export), over whatever `file` holds. `name` stands for it in errors. The
    /// header is written last, so that what a failure leaves is no archive.
    pub fn export_to(
        &self,
        file: Box<dyn RandomAccess>,
        name: &str,
        form: Form,
        progress: &Progress,
    ) -> Result<Exported> {
        let signer = if let Form::Sha256(signer) = form { Some(signer) } else { None };
        let (head, own_header) = match form {
            Form::Feed => self.image().map(|Image { head, header, .. }| (head, Some(header)))?,
            // Hashing the blocks anew must not launder a feed whose signature is wrong.
            _ if self.authority().is_some() => (self.image()?.head, None),
            _ => (self.whole_head()?, None),
        };
        // The draft's header is as long whatever the hashes of the roots are.
        let tree_start = match &own_header {
            Some(header) => header.len(),
            None => Header::of_draft(&head.roots, signer)?.encode()?.len(),
        };
        let (length, byte_length) = (head.roots.length(), head.roots.byte_length());
        let geometry =
            Geometry { tree_start: tree_start as u64, length, is_signed: signer.is_some() };
        let file = File::alone(file, name, true);
        file.shorten(0)?;

        let (mut next, mut offset) = (0, geometry.data_start());
        let read = || {
            if next == length {
                return Ok(None);
            }
            let blocks = self.view_of(&head)?.read(next..next + STEP_BLOCKS, STEP_BYTES)?;
            if blocks.is_empty() {
                return Err(cleared(next));
            }
            next += blocks.len() as u64;
            Ok(Some(blocks))
        };
        let (mut roots, mut draft) = (Roots::default(), own_header.is_none().then(Roots::default));
        let hash = |blocks: Blocks<'static>| {
            let (first, start) = (roots.length(), roots.byte_length());
            let mut nodes = grow(&mut roots, self.suite(), &blocks);
            self.check_leaves(&head, &roots, &nodes[..blocks.len()])?;
            if let Some(draft) = &mut draft {
                nodes = grow(draft, Suite::Sha256, &blocks);
            }
            Ok((blocks, encode(geometry, first..roots.length(), start, &nodes, signer)?))
        };
        let write = |blocks: &Blocks, stretches: Vec<Stretch>| {
            file.write(offset, blocks.bytes())?;
            offset += blocks.bytes().len() as u64;
            stretches.iter().try_for_each(|stretch| file.write(stretch.offset(), &stretch.bytes))
        };
        pipeline(progress, read, hash, write, || file.sync())?;
        drop(self.view_of(&head)?);
        if roots != head.roots {
            let path = self.layout.tree_path();
            fail!(InvalidChecksum, "{path} is damaged: its blocks are not those that were signed");
        }

        let draft = draft.map(|roots| Header::of_draft(&roots, signer)).transpose()?;
        let header = draft.as_ref().map(Header::encode).transpose()?.or(own_header);
        file.write(0, &header.expect("each form has a header"))?;
        file.sync()?;
        let key = draft.map(|header| header.key).or(self.key().copied()).expect("it has a key");
        Ok(Exported { key, length, byte_length, size: offset })
    }

    /// Names a damaged block early, among `leaves` that have grown the tree to `roots`.
    fn check_leaves(&self, head: &Head, roots: &Roots, leaves: &[Node]) -> Result<()> {
        let view = self.view_of(head)?;
        if Roots::load(&view, roots.length())?.as_ref() == Some(roots) {
            return Ok(());
        }
        for leaf in leaves {
            if view.node(leaf.index)? != Some(*leaf) {
                let (path, block) = (self.layout.data().path(), leaf.index.0 / 2);
                fail!(InvalidChecksum, "{path} is damaged: block {block} is not what was signed");
            }
        }
        Ok(())
    }
}

/// Returns the new nodes, leaves first.
fn grow(roots: &mut Roots, suite: Suite, blocks: &Blocks) -> Vec<Node> {
    roots.append(suite, Node::leaves(suite, (roots.length()..).zip(blocks.iter())))
}

/// The slots of the `nodes` that `blocks` complete: one stretch, and each parent left of it. `end`
/// is the bytes before those blocks.
fn encode(
    geometry: Geometry,
    blocks: Range<u64>,
    mut end: u64,
    nodes: &[Node],
    signer: Option<&KeyPair>,
) -> Result<Vec<Stretch>> {
    let (leaves, parents) = nodes.split_at((blocks.end - blocks.start) as usize);
    let signatures = match signer {
        Some(signer) => parents.par_iter().map(|node| signer.sign(&node.hash)).collect(),
        None => Ok(Vec::new()),
    }?;
    let slots = geometry.slots_of(blocks);
    let mut stretches = vec![Stretch::blank(geometry, slots.clone())];
    leaves.iter().for_each(|leaf| stretches[0].put(leaf, &mut end, None));
    for (position, parent) in parents.iter().enumerate() {
        let NodeIndex(index) = parent.index;
        let place = if slots.contains(&index) { 0 } else { stretches.len() };
        stretches.extend((place > 0).then(|| Stretch::blank(geometry, index..index + 1)));
        stretches[place].put(parent, &mut end, signatures.get(position));
    }
    Ok(stretches)
}
