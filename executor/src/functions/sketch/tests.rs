//! The functions under DataFusion's ways of running them. Their answers on Druid's own sketches are
//! checked end to end.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::datasource::MemTable;
use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_plan::collect;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_proto::bytes::{physical_plan_from_bytes, physical_plan_to_bytes};
use ovate_segment::ColumnType;

/// The table `t` has 200 rows in four partitions: `n` from 0, `parity`, and `name` with 50 values.
fn session(config: SessionConfig) -> SessionContext {
    let partition = |start: i64| {
        let numbers = start..start + 50;
        let columns: [(_, ArrayRef); 4] = [
            ("n", Arc::new(Int64Array::from_iter_values(numbers.clone()))),
            (
                "x",
                Arc::new(Float64Array::from_iter_values(
                    numbers.clone().map(|n| n as f64),
                )),
            ),
            (
                "parity",
                Arc::new(Int64Array::from_iter_values(numbers.clone().map(|n| n % 2))),
            ),
            (
                "name",
                Arc::new(StringArray::from_iter_values(
                    numbers.map(|n| format!("name {}", n % 50)),
                )),
            ),
        ];
        let rows = RecordBatch::try_from_iter(columns).unwrap();
        vec![rows.slice(0, 10), rows.slice(10, 40)]
    };
    let partitions = [0, 50, 100, 150].map(partition).to_vec();
    let table = MemTable::try_new(partitions[0][0].schema(), partitions).unwrap();
    let mut state = SessionStateBuilder::new()
        .with_default_features()
        .with_config(config.with_target_partitions(3))
        .build();
    super::register(&mut state).unwrap();
    let session = SessionContext::new_with_state(state);
    session.register_table("t", Arc::new(table)).unwrap();
    session
}

/// Runs a query as an executor would: from its serialised plan.
async fn run(session: &SessionContext, sql: &str) -> Result<RecordBatch> {
    let plan = session.sql(sql).await?.create_physical_plan().await?;
    let plan = physical_plan_from_bytes(&physical_plan_to_bytes(plan)?, &session.task_ctx())?;
    Ok(concat_batches(
        &plan.schema(),
        &collect(plan.clone(), session.task_ctx()).await?,
    )?)
}

fn text(rows: &RecordBatch) -> String {
    let cells = |row| {
        rows.columns()
            .iter()
            .map(move |column| array_value_to_string(column, row).unwrap())
    };
    let lines: Vec<_> = (0..rows.num_rows())
        .map(|row| cells(row).collect::<Vec<_>>().join(" "))
        .collect();
    lines.join("; ")
}

async fn answer(sql: &str) -> String {
    text(&run(&session(SessionConfig::new()), sql).await.unwrap())
}

#[tokio::test]
async fn partial_states_merge_however_the_rows_are_split() {
    let sql =
        "SELECT parity, APPROX_COUNT_DISTINCT_DS_HLL(name), approx_count_distinct_ds_theta(n),
                      Approx_Count_Distinct(name) FILTER (WHERE n < 10), APPROX_QUANTILE_DS(n, 0.5),
                      APPROX_QUANTILE_FIXED_BUCKETS(x, 0.25, 10, -100, 300),
                      DS_TUPLE_DOUBLES_METRICS_SUM_ESTIMATE(DS_TUPLE_DOUBLES(name, n, 1.0, 64))
               FROM t GROUP BY 1 ORDER BY 1";
    let expected = "0 25 100 5 98.0 50.0 [9900.0, 100.0]; 1 25 100 5 99.0 50.0 [10000.0, 100.0]";
    assert_eq!(answer(sql).await, expected);

    let mut one_state_for_each_row = SessionConfig::new();
    let execution = &mut one_state_for_each_row.options_mut().execution;
    execution.skip_partial_aggregation_probe_rows_threshold = 1;
    execution.skip_partial_aggregation_probe_ratio_threshold = 0.0;
    assert_eq!(
        text(&run(&session(one_state_for_each_row), sql).await.unwrap()),
        expected
    );
}

#[tokio::test]
async fn no_rows_give_druids_defaults() {
    let sql = "SELECT APPROX_COUNT_DISTINCT_BUILTIN(n), APPROX_COUNT_DISTINCT_DS_HLL(n), APPROX_COUNT_DISTINCT_DS_THETA(n),
                      APPROX_QUANTILE_DS(n, 0.5), APPROX_QUANTILE(n, 0.5), APPROX_QUANTILE_FIXED_BUCKETS(n, 0.5, 2, 1, 9),
                      HLL_SKETCH_ESTIMATE(NULL), THETA_SKETCH_ESTIMATE(NULL) IS NULL
               FROM t WHERE n < 0";
    assert_eq!(answer(sql).await, "0 0 0 NaN NaN 0.0 0.0 true");
}

#[tokio::test]
async fn a_window_keeps_its_sketch_between_rows() {
    let sql = "SELECT APPROX_COUNT_DISTINCT_DS_THETA(n / 2) OVER (ORDER BY n) FROM t WHERE n < 5 ORDER BY n";
    assert_eq!(answer(sql).await, "1; 1; 2; 2; 3");
}

