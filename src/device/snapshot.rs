//! What is known of a device, as consumers see it. Values are decoded on demand, and each one that is
//! absent has a reason.

use std::ops::Deref;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::alarm::TimedValue;
use super::belief::Doubts;
use super::counter::Counter;
use super::image::{Difference, Image};
use super::logbook::AtRest;
use crate::config::DeviceConfig;
use crate::model::catalogue::Kind;
use crate::model::readiness::Readiness;
use crate::model::service::ServiceDue;
use crate::model::symptom::{MAINS, RUNNING, SPEED, is_auto};
use crate::model::{AlarmState, Bit, Block, Classes, Moment, Span, Value, Values, Words};
use crate::profile::{DeviceKind, Form, Point, Profile};

/// For a profile without `engine.running`. Starter motors stay well under this speed.
pub(super) const RUNNING_RPM: f64 = 400.0;

/// A sensor may read this share of its range beyond it, as an oil pressure a little under zero.
const SENSOR_ERROR: f64 = 0.01;

/// Why a point has no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Quality {
    Offline,
    /// The device repeats words that never change.
    Stalled,
    /// Its turn on the wire has not come yet.
    Unread,
    /// The controller will not give its words.
    Refused,
    Stale,
    /// Its ECU is switched off with its engine.
    AtRest,
    /// It belongs to a module that has shown no sign of being there, or to a group that its ECU has never sent.
    NotFitted,
    /// The controller says that it has no reading.
    NoData,
    /// No set can have what its words say.
    Implausible,
    /// A counter has fallen or leapt, and the new value has yet to last.
    Withheld,
    /// One of the readings that a busbar's figure is computed from is absent.
    Incomplete,
}

#[derive(Clone, Debug)]
pub struct Snapshot {
    pub(super) profile: Arc<Profile>,
    pub(super) image: Image,
    /// A bit for each of the profile's modules.
    modules_seen: u128,
    /// In the order of the profile's counters.
    pub(super) counters: Vec<Counter>,
    pub(super) refused: Arc<[Span]>,
    /// The catalogue's ranges are those of generating sets, so a user's own profile is taken at its word.
    check_values: bool,
    /// Whether a gateway is repeating the last words of a controller that it has lost.
    pub stalled: bool,
    /// Whether the ECU, which is the device or its engine's, is switched off with its engine.
    pub at_rest: bool,
    pub alarm_state: Arc<AlarmState>,
    pub active_classes: Classes,
    pub online: bool,
    /// Why it is offline.
    pub trouble: Option<Arc<str>>,
    pub last_success: Option<Moment>,
    pub doubts: Doubts,
    /// A set's rating: the config's, or else what its controller's kilowatts and percent imply.
    pub rated_kilowatts: Option<f64>,
    /// Rises whenever a run or an outage begins, ends or changes its outcome.
    pub run_log_version: u64,
    pub in_maintenance: bool,
    /// What its gauges show once its engine has stood for a while.
    pub standstill: Option<AtRest>,
    /// How each of the config's jobs stands.
    pub services: Arc<[ServiceDue]>,
    /// As the service last weighed it. Only a generator set has one.
    pub readiness: Option<Readiness>,
}

/// A snapshot, and the moment by which its values are fresh or stale.
#[derive(Debug)]
pub struct View {
    pub at: Moment,
    pub snapshot: Arc<Snapshot>,
}

impl Snapshot {
    pub(super) fn new(config: &DeviceConfig, alarm_state: Arc<AlarmState>) -> Self {
        let profile = config.profile.clone();
        let counter = |index: &usize| {
            let point = &profile.points[*index];
            Counter::new(point, config.check_replies, alarm_state.counters.get(point.key()).copied())
        };
        Self {
            image: Image::new(&profile.image_words()),
            modules_seen: 0,
            counters: profile.counters.iter().map(counter).collect(),
            refused: Arc::default(),
            check_values: config.check_replies && profile.path.is_none(),
            stalled: false,
            at_rest: false,
            active_classes: Classes::default(),
            online: false,
            trouble: None,
            last_success: None,
            doubts: Doubts::default(),
            rated_kilowatts: None,
            run_log_version: 0,
            in_maintenance: false,
            standstill: None,
            services: Arc::default(),
            readiness: None,
            alarm_state,
            profile,
        }
    }

    /// Takes in believed words. Returns whether a counter has just leapt.
    pub(super) fn store(
        &mut self,
        block: Block,
        difference: Difference,
        at: Moment,
        lifetime: Duration,
    ) -> bool {
        (self.last_success, self.trouble, self.online) = (Some(at), None, true);
        let Self { profile, modules_seen, .. } = self;
        for (number, module) in profile.modules.iter().enumerate().filter(|_| difference.is_any()) {
            if *modules_seen & (1 << number) == 0 && module.appears_in(&profile.points, block) {
                *modules_seen |= 1 << number;
            }
        }
        self.store_words(block, at, lifetime)
    }

