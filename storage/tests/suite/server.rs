//! A small HTTP server on loopback, which tests script, or put in front of a real store.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

/// One request, as it came.
#[derive(Debug, Clone)]
pub(crate) struct Request {
    /// The request line and the headers.
    pub(crate) head: String,
    pub(crate) body: Vec<u8>,
}

impl Request {
    /// The method and the target, as in `GET /bucket/key`.
    pub(crate) fn line(&self) -> &str {
        self.head.split(" HTTP/").next().unwrap()
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.head
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    /// The whole response of the server on another loopback port.
    pub(crate) fn forward(&self, port: u16) -> Vec<u8> {
        let mut upstream =
            TcpStream::connect(("127.0.0.1", port)).expect("run .ci/storage-servers start");
        let head = format!("{}connection: close\r\n\r\n", self.head);
        upstream
            .write_all(&[head.as_bytes(), &self.body].concat())
            .unwrap();
        let mut response = Vec::new();
        upstream.read_to_end(&mut response).unwrap();
        response
    }

    fn read(stream: &TcpStream) -> io::Result<Self> {
        let mut stream = BufReader::new(stream);
        let mut request = Self {
            head: String::new(),
            body: Vec::new(),
        };
        while stream.read_line(&mut request.head)? > 2 {}
        request.head.truncate(
            request
                .head
                .len()
                .checked_sub(2)
                .ok_or(io::ErrorKind::UnexpectedEof)?,
        );
        let length = request
            .header("content-length")
            .map_or(0, |length| length.parse().unwrap());
        request.body.resize(length, 0);
        stream.read_exact(&mut request.body)?;
        Ok(request)
    }
}

/// A whole response. `headers` are lines that end in CRLF.
pub(crate) fn response(status: u16, headers: &str, body: &str) -> Vec<u8> {
    let length = body.len();
    format!(
        "HTTP/1.1 {status} \r\nconnection: close\r\ncontent-length: {length}\r\n{headers}\r\n{body}"
    )
    .into()
}

/// Answers each request with the bytes that its script gives, and then hangs up.
pub(crate) struct Server {
    pub(crate) port: u16,
    /// Each request, with the size of its response.
    log: Arc<Mutex<Vec<(Request, usize)>>>,
}

impl Server {
    pub(crate) fn start(script: impl Fn(&Request) -> Vec<u8> + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self {
            port: listener.local_addr().unwrap().port(),
            log: Arc::default(),
        };
        let (log, script) = (server.log.clone(), Arc::new(script));
        thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let (log, script) = (log.clone(), script.clone());
                thread::spawn(move || {
                    let request = Request::read(&stream)?;
                    let response = script(&request);
                    log.lock().unwrap().push((request, response.len()));
                    stream.write_all(&response)
                });
            }
        });
        server
    }

    /// Passes every request on to another port.
    pub(crate) fn in_front_of(port: u16) -> Self {
        Self::start(move |request| request.forward(port))
    }

    /// Like [`in_front_of`](Self::in_front_of), but a seeded share of requests is throttled,
    /// dropped, or carried out and answered only in part.
    pub(crate) fn unreliable(port: u16, seed: u64, share: f64) -> Self {
        let random = Mutex::new(fastrand::Rng::with_seed(seed));
        Self::start(move |request| {
            let mut random = random.lock().unwrap().fork();
            match (random.f64() < share).then(|| random.u8(..4)) {
                None => request.forward(port),
                Some(0) => response(503, "", "<Error><Code>SlowDown</Code></Error>"),
                Some(1) => Vec::new(),
                Some(_) => {
                    let whole = request.forward(port);
                    whole[..random.usize(..whole.len())].to_vec()
                }
            }
        })
    }

    pub(crate) fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    pub(crate) fn requests(&self) -> Vec<Request> {
        self.log
            .lock()
            .unwrap()
            .iter()
            .map(|(request, _)| request.clone())
            .collect()
    }

    pub(crate) fn bytes_sent(&self) -> usize {
        self.log
            .lock()
            .unwrap()
            .iter()
            .map(|(_, bytes)| bytes)
            .sum()
    }
}
