//! One suite for every metadata database. All but SQLite need `.ci/databases start`.

mod connecting;
mod database;
mod pools;
mod publishing;
mod reading;
mod sqlite;

/// Makes a test of each `async fn(kind: &str)` for each kind of database, or for those that are named.
macro_rules! on_databases {
    ($($check:ident),+ $(,)?) => {
        crate::on_databases!([sqlite, postgresql, mysql, derby]: $($check),+);
    };
    ($kinds:tt: $($check:ident),+ $(,)?) => {
        $(crate::on_databases!(@module $check $kinds);)+
    };
    (@module $check:ident [$($kind:ident),+]) => {
        mod $check {
            $(crate::on_databases!(@test $check $kind);)+
        }
    };
    (@test $check:ident sqlite) => {
        #[tokio::test]
        async fn sqlite() {
            super::$check("sqlite").await;
        }
    };
    (@test $check:ident $kind:ident) => {
        #[tokio::test]
        #[ignore = "needs `.ci/databases start`"]
        async fn $kind() {
            super::$check(stringify!($kind)).await;
        }
    };
}
use on_databases;
