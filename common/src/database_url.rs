//! Recognises the URLs of database tables, and keeps their passwords out of messages.
//!
//! It is here, and not in the connector, because a build without the connector must hide them too.

const SCHEMES: [&str; 2] = ["mysql://", "singlestore://"];

/// Whether `place` is a `mysql://` or `singlestore://` URL.
pub fn is_url(place: &str) -> bool {
    let starts_with = |scheme: &&str| {
        let start = place.get(..scheme.len());
        start.is_some_and(|it| it.eq_ignore_ascii_case(scheme))
    };
    SCHEMES.iter().any(starts_with)
}

/// Returns a database URL as it may be shown, however malformed: without its login and its parameters.
pub fn without_credentials(url: &str) -> String {
    let (scheme, rest) = url.split_once("://").unwrap_or((url, ""));
    let place = rest.split(['?', '#', ';']).next().unwrap_or_default();
    let place = match rest[place.len()..].contains('@') {
        true => "",
        false => place.rsplit('@').next().unwrap_or_default(),
    };
    format!("{scheme}://{place}")
}

/// Whether `text`, which may be a whole query, could have a database URL with a password in it.
pub fn has_password(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    let mut urls = SCHEMES.iter().flat_map(|it| text.split(it).skip(1));
    urls.any(|rest| {
        let login = rest.rsplit_once('@').map_or("", |(login, _)| login);
        login.contains(':') || rest.contains("password=")
    })
}
