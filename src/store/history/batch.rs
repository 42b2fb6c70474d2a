//! History on its way to the disk.

use std::collections::BTreeMap;

use crate::device::logbook::{Entry, Logbook, Postings};
use crate::model::rollup::{Bucket, HOUR_MS, MINUTE_MS, Totals};
use crate::model::{Name, Time};

/// The two widths of bucket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resolution {
    Minutes,
    Hours,
}

pub type Buckets = BTreeMap<(Time, Name), Bucket>;
pub type Logbooks = BTreeMap<Name, Logbook>;

/// It is written in one transaction, so a logbook never runs ahead of what it has posted.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    /// To be added to what the file has for those minutes.
    pub minutes: Buckets,
    pub entries: Vec<Entry>,
    /// Every set's, as they stand after the above.
    pub logbooks: Logbooks,
    /// Whether a run or an outage has begun, ended or become final.
    pub news: bool,
}

impl Resolution {
    pub fn millis(self) -> i64 {
        match self {
            Self::Minutes => MINUTE_MS,
            Self::Hours => HOUR_MS,
        }
    }

    /// The start of the bucket that holds `time`.
    pub fn floor(self, time: Time) -> Time {
        Time(time.0 - time.0.rem_euclid(self.millis()))
    }

    pub fn ceiling(self, time: Time) -> Time {
        self.floor(Time(time.0 + self.millis() - 1))
    }
}

impl Batch {
    pub fn bucket(&mut self, device: &Name, time: Time) -> &mut Bucket {
        self.minutes.entry((Resolution::Minutes.floor(time), device.clone())).or_default()
    }

    /// Takes what a logbook has posted during the minute that holds `time`.
    pub fn post(&mut self, device: &Name, time: Time, postings: Postings) {
        for (time, totals) in postings.backdated().chain([(time, postings.totals)]) {
            if totals != Totals::default() {
                self.bucket(device, time).totals += totals;
            }
        }
        self.news |= postings.news || !postings.entries.is_empty();
        self.entries.extend(postings.entries);
    }

    /// Takes on a later batch.
    pub fn append(&mut self, later: Self) {
        for (place, bucket) in later.minutes {
            self.minutes.entry(place).or_default().merge(&bucket);
        }
        self.entries.extend(later.entries);
        self.logbooks = later.logbooks;
        self.news |= later.news;
    }

    pub fn buckets(&self, tier: Resolution) -> Buckets {
        let mut buckets = Buckets::new();
        for ((time, device), bucket) in &self.minutes {
            buckets.entry((tier.floor(*time), device.clone())).or_default().merge(bucket);
        }
        buckets
    }
}
