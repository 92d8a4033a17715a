use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, StringArray};
use datafusion::arrow::datatypes::Schema;
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::error::Result;
use datafusion::physical_plan::collect;
use datafusion::prelude::SessionContext;
use datafusion_proto::bytes::{physical_plan_from_bytes, physical_plan_to_bytes};
use ovate_segment::ColumnType;

use super::{parse_statement, register_all};

/// The first column of a query over `t`, whose `doc` is JSON. A null is shown as nothing.
async fn run(sql: &str) -> Result<String> {
    let docs = StringArray::from(vec![
        Some(r#"{"id":7,"geo":{"lat":1.5},"tags":["a","b"],"on":true}"#),
        Some(r#"{"id":"x","tags":[1]}"#),
        None,
    ]);
    let schema = Schema::new(vec![ColumnType::json().field("doc", false)]);
    let mut session = SessionContext::new();
    register_all(&mut session)?;
    session.register_batch(
        "t",
        RecordBatch::try_new(schema.into(), vec![Arc::new(docs)])?,
    )?;

    let state = session.state();
    let statement = parse_statement(&state, sql)?;
    let plan = state.statement_to_plan(statement).await?;
    // The plan travels as it does to an executor.
    let sent = physical_plan_to_bytes(state.create_physical_plan(&plan).await?)?;
    let received = physical_plan_from_bytes(&sent, &session.task_ctx())?;
    let mut cells = Vec::new();
    for batch in collect(received, session.task_ctx()).await? {
        for row in 0..batch.num_rows() {
            cells.push(array_value_to_string(batch.column(0), row)?);
        }
    }
    Ok(cells.join("|"))
}

async fn check(from: &str, cases: &[(&str, &str)]) {
    for (expression, expected) in cases {
        let found = run(&format!("SELECT {expression} {from}")).await.unwrap();
        assert_eq!(found, *expected, "{expression}");
    }
}

#[tokio::test]
async fn reaches_into_json() {
    check(
        "FROM t",
        &[
            ("JSON_VALUE(doc, '$.id')", "7|x|"),
            ("JSON_VALUE(doc, '$.geo')", "||"),
            ("JSON_VALUE(doc, '$.on')", "1||"),
            ("JSON_VALUE(doc, '$.tags[-1]')", "b|1|"),
            ("JSON_QUERY(doc, '$.tags')", r#"["a","b"]|[1]|"#),
            ("JSON_VALUE(JSON_QUERY(doc, '$.geo'), '$.lat')", "1.5||"),
            ("JSON_VALUE(COALESCE(doc, '{\"id\":0}'), '$.id')", "7|x|0"),
            ("JSON_KEYS(doc, '$')", "[id, geo, tags, on]|[id, tags]|"),
            (
                "JSON_PATHS(doc)",
                "[$.id, $.geo.lat, $.tags, $.on]|[$.id, $.tags]|[$]",
            ),
            ("TO_JSON_STRING(JSON_QUERY(doc, '$.id'))", r#"7|"x"|"#),
        ],
    )
    .await;
    check(
        "",
        &[
            (
                "TO_JSON_STRING(PARSE_JSON('{ \"a\": [1, 2.0] }'))",
                r#"{"a":[1,2.0]}"#,
            ),
            ("TRY_PARSE_JSON('{')", ""),
            ("JSON_VALUE(named_struct('a', 1), '$.a')", "1"),
        ],
    )
    .await;
}

#[tokio::test]
async fn json_value_takes_its_type_from_the_query() {
    check(
        "FROM t",
        &[
            ("JSON_VALUE(doc, '$.id' RETURNING DOUBLE)", "7.0||"),
            (
                "JSON_VALUE(doc, '$.tags' RETURNING VARCHAR ARRAY)",
                "[a, b]|[1]|",
            ),
            ("CAST(JSON_VALUE(doc, '$.id') AS BIGINT)", "7||"),
            (
                "CAST(JSON_VALUE(doc, '$[''tags'']') AS BIGINT ARRAY)",
                "[, ]|[1]|",
            ),
            ("SUM(JSON_VALUE(doc, '$.id'))", "7.0"),
            ("JSON_VALUE(doc, '$.geo.lat') * 2", "3.0||"),
            ("JSON_VALUE(doc, '$.id') < 10", "true||"),
        ],
    )
    .await;
}

#[tokio::test]
async fn rounds_reads_and_prints_times() {
    check(
        "",
        &[
            (
                "TIME_FLOOR(TIMESTAMP '2024-02-29 13:14:15', 'P1M')",
                "2024-02-01T00:00:00Z",
            ),
            (
                "TIME_FLOOR(TIME_PARSE('2024-02-29T03'), 'P1D', NULL, 'America/Los_Angeles')",
                "2024-02-28T08:00:00Z",
            ),
            (
                "TIME_CEIL(TIME_PARSE('2024-02-29T03'), 'PT1H', TIMESTAMP '2016-06-27 00:30:00')",
                "2024-02-29T03:30:00Z",
            ),
            (
                "TIME_PARSE('02/03/2024', 'dd/MM/yyyy', 'Europe/Berlin')",
                "2024-03-01T23:00:00Z",
            ),
            ("TIME_PARSE('soon')", ""),
            (
                "TIME_FORMAT(MILLIS_TO_TIMESTAMP(0), NULL, 'Asia/Kolkata')",
                "1970-01-01T05:30:00.000+05:30",
            ),
            ("TIME_FORMAT(MILLIS_TO_TIMESTAMP(NULL), 'yyyy')", ""),
            (
                "TIMESTAMP_TO_MILLIS(TIMESTAMP '1970-01-01 00:00:01')",
                "1000",
            ),
        ],
    )
    .await;
    check(
        "FROM (SELECT MILLIS_TO_TIMESTAMP(column1) AS __time FROM VALUES (-1), (0), (1000))",
        &[
            ("TIME_IN_INTERVAL(__time, '1970/PT1S')", "false|true|false"),
            (
                "TIME_IN_INTERVAL(TIME_FLOOR(__time, 'P1D'), '1970/PT1S')",
                "false|true|true",
            ),
        ],
    )
    .await;
}

#[tokio::test]
async fn searches_multi_value_strings() {
    check(
        "FROM VALUES (['a', 'b']), (['b']), ([NULL]), (NULL)",
        &[
            ("MV_CONTAINS(column1, 'a')", "true|false||"),
            ("MV_CONTAINS(column1, ARRAY['b', 'a'])", "true|false||"),
            ("MV_OVERLAP(column1, ARRAY['b', 'c'])", "true|true||"),
            ("MV_LENGTH(column1)", "2|1||"),
        ],
    )
    .await;
    check(
        "",
        &[
            ("MV_CONTAINS('a', 'a')", "true"),
            ("MV_TO_ARRAY('a')", "[a]"),
        ],
    )
    .await;
}

#[tokio::test]
async fn a_wrong_call_says_what_is_wrong() {
    for (expression, cause) in [
        ("JSON_QUERY(doc)", "call it as JSON_QUERY(json, path)"),
        (
            "JSON_VALUE(doc, 'id')",
            "JSON_VALUE: `id` is not a JSON path",
        ),
        ("PARSE_JSON('{')", "not valid JSON"),
        (
            "TIME_FLOOR(now(), 'day')",
            "`day` is not an ISO 8601 period",
        ),
        ("TIME_FLOOR(now(), doc)", "the period must be a constant"),
    ] {
        let message = run(&format!("SELECT {expression} FROM t"))
            .await
            .unwrap_err()
            .to_string();
        assert!(message.contains(cause), "{message}");
    }
}
