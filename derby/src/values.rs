//! Parameters, rows and SQL statuses, in DRDA's formatted data (FD:OCA).
//!
//! A description is a run of triplets: a length byte that counts itself, a kind, an id, and then, in
//! those that list columns, a type byte and a two-byte length per column. An odd type may be null.
//!
//! A row is a status, a byte that is `0xFF` if there is no data, and the columns:
//!
//! | Column | Bytes |
//! |---|---|
//! | any that may be null | first `0xFF` for null, with nothing more, or 0 |
//! | text, short binary | a two-byte length, then the value |
//! | blob | a number that is 0 if it is empty; otherwise it follows the row, as an object of its own |

use std::collections::VecDeque;

use crate::frame::{Object, Reader};
use crate::{Error, Result, code};

const NULL: u8 = 0xFF;
const COLUMN_LIST: u8 = 0x76;
const COLUMN_LIST_CONTINUED: u8 = 0x7F;
const COLUMN_LIST_ID: u8 = 0xD0;
/// The triplet that makes one row out of the column list.
const ONE_ROW: [u8; 6] = [6, 0x71, 0xE4, COLUMN_LIST_ID, 0, 1];
const MOST_COLUMNS_IN_A_LIST: usize = 84;

const LONG_TEXT: u8 = 0x40;
const BLOB: u8 = 0xC8;
const CLOB: u8 = 0xCE;
/// The kinds of text and binary that begin with their length.
const COUNTED: [u8; 6] = [0x28, 0x2A, 0x32, 0x34, 0x3E, LONG_TEXT];
const NULLABLE: u8 = 1;
const LONGEST_TEXT: usize = 32_700;
/// Ends a blob, to say that the client could read all of it.
const BLOB_IS_WHOLE: u8 = 0x7F;

