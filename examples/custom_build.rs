//! The `ovate` program with four plugins of its own. Start it in place of the stock binary:
//!
//! ```sh
//! cargo run --example custom_build -- coordinator
//! cargo run --example custom_build -- executor --coordinator http://127.0.0.1:8450
//! ```
//!
//! Clients need no plugin. `docs/cluster.md` says which process needs which.

use std::fs;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use ovate::arrow::array::{ArrayRef, AsArray, BinaryArray, Int64Array};
use ovate::arrow::datatypes::Int64Type;
use ovate::plugin::object_store::local::LocalFileSystem;
use ovate::plugin::segment::{
    self, Accumulator, Aggregator, AggregatorSpec, ColumnType, ComplexType, InputRows,
};
use ovate::plugin::serde_json::{Map, Value};
use ovate::plugin::{
    ConfigProvider, DeepStorage, Error, LoadSpec, Location, Result, SegmentConventions, Store,
    StoreSettings,
};
use ovate::{Ovate, Side};

fn main() -> ExitCode {
    with_plugins().run()
}

pub(crate) fn with_plugins() -> Ovate {
    Ovate::new()
        // Executors read and write segments. The coordinator reads their schemas, and cleans up.
        .deep_storage(Side::Both, "archive", Archive)
        // It has the archive's token. For a database password, `Side::Coordinator` would do.
        .config_provider(Side::Both, "file", SecretFile)
        // On executors alone, which tell the coordinator the type that it stores.
        .aggregator("minMax", MinMax)
        // Executors finalise its values, and the coordinator needs the type of the result.
        .complex_type("span", Span)
}

/// `{"type": "file", "path": "/run/secrets/token"}` stands for the text of that file.
struct SecretFile;

impl ConfigProvider for SecretFile {
    fn resolve(&self, spec: &Map<String, Value>, _key: &str) -> Result<String> {
        let path = spec.get("path").and_then(Value::as_str);
        let path = path.ok_or_else(|| Error::usage("the provider `file` needs a `path`"))?;
        let secret = fs::read_to_string(path).map_err(|error| Error::from(error).at(path))?;
        Ok(secret.trim_end().to_owned())
    }
}

/// `archive://VOLUME/KEY`, kept below the folder `plugin.archive.mount`. Any `ObjectStore` would
/// do in the folder's place. `writer.deepStorageType=archive` writes to the volume `druid`.
struct Archive;

impl DeepStorage for Archive {
    fn schemes(&self) -> &[&str] {
        &["archive"]
    }

    fn connect(&self, location: &Location, settings: &StoreSettings) -> Result<Store> {
        let mount = Path::new(settings.options().require("plugin.archive.mount")?);
        let volume = mount.join(location.authority());
        // This stands in for a real store's login.
        let expected = fs::read_to_string(volume.join(".token"));
        let expected = expected.map_err(|error| Error::from(error).at(volume.display()))?;
        if settings.secret("plugin.archive.token")?.as_deref() != Some(expected.trim_end()) {
            return Err(Error::failed("the archive refused `plugin.archive.token`"));
        }
        let files = LocalFileSystem::new_with_prefix(volume).map_err(Error::failed)?;
        Ok(Store::new(files))
    }

    fn segments(&self) -> Option<&dyn SegmentConventions> {
        Some(self)
    }
}

/// Druid needs an extension that reads the same load specs.
impl SegmentConventions for Archive {
    fn load_spec_type(&self) -> &str {
        "archive"
    }

    fn root(&self, _: &StoreSettings) -> Result<Location> {
        Ok(Location::in_store("archive", "druid", "segments"))
    }

    fn load_spec(&self, location: &Location, _: &StoreSettings) -> LoadSpec {
        LoadSpec::new("archive").with("url", location.to_string())
    }

    fn locate(&self, load_spec: &LoadSpec, _: &StoreSettings) -> Result<Location> {
        Location::parse(load_spec.text("url")?, Path::new(""))
    }
}

/// `COMPLEX<span>`: the least and the greatest of some longs, each in 8 big-endian bytes.
/// It finalises to the distance between them.
#[derive(Clone)]
struct Span;

impl Span {
    fn encode((least, greatest): (i64, i64)) -> Vec<u8> {
        [least.to_be_bytes(), greatest.to_be_bytes()].concat()
    }

    fn decode(bytes: &[u8]) -> segment::Result<(i64, i64)> {
        match bytes.as_chunks() {
            (&[least, greatest], []) => {
                Ok((i64::from_be_bytes(least), i64::from_be_bytes(greatest)))
            }
            _ => Err(segment::Error::corrupt("a span must have 16 bytes")),
        }
    }
}

impl ComplexType for Span {
    fn finalized_type(&self) -> ColumnType {
        ColumnType::Long
    }

    fn finalize(&self, stored: &BinaryArray) -> segment::Result<ArrayRef> {
        let width = |bytes| Self::decode(bytes).map(|(least, most)| most.saturating_sub(least));
        let widths = stored.iter().map(|span| span.map(width).transpose());
        Ok(Arc::new(widths.collect::<segment::Result<Int64Array>>()?))
    }
}

/// `{"type": "minMax", "name": …, "fieldName": …}` gathers a column of longs into a [`Span`].
struct MinMax;

impl Aggregator for MinMax {
    fn stored_type(&self) -> ColumnType {
        ColumnType::Complex("span".into())
    }

    fn accumulator(&self, spec: &AggregatorSpec) -> segment::Result<Box<dyn Accumulator>> {
        let column = spec.field_name()?.to_owned();
        Ok(Box::new(Spans {
            column,
            groups: Vec::new(),
        }))
    }
}

struct Spans {
    column: String,
    groups: Vec<Option<(i64, i64)>>,
}

impl Spans {
    fn widen(&mut self, group: u32, (low, high): (i64, i64)) {
        let (least, greatest) = self.groups[group as usize].get_or_insert((low, high));
        (*least, *greatest) = (low.min(*least), high.max(*greatest));
    }
}

impl Accumulator for Spans {
    fn read(&self, rows: &mut InputRows) -> segment::Result<Vec<ArrayRef>> {
        Ok(vec![Arc::new(rows.longs(&self.column)?)])
    }

    fn update(&mut self, values: &[ArrayRef], groups: &[u32], count: usize) -> segment::Result<()> {
        self.groups.resize(count, None);
        for (value, &group) in values[0].as_primitive::<Int64Type>().iter().zip(groups) {
            if let Some(value) = value {
                self.widen(group, (value, value));
            }
        }
        Ok(())
    }

    fn merge(&mut self, stored: &ArrayRef, groups: &[u32], count: usize) -> segment::Result<()> {
        self.groups.resize(count, None);
        for (span, &group) in stored.as_binary::<i32>().iter().zip(groups) {
            if let Some(span) = span {
                self.widen(group, Span::decode(span)?);
            }
        }
        Ok(())
    }

    fn finish(self: Box<Self>, _count: usize) -> segment::Result<ArrayRef> {
        let spans = self.groups.into_iter().map(|span| span.map(Span::encode));
        Ok(Arc::new(spans.collect::<BinaryArray>()))
    }
}
