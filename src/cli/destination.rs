//! Where a step's rows go: standard output, one file, or a folder or table that executors fill.

use std::io::{BufWriter, Write};
use std::path::Path;

use ovate_client::arrow::array::{AsArray, RecordBatch};
use ovate_client::arrow::datatypes::SchemaRef;
use ovate_common::database_url::is_url;
use ovate_common::options::Options;
use ovate_common::{Error, Result};
use ovate_formats::keys;
use ovate_formats::output::{BatchWriter, OutputFile, OutputFormat};
use ovate_proto as proto;
use ovate_storage::{Location, Storage};

use super::args::{Mode, Output};

pub(crate) struct Destination {
    place: Place,
    /// `None` prints each row's one text as it is.
    format: Option<OutputFormat>,
    mode: Option<Mode>,
    options: Options,
}

enum Place {
    StandardOutput,
    File(Location),
    Folder(Location),
    /// A table outside Druid. Its URL may hold a secret.
    Table {
        target: String,
        format: &'static str,
    },
}

impl Destination {
    pub(crate) fn standard(options: &Options) -> Self {
        Self {
            place: Place::StandardOutput,
            format: Some(OutputFormat::Table),
            mode: None,
            options: options.clone(),
        }
    }

    pub(crate) fn new(
        output: &Output,
        mode: Option<Mode>,
        options: &Options,
        base: &Path,
    ) -> Result<Self> {
        if let Some(place) = table_place(output, base)? {
            return Ok(Self {
                place,
                mode,
                ..Self::standard(options)
            });
        }
        let stated: Option<OutputFormat> = output.format.as_deref().map(str::parse).transpose()?;
        let (place, format) = match output.output.as_deref() {
            None | Some("-" | "/dev/stdout") => {
                (Place::StandardOutput, stated.unwrap_or(OutputFormat::Table))
            }
            Some(path) => {
                let location = Location::parse(path, base)?;
                if path.ends_with('/') || location.as_path().is_some_and(Path::is_dir) {
                    (
                        Place::Folder(location),
                        stated.unwrap_or(OutputFormat::Parquet),
                    )
                } else {
                    (Place::File(location), file_format(path, stated)?)
                }
            }
        };
        Ok(Self {
            place,
            format: Some(format),
            mode,
            options: options.clone(),
        })
    }

    /// Checks that a short listing can go here.
    pub(crate) fn of_listing(self) -> Result<Self> {
        match &self.place {
            Place::Folder(folder) => Err(Error::usage(format!(
                "`--output {folder}` is a folder, and only `read` and `sql` fill one; name a file"
            ))),
            Place::Table { .. } => Err(Error::usage(
                "`--output` is a table, and only `read` and `sql` fill one; name a file",
            )),
            _ => Ok(self),
        }
    }

    /// Descriptors are lines of JSON already.
    pub(crate) fn of_descriptors(self) -> Self {
        let format = None;
        Self { format, ..self }
    }

    pub(crate) fn is_standard_output(&self) -> bool {
        matches!(self.place, Place::StandardOutput)
    }

    /// The format as `--format` names it, or `mysql` for a database's table.
    pub(crate) fn format_name(&self) -> String {
        match &self.place {
            Place::Table { format, .. } => format.to_string(),
            _ => self.format.map(|it| it.to_string()).unwrap_or_default(),
        }
    }

    /// Whether `--mode` was given for standard output, which has none.
    pub(crate) fn has_unused_mode(&self) -> bool {
        self.mode.is_some() && self.is_standard_output()
    }

    pub(crate) fn is_file(&self) -> bool {
        matches!(self.place, Place::File(_))
    }

    /// The folder or table for the executors to fill, if the rows are not to come here.
    pub(crate) fn export(&self) -> Option<proto::Export> {
        let (folder, format) = match &self.place {
            Place::Folder(folder) => (folder.to_string(), self.format?.to_string()),
            Place::Table { target, format } => (target.clone(), format.to_string()),
            Place::StandardOutput | Place::File(_) => return None,
        };
        Some(proto::Export {
            folder,
            format,
            mode: self
                .mode
                .map_or(proto::Mode::Unspecified, Into::into)
                .into(),
        })
    }

    pub(crate) fn options(&self) -> &Options {
        &self.options
    }

    /// The file that `--mode ignore` leaves alone, if it is there.
    pub(crate) async fn kept_file(&self, storage: &Storage) -> Result<Option<&Location>> {
        let (Place::File(file), Some(mode)) = (&self.place, self.mode) else {
            return Ok(None);
        };
        if mode == Mode::Overwrite || storage.head(file).await?.is_none() {
            return Ok(None);
        }
        let refusal = match mode {
            Mode::Ignore => return Ok(Some(file)),
            Mode::Append => "one file cannot be appended to; export to a folder",
            _ => "the file exists; replace it with `--mode overwrite`, or name another",
        };
        Err(Error::failed(refusal).at(file))
    }

