//! The first pass over a text file: its layout, its columns' types, and where it can be split.

use std::io::Read;

use encoding_rs::{Encoding, UTF_8};
use ovate_common::{Error, Result};

use super::csv::Dialect;
use super::encoding::{guess_encoding, is_seekable, marked_encoding, open_text};
use super::header::{default_name, read_heading};
use super::number::DecimalMark;
use super::profile::{NumberStyle, Profile};
use super::row::{UTF8_BOM, count_line_ends, line_length};
use super::rows::{Parser, Position, Rows, Syntax};
use super::stray_quotes::StrayQuotes;
use super::{TextLayout, TextPart};
use crate::input::detect::Format;
use crate::input::options::InputOptions;
use crate::input::union::Column;
use crate::input::{Part, Piece, Survey, Surveyor};

const SAMPLE_BYTES: u64 = 1 << 20;
const REPLACEMENT: &[u8] = "\u{fffd}".as_bytes();

/// `head` is the file's first bytes, decompressed.
pub(in crate::input) fn survey(file: &Surveyor, format: Format, head: &[u8]) -> Result<Survey> {
    let stated = marked_encoding(head).or(file.options.encoding);
    let attempt = |encoding, give_up_unless_utf8| {
        TextSurveyor {
            file,
            format,
            encoding,
            give_up_unless_utf8,
            ignore_quotes: false,
        }
        .survey()
    };
    if let Some(survey) = attempt(stated.unwrap_or(UTF_8), stated.is_none())? {
        return Ok(survey);
    }
    let encoding = guess_encoding(&file.source, &file.storage)?;
    let mut survey = attempt(encoding, false)?.expect("this attempt does not give up");
    if encoding != UTF_8 {
        let warning =
            "not UTF-8, so read as Windows-1252; `input.encoding` names another code page";
        survey.warnings.push(warning.to_owned());
    }
    Ok(survey)
}

struct TextSurveyor<'a> {
    file: &'a Surveyor,
    format: Format,
    encoding: &'static Encoding,
    give_up_unless_utf8: bool,
    /// Whether an earlier pass found that quotes are plain text.
    ignore_quotes: bool,
}

/// The top of a file, up to its first row.
struct Opening {
    syntax: Syntax,
    columns: Vec<String>,
    start: Position,
    warnings: Vec<String>,
    stray_quotes: StrayQuotes,
}

/// What the rows showed.
struct Tally {
    profiles: Vec<Profile>,
    /// Where each piece starts, and its number of good rows.
    cuts: Vec<(Position, u64)>,
    /// The first line with bytes that its encoding has no letter for.
    undecoded_line: Option<u64>,
}

