//! The report of a period, worked out from the history's buckets and log, and the journal's alarms.

mod alarms;
mod busbars;
mod figures;
mod handling;
mod load;
mod meter;
mod nfpa;
mod outages;
mod period;
mod verdict;
mod year;

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexMap;
use jiff::civil::Date;
use serde::Serialize;

pub use self::alarms::{AlarmCount, AlarmHealth, AlarmTally};
pub use self::busbars::BUSBAR_KEYS;
use self::busbars::BusbarReport;
pub use self::figures::Figures;
use self::figures::{Absence, Tally};
pub use self::handling::{HandlingReport, HandlingTally};
use self::meter::MeterChange;
use self::nfpa::LastTests;
pub use self::nfpa::{LOOK_BACK_MS, TestRun};
use self::outages::MainsOutage;
pub use self::period::{Period, PeriodChoice};
pub use self::verdict::Verdict;
use self::year::{Year, YearTally};
use super::refuelling::{Refuelling, TankLog};
use crate::device::logbook::{Entry, Outage, Run, RunOutcome, RunTrip, StartCause};
use crate::model::rollup::{Basis, Bucket, Sum, Totals};
use crate::model::service::ServiceDue;
use crate::model::service_log::WorkEntry;
use crate::model::symptom::BUS_LIVE;
use crate::model::upkeep::{DerivedAlarm, Fuel, Upkeep};
use crate::model::{LostPeriod, Name, Time, Units, rounded};

/// A run's trip and the journal's event of it have the same time, unless the clock was corrected in between.
const SAME_TRIP_MS: u64 = 2000;

/// It ends an attempt to start, and counts as a failed start.
const START_FAILURE: &str = "start_failure";

/// Whose report it is, and the units in which they read it.
#[derive(Clone, Debug, Default)]
pub struct Site {
    pub name: Name,
    pub units: Units,
}

#[derive(Debug, Serialize)]
pub struct Report {
    pub site: Name,
    /// The one device that it is limited to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device: Option<Name>,
    pub since: Time,
    pub until: Time,
    pub time_zone: String,
    /// Whether any of it is a past that the simulator made up.
    pub simulated: bool,
    pub devices: Vec<SetReport>,
    pub plant: Figures,
    pub days: Vec<Day>,
    pub outages: Vec<MainsOutage>,
    pub busbars: Vec<BusbarReport>,
    pub blackouts: Vec<Outage>,
    pub tests: Vec<TestRun>,
    /// `None` if there is no journal.
    pub alarms: Option<AlarmHealth>,
    pub handling: Option<HandlingReport>,
    /// The runs that began in the period for a failure of the mains.
    pub emergency_runs: Vec<Run>,
    /// The periods, touching this one, of which stored data has been lost.
    pub lost: Vec<LostPeriod>,
    /// The runs of the period whose cause a person has corrected.
    pub corrected_runs: Vec<Run>,
    /// What the service log has of the period's days.
    pub work: Vec<WorkEntry>,
    #[serde(skip)]
    pub period: Period,
    #[serde(skip)]
    pub units: Units,
}

#[derive(Debug, Serialize)]
pub struct SetReport {
    pub device: Name,
    #[serde(flatten)]
    pub figures: Figures,
    pub hour_meter_start: Option<f64>,
    pub hour_meter_end: Option<f64>,
    /// Where the hour meter jumped, as that of a replaced controller does.
    pub meter_changes: Vec<MeterChange>,
    /// The trips outside any run, which `trips` leaves out. `None` if the journal holds nothing of the period.
    pub standstill_trips: Option<usize>,
    /// The highest mean load over 24 hours, from 0 to 1 of the rating.
    pub highest_daily_load: Option<f64>,
    pub daily_load_within_70_percent: Verdict,
    /// `None` for a set that shows no sign of being a standby set.
    pub last_tests: Option<LastTests>,
    pub gaps: Vec<Absence>,
    /// `None` if nothing was seen of it all year.
    pub year: Option<Year>,
    /// By the latest reading of the hour meter, whatever the period.
    pub service: Vec<ServiceDue>,
    pub refuellings: Vec<Refuelling>,
}

/// The plant's sums for one date.
#[derive(Debug, Serialize)]
pub struct Day {
    pub date: Date,
    pub run_hours: Option<f64>,
    pub energy_kwh: Option<f64>,
    pub fuel_litres: Option<f64>,
}

/// What the journal holds of a period.
#[derive(Debug)]
pub struct Journalled {
    pub alarms: AlarmTally,
    pub handling: HandlingTally,
    /// The first alarm of each trip record, with its device.
    pub trips: Vec<(Name, RunTrip)>,
    pub lost: Vec<LostPeriod>,
}

