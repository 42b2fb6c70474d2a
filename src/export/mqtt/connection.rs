//! One connection to the broker. Each attempt has a client of its own: `rumqttc` cannot change its
//! last will, and what it had in flight is sent again from disk, not from its memory.

use std::error::Error;
use std::io;

use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, LastWill, MqttOptions, NetworkOptions, QoS,
    StateError, TlsConfiguration, Transport,
};
use rustls::{AlertDescription, CertificateError};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::Message;
use crate::config::MqttConfig;

/// The client's own limits are out of the way: the session decides how much is in flight.
const QUEUE: usize = 1 << 20;
const IN_FLIGHT: u16 = 2000;
const LARGEST_PACKET: usize = 16 << 20;

/// A small buffer keeps a replay from queueing in the kernel ahead of live data.
const SEND_BUFFER: u32 = 64 * 1024;

pub struct Connection {
    client: AsyncClient,
    pub events: mpsc::Receiver<Result<Event, ConnectionError>>,
    /// Polling the event loop in the task that publishes would deadlock. Dropped, this ends it.
    _event_loop: JoinSet<()>,
}

impl Message {
    fn qos(&self) -> QoS {
        if self.acknowledged { QoS::AtLeastOnce } else { QoS::AtMostOnce }
    }
}

impl Connection {
    pub fn open(config: &MqttConfig, will: &Message) -> Self {
        let mut options = MqttOptions::new(&config.client_id, &config.broker.host, config.broker.port);
        options
            .set_keep_alive(config.keep_alive)
            .set_max_packet_size(LARGEST_PACKET, LARGEST_PACKET)
            .set_inflight(IN_FLIGHT)
            .set_last_will(LastWill::new(&will.topic, will.payload.clone(), will.qos(), will.retained));
        if let Some((username, password)) = &config.login {
            options.set_credentials(username, password.reveal());
        }
        if let Some(tls) = &config.tls {
            options.set_transport(Transport::tls_with_config(TlsConfiguration::Rustls(tls.client())));
        }
        let (client, mut event_loop) = AsyncClient::new(options, QUEUE);
        let mut network = NetworkOptions::new();
        network.set_tcp_nodelay(true);
        network.set_tcp_send_buffer_size(SEND_BUFFER);
        network.set_connection_timeout(config.keep_alive.as_secs().clamp(5, 60));
        event_loop.set_network_options(network);

        let (sender, events) = mpsc::channel(256);
        let mut task = JoinSet::new();
        task.spawn(async move {
            loop {
                let event = event_loop.poll().await;
                let failed = event.is_err();
                if sender.send(event).await.is_err() || failed {
                    return;
                }
            }
        });
        Self { client, events, _event_loop: task }
    }

    /// These fail only once the event loop has ended, which its last event reports.
    pub fn publish(&self, message: Message) {
        let qos = message.qos();
        _ = self.client.try_publish(message.topic, qos, message.retained, message.payload);
    }

    pub fn subscribe(&self, topic: String) {
        _ = self.client.try_subscribe(topic, QoS::AtLeastOnce);
    }

    pub fn disconnect(&self) {
        _ = self.client.try_disconnect();
    }
}

/// Whether the attempt ended before a CONNECT could be sent.
pub fn never_reached_broker(error: &ConnectionError) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
    match error {
        ConnectionError::Io(error) => {
            !matches!(error.kind(), BrokenPipe | ConnectionAborted | ConnectionReset | UnexpectedEof)
        }
        ConnectionError::Tls(_) => true,
        _ => false,
    }
}

/// Says what went wrong, and which setting to look at.
pub fn explain(error: &ConnectionError, config: &MqttConfig) -> String {
    let has_certificate = config.tls.as_ref().is_some_and(|tls| tls.identity.is_some());
    match (error, tls_cause(error)) {
        (_, Some(rustls::Error::InvalidCertificate(cause))) => match cause {
            CertificateError::UnknownIssuer | CertificateError::BadSignature => {
                "the broker's certificate is not from a CA that we trust; check ca_file".into()
            }
            cause => format!("the broker's certificate is not valid: {cause}"),
        },
        (_, Some(rustls::Error::AlertReceived(AlertDescription::CertificateRequired))) => {
            "the broker wants a client certificate; set cert_file and key_file".into()
        }
        (_, Some(rustls::Error::AlertReceived(alert))) if has_certificate => {
            format!("the broker rejected our client certificate ({alert:?}); check cert_file")
        }
        (_, Some(cause)) => format!(
            "TLS failed: {cause}; does the broker speak TLS on this port, and want a client certificate?"
        ),
        (
            ConnectionError::ConnectionRefused(
                ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized,
            ),
            _,
        ) => {
            let login = if config.login.is_some() {
                "rejected the username or password"
            } else {
                "wants a username and password"
            };
            format!("the broker {login} (not authorised)")
        }
        (
            ConnectionError::MqttState(StateError::AwaitPingResp)
            | ConnectionError::NetworkTimeout
            | ConnectionError::FlushTimeout,
            _,
        ) => "the broker does not answer".into(),
        (ConnectionError::MqttState(_), _) if config.tls.is_some() => {
            format!(
                "the broker hung up ({error}); if it does so at once, check the client certificate and client_id"
            )
        }
        (ConnectionError::MqttState(_), _) => {
            format!(
                "the broker hung up ({error}); if it does so at once, check for mqtts:// and a unique client_id"
            )
        }
        _ => error.to_string(),
    }
}

fn tls_cause<'a>(error: &'a (dyn Error + 'static)) -> Option<&'a rustls::Error> {
    // `io::Error::source` skips the error that it wraps.
    error.downcast_ref().or_else(|| match error.downcast_ref::<io::Error>() {
        Some(error) => tls_cause(error.get_ref()?),
        None => tls_cause(error.source()?),
    })
}
