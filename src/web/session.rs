//! Signing in and out, and the cookie that a browser keeps meanwhile.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use cookie::{Cookie, SameSite};
use serde::Deserialize;

use super::access::{Guard, Visitor, crowded};
use super::body::JsonBody;
use super::format::JSON;
use super::rationing::HttpAnswer;
use crate::control::access::LONGEST_SESSION;
use crate::input::Secret;
use crate::model::json;

#[derive(Debug)]
pub struct SessionCookie {
    name: String,
    has_tls: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct SignIn {
    name: String,
    password: Secret,
}

/// A cookie without a path belongs to the folder of the route that set it. As these two stand beside the
/// page, that is right behind a proxy's prefix too.
pub fn routes(guard: Arc<Guard>) -> Router {
    Router::new()
        .route("/sign-in", post(sign_in))
        .route("/sign-out", post(sign_out))
        .route("/api/session", get(describe))
        .with_state(guard)
}

impl SessionCookie {
    /// A browser sends a cookie to every port of its host, so two services there need two names.
    pub fn new(port: u16, has_tls: bool) -> Self {
        Self { name: format!("sgd_session_{port}"), has_tls }
    }

    pub fn token(&self, headers: &HeaderMap) -> Option<String> {
        let lines =
            headers.get_all(header::COOKIE).into_iter().map(|line| String::from_utf8_lossy(line.as_bytes()));
        let mut cookies = lines.flat_map(Cookie::split_parse).flatten();
        cookies.find(|cookie| cookie.name() == self.name).map(|cookie| cookie.value().into())
    }

    /// Without a token it removes the cookie. `asked` shows whether a proxy adds the TLS.
    fn header(&self, token: Option<&Secret>, asked: &HeaderMap) -> [(header::HeaderName, String); 1] {
        let is_https =
            asked.get(header::ORIGIN).is_some_and(|origin| origin.as_bytes().starts_with(b"https:"));
        let lifetime = token.map_or(0, |_| LONGEST_SESSION.as_secs() as i64);
        let cookie = Cookie::build((&self.name, token.map_or("", Secret::reveal)))
            .http_only(true)
            .same_site(SameSite::Strict)
            .secure(self.has_tls || is_https)
            .max_age(cookie::time::Duration::seconds(lifetime));
        [(header::SET_COOKIE, cookie.to_string())]
    }
}

async fn sign_in(
    State(guard): State<Arc<Guard>>,
    Extension(from): Extension<SocketAddr>,
    headers: HeaderMap,
    JsonBody(SignIn { name, password }): JsonBody<SignIn>,
) -> HttpAnswer {
    let signed_in = guard.logins.sign_in(from.ip(), &name, &password).await.map_err(crowded)?;
    let (account, token) =
        signed_in.ok_or((StatusCode::UNAUTHORIZED, "the name or the password is wrong\n".into()))?;
    if let Some(earlier) = guard.cookie.token(&headers) {
        guard.logins.sign_out(&earlier).await;
    }
    Ok((guard.cookie.header(Some(&token), &headers), [(header::CONTENT_TYPE, JSON)], json(&account))
        .into_response())
}

async fn sign_out(State(guard): State<Arc<Guard>>, headers: HeaderMap) -> Response {
    if let Some(token) = guard.cookie.token(&headers) {
        guard.logins.sign_out(&token).await;
    }
    (StatusCode::NO_CONTENT, guard.cookie.header(None, &headers)).into_response()
}

async fn describe(Extension(visitor): Extension<Visitor>) -> Response {
    ([(header::CONTENT_TYPE, JSON)], json(&visitor)).into_response()
}
