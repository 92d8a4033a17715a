//! Datasources as tables of a query.

mod datasource;
mod pushdown;
mod schema;
mod segments;
mod shapes;
mod stored;

pub(crate) use datasource::{Datasource, Origin};
pub(crate) use segments::SegmentTable;
pub(crate) use shapes::{Chosen, Depth, ShapeSurvey, StoredSchemas, newest_first};
pub(crate) use stored::SchemaScope;
