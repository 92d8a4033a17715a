use std::path::Path;

use ovate_common::ErrorKind;

use super::*;
use crate::CoordinatorPlugins;
use crate::testing::Fixture;

fn segment() -> String {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/corpus");
    let zip = corpus.join("segments/plain-lz4/index.zip");
    zip.canonicalize().unwrap().display().to_string()
}

async fn planned(sql: &str) -> Result<Query> {
    let fixture = Fixture::new(CoordinatorPlugins::builtin());
    plan_sql(&fixture.context().await, sql, None, SchemaScope::Interval).await
}

async fn refusal(sql: &str) -> Error {
    planned(sql).await.err().expect(sql)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_segment_named_by_its_place_is_no_datasource_of_the_catalog() {
    let sql = format!("SELECT __time FROM '{}'", segment());
    let query = planned(&sql).await.unwrap();
    assert_eq!(query.segment_tables.len(), 1);
    assert!(query.datasources.is_empty());
    assert_eq!(query.frame.schema().field_names().len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn only_queries_are_planned() {
    for sql in [
        "CREATE TABLE t AS SELECT 1",
        "INSERT INTO t SELECT 1",
        "COPY (SELECT 1) TO 'a.csv'",
        "SET datafusion.execution.batch_size = 1",
        "EXPLAIN DROP TABLE t",
    ] {
        let error = refusal(sql).await;
        assert_eq!(error.kind(), ErrorKind::Usage, "{sql}");
        assert!(error.to_string().contains("only SELECT"), "{sql}: {error}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_password_stays_out_of_errors_in_a_build_without_its_connector() {
    for sql in [
        "SELECT * FROM 'mysql://me:hunter2@host/shop/orders'",
        "SELECT * FROM t 'a' 'mysql://me:hunter2@host/shop/orders'",
    ] {
        let error = refusal(sql).await.to_string();
        assert!(!error.contains("hunter2"), "{error}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_read_takes_columns_as_text_in_the_order_given() {
    let fixture = Fixture::new(CoordinatorPlugins::builtin());
    let context = fixture.context().await;
    let mut read = Read {
        source: Some(segment()),
        ..Read::default()
    };
    let scope = SchemaScope::Interval;
    let (whole, _) = plan_read(&context, &read, scope).await.unwrap();
    let names = |frame: &DataFrame| {
        let fields = frame.schema().fields().iter();
        Vec::from_iter(fields.map(|it| it.name().clone()))
    };
    read.columns = names(&whole).into_iter().rev().collect();
    let (reversed, _) = plan_read(&context, &read, scope).await.unwrap();
    assert_eq!(names(&reversed), read.columns);

    read.columns = vec!["__time + 1".into()];
    let error = plan_read(&context, &read, scope).await.err().unwrap();
    assert!(error.to_string().starts_with("`--columns`"), "{error}");
}
