//! Rows as JSON objects: one on each line, pretty-printed, or in an array.
//!
//! Only a row's own members are parsed here, so that each keeps its spelling and none is copied.
//! `serde_json` checks what is nested. `NaN` and `Infinity`, which Python writes, are numbers.

use foldhash::HashMap;
use serde::de::IgnoredAny;

use super::row::{Row, Span, Step, Token, UTF8_BOM, Value, find_any};

/// Finds rows, and gives each key a column when it is first seen.
pub(super) struct JsonParser {
    /// Whether brackets may stand between rows.
    in_array: bool,
    /// Brackets opened and not yet closed.
    pub(super) open_arrays: i64,
    pub(super) columns: Vec<String>,
    /// Each key with its quotes. Rows mostly repeat one order, so the next key is tried first.
    quoted_keys: Vec<Vec<u8>>,
    by_name: HashMap<String, usize>,
}

/// Why parsing stopped early.
enum Halt {
    Short,
    Expected(&'static str),
    Nested(serde_json::Error),
}

impl JsonParser {
    pub(super) fn new(in_array: bool, columns: &[String]) -> Self {
        let mut parser = Self {
            in_array,
            open_arrays: 0,
            columns: Vec::new(),
            quoted_keys: Vec::new(),
            by_name: HashMap::default(),
        };
        for name in columns {
            parser.column_named(name);
        }
        parser
    }

    pub(super) fn parse(&mut self, text: &[u8], at_end: bool, row: &mut Row) -> Step {
        match text[0] {
            b'{' => {}
            b' ' | b'\t' | b'\n' | b'\r' | b',' => return Step::Filler(1),
            bracket @ (b'[' | b']') if self.in_array => {
                self.open_arrays += if bracket == b'[' { 1 } else { -1 };
                return Step::Filler(1);
            }
            // Files that were joined end to end each bring their own.
            _ if text.starts_with(UTF8_BOM) => return Step::Filler(UTF8_BOM.len()),
            _ => return Step::bad_line(text, at_end, "a row must be a JSON object, in `{}`"),
        }
        let known_columns = self.columns.len();
        let mut cursor = Cursor::new(text, at_end);
        let Err(halt) = self.object(&mut cursor, row) else {
            return Step::Row(cursor.at + usize::from(text.get(cursor.at) == Some(&b'\n')));
        };
        self.forget_columns_from(known_columns);
        let problem = match halt {
            Halt::Short if !at_end => return Step::NeedMore,
            Halt::Short => "the object is not closed".to_owned(),
            Halt::Expected(what) => format!("expected {what} after `{}`", cursor.last_read()),
            Halt::Nested(error) => format!("{error} of the value after `{}`", cursor.last_read()),
        };
        Step::bad_line(text, at_end, format!("not valid JSON: {problem}"))
    }

    fn object(&mut self, cursor: &mut Cursor, row: &mut Row) -> Result<(), Halt> {
        row.clear();
        row.spans.resize(self.columns.len(), Span::default());
        cursor.at += 1;
        let mut next_column = 0;
        while !cursor.take(b'}')? {
            let column = match self.quoted_keys.get(next_column) {
                Some(key) if cursor.take_text(key) => next_column,
                _ => self.key(cursor, row)?,
            };
            if !cursor.take(b':')? {
                return Err(Halt::Expected("`:`"));
            }
            row.spans[column] = cursor.value(&mut row.unescaped)?;
            next_column = column + 1;
            if !cursor.take(b',')? && cursor.peek()? != b'}' {
                return Err(Halt::Expected("`,` or `}`"));
            }
        }
        Ok(())
    }

    fn key(&mut self, cursor: &mut Cursor, row: &mut Row) -> Result<usize, Halt> {
        if cursor.peek()? != b'"' {
            return Err(Halt::Expected("a key in double quotes"));
        }
        let span = cursor.string(&mut row.unescaped)?;
        let name = std::str::from_utf8(span.value(cursor.text, &row.unescaped).text);
        let column = self.column_named(name.map_err(|_| Halt::Expected("UTF-8"))?);
        row.spans.resize(self.columns.len(), Span::default());
        Ok(column)
    }

