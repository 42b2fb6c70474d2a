//! When notifications are due, and what they say.

mod delivery;
mod paging;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::tz::TimeZone;
use proptest::prelude::*;
use reqwest::header::{DATE, HeaderMap, RETRY_AFTER};

use super::digest::Digest;
use super::failure::{FailureKind, explanation};
use super::formats::without_markup;
use super::message::Notification;
use super::notice::Notice;
use super::outbox::Outbox;
use super::retry::Retry;
use super::sms;
use super::webhook::retry_after;
use super::wording::{MessageDraft, trips_to_explain};
use crate::config::{Config, NotifyConfig, Surroundings};
use crate::model::AlarmClass::{self, Indication, Shutdown, Trip, Warning};
use crate::model::Edge::{self, Cleared, Raised};
use crate::model::{Alarm, Change, DataLoss, Event, LossCause, Severity, StoreName, Time, Value};
use crate::profile::built_in;
use crate::testing::seeded;

/// 2026-12-21T03:00:00Z.
const NIGHT: Time = Time(1_797_822_000_000);

fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

fn notice(device: &str, at: f64, change: Change, text: &str) -> Notice {
    let mut event = Event::new(device.into(), NIGHT.plus(seconds(at)), change, text.into());
    event.record = event.change.raised().filter(|alarm| alarm.class.trips()).map(|_| 412);
    Notice::of(event, Some(&built_in("hpm6").unwrap())).unwrap()
}

fn alarm(at: f64, edge: Edge, class: AlarmClass, id: &str) -> Notice {
    notice("dg1", at, Change::Alarm { edge, alarm: Alarm::new(class, id) }, id)
}

fn mains(at: f64, normal: bool) -> Notice {
    let change =
        Change::State { point: "mains.normal".into(), from: Value::Flag(!normal), to: Value::Flag(normal) };
    notice("dg2", at, change, "Mains normal")
}

fn running(at: f64, runs: bool) -> Notice {
    let state = |runs| Value::Text(if runs { "running" } else { "standby" }.into());
    let change = Change::State { point: "engine.state".into(), from: state(!runs), to: state(runs) };
    notice("dg1", at, change, "Running")
}

fn digest(notices: impl IntoIterator<Item = Notice>) -> Digest {
    let mut digest = Digest::default();
    notices.into_iter().for_each(|notice| digest.add(notice));
    digest
}

fn draft(digest: &Digest, at: f64) -> MessageDraft<'_> {
    MessageDraft {
        site: "yard".into(),
        public_url: Some("https://sgd.example.com/"),
        zone: TimeZone::UTC,
        now: NIGHT.plus(seconds(at)),
        digest,
        summaries: HashMap::new(),
        sms_length: None,
    }
}

/// The messages that an outbox makes of notices that come at their own times, each with its second.
fn play(notices: impl IntoIterator<Item = Notice>) -> Vec<(f64, Notification)> {
    let (start, mut outbox, mut sent) = (Instant::now(), Outbox::default(), Vec::new());
    let mut send_until = |outbox: &mut Outbox, until: Option<Instant>| {
        if let Some(due) = outbox.due().filter(|due| until.is_none_or(|until| *due <= until)) {
            let at = (due - start).as_secs_f64();
            sent.push((at, draft(&outbox.digest, at).message()));
            outbox.clear(due);
        }
    };
    for notice in notices {
        let now = start + Duration::from_millis((notice.time.0 - NIGHT.0) as u64);
        send_until(&mut outbox, Some(now));
        outbox.add(notice, now);
    }
    send_until(&mut outbox, None);
    sent
}

fn chatter(class: AlarmClass, pause: f64, edges: u32) -> impl Iterator<Item = Notice> {
    (0..edges).map(move |edge| alarm(f64::from(edge) * pause, Edge::to(edge % 2 == 0), class, "level"))
}

