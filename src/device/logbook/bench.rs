//! A set on a test bench, whose true hours, energy and fuel follow from arithmetic.

use super::observation::{CounterValue, EngineState};
use super::{Aged, Logbook, Observation, Postings};
use crate::model::upkeep::Upkeep;
use crate::model::{Alarm, AlarmClass, Change, Edge, Event, Time};

pub const LITRES_A_KWH: f64 = 0.25;

#[derive(Debug)]
pub struct LogbookBench {
    pub logbook: Logbook,
    pub upkeep: Upkeep,
    /// What was posted, and at which time.
    pub posted: Vec<(Time, Postings)>,
    /// The PC's clock.
    pub time: Time,
    pub mode: &'static str,
    pub mains: Option<bool>,
    pub fuel_percent: Option<f64>,
    pub battery_volts: Option<f64>,
    /// The true hours, starts, kWh and litres.
    pub lifetime: [f64; 4],
    /// The step of each of the controller's counters, or 0 if it lacks that one.
    pub steps: [f64; 4],
    /// Whether the set can be read.
    pub in_sight: bool,
    /// The most seconds between two looks.
    pub pace: f64,
    /// Whether the service has looked since it started.
    pub has_looked: bool,
    engine: EngineState,
    kilowatts: f64,
}

impl LogbookBench {
    /// A set of 500 kW in standby.
    pub fn new(name: &str, time: Time) -> Self {
        let mut bench = Self {
            logbook: Logbook::new(name.into()),
            upkeep: Upkeep { rated_kilowatts: Some(500.0), ..Upkeep::default() },
            posted: Vec::new(),
            time,
            mode: "auto",
            mains: Some(true),
            fuel_percent: None,
            battery_volts: None,
            lifetime: [1000.0, 200.0, 300_000.0, 80_000.0],
            steps: [0.0001, 1.0, 0.1, 1.0],
            in_sight: true,
            pace: 60.0,
            has_looked: false,
            engine: EngineState::Stopped,
            kilowatts: 0.0,
        };
        bench.look(0.0);
        bench
    }

    pub fn stand(&mut self, seconds: f64) -> &mut Self {
        self.spend(EngineState::Stopped, 0.0, seconds)
    }

    pub fn crank(&mut self, seconds: f64) -> &mut Self {
        self.spend(EngineState::Cranking, 0.0, seconds)
    }

    /// The breaker is closed unless the load is 0.
    pub fn carry(&mut self, kilowatts: f64, seconds: f64) -> &mut Self {
        self.spend(EngineState::Running, kilowatts, seconds)
    }

    pub fn with(&mut self, change: impl FnOnce(&mut Self)) -> &mut Self {
        change(self);
        self
    }

    pub fn tell(&mut self, change: Change) -> &mut Self {
        let mut postings = Postings::default();
        self.logbook
            .note(&Event::new(self.logbook.device.clone(), self.time, change, "Text".into()), &mut postings);
        self.logbook.book(postings.clone());
        self.posted.push((self.time, postings));
        self
    }

    pub fn raise(&mut self, class: AlarmClass, id: &str) -> &mut Self {
        self.tell(Change::Alarm { edge: Edge::Raised, alarm: Alarm::new(class, id) })
    }

    /// It is looked at half a second after each change, and then at its pace.
    fn spend(&mut self, engine: EngineState, kilowatts: f64, seconds: f64) -> &mut Self {
        self.lifetime[1] += f64::from(engine == EngineState::Running && self.engine != EngineState::Running);
        (self.engine, self.kilowatts) = (engine, kilowatts);
        let (mut left, mut step) = (seconds, 0.5_f64);
        while left > 0.0 {
            let hours = if engine == EngineState::Running { step / 3600.0 } else { 0.0 };
            let gains = [hours, 0.0, kilowatts * hours, kilowatts * hours * LITRES_A_KWH];
            self.lifetime.iter_mut().zip(gains).for_each(|(count, gain)| *count += gain);
            self.look(step);
            left -= step;
            step = left.min(self.pace - self.time.seconds() % self.pace);
        }
        self
    }

    fn look(&mut self, seconds: f64) {
        let (began, mut postings) = (self.time, Postings::default());
        self.time.0 += (seconds * 1000.0).round() as i64;
        let seen = if self.in_sight { self.observation() } else { Observation::default() };
        let elapsed = std::mem::replace(&mut self.has_looked, true).then_some(seconds);
        self.logbook.observe(&seen, self.time, elapsed, &self.upkeep, &mut postings);
        self.logbook.book(postings.clone());
        self.posted.push((began, postings));
    }

    fn observation(&self) -> Observation {
        let count = |place: usize| match self.steps[place] {
            0.0 => CounterValue::Absent,
            step => CounterValue::Read((self.lifetime[place] / step + 1e-6).floor() * step),
        };
        Observation {
            engine: Some(Aged { value: self.engine, age: 0.0 }),
            on_load: Some(Aged { value: self.kilowatts > 0.0, age: 0.0 }),
            mains_normal: self.mains.map(|value| Aged { value, age: 0.0 }),
            mode: Some(self.mode.into()),
            starter: Some(Aged { value: self.engine == EngineState::Cranking, age: 0.0 }),
            battery: self.battery_volts.map(|value| Aged { value, age: 0.0 }),
            kilowatts: Some(self.kilowatts),
            fuel_percent: self.fuel_percent,
            counters: std::array::from_fn(count),
            ..Observation::default()
        }
    }

    /// Lets `meanwhile` happen while the service is stopped. Its logbook comes back from JSON.
    pub fn unwatched(&mut self, meanwhile: impl FnOnce(&mut Self)) -> &mut Self {
        let (saved, posted) = (crate::model::json(&self.logbook), self.posted.len());
        meanwhile(self);
        self.posted.truncate(posted);
        (self.logbook, self.has_looked) = (serde_json::from_str(&saved).unwrap(), false);
        self
    }
}
