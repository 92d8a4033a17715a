//! Puts JSON values together again from their fields, for a column that stores no raw values.
//!
//! Defined by `StructuredDataBuilder`. Nulls and empty objects leave no trace in the fields, so
//! they do not come back, and keys come in the order of their paths.

use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::HashMap;

use super::dictionaries::{Dictionaries, NULL_ID};
use super::document::Document;
use super::field::FieldColumn;
use super::part::{FieldEntry, Header};
use super::path::{JsonPath, Step};
use super::value::{Node, Value};
use crate::{Error, Result, limits};

pub(super) struct Rebuilder {
    dictionaries: Dictionaries,
    fields: Vec<FieldColumn>,
    root: PathTree,
    rows: usize,
    largest_row: usize,
}

#[derive(Default)]
struct PathTree {
    field: Option<usize>,
    keys: Vec<(String, PathTree)>,
    key_places: HashMap<String, usize>,
    elements: BTreeMap<usize, PathTree>,
}

impl PathTree {
    /// The node at `path`, and how many places the arrays on the way grew by.
    fn insert(&mut self, path: &JsonPath) -> Result<(&mut Self, usize)> {
        limits::check("the depth of a path", path.0.len(), limits::JSON_DEPTH)?;
        let (mut node, mut growth) = (self, 0);
        for step in &path.0 {
            node = match step {
                Step::Key(key) => {
                    let place = *node.key_places.entry(key.clone()).or_insert_with(|| {
                        node.keys.push((key.clone(), Self::default()));
                        node.keys.len() - 1
                    });
                    &mut node.keys[place].1
                }
                Step::Index(index) => {
                    let index = usize::try_from(*index)
                        .map_err(|_| Error::corrupt("a path has a negative index"))?;
                    growth += index.saturating_sub(
                        node.elements.last_key_value().map_or(0, |(&last, _)| last),
                    );
                    node.elements.entry(index).or_default()
                }
            };
        }
        Ok((node, growth))
    }
}

impl Rebuilder {
    pub(super) fn open(header: &Header, entries: &[FieldEntry], rows: usize) -> Result<Self> {
        let dictionaries = header.read_dictionaries()?;
        let (mut root, mut fields) = (PathTree::default(), Vec::new());
        let (mut gaps, mut largest_row) = (0, 8);
        for entry in entries {
            let path = entry
                .path
                .parse()
                .map_err(|_| Error::corrupt(format!("`{}` is not a path", entry.path)))?;
            let (node, growth) = root.insert(&path)?;
            node.field = Some(fields.len());
            gaps += growth * size_of::<Node>();
            limits::check("the size of a value", gaps, limits::VALUE_BYTES)?;

            let field = header.read_field(entry, &dictionaries, rows)?;
            let largest_value = field
                .dictionary()
                .iter()
                .map(|&id| dictionaries.weight(id))
                .max()
                .unwrap_or(0);
            limits::check("the size of a value", largest_value, limits::VALUE_BYTES)?;
            largest_row += entry.path.len() + largest_value;
            fields.push(field);
        }
        Ok(Self {
            dictionaries,
            fields,
            root,
            rows,
            largest_row: largest_row + gaps,
        })
    }

    pub(super) fn len(&self) -> usize {
        self.rows
    }

    /// Roughly the most bytes that a row can take.
    pub(super) fn largest_row(&self) -> usize {
        self.largest_row
    }

    pub(super) fn batch(&mut self, rows: Range<usize>) -> Result<Batch<'_>> {
        let ids = self
            .fields
            .iter_mut()
            .map(|field| field.ids(rows.clone()))
            .collect::<Result<_>>()?;
        Ok(Batch { column: self, ids })
    }
}

/// The ids of every field for some rows.
pub(super) struct Batch<'a> {
    column: &'a Rebuilder,
    ids: Vec<Vec<u32>>,
}

impl Batch<'_> {
    /// The value of a row that is not null.
    pub(super) fn value<'d>(&self, row: usize, document: &'d mut Document) -> Value<'d> {
        document.clear();
        if !self.push(&self.column.root, row, document) {
            let start = document.open();
            document.close_object(start);
        }
        document.root()
    }

    /// Pushes what a row has under `node`. If that is nothing, pushes nothing and returns false.
    fn push(&self, node: &PathTree, row: usize, document: &mut Document) -> bool {
        if let Some(id) = node
            .field
            .map(|field| self.ids[field][row])
            .filter(|&id| id != NULL_ID)
        {
            self.column.dictionaries.push(id, document);
            return true;
        }
        self.push_object(node, row, document) || self.push_array(node, row, document)
    }

    fn push_object(&self, node: &PathTree, row: usize, document: &mut Document) -> bool {
        let start = document.open();
        for (key, child) in &node.keys {
            let before = document.len();
            document.push_text(key);
            if !self.push(child, row, document) {
                document.truncate(before);
            }
        }
        close_unless_empty(document, start, Document::close_object)
    }

    fn push_array(&self, node: &PathTree, row: usize, document: &mut Document) -> bool {
        let start = document.open();
        let (mut filled, mut end) = (0, document.len());
        for (&index, child) in &node.elements {
            (filled..index).for_each(|_| document.push(Node::Null));
            filled = index;
            if self.push(child, row, document) {
                (filled, end) = (index + 1, document.len());
            }
        }
        document.truncate(end);
        close_unless_empty(document, start, Document::close_array)
    }
}

fn close_unless_empty(
    document: &mut Document,
    start: usize,
    close: fn(&mut Document, usize),
) -> bool {
    let has_content = document.len() > start + 1;
    match has_content {
        true => close(document, start),
        false => document.truncate(start),
    }
    has_content
}
