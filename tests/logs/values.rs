//! Times and sizes are taken from the right place, in the right unit.

use serde_json::json;

use crate::analyze;

#[test]
fn a_column_of_numbers_shows_what_kind_of_time_it_holds() {
    for (log, flags, first, seconds) in [
        ("t,q\n2024013123,a\n2024020100,a", &[][..], "2024-01-31T23:00:00Z", 3600),
        ("x,q\n202401311359,a\n202401311400,a", &[], "2024-01-31T13:59:00Z", 60),
        ("970916105959\ta\n970916110000\ta", &[], "1997-09-16T10:59:59Z", 1),
        ("201001011200\ta", &["--time-unit", "yymmddhhmmss"], "2020-10-01T01:12:00Z", 0),
        ("2000010100\ta\n2000010199\ta", &[], "2033-05-18T06:21:40Z", 99),
        ("Date,Query\n45322,a\n45323,a", &[], "2024-01-31T00:00:00Z", 86_400),
        (r#"{"date":1706706245000,"q":"a"}"#, &[], "2024-01-31T13:04:05Z", 0),
    ] {
        let span = &analyze(log, flags)["span"];
        assert_eq!(json!([span["first"], span["seconds"]]), json!([first, seconds]), "{log}");
    }
}