    fn column_named(&mut self, name: &str) -> usize {
        if let Some(&column) = self.by_name.get(name) {
            return column;
        }
        self.by_name.insert(name.to_owned(), self.columns.len());
        self.quoted_keys
            .push(serde_json::Value::from(name).to_string().into_bytes());
        self.columns.push(name.to_owned());
        self.columns.len() - 1
    }

    /// The keys of a bad row make no columns.
    fn forget_columns_from(&mut self, first: usize) {
        self.quoted_keys.truncate(first);
        for name in self.columns.drain(first..) {
            self.by_name.remove(&name);
        }
    }
}

/// Visits the items of a list that [`JsonParser`] accepted, for as long as `visit` returns true.
pub(super) fn all_items(list: &[u8], mut visit: impl FnMut(Value) -> bool) -> bool {
    let mut cursor = Cursor::new(list, true);
    let mut unescaped = Vec::new();
    let mut walk = || {
        cursor.take(b'[')?;
        while !cursor.take(b']')? {
            if !visit(cursor.value(&mut unescaped)?.value(list, &unescaped)) {
                return Ok(false);
            }
            cursor.take(b',')?;
        }
        Ok::<_, Halt>(true)
    };
    walk().unwrap_or(false)
}

struct Cursor<'a> {
    text: &'a [u8],
    at: usize,
    at_end: bool,
}

impl<'a> Cursor<'a> {
    fn new(text: &'a [u8], at_end: bool) -> Self {
        Self {
            text,
            at: 0,
            at_end,
        }
    }

    fn last_read(&self) -> String {
        let read = &self.text[self.at.saturating_sub(24)..self.at];
        crate::output::harmless(String::from_utf8_lossy(read).trim())
    }

    fn current(&self) -> Result<u8, Halt> {
        self.text.get(self.at).copied().ok_or(Halt::Short)
    }

    /// The next byte that is not white space.
    #[inline]
    fn peek(&mut self) -> Result<u8, Halt> {
        while matches!(self.current()?, b' ' | b'\t' | b'\n' | b'\r') {
            self.at += 1;
        }
        self.current()
    }

    #[inline]
    fn take(&mut self, byte: u8) -> Result<bool, Halt> {
        let found = self.peek()? == byte;
        self.at += usize::from(found);
        Ok(found)
    }

    fn take_text(&mut self, text: &[u8]) -> bool {
        let found = self.text[self.at..].starts_with(text);
        self.at += if found { text.len() } else { 0 };
        found
    }

    #[inline]
    fn value(&mut self, unescaped: &mut Vec<u8>) -> Result<Span, Halt> {
        let first = self.peek()?;
        let start = self.at;
        let token = match first {
            b'"' => return self.string(unescaped),
            b'[' => self.nested(Token::List)?,
            b'{' => self.nested(Token::Object)?,
            b'-' if self.text.get(start + 1) == Some(&b'I') => self.word()?,
            b'-' | b'0'..=b'9' => self.number()?,
            _ => self.word()?,
        };
        Ok(Span::verbatim(token, start..self.at))
    }

    fn word(&mut self) -> Result<Token, Halt> {
        const WORDS: [(&[u8], Token); 6] = [
            (b"null", Token::Null),
            (b"true", Token::Boolean),
            (b"false", Token::Boolean),
            (b"NaN", Token::Float),
            (b"Infinity", Token::Float),
            (b"-Infinity", Token::Float),
        ];
        let rest = &self.text[self.at..];
        match WORDS.iter().find(|(word, _)| self.take_text(word)) {
            Some(&(_, token)) => Ok(token),
            None if WORDS.iter().any(|(word, _)| word.starts_with(rest)) => Err(Halt::Short),
            None => Err(Halt::Expected("a value")),
        }
    }

