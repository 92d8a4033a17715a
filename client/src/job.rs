//! A job, ready to be sent.

use ovate_proto as proto;
use uuid::Uuid;

/// One step of a [`Job`]: a [`Read`](crate::Read), a [`Sql`](crate::Sql) or a
/// [`Write`](crate::Write).
#[derive(Debug, Clone)]
pub struct Step(pub(crate) proto::Step);

/// The command line sends steps that have no builder.
#[doc(hidden)]
impl From<proto::Step> for Step {
    fn from(step: proto::Step) -> Self {
        Self(step)
    }
}

/// Steps to run in order, under one id. The first that fails ends the job.
///
/// The coordinator runs an id once. So a job whose submission went unanswered can be sent
/// again, as a clone or under the same [`with_id`](Self::with_id), and still write only once.
/// Rows are not kept, so a job that only reads is run again.
#[derive(Debug, Clone)]
pub struct Job(pub(crate) proto::Submission);

impl Job {
    /// A job of these steps, with a random id.
    pub fn new(steps: impl IntoIterator<Item = impl Into<Step>>) -> Self {
        Self(proto::Submission {
            id: Uuid::new_v4().to_string(),
            steps: steps.into_iter().map(|step| step.into().0).collect(),
            resume_after: None,
        })
    }

    /// Adds a step after the others.
    #[must_use]
    pub fn then(mut self, step: impl Into<Step>) -> Self {
        self.0.steps.push(step.into().0);
        self
    }

    /// Replaces the id with up to 128 letters, digits, `.`, `_` and `-`.
    #[must_use]
    pub fn with_id(mut self, id: impl Into<String>) -> Self {
        self.0.id = id.into();
        self
    }

    /// The id by which the coordinator will know the job.
    pub fn id(&self) -> &str {
        &self.0.id
    }
}

impl<S: Into<Step>> From<S> for Job {
    fn from(step: S) -> Self {
        Self::new([step])
    }
}
