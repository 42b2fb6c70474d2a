//! A month whose true figures are known by arithmetic, through the logbook, the file and the report.

use jiff::tz::TimeZone;
use tempfile::TempDir;

use super::*;
use crate::analysis::report::Verdict::{Met, NotMet, Unknown};
use crate::device::logbook::Logbook;
use crate::device::logbook::bench::{LITRES_A_KWH, LogbookBench};
use crate::model::AlarmClass;
use crate::model::rollup::{Basis, Spread, Sum};
use crate::profile::built_in;
use crate::store::history::{Archive, Batch, Resolution};

const HOUR: f64 = 3600.0;
const MARKUP: &str = "=<b>dg&2</b>";

/// Central Europe. Its March of 2026 has 743 hours, as summer time begins on the 29th.
fn zone() -> TimeZone {
    TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap()
}

fn at(local: &str) -> Time {
    Time::parse(&format!("2026-{local}"), &zone()).unwrap().start
}

fn stand_until(set: &mut LogbookBench, local: &str) {
    set.stand(at(local).seconds() - set.time.seconds());
}

/// It runs from 20:00 for 8 hours each night: 4 at 400 kW, and then 4 at 100 kW.
fn duty_set() -> LogbookBench {
    let mut set = LogbookBench::new("dg1", at("02-28 12:00"));
    (set.mains, set.steps[0]) = (None, 0.1);
    for night in 0..=31 {
        stand_until(
            &mut set,
            &if night == 0 { "02-28 20:00".into() } else { format!("03-{night:02} 20:00") },
        );
        set.carry(400.0, 4.0 * HOUR);
        match night {
            // The service is restarted, and then the link fails, both in mid-run.
            4 => set.unwatched(|set| _ = set.carry(100.0, 2.0 * HOUR)).carry(100.0, 2.0 * HOUR),
            8 => set
                .with(|set| set.in_sight = false)
                .carry(100.0, HOUR)
                .with(|set| set.in_sight = true)
                .carry(100.0, 3.0 * HOUR),
            // The PC's clock is set 20 minutes on, and the next night back again.
            20 => set.with(|set| set.time.0 += 1_200_000).carry(100.0, 4.0 * HOUR),
            21 => set.with(|set| set.time.0 -= 1_200_000).carry(100.0, 4.0 * HOUR),
            _ => set.carry(100.0, 4.0 * HOUR),
        };
        if night == 14 {
            set.stand(HOUR).with(|set| set.in_sight = false).stand(3.0 * HOUR);
            (set.lifetime, set.in_sight) = ([1.0, 1.0, 10.0, 5.0], true);
        }
    }
    set
}

fn standby_set() -> LogbookBench {
    let mut set = LogbookBench::new(MARKUP, at("02-05 09:00"));
    let test = |set: &mut LogbookBench, when, to_load: f64, kilowatts, minutes: f64| {
        stand_until(set, when);
        set.with(|set| set.mode = "test")
            .crank(to_load)
            .carry(kilowatts, minutes * 60.0)
            .with(|set| set.mode = "auto");
    };
    test(&mut set, "02-05 10:00", 5.0, 200.0, 30.0);
    test(&mut set, "03-02 10:00", 8.0, 200.0, 36.0);
    test(&mut set, "03-09 10:00", 10.0, 100.0, 36.0);
    stand_until(&mut set, "03-12 15:00");
    set.crank(40.0).raise(AlarmClass::Shutdown, "start_failure");
    // Two hours pass between 01:30 and 04:30 of that night.
    stand_until(&mut set, "03-29 01:30");
    set.with(|set| set.mains = Some(false)).stand(2.0).crank(10.0).carry(300.0, 2.0 * HOUR - 12.0);
    set.with(|set| set.mains = Some(true)).carry(300.0, 12.0).raise(AlarmClass::Shutdown, "overspeed");
    stand_until(&mut set, "04-01 06:00");
    set
}

fn report_of(month: &str, sets: impl IntoIterator<Item = LogbookBench>, devices: &[DeviceConfig]) -> Report {
    let mut batch = Batch::default();
    for LogbookBench { logbook, posted, .. } in sets {
        posted.into_iter().for_each(|(time, postings)| batch.post(&logbook.device, time, postings));
        batch.logbooks.insert(logbook.device.clone(), logbook);
    }
    let folder = TempDir::new().unwrap();
    Archive::create(folder.path(), [(batch, &[Resolution::Hours][..])].into_iter()).unwrap();
    let period = Period::new(Some(month), None, None, zone(), at("06-01")).unwrap();
    of_files(
        Archive::open(folder.path()).unwrap().reader(),
        None,
        Site { name: MARKUP.into(), ..Site::default() },
        devices,
        period,
        None,
    )
    .unwrap()
}

