//! Matching the names of parameters, cookies, headers and paths.

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};

use super::params::RESERVED;

/// Whether `text` fits `pattern`, in which each `*` stands for any run of characters.
pub fn wildcard_match(pattern: &str, text: &str) -> bool {
    fits(pattern.as_bytes(), text.as_bytes())
}

fn fits(pattern: &[u8], text: &[u8]) -> bool {
    let (mut at_pattern, mut at_text) = (0, 0);
    let mut last_star = None;
    while at_text < text.len() {
        match (pattern.get(at_pattern), last_star) {
            (Some(b'*'), _) => {
                at_pattern += 1;
                last_star = Some((at_pattern, at_text));
            }
            (Some(&byte), _) if byte == text[at_text] => {
                at_pattern += 1;
                at_text += 1;
            }
            (_, Some((after_star, tried))) => {
                (at_pattern, at_text) = (after_star, tried + 1);
                last_star = Some((after_star, at_text));
            }
            (_, None) => return false,
        }
    }
    pattern[at_pattern..].iter().all(|&byte| byte == b'*')
}

pub fn matches_any(patterns: &[String], name: &str) -> bool {
    patterns.iter().any(|pattern| wildcard_match(pattern, name))
}

/// Patterns for [`wildcard_match`] that every request is held against.
pub struct Patterns {
    /// For each pattern, its first eight bytes or those before its first `*`, and a mask over them.
    /// One comparison then rules out nearly every name.
    starts: Vec<(u64, u64)>,
    patterns: Vec<String>,
}

impl Patterns {
    pub fn new(patterns: impl IntoIterator<Item = impl ToString>) -> Self {
        let patterns: Vec<_> = patterns.into_iter().map(|pattern| pattern.to_string()).collect();
        let start = |pattern: &String| {
            let literal = pattern.split('*').next().unwrap_or_default().as_bytes();
            (first_eight(literal), first_eight(&vec![u8::MAX; literal.len()]))
        };
        Self { starts: patterns.iter().map(start).collect(), patterns }
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        let own = first_eight(name);
        let mut both = self.starts.iter().zip(&self.patterns);
        both.any(|((start, mask), pattern)| own & mask == *start && fits(pattern.as_bytes(), name))
    }
}

