//! A request's JSON body. Whatever is wrong with it is refused in a sentence that names the field.

use axum::body::to_bytes;
use axum::extract::{FromRequest, Request};
use axum::http::{StatusCode, header};
use serde::de::DeserializeOwned;

use super::format::JSON;
use super::rationing::Refusal;
use super::terms::bad;
use crate::input::{printable, reword};

const MOST_BYTES: usize = 16 * 1024;

/// No body at all counts as `{}`.
#[derive(Debug)]
pub struct JsonBody<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for JsonBody<T> {
    type Rejection = Refusal;

    async fn from_request(request: Request, _: &S) -> Result<Self, Refusal> {
        let (head, body) = request.into_parts();
        let header = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
        let media_type = header(header::CONTENT_TYPE).and_then(|value| value.split(';').next());
        // Another site's form cannot claim this type.
        let is_json = media_type.map(|media_type| media_type.trim().eq_ignore_ascii_case(JSON));
        let too_long =
            || (StatusCode::PAYLOAD_TOO_LARGE, format!("a request's body has at most {MOST_BYTES} bytes\n"));
        if header(header::CONTENT_LENGTH).and_then(|length| length.parse::<u64>().ok())
            > Some(MOST_BYTES as u64)
        {
            return Err(too_long());
        }
        let bytes = to_bytes(body, MOST_BYTES).await.map_err(|_| too_long())?;
        if !is_json.unwrap_or(bytes.is_empty()) {
            return Err((
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                format!("send the header Content-Type: {JSON}\n"),
            ));
        }
        let bytes = bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&bytes);
        let value = match serde_json::from_slice(if bytes.is_empty() { b"{}" } else { bytes }) {
            Ok(object @ serde_json::Value::Object(_)) => object,
            Ok(_) => return Err(bad("the body must be a JSON object")),
            Err(cause) => return Err(bad(format!("the body is not JSON: {cause}"))),
        };
        serde_path_to_error::deserialize(value).map(Self).map_err(|error| {
            let path =
                Some(error.path().to_string()).filter(|path| path != ".").map(|path| printable(&path) + ": ");
            bad(path.unwrap_or_default() + &reword(&error.inner().to_string()))
        })
    }
}
