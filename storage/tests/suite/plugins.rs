//! How plugins are chosen, when they are connected, and on which threads.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};

use futures::FutureExt;
use futures::future::try_join_all;
use object_store::local::LocalFileSystem;
use object_store::memory::InMemory;
use ovate_common::provider::{ConfigProvider, ConfigProviders};
use ovate_common::{Error, ErrorKind};
use ovate_storage::{
    DeepStorage, DeepStorages, SegmentConventions, StoragePool, Store, StoreSettings,
};
use serde_json::{Map, Value};

use super::server::{Server, response};
use super::*;

/// A store with one scheme, which `connect` opens. Its load specs have the type `kind`.
struct Plugin<F> {
    scheme: [&'static str; 1],
    kind: &'static str,
    connect: F,
}

impl<F: Fn(&StoreSettings) -> Result<Store> + Send + Sync> DeepStorage for Plugin<F> {
    fn schemes(&self) -> &[&str] {
        &self.scheme
    }

    fn connect(&self, _: &Location, settings: &StoreSettings) -> Result<Store> {
        (self.connect)(settings)
    }

    fn segments(&self) -> Option<&dyn SegmentConventions> {
        Some(self)
    }
}

impl<F: Send + Sync> SegmentConventions for Plugin<F> {
    fn load_spec_type(&self) -> &str {
        self.kind
    }

    fn root(&self, settings: &StoreSettings) -> Result<Location> {
        Ok(location(settings.options().require("plugin.root")?))
    }

    fn load_spec(&self, location: &Location, _: &StoreSettings) -> LoadSpec {
        LoadSpec::new(self.kind).with("path", location.to_string())
    }

    fn locate(&self, load_spec: &LoadSpec, _: &StoreSettings) -> Result<Location> {
        Ok(location(load_spec.text("path")?))
    }

    fn loads_unzipped(&self) -> bool {
        true
    }
}

/// Returns the built-in stores, and a plugin with this name, scheme and load spec type.
fn with_plugin(
    [name, scheme, kind]: [&'static str; 3],
    connect: impl Fn(&StoreSettings) -> Result<Store> + Send + Sync + 'static,
) -> DeepStorages {
    let plugin = Plugin {
        scheme: [scheme],
        kind,
        connect,
    };
    let mut storages = DeepStorages::builtin();
    storages.register(name, Arc::new(plugin));
    storages
}

fn in_memory(_: &StoreSettings) -> Result<Store> {
    Ok(Store::new(InMemory::new()))
}

fn options(pairs: &[(&str, &str)]) -> Options {
    let closed = [("storage.discoverCredentials", "false")];
    Options::from_pairs(closed.iter().chain(pairs).copied()).unwrap()
}

fn open(storages: &DeepStorages, pairs: &[(&str, &str)]) -> Storage {
    Storage::new(storages, &options(pairs), &ConfigProviders::builtin())
}

#[test]
fn two_claims_to_one_scheme_or_load_spec_type_are_an_error() {
    DeepStorages::builtin().check_claims().unwrap();
    for (plugin, expected) in [
        (["a", "FILE", "a"], "`a` and `local` both claim the URL"),
        (["z", "gs", "z"], "`google` and `z` both claim the URL"),
        (["a", "a", "s3_zip"], "`a` and `s3` both claim the load"),
    ] {
        let error = with_plugin(plugin, in_memory).check_claims().unwrap_err();
        assert!(error.to_string().contains(expected), "{error}");
    }
    let storage = open(&with_plugin(["a", "file", "a"], in_memory), &[]);
    let error = storage.object(&location("/x")).unwrap_err();
    assert!(error.to_string().contains("both claim"), "{error}");
}

#[tokio::test]
async fn a_plugin_replaces_a_built_in_store_by_its_name_in_any_case() {
    let storages = with_plugin(["HDFS", "hdfs", "hdfs"], in_memory);
    storages.check_claims().unwrap();
    let (storage, file) = (open(&storages, &[]), location("hdfs:///a"));
    put(&storage, &file, "rows").await.unwrap();
    assert_eq!(storage.head(&file).await.unwrap().unwrap().bytes, 4);
}

#[tokio::test]
async fn a_replacement_of_local_storage_gets_every_segment() {
    let folder = tempfile::tempdir().unwrap();
    let [root, jail, built] = ["root", "jail", "built"].map(|name| folder.path().join(name));
    std::fs::create_dir(&jail).unwrap();
    let storages = with_plugin(["local", "file", "local"], move |_| {
        Ok(Store::new(LocalFileSystem::new_with_prefix(&jail).unwrap()))
    });
    let storage = open(&storages, &[("plugin.root", root.to_str().unwrap())]);
    for zip in [true, false] {
        unzip(&corpus_zip(), &built);
        drop(storage.staging_folder().unwrap());
        let load_spec = storage.push(&built, &place(0), zip).await.unwrap();
        let segment = storage.open_segment(&load_spec).await.unwrap();
        assert_eq!(all_rows(&segment).unwrap(), corpus_rows());
    }
    assert!(!root.exists());
}

#[tokio::test]
async fn a_slow_connect_blocks_neither_the_thread_nor_other_stores() {
    let (release, released) = mpsc::channel::<()>();
    let (released, calls) = (Mutex::new(released), Arc::new(AtomicUsize::new(0)));
    let counter = Arc::clone(&calls);
    let storages = with_plugin(["slow"; 3], move |settings| {
        counter.fetch_add(1, SeqCst);
        released.lock().unwrap().recv().ok();
        in_memory(settings)
    });
    let (storage, file) = (open(&storages, &[]), location("slow://b/k"));
    let mut waiting = Vec::from_iter((0..5).map(|_| storage.head(&file).boxed()));
    assert!(waiting.iter_mut().all(|it| it.now_or_never().is_none()));

    let local = Location::from_path(corpus_zip()).unwrap();
    assert!(storage.head(&local).await.unwrap().is_some());
    drop(release);
    try_join_all(waiting).await.unwrap();
    assert_eq!(calls.load(SeqCst), 1);
}

#[tokio::test]
async fn a_failed_connect_is_tried_again() {
    let calls = AtomicUsize::new(0);
    let storages = with_plugin(["flaky"; 3], move |it| match calls.fetch_add(1, SeqCst) {
        0 => Err(Error::transient("busy")),
        _ => in_memory(it),
    });
    let (storage, file) = (open(&storages, &[]), location("flaky://b/k"));
    let error = storage.head(&file).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Transient);
    assert!(storage.head(&file).await.unwrap().is_none());
}

/// Gives a new secret at each call.
struct Rotating(AtomicUsize);

impl ConfigProvider for Rotating {
    fn resolve(&self, _: &Map<String, Value>, _: &str) -> Result<String> {
        Ok(format!("secret {}", self.0.fetch_add(1, SeqCst)))
    }
}

#[test]
fn tasks_share_a_store_only_within_a_session_and_with_equal_options() {
    let logins = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&logins);
    let storages = with_plugin(["vault"; 3], move |settings| {
        log.lock().unwrap().extend(settings.secret("plugin.token")?);
        in_memory(settings)
    });
    let mut providers = ConfigProviders::builtin();
    providers.register("rotating", Arc::new(Rotating(AtomicUsize::new(0))));
    let pool = StoragePool::new(&storages, &providers);
    let task = |session: &str, pairs: &[(&str, &str)]| {
        let storage = pool.get(session, &options(pairs));
        storage.object(&location("vault://b/k")).map(drop)
    };
    let token = ("plugin.token", r#"{"type":"rotating"}"#);

    for _ in 0..10 {
        task("first", &[token]).unwrap();
    }
    task("first", &[("plugin.token", "another")]).unwrap();
    let refused = task("first", &[token, ("allow.places", "vault://other")]).unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::Usage);
    task("second", &[token]).unwrap();
    assert_eq!(*logins.lock().unwrap(), ["secret 0", "another", "secret 1"]);
}

