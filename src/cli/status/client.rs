//! Asks the service's own HTTP server. HTTP/1.0 keeps that to a request and a read to the end.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, ClientConnection, DigitallySignedStruct, SignatureScheme, StreamOwned};
use serde::de::DeserializeOwned;

use crate::config::{Access, HttpConfig, tls};

const PATIENCE: Duration = Duration::from_secs(5);
const LARGEST_ANSWER: u64 = 256 << 20;

#[derive(Debug)]
pub struct Client {
    address: SocketAddr,
    certificate: Option<CertificateDer<'static>>,
    access: Option<Access>,
}

impl Client {
    pub fn at(url: &str) -> Result<Self> {
        let host = url.strip_prefix("http://").unwrap_or(url).trim_end_matches('/');
        let address = host.to_socket_addrs().ok().and_then(Iterator::min);
        let address = address.context("--url takes http://HOST:PORT; for TLS or a password, use --config")?;
        Ok(Self { address, certificate: None, access: None })
    }

    pub fn of(config: HttpConfig) -> Self {
        let mut address = config.listen;
        if address.ip().is_unspecified() {
            address.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        let certificate = config.tls.and_then(|identity| identity.certificate().cloned());
        Self { address, certificate, access: config.access.into_iter().next() }
    }

    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        let address = self.address;
        let answer = self
            .request(path)
            .with_context(|| format!("cannot reach the service at {address}; is it running?"))?;
        let (head, body) = answer.split_once("\r\n\r\n").unwrap_or_default();
        ensure!(
            head.split(' ').nth(1) != Some("401"),
            "the service at {address} wants a password or token; give its config with --config"
        );
        serde_json::from_str(body).with_context(|| format!("what answers at {address} is not sgd"))
    }

    fn request(&self, path: &str) -> Result<String> {
        let socket = TcpStream::connect_timeout(&self.address, PATIENCE)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        let login = self
            .access
            .as_ref()
            .map(|access| format!("Authorization: {} {}\r\n", access.scheme, access.credentials.reveal()));
        let request =
            format!("GET {path} HTTP/1.0\r\nHost: {}\r\n{}\r\n", self.address, login.unwrap_or_default());
        let Some(certificate) = self.certificate.clone() else { return exchange(socket, &request) };
        let pin = Pin { certificate, algorithms: tls::provider().signature_verification_algorithms };
        let config = tls::client_builder()
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(pin))
            .with_no_client_auth();
        exchange(
            StreamOwned::new(ClientConnection::new(config.into(), self.address.ip().into())?, socket),
            &request,
        )
    }
}

fn exchange(mut stream: impl Read + Write, request: &str) -> Result<String> {
    stream.write_all(request.as_bytes())?;
    Ok(std::io::read_to_string(stream.take(LARGEST_ANSWER))?)
}

/// Trusts exactly the certificate in the config, whose names rarely include the loopback address.
#[derive(Debug)]
struct Pin {
    certificate: CertificateDer<'static>,
    algorithms: WebPkiSupportedAlgorithms,
}

type Verdict<T> = Result<T, rustls::Error>;

impl ServerCertVerifier for Pin {
    fn verify_server_cert(
        &self,
        offered: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Verdict<ServerCertVerified> {
        if *offered == self.certificate {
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
    ) -> Verdict<HandshakeSignatureValid> {
        rustls::crypto::verify_tls12_signature(message, signer, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        signer: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        rustls::crypto::verify_tls13_signature(message, signer, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