#[track_caller]
fn assert_close(found: Option<f64>, truth: f64) {
    assert!(found.is_some_and(|found| (found / truth - 1.0).abs() < 0.001), "{found:?} is not {truth}");
}

#[test]
fn a_month_of_upsets_adds_up_and_declares_its_gaps() {
    let report = report_of("2026-03", [duty_set(), standby_set()], &[]);
    assert_eq!((report.period.seconds(), report.days.len()), (743.0 * HOUR, 31));
    let set = |name: &str| report.devices.iter().find(|set| &*set.device == name).unwrap();

    // March has the light halves of 31 nights, and the heavy halves of 31.
    let (duty, energy) = (&set("dg1").figures, 31.0 * 4.0 * (400.0 + 100.0));
    assert_close(duty.run_hours, 31.0 * 8.0);
    assert_close(duty.energy_kwh, energy);
    assert_close(duty.fuel_litres, energy * LITRES_A_KWH);
    assert_close(duty.litres_per_kwh, LITRES_A_KWH);
    // The load was not seen in three of the light hours.
    assert_close(duty.low_load_hours, 121.0);
    assert_close(duty.load_factor, (124.0 * 0.8 + 121.0 * 0.2) / 245.0);
    assert_eq!(
        (duty.starts, duty.failed_starts, duty.trips, duty.bridged, duty.counter_jumped),
        (Some(31), Some(0), Some(0), true, true)
    );
    let gaps = set("dg1").gaps.iter().map(|gap| (gap.since, (gap.unseen_seconds / 60.0).round()));
    let wanted =
        [("03-05 00:00", 120.0), ("03-09 00:00", 60.0), ("03-15 05:00", 180.0), ("03-21 00:00", 20.0)];
    assert_eq!(Vec::from_iter(gaps), wanted.map(|(since, minutes)| (at(since), minutes)));
    assert_close(Some(1.0 - duty.coverage), 380.0 / 60.0 / 743.0);

    let (standby, standby_energy) = (&set(MARKUP).figures, 0.6 * 200.0 + 0.6 * 100.0 + 2.0 * 300.0);
    assert_close(standby.run_hours, 3.2);
    assert_close(standby.energy_kwh, standby_energy);
    assert_eq!(
        (standby.starts, standby.failed_starts, standby.trips, standby.coverage),
        (Some(3), Some(1), Some(1), 1.0)
    );
    assert_close(report.plant.energy_kwh, energy + standby_energy);
    assert_close(report.days.iter().map(|day| day.energy_kwh).sum(), energy + standby_energy);

    let [outage] = &report.outages[..] else { panic!("{:?}", report.outages) };
    assert_eq!((outage.seconds, outage.seconds_to_load), (2.0 * HOUR, Some(12.0)));
    let verdicts = report.tests.iter().map(|test| {
        [test.on_load_within_10_seconds, test.held_30_percent_for_30_minutes, test.spaced_20_to_40_days]
    });
    // Ten seconds, give or take half of one, straddle the limit. The last is the outage.
    assert_eq!(
        Vec::from_iter(verdicts),
        [[Met, Met, Met], [Unknown, NotMet, Unknown], [NotMet, Met, Unknown]]
    );
    let year = set(MARKUP).year.as_ref().unwrap();
    assert_eq!((year.emergency_hours, year.other_hours, year.test_hours), (2.0, 1.7, 1.7));

    // Nothing is known of January.
    assert_eq!(
        (year.other_within_100_hours, set("dg1").year.as_ref().unwrap().all_within_200_hours),
        (Unknown, NotMet)
    );
    // The 24 hours over the start of summer time have 5 hours at 80% and 4 at 20%.
    assert_eq!((set("dg1").highest_daily_load, set("dg1").daily_load_within_70_percent), (Some(0.2), Met));
    assert_eq!(set(MARKUP).last_tests.as_ref().map(|last| last.monthly_within_40_days), Some(Met));
    assert!(set("dg1").last_tests.is_none() && report.emergency_runs.len() == 1);

    let page = html(&[Sheet::from(&report)]);
    assert!(
        page.contains("<h1>Report for =&lt;b&gt;dg&amp;2&lt;/b&gt;, March 2026</h1>")
            && !page.contains("<b>")
    );
    assert!(figures_csv(&report).contains("\n'=<b>dg&2</b>,3.2"));
}

