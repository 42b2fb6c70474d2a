//! A message's plainest form, for a target that does not take the full one. It has nothing that a
//! filter or a parser could object to: no link, markup, label or event. It names every trip, in as
//! many messages as that takes, and whatever else fits beside them. Pure.

use std::cmp::Reverse;

use super::message::Notification;
use super::notice::{Notice, NoticeKey};
use super::wording::{MessageDraft, counted, sentence};
use crate::model::Severity;

/// Well under every chat's limit, and a single SMS.
const PLAIN_BYTES: usize = 1000;
const SMS_BYTES: usize = 160;

/// The site must leave room for a trip.
const SITE_BYTES: usize = 30;

const REASON: &str = "The full message was not taken.";

impl MessageDraft<'_> {
    /// At least one message.
    pub fn plain_messages(&self) -> Vec<Notification> {
        let news = self.digest.keys.values().map(|course| {
            let told = course.last_raised.as_ref().unwrap_or(&course.last);
            (told.severity, line(told) + if course.is_over() { " (now over)" } else { "" })
        });
        let reminders =
            self.digest.reminders().map(|alarm| (alarm.severity, format!("Still {}", line(alarm))));
        let lost = (self.digest.lost > 0).then(|| {
            (Severity::Warning, format!("Up to {} may be missing", counted(self.digest.lost, "event")))
        });
        let mut lines: Vec<_> = news.chain(reminders).chain(lost).collect();
        lines.sort_by_key(|(severity, _)| Reverse(*severity));

        let site = plain(&self.site[..self.site.floor_char_boundary(SITE_BYTES)]);
        let room = self.sms_length.map_or(PLAIN_BYTES, |length| length.min(SMS_BYTES));
        let fits = |message: &Notification, line: &str| message.text().len() + line.len() < room;
        let mut messages: Vec<Notification> = Vec::new();
        let mut left_out = 0;
        for (severity, line) in lines {
            match messages.last_mut() {
                Some(last) if fits(last, &line) => last.details.push(line),
                Some(_) if severity < Severity::Critical => left_out += 1,
                _ => messages.push(Notification::new(site.as_str().into(), line, severity)),
            }
        }
        if let Some(last) = messages.last_mut() {
            last.omitted = self.digest.count.events;
            for line in
                (left_out > 0).then(|| format!("And {left_out} more.")).into_iter().chain([REASON.into()])
            {
                if fits(last, &line) {
                    last.details.push(line);
                }
            }
        }
        messages
    }
}

impl Notification {
    /// The plain form of a message that is not about events.
    pub fn to_plain(&self) -> Self {
        let details = self.details.iter().map(|line| plain(line)).chain([REASON.into()]).collect();
        Self { details, ..Self::new(plain(&self.site).into(), plain(&self.headline), self.severity) }
    }
}

/// An alarm goes by its id, as a label may hold anything.
fn line(notice: &Notice) -> String {
    let text = match &notice.key {
        NoticeKey::Alarm(_, alarm) => sentence(&alarm.id.replace('_', " ")),
        NoticeKey::Unconfirmed(_, alarms) => {
            Vec::from_iter(alarms.iter().take(3).map(|alarm| alarm.id.replace('_', " "))).join(", ")
        }
        NoticeKey::DataLoss(_) => notice.text.clone(),
        NoticeKey::Accepted(..) => {
            format!(
                "accepted by {}",
                notice.event.iter().filter_map(|event| event.change.by()).map(|by| &**by).collect::<String>()
            )
        }
        _ => "see the status page".into(),
    };
    plain(&notice.headline(&text))
}

/// Letters of any script stay, since a device may be named in them.
fn plain(text: &str) -> String {
    let is_plain = |c: char| (c.is_alphanumeric() && c.len_utf16() == 1) || ".,:-%()".contains(c);
    Vec::from_iter(text.split(|c| !is_plain(c)).filter(|word| !word.is_empty())).join(" ")
}
