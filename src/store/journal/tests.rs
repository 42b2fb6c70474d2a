//! The journal's thread, driven by hand on real files.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tempfile::{TempDir, tempdir};

use super::writer::JournalWriter;
use super::{BROKER, Filter, Journal, JournalReader, Mark, Policy, Stored};
use crate::config::{Config, Storage, Surroundings};
use crate::model::{AlarmClass, AlarmState, Block, Change, Edge, Event, Moment, Outcome, Time, Value};
use crate::plant::Device;
use crate::report::csv;
use crate::store::backlog::Backlog;
use crate::store::database::DiskError;
use crate::store::worker::Periodic;

const DAY: Duration = Duration::from_secs(86_400);

fn policy(retention: Duration, journal_bytes: u64, cursors: &[&str]) -> Policy {
    let storage = Storage { retention, journal_bytes, backlog_bytes: 1 << 30 };
    Policy { storage, cursors: cursors.iter().map(|name| (*name).into()).collect() }
}

fn after(start: Moment, millis: u64) -> Moment {
    let span = Duration::from_millis(millis);
    Moment { instant: start.instant + span, time: start.time.plus(span) }
}

fn try_open(folder: &TempDir) -> Result<JournalWriter, DiskError> {
    JournalWriter::open(folder.path(), "yard".into(), policy(DAY, 1 << 30, &[BROKER]))
}

fn open(folder: &TempDir) -> JournalWriter {
    try_open(folder).unwrap()
}

/// An HPM6 with the alarm state that the journal has for it.
fn device(writer: &JournalWriter) -> Arc<Device> {
    let text = "state_dir = 's'\n[[bus]]\nlink = 'rtu:/dev/null'\n[[bus.device]]\nname = 'dg1'\nmodel = 'hpm6'\naddress = 1";
    let config = Config::parse(text, &Surroundings::default()).unwrap();
    let alarm_state =
        writer.alarm_states.get("dg1").map_or_else(AlarmState::default, |saved| (**saved).clone());
    Device::new(config.devices().next().unwrap().clone(), alarm_state)
}

/// One read of the whole map, in which `trips` is the first word of the trip alarms.
fn poll(writer: &mut JournalWriter, device: &Arc<Device>, trips: u16, at: Moment) {
    let mut words = vec![0; device.config.profile.size()];
    (words[0], words[22]) = (if trips == 0 { 0 } else { 0b101 }, trips);
    if let (_, Some(report)) = device.ingest(Block { start: 0, words: &words }, at, DAY) {
        writer.accept(report);
        writer.tick();
    }
}

fn commit(writer: &mut JournalWriter, time: Time) {
    writer.commit(outage(time)).1.unwrap();
}

fn outage(time: Time) -> Event {
    Event::new("dg1".into(), time, Change::Link { edge: Edge::Raised }, "x".repeat(900))
}

fn reader(writer: &JournalWriter) -> JournalReader {
    JournalReader::of_service(&writer.access(), &writer.recent).unwrap()
}

fn events(writer: &mut JournalWriter) -> Vec<Event> {
    reader(writer)
        .events(&Filter::after(0, 10_000))
        .unwrap()
        .iter()
        .map(|stored| stored.event().unwrap())
        .collect()
}

fn ids(writer: &mut JournalWriter) -> Vec<u64> {
    events(writer).iter().map(|event| event.id).collect()
}

#[test]
fn a_restart_repeats_nothing_and_marks_what_changed_meanwhile() {
    let folder = tempdir().unwrap();
    for trips in [0b011, 0b011, 0b110] {
        let mut writer = open(&folder);
        let device = device(&writer);
        poll(&mut writer, &device, trips, Moment::now());
    }
    let mut writer = open(&folder);
    let mut lines: Vec<String> = events(&mut writer).iter().map(Event::to_string).collect();
    lines[2..].sort();
    assert_eq!(ids(&mut writer), [1, 2, 3, 4]);
    assert_eq!(
        lines,
        [
            "dg1 trip raised: Bus overvoltage 1 (bus_overvoltage_1) [initial]",
            "dg1 trip raised: Bus overvoltage 2 (bus_overvoltage_2) [initial]",
            "dg1 trip cleared: Bus overvoltage 1 (bus_overvoltage_1) [after a gap]",
            "dg1 trip raised: Bus overvoltage 3 (bus_overvoltage_3) [after a gap]",
        ]
    );
}

