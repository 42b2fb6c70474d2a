//! Follows the list of an ECU's active faults, in which a fault may move from slot to slot.

use std::collections::BTreeSet;

use super::Ledger;
use crate::model::symptom::ECU_FAULTS;
use crate::model::{Block, Change, Edge, FaultCode, TimeQuality};
use crate::profile::Profile;

/// The indices of its points in the profile.
#[derive(Debug)]
pub(super) struct FaultList {
    count: usize,
    /// Each slot's SPN, and its FMI and OC.
    slots: Vec<[usize; 2]>,
    /// Whether it has been read since the last gap.
    followed: bool,
}

impl Ledger<'_> {
    /// Raises the listed faults, and clears the others that `would_list`. A fault that is missing from a list
    /// that is cut short, or from another source's, may still be active.
    pub(super) fn list_faults(
        &mut self,
        listed: &BTreeSet<FaultCode>,
        would_list: impl Fn(FaultCode) -> bool,
        time_quality: TimeQuality,
    ) {
        let known = self.alarm_state.fault_codes.clone();
        for &code in listed.difference(&known) {
            self.record(Change::FaultCode { edge: Edge::Raised, code }, time_quality);
        }
        for &code in known.difference(listed).filter(|code| would_list(**code)) {
            self.record(Change::FaultCode { edge: Edge::Cleared, code }, time_quality);
        }
    }
}

impl FaultList {
    pub fn of(profile: &Profile) -> Option<Self> {
        let index = |key: &str| profile.points.get_index_of(key);
        let slot =
            |n| Some([index(&format!("dm1.fault_{n}.spn"))?, index(&format!("dm1.fault_{n}.fmi_oc"))?]);
        Some(Self { count: index(ECU_FAULTS)?, slots: (1..).map_while(slot).collect(), followed: false })
    }

    pub fn forget(&mut self) {
        self.followed = false;
    }

    pub fn observe(
        &mut self,
        profile: &Profile,
        block: Block,
        first_read_quality: TimeQuality,
        ledger: &mut Ledger,
    ) {
        let Some((listed, whole)) = self.read(profile, block) else { return };
        let time_quality = if self.followed { TimeQuality::default() } else { first_read_quality };
        self.followed = true;
        ledger.list_faults(&listed, |code| whole && !code.is_first_hand(), time_quality);
    }

    /// The faults in the block, and whether they are all that the ECU has.
    fn read(&self, profile: &Profile, block: Block) -> Option<(BTreeSet<FaultCode>, bool)> {
        let number = |index: usize| profile.points[index].decode(block)?.number();
        let count = number(self.count)? as usize;
        let mut listed = BTreeSet::new();
        for &[spn, fmi_oc] in self.slots.iter().take(count) {
            listed.extend(FaultCode::new(number(spn)?, number(fmi_oc)?));
        }
        Some((listed, count <= self.slots.len()))
    }
}
