//! Asks the service's own HTTP server.

use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE};
use reqwest::{StatusCode, Url};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, SignatureScheme};
use serde::de::DeserializeOwned;

use super::options::ConfigPath;
use crate::config::tls::{self, ClientTls};
use crate::config::{Access, DEFAULT_LISTEN, HttpConfig, PartialConfig};
use crate::control::socket::ShortPath;
use crate::sink::http;
use crate::web::local::SOCKET_NAME;

const TIMEOUT: Duration = Duration::from_secs(10);
const LARGEST_ANSWER: usize = 256 << 20;

#[derive(Debug)]
pub struct ApiClient {
    http: reqwest::Client,
    base: String,
    access: Option<Access>,
    /// The way to the local socket, for as long as it is used.
    _socket: Option<ShortPath>,
}

/// Where to find the running service.
#[derive(Debug, clap::Args)]
pub struct ServiceOptions {
    #[command(flatten)]
    path: ConfigPath,
    /// The service's address, such as http://127.0.0.1:8485, instead of the config's
    #[arg(long)]
    url: Option<String>,
}

impl ServiceOptions {
    pub fn client(&self) -> Result<ApiClient> {
        if let Some(url) = &self.url {
            return ApiClient::at(url);
        }
        self.path
            .if_any()?
            .map_or_else(|| ApiClient::at(DEFAULT_LISTEN), |config| ApiClient::of_config(&config))
    }
}

impl ApiClient {
    pub fn at(url: &str) -> Result<Self> {
        let url = Url::parse(&if url.contains("://") { url.into() } else { format!("http://{url}") }).ok();
        let url = url
            .filter(|url| ["http", "https"].contains(&url.scheme()) && !url.authority().contains('@'))
            .context("--url takes http://HOST:PORT or https://HOST:PORT; for a password, use --config")?;
        let authorities = if url.scheme() == "https" { tls::system_authorities()? } else { Vec::new() };
        Self::new(
            url.as_str(),
            Arc::unwrap_or_clone(ClientTls { authorities, identity: None }.client()),
            None,
        )
    }

    /// A site with users keeps no password in its config, so the local socket is tried first.
    pub fn of_config(config: &PartialConfig) -> Result<Self> {
        match config.users_file().map(|_| Self::local(&config.state_dir()?)) {
            Some(Ok(client)) => Ok(client),
            _ => Self::of(config.http()?),
        }
    }

    fn of(config: HttpConfig) -> Result<Self> {
        let mut address = config.listen;
        if address.ip().is_unspecified() {
            address.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        let certificate = config.tls.and_then(|identity| identity.certificate().cloned());
        let scheme = if certificate.is_some() { "https" } else { "http" };
        let pin = Pin { certificate, algorithms: tls::provider().signature_verification_algorithms };
        let tls = tls::client_builder().dangerous().with_custom_certificate_verifier(Arc::new(pin));
        Self::new(
            &format!("{scheme}://{address}"),
            tls.with_no_client_auth(),
            config.access.into_iter().next(),
        )
    }

    /// Through the socket in the service's state folder, which needs no password.
    pub fn local(state_dir: &Path) -> Result<Self> {
        let socket = ShortPath::new(state_dir, SOCKET_NAME)
            .and_then(|socket| std::os::unix::net::UnixStream::connect(&socket.path).map(|_| socket));
        let socket = socket.map_err(|error| {
            let advice = match error.kind() {
                std::io::ErrorKind::PermissionDenied => "only the service's user and group may use it",
                _ => "is the service running?",
            };
            anyhow!("cannot reach {}: {error}; {advice}", state_dir.join(SOCKET_NAME).display())
        })?;
        let tls = Arc::unwrap_or_clone(ClientTls { authorities: Vec::new(), identity: None }.client());
        let http = http::client(tls, TIMEOUT).unix_socket(&*socket.path).no_proxy().build()?;
        Ok(Self { http, base: "http://localhost".into(), access: None, _socket: Some(socket) })
    }

    /// The proxy variables are for the way out of the site, and the service is inside it.
    fn new(base: &str, tls: ClientConfig, access: Option<Access>) -> Result<Self> {
        let http = http::client(tls, TIMEOUT).no_proxy().build()?;
        Ok(Self { http, base: base.trim_end_matches('/').into(), access, _socket: None })
    }

    pub async fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        let base = &self.base;
        let unreachable =
            |error| anyhow!("cannot reach the service at {base}; is it running?: {}", http::cause(error));
        let mut request = self.http.get(format!("{base}{path}"));
        if let Some(Access { scheme, credentials }) = &self.access {
            request = request.header(AUTHORIZATION, format!("{scheme} {}", credentials.reveal()));
        }
        let response = request.send().await.map_err(unreachable)?;
        ensure!(
            response.status() != StatusCode::UNAUTHORIZED,
            "the service at {base} wants a password or token; give its config with --config, and be in its group if it has users"
        );
        ensure!(
            response.status() != StatusCode::FORBIDDEN,
            "the service at {base} does not answer to that name; see http.allowed_hosts in its config"
        );
        let body = http::body(response, LARGEST_ANSWER).await.map_err(unreachable)?;
        serde_json::from_slice(&body).with_context(|| format!("what answers at {base} is not sgd"))
    }

    /// A refusal's own sentence is the error.
    pub async fn post(&self, path: &str, body: &serde_json::Value) -> Result<serde_json::Value> {
        let silent = |error| {
            anyhow!("the service did not answer, and it is safe to ask again: {}", http::cause(error))
        };
        let request = self.http.post(format!("{}{path}", self.base)).header(CONTENT_TYPE, "application/json");
        let response = request.body(body.to_string()).send().await.map_err(silent)?;
        let is_done = response.status().is_success();
        let body = http::body(response, LARGEST_ANSWER).await.map_err(silent)?;
        ensure!(is_done, "{}", String::from_utf8_lossy(&body).trim());
        Ok(serde_json::from_slice(&body)?)
    }
}

/// Trusts exactly the certificate in the config, whose names rarely include the loopback address.
#[derive(Debug)]
struct Pin {
    certificate: Option<CertificateDer<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

type TlsResult<T> = Result<T, rustls::Error>;

impl ServerCertVerifier for Pin {
    fn verify_server_cert(
        &self,
        offered: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> TlsResult<ServerCertVerified> {
        if self.certificate.as_ref() == Some(offered) {
            Ok(ServerCertVerified::assertion())
        } else {
            Err(CertificateError::UnknownIssuer.into())
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        signer: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> TlsResult<HandshakeSignatureValid> {
        rustls::crypto::verify_tls12_signature(message, signer, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        signer: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> TlsResult<HandshakeSignatureValid> {
        rustls::crypto::verify_tls13_signature(message, signer, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
