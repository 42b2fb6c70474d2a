//! The status page's files, embedded as they are written.

use axum::Router;
use axum::http::header;
use axum::routing::get;

const HTML: &str = "text/html; charset=utf-8";

/// Each file's path, type and text.
const FILES: &[(&str, &str, &str)] = &[("/", HTML, include_str!("page/index.html"))];

pub fn routes() -> Router {
    FILES.iter().fold(Router::new(), |router, &(path, content_type, text)| {
        router.route(path, get(async move || ([(header::CONTENT_TYPE, content_type)], text)))
    })
}
