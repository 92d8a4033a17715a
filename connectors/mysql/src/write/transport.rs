//! The two ways in which rows reach the staging table: `LOAD DATA LOCAL` and `INSERT`.

use std::io::Write;

use bytes::Bytes;
use futures::{StreamExt, future, stream};
use ovate_common::options::Options;
use ovate_common::{Error, Result};
use serde::{Deserialize, Serialize};

use super::slot::Slot;
use super::staging::{ATTEMPT, POSITION};
use crate::session::{Failure, Flavor, Session};
use crate::{keys, sql};

/// Well within any server's `max_allowed_packet`.
const PACKET_BYTES: usize = 64 << 10;
const LOAD_BYTES: usize = 16 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Compression {
    None,
    Gzip,
    Lz4,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Transport {
    /// A row is a line, with tabs between its values.
    LoadData(Compression),
    /// A row is `(…),`.
    Insert { max_packet: usize },
}

impl Transport {
    pub(super) async fn choose(
        options: &Options,
        session: &mut Session,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let is_singlestore = session.flavor == Flavor::SingleStore;
        let format = options.value(&keys::LOAD_DATA_FORMAT);
        if format == "Avro" {
            warnings.push(
                "`singlestore.loadDataFormat=Avro` has no effect: the rows go as text, which \
                 loses nothing"
                    .to_owned(),
            );
        }
        let is_allowed = is_singlestore
            || session
                .value("SELECT @@local_infile")
                .await?
                .is_some_and(|it| it != "0");
        let transport = if format == "Insert" || !is_allowed {
            let limit = session.value("SELECT @@max_allowed_packet").await?;
            let max_packet = limit.and_then(|it| it.parse().ok()).unwrap_or(1 << 20);
            Self::Insert { max_packet }
        } else {
            Self::LoadData(match options.value(&keys::LOAD_DATA_COMPRESSION) {
                "GZip" if is_singlestore => Compression::Gzip,
                "LZ4" if is_singlestore => Compression::Lz4,
                _ => Compression::None,
            })
        };
        if matches!(
            options.get(&keys::LOAD_DATA_COMPRESSION),
            Some("GZip" | "LZ4")
        ) && !matches!(
            transport,
            Self::LoadData(Compression::Gzip | Compression::Lz4)
        ) {
            warnings.push(
                "option `singlestore.loadDataCompression` has no effect: only SingleStore's \
                 `LOAD DATA` takes compressed rows"
                    .to_owned(),
            );
        }
        Ok(transport)
    }

    /// How many bytes of rows one statement should have, unless one row is larger.
    pub(super) fn statement_bytes(self) -> usize {
        match self {
            Self::LoadData(_) => LOAD_BYTES,
            Self::Insert { max_packet } => LOAD_BYTES.min(max_packet / 2),
        }
    }

    /// Why a row of this size cannot be sent.
    pub(super) fn check_row(self, bytes: usize) -> Result<(), String> {
        match self {
            Self::Insert { max_packet }
                if bytes + PACKET_BYTES.min(max_packet / 2) > max_packet =>
            {
                Err(format!(
                    "a row of {bytes} bytes exceeds the server's `max_allowed_packet`"
                ))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn start_row(self, attempt: i64, position: u64, out: &mut Vec<u8>) {
        let _ = match self {
            Self::LoadData(_) => write!(out, "{attempt}\t{position}"),
            Self::Insert { .. } => write!(out, "({attempt},{position}"),
        };
    }

    pub(super) fn push_value(self, slot: &Slot, value: Option<&str>, out: &mut Vec<u8>) {
        match (self, value) {
            (Self::LoadData(_), None) => out.extend(b"\t\\N"),
            (Self::LoadData(_), Some(text)) => {
                out.push(b'\t');
                for byte in text.bytes() {
                    match byte {
                        b'\\' => out.extend(b"\\\\"),
                        b'\t' => out.extend(b"\\t"),
                        b'\n' => out.extend(b"\\n"),
                        0 => out.extend(b"\\0"),
                        _ => out.push(byte),
                    }
                }
            }
            (Self::Insert { .. }, None) => out.extend(b",NULL"),
            (Self::Insert { .. }, Some(text)) => {
                out.extend_from_slice(if slot.is_hex { b",X" } else { b"," });
                out.extend(sql::text(text).bytes());
            }
        }
    }

    pub(super) fn end_row(self, out: &mut Vec<u8>) {
        match self {
            Self::LoadData(_) => out.push(b'\n'),
            Self::Insert { .. } => out.extend(b"),"),
        }
    }

    /// What [`send`](Self::send) takes, from whole rows.
    pub(super) fn pack(self, rows: Bytes) -> Result<Bytes> {
        let packed = match self {
            Self::LoadData(Compression::Gzip) => {
                let mut gzip =
                    flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
                gzip.write_all(&rows)?;
                gzip.finish()?
            }
            Self::LoadData(Compression::Lz4) => {
                let mut lz4 = lz4_flex::frame::FrameEncoder::new(Vec::new());
                lz4.write_all(&rows)?;
                lz4.finish().map_err(Error::failed_from)?
            }
            _ => return Ok(rows),
        };
        Ok(packed.into())
    }

    /// Runs one statement, and gives the number of rows that it added.
    pub(super) async fn send(
        self,
        session: &mut Session,
        table: &str,
        slots: &[Slot],
        rows: Bytes,
    ) -> Result<u64, Failure> {
        let Self::LoadData(compression) = self else {
            let names = sql::names(slots.iter().map(|it| &it.name));
            let rows = String::from_utf8_lossy(rows.strip_suffix(b",").unwrap_or(&rows));
            let insert =
                format!("INSERT INTO {table} ({ATTEMPT}, {POSITION}, {names}) VALUES {rows}");
            return session.run(&insert).await;
        };
        let packets = (0..rows.len()).step_by(PACKET_BYTES);
        let packets = packets.map(move |at| Ok(rows.slice(at..rows.len().min(at + PACKET_BYTES))));
        // Whatever file the server asks for, it gets these bytes. No other handler is ever set.
        let file = future::lazy(|_| Ok(stream::iter(packets).boxed()));
        session.conn().set_infile_handler(file);
        session
            .run(&load_statement(compression, table, slots))
            .await
    }
}

fn load_statement(compression: Compression, table: &str, slots: &[Slot]) -> String {
    // SingleStore tells the compression from this.
    let extension = match compression {
        Compression::None => "tsv",
        Compression::Gzip => "gz",
        Compression::Lz4 => "lz4",
    };
    let (mut columns, mut decoded) = (String::new(), Vec::new());
    for (index, slot) in slots.iter().enumerate() {
        let name = sql::name(&slot.name);
        if slot.is_hex {
            columns += &format!(", @hex{index}");
            decoded.push(format!("{name} = UNHEX(@hex{index})"));
        } else {
            columns += &format!(", {name}");
        }
    }
    let set = if decoded.is_empty() { "" } else { " SET " };
    format!(
        "LOAD DATA LOCAL INFILE 'rows.{extension}' INTO TABLE {table} CHARACTER SET utf8mb4 \
         ({ATTEMPT}, {POSITION}{columns}){set}{}",
        decoded.join(", ")
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packs_rows_in_the_containers_that_the_extensions_name() {
        let packed = |how| Transport::LoadData(how).pack("1\t0\ta\n".into()).unwrap();
        assert!(packed(Compression::Gzip).starts_with(b"\x1f\x8b"));
        assert!(packed(Compression::Lz4).starts_with(b"\x04\x22\x4d\x18"));
        assert_eq!(packed(Compression::None), "1\t0\ta\n");
    }
}
