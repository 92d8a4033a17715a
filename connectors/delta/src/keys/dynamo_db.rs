//! Options of the DynamoDB table that orders commits on S3.

use ovate_common::options::Side::Executors;
use ovate_common::options::Text;

ovate_common::declare_options! {
    title: "Delta Lake commits in DynamoDB",
    position: 810,
    introduction: "For tables on S3 whose `delta.logStore` is `dynamodb`.",

    /// The DynamoDB table. It is created if it is not there.
    TABLE_NAME: Text = Key::text("delta.dynamoDb.tableName")
        .default("delta_log")
        .aliases(&[
            "spark.io.delta.storage.S3DynamoDBLogStore.ddb.tableName",
            "io.delta.storage.S3DynamoDBLogStore.ddb.tableName",
        ])
        .sent_to(Executors);

    /// The DynamoDB table's region.
    REGION: Text = Key::text("delta.dynamoDb.region")
        .default("us-east-1")
        .aliases(&[
            "spark.io.delta.storage.S3DynamoDBLogStore.ddb.region",
            "io.delta.storage.S3DynamoDBLogStore.ddb.region",
        ])
        .sent_to(Executors);

    /// The DynamoDB server. By default the region's, or `s3.endpoint.url` if that is not Amazon's.
    ENDPOINT: Option<Text> = Key::text("delta.dynamoDb.endpoint")
        .may_hold_secret().sent_to(Executors);

    /// The seconds after which a finished commit's entry may expire.
    TTL: u64 = Key::count("delta.dynamoDb.ttl")
        .default("86400")
        .aliases(&[
            "spark.io.delta.storage.S3DynamoDBLogStore.ddb.ttl",
            "io.delta.storage.S3DynamoDBLogStore.ddb.ttl",
        ])
        .sent_to(Executors);

    /// The read capacity units of a table that is created.
    READ_CAPACITY: u64 = Key::positive("delta.dynamoDb.readCapacity")
        .default("5")
        .aliases(&[
            "spark.io.delta.storage.S3DynamoDBLogStore.provisionedThroughput.rcu",
            "io.delta.storage.S3DynamoDBLogStore.provisionedThroughput.rcu",
        ])
        .sent_to(Executors);

    /// The write capacity units of a table that is created.
    WRITE_CAPACITY: u64 = Key::positive("delta.dynamoDb.writeCapacity")
        .default("5")
        .aliases(&[
            "spark.io.delta.storage.S3DynamoDBLogStore.provisionedThroughput.wcu",
            "io.delta.storage.S3DynamoDBLogStore.provisionedThroughput.wcu",
        ])
        .sent_to(Executors);
}