#[tokio::test]
async fn dropping_an_upload_does_not_wait_for_the_abort() {
    let (release, released) = mpsc::channel::<()>();
    let released = Mutex::new(released);
    let server = Server::start(move |request| {
        if request.line().starts_with("DELETE") {
            released.lock().unwrap().recv().ok();
        }
        response(200, "etag: 1\r\n", "<R><UploadId>1</UploadId></R>")
    });
    let aborts = || {
        let requests = server.requests().into_iter();
        requests
            .filter(|it| it.line().starts_with("DELETE"))
            .count()
    };
    let storage = storage(&[
        ("s3.endpoint.url", &server.url()),
        ("s3.accessKey", "id"),
        ("s3.secretKey", "hunter2"),
        ("storage.partSize", "1"),
    ]);
    let mut upload = storage.upload(&location("s3://b/k")).await.unwrap();
    upload.write("x".into()).await.unwrap();

    // The server answers only after this. A drop that waited would have given up by then.
    drop(upload);
    assert_eq!(aborts(), 0);
    drop(release);
    ovate_storage::wait_for_aborts();
    assert_eq!(aborts(), 1);
}

#[tokio::test]
async fn an_untrusted_certificate_is_not_transient() {
    use tokio_rustls::rustls::crypto::ring;
    use tokio_rustls::rustls::pki_types::PrivateKeyDer;
    use tokio_rustls::{TlsAcceptor, rustls};

    let own = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let key = PrivateKeyDer::Pkcs8(own.signing_key.serialize_der().into());
    #[allow(deprecated, reason = "ring is the provider that Ovate is built with")]
    let config = rustls::ServerConfig::builder_with_provider(ring::default_provider().into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![own.cert.der().clone()], key)
        .unwrap();
    let acceptor = TlsAcceptor::from(Arc::new(config));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("https://{}/a.csv", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            acceptor.accept(stream).await.ok();
        }
    });

    let storage = storage(&[("storage.maxRetries", "0")]);
    let error = storage.head(&location(&url)).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Failed, "{error}");
    assert!(error.to_string().contains("certificate"), "{error}");
}

#[cfg(not(feature = "hdfs"))]
#[test]
fn hdfs_names_the_feature_that_it_needs() {
    let file = location("hdfs://127.0.0.1:8020/k");
    let error = storage(&[]).object(&file).unwrap_err();
    assert!(error.to_string().contains("feature `hdfs`"), "{error}");
}
