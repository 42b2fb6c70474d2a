//! Keeps each set's past and the service log up to date, and makes events of what readiness finds.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::analysis::readiness::{Finding, Telling};
use crate::model::service_log::ServiceLog;
use crate::model::{Change, Event, Moment, Name, Time, now};
use crate::plant::{Device, Plant};
use crate::profile::DeviceKind;
use crate::report::pasts::{Pasts, SETS_AT_ONCE, runs_of};
use crate::sink::Sources;
use crate::sink::readiness::PastsKnown;
use crate::store::DiskError;
use crate::store::journal::Filter;

/// How often it looks for a run that has begun or ended, and how often it weighs every set.
const LOOK_EVERY: Duration = Duration::from_secs(1);
const WEIGH_EVERY: Duration = Duration::from_secs(2);

/// The hours change slowly. The service log changes only by an action, which renews it, or by a salvage.
const READ_HOURS_EVERY: Duration = Duration::from_secs(60);
const READ_LOG_EVERY: Duration = Duration::from_secs(600);
const RETRY: Duration = Duration::from_secs(10);

/// The most events from which it learns what was told before a restart.
const MOST_RECALLED: usize = 5000;

struct ReadinessWatch {
    sources: Sources,
    plant: Arc<Plant>,
    pasts: Pasts,
    /// The version of each set's run log that `pasts` has, and the service log that those runs were corrected by.
    versions: HashMap<Name, u64>,
    corrected_by: Arc<ServiceLog>,
    /// `None` until the journal has said what was told.
    tellings: Option<HashMap<Name, Telling>>,
    hours_due: Instant,
    log_due: Instant,
    weighing_due: Instant,
    retry_at: Instant,
}

/// Begins afresh with each config.
pub async fn keep_watching(sources: Sources) {
    let mut plants = sources.plant.clone();
    loop {
        let mut watch = ReadinessWatch::new(sources.clone(), plants.borrow_and_update().clone());
        loop {
            watch.look().await;
            tokio::select! {
                _ = plants.changed() => break,
                () = tokio::time::sleep(LOOK_EVERY) => {}
            }
        }
    }
}

fn sets(plant: &Plant) -> impl Iterator<Item = &Arc<Device>> {
    plant.devices().filter(|device| device.config.profile.kind == DeviceKind::Generator)
}

impl ReadinessWatch {
    fn new(sources: Sources, plant: Arc<Plant>) -> Self {
        let (pasts, now) = (Pasts::new(sets(&plant).map(|set| set.config.clone()), Time::now()), now());
        let (versions, corrected_by, tellings) = Default::default();
        let [hours_due, log_due, weighing_due, retry_at] = [now; 4];
        Self {
            sources,
            plant,
            pasts,
            versions,
            corrected_by,
            tellings,
            hours_due,
            log_due,
            weighing_due,
            retry_at,
        }
    }

    async fn look(&mut self) {
        if now() >= self.log_due {
            let renewed = self.sources.renew_service_log().await;
            self.log_due = now() + if renewed.is_ok() { READ_LOG_EVERY } else { RETRY };
        }
        if now() >= self.retry_at
            && let Err(cause) = self.read_pasts().await
        {
            (self.retry_at, self.hours_due) = (now() + RETRY, now());
            // The past that was last read is better than none.
            self.sources.gathered.send_if_modified(|gathered| {
                let has_none = !matches!(gathered.pasts, PastsKnown::Read(_));
                has_none.then(|| gathered.pasts = PastsKnown::Unreadable(cause.to_string())).is_some()
            });
        }
        if now() >= self.weighing_due {
            self.weighing_due = now() + WEIGH_EVERY;
            self.tell().await;
        }
    }

    async fn read_pasts(&mut self) -> Result<(), DiskError> {
        let (history, time) = (self.sources.history.clone(), Time::now());
        if !history.is_enabled() {
            self.sources.gathered.send_modify(|gathered| gathered.pasts = PastsKnown::Read(HashMap::new()));
            return Ok(());
        }
        if self.pasts.is_outdated(time) {
            *self = Self {
                tellings: self.tellings.take(),
                ..Self::new(self.sources.clone(), self.plant.clone())
            };
        }
        let log = history.service_log();
        if !Arc::ptr_eq(&log, &self.corrected_by) {
            (self.corrected_by, self.versions) = (log, HashMap::new());
        }
        let versions =
            sets(&self.plant).map(|set| (set.config.name.clone(), set.view(Moment::now()).run_log_version));
        let changed =
            Vec::from_iter(versions.filter(|(name, version)| self.versions.get(name) != Some(version)));
        if changed.is_empty() && now() < self.hours_due {
            return Ok(());
        }
        for some in changed.chunks(SETS_AT_ONCE) {
            let names = Vec::from_iter(some.iter().map(|(name, _)| name.to_string()));
            self.pasts.set_runs(history.read(move |reader| runs_of(reader, &names, time)).await?);
            self.versions.extend(some.iter().cloned());
        }
        let mut read = None;
        while read.is_none() {
            let before = self.pasts.clone();
            (self.pasts, read) = history
                .read(move |reader| {
                    let mut pasts = before.clone();
                    pasts.read_hours(reader, time).map(|read| (pasts, read))
                })
                .await?;
        }
        self.hours_due = now() + READ_HOURS_EVERY;
        self.sources
            .gathered
            .send_modify(|gathered| gathered.pasts = PastsKnown::Read(read.unwrap_or_default()));
        Ok(())
    }

    async fn tell(&mut self) {
        if self.tellings.is_none() {
            self.tellings = self.recall().await;
        }
        let at = Moment::now();
        for set in sets(&self.plant) {
            let Some((assessment, tellings)) = self.sources.readiness_of(set, at).zip(self.tellings.as_mut())
            else {
                continue;
            };
            let (name, after) = (&set.config.name, set.config.upkeep.readiness.tell_after);
            for (edge, Finding { check, readiness, text }) in
                tellings.entry(name.clone()).or_default().follow(&assessment, after, at.instant)
            {
                self.sources.journal.add(Event::new(
                    name.clone(),
                    at.time,
                    Change::Readiness { edge, check, readiness },
                    text,
                ));
            }
        }
        let told = self.tellings.iter().flatten().map(|(name, telling)| (name.clone(), telling.told()));
        let told = told.filter(|(_, checks)| !checks.is_empty()).collect();
        self.sources.gathered.send_modify(|gathered| gathered.told = told);
    }

    async fn recall(&self) -> Option<HashMap<Name, Telling>> {
        let filter =
            Filter { kinds: vec!["readiness".into()], newest: true, ..Filter::after(0, MOST_RECALLED) };
        let mut tellings = HashMap::<Name, Telling>::new();
        for event in
            self.sources.journal.events(filter).await.ok()?.iter().filter_map(|stored| stored.event().ok())
        {
            if let (Change::Readiness { edge, check, readiness }, Some(set)) =
                (event.change, self.plant.device(&event.device))
            {
                tellings
                    .entry(set.config.name.clone())
                    .or_default()
                    .note(edge, Finding { check, readiness, text: event.text });
            }
        }
        Some(tellings)
    }
}
