//! The coordinator's HTTP routes. The page itself is tested in a browser, from `tests/python`.

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};

use crate::harness::cluster::{Build, Cluster, ENDLESS_QUERY};
use crate::harness::{Process, eventually};

#[tokio::main(flavor = "current_thread")]
async fn ask(cluster: &Cluster, method: Method, path: &str) -> (StatusCode, String) {
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let request = client.request(method, format!("{}{path}", cluster.url));
    let response = request.send().await.unwrap();
    let policy = response.headers()["content-security-policy"].to_str();
    assert!(policy.unwrap().starts_with("default-src 'none'"));
    (response.status(), response.text().await.unwrap())
}

#[track_caller]
fn get(cluster: &Cluster, path: &str) -> Value {
    let (status, body) = ask(cluster, Method::GET, path);
    assert_eq!(status, StatusCode::OK, "{body}");
    serde_json::from_str(&body).unwrap()
}

#[test]
fn the_timeline_agrees_with_the_segments_command() {
    let cluster = Cluster::of_two();
    cluster.write_hourly(&[]).succeeded();
    cluster.write_hourly(&["--mode", "overwrite"]).succeeded();
    assert_eq!(
        get(&cluster, "/api/datasources")["datasources"],
        json!(["t"])
    );

    let listed = cluster.run(&["segments", "--table", "t", "--all", "--format", "jsonl"]);
    let listed = listed.rows();
    let timeline = get(&cluster, "/api/timeline?datasource=t");
    for (state, is_visible) in [("visible", true), ("overshadowed", false)] {
        let expected = listed.iter().filter(|it| it["visible"] == is_visible);
        let size: u64 = expected.clone().filter_map(|it| it["size"].as_u64()).sum();
        assert_eq!(timeline[state], json!({"segments": 24, "size": size}));

        let found = get(
            &cluster,
            &format!("/api/segments?datasource=t&state={state}"),
        );
        let found = found["segments"].as_array().unwrap().iter();
        assert!(found.map(|it| &it["id"]).eq(expected.map(|it| &it["id"])));
    }
    let (_, metrics) = ask(&cluster, Method::GET, "/metrics");
    assert!(
        metrics.contains("\novate_published_segments_total 48\n"),
        "{metrics}"
    );
}

#[test]
fn a_job_is_cancelled_by_a_post_and_not_by_a_get() {
    let cluster = Cluster::of_two();
    let mut client = Process::start(&mut cluster.client(&["sql", ENDLESS_QUERY, "--job-id", "a"]));
    eventually("the task to start", || {
        let executors = get(&cluster, "/api/executors");
        let mut executors = executors["executors"].as_array().unwrap().iter();
        executors.any(|it| it["running_tasks"] == 1).then_some(())
    });
    let cancel = |method| ask(&cluster, method, "/api/jobs/a/cancel").0;
    assert_eq!(cancel(Method::GET), StatusCode::METHOD_NOT_ALLOWED);
    assert_eq!(get(&cluster, "/api/jobs/a")["state"], "running");
    assert_eq!(cancel(Method::POST), StatusCode::ACCEPTED);
    assert_eq!(client.exit().code(), Some(1));
    assert_eq!(
        get(&cluster, "/api/jobs")["counts"],
        json!({"cancelled": 1})
    );
}

#[test]
fn a_wrong_request_is_answered_in_words() {
    let cluster = Cluster::new(Build::Stock);
    for (path, status, words) in [
        ("/api/jobs/nobody", 404, "no job `nobody`"),
        ("/api/jobs?state=asleep", 400, "`running`"),
        ("/api/timeline", 400, "datasource"),
        ("/api/timeline?datasource=..", 404, "no datasource `..`"),
        ("/api/segments?datasource=t&interval=soon", 400, "soon"),
        ("/assets/..%2Fmod.rs", 404, "no such file"),
    ] {
        let (found, body) = ask(&cluster, Method::GET, path);
        assert_eq!(found, status, "{path}: {body}");
        assert!(body.contains(words), "{path}: {body}");
    }
}