#[test]
fn a_burst_is_one_message_with_the_trip_first() {
    let burst = digest([
        alarm(1.0, Raised, Warning, "Low oil pressure"),
        mains(2.0, false),
        alarm(3.0, Raised, Shutdown, "Overspeed"),
        alarm(3.0, Cleared, Trip, "Overload"),
    ]);
    let summaries = [(412, "Speed rose from 1500 to 1720 rpm in 2 s.".to_owned())].into();
    let message = MessageDraft { summaries, ..draft(&burst, 4.0) }.message();
    assert_eq!(
        message.text(),
        "yard: dg1 SHUTDOWN: Overspeed (+3 more)\n\
         At 03:00:03 UTC.\n\
         Speed rose from 1500 to 1720 rpm in 2 s.\n\
         dg1 warning: Low oil pressure, at 03:00:01 UTC.\n\
         Mains failed at dg2, at 03:00:02 UTC.\n\
         dg1 trip cleared: Overload, at 03:00:03 UTC.\n\
         https://sgd.example.com/#record?id=412"
    );
    assert_eq!((message.severity, message.events.len()), (Severity::Critical, 4));
}

#[test]
fn a_record_is_summed_up_once_and_for_the_trip_that_is_named_first() {
    let burst = digest([
        alarm(1.0, Raised, Warning, "Low oil pressure"),
        alarm(2.0, Raised, Trip, "Overload"),
        alarm(3.0, Raised, Shutdown, "Overspeed"),
        alarm(3.0, Cleared, Trip, "Overload"),
    ]);
    let explained: Vec<&str> = trips_to_explain(&burst).iter().map(|trip| &*trip.text).collect();
    assert_eq!(explained, ["Overspeed"]);
}

#[test]
fn a_failed_start_is_told_before_a_warning_and_repeats_are_counted() {
    let failed = |at| notice("dg1", at, Change::FailedStart, "Failed to start");
    let attempts = digest([alarm(1.0, Raised, Warning, "Low battery"), failed(2.0), failed(50.0)]);
    let message = draft(&attempts, 60.0).message();
    assert_eq!((&*message.headline, message.severity), ("dg1 failed to start (+1 more)", Severity::Major));
    assert_eq!(message.details[0], "2 times since 03:00:02 UTC, last at 03:00:50 UTC.");
}

#[test]
fn a_trip_waits_for_company_no_longer_than_a_second_and_a_half() {
    let sent = play((0..20).map(|n| alarm(f64::from(n) / 10.0, Raised, Trip, &format!("fault {n}"))));
    assert_eq!((sent[0].0, sent[0].1.events.len()), (1.5, 15));
    assert_eq!(play([alarm(0.0, Raised, Warning, "a"), alarm(0.5, Raised, Trip, "b")])[0].0, 1.25);
}

#[test]
fn an_hour_of_chatter_is_a_handful_of_messages_that_count_every_edge() {
    for (pause, most) in [(0.5, 8), (3.0, 12), (40.0, 12)] {
        let edges = (3600.0 / pause) as u32;
        let sent = play(chatter(Warning, pause, edges));
        assert!(sent.len() <= most, "{} messages for a pause of {pause} s", sent.len());
        let counted: u64 =
            sent.iter().map(|(_, message)| message.events.len() as u64 + message.omitted).sum();
        assert_eq!(counted, u64::from(edges));
        let (at, last) = sent.last().unwrap();
        assert!(last.headline.ends_with("(now over)") && *at <= 3600.0 + 10.0_f64.max(2.0 * pause));
    }
}

#[test]
fn chatter_says_how_often() {
    let sent = play(chatter(Warning, 1.0, 20));
    let details = &sent[1].1.details;
    assert_eq!(details, &["7 times since 03:00:05 UTC, last at 03:00:18 UTC; over at 03:00:19 UTC."]);
}

#[test]
fn a_chattering_trip_is_summed_up_but_one_that_stays_is_told_at_once() {
    // Three beginnings are told one by one, and the other 47 ten seconds after the last edge.
    let times: Vec<f64> = play(chatter(Trip, 0.5, 100)).iter().map(|(at, _)| *at).collect();
    assert_eq!(times, [0.75, 1.75, 2.75, 59.5]);
    let sent = play(chatter(Trip, 0.5, 41));
    let (at, last) = sent.last().unwrap();
    assert_eq!((*at, &*last.headline), (21.5, "dg1 TRIP: level"));
}