#[test]
fn ids_go_on_after_corruption_even_if_their_own_file_is_lost_too() {
    let folder = tempdir().unwrap();
    let one_run = || {
        let mut writer = open(&folder);
        commit(&mut writer, Time::now());
        ids(&mut writer)
    };
    let spoil = |name| fs::write(folder.path().join(name), [0xA5; 5000]).unwrap();
    assert_eq!(one_run(), [1]);
    // The log has the newest pages, from which a salvage could bring the event back.
    _ = ["journal.db", "journal.db-wal"].map(spoil);
    assert_eq!(one_run(), [2]);
    _ = ["journal.db", "journal.db-wal", "last-event-id"].map(spoil);
    let before = Time::now().0 as u64;
    assert!(matches!(one_run()[..], [id] if id > before));
}

#[test]
fn files_of_a_newer_version_are_refused_untouched() {
    let folder = tempdir().unwrap();
    let contents = || {
        let files = fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path());
        files.map(|path| (fs::read(&path).unwrap(), path)).collect::<std::collections::BTreeSet<_>>()
    };
    for name in ["journal.db", "backlog.db"] {
        let file = rusqlite::Connection::open(folder.path().join(name)).unwrap();
        file.execute_batch("CREATE TABLE future (x); PRAGMA user_version = 99").unwrap();
    }
    let before = contents();
    assert!(matches!(try_open(&folder), Err(DiskError::Newer { found: 99, .. })));
    assert!(matches!(Backlog::open(folder.path(), 1 << 20), Err(DiskError::Newer { found: 99, .. })));
    assert!(JournalReader::open(folder.path()).is_err());
    assert!(contents() == before);
}

#[test]
fn a_second_opener_is_refused_until_the_first_has_gone() {
    let folder = tempdir().unwrap();
    let first = open(&folder);
    assert!(matches!(try_open(&folder), Err(DiskError::InUse(_))));
    drop(first);
    assert!(try_open(&folder).is_ok());
}

#[test]
fn no_timestamp_makes_an_event_old() {
    let folder = tempdir().unwrap();
    let mut writer = open(&folder);
    let now = Time::now();
    [now.minus(DAY * 3650), now, now.plus(DAY * 3650)].into_iter().for_each(|time| commit(&mut writer, time));
    writer.delivered(BROKER, 3, 3);
    writer.flush_all();
    drop(writer);
    let mut writer = open(&folder);
    writer.tick();
    assert_eq!(ids(&mut writer), [1, 2, 3]);
}

#[test]
fn retention_forgets_only_what_has_been_kept_that_long_and_every_cursor_has() {
    let folder = tempdir().unwrap();
    let mut writer = open(&folder);
    let retention = Duration::from_millis(2);
    writer.set_policy(policy(retention, 1 << 30, &[BROKER, "phone"]));
    (0..3).for_each(|_| commit(&mut writer, Time::now().plus(DAY * 3650)));
    writer.delivered(BROKER, 3, 3);
    writer.flush_all();
    for (delivered, kept) in [(1, &[2, 3][..]), (3, &[])] {
        writer.delivered("phone", delivered, 1);
        std::thread::sleep(retention);
        writer.tick();
        assert_eq!(ids(&mut writer), kept);
    }
}

