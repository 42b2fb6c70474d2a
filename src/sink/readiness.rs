//! Each set's readiness, for whoever shows it. The past is kept ready here, and the present is weighed when asked.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::Sources;
use crate::analysis::readiness::{Assessment, Evidence, Past, Present};
use crate::model::readiness::Check;
use crate::model::service_log::ServiceLog;
use crate::model::{Moment, Name};
use crate::plant::{Condition, Device};
use crate::profile::DeviceKind;
use crate::store::journal::Unreadable;

/// What the service has gathered for readiness.
#[derive(Debug, Default)]
pub struct Gathered {
    pub pasts: PastsKnown,
    pub told: HashMap<Name, BTreeSet<Check>>,
}

#[derive(Debug, Default)]
pub enum PastsKnown {
    #[default]
    NotYet,
    /// The history cannot be read, for this reason.
    Unreadable(String),
    /// It is empty while the history is off.
    Read(HashMap<Name, Past>),
}

impl Sources {
    /// `None` for a device that is no generator set. The verdict also goes into its snapshot, for the metrics and
    /// the servers.
    pub fn readiness_of(&self, device: &Device, at: Moment) -> Option<Assessment> {
        let config = Some(&*device.config).filter(|config| config.profile.kind == DeviceKind::Generator)?;
        let (view, handlings, units) = (device.view(at), self.journal.handlings(), self.plant.borrow().units);
        let unseen = Condition::of(&view).why_unseen(view.trouble.as_deref()).map(String::from);
        let maintenance = handlings.of(&config.name).and_then(|handling| handling.silence(None));
        let maintenance =
            maintenance.map(|silence| format!("It is in maintenance, by {}: {}", silence.by, silence.reason));
        let mut present = Present::of(config, &view, unseen, maintenance);
        let (gathered, no_past, none_told) = (self.gathered.borrow(), Past::default(), BTreeSet::new());
        let past;
        (past, present.lacks_past) = match &gathered.pasts {
            PastsKnown::Read(pasts) => (pasts.get(&config.name), None),
            PastsKnown::NotYet => (None, Some("it is still being read".into())),
            PastsKnown::Unreadable(cause) => (None, Some(cause.clone())),
        };
        let told = gathered.told.get(&config.name).unwrap_or(&none_told);
        let evidence = Evidence {
            present: &present,
            past: past.unwrap_or(&no_past),
            upkeep: &config.upkeep,
            told,
            units,
        };
        let assessment = evidence.weigh(config.name.clone());
        device.set_readiness(assessment.readiness);
        Some(assessment)
    }

    /// Every set's, the worst first.
    pub fn readiness(&self) -> Vec<Assessment> {
        let (plant, now) = (self.plant(), Moment::now());
        let mut all = Vec::from_iter(plant.devices().filter_map(|device| self.readiness_of(device, now)));
        all.sort_by_key(|set| Reverse(set.readiness));
        all
    }

    /// Reads the service log from the journal, and hands it to the history and to every set.
    pub async fn renew_service_log(&self) -> Result<Arc<ServiceLog>, Unreadable> {
        // In turns, so that an older reading never takes the place of a newer one.
        let _turn = self.service_log_turn.lock().await;
        let log = Arc::new(self.journal.read(|reader| reader.service_log()).await?);
        self.history.set_service_log(log.clone());
        self.plant().devices().for_each(|device| device.note_service_log(&log));
        Ok(log)
    }
}
