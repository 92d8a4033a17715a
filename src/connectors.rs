//! Registers the connectors of this build. One that a cargo feature leaves out is replaced by a
//! connector that refuses its tables and names the feature.

use ovate_coordinator::CoordinatorPlugins;
use ovate_executor::ExecutorPlugins;

pub(crate) fn register(coordinator: &mut CoordinatorPlugins, executor: &mut ExecutorPlugins) {
    ovate_files::register(coordinator, executor);

    #[cfg(feature = "delta")]
    ovate_delta::register(coordinator, executor);
    #[cfg(not(feature = "delta"))]
    left_out::LeftOut::Delta.register(coordinator);

    #[cfg(feature = "mysql")]
    ovate_mysql::register(coordinator, executor);
    #[cfg(not(feature = "mysql"))]
    left_out::LeftOut::Mysql.register(coordinator);
}

#[cfg(not(all(feature = "delta", feature = "mysql")))]
mod left_out {
    use async_trait::async_trait;
    use ovate_common::database_url::is_url;
    use ovate_common::{Error, Result};
    use ovate_coordinator::commit::Begun;
    use ovate_coordinator::connector::{
        Connector, Precedence, ScanScope, Table, Usage, WriteRequest,
    };
    use ovate_coordinator::{Context, CoordinatorPlugins};
    use ovate_formats::input::TablePlace;

    #[derive(Clone, Copy, PartialEq, Eq)]
    pub(super) enum LeftOut {
        Delta,
        Mysql,
    }

    impl LeftOut {
        pub(super) fn register(self, coordinator: &mut CoordinatorPlugins) {
            coordinator.connectors.register(self.feature(), self);
        }

        fn feature(self) -> &'static str {
            match self {
                Self::Delta => "delta",
                Self::Mysql => "mysql",
            }
        }

        fn refusal(self) -> Error {
            let tables = match self {
                Self::Delta => "Delta tables",
                Self::Mysql => "SingleStore or MySQL tables",
            };
            Error::usage(format!(
                "this build cannot read or write {tables}; build it with the cargo feature `{}`",
                self.feature()
            ))
        }
    }

    #[async_trait]
    impl Connector for LeftOut {
        fn precedence(&self) -> Precedence {
            match self {
                Self::Delta => Precedence::TableFormat,
                Self::Mysql => Precedence::Database,
            }
        }

        fn owns_by_name(&self, place: &str, _: Usage) -> bool {
            *self == Self::Mysql && is_url(place)
        }

        async fn owns(&self, context: &Context<'_>, place: &str, _: Usage) -> Result<bool> {
            let table = TablePlace::find(place, &context.folder, &context.storage);
            Ok(*self == Self::Delta && table.await?.is_some())
        }

        async fn open(&self, _: &Context<'_>, _: &str, _: ScanScope) -> Result<Table> {
            Err(self.refusal())
        }

        fn accepts(&self, request: &WriteRequest) -> bool {
            request.as_export().is_some_and(|export| match self {
                Self::Delta => export.format.eq_ignore_ascii_case("delta"),
                Self::Mysql => is_url(&export.target),
            })
        }

        async fn begin(&self, _: &Context<'_>, _: WriteRequest) -> Result<Begun> {
            Err(self.refusal())
        }
    }
}