#[tokio::test]
async fn sketches_combine_as_sets() {
    let sql = "WITH s AS (SELECT DS_THETA(n) FILTER (WHERE n < 30) a, DS_THETA(n) FILTER (WHERE parity = 0) b,
                                 DS_HLL(name) h, DS_HLL(parity, 10, 'HLL_8') i,
                                 DS_TUPLE_DOUBLES(n, x) FILTER (WHERE n < 4) c, DS_TUPLE_DOUBLES(n, x) FILTER (WHERE n IN (3, 9)) d
                          FROM t)
               SELECT THETA_SKETCH_ESTIMATE(THETA_SKETCH_UNION(256, a, b, NULL)), THETA_SKETCH_ESTIMATE(THETA_SKETCH_INTERSECT(a, b)),
                      THETA_SKETCH_ESTIMATE(THETA_SKETCH_NOT(b, a)), HLL_SKETCH_ESTIMATE(HLL_SKETCH_UNION(11, 'HLL_6', h, i), TRUE),
                      DS_TUPLE_DOUBLES_METRICS_SUM_ESTIMATE(DS_TUPLE_DOUBLES_UNION(c, d, 128)),
                      DS_TUPLE_DOUBLES_METRICS_SUM_ESTIMATE(DS_TUPLE_DOUBLES_INTERSECT(c, d)),
                      DS_TUPLE_DOUBLES_METRICS_SUM_ESTIMATE(DS_TUPLE_DOUBLES_NOT(c, d)),
                      THETA_SKETCH_ESTIMATE_WITH_ERROR_BOUNDS(a, 2), HLL_SKETCH_TO_STRING(i) LIKE '%lgK 10, HLL_8%',
                      round(HLL_SKETCH_ESTIMATE_WITH_ERROR_BOUNDS(i)[3])
               FROM s";
    let bounds = r#"{"estimate":30.0,"highBound":30.0,"lowBound":30.0,"numStdDev":2}"#;
    assert_eq!(
        answer(sql).await,
        format!("115.0 15.0 85.0 52.0 [18.0] [6.0] [3.0] {bounds} true 2.0")
    );
}

#[tokio::test]
async fn a_quantiles_sketch_answers_for_its_distribution() {
    let sql = "SELECT DS_GET_QUANTILE(q, 0.25), DS_GET_QUANTILES(q, 0, 1), DS_RANK(q, 49), DS_CDF(q, 49, 149),
                      DS_HISTOGRAM(q, 49, 149), DS_QUANTILE_SUMMARY(q)
               FROM (SELECT DS_QUANTILES_SKETCH(n) q FROM t)";
    let summary = "quantiles sketch: k 128, 200 values from 0 to 199";
    assert_eq!(
        answer(sql).await,
        format!("49.0 [0.0, 199.0] 0.25 [0.25, 0.75, 1.0] [50.0, 100.0, 50.0] {summary}")
    );
}

#[tokio::test]
async fn returned_sketches_carry_their_druid_type() {
    let sql = "SELECT parity, DS_HLL(n) a, THETA_SKETCH_UNION(DS_THETA(n), DS_THETA(x)) b, DS_QUANTILES_SKETCH(n) c,
                      DS_TUPLE_DOUBLES(n, x) d, DECODE_BASE64_COMPLEX('hyperUnique', 'AQAAAAAAAA==') e
               FROM t GROUP BY 1 ORDER BY 1";
    // As planned: a serialised scalar function keeps its result's type, but not the metadata.
    let query = session(SessionConfig::new()).sql(sql).await.unwrap();
    let plan = query.create_physical_plan().await.unwrap();
    let types: Vec<_> = plan.schema().fields()[1..]
        .iter()
        .map(|field| ColumnType::of(field).unwrap())
        .collect();
    let names = [
        "HLLSketch",
        "thetaSketch",
        "quantilesDoublesSketch",
        "arrayOfDoublesSketch",
        "hyperUnique",
    ];
    assert_eq!(types, names.map(|name| ColumnType::Complex(name.into())));
}

#[tokio::test]
async fn variances_take_numbers_and_stored_values() {
    // The stored value counts 1, 2, 3 and 6.
    let sql = "SELECT VARIANCE(n), VAR_SAMP(v), VAR_POP(v), STDDEV_SAMP(n * 0), STDDEV_POP(v) = sqrt(3.5)
               FROM (SELECT n, DECODE_BASE64_COMPLEX('variance', 'AAAAAAAAAARAKAAAAAAAAEAsAAAAAAAA') v FROM t WHERE n < 2)";
    assert_eq!(answer(sql).await, "0.5 4.0 3.5 0.0 true");
}

#[tokio::test]
async fn mistakes_are_explained() {
    for (call, expected) in [
        (
            "DS_THETA(n, 100)",
            "DS_THETA: the size must be a power of two",
        ),
        ("DS_HLL(n, parity)", "DS_HLL: argument 2 must be a constant"),
        (
            "APPROX_QUANTILE_DS(n)",
            "APPROX_QUANTILE_DS(expr, probability, [k])",
        ),
        ("APPROX_QUANTILE_DS(n, 50)", "must be from 0 to 1, not 50"),
        ("APPROX_QUANTILE_DS(name, 0.5)", "is neither a number nor"),
        ("APPROX_QUANTILE_DS(DISTINCT n, 0.5)", "DISTINCT"),
        (
            "HLL_SKETCH_ESTIMATE(DS_THETA(n))",
            "COMPLEX<thetaSketch>, which cannot be read as COMPLEX<HLLSketch>",
        ),
        ("THETA_SKETCH_ESTIMATE(n)", "is not a thetaSketch"),
        (
            "THETA_SKETCH_ESTIMATE('AgMDAAAazJM=')",
            "a thetaSketch value",
        ),
        (
            "DS_CDF(DS_QUANTILES_SKETCH(n), 2, 1)",
            "greater than the one before",
        ),
    ] {
        let error = run(
            &session(SessionConfig::new()),
            &format!("SELECT {call} FROM t"),
        )
        .await
        .unwrap_err();
        assert!(error.to_string().contains(expected), "{call}: {error}");
    }
}
