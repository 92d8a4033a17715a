//! Datasources and files as tables of a query.

mod datasource;
mod files;
mod pushdown;
mod schema;
mod segments;

pub(crate) use datasource::{Datasource, Origin};
pub(crate) use files::FileTable;
pub(crate) use schema::SchemaScope;
pub(crate) use segments::SegmentTable;
