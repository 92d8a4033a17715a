//! The second pass over a text file: one piece of it, as batches.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions, StringArray};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use encoding_rs::{Encoding, UTF_8};
use ovate_common::{Error, Result};
use ovate_storage::Storage;

use super::builder::{ColumnBuilder, Spelling};
use super::encoding::open_text;
use super::number::with_decimal_point;
use super::rows::{Rows, Syntax};
use super::{TextLayout, TextPart};
use crate::input::source::Source;
use crate::input::{BadRow, InputBatch, Places, ReadRequest, excerpt};

/// Ends a batch of long rows early, well before its offsets overflow.
const BATCH_BYTES: usize = 64 << 20;

pub(in crate::input) struct TextReader {
    name: Arc<str>,
    rows: Rows,
    layout: TextLayout,
    request: ReadRequest,
    /// For each wanted column, its place in a row; out of range if the file lacks it.
    positions: Vec<usize>,
}

impl TextReader {
    pub(in crate::input) fn open(
        source: &Source,
        part: &TextPart,
        request: &ReadRequest,
        storage: &Storage,
    ) -> Result<Self> {
        let layout = part.layout.clone();
        let encoding = Encoding::for_label(layout.encoding.as_bytes()).unwrap_or(UTF_8);
        let reader = open_text(source, encoding, part.start.offset..part.end, storage)?;
        let position = |name| layout.columns.iter().position(|column| column == name);
        let fields = request.schema.fields().iter();
        Ok(Self {
            name: source.name.as_str().into(),
            rows: Rows::new(reader, part.start, &layout.syntax, &layout.columns),
            positions: fields
                .map(|field| position(field.name()).unwrap_or(usize::MAX))
                .collect(),
            request: request.clone(),
            layout,
        })
    }

    fn next_batch(&mut self) -> Result<Option<InputBatch>> {
        let ReadRequest { schema, batch_size } = &self.request;
        let fields = schema.fields().iter();
        let mut builders: Vec<_> = fields.map(|f| ColumnBuilder::new(f, *batch_size)).collect();
        let spelling = Spelling {
            mark: self.layout.mark,
            list_delimiter: match &self.layout.syntax {
                Syntax::Delimited(dialect) => &dialect.list_delimiter,
                _ => &[],
            },
        };
        let (mut lines, mut bad, mut bytes) = (Vec::new(), Vec::new(), 0);
        while lines.len() + bad.len() < *batch_size && bytes < BATCH_BYTES {
            let Some(found) = self.rows.next()? else {
                break;
            };
            let line = found.start.line;
            bytes += found.text.len();
            let row = match found.row {
                Ok(row) => row,
                Err(reason) => {
                    let text = String::from_utf8_lossy(found.text);
                    bad.push(BadRow {
                        place: format!("{}, line {line}", self.name),
                        rows_before: lines.len(),
                        reason,
                        text: text.trim_end_matches(['\r', '\n']).to_owned(),
                    });
                    continue;
                }
            };
            for (builder, &position) in builders.iter_mut().zip(&self.positions) {
                let value = row.value(found.text, position);
                if !builder.push(value, &spelling) {
                    return Err(Error::failed(format!(
                        "line {line}: `{}` is not of its column's type; did the file change \
                         while it was read?",
                        excerpt(value.text)
                    )));
                }
            }
            lines.push(line);
        }
        if lines.is_empty() && bad.is_empty() {
            return Ok(None);
        }
        let rows = self.assemble(builders, lines.len())?;
        let (name, places) = (self.name.clone(), Places::Lines(lines));
        Ok(Some(InputBatch {
            rows,
            bad,
            name,
            places,
        }))
    }

    fn assemble(&self, builders: Vec<ColumnBuilder>, rows: usize) -> Result<RecordBatch> {
        let schema = self.request.schema.clone();
        let columns = builders
            .into_iter()
            .zip(schema.fields())
            .map(|(builder, field)| match &self.layout.respelled_dates {
                Some(dates) if dates.column == *field.name() => {
                    respelled(&builder.finish()?, dates.respeller())
                }
                _ if self.layout.respelled_numbers.contains(field.name()) => {
                    respelled(&builder.finish()?, with_decimal_point)
                }
                _ => builder.finish(),
            });
        let columns = columns.collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(RecordBatch::try_new_with_options(
            schema, columns, &options,
        )?)
    }
}

/// What `respell` does not know stays, for whoever parses the column to refuse.
fn respelled(column: &ArrayRef, respell: impl Fn(&str) -> Option<String>) -> Result<ArrayRef> {
    let texts = cast(column, &DataType::Utf8)?;
    let texts = texts.as_string::<i32>().iter();
    let texts: StringArray = texts
        .map(|text| text.map(|text| respell(text).map_or(Cow::Borrowed(text), Cow::Owned)))
        .collect();
    Ok(cast(&texts, column.data_type())?)
}

impl Iterator for TextReader {
    type Item = Result<InputBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_batch().transpose()
    }
}
