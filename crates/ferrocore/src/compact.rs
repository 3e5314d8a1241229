//! The primitives of `compact-encoding`, on which manifests, the oplog and the wire are built.
//!
//! An integer up to 0xfc is one byte. Larger ones are 0xfd, 0xfe or 0xff, then 2, 4 or 8
//! little-endian bytes. Byte strings and lists start with their length.

use crate::error::{Result, fail};

/// The largest integer that JavaScript peers can represent.
pub(crate) const MAX_UINT: u64 = (1 << 53) - 1;

/// Appends compact values to a buffer.
pub(crate) trait Encode {
    fn uint(&mut self, value: u64);
    fn raw(&mut self, bytes: &[u8]);

    fn bytes(&mut self, bytes: &[u8]) {
        self.uint(bytes.len() as u64);
        self.raw(bytes);
    }

    /// Absent and empty are the same on the wire.
    fn optional_bytes(&mut self, bytes: Option<&[u8]>) {
        self.bytes(bytes.unwrap_or_default());
    }

    /// Bit `i` of the value is `set[i]`.
    fn flags(&mut self, set: &[bool]) {
        self.uint(set.iter().enumerate().map(|(bit, &on)| u64::from(on) << bit).sum());
    }

    fn list<T>(&mut self, items: &[T], mut encode: impl FnMut(&T, &mut Self)) {
        self.uint(items.len() as u64);
        items.iter().for_each(|item| encode(item, self));
    }
}

impl Encode for Vec<u8> {
    fn uint(&mut self, value: u64) {
        let (tag, width) = match value {
            0..=0xfc => return self.push(value as u8),
            0xfd..=0xffff => (0xfd, 2),
            0x1_0000..=0xffff_ffff => (0xfe, 4),
            _ => (0xff, 8),
        };
        self.push(tag);
        self.raw(&value.to_le_bytes()[..width]);
    }

    fn raw(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

/// Reads compact values from untrusted bytes. No claimed length is allocated before it is seen.
pub(crate) struct Decoder<'a> {
    rest: &'a [u8],
    subject: &'static str,
}

impl<'a> Decoder<'a> {
    /// `subject` names what the bytes should be, for errors.
    pub fn new(bytes: &'a [u8], subject: &'static str) -> Self {
        Self { rest: bytes, subject }
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    pub fn raw(&mut self, length: u64) -> Result<&'a [u8]> {
        if length > self.rest.len() as u64 {
            fail!(Decoding, "the {} ends too early", self.subject);
        }
        let (taken, rest) = self.rest.split_at(length as usize);
        self.rest = rest;
        Ok(taken)
    }

    pub fn fixed<const N: usize>(&mut self) -> Result<[u8; N]> {
        Ok(self.raw(N as u64)?.try_into().expect("exactly N bytes were taken"))
    }

    pub fn uint(&mut self) -> Result<u64> {
        let value = match self.fixed::<1>()?[0] {
            0xfd => u16::from_le_bytes(self.fixed()?).into(),
            0xfe => u32::from_le_bytes(self.fixed()?).into(),
            0xff => u64::from_le_bytes(self.fixed()?),
            small => small.into(),
        };
        if value > MAX_UINT {
            fail!(Decoding, "the {} holds an integer above 2^53", self.subject);
        }
        Ok(value)
    }

    pub fn flags<const N: usize>(&mut self) -> Result<[bool; N]> {
        let bits = self.uint()?;
        Ok(std::array::from_fn(|bit| bits >> bit & 1 == 1))
    }

    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let length = self.uint()?;
        self.raw(length)
    }

    pub fn optional_bytes(&mut self) -> Result<Option<Vec<u8>>> {
        Ok(Some(self.bytes()?).filter(|bytes| !bytes.is_empty()).map(<[u8]>::to_vec))
    }

    pub fn string(&mut self) -> Result<String> {
        Ok(String::from_utf8_lossy(self.bytes()?).into_owned())
    }

    /// `decode` must consume at least one byte, which is what bounds the list.
    pub fn list<T>(&mut self, mut decode: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.uint()?).map(|_| decode(self)).collect()
    }

    /// Decodes a value only if its flag was set.
    pub fn when<T>(
        &mut self,
        present: bool,
        decode: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        present.then(|| decode(self)).transpose()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_take_the_shortest_form_and_come_back() {
        let cases = [(0, 1), (0xfc, 1), (0xfd, 3), (0xffff, 3), (0x1_0000, 5), (MAX_UINT, 9)];
        for (value, width) in cases {
            let mut bytes = Vec::new();
            bytes.uint(value);
            assert_eq!(bytes.len(), width);
            assert_eq!(Decoder::new(&bytes, "test").uint().unwrap(), value);
        }
    }

    #[test]
    fn a_claimed_length_beyond_the_input_is_an_error() {
        let mut bytes = Vec::new();
        bytes.uint(1 << 50);
        assert!(Decoder::new(&bytes, "test").bytes().is_err());
        assert!(Decoder::new(&bytes, "test").list(Decoder::uint).is_err());
        assert!(Decoder::new(&[0xff; 9], "test").uint().is_err());
    }
}
