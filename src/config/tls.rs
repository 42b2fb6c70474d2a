//! Certificates and keys from PEM files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    CertificateError, ClientConfig, ConfigBuilder, ConfigSide, DigitallySignedStruct, RootCertStore,
    ServerConfig, SignatureScheme, WantsVerifier, WantsVersions,
};

use super::Surroundings;
use crate::input::read_text;

pub const VERSION_3_NEEDED: &str =
    "is of X.509 version 1, and version 3 is needed; docs/integrator/mqtt.md shows how to make one";

pub type Certificates = Vec<CertificateDer<'static>>;

/// A certificate chain and the key that belongs to it.
#[derive(Clone, Debug)]
pub struct Identity(Arc<CertifiedKey>);

/// How to check a server (broker, webhook or mail relay), and how to prove ourselves to it.
#[derive(Clone, Debug, PartialEq)]
pub struct ClientTls {
    pub authorities: Certificates,
    pub identity: Option<Identity>,
}

impl PartialEq for Identity {
    fn eq(&self, other: &Self) -> bool {
        self.0.cert == other.0.cert
    }
}

impl Identity {
    pub fn load(
        cert_file: &Option<PathBuf>,
        key_file: &Option<PathBuf>,
        at: &Surroundings,
    ) -> Result<Option<Self>> {
        let (cert_file, key_file) = match (cert_file, key_file) {
            (Some(cert_file), Some(key_file)) => (at.credential(cert_file), at.credential(key_file)),
            (None, None) => return Ok(None),
            _ => bail!("cert_file and key_file go together"),
        };
        let chain = certificates(&cert_file).context("cert_file")?;
        let key = PrivateKeyDer::from_pem_slice(read_text(&key_file).context("key_file")?.as_bytes()).ok();
        let key =
            key.with_context(|| format!("key_file: {} holds no unencrypted PEM key", key_file.display()))?;
        match CertifiedKey::from_der(chain, key, &provider()) {
            Ok(certified) => Ok(Some(Self(certified.into()))),
            Err(error) if is_of_old_version(&error) => {
                bail!("cert_file: {} {VERSION_3_NEEDED}", cert_file.display())
            }
            Err(error) => Err(error).context("key_file: the key does not fit the certificate in cert_file"),
        }
    }

    pub fn certificate(&self) -> Option<&CertificateDer<'static>> {
        self.0.cert.first()
    }

    pub fn server(&self) -> Arc<ServerConfig> {
        let resolver = Arc::new(SingleCertAndKey::from(self.0.clone()));
        with_versions(ServerConfig::builder_with_provider(provider()))
            .with_no_client_auth()
            .with_cert_resolver(resolver)
            .into()
    }
}

impl ClientTls {
    /// Checks the chain of a server that has proved to hold its key.
    pub fn check(&self, host: &str, chain: Vec<Vec<u8>>) -> Result<(), rustls::Error> {
        let chain = Vec::from_iter(chain.into_iter().map(CertificateDer::from));
        let (own, intermediates) = chain.split_first().ok_or(rustls::Error::NoCertificatesPresented)?;
        let name = ServerName::try_from(host).map_err(|_| CertificateError::NotValidForName)?;
        self.verifier().verify_server_cert(own, intermediates, &name, &[], UnixTime::now()).map(drop)
    }

    fn verifier(&self) -> Verifier {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(self.authorities.iter().cloned());
        Verifier {
            roots,
            listed: self.authorities.clone(),
            algorithms: provider().signature_verification_algorithms,
        }
    }

    pub fn client(&self) -> Arc<ClientConfig> {
        let builder =
            client_builder().dangerous().with_custom_certificate_verifier(Arc::new(self.verifier()));
        Arc::new(match &self.identity {
            Some(identity) => {
                builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity.0.clone())))
            }
            None => builder.with_no_client_auth(),
        })
    }
}

/// The usual checks, and one more way to pass them: a server may present the very certificate that is
/// listed. That names it more exactly than any authority could, so its names and uses do not matter.
/// A plain `openssl req -x509` makes one that has no name and calls itself an authority.
#[derive(Debug)]
struct Verifier {
    roots: RootCertStore,
    listed: Certificates,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        use CertificateError::{Expired, ExpiredContext, NotValidYet, NotValidYetContext};
        let parsed = ParsedCertificate::try_from(own)?;
        // The dates are checked first, so no other fault hides them.
        let checked = verify_server_cert_signed_by_trust_anchor(
            &parsed,
            &self.roots,
            intermediates,
            now,
            self.algorithms.all,
        )
        .and_then(|()| verify_server_name(&parsed, name));
        let is_out_of_date = matches!(
            checked,
            Err(rustls::Error::InvalidCertificate(
                Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. }
            ))
        );
        if is_out_of_date || !self.listed.iter().any(|listed| listed == own) {
            checked?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

#[expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but builds anywhere with a C compiler alone"
)]
pub fn provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

pub fn client_builder() -> ConfigBuilder<ClientConfig, WantsVerifier> {
    with_versions(ClientConfig::builder_with_provider(provider()))
}

fn with_versions<S: ConfigSide>(builder: ConfigBuilder<S, WantsVersions>) -> ConfigBuilder<S, WantsVerifier> {
    builder.with_safe_default_protocol_versions().expect("ring has TLS 1.2 and 1.3")
}

pub fn is_of_old_version(error: &rustls::Error) -> bool {
    // `rustls` passes this cause on as an opaque error, which can be told only by its name.
    format!("{error:?}").contains("UnsupportedCertVersion")
}

pub fn certificates(path: &Path) -> Result<Certificates> {
    let text = read_text(path)?;
    let certificates: Certificates =
        CertificateDer::pem_slice_iter(text.as_bytes()).filter_map(Result::ok).collect();
    ensure!(!certificates.is_empty(), "{} holds no PEM certificate", path.display());
    Ok(certificates)
}

pub fn system_authorities() -> Result<Certificates> {
    let certificates = rustls_native_certs::load_native_certs().certs;
    ensure!(!certificates.is_empty(), "this system has no CA certificates; install them or give ca_file");
    Ok(certificates)
}
