//! Takes JSON values apart into fields. Defined by `StructuredDataProcessor`.
//!
//! A field is a path that holds a scalar or an array of scalars in some row.

use arrow::array::{Array, LargeBinaryArray, NullBufferBuilder};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::Field;
use foldhash::HashMap;

use super::dictionaries::{Dictionaries, NULL_ID};
use super::document::Document;
use super::interner::Interner;
use super::path::{self, ROOT};
use super::rows::JsonRows;
use super::type_set::TypeSet;
use super::value::{Style, Value};
use crate::{Error, Result, java, limits};

/// A column taken apart.
pub(super) struct Shredded {
    pub(super) dictionaries: Dictionaries,
    /// In the order of their paths.
    pub(super) fields: Vec<FieldValues>,
    /// Whether any row holds an object, or an array that is more than scalars.
    pub(super) is_nested: bool,
    /// Each row as Smile, or as no bytes if that was not asked for. Null rows are null.
    pub(super) raw: LargeBinaryArray,
}

#[derive(Default)]
pub(super) struct FieldValues {
    pub(super) path: String,
    pub(super) types: TypeSet,
    /// The rows that have a value, ascending, each with the value's id.
    pub(super) values: Vec<(u32, u32)>,
}

impl FieldValues {
    /// The id of each of `rows` rows.
    pub(super) fn ids(&self, rows: usize) -> Vec<u32> {
        let mut ids = vec![NULL_ID; rows];
        self.values
            .iter()
            .for_each(|&(row, id)| ids[row as usize] = id);
        ids
    }
}

pub(super) fn shred(field: &Field, column: &dyn Array, with_raw: bool) -> Result<Shredded> {
    let rows = JsonRows::new(field, column)?;
    let mut shredder = Shredder::new();
    let mut document = Document::default();
    let (mut smile, mut ends, mut nulls) = (Vec::new(), vec![0_i64], NullBufferBuilder::new(0));
    for row in 0..column.len() {
        let value = rows.get(row, &mut document)?;
        if with_raw && !value.is_null() {
            value.write_smile(Style::Stored, &mut smile)?;
        }
        ends.push(smile.len() as i64);
        nulls.append(!value.is_null());
        shredder.add(ROOT_NODE, row as u32, value)?;
    }
    let raw =
        LargeBinaryArray::try_new(OffsetBuffer::new(ends.into()), smile.into(), nulls.finish())?;
    Ok(shredder.finish(raw))
}

const ROOT_NODE: usize = 0;

/// The paths seen so far, as a tree, so that no row spells out a path.
struct Shredder {
    nodes: Vec<PathNode>,
    /// Keys with quotes in them can spell one path in two ways, and Druid makes those one field.
    node_of_path: HashMap<String, usize>,
    interner: Interner,
    is_nested: bool,
}

#[derive(Default)]
struct PathNode {
    field: FieldValues,
    by_key: HashMap<Box<str>, usize>,
    by_index: Vec<usize>,
}

impl Shredder {
    fn new() -> Self {
        let mut root = PathNode::default();
        root.field.path = ROOT.to_owned();
        Self {
            nodes: vec![root],
            node_of_path: HashMap::default(),
            interner: Interner::default(),
            is_nested: false,
        }
    }

    fn add(&mut self, node: usize, row: u32, value: Value<'_>) -> Result<()> {
        match value {
            Value::Null => {}
            Value::Object(entries) => {
                self.is_nested = true;
                for (key, value) in entries {
                    let child = self.child_by_key(node, key)?;
                    self.add(child, row, value)?;
                }
            }
            Value::Array(elements) if !value.is_leaf() => {
                self.is_nested = true;
                for (index, value) in elements.enumerate() {
                    let child = self.child_by_index(node, index)?;
                    self.add(child, row, value)?;
                }
            }
            leaf => {
                let field = &mut self.nodes[node].field;
                field
                    .values
                    .push((row, self.interner.add(leaf, &mut field.types)));
            }
        }
        Ok(())
    }

    fn child_by_key(&mut self, parent: usize, key: &str) -> Result<usize> {
        if let Some(&child) = self.nodes[parent].by_key.get(key) {
            return Ok(child);
        }
        let child = self.node(path::with_key(&self.nodes[parent].field.path, key))?;
        self.nodes[parent].by_key.insert(key.into(), child);
        Ok(child)
    }

    /// Elements come in order, so an unknown `index` is always the next one.
    fn child_by_index(&mut self, parent: usize, index: usize) -> Result<usize> {
        if let Some(&child) = self.nodes[parent].by_index.get(index) {
            return Ok(child);
        }
        let child = self.node(path::with_index(&self.nodes[parent].field.path, index))?;
        self.nodes[parent].by_index.push(child);
        Ok(child)
    }

    fn node(&mut self, path: String) -> Result<usize> {
        if self.nodes.len() >= limits::JSON_PATHS {
            return Err(Error::invalid(format!(
                "the values have more than {} distinct paths, such as `{path}`, and Druid stores a column for each; \
                 store them as a string, or move data out of their keys",
                limits::JSON_PATHS
            )));
        }
        Ok(*self.node_of_path.entry(path).or_insert_with_key(|path| {
            let mut node = PathNode::default();
            node.field.path.clone_from(path);
            self.nodes.push(node);
            self.nodes.len() - 1
        }))
    }

    fn finish(self, raw: LargeBinaryArray) -> Shredded {
        let (dictionaries, final_ids) = self.interner.finish();
        let fields = self.nodes.into_iter().map(|node| node.field);
        let mut fields: Vec<_> = fields.filter(|field| !field.types.is_empty()).collect();
        fields.sort_unstable_by(|a, b| java::compare_utf16(a.path.as_bytes(), b.path.as_bytes()));
        for (_, id) in fields.iter_mut().flat_map(|field| &mut field.values) {
            *id = final_ids[*id as usize];
        }
        Shredded {
            dictionaries,
            fields,
            is_nested: self.is_nested,
            raw,
        }
    }
}
