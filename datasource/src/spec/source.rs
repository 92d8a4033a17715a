//! A spec's `inputSource`: the files that Druid would read for it.

use std::path::Path;

use ovate_common::{Error, Result};
use ovate_storage::Location;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use serde_json::Value;

use super::fields::Fields;
use super::{INLINE_DATA, IngestionSpec, USE_A_QUERY};

const USE_OPTIONS: &str = "give the store's settings as options";
const NAME_THE_INPUTS: &str = "name the input files on the command line";

/// One input of a write: a name, and the rule by which it selects files.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Input {
    /// A path, a glob or a URL.
    pub name: String,
    /// How files are found for the name.
    pub selection: Selection,
}

/// How an [`Input`] selects files. Each of Druid's input sources has a rule of its own.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Selection {
    /// A file, a folder or a glob, as on the command line.
    Pattern,
    /// The object with exactly this key, even if the key has wildcards. Otherwise a pattern.
    Object,
    /// Every object whose key starts with this text.
    Prefix {
        /// A glob that the last name in the key must match.
        name_glob: String,
    },
    /// The files that the glob `BASE_DIR/**/FILTER` matches, hidden ones too.
    BaseDir {
        /// The source's `files`. Druid leaves every file with one of their names out of the listing.
        files: Vec<Location>,
    },
    /// The files that a path or a glob matches, and those directly in the folders that it matches.
    Hadoop,
}

impl From<String> for Input {
    fn from(name: String) -> Self {
        let selection = Selection::Pattern;
        Self { name, selection }
    }
}

#[derive(Deserialize)]
struct CloudObject {
    bucket: String,
    path: String,
}

/// The local folders that a source's paths are resolved against.
#[derive(Clone, Copy)]
struct Folders<'a> {
    spec: &'a Path,
    working: &'a Path,
    scratch: &'a Path,
}

impl IngestionSpec {
    /// The inputs to read. Inline rows are saved in `scratch` first.
    ///
    /// A relative path starts at the spec's folder. If it exists only from `working_folder`, it
    /// starts there, as Druid's own specs start at Druid's home.
    pub fn inputs(&self, working_folder: &Path, scratch: &Path) -> Result<Vec<Input>> {
        if self.input_source.is_empty() {
            return Err(Error::usage(format!(
                "the spec has no `ioConfig.inputSource`; {NAME_THE_INPUTS}"
            )));
        }
        let folders = Folders {
            spec: &self.base_dir,
            working: working_folder,
            scratch,
        };
        let mut inputs = Vec::new();
        add_inputs(self.input_source.clone(), folders, &mut inputs)?;
        Ok(inputs)
    }
}

impl Folders<'_> {
    fn locate(self, path: &str) -> Result<Location> {
        let exists = |location: &Location| location.as_path().is_some_and(Path::exists);
        let beside_spec = Location::parse(path, self.spec)?;
        let from_working = Location::parse(path, self.working)?;
        Ok(match !exists(&beside_spec) && exists(&from_working) {
            true => from_working,
            false => beside_spec,
        })
    }
}

fn add_inputs(mut source: Fields, folders: Folders, inputs: &mut Vec<Input>) -> Result<()> {
    source.refuse("systemFields", "take them out")?;
    let before = inputs.len();
    match source.text("type")?.unwrap_or_default().as_str() {
        "local" => inputs.extend(local_inputs(&mut source, folders)?),
        "s3" => inputs.extend(cloud_inputs(&mut source, "s3")?),
        "google" => inputs.extend(cloud_inputs(&mut source, "gs")?),
        "azure" => inputs.extend(cloud_inputs(&mut source, "azure")?),
        "http" => inputs.extend(http_inputs(&mut source)?),
        "hdfs" => inputs.extend(hdfs_inputs(&mut source)?),
        "delta" => {
            source.refuse("filter", USE_A_QUERY)?;
            let version = source.take::<u64>("snapshotVersion")?;
            let version = version.map_or(String::new(), |version| format!("@v{version}"));
            if let Some(path) = source.text("tablePath")? {
                let folder = folders.locate(&path)?.join("");
                inputs.push(format!("{folder}{version}").into());
            }
        }
        "inline" => {
            let path = folders
                .scratch
                .join(format!("{INLINE_DATA} {}", before + 1));
            std::fs::write(&path, source.text("data")?.unwrap_or_default())?;
            inputs.push(Location::from_path(path)?.to_string().into());
        }
        "combining" => {
            for delegate in source.take::<Vec<_>>("delegates")?.unwrap_or_default() {
                let delegate = Fields::new(source.name_of("delegates"), delegate);
                add_inputs(delegate, folders, inputs)?;
            }
        }
        "druid" => {
            return Err(source.wrong(
                "type",
                format!("`druid` sources are not supported; {USE_A_QUERY}"),
            ));
        }
        other => {
            return Err(source.wrong(
                "type",
                format!("`{other}` sources are not supported; {NAME_THE_INPUTS}"),
            ));
        }
    }
    // An unknown field might have chosen other files, so it is an error and not a warning.
    let mut unknown = Vec::new();
    let no_files = source.wrong(
        "type",
        format!("this source names no files; {NAME_THE_INPUTS}"),
    );
    source.finish(&mut unknown)?;
    match unknown.first() {
        Some(warning) => Err(Error::usage(format!(
            "{warning}; take it out, or {NAME_THE_INPUTS}"
        ))),
        None if inputs.len() == before => Err(no_files),
        None => Ok(()),
    }
}

