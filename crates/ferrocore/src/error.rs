//! The engine's one error type, with the stable codes that JavaScript callers see.

use std::io;

/// The result of an engine operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong. Each message says what happened and, where there is one, the remedy.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The caller passed something unusable.
    #[error("{0}")]
    BadArgument(String),
    /// The operation makes no sense in the feed's present state.
    #[error("{0}")]
    InvalidOperation(String),
    /// The feed cannot be written through this log.
    #[error("{0}")]
    NotWritable(String),
    /// The folder holds no feed, and none was to be created.
    #[error("{0}")]
    StorageEmpty(String),
    /// The folder holds another feed, or files that are not a feed's.
    #[error("{0}")]
    StorageConflict(String),
    /// The folder holds a feed in a format that this version does not open.
    #[error("{0}")]
    UnsupportedFormat(String),
    /// The folder is open elsewhere.
    #[error("{0} is locked: another process or handle has it open. Close that one first")]
    Locked(String),
    /// The stored feed is damaged.
    #[error("{0}")]
    Corrupt(String),
    /// An archive is cut short or damaged.
    #[error("{0}")]
    InvalidArchive(String),
    /// The operation needs a block that is not held.
    #[error("{0}")]
    BlockNotAvailable(String),
    /// The caller stopped the operation.
    #[error("{0}")]
    Cancelled(String),
    /// Bytes do not decode as what they should be.
    #[error("{0}")]
    Decoding(String),
    /// A proof does not have the shape of a proof.
    #[error("{0}")]
    InvalidProof(String),
    /// A hash differs from the one that the signed tree holds.
    #[error("{0}")]
    InvalidChecksum(String),
    /// A signature does not satisfy the feed's manifest.
    #[error("{0}")]
    InvalidSignature(String),
    /// The storage refused a read.
    #[error("could not read {path}: {source}")]
    Read {
        /// The file or folder.
        path: String,
        /// What the storage said.
        source: io::Error,
    },
    /// The storage refused a write or a sync.
    #[error("could not write {path}: {source}")]
    Write {
        /// The file or folder.
        path: String,
        /// What the storage said.
        source: io::Error,
    },
    /// An earlier failure left the files in a state that only recovery can judge.
    #[error("the feed takes no more writes until it is reopened, because earlier it {0}")]
    Halted(String),
    /// The operation was started with [`Wait::No`](crate::Wait::No), would have had to wait, and
    /// did nothing.
    #[error("the operation would block")]
    WouldBlock,
}

impl Error {
    /// The stable code: Hypercore's own wherever it has one.
    pub fn code(&self) -> &'static str {
        match self {
            Self::BadArgument(_) => "BAD_ARGUMENT",
            Self::InvalidOperation(_) => "INVALID_OPERATION",
            Self::NotWritable(_) => "SESSION_NOT_WRITABLE",
            Self::StorageEmpty(_) => "STORAGE_EMPTY",
            Self::StorageConflict(_) => "STORAGE_CONFLICT",
            Self::UnsupportedFormat(_) => "UNSUPPORTED_FORMAT",
            Self::Locked(_) => "ELOCKED",
            Self::Corrupt(_) => "OPLOG_CORRUPT",
            Self::InvalidArchive(_) => "INVALID_ARCHIVE",
            Self::BlockNotAvailable(_) => "BLOCK_NOT_AVAILABLE",
            Self::Cancelled(_) => "REQUEST_CANCELLED",
            Self::Decoding(_) => "DECODING_ERROR",
            Self::InvalidProof(_) => "INVALID_PROOF",
            Self::InvalidChecksum(_) => "INVALID_CHECKSUM",
            Self::InvalidSignature(_) => "INVALID_SIGNATURE",
            Self::Read { .. } => "READ_FAILED",
            Self::Write { .. } | Self::Halted(_) => "WRITE_FAILED",
            Self::WouldBlock => "WOULD_BLOCK",
        }
    }

    /// Whether the storage failed, as opposed to the input being wrong.
    pub(crate) fn is_io(&self) -> bool {
        matches!(self, Self::Read { .. } | Self::Write { .. } | Self::Halted(_) | Self::WouldBlock)
            || matches!(self, Self::InvalidArchive(_) | Self::Cancelled(_))
    }
}

/// Returns early with an [`Error`] variant that holds a formatted message.
macro_rules! fail {
    ($variant:ident, $($message:tt)+) => {
        return Err($crate::Error::$variant(format!($($message)+)))
    };
}
pub(crate) use fail;
