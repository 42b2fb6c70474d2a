//! Compresses an answer for a client that offers to take it so.

use std::io::Write;

use axum::http::{HeaderMap, HeaderValue, header};
use axum::response::Response;
use flate2::Compression;
use flate2::write::GzEncoder;

/// A low level, since every scrape pays for it.
const LEVEL: u32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ContentCoding {
    Plain,
    Gzip,
}

impl ContentCoding {
    pub fn accepted_by(request: &HeaderMap) -> Self {
        let lists =
            request.get_all(header::ACCEPT_ENCODING).into_iter().filter_map(|list| list.to_str().ok());
        let is_gzip = |offer: &str| {
            let (name, weight) = offer.split_once(';').unwrap_or((offer, ""));
            let weight = weight.split_once('=').and_then(|(_, weight)| weight.trim().parse::<f32>().ok());
            name.trim().eq_ignore_ascii_case("gzip") && weight != Some(0.0)
        };
        if lists.flat_map(|list| list.split(',')).any(is_gzip) { Self::Gzip } else { Self::Plain }
    }

    pub fn encode(self, text: String) -> Vec<u8> {
        if self == Self::Plain {
            return text.into();
        }
        let mut encoder = GzEncoder::new(Vec::new(), Compression::new(LEVEL));
        encoder.write_all(text.as_bytes()).and_then(|()| encoder.finish()).expect("memory takes any write")
    }

    pub fn label(self, mut response: Response) -> Response {
        let headers = response.headers_mut();
        headers.insert(header::VARY, HeaderValue::from_static("accept-encoding"));
        if self == Self::Gzip {
            headers.insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
        }
        response
    }
}
