//! A TCP relay to a test server. It records the traffic, and can refuse, hold or cut connections.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;

use super::eventually;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Towards {
    Server,
    Client,
}

#[derive(Default)]
struct State {
    is_down: bool,
    turned_away: usize,
    trap: Option<(Towards, &'static str)>,
    is_holding: bool,
    passes_held: bool,
    /// The words after which a reply is lost, and how often to let them pass first.
    lost_reply: Option<(&'static str, usize)>,
    rewrite: Option<fn(&mut [u8])>,
    sent: Vec<u8>,
    opened: usize,
    closed: usize,
}

#[derive(Clone)]
pub(crate) struct Relay {
    pub(crate) address: String,
    server: &'static str,
    state: Arc<Mutex<State>>,
}

impl Relay {
    pub(crate) fn to(server: &'static str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self {
            address: listener.local_addr().unwrap().to_string(),
            server,
            state: Arc::default(),
        };
        let shared = relay.clone();
        thread::spawn(move || {
            listener
                .incoming()
                .flatten()
                .for_each(|it| shared.connect(it))
        });
        relay
    }

    /// Turns connections away until `attempts` have been made.
    pub(crate) fn be_down_for(&self, attempts: usize, meanwhile: impl FnOnce()) {
        {
            let mut state = self.state.lock().unwrap();
            (state.is_down, state.turned_away) = (true, 0);
        }
        meanwhile();
        let enough = || (self.state.lock().unwrap().turned_away >= attempts).then_some(());
        eventually("attempts to connect", enough);
        self.state.lock().unwrap().is_down = false;
    }

    /// Holds the next message in that direction that has these words, once `meanwhile` has led to it.
    pub(crate) fn hold<T>(
        &self,
        towards: Towards,
        words: &'static str,
        meanwhile: impl FnOnce() -> T,
    ) -> T {
        self.state.lock().unwrap().trap = Some((towards, words));
        let made = meanwhile();
        eventually(words, || {
            self.state.lock().unwrap().is_holding.then_some(())
        });
        made
    }

    /// Passes the held message on, or else closes its connection.
    pub(crate) fn release(&self, passes: bool) {
        let mut state = self.state.lock().unwrap();
        (state.is_holding, state.passes_held) = (false, passes);
    }

    /// The `nth` time that `words` are sent, the server gets them and the client gets no reply.
    pub(crate) fn lose_reply(&self, words: &'static str, nth: usize) {
        self.state.lock().unwrap().lost_reply = Some((words, nth - 1));
    }

    pub(crate) fn has_lost_it(&self) -> bool {
        self.state.lock().unwrap().lost_reply.is_none()
    }

    /// Changes each message on its way to the server.
    pub(crate) fn rewriting(self, rewrite: fn(&mut [u8])) -> Self {
        self.state.lock().unwrap().rewrite = Some(rewrite);
        self
    }

    /// How often clients have sent `words`.
    pub(crate) fn count(&self, words: &str) -> usize {
        let state = self.state.lock().unwrap();
        String::from_utf8_lossy(&state.sent).matches(words).count()
    }

    pub(crate) fn opened(&self) -> usize {
        self.state.lock().unwrap().opened
    }

    pub(crate) fn closed(&self) -> usize {
        self.state.lock().unwrap().closed
    }

    fn connect(&self, client: TcpStream) {
        let mut state = self.state.lock().unwrap();
        if state.is_down {
            state.turned_away += 1;
            return;
        }
        state.opened += 1;
        let server = TcpStream::connect(self.server).expect("the test server runs");
        let copy = |stream: &TcpStream| stream.try_clone().unwrap();
        let loses_reply = Arc::new(AtomicBool::new(false));
        for (from, to, towards) in [
            (copy(&client), copy(&server), Towards::Server),
            (server, client, Towards::Client),
        ] {
            let (relay, loses_reply) = (self.clone(), Arc::clone(&loses_reply));
            thread::spawn(move || relay.pass(from, to, towards, &loses_reply));
        }
    }

    /// Copies one direction of a connection, and then closes both.
    fn pass(
        &self,
        mut from: TcpStream,
        mut to: TcpStream,
        towards: Towards,
        loses_reply: &AtomicBool,
    ) {
        let mut buffer = [0; 1 << 16];
        let _ = to.set_nodelay(true);
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            let message = &mut buffer[..length];
            match towards {
                Towards::Server if self.record_request(message) => loses_reply.store(true, SeqCst),
                Towards::Client if loses_reply.load(SeqCst) => break,
                _ => {}
            }
            if !self.lets_by(message, towards) || to.write_all(message).is_err() {
                break;
            }
        }
        let _ = to.shutdown(Shutdown::Both);
        self.state.lock().unwrap().closed += usize::from(towards == Towards::Server);
    }

    /// Records and rewrites a client's message. Returns true if the reply to it is to be lost.
    fn record_request(&self, message: &mut [u8]) -> bool {
        let mut state = self.state.lock().unwrap();
        state.sent.extend_from_slice(message);
        if let Some(rewrite) = state.rewrite {
            rewrite(message);
        }
        let is_due = |(words, passes): &mut (&str, usize)| {
            String::from_utf8_lossy(message).contains(*words)
                && passes.checked_sub(1).map(|left| *passes = left).is_none()
        };
        state.lost_reply.take_if(is_due).is_some()
    }

    fn lets_by(&self, message: &[u8], towards: Towards) -> bool {
        let text = String::from_utf8_lossy(message);
        {
            let mut state = self.state.lock().unwrap();
            if state
                .trap
                .take_if(|it| it.0 == towards && text.contains(it.1))
                .is_none()
            {
                return !state.is_down;
            }
            state.is_holding = true;
        }
        eventually("the message's release", || {
            let state = self.state.lock().unwrap();
            (!state.is_holding).then_some(state.passes_held)
        })
    }
}
