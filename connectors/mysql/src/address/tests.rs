use ovate_common::database_url::{has_password, without_credentials};

use super::*;

fn resolve(url: &str, options: &[(&str, &str)]) -> Result<Address> {
    let options = options
        .iter()
        .map(|(key, value)| (format!("spark.datasource.singlestore.{key}"), value));
    let options = Options::from_pairs(options).unwrap();
    Address::resolve(url, &options, &ConfigProviders::builtin())
}

#[test]
fn finds_the_table_in_the_url_or_the_options() {
    let cases: [(&str, &[_]); 8] = [
        ("mysql://db/shop/orders", &[]),
        ("MYSQL://u:p@DB:3306/shop.orders", &[]),
        ("mysql://db/shop/orders", &[("query", "SELECT 1")]),
        ("mysql://db/shop?dbtable=orders", &[("query", "SELECT 1")]),
        ("mysql://db/shop", &[("dbtable", "`orders`")]),
        ("mysql://db/other", &[("dbtable", "shop.orders")]),
        ("mysql://db", &[("database", "shop"), ("dbtable", "orders")]),
        (
            "mysql://",
            &[("ddlEndpoint", "db"), ("dbtable", "shop.orders")],
        ),
    ];
    for (url, options) in cases {
        let address = resolve(url, options).unwrap();
        assert_eq!(address.to_string(), "mysql://db:3306/shop/orders", "{url}");
    }
}

#[test]
fn sends_the_options_password_only_to_their_servers() {
    let provider = r#"{"type":"default","password":"hunter2"}"#;
    let reached = |url, endpoints: &[(&str, &str)]| {
        let address = resolve(url, &[endpoints, &[("password", provider)]].concat()).unwrap();
        let endpoints = std::iter::once(&address.ddl_endpoint).chain(&address.dml_endpoints);
        let endpoints: Vec<_> = endpoints.map(ToString::to_string).collect();
        (address.login.password, endpoints.join(" "))
    };
    let named = [("ddlEndpoint", "a"), ("dmlEndPoints", "b:1, [::1]:2")];
    let all = "a:3306 b:1 [::1]:2";
    let password = Some("hunter2".to_owned());
    assert_eq!(
        reached("mysql://a/d/t", &named),
        (password.clone(), all.into())
    );
    assert_eq!(reached("mysql://c/d/t", &[]).0, password);
    let stranger = "a:1 a:1";
    assert_eq!(reached("mysql://a:1/d/t", &named), (None, stranger.into()));
    assert_eq!(reached("mysql://c/d/t", &named[1..]).0, None);
    assert_eq!(reached("mysql://u:p%40@c/d/t", &named).0.unwrap(), "p@");
}

#[test]
fn takes_a_password_in_a_url_literally() {
    let provider = r#"{"type":"environment","variable":"CARGO_PKG_NAME"}"#;
    let address = resolve(&format!("mysql://h/d/t?password={provider}"), &[]).unwrap();
    assert_eq!(address.login.password.unwrap(), provider);
}

#[test]
fn shows_no_password_of_a_malformed_url() {
    for (url, expected) in [
        ("mysql://u:hunter2@h:port/d/t", "write @ as %40"),
        ("mysql://u:12/hunter2@h/d", "write @ as %40"),
        ("mysql://u:hunter2?x@h/d/t", "write @ as %40"),
        ("mysql://u:12#hunter2@h/d/t", "write @ as %40"),
        ("mysql://h/d/t?password=a&hunter2", "write & as %26"),
        ("mysql://u:hunter2@h/d", "name the table"),
        (
            "mysql://u:hunter2@h/d/t?dmlEndPoints=x",
            "cannot be set in a URL",
        ),
        ("mysql://h/d/t?password=hunter2&usr=x", "`singlestore.user`"),
    ] {
        let message = resolve(url, &[]).err().unwrap().to_string();
        assert!(message.contains(expected), "{message}");
        assert!(!(message + &without_credentials(url)).contains("hunter2"));
        assert!(has_password(&format!("SELECT * FROM '{url}'")), "{url}");
    }
    assert!(!has_password("mysql://user@host:3306/d/t"));
}

#[test]
fn a_restricted_job_reaches_only_the_listed_tables_and_sends_sql_only_to_a_listed_server() {
    let places = "/data, mysql://db/shop, singlestore://db:3306/hr/desks, mysql://open:3307";
    let job = Options::from_pairs([("allow.places", places)]).unwrap();
    for (url, allowed) in [
        ("singlestore://u:p@DB:3306/shop/orders", true),
        ("mysql://db/hr.desks?insertBatchSize=5", true),
        ("mysql://open:3307/any?query=SELECT 1", true),
        ("mysql://db/hr/salaries", false),
        ("mysql://db/shop2/orders", false),
        ("mysql://db:3307/shop/orders", false),
        ("mysql://open/shop/orders", false),
        ("mysql://db/shop?dbtable=hr.salaries", false),
        ("mysql://db/shop?query=SELECT 1", false),
        ("mysql://db/shop/orders?onDuplicateKeySQL=a=1", false),
        ("mysql://db/shop/orders?sslMode=disable", false),
    ] {
        let resolved = Address::resolve(url, &job, &ConfigProviders::builtin());
        let refusal = resolved.err().map(|it| it.to_string());
        assert_eq!(refusal.is_none(), allowed, "{url}");
        assert!(refusal.is_none_or(|it| it.contains("`allow.")), "{url}");
    }
}