    /// The same for words that show nothing of the device itself, as its engine's ECU sent them.
    pub(super) fn store_words(&mut self, block: Block, at: Moment, lifetime: Duration) -> bool {
        let Self { profile, image, counters, .. } = self;
        image.store(block, at, lifetime);
        // On CAN a point may span two frames: it is judged when its last word arrives.
        let completed = |index: usize| {
            let point = &profile.points[index];
            let ends_here = block.span().range().contains(&(point.span.end - 1));
            let is_fresh = |span| image.read_at(span, at.instant).is_some();
            let has_factor = || point.depends_on().is_none_or(|word| is_fresh(Span::new(word, 1)));
            (ends_here && is_fresh(point.span) && has_factor()).then(|| point.decode(&*image))?
        };
        let mut leapt = false;
        for (counter, index) in counters.iter_mut().zip(&profile.counters) {
            if let Some(Value::Number(value)) = completed(*index) {
                leapt |= counter.would_leap(value, at.instant);
                counter.observe(value, at.instant);
            }
        }
        leapt
    }

    /// `None` while its mode is not known.
    pub fn is_in_auto(&self, now: Instant) -> Option<bool> {
        let (Value::Text(mode), _) = self.by_key("mode", now)? else { return None };
        Some(is_auto(&mode))
    }

    pub fn profile(&self) -> &Arc<Profile> {
        &self.profile
    }

    pub fn exists(&self, point: &Point) -> bool {
        point.module.is_none_or(|module| self.modules_seen & (1 << module) != 0)
    }

    /// Whether the value is one that some set could have.
    pub(super) fn is_possible(&self, point: &Point, value: &Value) -> bool {
        match (value, &point.measurement.range) {
            (Value::Number(number), Some(range)) if self.check_values => {
                let margin = (range.end() - range.start()) * SENSOR_ERROR;
                (range.start() - margin..=range.end() + margin).contains(number)
            }
            _ => true,
        }
    }

    /// Whether the point's module has failed, or is an intermittent one that now shows no data.
    fn is_dark(&self, point: &Point, now: Instant) -> bool {
        let Some(module) = point.module.map(|module| &self.profile.modules[module]) else { return false };
        let is_set = |bit: Bit| {
            self.fresh(Span::new(bit.word(), 1), now).is_some_and(|word| word[0] & bit.mask() != 0)
        };
        module.failure.is_some_and(is_set)
            || (module.intermittent && !module.shows_life(&self.profile.points, &self.image))
    }

    fn fresh(&self, span: Span, now: Instant) -> Option<&[u16]> {
        self.image.read_at(span, now).and(self.image.words(span))
    }

    fn counter(&self, index: usize) -> Option<&Counter> {
        (self.profile.points[index].measurement.kind == Kind::Counter).then_some(())?;
        self.counters.get(self.profile.counters.binary_search(&index).ok()?)
    }

    /// Whether the controller will not give some of these words.
    pub fn refuses(&self, span: Span) -> bool {
        self.refused.iter().any(|refused| refused.overlap(span).is_some())
    }

    /// When the words were read, or why they are not fresh.
    fn read_at(&self, span: Span, now: Instant) -> Result<Moment, Quality> {
        self.image.read_at(span, now).ok_or_else(|| match () {
            () if !self.online => Quality::Offline,
            () if self.at_rest && self.profile.is_from_ecu(span) => Quality::AtRest,
            () if self.profile.is_from_ecu(span) && !self.image.was_ever_read(span) => Quality::NotFitted,
            () if self.refuses(span) => Quality::Refused,
            () if self.image.is_followed(span) => Quality::Stale,
            () => Quality::Unread,
        })
    }

    /// A value of `Null` is the controller's own word that it has none.
    pub(super) fn assess(&self, index: usize, now: Instant) -> Result<(Value, Moment), Quality> {
        let own = self.assess_own(index, now);
        let has_none = matches!(
            own,
            Ok((Value::Null, _)) | Err(Quality::NotFitted | Quality::NoData | Quality::Refused)
        );
        let of_ecu = |point: &Point| {
            let value = point
                .decode(&self.image)
                .filter(|value| *value != Value::Null && self.is_possible(point, value));
            value.zip(self.image.read_at(point.span, now))
        };
        self.profile.stand_in(index).filter(|_| has_none).and_then(of_ecu).map_or(own, Ok)
    }

