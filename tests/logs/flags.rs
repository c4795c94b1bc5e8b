//! What was chosen is said, and no flag is passed over.

use crate::support::Rafaga;
use crate::{Folder, run};

const ACCESS: &str = "::1 - - [01/Feb/2024:00:00:01 +0000] \"GET /?q=tea HTTP/1.1\" 200 900\n";

#[test]
fn the_format_and_the_fields_are_said() {
    for (log, flags, how) in [
        ("1\ttea\t900", &[][..], "a table split by tabs: time=1, query=2, bytes=3"),
        ("1\ttea\t900", &["--field", "bytes=none"], "a table split by tabs: time=1, query=2"),
        ("hunter2,Query\n2024-02-01,tea", &[], "a table split by ',': time=1, query=Query"),
        (r#"{"ts":1,"req":{"url":"/?q=a"}}"#, &[], "JSON lines: time=ts, target=req.url"),
        (ACCESS, &[], "an access log"),
    ] {
        assert_eq!(run("analyze", log, flags).2, format!("rafaga: read log as {how}\n"));
    }
    let errors = run("analyze", "tea", &[]).2;
    assert!(errors.contains("as a list of queries") && errors.contains("no times"), "{errors}");
}

#[test]
fn logs_that_agree_are_described_once() {
    let folder = Folder::new();
    let [a, b, empty, table] = [("a", ACCESS), ("b", ACCESS), ("c", ""), ("d", "1\ttea")]
        .map(|(name, text)| folder.file(name, text));
    let errors = Rafaga::run(&["analyze", &a, &b, &empty]).stderr;
    assert_eq!(errors, "rafaga: read 2 logs as an access log\n");
    assert_eq!(Rafaga::run(&["analyze", &a, &table]).stderr.lines().count(), 2);
}
