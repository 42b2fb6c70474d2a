//! All that the page needs each second, in one answer that stays small for a large plant. Every judgement in
//! it is the service's, so that the page only draws.

use indexmap::IndexMap;
use serde::Serialize;
use strum::VariantArray;

use super::diagram::Diagram;
use super::recent_trips::{RecentTrip, RecentTrips, TripState};
use super::zone::ZonePeriod;
use crate::model::{AlarmClass, Moment, Name, Severity, Time, rounded};
use crate::plant::{Device, DeviceStatus, Standing};
use crate::profile::DeviceKind;
use crate::sink::{Health, Sources};

#[derive(Debug, Serialize)]
pub struct Overview {
    time: Time,
    zone: ZonePeriod,
    health: Health,
    devices: Vec<Judged>,
    standing: Vec<Standing>,
    totals: Totals,
    diagram: Diagram,
    /// Oldest first, or `None` until the journal has been read.
    trips: Option<Vec<TripNow>>,
    more_trips: bool,
    classes: IndexMap<AlarmClass, Severity>,
}

#[derive(Debug, Serialize)]
struct Judged {
    #[serde(flatten)]
    status: DeviceStatus,
    severity: Severity,
    /// Why its state is not known.
    unseen: Option<String>,
    on_load: Option<bool>,
    load_percent: Option<f64>,
    #[serde(skip)]
    kilowatts: Option<f64>,
}

#[derive(Debug, Serialize)]
struct TripNow {
    #[serde(flatten)]
    trip: RecentTrip,
    state: TripState,
}

#[derive(Debug, Serialize)]
struct Totals {
    /// Of the sets whose power is known.
    output_kw: Option<f64>,
    output: Count,
    running: Count,
    on_load: Count,
    online: Count,
}

/// An unknown is counted apart, and never as a no.
#[derive(Debug, Default, Serialize)]
struct Count {
    yes: usize,
    unknown: usize,
    of: usize,
}

impl Overview {
    /// Of the device named in `detail` it has every value. Other sets give their core and recorded ones.
    pub fn new(sources: &Sources, recent: Option<RecentTrips>, detail: Option<&str>) -> Self {
        let (plant, now) = (sources.plant(), Moment::now());
        let judged =
            |device: &Device| Judged::new(&plant.site, device, now, detail == Some(&device.config.name));
        let devices = Vec::from_iter(plant.devices().map(|device| judged(device)));
        let with_state = |trip: RecentTrip| TripNow { state: trip.state(&plant), trip };
        let (mut standing, handlings) =
            (Standing::list(devices.iter().map(|device| &device.status)), sources.journal.handlings());
        for row in &mut standing {
            handlings.of(&row.device).inspect(|handling| row.add_handling(handling, handlings.now_ms()));
        }
        Self {
            time: now.time,
            zone: ZonePeriod::at(now.time, &sources.history.zone()),
            health: Health::new(sources),
            standing,
            totals: Totals::of(&devices),
            diagram: Diagram::of(&plant, now),
            devices,
            more_trips: recent.as_ref().is_some_and(|recent| recent.is_cut),
            trips: recent.map(|recent| recent.trips.into_iter().map(with_state).collect()),
            classes: AlarmClass::VARIANTS.iter().map(|&class| (class, class.severity())).collect(),
        }
    }
}

impl Judged {
    fn new(site: &Name, device: &Device, now: Moment, in_detail: bool) -> Self {
        let (config, view) = (&device.config, device.view(now));
        let whole = in_detail || config.profile.kind != DeviceKind::Generator;
        let status = DeviceStatus::of_points(site, config, &view, |point| whole || point.recorded);
        let seen = view.observation();
        let of_rating = || Some(rounded(100.0 * seen.kilowatts? / config.upkeep.rated_kilowatts?, 1));
        Self {
            severity: status.condition.severity(),
            unseen: status.condition.why_unseen(status.error.as_deref()).map(Into::into),
            on_load: seen.on_load.map(|on_load| on_load.value),
            load_percent: seen.load_percent.or_else(of_rating),
            kilowatts: seen.kilowatts,
            status,
        }
    }
}

impl Totals {
    fn of(devices: &[Judged]) -> Self {
        let sets = || devices.iter().filter(|device| device.status.kind == DeviceKind::Generator);
        Self {
            output_kw: sets().filter_map(|set| set.kilowatts).reduce(|sum, power| rounded(sum + power, 3)),
            output: sets().map(|set| set.kilowatts.map(|_| true)).collect(),
            running: sets().map(|set| set.status.running).collect(),
            on_load: sets().map(|set| set.on_load).collect(),
            online: devices
                .iter()
                .filter(|device| device.status.kind != DeviceKind::Busbar)
                .filter(|device| device.status.engine_of.is_none() || device.unseen.is_some())
                .map(|device| Some(device.unseen.is_none()))
                .collect(),
        }
    }
}

impl FromIterator<Option<bool>> for Count {
    fn from_iter<T: IntoIterator<Item = Option<bool>>>(answers: T) -> Self {
        answers.into_iter().fold(Self::default(), |count, answer| Self {
            yes: count.yes + usize::from(answer == Some(true)),
            unknown: count.unknown + usize::from(answer.is_none()),
            of: count.of + 1,
        })
    }
}
