//! Certificates and keys from PEM files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    ClientConfig, ConfigBuilder, ConfigSide, RootCertStore, ServerConfig, WantsVerifier, WantsVersions,
};

use super::Surroundings;
use crate::input::read_text;

pub const VERSION_3_NEEDED: &str =
    "is of X.509 version 1, and version 3 is needed; docs/mqtt.md shows how to make one";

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
    pub fn client(&self) -> Arc<ClientConfig> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(self.authorities.iter().cloned());
        let builder = client_builder().with_root_certificates(roots);
        Arc::new(match &self.identity {
            Some(identity) => {
                builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity.0.clone())))
            }
            None => builder.with_no_client_auth(),
        })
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
