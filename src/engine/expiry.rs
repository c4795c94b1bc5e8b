//! Credentials that carry their own end: JSON web tokens and Typesense's scoped keys.
//!
//! Signatures go unchecked, since this is read only from a credential that the backend has just
//! accepted, and can only shorten our trust in it.

use base64::Engine as _;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use serde::Deserialize;

use crate::time::Time;

/// A scoped key is a digest of 44 characters, four of the parent key, and then its parameters.
const SCOPED_KEY_HEAD: usize = 48;

#[derive(Deserialize)]
struct Claims {
    #[serde(alias = "expires_at")]
    exp: f64,
}

pub fn of(credential: &[u8]) -> Option<Time> {
    let token = credential.rsplit(|&byte| byte == b' ').next()?;
    let claims = match token.split(|&byte| byte == b'.').nth(1) {
        Some(payload) => URL_SAFE_NO_PAD.decode(payload).ok()?,
        None => STANDARD.decode(token).ok()?.get(SCOPED_KEY_HEAD..)?.to_vec(),
    };
    let Claims { exp } = serde_json::from_slice(&claims).ok()?;
    Some(Time::from_secs(exp as u64))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_kinds_of_token_give_their_end() {
        let token = format!("Bearer e30.{}.c2ln", URL_SAFE_NO_PAD.encode(r#"{"exp":90}"#));
        let scoped = STANDARD.encode("d".repeat(48) + r#"{"filter_by":"a:1","expires_at":70}"#);
        assert_eq!(of(token.as_bytes()), Some(Time::from_secs(90)));
        assert_eq!(of(scoped.as_bytes()), Some(Time::from_secs(70)));
        assert_eq!(of(b"Basic dTpw"), None);
    }
}
