//! Decides when a set's findings become events. Each is told once it has lasted, and again when it has gone.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use super::{Assessment, Finding};
use crate::model::Edge;
use crate::model::readiness::{Check, Readiness};

#[derive(Clone, Debug, Default)]
pub struct Telling {
    told: BTreeMap<Check, Finding>,
    /// Since when each check has differed from what was told.
    differs_since: BTreeMap<Check, Instant>,
}

impl Telling {
    /// Takes in what an earlier event has told.
    pub fn note(&mut self, edge: Edge, finding: Finding) {
        self.differs_since.remove(&finding.check);
        match edge {
            Edge::Raised => self.told.insert(finding.check, finding),
            Edge::Cleared => self.told.remove(&finding.check),
        };
    }

    pub fn told(&self) -> BTreeSet<Check> {
        self.told.keys().copied().collect()
    }

    /// What is to be told now. A finding that grows graver is told again.
    pub fn follow(&mut self, assessment: &Assessment, after: Duration, now: Instant) -> Vec<(Edge, Finding)> {
        let Assessment { findings, figures, .. } = assessment;
        let is_seen = findings.iter().all(|finding| finding.check != Check::Contact);
        // Work on a set upsets every reading, and what still stands afterwards is told then.
        let is_worked_on = findings.iter().any(|finding| finding.check == Check::Maintenance);
        let gravest = |check: Check| findings.iter().find(|finding| finding.check == check);
        let told_as = |check: Check| self.told.get(&check).map_or(Readiness::Ready, |told| told.readiness);
        let raised = findings.iter().filter(|finding| {
            !is_worked_on
                && !finding.check.has_other_event()
                && gravest(finding.check) == Some(finding)
                && finding.readiness > told_as(finding.check)
        });
        // What cannot be judged just now has not been mended.
        let is_judged = |check| match check {
            Check::Battery => figures.battery_volts.is_some(),
            _ => is_seen,
        };
        let cleared =
            self.told.values().filter(|told| gravest(told.check).is_none() && is_judged(told.check));
        let changes = raised.map(|finding| (Edge::Raised, finding.clone()));
        let mut changes = Vec::from_iter(changes.chain(cleared.map(|told| (Edge::Cleared, told.clone()))));
        self.differs_since.retain(|check, _| changes.iter().any(|(_, finding)| finding.check == *check));
        changes.retain(|(_, finding)| now - *self.differs_since.entry(finding.check).or_insert(now) >= after);
        changes.iter().for_each(|(edge, finding)| self.note(*edge, finding.clone()));
        changes
    }
}