/// Druid looks for `filter` at every depth below `baseDir`, and then reads the `files`.
fn local_inputs(source: &mut Fields, folders: Folders) -> Result<Vec<Input>> {
    let files = source.take::<Vec<String>>("files")?.unwrap_or_default();
    let files = files.iter().map(|file| folders.locate(file));
    let files = files.collect::<Result<Vec<_>>>()?;
    let filter = source.text("filter")?;
    let mut inputs = Vec::from_iter(files.iter().map(|file| Input::from(file.to_string())));
    if let Some(folder) = source.text("baseDir")? {
        let folder = folders.locate(&folder)?.to_string();
        let mut filter = filter.as_deref().unwrap_or("*").replace('[', "[[]");
        while filter.contains("**") {
            filter = filter.replace("**", "*");
        }
        let name = format!("{}/**/{filter}", folder.trim_end_matches('/'));
        let selection = Selection::BaseDir { files };
        inputs.insert(0, Input { name, selection });
    }
    Ok(inputs)
}

fn http_inputs(source: &mut Fields) -> Result<Vec<Input>> {
    for name in [
        "httpAuthenticationUsername",
        "httpAuthenticationPassword",
        "requestHeaders",
    ] {
        source.refuse(name, "use a signed URL, or download the files")?;
    }
    let urls: Vec<String> = source.take("uris")?.unwrap_or_default();
    Ok(urls.into_iter().map(Input::from).collect())
}

fn hdfs_inputs(source: &mut Fields) -> Result<Vec<Input>> {
    let lists: Vec<String> = match source.take("paths")?.unwrap_or_default() {
        Value::String(joined) => vec![joined],
        listed => serde_json::from_value(listed).map_err(|error| source.wrong("paths", error))?,
    };
    let paths = lists.iter().flat_map(|list| list.split(','));
    let inputs = paths.map(|path| Input {
        name: match path.starts_with('/') {
            true => format!("hdfs://{path}"),
            false => path.to_owned(),
        },
        selection: Selection::Hadoop,
    });
    Ok(inputs.collect())
}

fn cloud_inputs(source: &mut Fields, scheme: &str) -> Result<Vec<Input>> {
    for name in [
        "properties",
        "endpointConfig",
        "clientConfig",
        "proxyConfig",
    ] {
        source.refuse(name, USE_OPTIONS)?;
    }
    let mut names = decoded_uris(source, "uris")?;
    let objects: Vec<CloudObject> = source.take("objects")?.unwrap_or_default();
    names.extend(objects.iter().map(|CloudObject { bucket, path }| {
        let bucket = bucket.strip_suffix('/').unwrap_or(bucket);
        let path = path.strip_prefix('/').unwrap_or(path);
        format!("{scheme}://{bucket}/{path}")
    }));
    // `**.json` is Druid's usual way to pick files by their ending.
    let glob = source.text("objectGlob")?;
    let ending = glob.as_deref().map(|glob| {
        let ending = glob.strip_prefix("**");
        ending.filter(|ending| !ending.contains(['/', '*', '{']))
    });
    let name_glob = match ending {
        None => "*".to_owned(),
        Some(Some(ending)) if names.is_empty() => format!("*{ending}"),
        Some(_) => {
            return Err(source.wrong(
                "objectGlob",
                format!("only `**.ENDING` with `prefixes` is supported; {NAME_THE_INPUTS}"),
            ));
        }
    };
    let objects = names.into_iter().map(|name| Input {
        name,
        selection: Selection::Object,
    });
    let prefixes = decoded_uris(source, "prefixes")?.into_iter();
    let prefixes = prefixes.map(|name| Input {
        name,
        selection: Selection::Prefix {
            name_glob: name_glob.clone(),
        },
    });
    Ok(objects.chain(prefixes).collect())
}

/// Druid parses these as URIs, so `%20` in one stands for a space in the key.
fn decoded_uris(source: &mut Fields, name: &'static str) -> Result<Vec<String>> {
    let uris: Vec<String> = source.take(name)?.unwrap_or_default();
    let decode = |uri: &String| percent_decode_str(uri).decode_utf8_lossy().into_owned();
    Ok(uris.iter().map(decode).collect())
}
