//! The rules of belief, for every built-in model and both protocols.

use proptest::prelude::*;

use super::*;
use crate::model::Bit;
use crate::profile::{Field, built_in_models};
use crate::testing::seeded;

fn model() -> impl Strategy<Value = String> {
    let with_alarms = built_in_models().filter(|profile| !profile.fields.is_empty() && !profile.is_j1939());
    prop::sample::select(Vec::from_iter(with_alarms.map(|profile| profile.model.to_string())))
}

impl Rig {
    /// Raises one named alarm, and returns how the story tells it.
    fn raise_any(&mut self, with_summary: bool, random: &mut fastrand::Rng) -> String {
        let field: &Field = random.choice(&self.profile.fields).unwrap();
        // A coded alarm is in one class at a time.
        let is_free = |(bit, _): &(&Bit, _)| {
            let others = self.profile.fields.iter().filter(|other| other.class != field.class);
            others
                .map(|other| other.active_bits(bit.word(), self.words[bit.word()]))
                .all(|active| active & bit.mask() == 0)
        };
        let (bit, name) = random.choice(Vec::from_iter(field.names.iter().filter(is_free))).unwrap();
        field.write(*bit, true, &mut self.words);
        field.live.iter().filter(|_| with_summary).for_each(|live| live.write(&mut self.words, true));
        format!("{} {}", field.class, name.id)
    }

    /// Puts noise in every word that is neither an alarm field nor a summary bit.
    fn scramble_values(&mut self, random: &mut fastrand::Rng) {
        let fields = &self.profile.fields;
        let summary: Vec<Bit> =
            fields.iter().flat_map(|field| field.live.into_iter().chain(field.latch)).collect();
        for address in self.profile.words.iter().flat_map(|range| range.range()) {
            let word = &mut self.words[address];
            let noise = if Table::of(address).holds_bits() { random.u16(..2) } else { random.u16(..) };
            let kept =
                summary.iter().filter(|bit| bit.word() == address).fold(0, |mask, bit| mask | bit.mask());
            if !fields.iter().any(|field| field.holds(address)) {
                *word = (*word & kept) | (noise & !kept);
            }
        }
    }

    /// Makes every reply's data one word over and over.
    fn fill(&mut self, fill: u16) {
        for address in self.profile.words.iter().flat_map(|range| range.range()) {
            let coil = (fill.swap_bytes() >> (Span::new(address, 1).address() % 16)) & 1;
            self.words[address] = if Table::of(address).holds_bits() { coil } else { fill };
        }
    }

    /// One sweep or round, with no read out of turn.
    fn read_once(&mut self) {
        self.sweep().into_iter().for_each(|span| _ = self.read(span));
    }
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn on_a_sound_link_any_number_of_alarms_are_raised_by_the_very_reply_that_shows_them(
        model in model(), count in 1..40, seed: u64,
    ) {
        let (mut rig, mut random) = (Rig::new(&model), fastrand::Rng::with_seed(seed));
        let raised = Vec::from_iter((0..count).map(|_| rig.raise_any(true, &mut random)));
        rig.scramble_values(&mut random);
        rig.read_once();
        let story = rig.story();
        prop_assert!(raised.iter().all(|alarm| story.contains(alarm)), "{raised:?} {story:?}");
    }

    #[test]
    fn whatever_the_link_and_the_other_words_a_raise_is_an_alarm_or_unconfirmed(
        model in model(), with_summary: bool, mixed_up: bool, falls_silent: bool, seed: u64,
    ) {
        let (mut rig, mut random) = (Rig::new(&model), fastrand::Rng::with_seed(seed));
        let calm = rig.words.clone();
        if mixed_up {
            rig.step(Input::Failed(rig.profile.probe(), Failure::WrongReply));
        }
        let raised = rig.raise_any(with_summary, &mut random);
        (0..random.u8(..30)).for_each(|_| _ = rig.raise_any(random.bool(), &mut random));
        rig.scramble_values(&mut random);
        rig.read_once();
        rig.words = calm;
        for _ in 0..12 {
            if falls_silent {
                rig.step(Input::Lost("no reply"));
                rig.wait(800);
            } else {
                rig.polls(1);
            }
        }
        let story = rig.story();
        let is_told = |line: &String| *line == raised || line.starts_with(&format!("{raised} unconfirmed"));
        prop_assert!(story.iter().any(is_told), "{raised} {story:?}");
    }

    #[test]
    fn no_filler_raises_an_alarm_or_clears_one(
        model in model(),
        fill in prop_oneof![Just(0_u16), Just(0xFFFF), Just(0x7FFF), any::<u16>()],
        spells in prop::collection::vec((1..8_usize, 1..3_usize), 1..3),
        seed: u64,
    ) {
        let mut rig = Rig::new(&model);
        let raised = rig.raise_any(true, &mut fastrand::Rng::with_seed(seed));
        rig.polls(1);
        let true_words = rig.words.clone();
        for (filled, sound) in spells {
            rig.fill(fill);
            rig.polls(filled);
            rig.words.clone_from(&true_words);
            rig.polls(sound);
        }
        prop_assert_eq!(rig.story(), [raised]);
    }
}
