//! Ctrl-C and SIGTERM.

use futures::StreamExt;
use ovate_common::Result;
use tokio_util::sync::CancellationToken;

/// The first signal lets the job remove what it uploaded; a second ends the process at once.
pub(crate) fn cancel_on_signal() -> Result<CancellationToken> {
    let cancel = CancellationToken::new();
    let mut signals = stop_signals()?;
    let token = cancel.clone();
    tokio::spawn(async move {
        signals.next().await;
        token.cancel();
        signals.next().await;
        std::process::exit(1);
    });
    Ok(cancel)
}

#[cfg(unix)]
fn stop_signals() -> Result<futures::stream::BoxStream<'static, ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let listen =
        |kind| signal(kind).map(|mut it| futures::stream::poll_fn(move |cx| it.poll_recv(cx)));
    let (interrupt, terminate) = (SignalKind::interrupt(), SignalKind::terminate());
    Ok(futures::stream::select(listen(interrupt)?, listen(terminate)?).boxed())
}

#[cfg(not(unix))]
fn stop_signals() -> Result<futures::stream::BoxStream<'static, ()>> {
    let next = |()| async { tokio::signal::ctrl_c().await.ok().map(|()| ((), ())) };
    Ok(futures::stream::unfold((), next).boxed())
}