#[test]
fn what_was_said_to_be_over_is_news_when_it_comes_back() {
    let sent = play(chatter(Warning, 1.0, 20).chain([alarm(100.0, Raised, Warning, "level")]));
    assert_eq!(sent.last().unwrap().0, 102.0);
}

#[test]
fn a_days_backlog_is_a_digest_that_counts_what_it_leaves_out() {
    let warnings =
        (0..3000).map(|n| alarm(f64::from(n), Edge::to(n % 100 < 50), Warning, &format!("w{}", n % 50)));
    let backlog = digest(warnings.chain([alarm(4000.0, Raised, Trip, "Overload")]));
    let message = draft(&backlog, 90_000.0).message();
    assert_eq!(message.headline, "dg1 TRIP: Overload (+50 more)");
    assert_eq!(message.details[0], "At 21 Dec 04:06:40 UTC.");
    // A warning takes some 123 bytes, so 16 of the 50 fit. Each had 60 edges.
    assert_eq!(
        message.details[17..],
        ["And 34 more: 2040 events.", "This sums up 3001 events, with 1 trip since 21 Dec 03:00:00 UTC."]
    );
    assert_eq!((message.events.len(), message.omitted), (1001, 2000));
    assert_eq!(message.events[1000].text, "Overload");
}

#[test]
fn reminders_and_losses_make_messages_of_their_own() {
    let standing = Digest { standing: vec![alarm(0.0, Raised, Trip, "Overload")], ..Digest::default() };
    let reminder = draft(&standing, 900.0).message().text();
    assert!(reminder.starts_with("yard: Reminder: dg1 TRIP: Overload\nStill active since 03:00:00"));
    let lost = Digest { lost: 7, ..Digest::default() };
    assert!(draft(&lost, 0.0).message().details[0].starts_with("Up to 7 events may be missing"));
    assert_eq!(draft(&lost, 0.0).plain_messages()[0].headline, "Up to 7 events may be missing");
}

#[test]
fn a_short_run_is_told_in_its_order() {
    let text = draft(&digest([running(1.0, true), running(2.0, false)]), 4.0).message().text();
    assert!(text.starts_with("yard: dg1 started (+1 more)\nAt 03:00:01 UTC.\ndg1 stopped, at 03:00:02 UTC."));
}

#[test]
fn an_engines_state_is_a_start_or_a_stop_only_where_running_begins_or_ends() {
    let states = ["standby", "cranking", "warming_up", "running", "cooling", "standby"]
        .map(|state| Value::Text(state.into()));
    let profile = built_in("hpm6").unwrap();
    let edges = states.windows(2).map(|pair| {
        profile.engine_edge(&Change::State {
            point: "engine.state".into(),
            from: pair[0].clone(),
            to: pair[1].clone(),
        })
    });
    assert_eq!(Vec::from_iter(edges), [None, Some(true), None, None, Some(false)]);
}

#[test]
fn a_loss_of_data_is_a_disk_message_with_its_whole_period_in_the_sites_time() {
    let loss = |since: f64, until: f64| {
        let (since, until) = (NIGHT.plus(seconds(since)), NIGHT.plus(seconds(until)));
        let loss = DataLoss::of_all(StoreName::Backlog, LossCause::Full, Some(since), until);
        Notice::of(loss.event(until), None).unwrap()
    };
    assert!(loss(0.0, 1.0).key.concerns(&target("classes = 'disk'\ndevices = 'dg2'")));
    let losses = digest([loss(0.0, 60.0), loss(60.0, 120.0)]);
    let message =
        MessageDraft { zone: TimeZone::get("Europe/Oslo").unwrap(), ..draft(&losses, 121.0) }.message();
    assert_eq!(message.headline, "The backlog ran out of room");
    assert_eq!(
        message.details[1],
        "Missing: values for the broker from 2026-12-21 04:00 CET to 2026-12-21 04:02 CET."
    );
}

#[test]
fn the_first_time_names_the_sites_zone() {
    let trip = digest([alarm(0.0, Raised, Trip, "Overload")]);
    let when =
        |zone| MessageDraft { zone: TimeZone::get(zone).unwrap(), ..draft(&trip, 0.0) }.message().details;
    assert_eq!(when("Asia/Shanghai"), ["At 11:00:00 CST (Asia/Shanghai)."]);
    assert_eq!(when("Asia/Dubai"), ["At 07:00:00 UTC+04 (Asia/Dubai)."]);
}

