//! A set in maintenance is no standby, and one that is left out of auto afterwards gets a warning.

use super::machine::{Machine, Output};
use crate::model::Moment;
use crate::model::upkeep::left_out_of_auto;

impl Machine {
    pub fn set_maintenance(&mut self, in_maintenance: bool) {
        self.snapshot.in_maintenance = in_maintenance;
        let is_watched = self.config.limits().iter().any(|limit| limit.alarm == left_out_of_auto());
        if in_maintenance && is_watched && !self.detector.alarm_state().awaits_auto {
            (self.detector.amend().awaits_auto, self.saved_at) = (true, None);
        }
    }

    /// The warning stands until the set is next seen in auto. From then on, its mode is its operator's choice.
    pub(super) fn watch_return_to_auto(&mut self, at: Moment, output: &mut Output) {
        if self.snapshot.in_maintenance || !self.detector.alarm_state().awaits_auto {
            return;
        }
        let Some(in_auto) = self.snapshot.is_in_auto(at.instant) else { return };
        if in_auto {
            (self.detector.amend().awaits_auto, self.saved_at) = (false, None);
        }
        let findings = self.detector.decide_limits([(left_out_of_auto(), !in_auto)].into_iter(), at.time);
        self.report(findings, "", at, output);
    }
}
