//! A clock that nobody can set, and that goes on over restarts. Silences and escalations are timed by it.
//!
//! Within one boot it follows the kernel's count of the time since then. Over a reboot only the wall clock
//! can say how long the PC was off. If that is wrong, the steady clock still never goes back.

use rustix::time::{ClockId, clock_gettime};

use super::schema::{Mark, Marks};
use crate::model::Time;

#[derive(Clone, Copy, Debug)]
pub struct SteadyClock {
    /// What is added to the time since the boot.
    offset_ms: i64,
    boot: Option<u64>,
}

/// The machine's own clocks at one moment.
#[derive(Clone, Copy, Debug)]
struct Clocks {
    boot: Option<u64>,
    since_boot_ms: u64,
    wall_ms: u64,
}

fn since_boot_ms() -> u64 {
    let since = clock_gettime(ClockId::Boottime);
    since.tv_sec as u64 * 1000 + since.tv_nsec as u64 / 1_000_000
}

/// A part of the kernel's id for this boot. The shipped unit hides the file, and sets the variable.
fn boot() -> Option<u64> {
    let id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").or_else(|_| std::env::var("BOOT_ID"));
    u64::from_str_radix(id.ok()?.replace('-', "").get(..15)?, 16).ok()
}

impl Clocks {
    fn now(boot: Option<u64>) -> Self {
        Self { boot, since_boot_ms: since_boot_ms(), wall_ms: Time::now().0.max(0) as u64 }
    }

    fn since(self, earlier: Self) -> u64 {
        let by_wall = self.wall_ms.saturating_sub(earlier.wall_ms);
        match (self.boot.zip(earlier.boot), self.since_boot_ms.checked_sub(earlier.since_boot_ms)) {
            (Some((this, that)), Some(exact)) if this == that => exact,
            (None, Some(at_least)) => by_wall.max(at_least),
            _ => by_wall.max(self.since_boot_ms),
        }
    }
}

impl SteadyClock {
    /// Goes on from the reading that [`Self::note`] left among the marks, or else from 0.
    pub fn resume(marks: &Marks) -> Self {
        let now = Clocks::now(boot());
        let mark = |mark| marks.get(&mark).copied();
        let resumed = || {
            let (since_boot_ms, wall_ms) = (mark(Mark::SinceBoot)?, mark(Mark::Wall)?);
            let boot = mark(Mark::Boot).filter(|boot| *boot != 0);
            Some(mark(Mark::Steady)? + now.since(Clocks { boot, since_boot_ms, wall_ms }))
        };
        Self { offset_ms: resumed().unwrap_or(0) as i64 - now.since_boot_ms as i64, boot: now.boot }
    }

    pub fn now_ms(self) -> u64 {
        since_boot_ms().saturating_add_signed(self.offset_ms)
    }

    pub fn note(self, marks: &mut Marks) {
        let Clocks { boot, since_boot_ms, wall_ms } = Clocks::now(self.boot);
        marks.extend([
            (Mark::Steady, since_boot_ms.saturating_add_signed(self.offset_ms)),
            (Mark::Boot, boot.unwrap_or(0)),
            (Mark::SinceBoot, since_boot_ms),
            (Mark::Wall, wall_ms),
        ]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: u64 = 86_400_000;
    const BEFORE: Clocks = Clocks { boot: Some(1), since_boot_ms: 500_000, wall_ms: 100 * DAY };

    #[test]
    fn within_one_boot_the_wall_clock_does_not_count() {
        for wall_ms in [0, 110 * DAY] {
            assert_eq!(Clocks { since_boot_ms: 503_000, wall_ms, ..BEFORE }.since(BEFORE), 3000);
        }
    }

    #[test]
    fn over_a_reboot_the_wall_clock_counts_unless_it_has_stood_still_or_gone_back() {
        let after = |wall_ms| Clocks { boot: Some(2), since_boot_ms: 20_000, wall_ms }.since(BEFORE);
        assert_eq!([103 * DAY, 100 * DAY, 0].map(after), [3 * DAY, 20_000, 20_000]);
    }

    #[test]
    fn without_the_id_of_the_boot_the_longer_time_counts() {
        let after = |wall_ms| Clocks { boot: None, since_boot_ms: 503_000, wall_ms }.since(BEFORE);
        assert_eq!([103 * DAY, 0].map(after), [3 * DAY, 3000]);
    }
}
