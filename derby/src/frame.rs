//! How objects travel: in frames (DRDA's "data stream structures"), chained into a request or a reply.
//!
//! All numbers are big-endian. A frame:
//!
//! | Bytes | Meaning |
//! |---|---|
//! | 2 | Length of this piece, these two bytes included. With the top bit set, another piece follows: a length like this one, then more of the body. |
//! | 1 | `0xD0` |
//! | 1 | `0x40`: another frame follows. `0x10`: it belongs to the same command. Low bits: 1 command, 2 reply message, 3 data. |
//! | 2 | The command's number in its chain |
//! | | The body: objects |
//!
//! An object:
//!
//! | Bytes | Meaning |
//! |---|---|
//! | 2 | Length, with these four bytes. With the top bit set, the length of the header alone. |
//! | 2 | Code point |
//! | 0 to 8 | The rest of a long header: the body's length. If there is none, the body fills the frame. |
//! | | The body: bytes, or more objects |

use tokio::io::{AsyncRead, AsyncReadExt};

use crate::{Error, Result};

const MAGIC: u8 = 0xD0;
const CHAINED: u8 = 0x40;
const SAME_COMMAND: u8 = 0x10;
const COMMAND: u8 = 1;
const MESSAGE: u8 = 2;
const DATA: u8 = 3;
const MORE: u16 = 0x8000;
const LONGEST: usize = 0x7FFF;
const OBJECT_HEADER: usize = 4;

#[derive(Clone)]
pub(crate) struct Object {
    pub(crate) code: u16,
    pub(crate) body: Vec<u8>,
    /// Whether it is one of the server's reply messages, whose members tell how a command went.
    pub(crate) is_message: bool,
}

impl Object {
    pub(crate) fn new(code: u16, body: impl Into<Vec<u8>>) -> Self {
        Self {
            code,
            body: body.into(),
            is_message: false,
        }
    }

    pub(crate) fn short(code: u16, value: u16) -> Self {
        Self::new(code, value.to_be_bytes())
    }

    pub(crate) fn of(code: u16, members: impl IntoIterator<Item = Self>) -> Self {
        let body: Vec<_> = members
            .into_iter()
            .flat_map(|member| member.encode())
            .collect();
        Self::new(code, body)
    }

    pub(crate) fn members(&self) -> Result<Vec<Self>> {
        decode(&self.body)
    }

    fn encode(&self) -> Vec<u8> {
        let code = self.code.to_be_bytes();
        let length = OBJECT_HEADER + self.body.len();
        if length <= LONGEST {
            return [&(length as u16).to_be_bytes()[..], &code, &self.body].concat();
        }
        let long_length = (self.body.len() as u32).to_be_bytes();
        let header = MORE | (OBJECT_HEADER + long_length.len()) as u16;
        [&header.to_be_bytes()[..], &code, &long_length, &self.body].concat()
    }
}

pub(crate) fn find(objects: &[Object], code: u16) -> Result<&Object> {
    let found = objects.iter().find(|object| object.code == code);
    found.ok_or_else(|| Error::Protocol(format!("its reply lacks object {code:#06X}")))
}

fn decode(bytes: &[u8]) -> Result<Vec<Object>> {
    let mut reader = Reader(bytes);
    let mut objects = Vec::new();
    while !reader.0.is_empty() {
        let object = reader.object();
        objects.push(object.ok_or_else(|| Error::Protocol("an object is cut short".to_owned()))?);
    }
    Ok(objects)
}

/// Takes from the front of some bytes, or gives `None` if there are too few.
pub(crate) struct Reader<'a>(pub(crate) &'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    /// An unsigned number of up to eight bytes.
    pub(crate) fn number(&mut self, width: usize) -> Option<usize> {
        let bytes = self.bytes(width).filter(|bytes| bytes.len() <= 8)?;
        let number = bytes
            .iter()
            .fold(0, |number, byte| number << 8 | u64::from(*byte));
        number.try_into().ok()
    }

    /// Bytes after their two-byte count.
    pub(crate) fn counted(&mut self) -> Option<&'a [u8]> {
        let count = self.number(2)?;
        self.bytes(count)
    }

    fn object(&mut self) -> Option<Object> {
        let (length, code) = (self.number(2)?, self.number(2)? as u16);
        let rest = (length & LONGEST).checked_sub(OBJECT_HEADER)?;
        let body_length = match (length > LONGEST, rest) {
            (false, _) => rest,
            (true, 0) => self.0.len(),
            (true, width) => self.number(width)?,
        };
        Some(Object::new(code, self.bytes(body_length)?))
    }
}