impl TextSurveyor<'_> {
    fn survey(&self) -> Result<Option<Survey>> {
        let Surveyor {
            source, storage, ..
        } = self.file;
        let mut sample = Vec::new();
        open_text(source, self.encoding, 0..SAMPLE_BYTES, storage)?.read_to_end(&mut sample)?;
        let invalid = std::str::from_utf8(&sample).is_err_and(|error| error.error_len().is_some());
        if invalid && self.give_up_unless_utf8 {
            return Ok(None);
        }
        let Opening {
            syntax,
            mut columns,
            start,
            mut warnings,
            mut stray_quotes,
        } = self.opening(&sample)?;
        let reader = open_text(source, self.encoding, start.offset..u64::MAX, storage)?;
        let mut rows = Rows::new(reader, start, &syntax, &columns);
        let Some(Tally {
            mut profiles,
            cuts,
            undecoded_line,
        }) = self.tally(&mut rows, &syntax, columns.len(), &mut stray_quotes)?
        else {
            return Ok(None);
        };
        if let (Some(finding), Syntax::Delimited(dialect)) = (stray_quotes.finding(), &syntax) {
            // Many programs that write tabs know no quoting. Those that write CSV do.
            if dialect.delimiter == b"\t" && !self.file.options.quotes_stated {
                return self.survey_ignoring_quotes(&finding);
            }
            warnings.push(format!(
                "{finding}; they are read as one row, and `input.quote=false` reads quotes as \
                 plain text"
            ));
        }
        warnings.extend(undecoded_line.map(|line| {
            format!(
                "line {line} has `\u{fffd}`, which stands for bytes that are not {}; check \
                 `input.encoding`, and that the file is whole",
                self.encoding.name()
            )
        }));
        warnings.extend(rows.repeated_header.map(|line| {
            format!("line {line} repeats the header; it and any others like it are left out")
        }));
        if let Parser::Json(parser) = rows.parser {
            if parser.open_arrays != 0 {
                return Err(Error::failed(
                    "the JSON array is not closed; is the file cut short?",
                ));
            }
            columns = parser.columns;
        }
        profiles.resize_with(columns.len(), Profile::default);
        let has_points = profiles.iter().any(|it| it.proves(DecimalMark::Point));
        let (typed, mark) = match &syntax {
            Syntax::Delimited(dialect) => self.cell_columns(dialect, &mut columns, profiles)?,
            _ => {
                let named = profiles.into_iter().zip(&columns);
                let typed = named.map(|(profile, name)| profile.into_json_column(name));
                (typed.collect(), DecimalMark::Point)
            }
        };
        let encoding = self.encoding.name().to_owned();
        let layout = TextLayout {
            encoding,
            syntax,
            columns,
            mark,
            has_only_decimal_commas: mark == DecimalMark::Comma && !has_points,
            respelled_dates: None,
            respelled_numbers: Vec::new(),
        };
        Ok(Some(Survey {
            columns: typed,
            pieces: self.pieces(&layout, &cuts, rows.position.offset),
            warnings,
        }))
    }

    fn survey_ignoring_quotes(&self, finding: &str) -> Result<Option<Survey>> {
        let again = Self {
            ignore_quotes: true,
            ..*self
        };
        Ok(again.survey()?.map(|mut survey| {
            survey.warnings.push(format!(
                "{finding}; quotes are read as plain text, and `input.quote=true` reads those \
                 lines as one row"
            ));
            survey
        }))
    }

    fn opening(&self, sample: &[u8]) -> Result<Opening> {
        let text = sample.strip_prefix(UTF8_BOM).unwrap_or(sample);
        let start_after = |length: usize| Position {
            offset: (sample.len() - text.len() + length) as u64,
            line: 1 + count_line_ends(&text[..length]),
        };
        if self.format == Format::Json {
            return Ok(Opening {
                syntax: json_syntax(text.trim_ascii_start()),
                columns: Vec::new(),
                start: start_after(0),
                warnings: Vec::new(),
                stray_quotes: StrayQuotes::default(),
            });
        }
        let whole = (sample.len() as u64) < SAMPLE_BYTES;
        let mut options = InputOptions::clone(&self.file.options);
        options.quotes &= !self.ignore_quotes;
        let heading = read_heading(text, whole, &options)?;
        Ok(Opening {
            syntax: Syntax::Delimited(heading.dialect),
            columns: heading.columns,
            start: start_after(heading.length),
            warnings: heading.warnings,
            stray_quotes: heading.stray_quotes,
        })
    }

    fn tally(
        &self,
        rows: &mut Rows,
        syntax: &Syntax,
        width: usize,
        stray_quotes: &mut StrayQuotes,
    ) -> Result<Option<Tally>> {
        let piece_bytes = match is_seekable(&self.file.source, self.encoding) {
            true => self.file.source.size.div_ceil(self.file.pieces),
            false => u64::MAX,
        };
        let (mut profiles, mut first_bad, mut undecoded_line) = (Vec::new(), None, None);
        let (mut cuts, mut start, mut count) = (Vec::new(), rows.position, 0);
        while let Some(found) = rows.next()? {
            if found.last_line > found.start.line
                && let Syntax::Delimited(dialect) = syntax
            {
                let lines = found.start.line..=found.last_line;
                stray_quotes.add(found.text, lines, &dialect.delimiter, width);
            }
            let row = match found.row {
                Ok(row) => row,
                Err(_) if self.give_up_unless_utf8 && std::str::from_utf8(found.text).is_err() => {
                    return Ok(None);
                }
                Err(reason) if matches!(syntax, Syntax::JsonDocument) => {
                    return Err(Error::failed(format!(
                        "line {}: {reason}",
                        found.start.line
                    )));
                }
                // Whoever reads the rows reports it.
                Err(reason) => {
                    first_bad.get_or_insert((found.start.line, reason));
                    continue;
                }
            };
            if found.start.offset - start.offset >= piece_bytes {
                cuts.push((start, count));
                (start, count) = (found.start, 0);
            }
            count += 1;
            if self.encoding != UTF_8 && memchr::memmem::find(found.text, REPLACEMENT).is_some() {
                undecoded_line.get_or_insert(found.start.line);
            }
            if profiles.len() < row.spans.len() {
                profiles.resize_with(row.spans.len(), Profile::default);
            }
            for (profile, value) in profiles.iter_mut().zip(row.values(found.text)) {
                profile.add(value, found.start.line);
            }
        }
        if let Some((line, reason)) = first_bad.filter(|_| profiles.is_empty()) {
            return Err(Error::failed(format!(
                "no row can be read; line {line}: {reason}"
            )));
        }
        cuts.push((start, count));
        Ok(Some(Tally {
            profiles,
            cuts,
            undecoded_line,
        }))
    }

    /// Names the nameless columns that have values, and leaves out the others.
    fn cell_columns(
        &self,
        dialect: &Dialect,
        names: &mut [String],
        profiles: Vec<Profile>,
    ) -> Result<(Vec<Column>, DecimalMark)> {
        let options = &self.file.options;
        let mark = match options.decimal_mark {
            Some(mark) => mark,
            None => find_decimal_mark(dialect, &profiles)?,
        };
        let style = NumberStyle {
            mark,
            grouping: options.decimal_mark.is_some()
                || profiles.iter().any(|profile| profile.proves_grouping(mark)),
            parse: options.parse_numbers,
            may_be_codes: !options.parse_numbers_stated,
        };
        let mut columns = Vec::new();
        for (index, (name, profile)) in names.iter_mut().zip(profiles).enumerate() {
            if name.is_empty() && !profile.is_empty() {
                *name = default_name(index);
            }
            if !name.is_empty() {
                columns.push(profile.into_cell_column(name, style));
            }
        }
        Ok((columns, mark))
    }

    fn pieces(&self, layout: &TextLayout, cuts: &[(Position, u64)], end: u64) -> Vec<Piece> {
        let ends = cuts
            .iter()
            .skip(1)
            .map(|(start, _)| start.offset)
            .chain([end]);
        let pieces = cuts.iter().zip(ends).map(|(&(start, rows), end)| Piece {
            part: Part::Text(Box::new(TextPart {
                layout: layout.clone(),
                start,
                end,
            })),
            bytes: if cuts.len() == 1 {
                self.file.source.size
            } else {
                end - start.offset
            },
            rows: Some(rows),
        });
        pieces.collect()
    }
}

