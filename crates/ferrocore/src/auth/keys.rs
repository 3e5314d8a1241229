//! Ed25519 key pairs, and the values that derive from a feed's key.

use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};

use super::Domain;
use crate::error::{Error, Result, fail};
use crate::hash::{Hash, blake2b};

/// A feed's key, or a signer's public key.
pub type Key = [u8; 32];

/// An Ed25519 public key, with its secret key if that is known.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyPair {
    public_key: Key,
    secret: Option<SigningKey>,
}

impl KeyPair {
    /// A new random key pair.
    pub fn generate() -> Result<Self> {
        let mut seed = [0; 32];
        getrandom::fill(&mut seed).map_err(|error| Error::Read {
            path: "the system's random numbers".into(),
            source: std::io::Error::other(error.to_string()),
        })?;
        Ok(Self::from_seed(&seed))
    }

    /// The key pair that `seed` determines.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        let secret = SigningKey::from_bytes(seed);
        Self { public_key: secret.verifying_key().to_bytes(), secret: Some(secret) }
    }

    /// Reads libsodium's form, in which the secret key is the seed and then the public key.
    pub fn from_bytes(public_key: &[u8], secret_key: Option<&[u8]>) -> Result<Self> {
        let Ok(public_key) = Key::try_from(public_key) else {
            fail!(BadArgument, "a public key is 32 bytes, not {}", public_key.len());
        };
        let Some(secret_key) = secret_key else { return Ok(Self { public_key, secret: None }) };
        let ([seed, _], []) = secret_key.as_chunks() else {
            fail!(BadArgument, "a secret key is 64 bytes, not {}", secret_key.len());
        };
        let key_pair = Self::from_seed(seed);
        if key_pair.public_key != public_key {
            fail!(BadArgument, "the secret key does not belong to the public key");
        }
        Ok(key_pair)
    }

    /// The public key.
    pub fn public_key(&self) -> &Key {
        &self.public_key
    }

    /// The secret key in libsodium's form.
    pub fn secret_key(&self) -> Option<[u8; 64]> {
        self.secret.as_ref().map(SigningKey::to_keypair_bytes)
    }

    /// Signs `message`.
    pub fn sign(&self, message: &[u8]) -> Result<[u8; 64]> {
        match &self.secret {
            Some(secret) => Ok(secret.sign(message).to_bytes()),
            None => fail!(NotWritable, "the feed cannot be written without its secret key"),
        }
    }
}

/// Accepts exactly what libsodium accepts, so that no signature splits a swarm.
pub(crate) fn verify(public_key: &Key, message: &[u8], signature: &[u8]) -> bool {
    let (Ok(key), Ok(signature)) =
        (VerifyingKey::from_bytes(public_key), Signature::from_slice(signature))
    else {
        return false;
    };
    let canonical = key.to_edwards().compress().as_bytes() == public_key;
    canonical && key.verify_strict(message, &signature).is_ok()
}

/// The name under which peers look for a feed without revealing its key.
pub fn discovery_key(key: &Key) -> Hash {
    blake2b(key, &[b"hypercore"])
}

/// What one end of a connection sends to show that it knows the feed's key.
pub fn capability(is_initiator: bool, key: &Key, handshake_hash: &[u8]) -> Result<Hash> {
    if handshake_hash.len() > blake2b_simd::KEYBYTES {
        fail!(BadArgument, "a handshake hash is at most 64 bytes, not {}", handshake_hash.len());
    }
    let domain = if is_initiator { Domain::Initiator } else { Domain::Responder };
    Ok(blake2b(handshake_hash, &[domain.hash(), key]))
}