/// The value of a `?`.
#[derive(Debug, Clone, Copy)]
pub enum Parameter<'a> {
    /// For a `VARCHAR`.
    Text(&'a str),
    /// For a `BLOB`.
    Bytes(&'a [u8]),
}

/// The bytes of each column, or null. Text is UTF-8.
pub type Row = Vec<Option<Vec<u8>>>;

/// The objects that carry a statement's parameters.
pub(crate) fn encode(parameters: &[Parameter]) -> Result<Vec<Object>> {
    if parameters.is_empty() {
        return Ok(Vec::new());
    }
    if parameters.len() > MOST_COLUMNS_IN_A_LIST {
        return Err(Error::Unsupported("so many parameters"));
    }
    let mut types = vec![3 + 3 * parameters.len() as u8, COLUMN_LIST, COLUMN_LIST_ID];
    let mut row = vec![0];
    let mut blobs = Vec::new();
    for parameter in parameters {
        row.push(0);
        match *parameter {
            Parameter::Text(text) if text.len() > LONGEST_TEXT => {
                return Err(Error::Unsupported("so long a text"));
            }
            Parameter::Text(text) => {
                types.extend([LONG_TEXT | NULLABLE, 0x7F, 0xFF]);
                row.extend((text.len() as u16).to_be_bytes());
                row.extend(text.as_bytes());
            }
            Parameter::Bytes(bytes) => {
                let length =
                    i32::try_from(bytes.len()).or(Err(Error::Unsupported("so long a blob")))?;
                types.extend([BLOB | NULLABLE, 0x80, 4]);
                row.extend(length.to_be_bytes());
                if length > 0 {
                    blobs.push(Object::new(
                        code::BLOB,
                        [&[0], bytes, &[BLOB_IS_WHOLE]].concat(),
                    ));
                }
            }
        }
    }
    types.extend(ONE_ROW);
    let values = [
        Object::new(code::VALUE_TYPES, types),
        Object::new(code::VALUE_BYTES, row),
    ];
    Ok([Object::of(code::VALUES, values)]
        .into_iter()
        .chain(blobs)
        .collect())
}

/// How a statement or a fetch went, if it did not fail.
#[derive(Debug, PartialEq)]
pub(crate) enum Status {
    Fine,
    NoMoreRows,
}

impl Status {
    pub(crate) fn parse(bytes: &[u8]) -> Result<Self> {
        let cut_short = || Error::Protocol("a status is cut short".to_owned());
        Self::read(&mut Reader(bytes)).ok_or_else(cut_short)?
    }

    /// `None` if the bytes end first.
    fn read(reader: &mut Reader) -> Option<Result<Self>> {
        const PRODUCT: usize = 8;
        const COUNTERS_AND_WARNING_FLAGS: usize = 6 * 4 + 11;
        if is_null(reader)? {
            return Some(Ok(Self::Fine));
        }
        let sql_code = reader.number(4)? as i32;
        let state = String::from_utf8_lossy(reader.bytes(5)?).into_owned();
        reader.bytes(PRODUCT)?;
        let mut message = Vec::new();
        if !is_null(reader)? {
            reader.bytes(COUNTERS_AND_WARNING_FLAGS)?;
            let _database = reader.counted()?;
            message = [reader.counted()?, reader.counted()?].concat();
        }
        let has_diagnostics = !is_null(reader)?;
        Some(match sql_code {
            ..0 => Err(sql_error(state, &String::from_utf8_lossy(&message))),
            _ if has_diagnostics => Err(Error::Unsupported("a status with diagnostics")),
            100 => Ok(Self::NoMoreRows),
            _ => Ok(Self::Fine),
        })
    }
}

/// The message is the arguments and then the code, with `0x14` between them.
fn sql_error(state: String, message: &str) -> Error {
    let parts = message.split('\u{14}');
    let arguments = parts.filter(|part| !part.is_empty() && !part.starts_with(&state));
    Error::Sql {
        arguments: arguments.map(str::to_owned).collect(),
        state,
    }
}

fn is_null(reader: &mut Reader) -> Option<bool> {
    Some(reader.bytes(1)? == [NULL])
}

/// The rows of a query, gathered reply by reply.
pub(crate) struct Rows {
    /// Each column's type, and its length field.
    columns: Vec<(u8, usize)>,
    rows: Vec<Row>,
    /// The start of a row whose rest is in the next block.
    unread: Vec<u8>,
    /// The row and column of each blob that is yet to come.
    awaited: VecDeque<(usize, usize)>,
    ended: bool,
}

/// One column of a row, as its block has it.
enum Cell<'a> {
    Null,
    Here(&'a [u8]),
    Later,
}

impl Rows {
    pub(crate) fn new(description: &[u8]) -> Result<Self> {
        let malformed = || Error::Protocol("a query's description is malformed".to_owned());
        let columns = columns_of(description).ok_or_else(malformed)?;
        let is_known = |kind: u8| kind == BLOB || kind == CLOB || COUNTED.contains(&kind);
        if !columns.iter().all(|(kind, _)| is_known(kind & !NULLABLE)) {
            return Err(Error::Unsupported("columns other than text and binary"));
        }
        Ok(Self {
            columns,
            rows: Vec::new(),
            unread: Vec::new(),
            awaited: VecDeque::new(),
            ended: false,
        })
    }

    /// Takes in one reply, and says whether there is more to fetch.
    pub(crate) fn take(&mut self, reply: Vec<Object>) -> Result<bool> {
        for object in reply {
            match object.code {
                code::QUERY_DATA => self.take_block(&object.body)?,
                code::BLOB => self.take_blob(&object.body)?,
                code::QUERY_ENDED => self.ended = true,
                _ => {}
            }
        }
        if self.ended && !(self.awaited.is_empty() && self.unread.is_empty()) {
            return Err(Error::Protocol("a query ended within a row".to_owned()));
        }
        Ok(!self.ended)
    }

    pub(crate) fn finish(self) -> Vec<Row> {
        self.rows
    }

    fn take_block(&mut self, block: &[u8]) -> Result<()> {
        let bytes = [&self.unread, block].concat();
        let mut rest = bytes.as_slice();
        loop {
            let mut reader = Reader(rest);
            let Some(status) = Status::read(&mut reader).transpose()? else {
                break;
            };
            let Some(is_empty) = is_null(&mut reader) else {
                break;
            };
            if !is_empty {
                let cells = self
                    .columns
                    .iter()
                    .map(|column| read_cell(&mut reader, *column));
                let Some(cells) = cells.collect() else { break };
                self.push(cells);
            }
            self.ended |= status == Status::NoMoreRows;
            rest = reader.0;
        }
        self.unread = rest.to_vec();
        Ok(())
    }

    fn push(&mut self, cells: Vec<Cell>) {
        let mut row = Row::new();
        for cell in cells {
            if let Cell::Later = cell {
                self.awaited.push_back((self.rows.len(), row.len()));
            }
            row.push(match cell {
                Cell::Here(bytes) => Some(bytes.to_vec()),
                Cell::Null | Cell::Later => None,
            });
        }
        self.rows.push(row);
    }

    fn take_blob(&mut self, bytes: &[u8]) -> Result<()> {
        let stray = || Error::Protocol("a blob belongs to no row".to_owned());
        let (row, column) = self.awaited.pop_front().ok_or_else(stray)?;
        let null_mark = usize::from(self.columns[column].0 & NULLABLE);
        self.rows[row][column] = bytes.get(null_mark..).map(<[u8]>::to_vec);
        Ok(())
    }
}

fn columns_of(description: &[u8]) -> Option<Vec<(u8, usize)>> {
    let mut reader = Reader(description);
    let mut columns = Vec::new();
    while let Some(length) = reader.number(1) {
        if let [COLUMN_LIST | COLUMN_LIST_CONTINUED, _id, list @ ..] =
            reader.bytes(length.checked_sub(1)?)?
        {
            let mut list = Reader(list);
            while let Some(kind) = list.number(1) {
                columns.push((kind as u8, list.number(2)?));
            }
        }
    }
    Some(columns)
}

fn read_cell<'a>(reader: &mut Reader<'a>, (kind, length): (u8, usize)) -> Option<Cell<'a>> {
    if kind & NULLABLE != 0 && is_null(reader)? {
        return Some(Cell::Null);
    }
    if COUNTED.contains(&(kind & !NULLABLE)) {
        return reader.counted().map(Cell::Here);
    }
    // A blob's length field gives the width of the number that stands in for it.
    Some(match reader.number(length & 0x7FFF)? {
        0 => Cell::Here(&[]),
        _ => Cell::Later,
    })
}
