//! What the server says of itself and of its SQL.

use arrow_flight::error::Result;
use arrow_flight::sql::SqlNullOrdering::SqlNullsSortedHigh;
use arrow_flight::sql::metadata::{
    SqlInfoData, SqlInfoDataBuilder, XdbcTypeInfo, XdbcTypeInfoData, XdbcTypeInfoDataBuilder,
};
use arrow_flight::sql::{
    Nullable, Searchable, SqlInfo, SqlSupportedCaseSensitivity, SqlSupportedTransaction,
    XdbcDataType,
};
use datafusion::arrow::ARROW_VERSION;
use ovate_proto::connection::VERSION;

/// Older JDBC drivers throw on an item that is missing, so unsupported features are listed too.
pub(super) fn sql_info() -> Result<SqlInfoData> {
    use SqlInfo::*;
    let mut info = SqlInfoDataBuilder::new();
    // Every limit is 0, which means unknown.
    for limit in SqlMaxBinaryLiteralLength as u32..=SqlMaxUsernameLength as u32 {
        info.append(limit, 0_i64);
    }
    info.append(SqlDefaultTransactionIsolation, 0_i64);
    for (item, text) in [
        (FlightSqlServerName, "Ovate"),
        (FlightSqlServerVersion, VERSION),
        (FlightSqlServerArrowVersion, ARROW_VERSION),
        (SqlIdentifierQuoteChar, "\""),
        (SqlSearchStringEscape, "\\"),
        (SqlExtraNameCharacters, ""),
        (SqlCatalogTerm, "catalog"),
        (SqlSchemaTerm, "schema"),
        (SqlProcedureTerm, "procedure"),
    ] {
        info.append(item, text);
    }
    for yes in [
        FlightSqlServerReadOnly,
        FlightSqlServerSql,
        SqlAllTablesAreSelectable,
        SqlCatalogAtStart,
        SqlCorrelatedSubqueriesSupported,
        SqlNullPlusNullIsNull,
        SqlSupportsColumnAliasing,
        SqlSupportsExpressionsInOrderBy,
        SqlSupportsOrderByUnrelated,
        SqlSupportsTableCorrelationNames,
    ] {
        info.append(yes, true);
    }
    for no in [
        FlightSqlServerBulkIngestion,
        FlightSqlServerCancel,
        FlightSqlServerSubstrait,
        SqlBatchUpdatesSupported,
        SqlDataDefinitionCausesTransactionCommit,
        SqlDataDefinitionsInTransactionsIgnored,
        SqlDdlCatalog,
        SqlDdlSchema,
        SqlDdlTable,
        SqlLocatorsUpdateCopy,
        SqlMaxRowSizeIncludesBlobs,
        SqlNamedParametersSupported,
        SqlSavepointsSupported,
        SqlSelectForUpdateSupported,
        SqlStoredFunctionsUsingCallSyntaxSupported,
        SqlStoredProceduresSupported,
        SqlSupportsDifferentTableCorrelationNames,
        SqlSupportsIntegrityEnhancementFacility,
        SqlSupportsLikeEscapeClause,
        SqlSupportsNonNullableColumns,
        SqlTransactionsSupported,
    ] {
        info.append(no, false);
    }
    // The protocol has no value for names that keep their case.
    let case = SqlSupportedCaseSensitivity::SqlCaseSensitivityUnknown as i32;
    let no_transactions = SqlSupportedTransaction::None as i32;
    for (item, number) in [
        (FlightSqlServerTransaction, no_transactions),
        (SqlIdentifierCase, case),
        (SqlQuotedIdentifierCase, case),
        (SqlNullOrdering, SqlNullsSortedHigh as i32),
        // The rest are sets, with a bit for each value of the item's enum.
        (SqlAnsi92SupportedLevel, 0b1),
        (SqlCatalogsSupportedActions, 0),
        (SqlOuterJoinsSupportLevel, 0b110),
        (SqlSchemasSupportedActions, 0),
        (SqlSupportedGrammar, 0b1),
        (SqlSupportedGroupBy, 0b11),
        (SqlSupportedPositionedCommands, 0),
        (SqlSupportedResultSetTypes, 0b10),
        (SqlSupportedSubqueries, 0b111),
        (SqlSupportedTransactionsIsolationLevels, 0b1),
        (SqlSupportedUnions, 0b11),
    ] {
        info.append(item, number);
    }
    for (item, words) in [
        (SqlKeywords, "EXPLAIN ILIKE LIMIT OFFSET QUALIFY RETURNING"),
        (
            SqlNumericFunctions,
            "ABS CEIL EXP FLOOR LN LOG10 POWER ROUND SQRT",
        ),
        (
            SqlStringFunctions,
            "CONCAT LEFT LENGTH LOWER LTRIM REPLACE RIGHT RTRIM SUBSTRING UPPER",
        ),
        (SqlSystemFunctions, "COALESCE IFNULL NULLIF"),
        (
            SqlDatetimeFunctions,
            "DATE_PART DATE_TRUNC NOW TIME_CEIL TIME_FLOOR TIME_FORMAT TIME_PARSE",
        ),
    ] {
        info.append(item, Vec::from_iter(words.split(' ').map(str::to_owned)));
    }
    info.build()
}

/// The types that a cast can name. The protocol has none for lists.
pub(super) fn types() -> Result<XdbcTypeInfoData> {
    use XdbcDataType::*;
    let mut types = XdbcTypeInfoDataBuilder::new();
    for (name, data_type, size, prefix) in [
        ("BIGINT", XdbcBigint, Some(19), None),
        ("BOOLEAN", XdbcBit, Some(1), None),
        ("BYTEA", XdbcVarbinary, None, Some("X'")),
        ("DATE", XdbcDate, Some(10), Some("DATE '")),
        ("DECIMAL", XdbcDecimal, Some(38), None),
        ("DOUBLE", XdbcDouble, Some(15), None),
        ("INTEGER", XdbcInteger, Some(10), None),
        ("REAL", XdbcReal, Some(7), None),
        ("SMALLINT", XdbcSmallint, Some(5), None),
        ("TIME", XdbcTime, Some(18), Some("TIME '")),
        ("TIMESTAMP", XdbcTimestamp, Some(29), Some("TIMESTAMP '")),
        ("TINYINT", XdbcTinyint, Some(3), None),
        ("VARCHAR", XdbcVarchar, None, Some("'")),
    ] {
        let is_number = prefix.is_none() && data_type != XdbcBit;
        types.append(XdbcTypeInfo {
            type_name: name.into(),
            data_type,
            sql_data_type: data_type,
            column_size: size,
            literal_prefix: prefix.map(Into::into),
            literal_suffix: prefix.map(|_| "'".into()),
            nullable: Nullable::NullabilityNullable,
            case_sensitive: data_type == XdbcVarchar,
            searchable: match data_type {
                XdbcVarchar => Searchable::Full,
                _ => Searchable::Basic,
            },
            unsigned_attribute: is_number.then_some(false),
            num_prec_radix: is_number.then_some(10),
            ..XdbcTypeInfo::default()
        });
    }
    types.build()
}
