//! Finds a delimited file's delimiter and header in its first rows.

use ovate_common::{Error, Result};

use super::csv::{Dialect, Padding};
use super::row::{Row, Step, count_line_ends, line_length};
use super::stray_quotes::StrayQuotes;
use crate::input::excerpt;
use crate::input::options::InputOptions;

const SAMPLED_ROWS: usize = 100;
/// Among delimiters that fit equally well, the last wins.
const DELIMITERS: [&str; 4] = ["|", ",", ";", "\t"];

/// What the top of a file says.
pub(super) struct Heading {
    pub(super) dialect: Dialect,
    /// A column that the header does not name has an empty name.
    pub(super) columns: Vec<String>,
    /// Where the rows start.
    pub(super) length: usize,
    pub(super) warnings: Vec<String>,
    /// What the header shows, if it covers several lines.
    pub(super) stray_quotes: StrayQuotes,
}

/// A row that is not blank, before anything is known of the table.
struct Record {
    start: usize,
    end: usize,
    cells: Vec<String>,
}

impl Record {
    fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells
            .iter()
            .map(|cell| cell.trim())
            .filter(|cell| !cell.is_empty())
    }

    /// The number of cells, less the empty ones at the end.
    fn width(&self) -> usize {
        let last = self.cells.iter().rposition(|cell| !cell.trim().is_empty());
        last.map_or(0, |index| index + 1)
    }

    /// A cell that is more like a number or a date than like a name.
    fn first_value(&self) -> Option<&str> {
        self.filled().find(|cell| {
            let digits = cell.chars().filter(char::is_ascii_digit).count();
            digits > 2 * cell.chars().filter(|letter| letter.is_alphabetic()).count()
        })
    }
}

/// `sample` is the start of the file; `whole` says that it is all of it.
pub(super) fn read_heading(sample: &[u8], whole: bool, options: &InputOptions) -> Result<Heading> {
    let mut start = 0;
    for _ in 0..options.skip_rows.unwrap_or(0) {
        match line_length(&sample[start..]) {
            Some(length) => start += length,
            None => return Err(Error::failed("`input.skipRows` skips too many lines")),
        }
    }
    let hint = separator_hint(&sample[start..]);
    start += hint.map_or(0, |(_, length)| length);
    let stated = options
        .delimiter
        .as_deref()
        .or(hint.map(|(delimiter, _)| delimiter));
    let (mut dialect, records) = stated
        .map_or(DELIMITERS.to_vec(), |delimiter| vec![delimiter])
        .into_iter()
        .map(|delimiter| dialect_of(delimiter, options))
        .map(|dialect| {
            let records = records(sample, start, whole, &dialect);
            (dialect, records)
        })
        .max_by_key(|(dialect, records)| fitness(dialect, records, options))
        .expect("there is a delimiter to try");
    if records.is_empty() && !sample[start..].trim_ascii().is_empty() {
        return Err(Error::failed(
            "no row of a table was found; check its quotes and `input.format`",
        ));
    }

    let (mut warnings, mut stray_quotes) = (Vec::new(), StrayQuotes::default());
    let (mut columns, mut length) = (options.columns.clone(), start);
    if !options.header.unwrap_or(columns.is_empty()) {
        if columns.is_empty() {
            let width = usual(records.iter().map(|record| record.cells.len())).0;
            columns = (0..width).map(default_name).collect();
        }
    } else if let Some(header) = pick_header(&records, options) {
        warnings.extend(title_warning(sample, start, header));
        length = header.end;
        let text = sample[header.start..header.end].trim_ascii_end();
        let first_line = count_line_ends(&sample[..header.start]) + 1;
        let last_line = first_line + count_line_ends(text);
        if last_line > first_line {
            let width = header.cells.len();
            stray_quotes.add(text, first_line..=last_line, &dialect.delimiter, width);
        }
        if header.width() > 1 && header.first_value().is_none() {
            dialect.header = Some(sample[header.start..header.end].trim_ascii_end().to_vec());
        }
        if !options.trim && is_padded(header) {
            dialect.padding = Padding::AfterDelimiter;
        }
        if columns.is_empty() {
            let raw = std::str::from_utf8(&sample[header.start..header.end]);
            raw.map_err(|_| Error::failed("the header is not UTF-8; name its `input.encoding`"))?;
            warnings.extend(values_warning(header).filter(|_| options.header.is_none()));
            columns = names(&sample[header.start..], &dialect);
        }
    }
    Ok(Heading {
        dialect,
        columns,
        length,
        warnings,
        stray_quotes,
    })
}

/// What Druid calls a column without a name.
pub(super) fn default_name(index: usize) -> String {
    format!("column_{}", index + 1)
}

/// Excel's `sep=;` line: the delimiter, and the line's length.
fn separator_hint(text: &[u8]) -> Option<(&str, usize)> {
    let length = line_length(text)?;
    let line = std::str::from_utf8(&text[..length]).ok()?;
    let delimiter = line.trim_end_matches(['\r', '\n']).strip_prefix("sep=")?;
    (delimiter.len() == 1).then_some((delimiter, length))
}