/// A command, and the data objects that go with it.
pub(crate) struct Request(Vec<Object>);

impl Request {
    pub(crate) fn new(command: Object) -> Self {
        Self(vec![command])
    }

    pub(crate) fn with(mut self, data: impl IntoIterator<Item = Object>) -> Self {
        self.0.extend(data);
        self
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for (position, object) in self.0.iter().enumerate() {
            let kind = if position == 0 { COMMAND } else { DATA };
            let is_last = position + 1 == self.0.len();
            let flags = if is_last { 0 } else { CHAINED | SAME_COMMAND };
            let frame = [&[MAGIC, flags | kind, 0, 1][..], &object.encode()].concat();
            let mut pieces = frame.chunks(LONGEST - 2).peekable();
            while let Some(piece) = pieces.next() {
                let more = pieces.peek().map_or(0, |_| MORE);
                bytes.extend((more | (piece.len() + 2) as u16).to_be_bytes());
                bytes.extend(piece);
            }
        }
        bytes
    }
}

/// The objects of one chain of frames.
pub(crate) async fn read_reply(stream: &mut (impl AsyncRead + Unpin)) -> Result<Vec<Object>> {
    let mut objects = Vec::new();
    loop {
        let mut length = stream.read_u16().await?;
        // Checked before waiting for the rest, which another kind of server would never send.
        if stream.read_u8().await? != MAGIC {
            return Err(Error::Protocol("it does not speak DRDA".to_owned()));
        }
        let flags = stream.read_u8().await?;
        stream.read_u16().await?;
        let mut body = Vec::new();
        let mut header = 6;
        loop {
            let size = usize::from(length & !MORE).checked_sub(header);
            let size = size.ok_or_else(|| Error::Protocol("a frame is too short".to_owned()))?;
            let start = body.len();
            body.resize(start + size, 0);
            stream.read_exact(&mut body[start..]).await?;
            if length & MORE == 0 {
                break;
            }
            (length, header) = (stream.read_u16().await?, 2);
        }
        // Derby may pack an SQL status into the frame of the message that it belongs to.
        let mut decoded = decode(&body)?;
        if let Some(first) = decoded.first_mut() {
            first.is_message = flags & 0x0F == MESSAGE && first.code != crate::code::STATUS;
        }
        objects.extend(decoded);
        if flags & CHAINED == 0 {
            return Ok(objects);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn complaint(mut bytes: &[u8]) -> String {
        read_reply(&mut bytes).await.err().unwrap().to_string()
    }

    /// The headers are those that Derby's JDBC client sends for a blob of this size.
    #[test]
    fn cuts_a_long_object_into_pieces() {
        let command = Object::of(0x200B, []);
        let bytes = Request::new(command)
            .with([Object::new(0x146C, vec![0; 40_002])])
            .encode();
        let frame = &bytes[10..];
        assert_eq!(
            frame[..14],
            [
                0xFF, 0xFF, 0xD0, 3, 0, 1, 0x80, 8, 0x14, 0x6C, 0, 0, 0x9C, 0x42
            ]
        );
        assert_eq!(frame[0x7FFF..][..2], [0x1C, 0x53]);
        assert_eq!(frame.len(), 0x7FFF + 0x1C53);
    }

    #[tokio::test]
    async fn rejects_another_protocol() {
        assert!(
            complaint(b"HTTP/1.1 400")
                .await
                .contains("does not speak DRDA")
        );
    }

    #[tokio::test]
    async fn rejects_a_frame_shorter_than_its_header() {
        assert!(
            complaint(&[0, 5, MAGIC, 2, 0, 1])
                .await
                .contains("too short")
        );
    }

    #[tokio::test]
    async fn rejects_an_object_longer_than_its_frame() {
        let frame_header = [0, 14, MAGIC, DATA, 0, 1];
        let claims_four_gigabytes = [0x80, 8, 0x14, 0x6C, 0xFF, 0xFF, 0xFF, 0xFF];
        let bytes = [&frame_header[..], &claims_four_gigabytes].concat();
        assert!(complaint(&bytes).await.contains("cut short"));
    }
}
