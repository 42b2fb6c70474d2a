//! Who may ask for what, and the headers that every answer carries.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::{FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use reqwest::Url;
use serde::Serialize;

use super::page;
use super::rationing::Refusal;
use super::session::{self, SessionCookie};
use crate::config::HttpConfig;
use crate::control::access::{Account, Crowded, Logins, Role};
use crate::model::Name;

const POLICY: &str = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'";

const NO_USERS: &str = "this site has no users, so nothing can be changed over HTTP; set http.users_file, \
    and run `sgd user add NAME --role operator` on its PC\n";

#[derive(Debug)]
pub struct Guard {
    config: HttpConfig,
    pub logins: Logins,
    pub cookie: SessionCookie,
}

/// Whoever has sent a request.
#[derive(Clone, Debug, Serialize)]
pub struct Visitor {
    pub user: Option<Account>,
    pub has_users: bool,
    pub may_read: bool,
}

/// The name of somebody who may change `sgd`'s records. Every route that does so asks for one.
#[derive(Debug)]
pub struct Operator(pub Name);

/// Puts the routes behind the config's host names and logins.
pub fn guard(routes: Router, config: HttpConfig, logins: Logins) -> Router {
    let missing = async || {
        (StatusCode::NOT_FOUND, "no such page; try /, /metrics, /healthz, /api/devices or /api/events\n")
    };
    let cookie = SessionCookie::new(config.listen.port(), config.tls.is_some());
    let guard = Arc::new(Guard { config, logins, cookie });
    routes
        .merge(session::routes(guard.clone()))
        .fallback(missing)
        .layer(middleware::from_fn_with_state(guard, check))
}

pub fn crowded(_: Crowded) -> Refusal {
    (StatusCode::TOO_MANY_REQUESTS, "too many logins are being tried from this address; try again\n".into())
}

fn no_login() -> Refusal {
    (StatusCode::UNAUTHORIZED, "a password or token is needed\n".into())
}

async fn check(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Response {
    let (mut head, body) = request.into_parts();
    let scheme = guard.challenge(&head);
    let mut response = match guard.admit(&head).await {
        Ok(visitor) => {
            head.extensions.insert(visitor);
            next.run(Request::from_parts(head, body)).await
        }
        Err(refusal) => refusal.into_response(),
    };
    let (status, headers) = (response.status(), response.headers_mut());
    match status {
        StatusCode::UNAUTHORIZED => headers.extend(
            HeaderValue::try_from(format!("{scheme} realm=\"sgd\""))
                .map(|value| (header::WWW_AUTHENTICATE, value)),
        ),
        StatusCode::TOO_MANY_REQUESTS => _ = headers.insert(header::RETRY_AFTER, HeaderValue::from(5)),
        _ => {}
    }
    headers.extend([
        (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
        (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
    ]);
    headers.entry(header::CONTENT_SECURITY_POLICY).or_insert(HeaderValue::from_static(POLICY));
    response
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

impl Guard {
    async fn admit(&self, head: &Parts) -> Result<Visitor, Refusal> {
        // A request that names no host passes: it is not a browser's.
        let mut hosts = head.headers.get_all(header::HOST).into_iter();
        if !hosts.all(|host| self.config.allowed_hosts.admit(host.to_str().unwrap_or_default())) {
            let advice = "sgd does not answer to this name; add it to allowed_hosts under [http], or use the IP address\n";
            return Err((StatusCode::FORBIDDEN, advice.into()));
        }
        if !head.method.is_safe() && self.is_from_another_site(&head.headers) {
            let advice = "this request comes from another site's page; behind a proxy, set http.public_url\n";
            return Err((StatusCode::FORBIDDEN, advice.into()));
        }
        let (path, has_users) = (head.uri.path(), self.logins.has_users());
        let is_open = self.config.open_reading || self.logins.scheme().is_none();
        // The page's files hold nothing of the site, and they draw the form in which a user signs in.
        let leads_to_sign_in = has_users && (page::has(path) || ["/sign-in", "/sign-out"].contains(&path));
        let asks_who = has_users && path == "/api/session";
        let matters = asks_who || !(leads_to_sign_in || (is_open && (head.method.is_safe() || !has_users)));
        let user = if matters { self.identify(head).await? } else { None };
        let may_read = is_open || user.is_some();
        (may_read || leads_to_sign_in || asks_who)
            .then_some(Visitor { user, has_users, may_read })
            .ok_or_else(no_login)
    }

    async fn identify(&self, head: &Parts) -> Result<Option<Account>, Refusal> {
        if let Some(token) = self.cookie.token(&head.headers)
            && let Some(account) = self.logins.by_session(&token).await
        {
            return Ok(Some(account));
        }
        let offered = text(&head.headers, "authorization").and_then(|value| value.split_once(' '));
        let Some(((scheme, credentials), from)) = offered.zip(head.extensions.get::<SocketAddr>()) else {
            return Ok(None);
        };
        self.logins.by_credentials(from.ip(), scheme, credentials.trim()).await.map_err(crowded)
    }

    /// A browser says where each write comes from. A program says nothing, and has nobody's cookie to lend.
    fn is_from_another_site(&self, headers: &HeaderMap) -> bool {
        let fetch_site = text(headers, "sec-fetch-site");
        let Some(origin) = text(headers, "origin") else {
            return fetch_site.is_some_and(|site| !["same-origin", "none"].contains(&site));
        };
        let Ok(origin) = Url::parse(origin) else { return true };
        let addressed = text(headers, "host").map(|host| format!("{}://{host}", origin.scheme()));
        let mut own = addressed.iter().chain(&self.config.public_url).flat_map(|url| Url::parse(url));
        fetch_site != Some("same-origin") && !own.any(|url| url.origin() == origin.origin())
    }

    /// The scheme to name in a 401. `Basic` would make a browser ask for a password over the page's own form.
    fn challenge(&self, head: &Parts) -> &'static str {
        let is_the_page = head.headers.contains_key("x-requested-with")
            || text(&head.headers, "accept") == Some("text/event-stream");
        self.logins.scheme().filter(|_| !(is_the_page && self.logins.has_users())).unwrap_or("Cookie")
    }
}

impl<S: Sync> FromRequestParts<S> for Operator {
    type Rejection = Refusal;

    async fn from_request_parts(head: &mut Parts, _: &S) -> Result<Self, Refusal> {
        match head.extensions.get::<Visitor>().ok_or_else(no_login)? {
            Visitor { user: Some(Account { name, role: Role::Operator, .. }), .. } => Ok(Self(name.clone())),
            Visitor { has_users: false, .. } => Err((StatusCode::FORBIDDEN, NO_USERS.into())),
            Visitor { user: None, .. } => Err(no_login()),
            Visitor { .. } => {
                Err((StatusCode::FORBIDDEN, "a viewer may only read; this needs an operator\n".into()))
            }
        }
    }
}
