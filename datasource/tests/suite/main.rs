//! The tests of Druid's table model, a module per topic.

mod descriptors;
mod listing;
mod publication;
mod shards;
mod timeline;
