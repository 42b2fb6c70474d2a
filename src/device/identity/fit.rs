//! Tells the models apart by their marks, by where their maps end and by what the maps hold. It reads nothing itself: each
//! function returns its result, or the words that must be read first.

use std::sync::Arc;

use crate::model::{Bit, Block, Name, Span, Value};
use crate::profile::{Form, Point, Profile, Protocol, built_in_models};

/// A model fits at this score, and fits clearly better than another by this lead.
pub const FITS: i32 = 3;

/// A device with this many oddities is not the model. Old firmware that refuses the end of the map, has no
/// clock there and uses a reserved bit has four.
const STRANGER: usize = 5;

/// Each kind of oddity counts at most this often.
const MOST_OF_A_KIND: usize = 2;

/// What a clock and a model's marks each add to its proof. Marks can be met by chance, and a clock hardly.
const CLOCK: u8 = 2;
const MARKS: u8 = 1;

/// Words that must be read before more can be said.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Question(pub Span);

/// What a device has answered so far; `None` where it would not.
#[derive(Debug, Default)]
pub struct Answers(Vec<(Span, Option<Vec<u16>>)>);

/// How a device compares with the model that it is said to be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fit {
    Good,
    /// It shows none of that model's mode, clock and marks, and no other's.
    Unknown,
    /// It is clearly this model instead.
    Other(Name),
    /// It is no model that is known, by these signs.
    Stranger(String),
}

impl Answers {
    pub fn add(&mut self, span: Span, words: Option<&[u16]>) {
        self.0.push((span, words.map(Vec::from)));
    }

    fn get(&self, span: Span) -> Result<Option<Block<'_>>, Question> {
        let read = self.0.iter().filter(|(asked, _)| asked.covers(span));
        let mut given =
            read.filter_map(|(asked, words)| Some(Block { start: asked.start, words: words.as_ref()? }));
        match given.next() {
            None if self.0.iter().all(|(asked, _)| *asked != span) => Err(Question(span)),
            block => Ok(block),
        }
    }

    /// The point's text, if the device has a sound one for it.
    fn text(&self, point: &Point) -> Result<Option<Name>, Question> {
        Ok(match self.get(point.span)?.and_then(|block| point.decode(block)) {
            Some(Value::Text(text)) => Some(text),
            _ => None,
        })
    }

    fn shows(&self, point: Option<&Point>) -> Result<bool, Question> {
        point.map_or(Ok(false), |point| Ok(self.text(point)?.is_some()))
    }
}

pub fn modbus_models() -> impl Iterator<Item = Arc<Profile>> {
    built_in_models().filter(|profile| profile.protocol == Protocol::Modbus)
}

/// How many of the model's marks the device shows.
fn marks_shown(profile: &Profile, answers: &Answers) -> Result<usize, Question> {
    let Some(mut span) = profile.marks.span() else { return Ok(0) };
    while !profile.may_cut_before(span.end) {
        span.end += 1;
    }
    Ok(answers.get(span)?.map_or(0, |block| profile.marks.shown_in(block)))
}

fn shows_marks(profile: &Profile, answers: &Answers) -> Result<bool, Question> {
    Ok(!profile.marks.is_empty() && marks_shown(profile, answers)? == profile.marks.len())
}

/// How much of what only that model has the device shows. Without the model's mode it shows nothing.
fn proof(profile: &Profile, answers: &Answers) -> Result<u8, Question> {
    if profile.mode().is_some() && !answers.shows(profile.mode())? {
        return Ok(0);
    }
    Ok(CLOCK * u8::from(answers.shows(profile.clock())?) + MARKS * u8::from(shows_marks(profile, answers)?))
}

fn fullest_proof(profile: &Profile) -> u8 {
    CLOCK * u8::from(profile.clock().is_some()) + MARKS * u8::from(!profile.marks.is_empty())
}

/// What it says for the model that the device's map ends early, just where the model's does, or later.
fn ending(profile: &Profile, answers: &Answers) -> Result<i32, Question> {
    let last = profile.size() - 1;
    let first = (0..=last).rev().find(|word| profile.may_cut_before(*word)).unwrap_or(last);
    Ok(match answers.get(Span { start: first, end: last + 1 })? {
        None => -2,
        // Where the map of a model with marks really ends is not known.
        Some(_) if profile.marks.is_empty() && answers.get(Span::new(last + 1, 1))?.is_none() => FITS,
        Some(_) => 0,
    })
}

/// The model that the device shows more proof of than `own`, where marks can tell the two apart.
fn better_proven(profile: &Profile, own: u8, answers: &Answers) -> Result<Option<Name>, Question> {
    let first_words = |profile: &Profile| (profile.probe().start, profile.mode().map(|mode| mode.span));
    let mut best = (own, None);
    for rival in modbus_models().filter(|rival| !(rival.marks.is_empty() && profile.marks.is_empty())) {
        let is_alike = first_words(&rival) == first_words(profile);
        if (own == 0 || is_alike) && fullest_proof(&rival) > best.0 && proof(&rival, answers)? > best.0 {
            best = (proof(&rival, answers)?, Some(rival.model.clone()));
        }
    }
    Ok(match best {
        (MARKS, Some(_)) if ending(profile, answers)? == FITS => None,
        (_, model) => model,
    })
}

