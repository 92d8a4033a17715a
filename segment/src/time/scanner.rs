//! A cursor over the text of a date.

use super::calendar::{HOUR, MINUTE, SECOND};

#[derive(Clone, Copy)]
pub(super) struct Scanner<'a> {
    rest: &'a [u8],
}

impl<'a> Scanner<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self {
            rest: text.as_bytes(),
        }
    }

    pub(super) fn is_done(&self) -> bool {
        self.rest.is_empty()
    }

    pub(super) fn peek(&self) -> Option<u8> {
        self.rest.first().copied()
    }

    /// Takes `byte` if it is next, in either case.
    pub(super) fn take(&mut self, byte: u8) -> bool {
        let found = self
            .peek()
            .is_some_and(|next| next.eq_ignore_ascii_case(&byte));
        self.rest = &self.rest[usize::from(found)..];
        found
    }

    /// Takes `text` if it is next, in either case.
    pub(super) fn take_text(&mut self, text: &str) -> bool {
        match self.rest.split_at_checked(text.len()) {
            Some((next, rest)) if next.eq_ignore_ascii_case(text.as_bytes()) => {
                self.rest = rest;
                true
            }
            _ => false,
        }
    }

    /// Takes the ASCII characters that pass `test`.
    pub(super) fn take_while(&mut self, test: impl Fn(u8) -> bool) -> &'a str {
        let length = self
            .rest
            .iter()
            .take_while(|&&byte| byte.is_ascii() && test(byte))
            .count();
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        str::from_utf8(taken).unwrap_or_default()
    }

    /// Takes one of `names`, whole or as its first three letters, and gives its place, counted from 1.
    pub(super) fn name(&mut self, names: &[&str]) -> Option<i64> {
        let place = names
            .iter()
            .position(|name| self.take_text(name) || self.take_text(&name[..3]))?;
        Some(place as i64 + 1)
    }

    /// How many digits are next.
    pub(super) fn digits_ahead(&self) -> usize {
        self.rest
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count()
    }

    /// Takes a number of one to `max_digits` digits.
    pub(super) fn number(&mut self, max_digits: usize) -> Option<i64> {
        let (mut value, mut count) = (0, 0);
        while count < max_digits.min(18)
            && let Some(digit @ b'0'..=b'9') = self.rest.get(count)
        {
            value = value * 10 + i64::from(digit - b'0');
            count += 1;
        }
        self.rest = &self.rest[count..];
        (count > 0).then_some(value)
    }

    /// Takes an optional sign, as 1 or -1.
    pub(super) fn sign(&mut self) -> i64 {
        if self.take(b'-') {
            return -1;
        }
        self.take(b'+');
        1
    }

    /// Takes the digits after a decimal point, as that share of `unit`, rounded down.
    pub(super) fn fraction(&mut self, unit: i64, max_digits: usize) -> Option<i64> {
        let digits = self.digits_ahead().min(max_digits);
        let significant = digits.min(9);
        let numerator = self.number(significant)?;
        self.rest = &self.rest[digits - significant..];
        Some(numerator * unit / 10_i64.pow(significant as u32))
    }

    /// Takes `Z`, `+01`, `-0130` or `+01:30:15`, as milliseconds east of UTC.
    pub(super) fn offset(&mut self) -> Option<i64> {
        if self.take(b'Z') {
            return Some(0);
        }
        if !matches!(self.peek(), Some(b'+' | b'-')) {
            return None;
        }
        let sign = self.sign();
        let mut offset = 0;
        for (unit, limit) in [(HOUR, 24), (MINUTE, 60), (SECOND, 60)] {
            let required = unit == HOUR || self.take(b':');
            match self.digits_ahead() {
                0 if !required => break,
                0 | 1 => return None,
                _ => offset += unit * self.number(2).filter(|&value| value < limit)?,
            }
        }
        Some(sign * offset)
    }
}