    fn number(&mut self) -> Result<Token, Halt> {
        let mut token = Token::Integer;
        self.at += usize::from(self.current()? == b'-');
        match self.current()? {
            b'0' => self.at += 1,
            _ => self.digits()?,
        }
        if self.current()? == b'.' {
            self.at += 1;
            self.digits()?;
            token = Token::Float;
        }
        if matches!(self.current()?, b'e' | b'E') {
            self.at += 1;
            self.at += usize::from(matches!(self.current()?, b'+' | b'-'));
            self.digits()?;
            token = Token::Float;
        }
        Ok(token)
    }

    fn digits(&mut self) -> Result<(), Halt> {
        let rest = &self.text[self.at..];
        match rest.iter().position(|byte| !byte.is_ascii_digit()) {
            None => return Err(Halt::Short),
            Some(0) => return Err(Halt::Expected("a digit")),
            Some(count) => self.at += count,
        }
        Ok(())
    }

    fn nested(&mut self, token: Token) -> Result<Token, Halt> {
        let mut rest = &self.text[self.at..];
        // To `serde_json`, a number that is cut after its sign or point is wrong, not short.
        while let (false, [before @ .., b'-' | b'+' | b'.' | b'e' | b'E']) = (self.at_end, rest) {
            rest = before;
        }
        let mut values = serde_json::Deserializer::from_slice(rest).into_iter::<IgnoredAny>();
        match values.next() {
            Some(Ok(_)) => self.at += values.byte_offset(),
            Some(Err(error)) if !error.is_eof() => return Err(Halt::Nested(error)),
            _ => return Err(Halt::Short),
        }
        Ok(token)
    }

    #[inline]
    fn string(&mut self, unescaped: &mut Vec<u8>) -> Result<Span, Halt> {
        let start = self.at + 1;
        self.at = find_any(self.text, start, STRING_STOPS);
        if self.current()? != b'"' {
            return self.escaped_string(start, unescaped);
        }
        self.at += 1;
        Ok(Span::verbatim(Token::String, start..self.at - 1))
    }

    fn escaped_string(&mut self, mut start: usize, out: &mut Vec<u8>) -> Result<Span, Halt> {
        let first = out.len();
        loop {
            self.at = find_any(self.text, start, STRING_STOPS);
            out.extend_from_slice(&self.text[start..self.at]);
            match self.current()? {
                b'"' => break,
                b'\\' => out.extend_from_slice(self.escape()?.encode_utf8(&mut [0; 4]).as_bytes()),
                _ => return Err(Halt::Expected("a closing quote")),
            }
            start = self.at;
        }
        self.at += 1;
        Ok(Span::unescaped(Token::String, first..out.len()))
    }

    fn escape(&mut self) -> Result<char, Halt> {
        self.at += 1;
        let code = self.current()?;
        self.at += 1;
        Ok(match code {
            b'"' | b'\\' | b'/' => code.into(),
            b'b' => '\u{8}',
            b'f' => '\u{c}',
            b'n' => '\n',
            b'r' => '\r',
            b't' => '\t',
            b'u' => self.code_point()?,
            _ => return Err(Halt::Expected("a doubled backslash")),
        })
    }

    /// Half of a surrogate pair becomes `?`, as it does in Druid.
    fn code_point(&mut self) -> Result<char, Halt> {
        let first = self.code_unit()?;
        let after_first = self.at;
        if (0xd800..0xdc00).contains(&first) && self.take_text(b"\\u") {
            if let Some(Ok(letter)) = char::decode_utf16([first, self.code_unit()?]).next() {
                return Ok(letter);
            }
            self.at = after_first;
        }
        Ok(char::from_u32(first.into()).unwrap_or('?'))
    }

    fn code_unit(&mut self) -> Result<u16, Halt> {
        (0..4).try_fold(0, |unit, _| {
            let digit = char::from(self.current()?).to_digit(16);
            self.at += 1;
            Ok(unit << 4 | digit.ok_or(Halt::Expected("four hex digits"))? as u16)
        })
    }
}

const STRING_STOPS: [u8; 3] = [b'"', b'\\', b'\n'];
