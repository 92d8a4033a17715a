//! The Flight SQL calls that JDBC makes and ADBC does not. ADBC's are tested from `tests/python`.

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::concat_batches;
use arrow::datatypes::Int64Type;
use arrow_flight::sql::client::FlightSqlServiceClient;
use arrow_flight::sql::{
    CommandGetImportedKeys, CommandGetPrimaryKeys, CommandGetXdbcTypeInfo, XdbcDataType,
};
use arrow_flight::{FlightInfo, Ticket};
use futures::TryStreamExt;
use tonic::transport::{Channel, Endpoint};

use crate::harness::cluster::{Build, Cluster};

type Client = FlightSqlServiceClient<Channel>;

async fn connect(cluster: &Cluster) -> Client {
    let endpoint = Endpoint::from_shared(cluster.url.clone()).unwrap();
    Client::new(endpoint.connect().await.unwrap())
}

/// The result, given that it has the columns that were announced.
async fn fetch(client: &mut Client, info: FlightInfo) -> RecordBatch {
    let ticket = info.endpoint[0].ticket.clone().unwrap();
    let mut stream = client.do_get(ticket).await.unwrap();
    let batches: Vec<_> = (&mut stream).try_collect().await.unwrap();
    let schema = stream.schema().unwrap();
    assert_eq!(**schema, info.try_decode_schema().unwrap());
    concat_batches(schema, &batches).unwrap()
}

#[tokio::test]
async fn a_statement_is_a_job_once_it_is_fetched() {
    let cluster = Cluster::of_two();
    cluster.write_hourly(&[]).succeeded();
    let jobs = || cluster.run(&["jobs", "--format", "jsonl"]).rows().len();
    let mut client = connect(&cluster).await;

    // The type of a union is known only late in planning.
    let query = "SELECT count(*) AS n FROM t UNION ALL SELECT CAST(0 AS INT) ORDER BY n";
    let info = client.execute(query.into(), None).await.unwrap();
    assert_eq!(jobs(), 1);
    let counts = fetch(&mut client, info).await;
    assert_eq!(jobs(), 2);

    let all = client.execute("SELECT * FROM t".into(), None).await;
    let rows = fetch(&mut client, all.unwrap()).await.num_rows();
    let alone = cluster.run_in_process(&["read", "--table", "t", "--format", "jsonl"]);
    assert_eq!(rows, alone.rows().len());
    assert_eq!(
        counts["n"].as_primitive::<Int64Type>().values(),
        &[0, rows as i64]
    );
}

#[tokio::test]
async fn every_listed_type_can_be_cast_to() {
    let cluster = Cluster::of_two();
    let mut client = connect(&cluster).await;
    let mut types = async |data_type| {
        let info = client.get_xdbc_type_info(CommandGetXdbcTypeInfo { data_type });
        let info = info.await.unwrap();
        let rows = fetch(&mut client, info).await;
        let names = rows["type_name"].as_string::<i32>().iter().flatten();
        Vec::from_iter(names.map(str::to_owned))
    };
    assert_eq!(
        types(Some(XdbcDataType::XdbcBigint as i32)).await,
        ["BIGINT"]
    );
    let casts = types(None).await.into_iter();
    let casts = Vec::from_iter(casts.map(|it| format!("CAST(NULL AS {it}) AS \"{it}\"")));
    let info = client.execute(format!("SELECT {}", casts.join(", ")), None);
    let info = info.await.unwrap();
    assert_eq!(fetch(&mut client, info).await.num_columns(), 13);
}

#[tokio::test]
async fn logs_in_lists_no_keys_and_refuses_a_foreign_ticket() {
    let cluster = Cluster::new(Build::Stock);
    let mut client = connect(&cluster).await;
    client.handshake("anyone", "pass:word").await.unwrap();
    assert_eq!(client.token().unwrap(), "pass:word");

    let primary = client.get_primary_keys(CommandGetPrimaryKeys::default());
    let primary = primary.await.unwrap();
    let foreign = client.get_imported_keys(CommandGetImportedKeys::default());
    let foreign = foreign.await.unwrap();
    for (info, columns) in [(primary, 6), (foreign, 13)] {
        let keys = fetch(&mut client, info).await;
        assert_eq!((keys.num_rows(), keys.num_columns()), (0, columns));
    }

    let refused = client.do_get(Ticket::new("SELECT 1")).await.unwrap_err();
    assert!(
        refused.to_string().contains("use a Flight SQL client"),
        "{refused}"
    );
}
