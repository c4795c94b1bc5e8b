//! What counts as a credential, and where none may show.

use super::*;
use crate::domain::query::TextMode;

#[test]
fn a_description_holds_no_credential() {
    let planner = planner("typesense", |_| ());
    let line = r#"POST /multi_search?x-typesense-api-key=hush1 {"searches":[{"q":"Tea","x-typesense-api-key":"hush2"}]} | x-typesense-api-key: hush3"#;
    let description = planner.description_of(line);
    assert_eq!((&*description.subject.text, description.credentials.len()), ("tea", 3));
    assert!(!format!("{description:?}").contains("hush"));
}

#[test]
fn a_credential_in_a_path_or_a_keyed_header_is_not_described() {
    let keyed = ["authorization", "cookie", "x-api-key"].map(str::to_owned).to_vec();
    let site = planner("generic", |settings| settings.normalize.key_headers = keyed);
    for line in [
        "GET /s;v=1;jsessionid=hush/a?q=tea",
        "GET /s?q=tea&token=hush | x-forwarded-uri: /app/s?q=tea&token=hush",
        "GET /s?q=tea | authorization: hush",
        "GET /s?q=tea | cookie: id=hush",
        "GET /s?q=tea | x-api-key: hush",
        "GET /s?q=tea&user%5Bpass%5D=hush",
        "GET /s?password=a;hush;hush=1&q=tea",
    ] {
        let description = site.description_of(line);
        assert_eq!(description.credentials.len(), 1, "{line}");
        assert!(!format!("{description:?}").contains("hush"), "{description:?}");
    }
    assert_eq!(site.targets().normalize("/s;v=1;jsessionid=hush/a?q=tea"), "/s;v=1/a?q=tea");
    assert_eq!(site.targets().normalize("/keys/piano"), "/keys/piano");
    assert_eq!(
        planner("meilisearch", |_| ()).targets().normalize("/keys/hush"),
        "/keys/[credential]"
    );
}

#[test]
fn declared_credentials_share_keys_but_not_grants() {
    let planner =
        planner("meilisearch", |s| s.credentials.shared = vec![vec!["a".into(), "b".into()]]);
    let [a, b, c] = ["a", "b", "c"].map(|key| {
        planner.lookup_of(&format!("GET /indexes/i/search | authorization: Bearer {key}"))
    });
    assert!(a.key == b.key && a.key != c.key);
    assert_ne!(a.credential.unwrap().grant, b.credential.unwrap().grant);
}

#[test]
fn a_header_that_says_who_is_asking_is_a_credential() {
    let site = planner("generic", |_| ());
    let ask = |name, value| format!("GET /s?q=a | {name}: {value}");
    let naming = "Remote-User X-Remote-User REMOTE_USER X-User-Id X-UserId X-Tenant-Id \
        Authentication X-Consumer-Username X-Amzn-Oidc-Identity X-Amzn-Oidc-Data \
        X-Goog-Authenticated-User-Email X-SSL-Client-DN X-SSL-Client-Serial Client-Cert \
        X-Forwarded-User X-Forwarded-Email Remote-Groups Sec-Roles X-Scope-OrgID X-Account \
        X-Organization X-Client-Id X-MS-Client-Principal X-Uid X-On-Behalf-Of";
    for name in naming.split(' ') {
        site.assert_groups(&[&[&ask(name, "hush")], &[&ask(name, "bob")], &["GET /s?q=a"]]);
        let description = site.description_of(&ask(name, "hush"));
        assert!(description.credentials.len() == 1 && description.key_headers.is_empty(), "{name}");
    }
    let others = "User-Agent X-Amz-User-Agent Sec-Fetch-User X-Client-IP X-Elastic-Client-Meta \
        X-Meilisearch-Client X-MS-Client-Request-Id X-Correlation-Id X-Amzn-Trace-Id CDN-Loop \
        Upgrade-Insecure-Requests X-Requested-With";
    for name in others.split(' ') {
        site.assert_groups(&[&[&ask(name, "1"), "GET /s?q=a"]]);
    }
    assert!(site.lookup_of("GET /s?q=a&user=ann").credential.is_none());
    planner("generic", |settings| settings.normalize.ignore_headers = vec!["x-user-id".into()])
        .assert_groups(&[&[&ask("x-user-id", "ann"), "GET /s?q=a"]]);
}

#[test]
fn every_string_and_number_under_a_secret_name_is_a_credential_and_no_wildcard_folds_it() {
    let site = planner("generic", |settings| {
        settings.normalize.text = Some(TextMode::Plain);
        settings.credentials.params = vec!["f[code]".into()];
        let text_fields = vec!["*".into(), "**.bearer".into()];
        settings.routes = vec![Route { path: "/s".into(), text_fields, ..Route::default() }];
    });
    let ask = |secret| format!(r#"POST /s {{"q":"Tea","token":{secret}}}"#);
    let secrets =
        [r#""Hush""#, r#""hush""#, "777", r#""777""#, r#"["hush"]"#, r#"{"bearer":"Hush"}"#];
    let lines = secrets.map(ask);
    site.assert_groups(&[&[&lines[0]], &[&lines[1]], &[&lines[2]], &[&lines[3]], &[&lines[4]]]);
    for line in lines.into_iter().chain([r#"POST /s?f%5Bcode%5D=hush {"q":"Tea"}"#.into()]) {
        let about = site.description_of(&line);
        assert_eq!((&*about.subject.text, about.credentials.len()), ("tea", 1), "{line}");
        let shown = format!("{} {:?}", about.subject.target, about.body).to_lowercase();
        assert!(!shown.contains("hush") && !shown.contains("777"), "{shown}");
    }
    assert!(site.description_of(r#"POST /s {"searchKey":"tea"}"#).subject.has_terms("tea"));
    assert!(site.lookup_of(&ask("true")).credential.is_none());
}

#[test]
fn declared_credentials_share_only_searches() {
    let site = planner("generic", |s| s.credentials.shared = vec![vec!["a".into(), "b".into()]]);
    site.assert_groups(&[&["GET /page | x-api-key: a"], &["GET /page | x-api-key: b"]]);
}

#[test]
fn a_quoted_credential_is_found_as_urls_and_json_escape_it() {
    let (site, line) = (planner("generic", |_| ()), "GET /s?q=a | x-api-key: hush-hush/hush");
    let (request, lookup) = (request(line), site.lookup_of(line));
    let finds = |text: &str| {
        site.planned((&request).into(), b"", &lookup).finds_credential(&[text.as_bytes()])
    };
    let texts = ["hush-hush/hush", r"hush-hush\/hush", "hush-hush%2Fhush", "hush%2Dhush%2Fhush"];
    assert_eq!((texts.map(finds), finds("hush-hush")), ([true; 4], false));
}