    fn assess_own(&self, index: usize, now: Instant) -> Result<(Value, Moment), Quality> {
        let point = &self.profile.points[index];
        if matches!(point.form, Form::Stalled) {
            return Ok((Value::Flag(self.stalled), self.read_at(self.profile.probe(), now)?));
        }
        let read_at = self.read_at(point.span, now)?;
        point.depends_on().map(|word| self.read_at(Span::new(word, 1), now)).transpose()?;
        match () {
            () if self.stalled => Err(Quality::Stalled),
            () if !self.exists(point) => Err(Quality::NotFitted),
            () if self.is_dark(point, now) => Err(Quality::NoData),
            () if self.counter(index).is_some_and(Counter::withholds) => Err(Quality::Withheld),
            () => {
                let value = point.decode(&self.image).filter(|value| self.is_possible(point, value));
                match value.ok_or(Quality::Implausible)? {
                    Value::Null if self.profile.kind == DeviceKind::Busbar => Err(Quality::Incomplete),
                    value => Ok((value, read_at)),
                }
            }
        }
    }

    /// The value of a key, and when it was read. A profile that lacks `engine.running` has it from the speed.
    pub(super) fn by_key(&self, key: &str, now: Instant) -> TimedValue {
        match self.profile.points.get_index_of(key) {
            Some(index) => self.assess(index, now).ok().map(|(value, read)| (value, read.instant)),
            None if key == RUNNING && self.at_rest && self.profile.is_j1939() => {
                Some((Value::Flag(false), now))
            }
            None if key == RUNNING => {
                let (speed, read) = self.by_key(SPEED, now)?;
                Some((Value::Flag(speed.number()? > RUNNING_RPM), read))
            }
            None => None,
        }
    }

    pub(super) fn values_at(&self, now: Instant, wanted: impl Fn(&Point) -> bool) -> Values {
        let points = self.profile.points.values().enumerate().filter(|(_, point)| wanted(point));
        points
            .filter_map(|(index, point)| Some((point.key().clone(), self.assess(index, now).ok()?.0)))
            .collect()
    }

    /// The points that this device has, by index: all but those of modules that have not shown up.
    pub fn points(&self) -> impl Iterator<Item = (usize, &Point)> {
        self.profile
            .points
            .values()
            .enumerate()
            .filter(|(index, point)| self.exists(point) || self.profile.stand_in(*index).is_some())
    }

    /// Changes whenever `points` does.
    pub fn modules_seen(&self) -> u64 {
        self.modules_seen.count_ones().into()
    }
}

impl Deref for View {
    type Target = Snapshot;

    fn deref(&self) -> &Snapshot {
        &self.snapshot
    }
}

impl View {
    /// The value of the profile's point number `index`, and when it was read.
    pub fn reading(&self, index: usize) -> Option<(Value, Moment)> {
        self.assess(index, self.at.instant).ok()
    }

    /// Why the point has no value, if it has none.
    pub fn quality(&self, index: usize) -> Option<Quality> {
        match self.assess(index, self.at.instant) {
            Ok((Value::Null, _)) if self.profile.points[index].is_in_several_states(&self.image) => {
                Some(Quality::Implausible)
            }
            Ok((Value::Null, _)) => Some(Quality::NoData),
            reading => reading.err(),
        }
    }

    /// The point's number, but a counter never steps back, so that a consumer can sum its rises.
    pub fn total(&self, index: usize) -> Option<f64> {
        let value = self.reading(index)?.0.number()?;
        Some(self.counter(index).map_or(value, Counter::total))
    }

    pub fn values(&self) -> Values {
        self.values_of(|_| true)
    }

    pub fn values_of(&self, wanted: impl Fn(&Point) -> bool) -> Values {
        self.values_at(self.at.instant, wanted)
    }

    /// Whether the engine runs, by the rule that the run log and the limits also use.
    pub fn running(&self) -> Option<bool> {
        let (Value::Flag(running), _) = self.by_key(RUNNING, self.at.instant)? else { return None };
        Some(running)
    }

    /// Whether the mains is read as failed, on a model that is watched for it.
    pub fn mains_failed(&self) -> bool {
        let index =
            self.profile.points.get_index_of(MAINS).filter(|index| self.profile.watched.contains(index));
        index.and_then(|index| self.reading(index)).is_some_and(|(normal, _)| normal == Value::Flag(false))
    }

    /// The words of `span`, if all are fresh.
    pub fn words(&self, span: Span) -> Option<&[u16]> {
        self.fresh(span, self.at.instant)
    }

    /// The age of the oldest of these spans that are fresh.
    pub fn oldest(&self, spans: &[Span]) -> Option<Duration> {
        let reads = spans.iter().filter_map(|span| self.image.read_at(*span, self.at.instant));
        reads.map(|read| read.instant).min().map(|instant| self.at.instant - instant)
    }
}
