//! Credentials that carry their own end: JSON web tokens and Typesense's scoped keys.
//!
//! Signatures go unchecked, since this is read only from a credential that the backend has just
//! accepted, and can only shorten our trust in it.

use base64::Engine as _;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use serde_json::Value;

use crate::support::time::Time;

/// A scoped key is a digest of 44 characters, four of the parent key, and then its parameters.
const SCOPED_KEY_HEAD: usize = 48;

/// The JSON that a token or a scoped key carries.
pub fn claims(credential: &[u8]) -> Option<Value> {
    let token = credential.rsplit(|&byte| byte == b' ').next()?;
    if !token.contains(&b'.') {
        return serde_json::from_slice(STANDARD.decode(token).ok()?.get(SCOPED_KEY_HEAD..)?).ok();
    }
    // A cookie comes with its name, which may have dots too.
    let mut parts = token.split(|&byte| byte == b'.').skip(1);
    parts.find_map(|part| {
        serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).ok()?).ok().filter(Value::is_object)
    })
}

pub fn of(credential: &[u8]) -> Option<Time> {
    let claims = claims(credential)?;
    let exp = claims.get("exp").or(claims.get("expires_at"))?.as_f64()?;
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
        let cookie = token.replace("Bearer ", "app.auth.token=");
        assert_eq!(of(cookie.as_bytes()), Some(Time::from_secs(90)));
        assert_eq!(of(scoped.as_bytes()), Some(Time::from_secs(70)));
        assert_eq!(of(b"Basic dTpw"), None);
    }
}
