//! Coordinators that elect a leader in etcd, and a run of random faults against them.

use std::collections::BTreeMap;
use std::fs;
use std::process::{Command, Stdio};
use std::time::Duration;

use tempfile::TempDir;

use super::postgres::{POSTGRES, catalog_flags, new_base};
use crate::harness::cluster::{Build, command, start_coordinator, start_executor};
use crate::harness::{Process, Ran, Relay, Towards, ascending, eventually, free_address};

/// The rows of one input, spread over six days.
const BATCH_ROWS: usize = 600;

/// Two coordinators and two executors on one etcd and one PostgreSQL.
struct Group {
    executors: Vec<Process>,
    coordinators: Vec<(Process, String)>,
    etcd: (Process, String),
    base: String,
    folder: TempDir,
}

impl Group {
    /// The first coordinator leads, and reaches the catalog at `catalog`.
    fn start(catalog: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let [url, peers] = [(); 2].map(|()| format!("http://{}", free_address()));
        let mut etcd = Command::new("etcd");
        etcd.current_dir(&folder)
            .args([
                "--listen-client-urls",
                &url,
                "--advertise-client-urls",
                &url,
            ])
            .args([
                "--listen-peer-urls",
                &peers,
                "--initial-advertise-peer-urls",
                &peers,
            ])
            .args(["--initial-cluster", &format!("default={peers}")]);
        let mut group = Self {
            executors: Vec::new(),
            coordinators: Vec::new(),
            etcd: (Process::start(&mut etcd), url),
            base: new_base(),
            folder,
        };
        group
            .coordinators
            .push(group.coordinator("127.0.0.1:0", catalog));
        group.leader();
        group
            .coordinators
            .push(group.coordinator("127.0.0.1:0", POSTGRES));
        group.executors = vec![group.executor(), group.executor()];
        group
    }

    fn coordinator(&self, address: &str, catalog: &str) -> (Process, String) {
        let etcd = format!("etcd.endpoints={}", self.etcd.1);
        let etcd = ["-o", &etcd, "-o", "etcd.leaseSeconds=4"].map(str::to_owned);
        let flags = [catalog_flags(catalog, &self.base), etcd.into()].concat();
        start_coordinator(Build::Stock, address, self.folder.path(), &flags)
    }

    /// It is told of the second coordinator alone, and must find the other.
    fn executor(&self) -> Process {
        let home = self.folder.path().join("executors");
        let mut executor = start_executor(Build::Stock, &self.coordinators[1].1, &home, &[]);
        executor.wait_for("joined the cluster");
        executor
    }

    fn leader(&self) -> usize {
        let leads = |(it, _): &(Process, String)| {
            it.lines("leading").len() > it.lines("no longer leading").len()
        };
        eventually("a leader", || self.coordinators.iter().position(leads))
    }

    /// So is this.
    fn client(&self, args: &[&str]) -> Command {
        let mut client = command(Build::Stock, args);
        client.args(["--coordinator", &self.coordinators[1].1]);
        client.current_dir(&self.folder);
        client
    }

    fn run(&self, args: &[&str]) -> Ran {
        Ran::from(self.client(args).output().unwrap())
    }

    /// A client that writes the rows of `batch`.
    fn write(&self, batch: usize, mode: &str, detach: bool) -> Command {
        let rows = (0..BATCH_ROWS).map(|n| format!("2024-01-0{},{batch},{n}\n", n % 6 + 1));
        let rows = "ts,batch,n\n".to_owned() + &rows.collect::<String>();
        fs::write(self.folder.path().join(format!("{batch}.csv")), rows).unwrap();
        let (id, file) = (format!("write-{batch}"), format!("{batch}.toml"));
        let job =
            format!("[[step]]\ncommand='write'\ninputs=['{batch}.csv']\ntable='t'\nmode='{mode}'");
        fs::write(self.folder.path().join(&file), job).unwrap();
        let mut client = self.client(&["submit", &file, "--job-id", &id]);
        client.args(detach.then_some("--detach"));
        client
    }

    /// The batches in `t`, as a process outside the cluster finds them.
    fn batches(&self) -> Vec<usize> {
        let mut read = command(Build::Stock, &READ);
        read.args(catalog_flags(POSTGRES, &self.base));
        whole_batches(&Ran::from(read.current_dir(&self.folder).output().unwrap()).printed())
    }

    fn tasks_started(&self) -> usize {
        self.executors
            .iter()
            .map(|it| it.lines("task started").len())
            .sum()
    }
}

/// It has three stages, and shows a row that is there twice.
const READ: [&str; 4] = [
    "sql",
    "SELECT batch, n, count(*) AS copies FROM t GROUP BY batch, n ORDER BY n",
    "--format",
    "csv",
];

/// Fails unless each row of each batch that is there at all is there once.
fn whole_batches(csv: &str) -> Vec<usize> {
    let mut batches = BTreeMap::<usize, Vec<usize>>::new();
    for line in csv.lines().skip(1) {
        let row: Vec<usize> = line.split(',').map(|it| it.parse().unwrap()).collect();
        assert_eq!(row[2], 1, "{line}");
        batches.entry(row[0]).or_default().push(row[1]);
    }
    for (batch, rows) in &batches {
        assert!(
            ascending(rows.clone()).into_iter().eq(0..BATCH_ROWS),
            "batch {batch}"
        );
    }
    batches.into_keys().collect()
}

