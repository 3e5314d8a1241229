//! Tells what a folder holds before anything in it is touched.

use super::{Format, OPLOG, PRIMARY_KEY};
use crate::error::{Result, fail};
use crate::io::Files;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Contents {
    Feed(Format),

    Store,
    /// Empty, or files that are no concern of ours.
    Neither,
}

/// A format that we know but do not open is an error, so that it is never taken for an empty folder.
pub(crate) fn detect(files: &Files) -> Result<Contents> {
    let path = files.folder.path();
    // Stock 11 starts a database beside a Hypercore 10 feed that it cannot read. The feed wins.
    if files.contains(OPLOG)? {
        return Ok(Contents::Feed(Format::Hypercore));
    }
    if files.contains(super::sleep::SIGNATURES)? {
        return Ok(Contents::Feed(Format::Sleep));
    }
    if files.contains(PRIMARY_KEY)? || files.contains("cores")? {
        return Ok(Contents::Store);
    }
    if files.contains("CORESTORE")? || files.contains("db/CURRENT")? {
        fail!(
            UnsupportedFormat,
            "{path} is a Hypercore 11 or Corestore 7 (RocksDB) folder, which this version does not \
             open. Serve it with stock Hypercore and clone it into a new folder"
        );
    }
    Ok(Contents::Neither)
}
