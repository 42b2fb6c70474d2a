//! Holds each class's summary bit against its named bits, and looks for set bits that have no name.

use std::collections::{BTreeMap, BTreeSet};

use super::check::{Agreement, Check};
use crate::model::words_read::{WordsRead, gather};
use crate::model::{AlarmClass, Bit, Span};
use crate::profile::{Field, Profile};

/// The summary and the named bits are read at different times. A state of theirs counts once both
/// have been read again this often and it has not changed.
const CONFIRMATIONS: u32 = 2;

#[derive(Debug, Default)]
pub struct AlarmBits {
    classes: BTreeMap<AlarmClass, Class>,
}

#[derive(Debug)]
struct Class {
    state: ClassState,
    /// When the words of `state` were last confirmed: the newest of them.
    confirmed_at: f64,
    confirmations: u32,
    /// Every state that has lasted.
    lasting: BTreeSet<ClassState>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct ClassState {
    live: Option<bool>,
    latched: bool,
    any_set: bool,
    unnamed: Vec<Bit>,
}

impl AlarmBits {
    pub fn observe(&mut self, profile: &Profile, reads: &[WordsRead]) {
        for field in &profile.fields {
            let Some((state, times)) = ClassState::of(field, reads) else { continue };
            let oldest = times.iter().copied().fold(f64::INFINITY, f64::min);
            let newest = times.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            let new = || Class {
                state: state.clone(),
                confirmed_at: newest,
                confirmations: 0,
                lasting: BTreeSet::new(),
            };
            let class = self.classes.entry(field.class).or_insert_with(new);
            if class.state != state {
                (class.state, class.confirmed_at, class.confirmations) = (state, newest, 0);
            } else if oldest > class.confirmed_at {
                (class.confirmed_at, class.confirmations) = (newest, class.confirmations + 1);
                if class.confirmations == CONFIRMATIONS {
                    class.lasting.insert(state);
                }
            }
        }
    }

    pub fn trust_one_read(&mut self) {
        self.classes.values_mut().for_each(|class| _ = class.lasting.insert(class.state.clone()));
    }

    pub fn checks(&self, profile: &Profile) -> impl Iterator<Item = Check> {
        let summarised = profile.fields.iter().any(|field| field.live.is_some());
        let named = !profile.fields.is_empty();
        summarised.then(|| self.summaries(profile)).into_iter().chain(named.then(|| self.names()))
    }

    fn lasting(&self) -> impl Iterator<Item = (AlarmClass, &ClassState)> {
        self.classes.iter().flat_map(|(name, class)| class.lasting.iter().map(|state| (*name, state)))
    }

    fn summaries(&self, profile: &Profile) -> Check {
        let (mut faults, mut shown) = (BTreeSet::new(), BTreeSet::new());
        for (class, state) in self.lasting() {
            let Some((bit, words)) =
                profile.field(class).and_then(|field| Some((field.live?, Span::list(&field.runs))))
            else {
                continue;
            };
            _ = match (state.live, state.any_set) {
                (Some(true), true) => shown.insert(class.to_string()),
                (Some(true), false) => faults
                    .insert(format!("The {class} summary bit {bit} is set, but no alarm in words {words}.")),
                // Named bits may be self-locked.
                (Some(false), true) if !state.latched => faults.insert(format!(
                    "An alarm in words {words} is set, but not the {class} summary bit {bit}."
                )),
                _ => false,
            };
        }
        let (verdict, text) = if !faults.is_empty() {
            (Agreement::Disagrees, Vec::from_iter(faults).join(" "))
        } else if shown.is_empty() {
            (
                Agreement::Untested,
                "Needs: an alarm that stands for some seconds, such as a test input.".into(),
            )
        } else {
            (
                Agreement::Agrees,
                format!(
                    "The summary and a named bit stood together for: {}.",
                    Vec::from_iter(shown).join(", ")
                ),
            )
        };
        Check::new("alarm_summary", verdict, Vec::new(), text)
    }

    fn names(&self) -> Check {
        let unnamed: BTreeSet<(Bit, AlarmClass)> = self
            .lasting()
            .flat_map(|(class, state)| state.unnamed.iter().map(move |bit| (*bit, class)))
            .collect();
        let listed: Vec<String> =
            unnamed.iter().take(8).map(|(bit, class)| format!("{bit} ({class})")).collect();
        let (verdict, text) = match unnamed.len() {
            0 if self.lasting().next().is_none() => (Agreement::Untested, "Needs: a longer watch.".into()),
            0 => (Agreement::Agrees, "No alarm bit without a name was set.".into()),
            count => (
                Agreement::Disagrees,
                format!(
                    "{count} set alarm bit(s) have no name: {}. See what the panel shows.",
                    listed.join(", ")
                ),
            ),
        };
        let ids = unnamed.iter().map(|(bit, _)| format!("bit_{bit}").replace([':', '.'], "_").into());
        Check::new("unnamed_bits", verdict, ids.collect(), text)
    }
}

impl ClassState {
    /// The state of a class, and when each of its words was read.
    fn of(field: &Field, reads: &[WordsRead]) -> Option<(Self, Vec<f64>)> {
        let mut times = Vec::new();
        let mut word = |word: usize| {
            let (words, read) = gather(reads, Span::new(word, 1))?;
            times.push(read.seconds);
            Some(words[0])
        };
        let mut summary = |bit: Option<Bit>| bit.and_then(|bit| Some(word(bit.word())? & bit.mask() != 0));
        let (live, latched) = (summary(field.live), summary(field.latch) == Some(true));
        let mut alarms = Vec::new();
        for place in field.addresses() {
            let value = field.active_bits(place, word(place)?);
            let set = (0..16).map(|index| Bit::new(place, index)).filter(|bit| value & bit.mask() != 0);
            alarms.extend(set.filter(|bit| field.id_at(*bit).is_some()));
        }
        let any_set = !alarms.is_empty();
        alarms.retain(|bit| !field.names.contains_key(bit));
        Some((Self { live, latched, any_set, unnamed: alarms }, times))
    }
}
