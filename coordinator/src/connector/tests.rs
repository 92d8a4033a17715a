use std::fs;
use std::sync::Mutex;

use super::*;
use crate::CoordinatorPlugins;
use crate::commit::PendingWrite;
use crate::testing::Fixture;

/// Owns the places that contain its mark: by name if it is a database, and else by probing.
struct Marked(Precedence, &'static str);

#[async_trait]
impl Connector for Marked {
    fn precedence(&self) -> Precedence {
        self.0
    }

    fn owns_by_name(&self, place: &str, _: Usage) -> bool {
        self.0 == Precedence::Database && place.contains(self.1)
    }

    async fn owns(&self, _: &Context<'_>, place: &str, _: Usage) -> Result<bool> {
        Ok(place.contains(self.1))
    }

    async fn open(&self, _: &Context<'_>, _: &str, _: ScanScope) -> Result<Table> {
        Err(Error::failed("not opened in these tests"))
    }

    fn accepts(&self, _: &WriteRequest) -> bool {
        false
    }

    async fn begin(&self, _: &Context<'_>, _: WriteRequest) -> Result<Begun> {
        Err(Error::failed("not written in these tests"))
    }
}

/// The names sort against the precedence, so that an order by name would show.
fn fixture() -> Fixture {
    let mut plugins = CoordinatorPlugins::builtin();
    let connectors = &mut plugins.connectors;
    connectors.register("a", Marked(Precedence::Files, ""));
    connectors.register("y", Marked(Precedence::TableFormat, "lake"));
    connectors.register("z", Marked(Precedence::Database, "db://"));
    Fixture::new(plugins)
}

/// Returns the precedence of the owner of `name`, or `None` for a datasource of the catalog.
async fn owner(fixture: &Fixture, name: &str, usage: Usage) -> Option<Precedence> {
    let context = fixture.context().await;
    match resolve(&context, name, usage).await.unwrap() {
        Source::Datasource(_) => None,
        Source::Place(owner, _) => Some(owner.precedence()),
    }
}

fn create(fixture: &Fixture, files: &[&str]) {
    for file in files {
        let path = fixture.folder.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, "x").unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_place_has_one_owner_in_every_command() {
    let fixture = fixture();
    create(
        &fixture,
        &["text/a.csv", "one/version.bin", "one/factory.json", "notes"],
    );
    for (name, expected) in [
        ("db://host/lake/a.csv", Precedence::Database),
        ("lake/", Precedence::TableFormat),
        ("one/", Precedence::Segments),
        ("one/version.bin", Precedence::Segments),
        ("text/", Precedence::Files),
        ("text/a.csv", Precedence::Files),
        ("one/*", Precedence::Files),
        ("./notes", Precedence::Files),
        ("missing.csv", Precedence::Files),
    ] {
        for usage in [Usage::Read, Usage::Sql, Usage::Write] {
            let found = owner(&fixture, name, usage).await;
            assert_eq!(found, Some(expected), "{name} in {usage:?}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bare_name_is_a_path_in_an_argument_and_a_datasource_in_sql() {
    let fixture = fixture();
    create(&fixture, &["events/a.csv"]);
    assert_eq!(owner(&fixture, "events", Usage::Sql).await, None);
    for usage in [Usage::Read, Usage::Write] {
        let found = owner(&fixture, "events", usage).await;
        assert_eq!(found, Some(Precedence::Files));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_takes_the_files_of_a_folder_that_also_holds_segments() {
    let fixture = fixture();
    create(&fixture, &["mixed/a.csv", "mixed/old/index.zip"]);
    let found = owner(&fixture, "mixed/", Usage::Write).await;
    assert_eq!(found, Some(Precedence::Files));
    let found = owner(&fixture, "mixed/", Usage::Read).await;
    assert_eq!(found, Some(Precedence::Segments));
}

#[test]
fn a_name_stays_text_in_sql() {
    let source = Source::Datasource("a\"; DROP \"b".into());
    assert_eq!(source.to_sql(), r#""a""; DROP ""b""#);
}

/// Notes each call. Storing its rows fails if `fails`, and its abort always does.
struct Noting {
    calls: Arc<Mutex<Vec<&'static str>>>,
    fails: bool,
}

#[async_trait]
impl PendingWrite for Noting {
    async fn store_rows(&mut self, _: &Context<'_>) -> Result<()> {
        self.calls.lock().unwrap().push("store");
        match self.fails {
            true => Err(Error::failed("a task failed")),
            false => Ok(()),
        }
    }

    async fn commit(self: Box<Self>, _: &Context<'_>) -> Result<Summary> {
        self.calls.lock().unwrap().push("commit");
        Ok(Summary::new("committed", 1))
    }

    async fn abort(self: Box<Self>, _: &Context<'_>) -> Result<()> {
        self.calls.lock().unwrap().push("abort");
        Err(Error::failed("a draft remains"))
    }
}

async fn finish(fixture: &Fixture, fails: bool) -> (Result<Summary>, Vec<&'static str>) {
    let calls = Arc::new(Mutex::new(Vec::new()));
    let write = Noting {
        calls: Arc::clone(&calls),
        fails,
    };
    let context = fixture.context().await;
    let outcome = Begun::Pending(Box::new(write)).finish(&context).await;
    (outcome, calls.lock().unwrap().clone())
}

#[tokio::test]
async fn a_write_is_committed_or_aborted_once() {
    let mut fixture = fixture();
    let (outcome, calls) = finish(&fixture, false).await;
    assert_eq!(outcome.unwrap().message, "committed");
    assert_eq!(calls, ["store", "commit"]);

    let (outcome, calls) = finish(&fixture, true).await;
    assert_eq!(outcome.unwrap_err().to_string(), "a task failed");
    assert_eq!(calls, ["store", "abort"]);
    assert_eq!(fixture.warnings(), ["a draft remains"]);

    fixture.cancel.cancel();
    let (outcome, calls) = finish(&fixture, false).await;
    assert_eq!(outcome.unwrap_err().to_string(), "the job was cancelled");
    assert_eq!(calls, ["abort"]);
}
