//! The tests of what both sides share, a module per topic.

mod descriptors;
mod publication;
mod shards;
mod storage;
mod timeline;
