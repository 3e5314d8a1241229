//! An archive's header: a varint, and that many bytes of protobuf.

use prost::Message;

use crate::auth::Key;
use crate::compact::MAX_UINT;
use crate::error::{Error, Result, fail};
use crate::hash::Suite;
use crate::io::{File, Wait};
use crate::tree::MAX_LENGTH;

const VERSION: u32 = 1;
const MAX_SIZE: usize = 1 << 20;
/// One read of this size holds any usual header.
const FIRST_READ: u64 = 4096;
/// The tag and the size of `datLink`, which is all that an archive has for a magic number.
const START: [u8; 2] = [0x0a, 32];
const HASH_TYPES: [(Suite, &str); 4] = [
    (Suite::Sha256, "sha256"),
    (Suite::Blake2b, "blake2b"),
    (Suite::Blake3, "blake3"),
    (Suite::Blake2bDat, "blake2b-dat"),
];

/// What a header claims. Nothing here is verified.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Header {
    pub key: Key,
    pub length: u64,
    /// Whether each parent has a signature.
    pub is_signed: bool,
    pub suite: Suite,
    pub signature: Option<Vec<u8>>,
    pub fork: u64,
    pub manifest: Option<Vec<u8>>,
}

#[derive(Message)]
struct Encoded {
    #[prost(bytes = "vec", optional, tag = "1")]
    dat_link: Option<Vec<u8>>,
    #[prost(uint64, optional, tag = "2")]
    entry_count: Option<u64>,
    #[prost(bool, optional, tag = "3")]
    is_signed: Option<bool>,
    #[prost(string, optional, tag = "4", default = "sha256")]
    hash_type: Option<String>,
    #[prost(uint32, optional, tag = "5", default = "32")]
    hash_length: Option<u32>,
    #[prost(string, optional, tag = "6", default = "ed25519")]
    signature_type: Option<String>,
    #[prost(uint32, optional, tag = "7", default = "64")]
    signature_length: Option<u32>,
    #[prost(uint32, optional, tag = "8", default = "1")]
    version: Option<u32>,
    #[prost(bytes = "vec", optional, tag = "9")]
    root_signature: Option<Vec<u8>>,
    #[prost(uint64, optional, tag = "10")]
    fork: Option<u64>,
    #[prost(bytes = "vec", optional, tag = "11")]
    manifest: Option<Vec<u8>>,
}

impl Suite {
    /// The name that an archive's header gives this hash.
    pub fn name(self) -> &'static str {
        HASH_TYPES.iter().find(|(suite, _)| *suite == self).expect("each suite is listed").1
    }
}

impl Header {
    /// The first bytes of the file.
    pub fn encode(&self) -> Result<Vec<u8>> {
        let encoded = Encoded {
            dat_link: Some(self.key.into()),
            entry_count: Some(self.length),
            is_signed: Some(self.is_signed),
            hash_type: Some(self.suite.name().into()),
            version: Some(VERSION),
            root_signature: self.signature.clone(),
            fork: Some(self.fork).filter(|&fork| fork > 0),
            manifest: self.manifest.clone(),
            ..Encoded::default()
        };
        if encoded.encoded_len() > MAX_SIZE {
            fail!(InvalidOperation, "the feed's manifest does not fit an archive's 1 MiB header");
        }
        Ok(encoded.encode_length_delimited_to_vec())
    }

    /// The header of `file`, which has `size` bytes, and the offset that it ends at.
    pub fn read(file: &File, size: u64) -> Result<(Self, u64)> {
        let (path, read) = (file.path(), |range| file.read_ranges(&[range], Wait::Yes));
        let mut bytes = read(0..size.min(FIRST_READ))?;
        let mut rest = &bytes[..];
        let claimed = prost::decode_length_delimiter(&mut rest).ok();
        let Some(claimed) = claimed.filter(|&size| size <= MAX_SIZE && rest.starts_with(&START))
        else {
            fail!(UnsupportedFormat, "{path} is not a sleep.dat archive: it does not start as one");
        };
        let end = (bytes.len() - rest.len() + claimed) as u64;
        if end > size {
            fail!(InvalidArchive, "{path} is cut short: it ends within its header");
        }
        bytes.extend(read(end.min(bytes.len() as u64)..end)?);
        Ok((Self::decode(&bytes[..end as usize], path)?, end))
    }

    fn decode(bytes: &[u8], path: &str) -> Result<Self> {
        let garbled = || Error::InvalidArchive(format!("{path} is damaged: its header is garbled"));
        let encoded = Encoded::decode_length_delimited(bytes).map_err(|_| garbled())?;
        if encoded.version() > VERSION {
            let version = encoded.version();
            fail!(UnsupportedFormat, "{path} has version {version}, newer than this release");
        }
        // Decoding passes over unknown and repeated fields, which nothing would vouch for.
        if encoded.encode_length_delimited_to_vec() != bytes || encoded.version() == 0 {
            return Err(garbled());
        }
        let suite = HASH_TYPES.iter().find(|(_, name)| *name == encoded.hash_type());
        let sizes = (encoded.hash_length(), encoded.signature_length());
        let (Some(&(suite, _)), "ed25519", (32, 64)) = (suite, encoded.signature_type(), sizes)
        else {
            fail!(UnsupportedFormat, "{path} names a hash or a signature that is not known here");
        };
        let header = Self {
            key: encoded.dat_link().try_into().map_err(|_| garbled())?,
            length: encoded.entry_count.ok_or_else(garbled)?,
            is_signed: encoded.is_signed(),
            suite,
            fork: encoded.fork(),
            signature: encoded.root_signature,
            manifest: encoded.manifest,
        };
        let is_consistent = match suite {
            Suite::Sha256 => header.manifest.is_none(),
            Suite::Blake2bDat if header.manifest.is_some() => false,
            _ => encoded.version.is_some() && !header.is_signed,
        };
        if header.length > MAX_LENGTH {
            fail!(InvalidArchive, "{path} claims {} blocks, more than any feed has", header.length);
        }
        if !is_consistent || header.fork > MAX_UINT || header.signature == Some(Vec::new()) {
            return Err(garbled());
        }
        Ok(header)
    }
}
