//! Each port refuses a caller without credentials.

use std::fs;

use arrow_flight::Empty;
use arrow_flight::flight_service_client::FlightServiceClient;
use ovate_proto::Announcement;
use ovate_proto::connection::Headers;
use ovate_proto::members_client::MembersClient;
use reqwest::StatusCode;
use tonic::Code;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};

use crate::harness::cluster::{Build, Cluster};
use crate::harness::repository;

#[test]
fn a_secured_cluster_shuffles_and_a_client_needs_the_token() {
    let mut cluster = Cluster::secured(&[
        "-o",
        &format!("allow.places={}", repository("tests/corpus/")),
    ]);
    cluster.add_executor(Build::Stock, &[]);
    cluster.add_executor(Build::Stock, &[]);
    cluster.write_hourly(&[]).succeeded();
    cluster.assert_holds_druids_rows();

    cluster.run_in_process(&["certs", "other"]).succeeded();
    let (url, plain) = (&cluster.url, cluster.url.replace("https", "http"));
    let token = fs::read_to_string(cluster.path("tls/token")).unwrap();
    let (right, ca) = (format!("cluster.token={token}"), "cluster.ca=tls/ca.pem");
    let run = |args: &[&str]| cluster.run_in_process(args);
    for command in ["tables", "jobs"] {
        let with = |more: &[&str]| run(&[&[command, "--coordinator", url], more].concat());
        with(&["-o", ca, "-o", &right]).succeeded();
        with(&["-o", ca]).failed(1, &["needs its token"]);
        with(&["-o", ca, "-o", "cluster.token=guess"]).failed(1, &["not this cluster's"]);
        with(&["--tls", "other"]).failed(1, &["certificate"]);
    }
    run(&["tables", "--coordinator", &plain]).failed(1, &["https"]);
    run(&["tables", "--coordinator", &plain, "--tls", "tls"]).failed(2, &["in the clear"]);
    run(&["executor", "--coordinator", url, "--tls", "other"]).failed(1, &["certificate"]);

    let logs = cluster.executors.iter().chain([&cluster.coordinator]);
    assert!(logs.into_iter().all(|it| !it.log().contains(token.trim())));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn only_the_clusters_own_processes_reach_an_executor_or_join() {
    let mut cluster = Cluster::secured(&[]);
    cluster.add_executor(Build::Stock, &[]);
    cluster.run_in_process(&["certs", "other"]).succeeded();
    let joined = cluster.executors[0].wait_for("joined the cluster");
    let read = |name: &str| fs::read_to_string(cluster.path(name)).unwrap();
    let trusting = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read("tls/ca.pem")));

    let ports = [
        joined["address"].as_str().unwrap().to_owned(),
        format!("127.0.0.1:{}", joined["shuffle_port"]),
    ];
    for address in ports {
        for (scheme, folder, is_let_in) in [
            ("https", Some("tls"), true),
            ("https", Some("other"), false),
            ("https", None, false),
            ("http", None, false),
        ] {
            let mut tls = trusting.clone().domain_name("executor.ovate.internal");
            if let Some(folder) = folder {
                let file = |extension| read(&format!("{folder}/coordinator.{extension}"));
                tls = tls.identity(Identity::from_pem(file("pem"), file("key")));
            }
            let endpoint = Endpoint::from_shared(format!("{scheme}://{address}")).unwrap();
            let channel = endpoint.tls_config(tls).unwrap().connect_lazy();
            // One port has this call and the other says that it has not; both are answers.
            let answer = FlightServiceClient::new(channel)
                .list_actions(Empty {})
                .await;
            let answered = answer
                .err()
                .is_none_or(|it| it.code() == Code::Unimplemented);
            assert_eq!(answered, is_let_in, "{scheme}://{address} with {folder:?}");
        }
    }

    let endpoint = Endpoint::from_shared(cluster.url.clone()).unwrap();
    let channel = endpoint.tls_config(trusting).unwrap().connect_lazy();
    let token = Headers::with_token(&read("tls/token")).unwrap();
    let mut members = MembersClient::with_interceptor(channel, token);
    let refusal = members.join(Announcement::default()).await.unwrap_err();
    assert_eq!(refusal.code(), Code::Unauthenticated);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn probes_need_no_token_and_all_else_over_http_does() {
    let mut cluster = Cluster::secured(&[]);
    cluster.coordinator.wait_for("leading");
    let read = |name: &str| fs::read_to_string(cluster.path(name)).unwrap();
    let authority = reqwest::Certificate::from_pem(read("tls/ca.pem").as_bytes()).unwrap();
    let web = reqwest::Client::builder().no_proxy().http1_only();
    let web = web.add_root_certificate(authority).build().unwrap();
    let get = |path: &str| web.get(format!("{}{path}", cluster.url));
    let token = read("tls/token");
    for (request, expected) in [
        (get("/healthz"), StatusCode::OK),
        (get("/readyz"), StatusCode::OK),
        (get("/metrics"), StatusCode::UNAUTHORIZED),
        (
            get("/metrics").bearer_auth("guess"),
            StatusCode::UNAUTHORIZED,
        ),
        (get("/metrics").bearer_auth(token.trim()), StatusCode::OK),
        (
            get("/metrics").basic_auth("", Some(token.trim())),
            StatusCode::OK,
        ),
        (get("/api/jobs"), StatusCode::UNAUTHORIZED),
    ] {
        assert_eq!(request.send().await.unwrap().status(), expected);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn on_loopback_a_foreign_host_or_origin_is_refused() {
    let cluster = Cluster::new(Build::Stock);
    let web = reqwest::Client::builder().no_proxy().build().unwrap();
    for (header, value, expected) in [
        ("origin", cluster.url.as_str(), StatusCode::OK),
        ("host", "localhost:1", StatusCode::OK),
        ("host", "[::1]", StatusCode::OK),
        ("host", "site.example", StatusCode::FORBIDDEN),
        ("host", "127.0.0.1.site.example", StatusCode::FORBIDDEN),
        ("origin", "http://site.example", StatusCode::FORBIDDEN),
        ("origin", "http://127.0.0.1:1", StatusCode::FORBIDDEN),
        ("origin", "null", StatusCode::FORBIDDEN),
    ] {
        let request = web.get(format!("{}/healthz", cluster.url));
        let answer = request.header(header, value).send().await.unwrap();
        assert_eq!(answer.status(), expected, "{header}: {value}");
    }
}

#[test]
fn a_port_beyond_loopback_needs_certificates_which_are_never_replaced() {
    let cluster = Cluster::secured(&[]);
    let run = |args: &[&str]| cluster.run_in_process(args);
    run(&["coordinator", "--listen", "0.0.0.0:0"]).failed(2, &["--tls", "--insecure"]);
    let executor = [
        "executor",
        "--listen",
        "0.0.0.0",
        "--coordinator",
        &cluster.url,
    ];
    run(&executor).failed(2, &["--tls", "--insecure"]);
    run(&["coordinator", "--tls", "nowhere"]).failed(1, &["ca.pem", "ovate certs"]);

    let token = fs::read(cluster.path("tls/token")).unwrap();
    run(&["certs", "tls"]).failed(1, &["exists"]);
    run(&["certs", "tls", "--if-absent"]).succeeded();
    assert_eq!(fs::read(cluster.path("tls/token")).unwrap(), token);
    #[cfg(unix)]
    for secret in ["tls/token", "tls/coordinator.key", "tls/executor.key"] {
        let file = fs::metadata(cluster.path(secret)).unwrap();
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&file) & 0o077, 0);
    }
}
