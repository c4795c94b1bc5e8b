//! Why a call to Redis failed, sorted by what can mend it. No failure names a password.

use std::fmt;

use redis::{ErrorKind, RedisError};

#[derive(Clone, Debug, PartialEq)]
pub enum Failure {
    /// No answer came. A new connection may get one.
    Unreachable(String),
    /// Redis answered with an error, such as `READONLY`, `OOM`, `MISCONF` or `NOREPLICAS`.
    Refused(String),
    /// Only the operator can mend it: a permission, a password or a name.
    Denied(String),
}

impl From<RedisError> for Failure {
    fn from(error: RedisError) -> Self {
        let text = error.to_string();
        if let Some(missing) = missing_permissions(&text) {
            return Self::Denied(format!("the Redis user lacks permission for {missing}"));
        }
        let is_login = error.kind() == ErrorKind::AuthenticationFailed;
        let errors = error.into_server_errors();
        let first = errors.as_deref().and_then(<[_]>::first).map(|(_, error)| error);
        if is_login || first.is_some_and(|error| matches!(error.code(), "NOAUTH" | "WRONGPASS")) {
            return Self::Denied("Redis does not accept the user and password".into());
        }
        match first {
            Some(error) => {
                Self::Refused(format!("{} {}", error.code(), error.details().unwrap_or_default()))
            }
            None => Self::Unreachable(text),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Unreachable(cause) => write!(to, "Redis is out of reach: {cause}"),
            Self::Refused(cause) => write!(to, "Redis refuses: {cause}"),
            Self::Denied(cause) => to.write_str(cause),
        }
    }
}

/// In the words of `ACL SETUSER`. They are read from the text, since `NOPERM` also comes wrapped
/// in other errors: those of a transaction, of `SELECT`, and of a cluster's first connection.
fn missing_permissions(errors: &str) -> Option<String> {
    let commands = errors.split("permissions to run the '").skip(1);
    let mut missing: Vec<_> =
        commands.filter_map(|rest| Some(format!("+{}", rest.split_once('\'')?.0))).collect();
    if errors.contains("permissions to access") {
        missing.push("~rafaga:*".into());
    }
    missing.sort_unstable();
    missing.dedup();
    (!missing.is_empty()).then(|| missing.join(" "))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn failure(line: &str) -> Failure {
        let reply = redis::parse_redis_value(format!("-{line}\r\n").as_bytes()).unwrap();
        reply.extract_error().unwrap_err().into()
    }

    #[test]
    fn a_missing_permission_is_named_in_the_words_of_each_version_of_redis() {
        for (line, missing) in [
            (
                "NOPERM this user has no permissions to run the 'xadd' command or its subcommand",
                "+xadd",
            ),
            (
                "NOPERM User ann has no permissions to run the 'cluster|slots' command",
                "+cluster|slots",
            ),
            (
                "NOPERM this user has no permissions to access one of the keys used as arguments",
                "~rafaga:*",
            ),
            ("NOPERM No permissions to access a key", "~rafaga:*"),
        ] {
            let named = format!("the Redis user lacks permission for {missing}");
            assert_eq!(failure(line), Failure::Denied(named));
        }
        assert!(matches!(failure("NOAUTH Authentication required."), Failure::Denied(_)));
        assert_eq!(failure("NEWREASON no"), Failure::Refused("NEWREASON no".into()));
    }
}
