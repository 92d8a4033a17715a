//! The examples that close each `--help`.

pub(super) const OVATE: &str = "\
Examples:
  ovate write events.csv --table events
  ovate sql \"SELECT count(*) FROM events\"
  ovate read index.zip --limit 10
  ovate read --config common.runtime.properties --table wikipedia --output export/

`ovate COMMAND --help` has each command's flags and examples.";

pub(super) const READ: &str = "\
Examples:
  ovate read index.zip --limit 10
  ovate read --table events --interval 2024-01-01/2024-02-01 --output january.parquet
  ovate read --table events --columns __time,page --where \"country = 'DE'\" --format jsonl
  ovate read s3://bucket/segments/events --output export/";

pub(super) const SQL: &str = "\
Examples:
  ovate sql \"SELECT country, count(*) FROM events GROUP BY 1 ORDER BY 2 DESC\"
  ovate sql \"SELECT * FROM events JOIN 'countries.csv' USING (country)\" --output joined.parquet
  ovate sql \"EXPLAIN SELECT * FROM events WHERE __time >= '2024-02-01'\"";

pub(super) const WRITE: &str = "\
Examples:
  ovate write events.csv --table events -o writer.timestampColumn=happened_at
  ovate write 'logs/*.parquet' --table logs --mode append -o writer.segmentGranularity=hour
  ovate write --spec ingestion.json --mode overwrite --dry-run
  ovate write --query \"SELECT * FROM events WHERE country <> 'XX'\" --table events --mode overwrite";

pub(super) const PUBLISH: &str = "\
Examples:
  ovate write north.parquet --table events --stage > north.jsonl
  ovate write south.parquet --table events --stage > south.jsonl
  ovate publish north.jsonl south.jsonl --table events --mode overwrite";

pub(super) const SEGMENTS: &str = "\
Examples:
  ovate segments --table events --interval 2024-01-01/P1M
  ovate segments --table events --locations
  ovate segments --table events --all --format jsonl";

pub(super) const TABLES: &str = "\
Examples:
  ovate tables
  ovate tables --config common.runtime.properties";

pub(super) const DESCRIBE: &str = "\
Examples:
  ovate describe --table events
  ovate describe --table events --interval 2024-01-01/P1M --format jsonl";

pub(super) const INSPECT: &str = "\
Examples:
  ovate inspect index.zip
  ovate inspect path/to/0/index --format jsonl";

pub(super) const VERIFY: &str = "\
Examples:
  ovate verify index.zip
  ovate verify --table events --interval 2024-01-01/P1D";

pub(super) const CLEAN: &str = "\
Examples:
  ovate clean --table events
  ovate clean --table events --delete
  ovate clean north.jsonl --table events --delete";

pub(super) const RECOVER: &str = "\
Examples:
  ovate recover ovate-warehouse/segments/events --table events --dry-run
  ovate recover s3://bucket/segments/events --table events --config common.runtime.properties";

pub(super) const SUBMIT: &str = "\
Examples:
  ovate submit examples/quickstart.toml
  ovate submit backfill.toml --coordinator http://127.0.0.1:8450 --detach

A job file has a [[step]] for each command, with that command's flags as keys:

  [[step]]
  command = \"write\"
  inputs = [\"events.csv\"]
  table = \"events\"
  options = { writer.segmentGranularity = \"hour\" }

  [[step]]
  command = \"sql\"
  query = \"SELECT count(*) FROM events\"";

pub(super) const COMPLETIONS: &str = "\
Examples:
  ovate completions bash > ~/.local/share/bash-completion/completions/ovate
  ovate completions zsh > \"${fpath[1]}/_ovate\"
  ovate completions fish > ~/.config/fish/completions/ovate.fish";

pub(super) const CALL: &str = "\
Examples:
  echo '[\"sql\", \"SELECT 1\", \"--format=jsonl\"]' | ovate call";

pub(super) const JOBS: &str = "\
Examples:
  ovate jobs --coordinator http://127.0.0.1:8450
  ovate jobs watch nightly
  ovate jobs cancel nightly";

pub(super) const COORDINATOR: &str = "\
Examples:
  ovate coordinator
  ovate coordinator --listen 0.0.0.0:8450 --tls /etc/ovate/tls --config common.runtime.properties";

pub(super) const EXECUTOR: &str = "\
Examples:
  ovate executor --coordinator http://127.0.0.1:8450
  ovate executor --coordinator one.internal,two.internal --listen 0.0.0.0 --tls /etc/ovate/tls";

pub(super) const CERTS: &str = "\
Examples:
  ovate certs tls --host one.internal --host two.internal";