#[test]
fn an_sms_has_whole_lines_up_to_its_length_and_its_plain_form_is_one_part() {
    let trips = digest((1..=9).map(|n| alarm(0.0, Raised, Trip, &format!("input_{n}"))));
    let draft = MessageDraft { sms_length: Some(75), ..draft(&trips, 0.0) };
    assert_eq!(
        sms::text(&draft.message(), 75),
        "yard: dg1 TRIP: input_1 (+8 more)\nAt 03:00:00 UTC.\ndg1 TRIP: input_2."
    );
    let plain = Vec::from_iter(draft.plain_messages().iter().map(|message| sms::text(message, 75)));
    assert_eq!(plain.concat().matches("TRIP: Input").count(), 9);
}

#[test]
fn an_sms_request_is_checked() {
    for (keys, expected) in [
        ("fields = { a = '{to}', b = '{txt}' }", "did you mean `text`"),
        ("fields = { a = '{text}' }", "must hold {to}"),
        ("fields = { a = ['{to}'], b = '{text}' }", "only JSON"),
        ("fields = { a = '{to}', b = '{text}', c = '{token}' }", "needs a token_file"),
        ("fields = { a = '{to}', b = '{text}' }\nheaders = { 'a b' = 'c' }", "cannot be sent as a header"),
        ("fields = { a = '{to}', b = '{text}' }\nmax_length = 0", "from 70 to 1600"),
    ] {
        let table =
            "[[notify]]\nurl = 'http://host/'\nformat = 'sms'\nto = '+47'\n[notify.sms]\nencoding = 'form'";
        let error = format!("{:#}", config(&format!("{table}\n{keys}")).unwrap_err());
        assert!(error.contains(expected), "{keys}: {error}");
    }
}

fn config(tables: &str) -> anyhow::Result<Config> {
    let device =
        |name, address| format!("[[bus.device]]\nname = '{name}'\nmodel = 'hpm6'\naddress = {address}\n");
    let bus = format!("[[bus]]\nlink = 'tcp://127.0.0.1'\n{}{}", device("dg1", 1), device("dg2", 2));
    Config::parse(&format!("state_dir = 'state'\n{tables}\n{bus}"), &Surroundings::default())
}

fn target(keys: &str) -> NotifyConfig {
    config(&format!("[[notify]]\nurl = 'http://127.0.0.1/hook'\n{keys}")).unwrap().notify.remove(0)
}

#[test]
fn classes_and_devices_choose_what_is_told() {
    let notices = [
        alarm(0.0, Raised, Shutdown, "overspeed"),
        alarm(0.0, Cleared, Warning, "low_fuel"),
        alarm(0.0, Raised, Indication, "input_1"),
        alarm(0.0, Raised, Indication, "start_failure"),
        mains(0.0, true),
        notice("dg1", 0.0, Change::Link { edge: Raised }, "no reply"),
        Notice::of_service(&["the disk is full".into()], NIGHT),
        running(0.0, true),
        running(0.0, false),
        notice("dg1", 0.0, Change::Unconfirmed { alarms: Vec::new(), reason: "".into() }, "Overspeed"),
    ];
    let told = |keys| notices.each_ref().map(|notice| u8::from(notice.key.concerns(&target(keys))));
    assert_eq!(told(""), [1, 1, 0, 1, 1, 1, 1, 0, 0, 0]);
    assert_eq!(told("classes = ['shutdown', 'offline']"), [1, 0, 0, 0, 0, 1, 0, 0, 0, 0]);
    assert_eq!(told("classes = 'failed_start'"), [0, 0, 0, 1, 0, 0, 0, 0, 0, 0]);
    assert_eq!(told("devices = ['dg2']"), [0, 0, 0, 0, 1, 0, 1, 0, 0, 0]);
    assert_eq!(told("classes = 'start'")[7..], [1, 0, 0]);
    assert_eq!(told("classes = ['stop', 'unconfirmed']")[7..], [0, 1, 1]);
}

