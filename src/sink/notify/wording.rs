//! The words of a message. A lock screen shows two or three lines, so the gravest comes first. Pure.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::time::Duration;

use jiff::tz::TimeZone;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::digest::{Course, Digest, EventCount};
use super::message::Notification;
use super::notice::{Notice, NoticeKey};
use crate::model::{Change, Event, Name, Severity, StoreName, Time};
use crate::report::Wording;

/// ntfy and Telegram take 4096 bytes. The details leave room for the site, the headline, the
/// counts and the link.
const DETAILS_BYTES: usize = 2000;
const SUMMARY_BYTES: usize = 600;
const LINK_BYTES: usize = 600;

/// More lines than this are not read on a phone.
const MOST_ITEMS: usize = 20;

/// A message that is later than this says so, lest old news be taken for new.
const LATE: Duration = Duration::from_secs(120);

/// What a message is made of.
#[derive(Debug)]
pub struct MessageDraft<'a> {
    pub site: Name,
    pub public_url: Option<&'a str>,
    pub zone: TimeZone,
    pub now: Time,
    pub digest: &'a Digest,
    /// What each trip record shows, by the record's id.
    pub summaries: HashMap<u64, String>,
    /// The most characters, if it goes as an SMS.
    pub sms_length: Option<usize>,
}

/// One condition in a message.
struct Item<'a> {
    key: &'a NoticeKey,
    severity: Severity,
    what: String,
    when: String,
    record: Option<u64>,
    to_accept: Option<u64>,
    count: EventCount,
}

fn gravest_first(digest: &Digest) -> Vec<(&NoticeKey, &Course)> {
    let mut courses: Vec<_> = digest.keys.iter().collect();
    courses.sort_by_key(|(_, course)| (Reverse(course.severity()), !course.stands()));
    courses
}

/// The trips whose summaries a message has room for: the first that it names of each record.
pub fn trips_to_explain(digest: &Digest) -> Vec<&Event> {
    let mut records = HashSet::new();
    let raised = gravest_first(digest).into_iter().filter_map(|(_, course)| course.last_raising());
    let trips = raised.filter(|event| event.record.is_some_and(|record| records.insert(record)));
    trips.take(DETAILS_BYTES / SUMMARY_BYTES).collect()
}

