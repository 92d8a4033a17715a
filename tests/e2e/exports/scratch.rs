//! Which temporary files count as abandoned.

use std::fs::{self, File};
use std::time::{Duration, SystemTime};

use ovate_storage::scratch::{self, LockAddress, machine_id};
use serde_json::json;
use uuid::Uuid;

fn name(machine: &str) -> String {
    format!("ovate-{machine}-{}", Uuid::new_v4().simple())
}

#[test]
fn only_what_dead_processes_left_is_removed() {
    let parent = tempfile::tempdir().unwrap();
    let create = |name: &str| {
        let path = parent.path().join(name);
        fs::write(&path, "rows").unwrap();
        path
    };
    let live_folder = scratch::folder_in(parent.path()).unwrap();
    let live_file = scratch::file_in(parent.path()).unwrap();
    let users = [".ovate-config", "ovate-warehouse"].map(create);
    let recent_foreign = create(&name("ffffffff"));
    let link = parent.path().join(name(machine_id()));
    std::os::unix::fs::symlink(&users[0], &link).unwrap();

    let dead_file = create(&format!(".{}", name(machine_id())));
    let dead_folder = parent.path().join(name(machine_id()));
    fs::create_dir_all(dead_folder.join("spills")).unwrap();
    let old_foreign = create(&name("ffffffff"));
    let long_ago = SystemTime::now() - Duration::from_secs(8 * 24 * 60 * 60);
    let file = File::open(&old_foreign).unwrap();
    file.set_modified(long_ago).unwrap();

    scratch::remove_abandoned(parent.path());
    assert!(live_folder.exists() && live_file.path().exists());
    assert!(users.iter().all(|it| it.exists()) && link.exists() && recent_foreign.exists());
    assert!(!dead_file.exists() && !dead_folder.exists() && !old_foreign.exists());
}

#[test]
fn a_lock_address_tells_whether_its_owner_lives() {
    let parent = tempfile::tempdir().unwrap();
    let file = scratch::file_in(parent.path()).unwrap();
    let address = LockAddress::of(&file);
    assert_eq!(address.is_held(), Some(true));
    drop(file);
    assert_eq!(address.is_held(), Some(false));

    let mut in_another_container = serde_json::to_value(address).unwrap();
    in_another_container["folder"] = json!([0, 0]);
    let address: LockAddress = serde_json::from_value(in_another_container).unwrap();
    assert_eq!(address.is_held(), None);
}
