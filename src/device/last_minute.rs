//! The last minute of a device's recorded words, kept raw until a trip calls for them.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::snapshot::Snapshot;
use crate::model::{Block, Moment, Name, Sample, Span, Value, Values};
use crate::profile::{Point, Profile};

/// A trip record's minute, and time for the journal to fetch it.
const KEPT: Duration = Duration::from_secs(65);

/// A longer pause between two reads is a gap. A gap ages the kept reads by only `GAP_COUNTS`, so the minute
/// before an outage survives it.
const GAP: Duration = Duration::from_secs(10);
const GAP_COUNTS: Duration = Duration::from_secs(1);

/// Reads this close together make one sample, unless they repeat a key.
const TOGETHER: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, Default)]
pub struct LastMinute {
    reads: VecDeque<KeptRead>,
    /// The recorded words of those reads, end to end.
    words: VecDeque<u16>,
}

#[derive(Clone, Copy, Debug)]
struct KeptRead {
    at: Moment,
    /// How long the device had been read by then, leaving out the gaps.
    watched: Duration,
    start: u32,
    len: u16,
}

impl KeptRead {
    fn recorded_spans(self, profile: &Profile) -> impl Iterator<Item = Span> {
        let span = Span::new(self.start as usize, self.len.into());
        profile.recorded.iter().filter_map(move |run| run.overlap(span))
    }
}

impl LastMinute {
    pub fn push(&mut self, profile: &Profile, block: Block, at: Moment) {
        let watched = self.reads.back().map_or(Duration::ZERO, |last| {
            let pause = at.instant - last.at.instant;
            last.watched + if pause > GAP { GAP_COUNTS } else { pause }
        });
        while let Some(old) = self.reads.pop_front_if(|old| watched - old.watched > KEPT) {
            self.words.drain(..old.recorded_spans(profile).map(Span::len).sum::<usize>());
        }
        let entry = KeptRead { at, watched, start: block.start as u32, len: block.words.len() as u16 };
        let before = self.words.len();
        for words in entry.recorded_spans(profile).filter_map(|span| block.get(span)) {
            self.words.extend(words);
        }
        if self.words.len() > before {
            self.reads.push_back(entry);
        }
    }

    /// The values read after `after` and up to `until`, stamped by the wall clock as it stood at `clock`.
    pub fn samples(
        &self,
        snapshot: &Snapshot,
        clock: Moment,
        after: Option<Instant>,
        until: Instant,
    ) -> Vec<Sample> {
        let profile = &*snapshot.profile;
        let mut samples: Vec<(Instant, Sample)> = Vec::new();
        let mut image = vec![0; profile.image_words().last().map_or(0, |span| span.end)];
        // The points for which the controller has last had a value of its own, so that the ECU's is not wanted.
        let mut has_own = vec![false; profile.points.len()];
        let mut words = self.words.iter();
        for entry in &self.reads {
            let addresses = entry.recorded_spans(profile).flat_map(Span::range);
            addresses.zip(&mut words).for_each(|(address, word)| image[address] = *word);
            let (instant, time) = (entry.at.instant, clock.stamp(entry.at));
            let read = Span::new(entry.start as usize, entry.len.into());
            let image = Block { start: 0, words: &image };
            let value_of = |point: &Point| {
                (point.recorded && read.covers(point.span) && snapshot.exists(point)).then_some(())?;
                point.decode(image).filter(|value| snapshot.is_possible(point, value))
            };
            for index in profile.engine.iter().flat_map(|engine| engine.stand_ins.keys()) {
                has_own[*index] =
                    value_of(&profile.points[*index]).map_or(has_own[*index], |own| own != Value::Null);
            }
            if Some(instant) <= after || instant > until {
                continue;
            }
            let shown = |(index, (key, point)): (usize, (&Name, &Point))| {
                let value = match profile.stand_in(index).filter(|_| !has_own[index]) {
                    Some(stand_in) => value_of(stand_in).filter(|value| *value != Value::Null),
                    None => value_of(point),
                };
                Some((key.clone(), value?))
            };
            let values: Values = profile.points.iter().enumerate().filter_map(shown).collect();
            if values.is_empty() {
                continue;
            }
            match samples.last_mut() {
                Some((began, last))
                    if instant - *began < TOGETHER
                        && !values.keys().any(|key| last.values.contains_key(key)) =>
                {
                    last.values.extend(values);
                }
                _ => samples.push((instant, Sample { time, values })),
            }
        }
        samples.into_iter().map(|(_, sample)| sample).collect()
    }
}