#[test]
fn a_day_of_standing_burns_nothing_and_what_was_not_seen_is_not_zero() {
    let mut set = LogbookBench::new("dg1", at("03-01 00:00"));
    (set.steps[3], set.upkeep.tank_litres, set.fuel_percent) = (0.0, Some(1000.0), Some(80.0));
    set.logbook = Logbook::new("dg1".into());
    set.stand(30.0 * HOUR).carry(200.0, 900.0).with(|set| set.fuel_percent = Some(77.0)).carry(200.0, 60.0);
    let unseen =
        DeviceConfig::new("dg2".into(), built_in("hpm6").unwrap(), 1, &"tcp://set".parse().unwrap()).unwrap();
    let report = report_of("2026-03", [set], &[unseen]);
    let litres = report.days[..3].iter().map(|day| day.fuel_litres);
    assert_eq!(Vec::from_iter(litres), [Some(0.0), Some(30.0), None]);
    let counts =
        report.devices.iter().map(|set| (&*set.device, set.figures.trips, set.figures.failed_starts));
    assert_eq!(Vec::from_iter(counts), [("dg2", None, None), ("dg1", Some(0), Some(0))]);
}

#[test]
fn a_day_begins_at_the_sites_midnight_though_that_is_half_past_the_hour() {
    let india = TimeZone::posix("IST-5:30").unwrap();
    let at = |local: &str| Time::parse(&format!("2026-{local}"), &india).unwrap().start;
    let figures = |tiers: &'static [Resolution]| {
        // It carries 300 kW from 00:10 to 00:20.
        let mut batch = Batch::default();
        for minute in 0..180 {
            let bucket = batch.bucket(&"dg1".into(), Time(at("03-01 23:00").0 + minute * 60_000));
            let kilowatts = if (70..80).contains(&minute) { 300.0 } else { 0.0 };
            bucket.add(&"power".into(), Spread::steady(kilowatts, 60.0));
            bucket.totals[Sum::Energy] = kilowatts / 60.0;
            bucket.totals.mark(Basis::EnergyCounter);
        }
        let folder = TempDir::new().unwrap();
        Archive::create(folder.path(), [(batch, tiers)].into_iter()).unwrap();
        let (archive, span) = (Archive::open(folder.path()).unwrap(), at("03-01")..at("03-03"));
        let day = Some(std::time::Duration::from_secs(86_400));
        let request =
            series::SeriesRequest::new("dg1".into(), vec!["power".into()], span.clone(), day, india.clone());
        let series = serde_json::to_value(request.unwrap().read(archive.reader()).unwrap()).unwrap();
        let period = Period { since: span.start, until: span.end, zone: india.clone() };
        let report = of_files(archive.reader(), None, Site::default(), &[], period, None).unwrap();
        assert_eq!(report.time_zone, "UTC+05:30");
        [0, 1].map(|day| {
            (series["series"]["power"][day]["max"].as_f64().unwrap(), report.days[day].energy_kwh.unwrap())
        })
    };
    assert_eq!(figures(&[Resolution::Minutes, Resolution::Hours]), [(0.0, 0.0), (300.0, 50.0)]);
    assert_eq!(figures(&[Resolution::Hours]), [(300.0, 25.0), (300.0, 25.0)]);
}

#[test]
fn a_time_in_the_repeated_hour_says_which_pass_it_is() {
    let first = at("10-25 02:30");
    let times = [0, 1, 2].map(|hours| Wording(&zone()).time(Time(first.0 + hours * HOUR_MS)));
    assert_eq!(times, ["2026-10-25 02:30 CEST", "2026-10-25 02:30 CET", "2026-10-25 03:30"]);
}

#[test]
fn a_period_is_checked() {
    let period = |month, since: Option<&str>, until: Option<&str>| {
        let period = Period::new(month, since.map(at), until.map(at), zone(), at("01-15 12:00"));
        period.map(|period| (period.since, period.until)).map_err(|error| error.to_string())
    };
    assert_eq!(period(None, None, None), Ok((at("01-01"), at("01-15 12:00"))));
    assert_eq!(period(Some("last"), None, None), Ok((Time(at("01-01").0 - 31 * DAY_MS), at("01-01"))));
    assert!(period(Some("2026-13"), None, None).unwrap_err().contains("is not a month"));
    assert!(period(Some("2026-02"), None, None).unwrap_err().contains("has not begun"));
    assert!(period(None, Some("01-10"), Some("01-05")).unwrap_err().contains("ends before"));
}

#[test]
fn a_share_is_never_rounded_up_to_the_whole_nor_cut_down_to_it() {
    assert_eq!([0.99999, 1.0, 1.2].map(|share| Wording::percent(Some(share))), ["99.9%", "100%", "120%"]);
}
