//! Reads each set's past for its readiness, and keeps it up to date without reading anything twice.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use crate::analysis::readiness::{HOURS_BACK, KEYS, Past, RUNS_BACK};
use crate::config::DeviceConfig;
use crate::device::logbook::{Entry, Run};
use crate::model::{Name, Time};
use crate::store::history::{HistoryReader, Resolution, Selection};

/// One query reads no more than this, so that even a large plant's stays within its budget.
const HOURS_AT_ONCE: Duration = Duration::from_hours(15 * 24);
pub const SETS_AT_ONCE: usize = 16;

#[derive(Clone, Debug)]
pub struct Pasts {
    /// Each set's, up to the hour `until`.
    sets: HashMap<Name, (Arc<DeviceConfig>, Past)>,
    until: Time,
}

impl Pasts {
    pub fn new(sets: impl Iterator<Item = Arc<DeviceConfig>>, now: Time) -> Self {
        let sets = sets.map(|set| (set.name.clone(), (set, Past::default()))).collect();
        Self { sets, until: Resolution::Hours.floor(now.minus(HOURS_BACK)) }
    }

    /// Whether the clock has since been set so far that it should begin again.
    pub fn is_outdated(&self, now: Time) -> bool {
        now < self.until || self.until < now.minus(HOURS_BACK * 2)
    }

    /// Takes in some more hours. Once it has them all, it returns each set's past with the present hour.
    pub fn read_hours(
        &mut self,
        reader: HistoryReader,
        now: Time,
    ) -> rusqlite::Result<Option<HashMap<Name, Past>>> {
        let (present, keys) = (Resolution::Hours.floor(now), KEYS.map(Name::from));
        let (until, selection) =
            (present.min(self.until.plus(HOURS_AT_ONCE)), Selection { device: None, keys: &keys });
        reader.scan(Resolution::Hours, self.until..until, selection, |name, hour, bucket| {
            if let Some((set, past)) = self.sets.get_mut(name) {
                past.add_hour(hour, &bucket, &set.upkeep.readiness);
            }
        })?;
        self.until = until;
        if until < present {
            return Ok(None);
        }
        let mut pasts =
            HashMap::from_iter(self.sets.iter().map(|(name, (_, past))| (name.clone(), past.clone())));
        reader.scan(Resolution::Hours, present..Time(present.0 + 1), selection, |name, hour, bucket| {
            pasts.get_mut(name).into_iter().for_each(|past| past.add_present_hour(hour, &bucket))
        })?;
        Ok(Some(pasts))
    }

    pub fn set_runs(&mut self, runs: HashMap<Name, Vec<Run>>) {
        for (name, runs) in runs {
            self.sets.get_mut(&name).into_iter().for_each(|(_, past)| past.set_runs(runs.clone()));
        }
    }
}

/// The runs of these sets, oldest first.
pub fn runs_of(
    reader: HistoryReader,
    sets: &[String],
    now: Time,
) -> rusqlite::Result<HashMap<Name, Vec<Run>>> {
    let mut runs = HashMap::<Name, Vec<Run>>::new();
    for entry in reader.log(now.minus(RUNS_BACK)..Time(i64::MAX), sets)? {
        if let Entry::Run(run) = entry {
            runs.entry(run.device.clone()).or_default().push(*run);
        }
    }
    Ok(runs)
}