/// A report while its buckets are being added up.
#[derive(Clone, Debug)]
pub struct ReportDraft {
    pub period: Period,
    pub year: Period,
    /// In order. It reaches back over the year, and to the tests before the period.
    pub log: Vec<Entry>,
    pub device: Option<Name>,
    pub work: Vec<WorkEntry>,
    sets: IndexMap<Name, SetDraft>,
    /// Each busbar's buckets, merged.
    busbars: IndexMap<Name, Bucket>,
    days: Vec<(Date, Time, Totals)>,
}

#[derive(Clone, Debug)]
struct SetDraft {
    tally: Tally,
    /// Its running hours on each day that tells of them, by the day's place.
    daily_hours: BTreeMap<usize, f64>,
    year: YearTally,
    service: Vec<ServiceDue>,
    fuel: Fuel,
    tank: TankLog,
    tank_litres: Option<f64>,
    /// Whether the config expects it to be tested.
    is_tested: bool,
    hour_meter_now: Option<f64>,
}

impl Report {
    pub fn standstill_trips(&self) -> Option<usize> {
        self.devices.iter().filter_map(|set| set.standstill_trips).reduce(|sum, trips| sum + trips)
    }
}

impl ReportDraft {
    pub fn new(period: Period, device: Option<Name>) -> Self {
        let days = period.days().map(|(date, began)| (date, began, Totals::default())).collect();
        Self {
            year: period.year_so_far(),
            period,
            device,
            work: Vec::new(),
            log: Vec::new(),
            sets: IndexMap::new(),
            busbars: IndexMap::new(),
            days,
        }
    }

    /// Lists a set of the config, even if nothing was seen of it, with its latest reading and its jobs.
    pub fn expect(
        &mut self,
        device: &Name,
        upkeep: &Upkeep,
        hour_meter: Option<f64>,
        service: Vec<ServiceDue>,
    ) {
        let set = self.set(device);
        (set.fuel, set.tank_litres, set.hour_meter_now, set.service) =
            (upkeep.fuel, upkeep.tank_litres, hour_meter, service);
        set.is_tested =
            upkeep.derived_alarms.iter().any(|derived| matches!(derived, DerivedAlarm::Untested(_)));
    }

    /// The sets whose last tests the report gives. Their runs are few, so their log can be read far back.
    pub fn standby_sets(&self) -> Vec<String> {
        let runs = self.log.iter().filter_map(Entry::run).filter(|run| nfpa::is_standby_run(run));
        let started = BTreeSet::from_iter(runs.map(|run| &run.device));
        let sets = self.sets.iter().filter(|(name, set)| set.is_tested || started.contains(name));
        sets.map(|(name, _)| name.to_string()).collect()
    }

    fn set(&mut self, device: &Name) -> &mut SetDraft {
        let new = || SetDraft {
            tally: Tally::new(self.period.since),
            daily_hours: BTreeMap::new(),
            year: YearTally::default(),
            fuel: Fuel::default(),
            tank: TankLog::default(),
            tank_litres: None,
            is_tested: false,
            hour_meter_now: None,
            service: Vec::new(),
        };
        self.sets.entry(device.clone()).or_insert_with(new)
    }

    /// Takes the period's buckets, in order of time.
    pub fn add(&mut self, device: &Name, since: Time, until: Time, bucket: &Bucket) {
        if bucket.values.contains_key(BUS_LIVE) {
            self.busbars.entry(device.clone()).or_default().merge(bucket);
        }
        // A meter has values, but no totals.
        if bucket.totals == Totals::default() {
            return;
        }
        let day = self.days.partition_point(|(_, began, _)| *began <= since).saturating_sub(1);
        let is_this_year = since >= self.year.since;
        let set = self.set(device);
        let totals = set.tally.add(since, until, bucket);
        set.tank.add(since, bucket);
        set.year.add(since, until, if is_this_year { totals } else { Totals::default() });
        totals.known(Sum::Hours).inspect(|hours| *set.daily_hours.entry(day).or_default() += hours);
        self.days.get_mut(day).into_iter().for_each(|(.., sums)| *sums += totals);
    }

    /// Takes the year's buckets from before the period, after the period's.
    pub fn add_to_year(&mut self, device: &Name, since: Time, until: Time, totals: Totals) {
        self.sets.get_mut(device).into_iter().for_each(|set| set.year.add(since, until, totals));
    }

