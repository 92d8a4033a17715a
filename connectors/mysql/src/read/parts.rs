//! Divides a read into conditions of which every row meets exactly one.

use ovate_common::options::{Key, Options};
use ovate_common::{Error, Result};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::Source;
use super::columns::{Column, Kind};
use crate::{keys, sql};

/// More would only be a slip of the hand.
const MOST_PARTS: u64 = 10_000;

/// One task's share of a scan.
#[derive(Debug, Serialize, Deserialize)]
pub struct Part {
    /// Picks the endpoint.
    pub(super) turn: usize,
    pub(super) condition: Option<String>,
}

pub(super) enum Division {
    Whole,
    /// By ranges of this integer, which starts the primary key and so is never null.
    Ranges(String),
    /// By a hash of these columns. The server goes through all rows for each part.
    Hash(Vec<String>),
}

impl Division {
    pub(super) fn choose(
        options: &Options,
        columns: &[Column],
        key: &[Column],
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let enabled = options.value(&keys::ENABLE_PARALLEL_READ);
        if enabled == "disabled" {
            return Ok(Self::Whole);
        }
        check_features(options, warnings)?;
        let hashed =
            |columns: &[Column]| Self::Hash(columns.iter().map(Column::selected).collect());
        let named_key = &keys::REPARTITION_COLUMNS;
        let named = sql::split_names(options.value(named_key).unwrap_or_default(), ',');
        if options.value(&keys::REPARTITION) {
            let find = |name: &String| {
                let index = sql::find_column(name, columns.iter().map(|it| &*it.name));
                Ok(columns[index.map_err(|it| it.at(format!("`{named_key}`")))?].clone())
            };
            let named = named.iter().map(find).collect::<Result<Vec<_>>>()?;
            let given = [&named[..], key].into_iter().find(|it| !it.is_empty());
            return Ok(hashed(given.unwrap_or(columns)));
        }
        if !named.is_empty() {
            warnings.push(format!(
                "option `{named_key}` has no effect without `singlestore.parallelRead.repartition`"
            ));
        }
        match (key.first(), enabled) {
            (Some(first), _) if matches!(first.kind, Kind::Integer | Kind::Unsigned) => {
                Ok(Self::Ranges(sql::name(&first.name)))
            }
            (Some(_), "automatic" | "forced") => Ok(hashed(key)),
            (None, "forced") => Err(Error::usage(
                "a parallel read is forced, and there is no primary key to divide the rows by; \
                 set `singlestore.parallelRead.repartition=true`",
            )),
            _ => Ok(Self::Whole),
        }
    }

    /// At most `wanted` parts.
    pub(super) async fn divide(&self, source: &Source, wanted: usize) -> Result<Vec<Part>> {
        let conditions = match self {
            Self::Ranges(key) if wanted > 1 => {
                let sql = format!("SELECT MIN({key}), MAX({key}) FROM {}", source.from);
                let server = source.address.ddl_server();
                let mut connection = source.client.connect(&server, 0).await?;
                let rows = connection.rows(&sql).await?;
                connection.release();
                let bound = |index| rows.first()?.at(index)?.parse::<i128>().ok();
                let bounds = bound(0).zip(bound(1));
                bounds.map_or_else(Vec::new, |(least, most)| ranges(key, least, most, wanted))
            }
            Self::Hash(columns) if wanted > 1 => {
                // Digits can be joined whatever their columns' collations are.
                let digits: Vec<_> = columns.iter().map(|it| format!("CRC32({it})")).collect();
                let hash = format!("CRC32(CONCAT_WS(',', {}))", digits.join(", "));
                let part = |number| format!("{hash} % {wanted} = {number}");
                (0..wanted).map(part).collect()
            }
            _ => Vec::new(),
        };
        // Small reads should not all go to the first endpoint.
        let turns = usize::from(Uuid::new_v4().as_bytes()[0])..;
        let conditions = match conditions.is_empty() {
            true => vec![None],
            false => conditions.into_iter().map(Some).collect(),
        };
        let parts = turns.zip(conditions);
        Ok(parts
            .map(|(turn, condition)| Part { turn, condition })
            .collect())
    }
}

/// How many parts the options ask for.
pub(super) fn count(options: &Options, by_default: usize) -> usize {
    let given = |key: &Key<u64>| Some(options.value(key)).filter(|&it| it > 0);
    let wanted = given(&keys::NUM_PARTITIONS).unwrap_or(by_default as u64);
    let most = given(&keys::MAX_NUM_PARTITIONS).unwrap_or(MOST_PARTS);
    wanted.min(most).min(MOST_PARTS) as usize
}

fn check_features(options: &Options, warnings: &mut Vec<String>) -> Result<()> {
    for feature in options.value(&keys::PARALLEL_READ_FEATURES) {
        let why = match feature.to_ascii_lowercase().as_str() {
            "readfromaggregators" => continue,
            "readfromaggregatorsmaterialized" => "each part is a query, and needs no result table",
            "readfromleaves" => "Ovate connects only to the endpoints that it is given",
            _ => {
                return Err(Error::usage(format!(
                    "`singlestore.parallelRead.Features` takes ReadFromAggregators, \
                     ReadFromAggregatorsMaterialized and ReadFromLeaves, not `{feature}`"
                )));
            }
        };
        warnings.push(format!(
            "`{feature}` is read as `ReadFromAggregators`: {why}"
        ));
    }
    Ok(())
}

/// The first and the last have no outer bound, since rows may be added meanwhile.
fn ranges(key: &str, least: i128, most: i128, wanted: usize) -> Vec<String> {
    let span = most.saturating_sub(least).saturating_add(1);
    let count = span.min(wanted as i128);
    if count < 2 {
        return Vec::new();
    }
    let start = |number: i128| least + span / count * number;
    let range = |number| match number {
        0 => format!("{key} < {}", start(1)),
        _ if number == count - 1 => format!("{key} >= {}", start(number)),
        _ => format!(
            "{key} >= {} AND {key} < {}",
            start(number),
            start(number + 1)
        ),
    };
    (0..count).map(range).collect()
}

#[cfg(test)]
mod tests {
    use super::ranges;

    #[test]
    fn ranges_meet_and_are_open_at_both_ends() {
        let expected = ["k < -2", "k >= -2 AND k < 1", "k >= 1"];
        assert_eq!(ranges("k", -5, 5, 3), expected);
        assert_eq!(ranges("k", 7, 8, 4), ["k < 8", "k >= 8"]);
        assert!(ranges("k", 7, 7, 4).is_empty());
    }
}
