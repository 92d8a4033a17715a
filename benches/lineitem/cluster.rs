//! Two executors against one, each on a core of its own, on this machine.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use crate::Result;
use crate::bench::{Bench, MONTHLY, TABLE, TENFOLD, Written};
use crate::process;
use crate::report::Line;

/// Time for a process to start and to find the others.
const SETTLING: Duration = Duration::from_secs(3);

pub(crate) fn executors(bench: &mut Bench) -> Result<Vec<Line>> {
    let (one, two) = (write_on(bench, 1)?, write_on(bench, 2)?);
    bench.check_rows(&one, TENFOLD)?;
    let rows = bench.check_rows(&two, TENFOLD)?;
    Ok(vec![Line::speedup(
        "write, two executors",
        two.timing,
        rows,
        ("one", one.timing),
        1.6,
    )])
}

/// The memory that it reports is the client's.
fn write_on(bench: &Bench, executors: usize) -> Result<Written> {
    let (input, cores) = (bench.data(TENFOLD)?, bench.cores(2)?);
    let warehouse = bench.new_warehouse()?;
    let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?.to_string();
    let url = format!("http://{address}");

    let mut coordinator = bench.ovate("coordinator", cores);
    coordinator
        .args(["--listen", &address, "--warehouse"])
        .arg(warehouse.path());
    let mut servers = vec![Server::start(&mut coordinator)?];
    for core in cores.chunks(1).take(executors) {
        servers.push(Server::start(
            bench.ovate("executor", core).args(["--coordinator", &url]),
        )?);
    }
    let timing = bench.best(|| {
        let mut write = bench.ovate("write", cores);
        write.args([
            "--quiet",
            "--table",
            TABLE,
            "--mode",
            "overwrite",
            "-o",
            MONTHLY,
        ]);
        process::measure(write.args(["--coordinator", &url]).arg(&input))
    })?;
    Ok(Written { warehouse, timing })
}

/// Ends when it is dropped.
struct Server(Child);

impl Server {
    fn start(command: &mut Command) -> Result<Self> {
        let child = command
            .args(["--log-level", "error"])
            .stdout(Stdio::null())
            .spawn()?;
        sleep(SETTLING);
        Ok(Self(child))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // It may have ended already.
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
