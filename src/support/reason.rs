//! Every reason for which a request is not looked up, or its answer not stored.

macro_rules! reasons {
    ($($variant:ident $label:literal $meaning:literal,)*) => {
        /// Its label is the `detail` of `Cache-Status`, and names a counter.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Reason {
            $(#[doc = $meaning] $variant,)*
        }

        impl Reason {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn label(self) -> &'static str {
                match self { $(Self::$variant => $label,)* }
            }

            pub fn meaning(self) -> &'static str {
                match self { $(Self::$variant => $meaning,)* }
            }
        }
    };
}

impl Reason {
    /// Whether only a search can bypass the cache for this.
    pub fn is_of_search(self) -> bool {
        use Reason::{
            BodyTooLarge, Clock, Complex, Conversation, Cursor, Debug, HiddenFlags, OptOut,
            Personal, PointInTime, Random, Scroll,
        };
        matches!(
            self,
            BodyTooLarge
                | Clock
                | Complex
                | Conversation
                | Cursor
                | Debug
                | HiddenFlags
                | OptOut
                | Personal
                | PointInTime
                | Random
                | Scroll
        )
    }
}

reasons! {
    Route "route" "a route in the settings bypasses the cache",
    Method "method" "the method is not cached, and the request is not a known search",
    Write "write" "the request changes the backend",
    NotSearch "not-search" "the request reads from the engine, but is not a search",
    Task "task" "the request asks about a task",
    Upgrade "upgrade" "the request asks for another protocol",
    SearchOnly "search-only" "the request is no search, and search_only is set",
    Precondition "precondition" "the request has If-Match or If-Unmodified-Since",
    RequestBody "request-body" "the request has a body that is not a known search",
    BodyTooLarge "body-too-large" "the request body is over limits.search_body",
    Complex "too-complex" "the request holds too many searches, indexes or credentials",
    UnknownOperation "unknown-operation" "the GraphQL operation can't be read, or its text has not been seen",
    Scroll "scroll" "the search opens or continues a scroll",
    PointInTime "pit" "the search uses a point in time",
    Cursor "cursor" "the search uses a cursor",
    Async "async" "the search runs asynchronously",
    Debug "debug" "the search asks for profiling or debugging output",
    Clock "now" "the search depends on the current time",
    Random "random" "the search depends on chance",
    Conversation "conversation" "the search goes through a language model",
    Personal "personal" "each answer to this search is for one client",
    HiddenFlags "hidden-flags" "the answer would not show whether it is complete",
    OptOut "request-cache" "the search asks not to be cached",
    NoStore "no-store" "the request or the answer says no-store",
    Private "private" "the answer says private, or quotes a key that shares its entries",
    NoCache "no-cache" "the answer must be revalidated each time, and has no validator",
    NoLifetime "no-lifetime" "the answer is not to a search, and has no lifetime of its own",
    Expired "expired" "the answer had expired when it arrived",
    Status "status" "answers with this status are not stored",
    SetCookie "set-cookie" "the answer sets a cookie, or has a header that gives its client a token",
    Authorization "authorization" "the answer is to an authorized request, and is not marked public",
    VaryAll "vary-star" "the answer says Vary: *",
    Head "head" "an answer to HEAD has no body to store",
    Stream "stream" "the answer is an event stream, or comes in parts",
    Encoding "encoding" "the answer is in an encoding that was not asked for",
    AnswerTooLarge "too-large" "the answer is over limits.answer, or does not fit the cache",
    Slow "slow" "the answer's body was still coming after upstream.timeout",
    Partial "partial" "the engine marked the answer as partial or failed",
    KeywordsOnly "keywords-only" "a hybrid search found nothing by meaning, as when its embedder fails",
    UnknownCutoff "unknown-cutoff" "the search may have been cut off, and the index's settings can't be read",
    Refused "refused" "the backend refused the credential",
    Unreadable "unreadable" "the answer is not in the engine's format",
    Purged "purged" "a purge or a write came during the fetch",
    Superseded "superseded" "a newer answer was stored during the fetch",
    Settling "settling" "a recent write may not be visible yet",
    Admission "admission" "the admission policy declined the key",
    Busy "busy" "too many large or slow transfers are under way",
    CutOff "cut-off" "this node can't tell what its fleet has purged",
    Error "error" "the backend gave no answer",
    OnlyIfCached "only-if-cached" "the request says only-if-cached, and nothing fit is stored",
    BadRequest "bad-request" "the request is malformed or over a limit",
    Loop "loop" "the request has been through this proxy before",
}
