//! Submits jobs to an Ovate coordinator.
//!
//! A job is a list of steps, each a [`Read`], a [`Sql`] query or a [`Write`]. The coordinator
//! runs them in order on its executors, with its own catalog and deep storage.
//!
//! ```no_run
//! use futures::TryStreamExt;
//! use ovate_client::{Client, Event, Mode, Read, Write};
//!
//! # async fn example() -> ovate_client::Result<()> {
//! let client = Client::connect("http://127.0.0.1:8450").await?;
//!
//! let write = Write::files("wikipedia", ["/data/edits/*.parquet"])
//!     .mode(Mode::Append)
//!     .option("writer.segmentGranularity", "hour");
//! for summary in client.run(write).await?.finish().await? {
//!     println!("published {} segments", summary.segments.len());
//! }
//!
//! let read = Read::table("wikipedia").columns(["page", "added"]).filter("added > 100");
//! let mut events = client.run(read).await?;
//! while let Some(event) = events.try_next().await? {
//!     if let Event::Rows(batch) = event {
//!         println!("{} rows", batch.num_rows());
//!     }
//! }
//! # Ok(())
//! # }
//! ```

mod client;
mod credentials;
mod error;
mod event;
mod events;
mod job;
mod link;
mod status;
mod steps;
#[doc(hidden)]
pub mod wire;

pub use arrow;

pub use client::Client;
pub use credentials::Credentials;
pub use error::{Error, ErrorKind, Result};
pub use event::{Event, Progress, Summary};
pub use events::Events;
pub use job::{Job, Step};
pub use status::{JobState, JobStatus};
pub use steps::{Describe, Format, Mode, Read, Sql, Write};
