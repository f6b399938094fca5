//! Cutting a stream of bytes into messages, and reading a message's fields.

/// A tag, and a length that counts itself.
const HEADER: usize = 5;

/// The stream or a message is not what the protocol says.
#[derive(Debug)]
pub(crate) struct Lost(pub &'static str);

/// A message whose last byte has passed.
pub(crate) struct Message<'a> {
    pub tag: u8,
    /// Its body, or as much of that as was to be kept.
    pub body: Fields<'a>,
    pub is_whole: bool,
}

/// One direction of a connection. It holds no more of a message than it is asked to.
#[derive(Debug, Default)]
pub(crate) struct Frames {
    /// The header of the message at hand, and then the start of its body.
    kept: Vec<u8>,
    /// How much of that message has passed.
    seen: usize,
}

impl Frames {
    pub fn is_between_messages(&self) -> bool {
        self.seen == 0
    }

    /// The tag of the message that the input, which is not empty, starts or continues.
    pub fn tag(&self, input: &[u8]) -> u8 {
        if self.seen == 0 { input[0] } else { self.kept[0] }
    }

    /// Takes bytes of one message from the input, and keeps up to `limit` of its body. Returns how
    /// many it took, and the message if those were its last.
    pub fn take(
        &mut self,
        input: &[u8],
        limit: usize,
    ) -> Result<(usize, Option<Message<'_>>), Lost> {
        if self.seen == 0 {
            self.kept.clear();
            self.kept.shrink_to(16 << 10);
        }
        let of_header = HEADER.saturating_sub(self.seen).min(input.len());
        self.kept.extend(&input[..of_header]);
        self.seen += of_header;
        let [tag, a, b, c, d, ..] = self.kept[..] else { return Ok((of_header, None)) };
        let len = match i32::from_be_bytes([a, b, c, d]) {
            len @ 4.. => len as usize + 1,
            _ => return Err(Lost("a message has an impossible length")),
        };

        let body = &input[of_header..input.len().min(of_header + len - self.seen)];
        let room = (HEADER + limit).saturating_sub(self.kept.len());
        self.kept.extend(&body[..body.len().min(room)]);
        self.seen = (self.seen + body.len()) % len;
        let message = (self.seen == 0).then(|| Message {
            tag,
            body: Fields(&self.kept[HEADER..]),
            is_whole: self.kept.len() == len,
        });
        Ok((of_header + body.len(), message))
    }
}

/// Appends a message.
pub(crate) fn write(out: &mut Vec<u8>, tag: u8, body: &[u8]) {
    out.push(tag);
    out.extend((body.len() as u32 + 4).to_be_bytes());
    out.extend(body);
}

/// What is left of a message's body. Each method gives `None` past its end.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn bytes(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub fn u16(&mut self) -> Option<u16> {
        Some(u16::from_be_bytes(self.bytes(2)?.try_into().ok()?))
    }

    pub fn u32(&mut self) -> Option<u32> {
        Some(u32::from_be_bytes(self.bytes(4)?.try_into().ok()?))
    }

    /// Up to a zero byte.
    pub fn string(&mut self) -> Option<&'a [u8]> {
        let string = self.bytes(self.0.iter().position(|&byte| byte == 0)?);
        self.u8().and(string)
    }

    /// A value after its length. The inner `None` is NULL.
    pub fn value(&mut self) -> Option<Option<&'a [u8]>> {
        match self.u32()? {
            u32::MAX => Some(None),
            len => self.bytes(len as usize).map(Some),
        }
    }

    /// Items after their count.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.u16()?).map(|_| item(self)).collect()
    }
}
