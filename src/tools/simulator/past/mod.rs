//! A past for the simulated plant. It goes through the real logbook, which marks all of it as simulated.

mod engine;
mod gauges;
mod timetable;
#[cfg(test)]
mod year_tests;

use std::collections::VecDeque;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use self::engine::{Engine, Installation};
use self::gauges::{Gauge, Gauges, Lifetime};
use self::timetable::{Doing, Spell};
use super::genset::{Genset, RATED_KW};
use crate::device::logbook::{Logbook, Observation, Postings};
use crate::model::catalogue::Catalogue;
use crate::model::rollup::DAY_MS;
use crate::model::upkeep::Upkeep;
use crate::model::{Alarm, AlarmClass, Change, Edge, Event, Name, Time};
use crate::profile::Profile;
use crate::store::history::{Archive, Batch, Resolution};

/// A change is seen between two looks this far apart, as if it were polled.
const POLL_MS: i64 = 500;

/// The set that the live story leaves in standby has a battery that fades, from and to so many days after the end.
const AILING_SET: usize = 3;
const FADING_DAYS: [i64; 2] = [-14, 4];

/// How far back the past goes, and how much of it is kept by the minute as well as by the hour.
#[derive(Clone, Copy, Debug)]
pub struct Past {
    pub length: Duration,
    pub minutes: Duration,
}

/// One set, on its way through its timetable.
#[derive(Debug)]
struct PastSet {
    time: Time,
    spells: VecDeque<Spell>,
    gauges: Gauges,
    kept: Vec<(Name, Gauge)>,
    logbook: Logbook,
    random: fastrand::Rng,
}

impl Past {
    /// Writes a new history that ends now. The sets' counters go on from where it leaves them.
    pub(super) fn write(self, folder: &Path, sets: &mut [Genset], calm: bool) -> Result<()> {
        let end = Time::now();
        let (start, first_minute) =
            (Resolution::Hours.floor(end.minus(self.length)), end.minus(self.minutes));
        let mut sets: Vec<&mut Genset> = sets.iter_mut().filter(|set| set.is_generator()).collect();
        let replay = |(place, set): (usize, &&mut Genset)| {
            let Genset { run_hours, kilowatt_hours, starts, ref controller, .. } = **set;
            let [from, to] = FADING_DAYS.map(|days| Time(end.0 + days * DAY_MS));
            let fading = (place == AILING_SET && !calm).then_some((from, to));
            let (lifetime, installation) = (
                Lifetime { run_hours, kilowatt_hours, starts },
                Installation { fading, ..Installation::default() },
            );
            PastSet::new(
                controller.name.clone(),
                controller.profile.clone(),
                lifetime,
                installation,
                place,
                start..end,
                calm,
            )
        };
        let mut replays = Vec::from_iter(sets.iter().enumerate().map(replay));
        let day = |began: i64| {
            let until = Time(began + DAY_MS).min(end);
            let tiers: &[Resolution] = if until > first_minute {
                &[Resolution::Minutes, Resolution::Hours]
            } else {
                &[Resolution::Hours]
            };
            let mut batch = Batch::default();
            replays.iter_mut().for_each(|replay| replay.play(until, tiers[0], until == end, &mut batch));
            (batch, tiers)
        };
        Archive::create(folder, (start.0..end.0).step_by(DAY_MS as usize).map(day))?;
        for (set, replay) in sets.iter_mut().zip(replays) {
            Lifetime { run_hours: set.run_hours, kilowatt_hours: set.kilowatt_hours, starts: set.starts } =
                replay.gauges.lifetime;
        }
        Ok(())
    }
}

impl PastSet {
    fn new(
        name: Name,
        profile: Arc<Profile>,
        lifetime: Lifetime,
        installation: Installation,
        place: usize,
        span: Range<Time>,
        calm: bool,
    ) -> Self {
        let spells =
            timetable::spells(span.clone(), place, profile.points.contains_key("mains.normal"), calm);
        let mut logbook = Logbook::new(name);
        logbook.simulated = true;
        Self {
            time: span.start,
            kept: (profile.points.iter().filter(|(_, point)| point.is_kept()))
                .filter_map(|(key, _)| Some((key.clone(), Gauge::of(key)?)))
                .collect(),
            gauges: Gauges::new(profile, spells[0], lifetime, Engine::new(installation, span.start)),
            spells: spells.into(),
            logbook,
            random: fastrand::Rng::with_seed(place as u64),
        }
    }

    /// Looks at the end of each bucket of `tier`, and on both sides of each change.
    fn play(&mut self, until: Time, tier: Resolution, is_last: bool, batch: &mut Batch) {
        while self.time < until {
            let change = self.spells.front().map_or(until, |spell| spell.time);
            let stops = [Time(change.0 - POLL_MS), change, tier.ceiling(Time(self.time.0 + 1))];
            self.look(stops.into_iter().filter(|stop| *stop > self.time).fold(until, Time::min), batch);
        }
        if is_last {
            let mut postings = Postings::default();
            self.logbook.close(&mut postings);
            batch.post(&self.logbook.device, until, postings);
        }
    }

    /// Lets the engine decide when a start that the timetable expects to succeed fires, and whether it does.
    fn crank(&mut self, began: Time) {
        if self.spells.front().is_none_or(|next| next.doing != Doing::Idling) {
            return;
        }
        let (seconds, fires) = self.gauges.engine.crank(&mut self.random);
        self.gauges.cranking_luck = 0.97 + 0.06 * self.random.f64();
        let ends = began.plus(Duration::from_secs_f64(seconds));
        let delay = Duration::from_millis((ends.0 - self.spells[0].time.0).max(0) as u64);
        let is_of_run = |spell: &&mut Spell| matches!(spell.doing, Doing::Idling | Doing::Carrying(_));
        for spell in self.spells.iter_mut().take_while(is_of_run) {
            (spell.time, spell.doing) =
                (spell.time.plus(delay), if fires { spell.doing } else { Doing::Standby });
        }
        (self.spells[0].time, self.spells[0].alarm) =
            (ends, (!fires).then_some((AlarmClass::Shutdown, "start_failure")));
    }

    fn look(&mut self, time: Time, batch: &mut Batch) {
        let since = std::mem::replace(&mut self.time, time);
        let (seconds, device) = (time.seconds() - since.seconds(), self.logbook.device.clone());
        let mut postings = Postings::default();
        if let Some(spell) = self.spells.pop_front_if(|spell| spell.time <= time) {
            self.gauges.lifetime.starts +=
                f64::from(spell.doing == Doing::Idling && self.gauges.spell.doing == Doing::Cranking);
            self.gauges.spell = spell;
            if spell.doing == Doing::Cranking {
                self.crank(time);
            }
            if let Some((class, id)) = spell.alarm {
                let text = Catalogue::built_in().alarms.get(id).map_or(id, |text| text).to_owned();
                let change = Change::Alarm { edge: Edge::Raised, alarm: Alarm::new(class, id) };
                self.logbook.note(&Event::new(device.clone(), time, change, text), &mut postings);
            }
        }
        self.gauges.advance(time, seconds);
        self.logbook.observe(
            &Observation::of(&self.gauges),
            time,
            Some(seconds),
            &Upkeep { rated_kilowatts: Some(RATED_KW), ..Upkeep::default() },
            &mut postings,
        );
        batch.post(&device, since, postings);
        let bucket = batch.bucket(&device, since);
        for (key, gauge) in &self.kept {
            bucket.add(key, gauge.spread(&self.gauges, seconds, &mut self.random));
        }
    }
}
