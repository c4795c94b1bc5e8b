//! In front of a real Groonga server, the proxy gives the same answers as the server itself.

#![cfg(test)]

mod support;

use std::time::Duration;

use fastrand::Rng;
use reqwest::{Client, RequestBuilder};
use serde_json::{Value, json};
use support::Rafaga;

const DOCUMENTS: usize = 400;
const SEARCHES: usize = 500;
const WORDS: [&str; 16] = [
    "cache", "proxy", "search", "index", "query", "burst", "server", "socket", "packet", "thread",
    "kernel", "buffer", "router", "parser", "token", "shard",
];
const TOPICS: [&str; 4] = ["web", "Web", "storage", "network"];

/// Queries that look alike and mean different things.
const LOOKALIKES: [[&str; 2]; 2] =
    [["cache OR proxy", "cache or proxy"], ["topic:web", "topic:Web"]];
const SYNTAX_ERROR: &str = "(cache OR";

#[tokio::test]
#[ignore = "needs a Groonga server; .ci/run starts one"]
async fn answers_through_the_proxy_equal_direct_ones() {
    let groonga = Groonga::from_env();
    let mut rng = Rng::with_seed(7);
    groonga.create_documents(&mut rng).await;
    for [one, other] in LOOKALIKES {
        let (one, other) = (target(select(one, 0)), target(select(other, 0)));
        assert_ne!(groonga.run(&one).await, groonga.run(&other).await, "{one} and {other}");
    }
    assert_eq!(groonga.get(&groonga.url, &target(select(SYNTAX_ERROR, 0))).await.status, 400);

    let rafaga = groonga.start_proxy("plain");
    let searches = searches(&mut rng);
    let (mut hits, mut with_results) = (0, 0);
    for target in &searches {
        let direct = groonga.get(&groonga.url, target).await;
        let proxied = groonga.get(rafaga.url(), target).await;
        assert_eq!(proxied.content(), direct.content(), "{target}");
        hits += usize::from(proxied.hit);
        with_results += usize::from(matches(&direct.body) > Some(0));
    }
    let total = searches.len();
    assert!(with_results > total * 3 / 4, "only {with_results} of {total} searches had results");
    // Without normalized keys, under half of these searches would hit.
    assert!(hits > total * 2 / 3, "only {hits} of {total} searches were hits");
}

#[tokio::test]
#[ignore = "needs a Groonga server; .ci/run starts one"]
async fn a_delete_by_get_always_reaches_the_server() {
    let groonga = Groonga::from_env();
    groonga.remove_table("Drafts").await;
    groonga.run("/d/table_create?name=Drafts&flags=TABLE_HASH_KEY&key_type=ShortText").await;

    let rafaga = groonga.start_proxy("auto");
    // Often enough for the detector to take it for a burst, if it counted it.
    for round in 0..40 {
        groonga.load("Drafts", &[json!({ "_key": "draft" })]).await;
        let answer = groonga.get(rafaga.url(), "/d/delete?table=Drafts&key=draft").await;
        assert_eq!((answer.status, answer.hit), (200, false), "round {round}");
        assert_eq!(matches(&groonga.run("/d/select?table=Drafts").await), Some(0), "round {round}");
    }
}

/// Targets that repeat a few dozen queries, in many spellings.
fn searches(rng: &mut Rng) -> Vec<String> {
    let phrases: Vec<_> = (0..30).map(|place| text(rng, 1 + place % 2)).collect();
    let search = |_| {
        let phrase = &phrases[rng.usize(..phrases.len())];
        let query = match rng.u8(..12) {
            0 | 1 => rng.choice(LOOKALIKES.concat()).unwrap().to_owned(),
            2 if rng.bool() => SYNTAX_ERROR.to_owned(),
            3 | 4 => phrase.to_uppercase(),
            5 | 6 => format!(" {} ", phrase.replace(' ', "   ")),
            _ => phrase.clone(),
        };
        let mut parameters = select(&query, [0, 0, 0, 0, 5, 10][rng.usize(..6)]);
        if rng.bool() {
            rng.shuffle(&mut parameters);
        }
        let target = target(parameters);
        if rng.bool() { target.replace("%20", "+") } else { target }
    };
    (0..SEARCHES).map(search).collect()
}