#[test]
fn a_new_cursor_begins_at_the_present_and_then_keeps_its_place() {
    let folder = tempdir().unwrap();
    let run = |cursors: &[&str]| {
        let mut writer =
            JournalWriter::open(folder.path(), "yard".into(), policy(DAY, 1 << 30, cursors)).unwrap();
        commit(&mut writer, Time::now());
        let waiting = |name: &&str| {
            let after = writer.place_of(name).unwrap();
            reader(&writer).events(&Filter::after(after, 10)).unwrap().len()
        };
        Vec::from_iter(cursors.iter().map(waiting))
    };
    run(&[]);
    assert_eq!(run(&[BROKER, "phone"]), [2, 1]);
    assert_eq!(run(&[BROKER, "phone"]), [3, 2]);
    run(&[]);
    assert_eq!(run(&[BROKER, "phone"]), [5, 1]);
}

#[tokio::test]
async fn a_lock_on_the_file_holds_up_no_reader_and_a_reader_no_write() {
    let folder = tempdir().unwrap();
    let mut writer = open(&folder);
    (0..4).for_each(|_| commit(&mut writer, Time::now()));
    drop(writer);
    let journal = Journal::open(folder.path(), "yard".into(), policy(DAY, 1 << 30, &[BROKER])).unwrap();
    journal.flush().await;
    let other = rusqlite::Connection::open(folder.path().join("journal.db")).unwrap();
    other.execute_batch("BEGIN EXCLUSIVE").unwrap();
    let mut cursor = journal.cursor(BROKER.into());
    assert_eq!(journal.events(Filter::after(0, 10)).await.unwrap().len(), 4);
    assert_eq!(Vec::from_iter(cursor.next(10).await.iter().map(|event| event.id)), [1, 2, 3, 4]);

    other.execute_batch("COMMIT; BEGIN; SELECT count(*) FROM events").unwrap();
    journal.commit(outage(Time::now())).await.unwrap();
    assert_eq!(cursor.next(10).await[0].id, 5);
    cursor.delivered(3);
    assert_eq!(journal.cursor(BROKER.into()).next(10).await[0].id, 4);
}

#[tokio::test]
async fn what_waits_in_a_corrupt_journal_comes_in_order_and_holds_up_no_new_event() {
    let folder = tempdir().unwrap();
    let mut writer = open(&folder);
    writer.amend("dg1".into(), vec![outage(Time::now()); 2000], Arc::default());
    writer.flush_all();
    drop(writer);
    let path = folder.path().join("journal.db");
    let mut bytes = fs::read(&path).unwrap();
    let page = bytes.windows(11).position(|text| text == b"{\"id\":1000,").unwrap() / 4096 * 4096;
    let is_lost =
        |id: &u64| String::from_utf8_lossy(&bytes[page..][..4096]).contains(&format!("{{\"id\":{id},"));
    let wanted = Vec::from_iter((1..=2001).filter(|id| !is_lost(id)));
    bytes[page..][..4096].fill(0);
    fs::write(&path, bytes).unwrap();

    let journal = Journal::open(folder.path(), "yard".into(), policy(DAY, 1 << 30, &[BROKER])).unwrap();
    journal.check().await;
    journal.commit(outage(Time::now())).await.unwrap();
    let (mut cursor, mut in_turn, mut early) = (journal.cursor(BROKER.into()), Vec::new(), Vec::new());
    while in_turn.last() != Some(&2001) {
        let ids = Vec::from_iter(cursor.next(500).await.iter().map(|event| event.id));
        if cursor.is_in_order() { in_turn.extend(ids) } else { early.extend(ids) }
    }
    assert_eq!((wanted.len(), in_turn, early), (1998, wanted, vec![2001]));
}

