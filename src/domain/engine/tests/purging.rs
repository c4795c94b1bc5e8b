//! What a purge by term or by prefix finds in a subject.

use super::*;

const FORM: &str = " | content-type: application/x-www-form-urlencoded";

fn site_with_posts() -> Planner {
    let route = Route { path: "/post".into(), search: true, ..Route::default() };
    planner("generic", |settings| settings.routes = vec![route])
}

#[test]
fn a_term_is_found_wherever_a_search_has_it() {
    let check = |planner: &Planner, line: &str| {
        let subject = planner.description_of(line).subject;
        assert!(subject.has_terms("Shoes") && !subject.has_terms("hats"), "{line}");
    };
    let elasticsearch = planner("elasticsearch", |_| ());
    for kind in ["match_phrase_prefix", "match_bool_prefix", "term", "prefix", "fuzzy", "wildcard"]
    {
        for value in [r#""shoes""#, r#"{"value":"shoes*"}"#, r#"{"query":"shoes"}"#] {
            let line = format!(r#"POST /_search {{"query":{{"{kind}":{{"t":{value}}}}}}}"#);
            check(&elasticsearch, &line);
        }
    }
    for line in [
        r#"POST /_search {"query":{"combined_fields":{"query":"shoes","fields":["hats"]}}}"#,
        r#"POST /_search {"query":{"bool":{"must":[{"match":{"t":"a"}},{"terms":{"t":["shoes"]}}]}}}"#,
        r#"POST /_search {"suggest":{"s":{"text":"shoes"}},"sort":["hats"]}"#,
        r#"POST /_search/template {"id":"t","params":{"query":"a","kind":"shoes"}}"#,
        "POST /_msearch {}\n{\"query\":{\"term\":{\"t\":\"shoes\"}}}\n",
    ] {
        check(&elasticsearch, line);
    }
    for line in [
        r#"POST /solr/c/query {"params":{"q":"shoes"}}"#,
        r#"POST /solr/c/query {"query":{"edismax":{"query":"shoes"}}}"#,
        "GET /solr/c/select?q=%7B!edismax+v=$qq%7D&qq=shoes",
        "GET /solr/c/select?json=%7Bquery:shoes%7D",
    ] {
        check(&planner("solr", |_| ()), line);
    }
    for line in [
        "GET /s?s=price&keyword=shoes",
        "GET /s?q=&search=shoes",
        &format!("POST /post s=price&keyword=shoes{FORM}"),
    ] {
        check(&site_with_posts(), line);
    }
    let unicode = planner("generic", |settings| {
        settings.normalize.text = Some(TextMode::Unicode);
        settings.normalize.strip_accents = true;
    });
    assert!(
        unicode.description_of("GET /s?q=caf%C3%A9+stra%C3%9Fe").subject.has_terms("Straße café")
    );
}

#[test]
fn a_search_whose_words_cannot_be_shown_has_every_term() {
    let (site, solr) = (site_with_posts(), planner("solr", |_| ()));
    let elasticsearch = planner("elasticsearch", |_| ());
    let long = format!(r#"POST /_search {{"query":{{"term":{{"t":"{}"}}}}}}"#, "hush ".repeat(300));
    for (planner, line) in [
        (&site, "GET /s?q=caf%E9+shoes"),
        (&site, "GET /s?q=a;shoes"),
        (&site, r#"POST /post {"what":"shoes","pin":"hush"}"#),
        (&site, &format!("POST /post what=shoes&pin=hush{FORM}")),
        (&solr, r#"POST /solr/c/query {query:"shoes",params:{token:hush}}"#),
        (&solr, r#"POST /solr/c/query {"query":"{!edismax v=$qq}","params":{"qq":"shoes"}}"#),
        (&solr, &format!("POST /solr/c/select q={{!edismax+v=$qq}}&qq=shoes{FORM}")),
        (&solr, &format!("POST /solr/c/select json={{query:shoes,params:{{token:hush}}}}{FORM}")),
        (&solr, "GET /solr/c/select?json=%7Bquery:'caf%5Cu00e9'%7D"),
        (&elasticsearch, r#"POST /_search/template {"params":{"auth":{"query":"hush"}}}"#),
        (&elasticsearch, r#"POST /_search/template {"source":"{\"token\":\"hush\"}"}"#),
        (&elasticsearch, &long),
    ] {
        let subject = planner.description_of(line).subject;
        assert!(subject.has_terms("any") && !subject.text.contains("hush"), "{line}");
    }
    let plain = site.description_of("GET /s?q=word").subject;
    assert_eq!((&*plain.text, plain.scopes.len()), ("word", 1));
}

#[test]
fn a_value_that_a_purge_finds_is_not_folded_for_that() {
    planner("elasticsearch", |settings| settings.normalize.text = Some(TextMode::Plain))
        .assert_groups(&[
            &[r#"POST /_search {"query":{"term":{"t":"Shoes"}}}"#],
            &[r#"POST /_search {"query":{"term":{"t":"shoes"}}}"#],
        ]);
}

#[test]
fn every_start_of_a_target_is_a_prefix_of_its_subject() {
    let loosest = planner("generic", |settings| {
        settings.normalize.text = Some(TextMode::Unicode);
        (settings.normalize.strip_accents, settings.normalize.sort_terms) = (true, true);
    });
    for planner in [planner("generic", |_| ()), loosest] {
        for target in [
            "/s?q=Foo-Bar",
            "/s?q=C%2B%2B",
            "/s?q=TOYS",
            "/s?q=+Red%20%20Hat!&page=1",
            "/s?s=Price&q=Zebra+Apple&utm_source=x&api_key=k",
            "/caf%C3%A9?q=%C3%89t%C3%A9+Stra%C3%9Fe:",
        ] {
            let subject = planner.description_of(&format!("GET {target}")).subject;
            for prefix in (1..=target.len()).map(|end| &target[..end]) {
                assert!(
                    subject.has_prefix(&planner.targets().normalize_prefix(prefix)),
                    "{prefix}"
                );
            }
        }
    }
}

#[test]
fn a_prefix_with_parameters_finds_them_in_any_place_of_its_own_path() {
    let site = planner("generic", |_| ());
    let subject = site.description_of("GET /st?page=1&q=red+shoes").subject;
    let has = |prefix| subject.has_prefix(&site.targets().normalize_prefix(prefix));
    assert!(has("/st?q=red"));
    for prefix in ["/st?q=blue", "/st?q=shoes", "/s?q=red", "/s?", "/ST"] {
        assert!(!has(prefix), "{prefix}");
    }
}