#[test]
#[ignore = "needs etcd, and PostgreSQL from `.ci/databases start`"]
fn a_deposed_leader_cannot_publish_what_its_successor_has() {
    let relay = Relay::to(POSTGRES);
    let group = Group::start(&relay.address);
    Ran::from(group.write(0, "append", false).output().unwrap()).succeeded();
    relay.hold(Towards::Server, "pg_advisory_xact_lock", || {
        Ran::from(group.write(1, "append", true).output().unwrap()).printed()
    });

    // It has begun to publish, which nothing cancels.
    let deposed = &group.coordinators[0].0;
    deposed.signal("STOP");
    group.run(&["jobs", "watch", "write-1"]).succeeded();
    assert_eq!(group.batches(), [0, 1]);
    relay.release(true);
    deposed.signal("CONT");
    eventually("it to give up", || {
        deposed.lines("job left to the next leader").pop()
    });
    assert_eq!(group.batches(), [0, 1]);
    group.run(&["verify", "--table", "t"]).succeeded();
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs etcd, and PostgreSQL from `.ci/databases start`"]
async fn only_the_leader_is_ready_and_none_is_without_etcd() {
    let mut group = Group::start(POSTGRES);
    let web = reqwest::Client::builder().no_proxy().build().unwrap();
    let probe = async |group: &Group, index: usize, path: &str| {
        let answer = web.get(format!("{}{path}", group.coordinators[index].1));
        answer.send().await.unwrap().status().as_u16()
    };
    assert_eq!(probe(&group, 0, "/readyz").await, 200);
    assert_eq!(probe(&group, 1, "/readyz").await, 503);
    assert_eq!(probe(&group, 1, "/healthz").await, 200);
    Ran::from(group.write(0, "append", false).output().unwrap()).succeeded();

    group.etcd.0.signal("STOP");
    group.coordinators[0].0.wait_for("no longer leading");
    assert_eq!(probe(&group, 0, "/readyz").await, 503);
    group.etcd.0.signal("CONT");
    group.run(&["jobs", "watch", "write-0"]).succeeded();

    group.coordinators[0].0.signal("TERM");
    assert!(group.coordinators[0].0.exit().success());
    assert_eq!(whole_batches(&group.run(&READ).printed()), [0]);
}

/// `OVATE_FAULT_SEED` gives another order of operations, and other moments for the faults.
#[test]
#[ignore = "needs etcd, and PostgreSQL from `.ci/databases start`"]
fn under_random_faults_a_reader_finds_the_old_rows_or_the_new() {
    let seed = std::env::var("OVATE_FAULT_SEED").map_or(1, |it| it.parse().unwrap());
    let mut random = fastrand::Rng::with_seed(seed);
    let mut rounds = Vec::new();
    for operation in ["read", "overwrite", "append"] {
        for (hits_leader, signal) in [
            (true, "KILL"),
            (true, "STOP"),
            (false, "KILL"),
            (false, "STOP"),
        ] {
            rounds.push((operation, hits_leader, signal));
        }
    }
    random.shuffle(&mut rounds);

    let mut group = Group::start(POSTGRES);
    Ran::from(group.write(0, "append", false).output().unwrap()).succeeded();
    let mut old = vec![0];
    for ((operation, hits_leader, signal), batch) in rounds.into_iter().zip(1..) {
        println!("seed {seed}, round {batch}: {operation}, {signal}, on the leader: {hits_leader}");
        let (mut client, new) = match operation {
            "read" => (group.client(&READ), old.clone()),
            "overwrite" => (group.write(batch, operation, random.bool()), vec![batch]),
            _ => (
                group.write(batch, operation, random.bool()),
                [&old[..], &[batch]].concat(),
            ),
        };
        let moment = group.tasks_started() + random.usize(1..=9);
        let client = client.stdout(Stdio::piped()).stderr(Stdio::piped());
        let client = client.spawn().unwrap();
        eventually("tasks", || (group.tasks_started() >= moment).then_some(()));

        let (leader, executor) = (group.leader(), random.usize(..2));
        let victim = match hits_leader {
            true => &group.coordinators[leader].0,
            false => &group.executors[executor],
        };
        victim.signal(signal);
        let check = |group: &Group| {
            let found = group.batches();
            assert!(found == old || found == new, "{found:?}");
        };
        check(&group);
        match (signal, hits_leader) {
            ("STOP", _) => {
                // Sometimes shorter than the lease, and sometimes longer.
                std::thread::sleep(Duration::from_millis(random.u64(..8000)));
                victim.signal("CONT");
            }
            (_, true) => {
                group.coordinators[leader].0.exit();
                let address = group.coordinators[leader].1.replace("http://", "");
                group.coordinators[leader] = group.coordinator(&address, POSTGRES);
            }
            _ => group.executors[executor] = group.executor(),
        }
        check(&group);

        let ran = Ran::from(client.wait_with_output().unwrap());
        match operation {
            // A result that had begun to arrive cannot be taken up again.
            "read" if hits_leader && ran.code != Some(0) => {
                ran.failed(1, &["ovate jobs status"]);
            }
            "read" => assert_eq!(whole_batches(&ran.printed()), old),
            _ => {
                ran.succeeded();
                group
                    .run(&["jobs", "watch", &format!("write-{batch}")])
                    .succeeded();
            }
        }
        assert_eq!(group.batches(), new);
        old = new;
    }
    group.run(&["verify", "--table", "t"]).succeeded();
}