    pub fn finish(self, site: Site, journal: Option<Journalled>) -> Report {
        let standby_sets = self.standby_sets();
        let Self { period, year, log, device: only, work, sets, busbars, days } = self;
        let each: Vec<Totals> = sets.values().map(|set| set.tally.totals).collect();
        let watched = each.iter().map(|totals| totals[Sum::Seen]).filter(|seen| *seen > 0.0).reduce(f64::max);
        let (alarms, handling, journalled_trips, lost) = match journal {
            Some(Journalled { alarms, handling, trips, lost }) => {
                (Some(alarms.finish(watched)), Some(handling.finish()), trips, lost)
            }
            None => Default::default(),
        };
        let has_events = alarms.as_ref().is_some_and(|alarms| alarms.raised.is_some());
        let days = days.into_iter().enumerate().map(|(place, (date, _, totals))| {
            Day::new(date, totals, sets.values().any(|set| set.burnt_nothing_on(place)))
        });
        let (days, mut devices, mut tests) = (days.collect(), Vec::new(), Vec::new());
        for (
            device,
            SetDraft { mut tally, year: so_far, service, fuel, hour_meter_now, tank, tank_litres, .. },
        ) in sets
        {
            let runs = Vec::from_iter(log.iter().filter_map(Entry::run).filter(|run| run.device == device));
            let runs = runs.iter().copied();
            let failed = runs
                .clone()
                .filter(|run| run.outcome == RunOutcome::FailedToStart && period.contains(run.start));
            let trips = runs.clone().flat_map(|run| &run.trips).filter(|trip| period.contains(trip.time));
            let at_standstill = journalled_trips.iter().filter(|(of, trip)| {
                *of == device && &*trip.alarm != START_FAILURE && !runs.clone().any(|run| is_of(run, trip))
            });
            let standstill_trips = at_standstill.count();
            let is_known = has_events && (standstill_trips > 0 || tally.totals[Sum::Seen] > 0.0);
            tests.extend(nfpa::tests(runs.clone(), fuel, &period));
            let year = so_far.finish(runs.clone(), &year);
            let (highest_daily_load, within_70_percent) = tally.load.finish();
            tally.reach(period.until);
            tally.hour_meter.decide(hour_meter_now);
            devices.push(SetReport {
                figures: Figures::new(&[tally.totals], period.seconds(), failed.count(), trips.count()),
                hour_meter_start: tally.hour_meter.first,
                hour_meter_end: tally.hour_meter.last,
                meter_changes: tally.hour_meter.changes,
                standstill_trips: is_known.then_some(standstill_trips),
                highest_daily_load,
                daily_load_within_70_percent: tally
                    .totals
                    .known(Sum::Hours)
                    .map_or(Verdict::Unknown, |_| within_70_percent),
                last_tests: standby_sets
                    .iter()
                    .any(|name| **name == *device)
                    .then(|| LastTests::new(runs, fuel, period.until)),
                gaps: tally.gaps,
                year,
                service,
                refuellings: tank.refuellings(tank_litres),
                device,
            });
        }
        tests.sort_by_key(|test| test.run.start);
        let count =
            |of: fn(&Figures) -> Option<usize>| devices.iter().filter_map(|set| of(&set.figures)).sum();
        let outages = log.iter().filter_map(Entry::outage);
        let outages = outages
            .filter(|outage| outage.start < period.until && outage.end.is_none_or(|end| end >= period.since));
        let blackouts = Vec::from_iter(outages.clone().filter(|outage| outage.blackout).cloned());
        let busbar = |(name, sum)| BusbarReport::new(name, &sum, &blackouts, period.seconds());
        let emergencies = log.iter().filter_map(Entry::run).filter(|run| {
            run.cause == StartCause::MainsFailure && run.run_seconds > 0.0 && period.contains(run.start)
        });
        let is_corrected = |run: &&Run| run.corrected_by.is_some() && period.contains(run.start);
        Report {
            site: site.name,
            device: only,
            corrected_runs: log.iter().filter_map(Entry::run).filter(is_corrected).cloned().collect(),
            work,
            units: site.units,
            since: period.since,
            until: period.until,
            time_zone: period.zone_name(),
            simulated: each.iter().any(|totals| totals.has(Basis::Simulated)),
            plant: Figures::new(
                &each,
                period.seconds(),
                count(|set| set.failed_starts),
                count(|set| set.trips),
            ),
            devices,
            days,
            outages: outages::joined(outages.filter(|outage| !outage.blackout)),
            busbars: busbars.into_iter().map(busbar).collect(),
            blackouts,
            tests,
            alarms,
            handling,
            emergency_runs: emergencies.cloned().collect(),
            lost,
            period,
        }
    }
}

/// Whether a trip came during this run, or ended it.
fn is_of(run: &Run, trip: &RunTrip) -> bool {
    (run.start <= trip.time && run.end.is_none_or(|end| trip.time <= end))
        || run.trips.iter().any(|own| own.time.0.abs_diff(trip.time.0) <= SAME_TRIP_MS)
}

impl SetDraft {
    /// Whether the set stood all that day. One that reports fuel only while it runs then burnt 0 litres.
    fn burnt_nothing_on(&self, day: usize) -> bool {
        self.tally.totals.known(Sum::Fuel).is_some() && self.daily_hours.get(&day) == Some(&0.0)
    }
}

impl Day {
    fn new(date: Date, totals: Totals, some_burnt_nothing: bool) -> Self {
        let known = |sum| totals.known(sum).map(|amount| rounded(amount, 2));
        Self {
            date,
            run_hours: known(Sum::Hours),
            energy_kwh: known(Sum::Energy),
            fuel_litres: known(Sum::Fuel).or(some_burnt_nothing.then_some(0.0)),
        }
    }
}
