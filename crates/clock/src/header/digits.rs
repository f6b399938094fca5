//! Numbers and bytes as the digits of base64url.

const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

const NO_DIGIT: u8 = 0xff;
static VALUES: [u8; 256] = {
    let mut values = [NO_DIGIT; 256];
    let mut value = 0;
    while value < 64 {
        values[ALPHABET[value] as usize] = value as u8;
        value += 1;
    }
    values
};

/// Set in every digit of a varying-length number but the last.
const MORE: u64 = 32;

/// How many digits `value` needs at a fixed width. Zero needs none.
#[inline]
pub(super) const fn width(value: u64) -> usize {
    (64 - value.leading_zeros() as usize).div_ceil(6)
}

#[inline]
pub(super) const fn number_len(value: u64) -> usize {
    (64 - (value | 1).leading_zeros() as usize).div_ceil(5)
}

pub(super) const fn base64_len(bytes: usize) -> usize {
    (bytes * 8).div_ceil(6)
}

/// Writes to a buffer that the caller has made large enough.
pub(super) struct Writer<'a> {
    pub buffer: &'a mut [u8],
    pub len: usize,
}

impl Writer<'_> {
    #[inline]
    pub fn byte(&mut self, byte: u8) {
        self.buffer[self.len] = byte;
        self.len += 1;
    }

    /// Writes the first `len` of `bytes`. The buffer needs room for them all.
    #[inline]
    pub fn prefix(&mut self, bytes: &[u8], len: usize) {
        self.buffer[self.len..self.len + bytes.len()].copy_from_slice(bytes);
        self.len += len;
    }

    #[inline]
    pub fn fixed(&mut self, mut value: u64, width: usize) {
        for byte in self.buffer[self.len..self.len + width].iter_mut().rev() {
            *byte = ALPHABET[value as usize & 63];
            value >>= 6;
        }
        self.len += width;
    }

    #[inline]
    pub fn number(&mut self, mut value: u64) {
        while value >= MORE {
            self.fixed(value % MORE + MORE, 1);
            value /= MORE;
        }
        self.fixed(value, 1);
    }

    pub fn base64(&mut self, bytes: &[u8]) {
        for group in bytes.chunks(3) {
            let width = base64_len(group.len());
            let value = group.iter().fold(0, |value, &byte| value << 8 | u64::from(byte));
            self.fixed(value << (6 * width - 8 * group.len()), width);
        }
    }
}

/// Reads what is left of a header. `None` means that it is malformed.
pub(super) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    #[inline]
    pub fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    #[inline]
    pub fn skip(&mut self, byte: u8) -> bool {
        self.0.first() == Some(&byte) && self.take(1).is_some()
    }

    /// Reads at most ten digits.
    #[inline]
    pub fn fixed(&mut self, width: usize) -> Option<u64> {
        let (mut value, mut seen) = (0, 0);
        for &byte in self.take(width)? {
            let digit = VALUES[usize::from(byte)];
            seen |= digit;
            value = value << 6 | u64::from(digit);
        }
        (seen < 64).then_some(value)
    }

    /// Reads a number of at most 60 bits, in its shortest spelling.
    #[inline]
    pub fn number(&mut self) -> Option<u64> {
        let mut value = 0;
        for place in 0..12 {
            let digit = self.fixed(1)?;
            value |= (digit % MORE) << (5 * place);
            if digit < MORE {
                return (digit > 0 || place == 0).then_some(value);
            }
        }
        None
    }

    pub fn base64(&mut self, bytes: &mut [u8]) -> Option<()> {
        for group in bytes.chunks_mut(3) {
            let width = base64_len(group.len());
            let spare = 6 * width - 8 * group.len();
            let value = self.fixed(width).filter(|value| value % (1 << spare) == 0)? >> spare;
            group.copy_from_slice(&value.to_be_bytes()[8 - group.len()..]);
        }
        Some(())
    }
}