#[test]
fn every_filter_finds_the_same_with_all_some_or_none_of_the_index() {
    let folder = tempdir().unwrap();
    let mut writer = open(&folder);
    let (device, start) = (device(&writer), Moment::now());
    for (step, trips) in (0..).zip([0, 1, 3, 2, 0, 4, 0, 1]) {
        poll(&mut writer, &device, trips, after(start, step * 8000));
        commit(&mut writer, after(start, step * 8000).time);
    }
    let (all, names) = (events(&mut writer), |name: &str| vec![name.to_owned()]);
    let everything = || Filter::after(0, 100);
    let (since, until) = (Some(after(start, 8000).time), Some(after(start, 24_000).time));
    let filters = [
        Filter { trips: true, ..everything() },
        Filter { kinds: names("link"), newest: true, limit: 6, ..everything() },
        Filter { alarms: names("bus_overvoltage_1"), devices: names("dg1"), ..everything() },
        Filter { classes: vec![AlarmClass::Trip], since, until, ..everything() },
        Filter { since, before: Some(14), ..Filter::after(3, 9) },
    ];
    let file = rusqlite::Connection::open(folder.path().join("journal.db")).unwrap();
    for unindexed in [0, 8, 100] {
        file.execute("DELETE FROM event_index WHERE id <= ?", [unindexed]).unwrap();
        for filter in &filters {
            let mut wanted =
                Vec::from_iter(all.iter().filter(|event| filter.admits(event)).map(|event| event.id));
            let surplus = wanted.len().saturating_sub(filter.limit);
            wanted.drain(if filter.newest { 0..surplus } else { wanted.len() - surplus..wanted.len() });
            let found = reader(&writer).events(filter).unwrap();
            assert!(wanted.len() > 1, "{filter:?}");
            assert_eq!(Vec::from_iter(found.iter().map(|event| event.id)), wanted, "{filter:?}");
        }
        let standing = reader(&writer).standing_at(after(start, 25_000).time).unwrap();
        assert_eq!(
            Vec::from_iter(standing.iter().map(|raise| raise.event().unwrap().text)),
            ["Bus overvoltage 2"]
        );
    }
    drop(writer);
    open(&folder).tick();
    assert_eq!(file.query_row("SELECT count(*) FROM event_index", [], |row| row.get(0)), Ok(all.len()));
}

#[test]
fn a_deleted_journal_or_folder_is_begun_anew_and_the_loss_is_counted() {
    let deletions: [fn(&Path) -> std::io::Result<()>; 2] =
        [|folder| fs::remove_file(folder.join("journal.db")), |folder| fs::remove_dir_all(folder)];
    for delete in deletions {
        let folder = tempdir().unwrap();
        let mut writer = open(&folder);
        let device = device(&writer);
        poll(&mut writer, &device, 0b1, Moment::now());
        delete(folder.path()).unwrap();
        commit(&mut writer, Time::now());
        writer.tick();
        let health = writer.shared_health.lock().clone();
        assert_eq!((health.problem, health.dropped, health.waiting), (None, 1, 1));
        assert!(matches!(try_open(&folder), Err(DiskError::InUse(_))));
        writer.tick();
        drop(writer);
        let mut writer = open(&folder);
        assert_eq!(ids(&mut writer), [2]);
        assert!(writer.alarm_states["dg1"].any_active(AlarmClass::Trip));
    }
}

#[test]
fn two_journals_share_ids_but_no_uid_and_a_command_keeps_its_users() {
    let published = || -> Vec<serde_json::Value> {
        let folder = tempdir().unwrap();
        let mut writer = open(&folder);
        let command =
            Change::Command { command: "ack".into(), value: None, uid: 1000, outcome: Outcome::Refused };
        commit(&mut writer, Time(0));
        writer.commit(Event { change: command, ..outage(Time(0)) }).1.unwrap();
        let stored = reader(&writer).events(&Filter::after(0, 2)).unwrap();
        assert!(stored.iter().all(|stored| Stored::from(&stored.event().unwrap()).json == stored.json));
        stored.iter().map(|stored| serde_json::from_str(&stored.json).unwrap()).collect()
    };
    let (one, other) = (published(), published());
    assert_eq!((&one[0]["id"], &one[1]["uid"]), (&other[0]["id"], &1000.into()));
    assert_ne!(one[0]["uid"].as_str().unwrap(), other[0]["uid"]);
    assert_ne!(one[1]["event_uid"].as_str().unwrap(), other[1]["event_uid"]);
}

