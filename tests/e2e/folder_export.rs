//! The modes of an export to a folder.

use super::new_sandbox;
use crate::harness::{read_text, sorted};

#[test]
fn an_export_folder_is_replaced_or_added_to_only_when_asked() {
    let sandbox = new_sandbox();
    sandbox.events("in.csv", 1, 0..3);
    sandbox.write(&["in.csv"]).succeeded();
    let export = |more: &[&str]| {
        sandbox.run(&[&["read", "--table", "t", "--output", "out/"], more].concat())
    };
    let count = || sandbox.sql("SELECT count(*) AS n FROM 'out/'")[0]["n"].clone();
    export(&[]).succeeded();
    let all = sandbox.rows(&["read", "--table", "t"]);
    assert_eq!(sorted(sandbox.sql("SELECT * FROM 'out/'")), sorted(all));
    export(&[]).failed(1, &["--mode overwrite"]);
    export(&["--mode", "append"]).succeeded();
    assert_eq!(count(), 6);
    export(&["--mode", "overwrite", "--limit", "0"]).succeeded();
    assert_eq!(count(), 0);
    let notes = sandbox.file("out/notes.txt", "mine");
    export(&["--mode", "overwrite"]).failed(1, &["notes.txt"]);
    assert_eq!(read_text(notes), "mine");
}