pub fn score(profile: &Profile, answers: &Answers) -> Result<i32, Question> {
    if !profile.marks.is_empty() && proof(profile, answers)? == 0 {
        // A maker's code without a known model number is still a hint.
        let is_hinted = profile
            .mode()
            .map_or_else(|| Ok(marks_shown(profile, answers)? > 0), |mode| answers.shows(Some(mode)))?;
        return Ok(if is_hinted { 1 } else { -FITS });
    }
    let mut score = ending(profile, answers)? + FITS * i32::from(shows_marks(profile, answers)?);
    score += FITS * i32::from(answers.shows(profile.clock())?) + i32::from(answers.shows(profile.mode())?);
    let watched = profile.watched.iter().map(|index| &profile.points[*index]);
    for state in watched.filter(|point| matches!(point.form, Form::State { .. })) {
        score -= i32::from(answers.text(state)?.is_some_and(|name| name.starts_with("code_")));
    }
    Ok(score)
}

/// A user's own profile is taken at its word. A sound device costs one read, and none once it is `known`.
pub fn check(profile: &Profile, answers: &Answers, known: bool) -> Result<Fit, Question> {
    if profile.path.is_some() || profile.protocol != Protocol::Modbus {
        return Ok(Fit::Good);
    }
    let rivals = || modbus_models().filter(|rival| rival.model != profile.model);
    let has_mode = answers.shows(profile.mode())?;
    if known && has_mode && rivals().all(|rival| answers.shows(rival.mode()) != Ok(true)) {
        return Ok(Fit::Good);
    }
    let has_clock = answers.shows(profile.clock())?;
    let own = proof(profile, answers)?;
    if (own > 0 || !has_clock)
        && let Some(model) = better_proven(profile, own, answers)?
    {
        return Ok(Fit::Other(model));
    }
    if own > 0 {
        return Ok(Fit::Good);
    }
    let ends_early = profile.clock().map_or(Ok(false), |clock| Ok(answers.get(clock.span)?.is_none()))?;
    let mut best = None;
    for rival in rivals().filter(|rival| rival.marks.is_empty()) {
        if ends_early || answers.shows(rival.mode())? {
            best = best.max(Some((score(&rival, answers)?, rival.model.clone())));
        }
    }
    if let Some((lead, model)) = best
        && lead >= FITS
        && lead >= score(profile, answers)? + FITS
    {
        return Ok(Fit::Other(model));
    }
    if has_clock {
        return Ok(Fit::Good);
    }
    let mut signs = vec![
        (usize::from(profile.clock().is_some()), "it shows no clock"),
        (usize::from(profile.mode().is_some() && !has_mode), "it shows no mode"),
    ];
    signs.extend(oddities(profile, answers)?);
    signs.retain(|(count, _)| *count > 0);
    Ok(match signs.iter().map(|(count, _)| MOST_OF_A_KIND.min(*count)).sum() {
        STRANGER.. => Fit::Stranger(Vec::from_iter(signs.iter().map(|(_, sign)| *sign)).join(", ")),
        _ if has_mode => Fit::Good,
        _ => Fit::Unknown,
    })
}

/// How often the device departs from the map in each way, and that way in words.
fn oddities(profile: &Profile, answers: &Answers) -> Result<[(usize, &'static str); 5], Question> {
    // The summary and as many fields as one request holds, so that they are from one moment.
    let joined = profile.fields.iter().map(|field| profile.probe().join(field.span));
    let span = joined.filter(|span| span.len() <= profile.max_read).max_by_key(|span| span.len());
    let span = span.unwrap_or(profile.probe());
    let refuses_clock = profile.clock().map_or(Ok(false), |clock| Ok(answers.get(clock.span)?.is_none()))?;
    let refused = usize::from(refuses_clock) + usize::from(ending(profile, answers)? < 0);
    let gravest = profile.fields.first().map(|field| profile.probe().join(field.span));
    let gravest = gravest.filter(|span| span.len() <= profile.max_read).unwrap_or(span);
    let alarm_words = answers.get(span)?.map_or_else(|| answers.get(gravest), |block| Ok(Some(block)))?;
    let (mut reserved, mut disagreeing) = (0, 0);
    for (field, block) in profile.fields.iter().zip(alarm_words.into_iter().cycle()) {
        let Some(words) = block.get(field.span) else { continue };
        let bits = field.span.range().zip(words).flat_map(|(address, word)| {
            let set = field.alarms_in(address, *word);
            (0..16).map(move |index| Bit::new(address, index)).filter(move |bit| set & bit.mask() != 0)
        });
        let bits = Vec::from_iter(bits);
        reserved += bits.iter().filter(|bit| !field.names.contains_key(bit)).count();
        disagreeing += usize::from(field.live.and_then(|live| block.bit(live)) == Some(bits.is_empty()));
    }
    let supply = profile.supply();
    let volts =
        supply.map(|point| Ok(answers.get(point.span)?.and_then(|block| point.decode(block)))).transpose()?;
    Ok([
        (usize::from(volts.flatten() == Some(Value::Number(0.0))), "it shows no supply voltage"),
        (refused, "it refuses parts of the map"),
        (usize::from(answers.get(span)?.is_none()), "it refuses its alarm words"),
        (reserved, "it sets alarm bits that have no name"),
        (disagreeing, "its summary bits disagree with its alarms"),
    ])
}
