//! Every way in which a request can fail to get an answer.

use http::StatusCode;

use super::BodyError;

/// No message names a target or a header, so each is safe to log and to send to the client.
#[derive(Clone, Debug, thiserror::Error)]
pub enum UpstreamError {
    #[error("cannot connect to the backend: {0}")]
    Unreachable(String),
    #[error("the backend did not answer in time")]
    Timeout,
    #[error("the backend's answer broke off: {0}")]
    Broken(String),
    #[error("the backend's answer is not valid HTTP: {0}")]
    Malformed(String),
    #[error("too many requests are waiting for the backend")]
    Overloaded,
    #[error("the request cannot be forwarded: {0}")]
    Unsendable(String),
}

impl UpstreamError {
    pub fn status(&self) -> StatusCode {
        match self {
            Self::Unreachable(_) | Self::Broken(_) | Self::Malformed(_) => StatusCode::BAD_GATEWAY,
            Self::Timeout => StatusCode::GATEWAY_TIMEOUT,
            Self::Overloaded => StatusCode::SERVICE_UNAVAILABLE,
            Self::Unsendable(_) => StatusCode::BAD_REQUEST,
        }
    }

    /// Whether the backend may have acted on the request.
    pub fn may_have_arrived(&self) -> bool {
        !matches!(self, Self::Unreachable(_) | Self::Overloaded)
    }
}

fn causes<'a>(
    error: &'a (dyn std::error::Error + 'static),
) -> impl Iterator<Item = &'a (dyn std::error::Error + 'static)> {
    std::iter::successors(Some(error), |error| error.source())
}

/// The innermost message, which is the one that names the cause.
pub fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    causes(error).last().map(ToString::to_string).unwrap_or_default()
}

impl From<hyper_util::client::legacy::Error> for UpstreamError {
    fn from(error: hyper_util::client::legacy::Error) -> Self {
        let cause = root_cause(&error);
        if error.is_connect() {
            Self::Unreachable(cause)
        } else if causes(&error).any(|cause| cause.is::<BodyError>()) {
            Self::Unsendable(cause)
        } else if causes(&error)
            .filter_map(|cause| cause.downcast_ref())
            .any(hyper::Error::is_parse)
        {
            Self::Malformed(cause)
        } else {
            Self::Broken(cause)
        }
    }
}

/// For the body of an answer.
impl From<BodyError> for UpstreamError {
    fn from(error: BodyError) -> Self {
        match error {
            BodyError::Stalled => Self::Timeout,
            BodyError::Broken(cause) => Self::Broken(cause),
        }
    }
}