fn json_syntax(text: &[u8]) -> Syntax {
    let first_line = &text[..line_length(text).unwrap_or(text.len())];
    match first_line.trim_ascii() {
        [b'[', ..] | b"{" => Syntax::JsonDocument,
        _ => Syntax::JsonLines,
    }
}

/// Semicolons are what spreadsheets write where the comma is the decimal mark, but not only there.
fn find_decimal_mark(dialect: &Dialect, profiles: &[Profile]) -> Result<DecimalMark> {
    let [point, comma] = DecimalMark::BOTH.map(|mark| profiles.iter().any(|p| p.proves(mark)));
    let ambiguous = profiles.iter().find_map(Profile::ambiguous_number);
    match (&dialect.delimiter[..], ambiguous) {
        (b";", Some(example)) if point == comma => Err(Error::failed(format!(
            "line {} has `{}`, which may be a fraction or thousands; say which mark starts a \
             fraction with `input.decimalMark=.` or `input.decimalMark=,`",
            example.line, example.text
        ))),
        (b";", _) if comma => Ok(DecimalMark::Comma),
        (b";", _) if !point && profiles.iter().any(Profile::suggests_decimal_comma) => {
            Ok(DecimalMark::Comma)
        }
        (b",", _) => Ok(DecimalMark::Point),
        _ if comma && !point => Ok(DecimalMark::Comma),
        _ => Ok(DecimalMark::Point),
    }
}
