//! Numbers and bytes as the digits of base64url.

const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

/// A byte that is no digit has the value -1, whose sign survives in any number it is part of.
static VALUES: [i8; 256] = {
    let mut values = [-1; 256];
    let mut value = 0;
    while value < 64 {
        values[ALPHABET[value] as usize] = value as i8;
        value += 1;
    }
    values
};

/// As many as fit a `u64`.
const MOST_DIGITS: usize = 10;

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

/// Writes to a buffer that the caller has made large enough, with some bytes to spare:
/// writing a fixed size and keeping a part of it beats writing the exact size.
pub(super) struct Writer<'a> {
    pub buffer: &'a mut [u8],
    pub len: usize,
}

impl Writer<'_> {
    #[inline(always)]
    pub fn written(&self) -> &[u8] {
        &self.buffer[..self.len]
    }

    #[inline(always)]
    pub fn byte(&mut self, byte: u8) {
        self.prefix(&[byte], 1);
    }

    /// Writes the first `len` of `bytes`.
    #[inline(always)]
    pub fn prefix(&mut self, bytes: &[u8], len: usize) {
        self.buffer[self.len..self.len + bytes.len()].copy_from_slice(bytes);
        self.len += len;
    }

    #[inline(always)]
    pub fn digit(&mut self, value: u64) {
        self.byte(ALPHABET[value as usize % 64]);
    }

    /// Writes at most ten digits.
    #[inline(always)]
    pub fn fixed(&mut self, value: u64, width: usize) {
        match width {
            0..=4 => self.padded::<4>(value, width),
            5..=8 => self.padded::<8>(value, width),
            _ => self.padded::<MOST_DIGITS>(value, width),
        }
    }

    #[inline(always)]
    fn padded<const N: usize>(&mut self, value: u64, width: usize) {
        let value = value << (6 * (N - width));
        for (at, pair) in self.buffer[self.len..self.len + N].chunks_exact_mut(2).enumerate() {
            let bits = (value >> (6 * (N - 2 - 2 * at))) as usize;
            pair.copy_from_slice(&[ALPHABET[bits / 64 % 64], ALPHABET[bits % 64]]);
        }
        self.len += width;
    }

    /// Writes a counter and an age, which mostly fit one number together.
    #[inline(always)]
    pub fn two(&mut self, [counter, age]: [u64; 2], widths: (usize, usize)) {
        if widths.0 + widths.1 <= MOST_DIGITS {
            self.fixed(counter << (6 * widths.1) | age, widths.0 + widths.1);
        } else {
            self.fixed(counter, widths.0);
            self.fixed(age, widths.1);
        }
    }

    #[inline(always)]
    pub fn number(&mut self, mut value: u64) {
        while value >= MORE {
            self.digit(value % MORE + MORE);
            value /= MORE;
        }
        self.digit(value);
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
        let taken;
        (taken, self.0) = self.0.split_at_checked(len)?;
        Some(taken)
    }

    #[inline]
    pub fn skip(&mut self, byte: u8) -> bool {
        self.0.first() == Some(&byte) && self.take(1).is_some()
    }

    #[inline(always)]
    pub fn digit(&mut self) -> Option<u64> {
        self.fixed(1)
    }

    /// Reads at most ten digits.
    #[inline(always)]
    pub fn fixed(&mut self, width: usize) -> Option<u64> {
        let digits = self.take(width)?.iter().map(|&byte| i64::from(VALUES[usize::from(byte)]));
        digits.fold(0, |value, digit| value << 6 | digit).try_into().ok()
    }

    /// Reads a counter and an age.
    #[inline(always)]
    pub fn two(&mut self, widths: (usize, usize)) -> Option<[u64; 2]> {
        if widths.0 + widths.1 > MOST_DIGITS {
            return Some([self.fixed(widths.0)?, self.fixed(widths.1)?]);
        }
        let both = self.fixed(widths.0 + widths.1)?;
        Some([both >> (6 * widths.1), both & ((1 << (6 * widths.1)) - 1)])
    }

    /// Reads a number of at most 60 bits, in its shortest spelling.
    #[inline(always)]
    pub fn number(&mut self) -> Option<u64> {
        let mut value = 0;
        for place in 0..12 {
            let digit = self.digit()?;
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
