//! Keeps a session with the broker going, and sends values to the backlog while there is none.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::connection::Connection;
use super::diagnosis::BrokerDiagnosis;
use super::encoder::Encoder;
use super::environment::{Environment, Machine};
use super::failure::Failure;
use super::feed::EventFeed;
use super::json::Json;
use super::limits::Limits;
use super::message::Message;
use super::negotiation::Negotiation;
use super::records::{RecordFeed, supply};
use super::report::HealthReporter;
use super::roster::Roster;
use super::sender::Sender;
use super::session::{Context, Ending, Session};
use super::sparkplug::Sparkplug;
use super::window::SendWindow;
use crate::config::{MqttConfig, MqttFormat};
use crate::model::{Backoff, Time, now};
use crate::plant::Plant;
use crate::sink::{MqttHealth, Sources};
use crate::store::journal::Mark;

/// The pause before a connection that has something new to try.
const SHORT_PAUSE: Duration = Duration::from_millis(500);

/// A session that lasts this long ends a run of failures.
const RECOVERED: Duration = Duration::from_secs(10);

pub struct Publisher {
    context: Context,
    negotiation: Negotiation,
    diagnosis: BrokerDiagnosis,
    window: SendWindow,
    /// Sparkplug's `bdSeq`, which counts the CONNECTs.
    bd_seq: u8,
}

/// What comes after a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Next {
    Stop,
    TrySoon,
    BackOff,
}

/// Publishes until `stop` turns true, then says goodbye.
pub async fn publish(config: MqttConfig, sources: Sources, stop: watch::Receiver<bool>) {
    let Sources { plant, journal, backlog, mqtt: health, .. } = sources.clone();
    let bd_seq = journal.mark(Mark::BdSeq).await.map_or(0, |last| (last as u8).wrapping_add(1));
    let machine = Arc::new(Machine { config: config.clone(), journal, backlog });
    let ((records, offers), has_records) = (RecordFeed::new(sources.plant().site.clone()), config.records);
    let publisher = Publisher { bd_seq, ..Publisher::new(config, machine, plant, records, health, stop) };
    tokio::select! {
        () = publisher.run() => {}
        () = supply(sources, offers), if has_records => {}
    }
}

impl Publisher {
    pub fn new(
        config: MqttConfig,
        environment: Arc<dyn Environment>,
        plant: watch::Receiver<Arc<Plant>>,
        records: RecordFeed,
        health: Arc<Mutex<Option<MqttHealth>>>,
        stop: watch::Receiver<bool>,
    ) -> Self {
        let (site, points) = (plant.borrow().site.clone(), config.points.clone());
        let mut encoder: Box<dyn Encoder> = match &config.format {
            MqttFormat::Json(options) => Box::new(Json::new(site, points, *options, config.interval)),
            MqttFormat::Sparkplug(options) => Box::new(Sparkplug::new(site, points, options.clone())),
        };
        Self {
            bd_seq: 0,
            negotiation: Negotiation::new(
                config.version,
                &Limits::stated_in(&config).adapt(encoder.connect(0)),
            ),
            diagnosis: BrokerDiagnosis::new(&config),
            window: SendWindow::default(),
            context: Context {
                events: EventFeed::new(environment.clone()),
                reporter: HealthReporter::new(config.broker.clone(), health),
                roster: Roster::new(&config, plant, environment.clone(), encoder.repeat_interval()),
                started: Time::now(),
                environment,
                records,
                config,
                encoder,
                stop,
            },
        }
    }

    pub async fn run(mut self) {
        let (mut backoff, mut failing_since) = (Backoff::RETRY, now());
        loop {
            let next = match self.connect().await {
                Ok((connection, will)) => {
                    let began = now();
                    let next = self.serve(connection, will).await;
                    if now() - began >= RECOVERED {
                        (backoff, failing_since) = (Backoff::RETRY, now());
                    }
                    next
                }
                Err(next) => next,
            };
            let pause = match next {
                Next::Stop => return,
                Next::TrySoon => SHORT_PAUSE,
                // A short outage is never followed by a longer wait.
                Next::BackOff => backoff.fail().min(SHORT_PAUSE.max((now() - failing_since) / 2)),
            };
            // Jitter keeps a fleet from coming back all at once.
            if self.offline(sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0))).await.is_none() {
                return;
            }
        }
    }

    /// Makes one offer after another, and gives the connection and its last will.
    async fn connect(&mut self) -> Result<(Connection, Message), Next> {
        let (config, environment) = (self.context.config.clone(), self.context.environment.clone());
        self.negotiation.start_over();
        loop {
            if matches!(config.format, MqttFormat::Sparkplug(_)) {
                environment.save_bd_seq(self.bd_seq).await;
            }
            let will = self.negotiation.adapt(self.context.encoder.connect(self.bd_seq));
            let opening = Connection::open(&*environment, &config, self.negotiation.offer.version, &will);
            let opened = self.offline(opening).await.ok_or(Next::Stop)?;
            if !matches!(opened, Err(Failure::Unreachable(_))) {
                self.bd_seq = self.bd_seq.wrapping_add(1);
            }
            match opened {
                Ok(connection) if self.negotiation.admitted() => return Ok((connection, will)),
                Ok(mut connection) => {
                    _ = timeout(SHORT_PAUSE, connection.close(false)).await;
                    return Err(Next::TrySoon);
                }
                Err(failure) => {
                    let goes_on = self.negotiation.refused(&failure);
                    // Silence takes so long that it is told at once.
                    if !goes_on || matches!(failure, Failure::Silent) {
                        self.context.reporter.failed(failure.explain(&config, false));
                    }
                    if !goes_on {
                        return Err(Next::BackOff);
                    }
                }
            }
        }
    }

    async fn serve(&mut self, connection: Connection, will: Message) -> Next {
        let context = &mut self.context;
        self.diagnosis.admitted(&connection.terms.limits, self.negotiation.concessions());
        context.reporter.connected(connection.version, context.encoder.hindrance());
        let mut sender =
            Sender::new(connection, context.config.keep_alive, &mut self.diagnosis, &mut self.window);
        let ending = Session::run(context, &mut sender, will).await;
        context.reporter.disconnected();
        match ending {
            Ending::Stopped => Next::Stop,
            Ending::HostLeft | Ending::Recheck => Next::TrySoon,
            Ending::Failed(failure) => {
                let has_news = sender.diagnose(&failure);
                self.diagnosis
                    .take_report()
                    .into_iter()
                    .for_each(|limits| context.reporter.set_limits(limits));
                let refusal = self.diagnosis.refusals.report().into_iter().next().filter(|_| has_news);
                let explained = || failure.explain(&context.config, true);
                context.reporter.failed(refusal.map_or_else(explained, |refusal| refusal.text));
                if has_news { Next::TrySoon } else { Next::BackOff }
            }
        }
    }

    /// Awaits something while values go to the backlog. Gives `None` if told to stop.
    async fn offline<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let (Context { roster, stop, .. }, mut work) = (&mut self.context, pin!(work));
        loop {
            tokio::select! {
                done = &mut work => return Some(done),
                _ = stop.changed() => return None,
                _ = roster.ticks.tick() => {
                    roster.follow_plant();
                    roster.spool(|_| true);
                }
            }
        }
    }
}
