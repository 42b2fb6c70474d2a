//! The latest trips, kept in memory, so that the page learns of a new one without waiting for a query.

use std::time::Duration;

use serde::Serialize;
use strum::VariantArray;
use tokio::sync::watch;

use crate::model::{Acceptance, AlarmClass, Change, Event, Moment, Name, Time};
use crate::plant::Plant;
use crate::store::journal::{Filter, Journal, Stored};

/// More than there are sets on one busbar, as all of them can trip at once.
const MOST_KEPT: usize = 40;

/// At the start, the latest trips are looked for among this many changes of tripping alarms.
const SEARCHED: usize = 1000;
const EVENTS_AT_ONCE: usize = 1000;
const RETRY: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, Default)]
pub struct RecentTrips {
    /// Oldest first.
    pub trips: Vec<RecentTrip>,
    /// Whether the journal may have earlier ones.
    pub is_cut: bool,
}

/// The alarms that share one trip record, or a trip that only a doubtful reply showed.
#[derive(Clone, Debug, Serialize)]
pub struct RecentTrip {
    pub device: Name,
    pub first: TripAlarm,
    pub latest: TripAlarm,
    /// Who has accepted it since its latest alarm.
    accepted_by: Option<Name>,
    /// Whether a silence covers all of its alarms.
    silenced: bool,
    #[serde(skip)]
    is_unconfirmed: bool,
}

#[derive(Clone, Debug, Serialize)]
pub struct TripAlarm {
    id: u64,
    pub time: Time,
    text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum TripState {
    Active,
    /// The fault has gone, but nobody has acknowledged it at the controller.
    Unacknowledged,
    Over,
    /// No later read confirmed it, and it has no record.
    Unconfirmed,
}

impl TripState {
    /// A trip is over when nothing that tripped the set by the time of its `latest` alarm still stands.
    pub fn of(plant: &Plant, device: &str, latest: Time) -> Self {
        let Some(device) = plant.device(device) else { return Self::Over };
        let alarms = device.view(Moment::now()).alarm_state.clone();
        if alarms.active().any(|(alarm, since)| alarm.class.trips() && since <= latest) {
            Self::Active
        } else if alarms
            .unacknowledged()
            .iter()
            .any(|(alarm, since)| alarm.class.trips() && *since <= Some(latest))
        {
            Self::Unacknowledged
        } else {
            Self::Over
        }
    }
}

impl RecentTrip {
    pub fn state(&self, plant: &Plant) -> TripState {
        if self.is_unconfirmed {
            TripState::Unconfirmed
        } else {
            TripState::of(plant, &self.device, self.latest.time)
        }
    }
}

/// The id of the first event of the trip that this one is part of.
fn trip_of(event: &Event) -> Option<u64> {
    match &event.change {
        Change::Unconfirmed { alarms, .. } => {
            alarms.iter().any(|alarm| alarm.class.trips()).then_some(event.id)
        }
        _ => event.record,
    }
}

impl RecentTrips {
    fn note(&mut self, event: Event) {
        let Some(record) = trip_of(&event) else { return self.note_action(&event) };
        let (is_unconfirmed, silenced) = (event.record.is_none(), event.silenced.is_some());
        // A bad link must not crowd the real trips out.
        self.trips.retain(|trip| {
            !(is_unconfirmed && trip.is_unconfirmed && trip.device == event.device && trip.first.id < record)
        });
        let alarm = TripAlarm { id: event.id, time: event.time, text: event.text };
        match self.trips.binary_search_by_key(&record, |trip| trip.first.id) {
            Ok(place) if self.trips[place].latest.id < alarm.id => {
                let trip = &mut self.trips[place];
                (trip.latest, trip.silenced) = (alarm, trip.silenced && silenced);
                trip.accepted_by.take_if(|_| !silenced);
            }
            Ok(place) if record == alarm.id => self.trips[place].first = alarm,
            Ok(_) => {}
            // Should its first alarm never be read, this one stands in for it.
            Err(place) => {
                let first = TripAlarm { id: record, ..alarm.clone() };
                let (device, latest) = (event.device, alarm);
                self.trips.insert(
                    place,
                    RecentTrip { device, first, latest, accepted_by: None, silenced, is_unconfirmed },
                );
            }
        }
        if self.trips.len() > MOST_KEPT {
            let is_settled = |trip: &RecentTrip| trip.accepted_by.is_some() || trip.silenced;
            self.trips.remove(self.trips[..MOST_KEPT].iter().position(is_settled).unwrap_or(0));
            self.is_cut = true;
        }
    }

    fn note_action(&mut self, event: &Event) {
        for trip in self.trips.iter_mut().filter(|trip| trip.latest.id < event.id) {
            let is_it = |record: Option<u64>| record == Some(trip.first.id);
            match &event.change {
                Change::Accepted(Acceptance { response, .. })
                    if is_it(response.trip.or(Some(response.event))) =>
                {
                    trip.accepted_by.get_or_insert_with(|| response.by.clone());
                }
                Change::Shelved(silencing) | Change::Maintenance(silencing) => {
                    trip.silenced &= !silencing.standing.iter().any(|standing| is_it(standing.record));
                }
                _ => {}
            }
        }
    }
}

/// Keeps `shared` up to date, and wakes its receivers at every event. It is `None` until something is known.
pub async fn follow(journal: Journal, shared: watch::Sender<Option<RecentTrips>>) {
    let note = |events: &[Stored]| {
        let events = Vec::from_iter(events.iter().filter_map(|stored| stored.event().ok()));
        shared.send_modify(|known| {
            if known.is_some() || events.iter().any(|event| trip_of(event).is_some()) {
                let known = known.get_or_insert_default();
                events.into_iter().for_each(|event| known.note(event));
            }
        });
    };
    let mut cursor = journal.cursor_from_now();
    let new = async {
        loop {
            let events = cursor.next(EVENTS_AT_ONCE).await;
            note(&events);
            events.last().inspect(|last| cursor.delivered(last.id));
        }
    };
    let earlier = async {
        let classes = Vec::from_iter(AlarmClass::VARIANTS.iter().copied().filter(|class| class.trips()));
        let newest = |limit| Filter { limit, newest: true, ..Filter::default() };
        let filters = [
            Filter { trips: true, ..newest(MOST_KEPT + 1) },
            Filter { classes, ..newest(SEARCHED) },
            Filter { kinds: vec!["unconfirmed".into()], ..newest(MOST_KEPT / 4) },
            Filter {
                kinds: ["accepted", "shelved", "maintenance"].map(Into::into).into(),
                ..newest(SEARCHED)
            },
        ];
        loop {
            let filters = filters.clone();
            let read = journal.read(move |reader| {
                filters.iter().map(|filter| reader.events(filter)).collect::<Result<Vec<_>, _>>()
            });
            match read.await {
                Ok(events) => {
                    shared.send_modify(|known| _ = known.get_or_insert_default());
                    let mut events = events.concat();
                    events.sort_by_key(|stored| stored.id);
                    break note(&events);
                }
                Err(_) => tokio::time::sleep(RETRY).await,
            }
        }
    };
    tokio::join!(new, earlier);
}
