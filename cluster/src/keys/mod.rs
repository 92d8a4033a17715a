//! The options of the cluster's processes.

pub(crate) mod etcd;