fn select(query: &str, offset: usize) -> Vec<String> {
    let query = percent_encoding::utf8_percent_encode(query, percent_encoding::NON_ALPHANUMERIC);
    vec![
        "table=Docs".into(),
        "match_columns=body".into(),
        format!("query={query}"),
        "output_columns=_key,_score,topic,body".into(),
        "sort_keys=-_score,_key".into(),
        format!("offset={offset}"),
        "limit=5".into(),
    ]
}

fn target(parameters: Vec<String>) -> String {
    format!("/d/select?{}", parameters.join("&"))
}

fn text(rng: &mut Rng, words: usize) -> String {
    (0..words).map(|_| rng.choice(WORDS).unwrap()).collect::<Vec<_>>().join(" ")
}

/// How many records a `select` found.
fn matches(body: &Value) -> Option<u64> {
    body[1][0][0][0].as_u64()
}

struct Answer {
    status: u16,
    content_type: Option<String>,
    hit: bool,
    body: Value,
}

impl Answer {
    async fn to(request: RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        let header = |name| Some(response.headers().get(name)?.to_str().ok()?.to_owned());
        let status = response.status().as_u16();
        let (content_type, cache) = (header("content-type"), header("x-cache"));
        let text = response.text().await.unwrap();
        let mut body: Value = serde_json::from_str(&text)
            .unwrap_or_else(|error| panic!("not JSON ({error}): {status} {text}"));
        // Groonga's envelope is [[code, start time, elapsed time, ...], result].
        for timing in ["/0/1", "/0/2"] {
            body.pointer_mut(timing).map(Value::take);
        }
        Self { status, content_type, hit: cache.as_deref() == Some("HIT"), body }
    }

    fn content(&self) -> (u16, Option<&str>, &Value) {
        (self.status, self.content_type.as_deref(), &self.body)
    }
}

struct Groonga {
    url: String,
    client: Client,
}

impl Groonga {
    fn from_env() -> Self {
        let url = std::env::var("GROONGA_URL").expect(
            "set GROONGA_URL to a scratch Groonga server, such as http://127.0.0.1:10041; \
             these tests replace its tables Docs, Terms and Drafts",
        );
        let client = Client::builder().no_proxy().timeout(Duration::from_secs(30)).build().unwrap();
        Self { url: url.trim_end_matches('/').to_owned(), client }
    }

    fn start_proxy(&self, folding: &str) -> Rafaga {
        Rafaga::serve(&self.url, &["--set", &format!("normalize.text={folding}")])
    }

    async fn get(&self, origin: &str, target: &str) -> Answer {
        Answer::to(self.client.get(format!("{origin}{target}"))).await
    }

    /// Runs a command that must succeed, without the proxy.
    async fn run(&self, target: &str) -> Value {
        let answer = self.get(&self.url, target).await;
        assert_eq!(answer.body[0][0], 0, "{target}: {}", answer.body);
        answer.body
    }

    /// Clears what an earlier run left. On a new server there is nothing, so an error is fine.
    async fn remove_table(&self, table: &str) {
        self.get(&self.url, &format!("/d/table_remove?name={table}")).await;
    }

    async fn load(&self, table: &str, records: &[Value]) {
        let request = self.client.post(format!("{}/d/load?table={table}", self.url)).json(records);
        let answer = Answer::to(request).await;
        assert_eq!(answer.body[1], records.len(), "loading {table}: {}", answer.body);
    }

    async fn create_documents(&self, rng: &mut Rng) {
        self.remove_table("Terms").await;
        self.remove_table("Docs").await;
        for command in [
            "table_create?name=Docs&flags=TABLE_HASH_KEY&key_type=ShortText",
            "column_create?table=Docs&name=body&flags=COLUMN_SCALAR&type=Text",
            "column_create?table=Docs&name=topic&flags=COLUMN_SCALAR&type=ShortText",
            "table_create?name=Terms&flags=TABLE_PAT_KEY&key_type=ShortText\
             &default_tokenizer=TokenBigram&normalizer=NormalizerAuto",
            "column_create?table=Terms&name=docs_body&flags=COLUMN_INDEX%7CWITH_POSITION\
             &type=Docs&source=body",
        ] {
            self.run(&format!("/d/{command}")).await;
        }
        let document = |number| {
            let topic = rng.choice(TOPICS);
            json!({ "_key": format!("doc{number:03}"), "topic": topic, "body": text(rng, 8) })
        };
        self.load("Docs", &(0..DOCUMENTS).map(document).collect::<Vec<_>>()).await;
    }
}
