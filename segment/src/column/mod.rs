//! Columns.
#![allow(dead_code, unused_imports)]

mod data;

pub(crate) use data::{ColumnData, StringData};
