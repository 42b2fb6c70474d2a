//! Each time that a device comes online it must show that it is the model that the config says,
//! before any of its words are believed: under a wrong map, its values would be alarms.

mod fit;

use std::sync::Arc;

pub use self::fit::{Answers, FITS, Question, modbus_models, score};
use self::fit::{Fit, check};
use super::belief::Pattern;
use super::machine::Failure;
use crate::model::{AlarmState, Block, STALLED, Span};
use crate::profile::Profile;

#[derive(Debug)]
pub struct Identity {
    profile: Arc<Profile>,
    stage: Stage,
    /// Whether it has passed before. Its mode is then proof enough, so an outage delays no trip.
    known: bool,
    warned: bool,
}

#[derive(Debug)]
enum Stage {
    Unheard,
    Questioned(Questioning),
    /// It fitted nothing while its first words were zeros, and is questioned again once they are not.
    Provisional,
    Admitted,
}

#[derive(Debug, Default)]
struct Questioning {
    answers: Answers,
    /// Whether its first words were all zeros, as they may be while a controller boots.
    blank: bool,
    /// The last question that met with silence.
    unanswered: Option<Span>,
}

/// How a request ended.
#[derive(Clone, Copy, Debug)]
pub enum Answer<'a> {
    Words(&'a [u16]),
    Failure(Failure),
}

/// Unless the reply passes, it is set aside.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Decision {
    Pass,
    /// These words are wanted next.
    Ask(Span),
    /// The questions are over, perhaps with a warning for the user.
    Admit(Option<String>),
    /// It is not that model, as the text says.
    TurnAway(String),
}

impl Identity {
    /// A device whose clock has been seen to run under this profile is known.
    pub fn new(profile: Arc<Profile>, saved: &AlarmState) -> Self {
        Self { profile, stage: Stage::Unheard, known: saved.states.contains_key(STALLED), warned: false }
    }

    /// The device has gone offline, and another may come in its place.
    pub fn forget(&mut self) {
        self.stage = Stage::Unheard;
    }

    pub fn hear(&mut self, span: Span, answer: Answer) -> Decision {
        let (mut questioning, is_first) = match std::mem::replace(&mut self.stage, Stage::Unheard) {
            Stage::Questioned(questioning) => (questioning, false),
            stage => match self.begin(&stage, span, answer) {
                Some(questioning) => (questioning, true),
                None => {
                    self.stage = stage;
                    return Decision::Pass;
                }
            },
        };
        let probe = self.profile.probe();
        let mut next = None;
        match answer {
            // A device that has gone, or a gateway that has lost it, tells nothing of the model.
            Answer::Failure(Failure::BrokenLink) => return Decision::Pass,
            Answer::Failure(_) if span == probe => return Decision::Pass,
            Answer::Words(words)
                if !is_first
                    && words.len() > probe.len()
                    && self.is_filler(Block { start: span.start, words }) =>
            {
                return Decision::Ask(probe);
            }
            Answer::Words(words) => questioning.answers.add(span, Some(words)),
            Answer::Failure(Failure::Refusal) => questioning.answers.add(span, None),
            // Some firmware meets words that it lacks with silence, but one silence may be chance.
            Answer::Failure(_) => {
                next = Some(probe);
                if questioning.unanswered.replace(span) == Some(span) {
                    questioning.answers.add(span, None);
                }
            }
        }
        match next.map_or_else(
            || check(&self.profile, &questioning.answers, self.known),
            |span| Err(Question(span)),
        ) {
            Err(Question(span)) => {
                self.stage = Stage::Questioned(questioning);
                Decision::Ask(span)
            }
            Ok(fit) => self.conclude(fit, questioning.blank, is_first),
        }
    }

    fn is_filler(&self, block: Block) -> bool {
        block.within(self.profile.probe()).is_some()
            && Pattern::of(block, &self.profile) == Some(Pattern::Filler)
    }

    /// The questions begin with a reply that holds the device's first words. Filler shows no model.
    fn begin(&self, stage: &Stage, span: Span, answer: Answer) -> Option<Questioning> {
        let (Stage::Unheard | Stage::Provisional, Answer::Words(words)) = (stage, answer) else {
            return None;
        };
        let probe = self.profile.probe();
        let first_words = Block { start: probe.start, words: Block { start: span.start, words }.get(probe)? };
        match (Pattern::of(first_words, &self.profile), stage) {
            (Some(Pattern::Zeros), Stage::Provisional) => None,
            (pattern, _) => {
                Some(Questioning { blank: pattern == Some(Pattern::Zeros), ..Questioning::default() })
                    .filter(|_| super::belief::filler_in(&self.profile, first_words).is_none())
            }
        }
    }

    fn conclude(&mut self, fit: Fit, blank: bool, at_first_sight: bool) -> Decision {
        let model = &self.profile.model;
        self.known = fit == Fit::Good;
        self.stage = match fit {
            Fit::Other(likely) => {
                return Decision::TurnAway(format!(
                    "it looks like another model: try `{likely}` in place of `{model}`"
                ));
            }
            Fit::Stranger(signs) => {
                return Decision::TurnAway(format!(
                    "it does not look like the model `{model}`: {signs}; check the model on its label, or set `check_replies = false`"
                ));
            }
            Fit::Unknown if blank => Stage::Provisional,
            Fit::Unknown | Fit::Good => Stage::Admitted,
        };
        if !self.known && !std::mem::replace(&mut self.warned, true) {
            let lack = match self.profile.marks.is_empty() {
                true => format!("it shows neither a mode nor a clock where an {model} has them"),
                false => format!("it does not show the words by which the model `{model}` is known"),
            };
            let warning = format!("{lack}; check the model on its label");
            return Decision::Admit(Some(warning));
        }
        if at_first_sight { Decision::Pass } else { Decision::Admit(None) }
    }
}