#[test]
fn a_record_holds_together_through_a_step_of_the_clock() {
    for step in [-30_000, 3_600_000] {
        let folder = tempdir().unwrap();
        let mut writer = open(&folder);
        let (device, start) = (device(&writer), Moment::now());
        for (second, trips) in (0..).zip([0, 0, 1, 1, 0, 0, 2]) {
            let at = after(start, second * 1000);
            let time = Time(at.time.0 + if second > 2 { step } else { 0 });
            poll(&mut writer, &device, trips, Moment { time, ..at });
        }
        let record = JournalReader::open(folder.path()).unwrap().record(1).unwrap().unwrap();
        let csv = csv::record(&record, &jiff::tz::TimeZone::UTC);
        let rows = csv.lines().filter(|row| row.contains("bus_overvoltage"));
        let edges = rows.map(|row| (row.split(',').nth(1).unwrap(), row.contains("raised")));
        assert_eq!(Vec::from_iter(edges), [("0.000", true), ("2.000", false), ("4.000", true)]);

        poll(&mut writer, &device, 4, after(start, 20_000));
        let samples = reader(&writer).record(1).unwrap().unwrap().samples;
        let seconds = samples.iter().map(|sample| (sample.time.0 - start.time.0) / 1000);
        assert_eq!(Vec::from_iter(seconds), Vec::from_iter(0..=6));
    }
}

#[test]
fn a_trip_found_after_a_gap_keeps_the_last_minute_that_was_read() {
    let folder = tempdir().unwrap();
    let mut writer = open(&folder);
    let (device, start) = (device(&writer), Moment::now());
    (0..100).for_each(|second| poll(&mut writer, &device, 0, after(start, second * 1000)));
    writer.accept(device.lose("no reply", after(start, 102_000)).unwrap());
    poll(&mut writer, &device, 0b1, after(start, 167_000));
    let trip = events(&mut writer).iter().find_map(|event| event.record).unwrap();
    let record = reader(&writer).record(trip).unwrap().unwrap();
    let seconds = Vec::from_iter(record.samples.iter().map(|sample| (sample.time.0 - start.time.0) / 1000));
    assert!(seconds.ends_with(&Vec::from_iter((40..100).chain([167]))), "{seconds:?}");
    assert_eq!(record.events[0].change, Change::Link { edge: Edge::Raised });
}

#[test]
fn a_record_too_large_for_the_journal_is_thinned_and_costs_no_event() {
    let folder = tempdir().unwrap();
    let mut writer = open(&folder);
    writer.set_policy(policy(DAY, 500_000, &[BROKER]));
    commit(&mut writer, Time::now());
    let (device, start) = (device(&writer), Moment::now());
    (0..1200).for_each(|count| poll(&mut writer, &device, 0, after(start, count * 50)));
    poll(&mut writer, &device, 0b1, after(start, 60_000));
    assert_eq!(ids(&mut writer), [1, 2]);
    let samples = reader(&writer).record(2).unwrap().unwrap().samples;
    let millis = Vec::from_iter(samples.iter().map(|sample| sample.time.0 - start.time.0));
    assert!(millis[0] == 50 && millis.ends_with(&[59_900, 59_950, 60_000]), "{millis:?}");
    assert!(writer.shared_health.lock().bytes < 200_000);
}

#[test]
fn the_size_limit_takes_delivered_events_first_and_counts_the_others() {
    let folder = tempdir().unwrap();
    let mut writer = open(&folder);
    writer.set_policy(policy(DAY, 150_000, &[BROKER]));
    let add = |writer: &mut JournalWriter, count| {
        (0..count).for_each(|_| commit(writer, Time::now()));
        writer.flush_all();
        writer.tick();
        assert!(fs::metadata(folder.path().join("journal.db")).unwrap().len() <= 150_000);
        (ids(writer)[0], writer.shared_health.lock().clone())
    };
    add(&mut writer, 40);
    writer.delivered(BROKER, 40, 40);
    let (oldest, health) = add(&mut writer, 60);
    assert_eq!((oldest, health.dropped, health.waiting), (41, 0, 60));
    let (oldest, health) = add(&mut writer, 60);
    assert!(oldest > 41);
    assert_eq!((health.dropped, health.waiting), (oldest - 41, 161 - oldest));
}