fn first_eight(bytes: &[u8]) -> u64 {
    bytes.iter().take(8).rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// Whether a header, parameter or field of this name is likely to carry a credential.
///
/// It errs towards yes: a false one costs an occasional recheck, a false no would leak.
pub fn is_secret_name(name: &str) -> bool {
    const ENDINGS: [&str; 12] = [
        "key",
        "token",
        "secret",
        "password",
        "passwd",
        "signature",
        "auth",
        "authorization",
        "session",
        "sessionid",
        "sessid",
        "credential",
    ];
    const WORDS: [&str; 6] = ["sig", "sid", "jwt", "pwd", "pass", "credentials"];
    name.as_bytes().split(|byte| !byte.is_ascii_alphanumeric()).any(|word| {
        let ends_with = |ending: &&str| {
            let start = word.len().checked_sub(ending.len());
            start.is_some_and(|start| word[start..].eq_ignore_ascii_case(ending.as_bytes()))
        };
        word.len() >= 3
            && (ENDINGS.iter().any(ends_with)
                || WORDS.iter().any(|known| word.eq_ignore_ascii_case(known.as_bytes())))
    })
}

/// Whether an answer's header of this name, in lower case, may hand a credential to its client.
///
/// Most keys and all signatures don't count, since `Surrogate-Key` and its kin describe the answer.
pub fn is_issuing_header(name: &str) -> bool {
    const PARTS: [&str; 6] = ["token", "secret", "session", "sessid", "jwt", "authorization"];
    const WORDS: [&str; 5] = ["auth", "sid", "apikey", "authkey", "accesskey"];
    const PAIRS: [[&str; 2]; 2] = [["api", "key"], ["access", "key"]];
    let words = || name.split(['-', '_']);
    words().any(|word| WORDS.contains(&word) || PARTS.iter().any(|part| word.contains(part)))
        || words().zip(words().skip(1)).any(|pair| PAIRS.contains(&pair.into()))
}

/// The ways in which an answer may write a credential: bare, in a URL, and in PHP's JSON.
pub fn quoted_forms(credential: &[u8]) -> Vec<Vec<u8>> {
    let escaped = |set| percent_encode(credential, set).to_string().into_bytes();
    let parts: Vec<_> = credential.split(|&byte| byte == b'/').collect();
    let mut forms = vec![
        credential.to_vec(),
        parts.join(&b"\\/"[..]),
        escaped(RESERVED),
        escaped(NON_ALPHANUMERIC),
    ];
    forms.sort_unstable();
    forms.dedup();
    forms
}

/// Whether a header of this name, in lower case, says who is asking, as a gateway's headers do.
///
/// It errs towards yes: a false one costs hits, a false no gives one user another's answer.
pub fn is_identity_header(name: &str) -> bool {
    const ENDINGS: &[&str] = &[
        "user",
        "tenant",
        "identity",
        "principal",
        "role",
        "group",
        "account",
        "customer",
        "consumer",
        "workspace",
        "login",
        "mail",
        "cert",
        "claim",
    ];
    const WORDS: &[&str] = &[
        "org", "team", "company", "project", "realm", "member", "memberof", "owner", "caller",
        "actor", "subject", "sub", "scope", "acl", "uid", "upn", "dn", "cn", "oidc", "saml", "sso",
        "userinfo",
    ];
    const STARTS: &[&str] =
        &["authentic", "certific", "organi", "imperson", "assertion", "permission", "entitle"];
    const PHRASES: &[&str] =
        &["client-id", "clientid", "ssl-client", "tls-client", "behalf", "run-as"];
    let names_someone = |word: &str| {
        let stem = word.strip_suffix('s').unwrap_or(word);
        let stem = ["id", "name"].iter().find_map(|end| stem.strip_suffix(end)).unwrap_or(stem);
        ENDINGS.iter().any(|ending| stem.ends_with(ending))
            || STARTS.iter().any(|start| word.starts_with(start))
            || WORDS.contains(&word)
            || WORDS.contains(&stem)
    };
    let is_browser_s = name == "sec-fetch-user" || name.ends_with("user-agent");
    !is_browser_s
        && (name.split(['-', '_', '.']).any(names_someone)
            || PHRASES.iter().any(|phrase| name.contains(phrase)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_matches_whole_names() {
        assert!(wildcard_match("utm_*", "utm_source") && wildcard_match("utm_*", "utm_"));
        assert!(wildcard_match("/a/*/search", "/a/search/x/search"));
        assert!(!wildcard_match("/search", "/search/delete") && !wildcard_match("*a", "ab"));
    }

    #[test]
    fn prepared_patterns_match_the_same_names() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut word = |letters: &[char]| -> String {
            (0..random.usize(..12)).map(|_| letters[random.usize(..letters.len())]).collect()
        };
        let mut matched = 0;
        for _ in 0..20_000 {
            let patterns = [word(&['a', 'a', 'a', '*']), word(&['a', '\0', '*'])];
            let name = word(&['a', 'a', 'a', 'a', 'a', '\0']);
            let matches = Patterns::new(&patterns).matches(name.as_bytes());
            assert_eq!(matches, matches_any(&patterns, &name), "{patterns:?} {name:?}");
            matched += usize::from(matches);
        }
        assert!((2_000..18_000).contains(&matched), "{matched}");
    }

    #[test]
    fn a_header_that_issues_a_credential_is_told_from_one_that_describes_the_answer() {
        let issuing =
            "x-apikey x-api-key x-session-key session_id x-auth-key x-sid x-token-refresh";
        assert!(issuing.split(' ').all(is_issuing_header));
        let others =
            "surrogate-key x-cache-key signature access-control-allow-credentials x-author";
        assert!(!others.split(' ').any(is_issuing_header));
    }

    #[test]
    fn secrets_are_told_from_names_that_only_contain_their_letters() {
        for name in
            ["x-api-key", "apiKey", "access_token", "X-Auth-User", "sig", "JSESSIONID", "PHPSESSID"]
        {
            assert!(is_secret_name(name), "{name}");
        }
        for name in ["keyword", "author", "design", "q", "tokenizer"] {
            assert!(!is_secret_name(name), "{name}");
        }
    }
}
