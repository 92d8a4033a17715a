//! Which options are secret, which process gets them, and which a job may set.

use ovate::plugin::Options;
use ovate_storage::access::check_options;

use super::options;

/// The columns of `released.txt` for the option `name`, as observed with a valid `value`.
fn observe(name: &str, value: &str) -> [&'static str; 4] {
    let given = options(&[(name, value)]);
    assert_eq!(given.pairs().next().unwrap().0, name);
    let is_kept = |options: Options| options.pairs().next().is_some();
    let with = |value| Options::from_pairs([(name, value)]).unwrap_or_default();
    let with_login = with("user:hunter2@host");
    let secrecy = match (
        is_kept(given.without_secrets()),
        with_login.without_secrets() == with_login,
    ) {
        (false, _) => "secret",
        (true, false) => "may-hold-secret",
        (true, true) => "plain",
    };
    let side = match (is_kept(given.for_a_step()), is_kept(given.for_executors())) {
        (true, true) => "executors",
        (true, false) => "coordinator",
        (false, false) => "local",
        (false, true) => "executors-only",
    };
    let setter = match check_options(&given, &Options::new()) {
        Ok(()) => "job",
        Err(_) => "operator",
    };
    let provider = match with(r#"{"type":"vault"}"#).providers().count() {
        0 => "literal",
        _ => "provider",
    };
    [secrecy, side, setter, provider]
}

#[test]
fn released_keys_keep_their_names_and_policy() {
    let rows = include_str!("released.txt").lines();
    let rows: Vec<_> = rows.filter(|row| !row.starts_with('#')).collect();
    assert_eq!(rows.len(), 255);
    for row in rows {
        let words: Vec<_> = row.split_whitespace().collect();
        let (name, value) = (words[0].replace('*', "x"), words[1]);
        assert_eq!(observe(&name, value), words[2..6], "{name}");
        for &alias in &words[6..] {
            assert_eq!(options(&[(alias, value)]), options(&[(&name, value)]));
        }
    }
}

#[test]
fn hides_secrets_and_keeps_references() {
    let reference = r#"{"type":"environment","variable":"KEY"}"#;
    let given = options(&[
        (
            "metadata.connectUri",
            "jdbc:mysql://db/druid?password=hunter2",
        ),
        ("s3.accessKey", r#"{"type":"default","password":"hunter2"}"#),
        ("fs.azure.account.key.a.blob.core.windows.net", "hunter2"),
        ("fs.s3a.bucket.logs.secret.key", "hunter2"),
        ("plugin.vault.token", "hunter2"),
        ("s3.secretKey", reference),
    ]);
    assert!(given.has_secrets());
    assert!(!format!("{given:?}").contains("hunter2"));
    assert_eq!(
        given.without_secrets(),
        options(&[("s3.secretKey", reference)])
    );
    assert!(!given.for_executors().has_section("metadata"));
}

#[test]
fn a_job_brings_its_own_keys_and_moves_no_endpoint() {
    let operator = [
        ("allow.variables", "TEAM_KEY"),
        ("allow.options", "plugin.team.*"),
        ("s3.endpoint.url", "https://s3.example"),
    ];
    let operator = Options::from_pairs(operator).unwrap();
    let from = |name: &str| format!(r#"{{"type":"environment","variables":{{"a":"{name}"}}}}"#);
    for (key, value, allowed) in [
        ("writer.segmentGranularity", "hour", true),
        ("s3.secretKey", "mine", true),
        ("s3.secretKey", &from("TEAM_KEY"), true),
        ("s3.endpoint", "https://s3.example", true),
        ("plugin.team.size", "1", true),
        ("delta.version", "3", true),
        ("singlestore.tableKey.primary", "id", true),
        ("singlestore.password", "mine", true),
        ("delta.dynamoDb.endpoint", "https://other.example", false),
        ("delta.logStore", "native", false),
        ("singlestore.ddlEndpoint", "other.example", false),
        ("singlestore.dmlEndPoints", "other.example", false),
        ("singlestore.sslKey", "/a", false),
        ("singlestore.sslMode", "disable", false),
        ("s3.secretKey", &from("HOME"), false),
        ("plugin.team.key", &from("HOME"), false),
        (
            "plugin.team.key",
            &from("HOME").replace("env", "Env"),
            false,
        ),
        ("s3.secretKey", r#"{"type":"vault"}"#, false),
        ("fs.s3a.endpoint", "https://other.example", false),
        ("fs.s3a.bucket.b.endpoint", "https://other.example", false),
        ("s3.anonymous", "true", true),
        (
            "fs.viewfs.mounttable.c.link./a.anonymous",
            "hdfs://other.example",
            false,
        ),
        ("s3.proxy.host", "other.example", false),
        ("azure.tokenEndpoint", "https://other.example", false),
        ("hdfs.hadoopConf", "AAAA", false),
        ("google.credentialsFile", "/a", false),
        ("metadata.host", "other.example", false),
        ("broker.host", "other.example", false),
        ("local.storageDirectory", "/a", false),
        ("storage.cacheDirectory", "/a", false),
        ("reader.useSparkConfForDeepStorage", "true", false),
        ("plugin.other", "1", false),
        ("allow.places", "/", false),
    ] {
        let job = Options::from_pairs([(key, value)]).unwrap();
        let checked = check_options(&job, &operator);
        assert_eq!(checked.is_ok(), allowed, "{key}={value}");
    }
}