#[test]
fn a_burst_shares_one_record_from_a_minute_before_to_ten_seconds_after() {
    let folder = tempdir().unwrap();
    let mut writer = open(&folder);
    let (device, start) = (device(&writer), Moment::now());
    let at = |second: u64| after(start, second * 1000);
    let on_disk = |event| JournalReader::open(folder.path()).unwrap().record(event).unwrap().unwrap();
    let seconds = |event| -> Vec<i64> {
        on_disk(event).samples.iter().map(|sample| (sample.time.0 - start.time.0) / 1000).collect()
    };
    (0..100).for_each(|second| poll(&mut writer, &device, 0, at(second)));
    poll(&mut writer, &device, 0b1, at(100));
    assert_eq!(seconds(1), Vec::from_iter(41..=100), "the minute before is on disk at once");

    (101..105).for_each(|second| poll(&mut writer, &device, 0b1, at(second)));
    (105..130).for_each(|second| poll(&mut writer, &device, 0b11, at(second)));
    poll(&mut writer, &device, 0b111, at(130));
    assert_eq!(Vec::from_iter(events(&mut writer).iter().filter_map(|event| event.record)), [1, 1, 3]);
    assert_eq!((seconds(1), seconds(2)), (Vec::from_iter(41..=115), Vec::from_iter(41..=115)));
    assert_eq!(Vec::from_iter(on_disk(2).events.iter().map(|event| event.id)), [1, 2]);
}

/// A folder with a copy of a file that version 1 wrote. The fixtures are never made anew.
fn version_1(name: &str) -> TempDir {
    let folder = tempdir().unwrap();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/{name}-v1.db"));
    fs::copy(fixture, folder.path().join(format!("{name}.db"))).unwrap();
    folder
}

#[test]
fn a_version_1_journal_opens_whole() {
    let folder = version_1("journal");
    let unmigrated = JournalReader::open(folder.path()).unwrap().record(4).unwrap().unwrap();
    let mut writer = open(&folder);
    let all = events(&mut writer);
    let kinds: Vec<&str> = all.iter().map(|event| (&event.change).into()).collect();
    assert_eq!(kinds, ["command", "command", "latch", "alarm", "state", "state", "link"]);
    assert_eq!((writer.place_of(BROKER).unwrap(), writer.marks[&Mark::BdSeq]), (1, 2));
    let alarm_state = writer.alarm_states["dg1"].clone();
    assert!(alarm_state.any_active(AlarmClass::Trip) && alarm_state.latched.contains(&AlarmClass::Trip));
    let record = reader(&writer).record(4).unwrap().unwrap();
    assert_eq!((record.samples.len(), &record.events), (11, &unmigrated.events));
    assert!(record.events.contains(&all[3]));
    assert!(
        record.samples.iter().any(|sample| sample.values.get("gen.frequency") == Some(&Value::Number(49.5)))
    );
    commit(&mut writer, Time::now());
    assert_eq!(ids(&mut writer), Vec::from_iter(1..=all.len() as u64 + 1));
}

#[tokio::test]
async fn a_version_1_backlog_opens_whole() {
    let folder = version_1("backlog");
    let backlog = Backlog::open(folder.path(), 1 << 20).unwrap();
    let (mut updates, mut after) = (Vec::new(), 0);
    while let Some(chunk) = backlog.next(after).await.unwrap() {
        after = chunk.id;
        updates.extend(chunk.updates);
    }
    assert_eq!((updates.len(), backlog.health().waiting), (15, 15));
    assert!(updates.iter().all(|update| update.values.len() == update.ages.len()));
    assert!(updates.iter().any(|update| update.values.get("gen.frequency") == Some(&Value::Number(49.5))));
}
