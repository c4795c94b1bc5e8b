//! Solr's bypasses and writes.

use super::*;

#[test]
fn solr_bypasses_wherever_a_parameter_stands() {
    let planner = planner("solr", |_| ());
    let form = " | content-type: application/x-www-form-urlencoded";
    planner.assert_bypasses(&[
        ("GET /solr/c/select?q=a&cursorMark=*", Reason::Cursor),
        (&format!("POST /solr/c/select q=a&debugQuery=true{form}"), Reason::Debug),
        (r#"POST /solr/c/query {"params":{"wt":"csv"}}"#, Reason::HiddenFlags),
        ("GET /solr/c/select?q=a&json.wrf=f", Reason::HiddenFlags),
        ("GET /solr/c/select?q=a&ubi=true", Reason::Personal),
        ("GET /solr/c/select?q=a&fq=t:[NOW-1DAY+TO+*]", Reason::Clock),
        (r#"POST /solr/c/query {filter:"t:[* TO NOW]"}"#, Reason::Clock),
        (r#"POST /solr/c/query {"sort":"random_7 asc"}"#, Reason::Random),
        ("GET /solr/c/select?sort=random_7+asc", Reason::Random),
        ("GET /solr/c/select?q=%7B!func%7Drandom_1", Reason::Random),
        (r#"POST /solr/c/query {"query":"{!func}random_1"}"#, Reason::Random),
        ("GET /solr/c/select?q=a&bf=ms(+)", Reason::Clock),
        ("GET /solr/c/select?q=a&bf=ms+()", Reason::Clock),
        ("POST /solr/c/get", Reason::NotSearch),
        ("GET /solr/admin/collections?action=LIST", Reason::NotSearch),
    ]);
    planner.assert_groups(&[
        &["GET /solr/c/select?q=BUY+NOW&wt=json", "GET /solr/c/select?wt=json&q=BUY%20NOW"],
        &["GET /solr/c/select/?q=random&debug=false"],
        &["GET /solr/c/select?q=t:a&fl=a,b", "GET /solr/c/select?q=t%3Aa&fl=a%2cb"],
        &["GET /solr/c/select?q=t:a%2Bb"],
        &["GET /solr/c/select?q=t:a+b"],
        &["GET /solr/update/select?q=a"],
        &[&format!("POST /solr/c/query {{}}{form}")],
        &[&format!("POST /solr/c/query {{}}{form} | user-agent: curl/8")],
    ]);
}

#[test]
fn solr_writes_show_at_a_commit() {
    let planner = planner("solr", |_| ());
    let settles = |line| planner.write_of(line).settles_in.map(|span| span.as_secs());
    assert_eq!(settles("POST /solr/c/update []"), None);
    assert_eq!(settles("GET /solr/c/update?commit=true"), Some(0));
    assert_eq!(settles("GET /solr/c/update?commit=true&waitSearcher=off"), None);
    assert_eq!(settles("POST /solr/c/update?commitWithin=0 []"), None);
    assert!(planner.write_of("GET /solr/c/update?commit=true").commits);
    assert!(!planner.write_of("GET /solr/c/update?commit=true&collection=d").commits);
    assert!(planner.write_of("POST /solr/c/update []").may_stop_midway);
    assert_eq!(settles("POST /solr/c/update/ <commit />"), Some(0));
    assert_eq!(settles("POST /solr/c/update/json/docs?commitWithin=9000 {}"), Some(10));
    assert_eq!(settles("POST /solr/c/update <add commitWithin=\"20000\"/>"), Some(21));
    assert_eq!(settles(r#"POST /solr/c/update {"add":{"commitWithin": 8000}}"#), Some(9));
    assert_eq!(settles("POST /solr/c/update <add><doc>commitWithin=\"1\"</doc></add>"), None);
    assert_eq!(
        settles(r#"POST /solr/c/update [{"t":"<add commitWithin=1> \"commitWithin\":1"}]"#),
        None
    );
    assert_eq!(
        planner.write_of("GET /solr/admin/collections?action=RELOAD").touches,
        Touches::Backend
    );
}

#[test]
fn solr_writes_are_found_under_any_handler_and_in_any_place() {
    let planner = planner("solr", |_| ());
    for line in [
        "GET /solr/c/mine?suggest.build=true",
        "POST /solr/c/suggest debug=true&suggest.build=true | content-type: application/x-www-form-urlencoded",
        r#"POST /solr/c/spell {"params":{"spellcheck.reload":true}}"#,
        "GET /solr/c/mine?commit=true",
        "GET /solr/c/replication?command=restore",
        "GET /solr/c/stream?expr=update(d,search(c))",
        "POST /solr/c/stream expr=a",
    ] {
        assert_eq!(planner.write_of(line).touches, Touches::Backend, "{line}");
    }
    planner.lookup_of("GET /solr/c/spell?q=a&spellcheck.build=false");
    planner.lookup_of("GET /solr/c/select?json.facet={a:{field:site.building}}");
    planner.assert_bypasses(&[
        ("GET /solr/c/replication?command=details", Reason::NotSearch),
        ("GET /solr/c/stream?expr=search(c,q=update)", Reason::NotSearch),
    ]);
}
