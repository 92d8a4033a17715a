//! Local deep storage that stalls or fails when an executor's own options tell it to.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use ovate::plugin::{
    DeepStorage, Error, LoadSpec, Location, Result, SegmentConventions, Store, StoreSettings,
};

use crate::harness::cluster::{Build, Cluster};
use crate::harness::eventually;

/// Has a write go through [`FaultyStorage`].
pub(super) const FAULTY: [&str; 2] = ["-o", "writer.deepStorageType=faulty"];

/// Trouble starts when the process has stored this many segments.
const SOUND_SEGMENTS: usize = 1;

/// - `plugin.gate=FOLDER`: makes `FOLDER/reached`, and waits for `FOLDER/open`.
/// - `plugin.failure=once|transient|permanent`: fails.
#[derive(Default)]
pub(super) struct FaultyStorage {
    segments: AtomicUsize,
    has_failed: AtomicBool,
}

impl DeepStorage for FaultyStorage {
    fn schemes(&self) -> &[&str] {
        &[]
    }

    fn connect(&self, location: &Location, _: &StoreSettings) -> Result<Store> {
        Err(Error::failed(format!("{location} is a local path")))
    }

    fn segments(&self) -> Option<&dyn SegmentConventions> {
        Some(self)
    }
}

impl SegmentConventions for FaultyStorage {
    fn load_spec_type(&self) -> &str {
        // It writes `local` load specs, which the built-in store reads.
        "faulty"
    }

    fn root(&self, settings: &StoreSettings) -> Result<Location> {
        let options = settings.options();
        let in_trouble = self.segments.load(Ordering::SeqCst) >= SOUND_SEGMENTS;
        match options.get("plugin.failure").filter(|_| in_trouble) {
            Some("once") if self.has_failed.swap(true, Ordering::SeqCst) => {}
            Some("once" | "transient") => return Err(Error::transient("the store is \"busy\"")),
            Some(_) => return Err(Error::failed("the store is \"full\"")),
            None => {}
        }
        Location::from_path(options.require("local.storageDirectory")?)
    }

    fn load_spec(&self, location: &Location, settings: &StoreSettings) -> LoadSpec {
        let in_trouble = self.segments.fetch_add(1, Ordering::SeqCst) >= SOUND_SEGMENTS;
        if let Some(gate) = settings.options().get("plugin.gate").filter(|_| in_trouble) {
            let gate = Path::new(gate);
            fs::write(gate.join("reached"), "").unwrap();
            let is_open = || gate.join("open").exists().then_some(());
            tokio::task::block_in_place(|| eventually("the gate to open", is_open));
        }
        LoadSpec::new("local").with("path", location.to_string())
    }

    fn locate(&self, load_spec: &LoadSpec, _: &StoreSettings) -> Result<Location> {
        Location::from_path(load_spec.text("path")?)
    }

    fn loads_unzipped(&self) -> bool {
        true
    }
}

/// Where an executor stops, in the middle of its share of a write.
pub(super) struct Gate(PathBuf);

impl Gate {
    pub(super) fn add_executor_to(cluster: &mut Cluster) -> Self {
        let folder = cluster.path(&format!("gate-{}", cluster.executors.len()));
        fs::create_dir(&folder).unwrap();
        let option = format!("plugin.gate={}", folder.display());
        cluster.add_executor(Build::Custom, &["-o", &option]);
        Self(folder)
    }

    pub(super) fn wait_until_reached(&self) {
        eventually("an executor at its gate", || {
            self.0.join("reached").exists().then_some(())
        });
    }

    pub(super) fn open(&self) {
        fs::write(self.0.join("open"), "").unwrap();
    }
}
