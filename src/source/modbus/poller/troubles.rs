//! Counts what goes wrong on a bus, and tells the log of each kind of trouble once.

use std::time::{Duration, Instant};

use tracing::warn;

use super::Poller;
use crate::device::Input;
use crate::model::{Moment, Side, Span, now};
use crate::plant::Cause;
use crate::source::modbus::client::Overheard;
use crate::source::modbus::error::RequestError;

/// A kind of error is logged again only after this long without one.
const LOG_AGAIN_AFTER: Duration = Duration::from_secs(3600);

/// Another master counts as being on the line for this long after it was last heard.
const OTHER_MASTER_STAYS: Duration = Duration::from_secs(60);

/// The `silence` to suggest first. It covers a controller that is deaf for 30 ms after a frame.
const USUAL_SILENCE: Duration = Duration::from_millis(40);

impl Poller {
    /// Counts a request and what went wrong around it.
    pub(super) fn account(
        &mut self,
        device: usize,
        started: Instant,
        overheard: Overheard,
        error: Option<&RequestError>,
    ) {
        let (bus, now) = (&self.context.bus, now());
        bus.health.lock().count_request(now - started, now);
        // The replies to another master's requests look like late ones to ours.
        let is_shared = overheard.other_masters > 0 || self.has_other_master();
        let late = if is_shared { 0 } else { overheard.late };
        let overheard_causes = [(Cause::Late, late), (Cause::OtherMaster, overheard.other_masters)];
        let heard = overheard_causes.into_iter().filter(|(_, count)| *count > 0).map(|(cause, _)| cause);
        bus.note_request(device, error.map(RequestError::cause).into_iter().chain(heard), now);
        if overheard.late > 0 {
            self.context.step_all(Input::LateReply, Moment::now());
        }
        let own = error.map(|error| (error.cause(), 1));
        for (cause, count) in overheard_causes.into_iter().chain(own) {
            if count == 0 {
                continue;
            }
            bus.health.lock().count_errors(cause, count);
            let is_news = self.last_errors.insert(cause, now).is_none_or(|last| now - last > LOG_AGAIN_AFTER);
            let link = self.link(device);
            let name =
                if self.sides[device] == Side::Main { bus.config.name.clone() } else { link.to_string() };
            match (cause, error) {
                _ if !is_news => {}
                // These have their own messages: the list of refused words, and the link event.
                (Cause::Refused | Cause::Connect, _) => {}
                (Cause::Late | Cause::OtherMaster, _) | (_, None) => {
                    warn!(link = name, "{name}: {}", cause.advice(link))
                }
                (_, Some(error)) => warn!(
                    link = name,
                    "{} on {name}: {}",
                    bus.devices[device].config.name,
                    self.explain(device, error)
                ),
            }
        }
    }

    fn has_other_master(&self) -> bool {
        self.last_errors.get(&Cause::OtherMaster).is_some_and(|last| now() - *last < OTHER_MASTER_STAYS)
    }

    /// The error and what to check, which is nothing else while another master may be to blame.
    pub(super) fn explain(&self, device: usize, error: &RequestError) -> String {
        let link = self.link(device);
        if error.cause().may_be_collision() && self.has_other_master() {
            return format!("{error}; {}", Cause::OtherMaster.advice(link));
        }
        error.explain(link)
    }

    pub(super) fn watch_turnaround(
        &mut self,
        device: usize,
        started: Instant,
        ended: Instant,
        error: Option<&RequestError>,
    ) {
        // A converting gateway reports the timeout for us.
        let timed_out = error.is_some_and(|error| matches!(error.cause(), Cause::Timeout | Cause::Gateway));
        if self.turnarounds.note(device, started, ended, timed_out && !self.has_other_master()) {
            let config = &self.context.bus.config;
            warn!(
                link = config.name,
                "{} on {} misses requests that come just after another device's reply; set `silence = \"{}ms\"` on this bus",
                config.devices[device].name,
                self.link(device),
                (config.options.silence * 2).max(USUAL_SILENCE).as_millis(),
            );
        }
    }

    pub(super) fn tell_of_refused(&self, device: usize, refused: &[Span]) {
        let config = &self.context.bus.devices[device].config;
        let lost = |span: Span| refused.iter().any(|refused| refused.overlap(span).is_some());
        let points = config
            .profile
            .points
            .values()
            .filter(|point| lost(point.span))
            .map(|point| point.key().to_string());
        let fields = config.profile.fields.iter().filter_map(|field| {
            match field.addresses().filter(|word| lost(Span::new(*word, 1))).count() {
                0 => None,
                all if all == field.addresses().count() => Some(format!("{} alarms", field.class)),
                _ => Some(format!("the {} alarms in those words", field.class)),
            }
        });
        let names: Vec<String> = fields.chain(points).collect();
        let more = if names.len() > 8 { format!(" and {} more", names.len() - 8) } else { String::new() };
        warn!(
            device = &*config.name,
            "{} refuses words {} (older firmware?); these are absent: {}{more}",
            config.name,
            Span::list(refused),
            names[..names.len().min(8)].join(", "),
        );
    }
}