#[test]
fn a_target_keeps_its_cursor_when_it_moves_in_the_file_or_has_a_name() {
    let cursors = |urls: [&str; 2]| {
        let tables = urls.map(|url| format!("[[notify]]\nurl = 'http://127.0.0.1/{url}'\n")).concat();
        config(&tables).unwrap().notify.into_iter().map(|target| target.cursor).collect::<Vec<_>>()
    };
    assert_eq!(cursors(["a", "b"])[0], cursors(["b", "a"])[1]);
    assert_ne!(cursors(["a", "a"])[0], cursors(["a", "a"])[1]);
    let moved = config("[[notify]]\nname = 'duty'\nurl = 'http://127.0.0.1/new'").unwrap();
    assert_eq!(target("name = 'duty'").cursor, moved.notify[0].cursor);
}

#[test]
fn a_rename_keeps_a_targets_scope_and_the_events_that_wait_under_the_old_name() {
    let renamed = "[[notify]]\nurl = 'http://127.0.0.1/hook'\ndevices = 'aft'\n\
        [[bus]]\nlink = 'tcp://set'\n[[bus.device]]\nname = 'aft'\nwas = ['dg1']\nmodel = 'hpm6'\naddress = 1";
    let renamed = Config::parse(&format!("state_dir = 'state'\n{renamed}"), &Surroundings::default());
    let renamed = renamed.unwrap().notify.remove(0);
    assert!(alarm(0.0, Raised, Trip, "overload").key.concerns(&renamed));
    assert_eq!(
        ["'dg1'", "'dg2'"].map(|name| target(&format!("devices = {name}")).scope == renamed.scope),
        [true, false]
    );
}

#[test]
fn a_mistake_is_named_without_the_url() {
    for (keys, expected) in [
        ("format = 'ntfy'", "notify[0]: missing key `url`"),
        ("url = 'ftp://host/SECRET'", "must start with https://"),
        ("url = 'http://host:99999/SECRET'", "url: invalid port"),
        ("url_file = 'https://host/SECRET'", "this is a URL, not the name of a file"),
        ("url = 'http://host/SECRET'\nurl_file = 'hook'", "not both"),
        ("url = 'http://host/SECRET'\nformat = 'telegram'", "chat_id=CHAT"),
        ("url = 'http://host/SECRET'\nformat = 'nfty'", "did you mean `ntfy`"),
        ("url = 'http://host/SECRET'\nclasses = ['warnings']", "did you mean `warning`"),
        ("url = 'http://host/SECRET'\ndevices = ['dg3']", "devices: unknown device `dg3`"),
        ("url = 'http://host/SECRET'\nremind = '0s'", "remind: must be from 1s"),
        ("url = 'http://host/SECRET'\nreport = 'weekly'", "monthly"),
        (
            "url = 'http://host/SECRET'\nreport = 'monthly'\n[history]\nenabled = false",
            "history.enabled is false",
        ),
        ("url = 'http://host/SECRET'\nto = 'a@example.com'", "are for smtp://"),
        ("url = 'smtp://u:SECRET@host'\nfrom = 'a@example.com'", "missing key `to`"),
        (
            "url = 'smtp://u:SECRET@host'\nfrom = 'a@example.com'\nto = 'chief'",
            "to: \"chief\" is not one address",
        ),
        (
            "url = 'smtp://host'\nfrom = 'a@b.c'\nto = 'a@b.c'\nehlo_name = 'my pc'",
            "ehlo_name: \"my pc\" is not",
        ),
        (
            "url = 'smtp://host'\nfrom = 'a@b.c'\noauth = { client_id = 'a', client_secret_file = 'b' }",
            "oauth: give either tenant",
        ),
        (
            "url = 'smtp://host'\nfrom = 'a@b.c'\n\
             oauth = { client_id = 'a', client_secret_file = 'b', token_url = 'http://host/SECRET' }",
            "starts with https://",
        ),
        ("url = 'http://host/SECRET'\nformat = 'sms'\nto = '+47'", "missing table [notify.sms]"),
        ("heartbeat_url = 'smtp://host/SECRET'", "heartbeat_url: it must start with http"),
        ("url = 'http://host/'\n[http]\npublic_url = 'https://u:SECRET@host'", "may hold no login"),
    ] {
        let error = format!("{:#}", config(&format!("[[notify]]\n{keys}")).unwrap_err());
        assert!(error.contains(expected) && !error.contains("SECRET"), "{keys}: {error}");
    }
}