impl MessageDraft<'_> {
    pub fn message(&self) -> Notification {
        let news = gravest_first(self.digest).into_iter().map(|(key, course)| self.news(key, course));
        let mut items: Vec<Item> =
            news.chain(self.digest.reminders().map(|alarm| self.reminder(alarm))).collect();
        items.sort_by_key(|item| Reverse(item.severity));

        let (headline, severity) = match &items[..] {
            [] => ("Some events could not be told".into(), Severity::Warning),
            [only] => (only.what.clone(), only.severity),
            [first, more @ ..] => (format!("{} (+{} more)", first.what, more.len()), first.severity),
        };
        let mut message = Notification {
            link: self.link(items.first()),
            events: self.digest.events.clone(),
            omitted: self.digest.omitted,
            ..Notification::new(self.site.clone(), headline, severity)
        };
        message.details = self.details(&items);
        if self.digest.lost > 0 {
            let lost = counted(self.digest.lost, "event");
            message.details.push(format!("Up to {lost} may be missing: the journal could not keep them."));
        }
        message
    }

    fn details(&self, items: &[Item]) -> Vec<String> {
        // An SMS has no room for them.
        let mut summaries = if self.sms_length.is_some() { HashMap::new() } else { self.summaries.clone() };
        let (mut lines, mut bytes) = (Vec::new(), 0);
        for (place, item) in items.iter().enumerate() {
            let line = match place {
                0 => format!("{}{}.", sentence(&item.when), self.zone_name()),
                _ if self.sms_length.is_some() => format!("{}.", item.what),
                _ => format!("{}, {}.", item.what, item.when),
            };
            let summary = match item.key {
                NoticeKey::DataLoss(store) => self.missing_from(*store),
                _ => item.record.and_then(|record| summaries.remove(&record)),
            };
            let summary = summary.filter(|text| !text.is_empty()).map(|text| one_line(&text, SUMMARY_BYTES));
            bytes += line.len() + summary.as_ref().map_or(0, String::len) + 2;
            if bytes > DETAILS_BYTES || place == MOST_ITEMS {
                let mut rest = EventCount::default();
                items[place..].iter().for_each(|item| rest += item.count);
                lines.push(format!("And {} more: {}.", items.len() - place, tally(rest)));
                break;
            }
            lines.extend([line].into_iter().chain(summary));
        }
        let oldest = self.digest.keys.values().map(|course| course.first).min();
        if let Some(oldest) = oldest.filter(|oldest| oldest.plus(LATE) < self.now) {
            lines.push(format!("This sums up {} since {}.", tally(self.digest.count), self.clock(oldest)));
        }
        lines
    }

    fn news<'a>(&self, key: &'a NoticeKey, course: &Course) -> Item<'a> {
        let told = course.last_raised.as_ref().unwrap_or(&course.last);
        let (at, time_quality) = (self.clock(told.time), told.time_quality());
        let began = match course.times_raised {
            2.. => format!("{} times since {}, last at {at}", course.times_raised, self.clock(course.first)),
            _ if time_quality.initial => format!("already so when first read, at {at}"),
            _ if time_quality.after_gap => format!("noticed at {at}, after a time without contact"),
            _ => format!("at {at}"),
        };
        let began = if time_quality.transient { format!("between two polls, {began}") } else { began };
        let (mark, ended) = match course.is_over() {
            true => (" (now over)", format!("; over at {}", self.clock(course.last.time))),
            false => ("", String::new()),
        };
        Item {
            key,
            severity: course.severity(),
            what: told.headline(&told.text) + mark,
            when: began + &ended,
            record: course.last_raising().and_then(|event| event.record),
            to_accept: told.to_accept,
            count: course.count,
        }
    }

    /// What periods a store has lost, in the site's time.
    fn missing_from(&self, store: StoreName) -> Option<String> {
        let mut losses = self.digest.events.iter().filter_map(|event| match &event.change {
            Change::DataLoss(loss) if loss.store == store => Some(loss),
            _ => None,
        });
        let mut all = losses.next()?.clone();
        losses.flat_map(|loss| &loss.lost).for_each(|period| period.widen(&mut all.lost));
        let periods = Vec::from_iter(all.lost.iter().map(|lost| Wording(&self.zone).lost(lost)));
        Some(if periods.is_empty() {
            "No record is missing.".into()
        } else {
            format!("Missing: {}.", periods.join("; "))
        })
    }

    fn reminder<'a>(&self, alarm: &'a Notice) -> Item<'a> {
        Item {
            key: &alarm.key,
            severity: alarm.severity,
            what: format!("Reminder: {}", alarm.headline(&alarm.text)),
            when: format!("still active since {}", self.clock(alarm.time)),
            record: None,
            to_accept: alarm.to_accept,
            count: EventCount { events: 1, trips: alarm.key.is_trip().into() },
        }
    }

    /// The time of day, after the date unless that is today's.
    fn clock(&self, time: Time) -> String {
        let words = Wording(&self.zone);
        let is_today = words.format(time, "%F") == words.format(self.now, "%F");
        format!(
            "{} {}",
            words.format(time, if is_today { "%T" } else { "%-d %b %T" }),
            words.abbreviation(time)
        )
    }

    /// An abbreviation such as CST stands for several zones, so the first time has the zone's name too.
    fn zone_name(&self) -> String {
        let name = self.zone.iana_name().filter(|name| !name.ends_with("UTC") && self.sms_length.is_none());
        name.map(|name| format!(" ({name})")).unwrap_or_default()
    }

    /// The page that tells most about the first item.
    fn link(&self, first: Option<&Item>) -> Option<String> {
        let view = match first.map(|item| (item.record, item.key.device())) {
            Some((Some(record), _)) => format!("record?id={record}"),
            Some((None, Some(device))) => {
                let event = first.and_then(|item| item.to_accept).map(|id| format!("&event={id}"));
                format!(
                    "device?name={}{}",
                    utf8_percent_encode(device, NON_ALPHANUMERIC),
                    event.unwrap_or_default()
                )
            }
            Some((None, None)) => "links".into(),
            None => "events".into(),
        };
        let page = self.public_url.filter(|_| self.sms_length.is_none())?;
        Some(format!("{page}#{view}")).filter(|link| link.len() <= LINK_BYTES).or(Some(page.into()))
    }
}

/// With a capital letter.
pub fn sentence(words: &str) -> String {
    let mut letters = words.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

fn tally(EventCount { events, trips }: EventCount) -> String {
    let among = if trips > 0 { format!(", with {}", counted(trips, "trip")) } else { String::new() };
    counted(events, "event") + &among
}

pub fn counted(count: u64, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

/// A label may hold line ends, with which it could pass for another line of the message.
pub fn one_line(text: &str, bytes: usize) -> String {
    let line = text.replace(|c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}'), " ");
    if line.len() <= bytes { line } else { format!("{}…", &line[..line.floor_char_boundary(bytes)]) }
}
