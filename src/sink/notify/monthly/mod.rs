//! Sends each month's report when the month has ended. The journal keeps the last that a target got,
//! so one that was owed during an outage follows afterwards.

mod clock;
mod month;
mod summary;

use std::time::Duration;

use anyhow::Result;
use tokio::time::{sleep, sleep_until, timeout};
use tracing::{error, info};

use self::clock::SteadyClock;
use self::month::Month;
use super::channel::Channel;
use super::delivery::GIVE_UP_AFTER;
use super::failure::FailureKind;
use super::message::Notification;
use super::retry::{Form, Retry};
use crate::analysis::report::Period;
use crate::config::NotifyConfig;
use crate::model::{Backoff, Moment, Time, now};
use crate::sink::{SharedTargetHealth, Sources};
use crate::store::journal::Mark;

/// The wall clock may step, so it is looked at rather than slept on.
const LOOK_EVERY: Duration = Duration::from_secs(1);

/// How long to wait after a start for the sets' counters, which fill in the month's last hours.
const COUNTERS_WAIT: Duration = Duration::from_secs(300);

/// A report cannot be made while a file is being salvaged, or while other readers take every turn.
const UNREADABLE_RETRY: Backoff = Backoff::RETRY.up_to(Duration::from_secs(600));

const UNREADABLE: &str = "the monthly report cannot be made";

struct MonthlyReporter {
    config: NotifyConfig,
    channel: Channel,
    public_url: Option<String>,
    sources: Sources,
    health: SharedTargetHealth,
}

pub async fn keep_reporting(
    config: NotifyConfig,
    public_url: Option<String>,
    sources: Sources,
    health: SharedTargetHealth,
) {
    let channel = Channel::new(config.destination.clone());
    let (reporter, mut settled) = (MonthlyReporter { config, channel, public_url, sources, health }, None);
    let (mut clock, mut backoff) = (SteadyClock::new(Moment::now()), UNREADABLE_RETRY);
    loop {
        let zone = reporter.sources.history.zone();
        let last = clock.look(Moment::now()).map(|time| Month::of(time, &zone).before());
        if let Some(last) = last.filter(|last| settled != Some(*last)) {
            match reporter.send_what_is_owed(last).await {
                Ok(()) => {
                    settled = Some(last);
                    backoff.reset();
                    reporter.health.lock().error.take_if(|error| error.starts_with(UNREADABLE));
                }
                Err(cause) => {
                    let cause = format!("{UNREADABLE}: {cause:#}");
                    reporter.health.lock().note_failure(cause);
                    sleep(backoff.fail()).await;
                }
            }
        }
        sleep(LOOK_EVERY).await;
    }
}

impl MonthlyReporter {
    /// A month of which nothing was seen is passed over: a wrong clock brings up any number of those.
    async fn send_what_is_owed(&self, last: Month) -> Result<()> {
        let Sources { journal, history, .. } = &self.sources;
        let mark = Mark::Reported(self.config.cursor.clone());
        let sent = journal.mark(mark.clone()).await.map(Month::from);
        if sent.is_some_and(|sent| sent.before() == last) {
            // The month that was reported has not ended: the clock was ahead, and the true report is still owed.
            journal.set_mark(mark.clone(), last.into()).await;
        }
        _ = timeout(COUNTERS_WAIT, history.caught_up()).await;
        for month in last.owed_after(sent) {
            let period = Period::new(Some(&month.to_string()), None, None, history.zone(), Time::now())?;
            let report = self.sources.report(period, None).await?;
            if report.plant.run_hours.is_some() {
                // Should the service stop before it has arrived, it is still owed after the next month ends.
                journal.set_mark(mark.clone(), month.before().into()).await;
                self.deliver(&summary::message(&report, month, self.public_url.as_deref())).await;
                journal.set_mark(mark.clone(), month.into()).await;
            }
        }
        Ok(())
    }

    /// Returns when the report has arrived in either form, or its last recipients have been given up.
    async fn deliver(&self, report: &Notification) {
        let (name, headline, plain) = (&self.config.name, &report.headline, report.to_plain());
        let (mut to, mut retry, mut partly_sent) = (self.channel.everybody(), Retry::new(now()), None);
        let mut has_plain = false;
        loop {
            sleep_until(retry.next_try(false).into()).await;
            let (form, began) = (retry.form(), now());
            let message = if form == Form::Full { report } else { &plain };
            let failure = match self.channel.send_and_note(&to, message, &self.health).await {
                Ok(()) if form == Form::Full => return info!("{name} has been sent {headline:?}"),
                Ok(()) => {
                    has_plain = true;
                    retry.succeed(now());
                    continue;
                }
                Err(failure) => failure,
            };
            if let FailureKind::Partial { put_off } = &failure.kind {
                partly_sent.get_or_insert_with(now);
                to.clone_from(put_off);
            }
            let is_refused = has_plain && matches!(failure.kind, FailureKind::Refused | FailureKind::Faulty);
            if is_refused || to.is_empty() || partly_sent.is_some_and(|since| now() - since > GIVE_UP_AFTER) {
                error!("MESSAGE SKIPPED: {name} did not take {headline:?} in full: {failure}");
                let mut health = self.health.lock();
                health.skipped += 1;
                health.error.take_if(|_| is_refused);
                return;
            }
            retry.fail(&failure.kind, began, now());
        }
    }
}