#[test]
fn waits_double_and_a_new_trip_cuts_short_only_our_own() {
    let start = Instant::now();
    let mut retry = Retry::new(start);
    let waits = [(); 8].map(|()| {
        retry.fail(&FailureKind::Unavailable { retry_after: None }, start, start);
        [false, true].map(|for_a_trip| (retry.next_try(for_a_trip) - start).as_secs())
    });
    assert_eq!(waits, [[1, 1], [1, 1], [2, 2], [4, 4], [8, 4], [16, 4], [32, 4], [60, 4]]);
    for (asked, wait) in [(None, 1), (Some(120), 120), (Some(u64::MAX), 86_400)] {
        retry.fail(&FailureKind::Unavailable { retry_after: asked.map(Duration::from_secs) }, start, start);
        retry.hurry();
        assert_eq!((retry.next_try(false) - start).as_secs(), wait);
    }
}

#[test]
fn retry_after_is_seconds_or_a_date_by_the_servers_clock() {
    let wait = |value: &str| {
        let headers = [(RETRY_AFTER, value), (DATE, "Sun, 06 Nov 1994 08:49:37 GMT")];
        let headers = HeaderMap::from_iter(headers.map(|(name, value)| (name, value.parse().unwrap())));
        retry_after(&headers).map(|wait| wait.as_secs())
    };
    assert_eq!((wait("7"), wait("Sun, 06 Nov 1994 08:51:37 GMT")), (Some(7), Some(120)));
    assert_eq!((wait("-1"), wait("soon"), wait("Sun, 06 Nov 1994 08:00:00 GMT")), (None, None, None));
}

#[test]
fn names_stay_text_and_secrets_stay_out() {
    assert_eq!(without_markup("dg_1 (aft) trip: 50% load"), "dg_1 (aft) trip: 50% load");
    assert_eq!(
        without_markup("<!here> @all [a](b) *&*"),
        "&lt;!here&gt; @\u{200B}all [a]\u{200B}(b) ∗&amp;∗"
    );
    assert_eq!(explanation("Cannot POST\n/v1/T0KEN\x1b", ["v1", "T0KEN"]), "Cannot POST /v1/…\\u{1b}");
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn any_message_fits_4096_bytes_and_no_label_makes_a_line(
        texts in prop::collection::vec(prop::collection::vec(prop::sample::select(&['\n', '\r', 'é', '🔥', 'a']), 0..400), 1..40),
    ) {
        let device = "ø".repeat(128);
        let texts: Vec<String> = texts.into_iter().map(String::from_iter).collect();
        let raised = |id: &str| Change::Alarm { edge: Raised, alarm: Alarm::new(Trip, id) };
        let storm = digest(texts.iter().map(|text| notice(&device, 0.0, raised(text), text)));
        let storm = Digest { lost: u64::MAX, ..storm };
        let page = format!("https://{}/", "a".repeat(291));
        let summaries = [(412, texts.concat())].into();
        let site = Arc::from(&*device);
        let message = MessageDraft { site, summaries, public_url: Some(&page), ..draft(&storm, 1e6) }.message();
        prop_assert!(message.text().len() <= 4096);
        prop_assert_eq!(message.text().split(['\n', '\r']).count(), message.details.len() + 2);
    }

    #[test]
    fn every_edge_is_told_once_and_in_order(edges in prop::collection::vec((0..4_usize, 0..8000_u32), 1..200)) {
        let (mut at, mut stands) = (0, [false; 4]);
        let notices: Vec<Notice> = edges.into_iter().map(|(which, pause)| {
            (at, stands[which]) = (at + pause, !stands[which]);
            let class = [Trip, Warning][which % 2];
            alarm(f64::from(at) / 1000.0, Edge::to(stands[which]), class, &which.to_string())
        }).collect();
        let told: Vec<_> = play(notices.clone()).into_iter().flat_map(|(_, message)| message.events).collect();
        prop_assert_eq!(told, notices.into_iter().filter_map(|notice| notice.event).collect::<Vec<_>>());
    }
}
