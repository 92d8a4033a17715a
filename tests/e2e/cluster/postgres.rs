//! Catalogs in the test PostgreSQL.

/// The server that `.ci/databases start` runs.
pub(super) const POSTGRES: &str = "127.0.0.1:15432";
pub(super) const POSTGRES_PASSWORD: &str = "ovate-test-secret";

/// The flags for a catalog of the test's own, named `base`, at this address.
pub(super) fn catalog_flags(address: &str, base: &str) -> Vec<String> {
    let options = [
        format!("metadata.connectUri=jdbc:postgresql://{address}/postgres?sslmode=disable"),
        "metadata.user=ovate".into(),
        format!("metadata.password={POSTGRES_PASSWORD}"),
        format!("metadata.baseName={base}"),
        "metadata.createTables=true".into(),
        "local.storageDirectory=segments".into(),
    ];
    options
        .into_iter()
        .flat_map(|it| ["-o".into(), it])
        .collect()
}

pub(super) fn new_base() -> String {
    format!("cluster_{}", fastrand::u32(..))
}
