//! Solr's header in each format: judged, and taken out.

use proptest::prelude::*;

use super::*;

/// Each is an answer before its header, the header with `FLAG` in it, the flag, and the rest.
const TEXTS: [[&str; 4]; 5] = [
    [
        "{\n  ",
        "\"responseHeader\":{\"status\":0,FLAG\"params\":{\"partialResults\":\"true\",\"q\":\"\\\"}\"}},\n  ",
        "\"partialResults\":true,",
        "\"response\":{\"docs\":[]}}\n",
    ],
    [
        "{",
        "'responseHeader'=>{'status'=>0,FLAG'params'=>{'q'=>'it\\'s}'}},",
        "'partialResults'=>true,",
        "'response'=>{'docs'=>[]}}",
    ],
    [
        "{",
        "'responseHeader':{FLAG'status':0},",
        "'segmentTerminatedEarly':True,",
        "'response':{'t':u'caf\\u00e9'}}",
    ],
    [
        "array(",
        "'responseHeader'=>array(FLAG'status'=>0),",
        "'zkConnected'=>false,",
        "'response'=>array())",
    ],
    [
        "<?xml version=\"1.0\"?>\n<response>\n\n",
        "<lst name=\"responseHeader\"><int name=\"status\">0</int>FLAG<lst name=\"params\"><str name=\"partialResults\">true</str></lst></lst>\n",
        "<bool name=\"partialResults\">true</bool>",
        "<result name=\"response\"/>\n</response>\n",
    ],
];

/// `{responseHeader: {status: 0, FLAG, params: {q: "a"}}, response: {q: [1], id: 2}, id: null}`, where
/// the second `q` and the second `id` are given by number.
fn javabin(flag: &[u8]) -> Vec<u8> {
    let members = if flag.is_empty() { 0xa2 } else { 0xa3 };
    let q = if flag.is_empty() { 0xe4 } else { 0xe5 };
    [
        &b"\x02\xa3\xe0\x2eresponseHeader"[..],
        &[members],
        b"\xe0\x26status\x06\0\0\0\0",
        flag,
        b"\xe0\x26params\xa1\xe0\x21q\x21a\xe0\x28response\xa2",
        &[q],
        b"\x81\x41\xe0\x22id\x42",
        &[q + 2, 0],
    ]
    .concat()
}

#[test]
fn every_format_is_judged_by_its_header_and_can_lose_it() {
    let planner = planner("solr", |_| ());
    let judge = |answer: &[u8]| planner.verdict("GET /solr/c/select", answer);
    let texts = TEXTS.map(|[start, header, flag, rest]| {
        let with = |flag| [start, &header.replace("FLAG", flag), rest].concat().into_bytes();
        [with(""), with(flag), [start, rest].concat().into_bytes()]
    });
    let bare = b"\x02\xa2\xe0\x28response\xa2\xe0\x21q\x81\x41\xe0\x22id\x42\xe3\0".to_vec();
    let binary = [javabin(b""), javabin(b"\xe0\x2epartialResults\x01"), bare];
    for [whole, partial, bare] in texts.into_iter().chain([binary]) {
        let shown = String::from_utf8_lossy(&whole);
        assert_eq!(judge(&whole), Ok(()), "{shown}");
        assert_eq!(judge(&partial), Err(Reason::Partial), "{shown}");
        assert_eq!(judge(&bare), Err(Reason::HiddenFlags), "{shown}");
        assert_eq!(judge(&whole[..30]), Err(Reason::Unreadable), "{shown}");
        assert_eq!(planner.answers().without_header(&whole).as_ref(), Some(&bare), "{shown}");
        assert_eq!(planner.answers().without_header(&partial).as_ref(), Some(&bare), "{shown}");
    }
}

#[test]
fn only_json_is_respelled() {
    let planner = planner("solr", |settings| settings.normalize.text = Some(TextMode::Plain));
    planner.assert_groups(&[
        &["GET /solr/c/select?q=a", "GET /solr/c/select?q=A"],
        &["GET /solr/c/select?q=a&wt=javabin"],
        &["GET /solr/c/select?q=A&wt=javabin"],
    ]);
    assert_eq!(planner.verdict("GET /solr/c/select?wt=javabin", &javabin(b"")), Ok(()));
    assert_eq!(planner.verdict("GET /solr/c/select", &javabin(b"")), Err(Reason::Unreadable));
}

#[test]
fn commit_within_is_found_in_the_start_of_a_javabin_update() {
    let (planner, update) = (planner("solr", |_| ()), request("POST /solr/c/update"));
    let settle = |start: &[u8]| {
        planner.writes().settle_by_start((&update).into(), start).map(|settle| settle.as_secs())
    };
    // 9000 is 8 in the tag, then 562 as a varint.
    assert_eq!(
        settle(b"\x02\xc2\xe0\x26params\xc1\xe0\x2ccommitWithin\x58\xb2\x04\xe0\x24do"),
        Some(10)
    );
    assert_eq!(settle(b"\x02\xc1\xe0\x26params\xc1\xe0\x2ccommitWithin\x81\x2520000"), Some(21));
    assert_eq!(
        settle(b"\x02\xc1\xe0\x24docs\x0e\x10\x01\x08\0\0\0\0\xe0\x21t\x2ccommitWithin\x0f"),
        None
    );
}

proptest! {
    #![proptest_config(crate::seeded(2000))]

    #[test]
    fn a_damaged_answer_never_panics_nor_keeps_its_header(
        format in 0..6_usize,
        damage in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
    ) {
        let text = TEXTS.get(format).map(|[start, header, _, rest]| [*start, &header.replace("FLAG", ""), rest].concat());
        let mut answer = text.map_or_else(|| javabin(b""), String::into_bytes);
        damage.into_iter().for_each(|(place, byte)| *place.get_mut(&mut answer) = byte);
        let planner = planner("solr", |_| ());
        if let Some(bare) = planner.answers().without_header(&answer) {
            prop_assert_ne!(planner.verdict("GET /", &bare), Ok(()));
        }
    }
}
