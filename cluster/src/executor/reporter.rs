//! Reports ended tasks to the coordinator, and retries until a report is acknowledged.

use std::time::Duration;

use ballista_core::serde::protobuf::TaskStatus;
use ovate_proto::TaskReport;
use prost::Message;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{sleep, timeout};
use tonic::{Code, Status};

/// The longest time without a report.
const INTERVAL: Duration = Duration::from_secs(1);

/// How long one report waits for its receipt.
const RECEIPT_WAIT: Duration = Duration::from_secs(10);

const RETRY_INTERVAL: Duration = Duration::from_millis(250);
const ATTEMPTS: usize = 8;

/// Sends reports until the coordinator refuses one, and returns the refusal.
///
/// `send` gets a report that has only its number and the ended tasks.
pub(super) async fn report<F>(
    mut statuses: UnboundedReceiver<TaskStatus>,
    send: impl Fn(TaskReport) -> F,
) -> Status
where
    F: Future<Output = Result<(), Status>>,
{
    let (mut number, mut ended) = (1, Vec::new());
    loop {
        let report = TaskReport {
            number,
            ended: ended
                .drain(..)
                .map(|it: TaskStatus| it.encode_to_vec().into())
                .collect(),
            ..TaskReport::default()
        };
        for attempt in 1.. {
            let answer = timeout(RECEIPT_WAIT, send(report.clone())).await;
            match answer.unwrap_or_else(|_| Err(Status::deadline_exceeded("no answer"))) {
                Ok(()) => break,
                Err(status) if status.code() == Code::NotFound || attempt == ATTEMPTS => {
                    return status;
                }
                Err(_) => sleep(RETRY_INTERVAL).await,
            }
        }
        number += 1;
        let _ = timeout(INTERVAL, statuses.recv_many(&mut ended, usize::MAX)).await;
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    #[tokio::test]
    async fn a_status_that_is_lost_goes_again_under_the_same_number() {
        let (ended, statuses) = tokio::sync::mpsc::unbounded_channel();
        ended.send(TaskStatus::default()).unwrap();
        let sent = Mutex::new(Vec::new());
        let refusal = report(statuses, |report| {
            let mut sent = sent.lock().unwrap();
            sent.push((report.number, report.ended.len()));
            std::future::ready(match sent.len() {
                2 | 3 => Err(Status::unavailable("lost")),
                5 => Err(Status::not_found("evicted")),
                _ => Ok(()),
            })
        });
        assert_eq!(refusal.await.message(), "evicted");
        assert_eq!(
            *sent.lock().unwrap(),
            [(1, 0), (2, 1), (2, 1), (2, 1), (3, 0)]
        );
    }
}