    pub(crate) fn open(&self, schema: SchemaRef, storage: &Storage) -> Result<Sink> {
        let (bytes, file): (Box<dyn Write + Send>, _) = match &self.place {
            Place::File(location) => {
                let mut file = OutputFile::create(location, storage)?;
                (file.sink()?, Some(file))
            }
            _ => (standard_output()?, None),
        };
        let encoder = match self.format {
            Some(format) => Encoder::Rows(Box::new(
                BatchWriter::new(format, schema, bytes, file.is_some())?
                    .escaping_formulas(self.options.value(&keys::ESCAPE_FORMULAS))
                    .fitting_terminal(terminal_width().filter(|_| file.is_none())),
            )),
            None => Encoder::Lines(bytes),
        };
        Ok(Sink { encoder, file })
    }
}

/// The table outside Druid that `output` names, if it names one.
fn table_place(output: &Output, base: &Path) -> Result<Option<Place>> {
    let format = output.format.as_deref().unwrap_or_default();
    if let Some(url) = output.output.as_ref().filter(|it| is_url(it)) {
        if !["", "mysql", "singlestore"]
            .iter()
            .any(|it| it.eq_ignore_ascii_case(format))
        {
            return Err(Error::usage(
                "a database's table has no format; leave out `--format`",
            ));
        }
        let (target, format) = (url.clone(), "mysql");
        return Ok(Some(Place::Table { target, format }));
    }
    if !format.eq_ignore_ascii_case("delta") {
        return Ok(None);
    }
    match output.output.as_deref() {
        None | Some("-" | "/dev/stdout") => Err(Error::usage(
            "a Delta table is a folder; name it with `--output FOLDER/`",
        )),
        Some(path) => Ok(Some(Place::Table {
            target: Location::parse(path, base)?.to_string(),
            format: "delta",
        })),
    }
}

fn file_format(path: &str, stated: Option<OutputFormat>) -> Result<OutputFormat> {
    let extension = Path::new(path).extension().and_then(|it| it.to_str());
    if extension.is_some_and(|it| ["gz", "zst"].contains(&&*it.to_lowercase())) {
        return Err(Error::usage(format!(
            "`--output {path}`: Ovate does not compress whole files; pipe standard output to \
             `gzip` or `zstd`, or use Parquet"
        )));
    }
    let format = stated.or_else(|| OutputFormat::from_extension(extension?));
    format.ok_or_else(|| {
        Error::usage(format!(
            "`--output {path}` names no format; end it in .parquet, .csv, .jsonl or .arrow, \
             add `--format`, or end it in / for a folder"
        ))
    })
}

fn terminal_width() -> Option<usize> {
    let (width, _) = terminal_size::terminal_size_of(std::io::stdout())?;
    Some(width.0.into())
}

/// Rust's own standard output looks for a line's end in every write, which slows binary formats.
#[cfg(unix)]
fn standard_output() -> Result<Box<dyn Write + Send>> {
    use std::os::fd::AsFd;
    let file = std::fs::File::from(std::io::stdout().as_fd().try_clone_to_owned()?);
    Ok(Box::new(BufWriter::new(file)))
}

#[cfg(not(unix))]
fn standard_output() -> Result<Box<dyn Write + Send>> {
    Ok(Box::new(BufWriter::new(std::io::stdout())))
}

/// An open destination. Dropped unfinished, it leaves no file.
pub(crate) struct Sink {
    encoder: Encoder,
    file: Option<OutputFile>,
}

enum Encoder {
    Rows(Box<BatchWriter>),
    Lines(Box<dyn Write + Send>),
}

impl Sink {
    pub(crate) fn write(&mut self, rows: &RecordBatch) -> Result<()> {
        match &mut self.encoder {
            Encoder::Rows(writer) => writer.write(rows),
            Encoder::Lines(bytes) => {
                let columns = rows.columns().iter();
                let lines = columns.filter_map(|it| it.as_string_opt::<i32>()).flatten();
                Ok(lines.flatten().try_for_each(|it| writeln!(bytes, "{it}"))?)
            }
        }
    }

    pub(crate) async fn finish(self) -> Result<()> {
        match self.encoder {
            Encoder::Rows(writer) => writer.finish()?,
            Encoder::Lines(mut bytes) => bytes.flush()?,
        }
        match self.file {
            Some(file) => file.commit().await,
            None => Ok(()),
        }
    }
}