fn dialect_of(delimiter: &str, options: &InputOptions) -> Dialect {
    Dialect {
        delimiter: delimiter.into(),
        quotes: options.quotes,
        padding: if options.trim {
            Padding::All
        } else {
            Padding::None
        },
        list_delimiter: match &options.list_delimiter {
            same if same == delimiter => Vec::new(),
            other => other.clone().into_bytes(),
        },
        null_values: options.null_values.clone(),
        pad_short_rows: options.pad_short_rows,
        header: None,
    }
}

fn records(sample: &[u8], mut start: usize, whole: bool, dialect: &Dialect) -> Vec<Record> {
    let (mut records, mut row) = (Vec::new(), Row::default());
    while start < sample.len() && records.len() < SAMPLED_ROWS {
        let text = &sample[start..];
        let (length, cells) = match dialect.split(text, whole, &mut row) {
            Step::Row(length) => (length, strings(&row, text)),
            Step::Bad(length, _) | Step::Filler(length) => (length, Vec::new()),
            Step::NeedMore => break,
        };
        let end = start + length + usize::from(text[length - 1..].starts_with(b"\r\n"));
        records.extend(Some(Record { start, end, cells }).filter(|record| record.width() > 0));
        start = end;
    }
    records
}

fn strings(row: &Row, text: &[u8]) -> Vec<String> {
    let cells = row.values(text);
    cells
        .map(|cell| String::from_utf8_lossy(cell.text).into_owned())
        .collect()
}

/// The most frequent number, the larger on a tie, and how often it occurs.
fn usual(numbers: impl Iterator<Item = usize> + Clone) -> (usize, usize) {
    let count = |number| numbers.clone().filter(|&other| other == number).count();
    let best = numbers.clone().map(|number| (count(number), number)).max();
    best.map_or((0, 0), |(count, number)| (number, count))
}

/// A good delimiter splits the header, and gives most rows one same number of cells. In a file
/// that is said to be CSV, a comma that splits the header beats any other.
fn fitness(dialect: &Dialect, records: &[Record], options: &InputOptions) -> impl Ord + use<> {
    let counts = records.iter().map(|record| record.cells.len());
    let (cells, rows) = usual(counts.clone().filter(|&count| count > 1));
    let header = pick_header(records, options);
    let splits_header = header.is_some_and(|header| header.cells.len() > 1);
    let has_names = header.is_some_and(|header| header.first_value().is_none());
    let is_comma = dialect.delimiter == b",";
    match splits_header {
        true => (true, is_comma && options.says_csv, has_names, rows, cells),
        false => (false, is_comma, false, 0, 0),
    }
}

/// The first row of names that is as wide as the table. Rows above it are titles, unless one of
/// them is as wide and holds values.
fn header_index(records: &[Record]) -> Option<usize> {
    let with_values = records
        .iter()
        .filter(|record| record.first_value().is_some());
    let width = match usual(with_values.map(Record::width)) {
        (_, 0) => usual(records.iter().map(Record::width)).0,
        (width, _) => width,
    };
    let spans = |record: &Record| record.width() >= width && record.filled().count() + 1 >= width;
    let index = records.iter().position(spans)?;
    records[index].first_value().is_none().then_some(index)
}

fn pick_header<'a>(records: &'a [Record], options: &InputOptions) -> Option<&'a Record> {
    match options.skip_rows {
        Some(_) => records.first(),
        None => records.get(header_index(records).unwrap_or(0)),
    }
}

/// As in `time, city, price`.
fn is_padded(header: &Record) -> bool {
    let later = &header.cells[1..header.width()];
    !later.is_empty() && later.iter().all(|cell| cell.starts_with(' '))
}

/// Cuts the header again, now that its padding is known.
fn names(text: &[u8], dialect: &Dialect) -> Vec<String> {
    let mut row = Row::default();
    dialect.split(text, true, &mut row);
    let trimmed = |name: &String| name.trim().trim_start_matches('\u{feff}').to_owned();
    strings(&row, text).iter().map(trimmed).collect()
}

fn title_warning(sample: &[u8], start: usize, header: &Record) -> Option<String> {
    let above = String::from_utf8_lossy(&sample[start..header.start]);
    let mut lines = above.split(['\r', '\n']);
    let title = lines.find(|line| line.contains(char::is_alphanumeric))?;
    Some(format!(
        "the header is taken to be line {}, and what is above it (`{}`) is left out; \
         `input.skipRows` says how many lines to skip",
        count_line_ends(&sample[..header.start]) + 1,
        excerpt(title.as_bytes())
    ))
}

fn values_warning(header: &Record) -> Option<String> {
    Some(format!(
        "the header names a column `{}`; if that line is a row, name the columns with `input.columns`",
        excerpt(header.first_value()?.as_bytes())
    ))
}
