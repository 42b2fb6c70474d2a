//! The points that a living device always shows, whatever its set is doing: its mode, its clock, its
//! supply voltage and its lifetime counters. They tell a device at rest from a link that is making
//! words up.

use super::pattern::Pattern;
use crate::device::image::Image;
use crate::model::{AlarmState, Block, Span, Value, Words};
use crate::profile::{Form, Point, Profile};

#[derive(Debug)]
pub struct Landmarks {
    /// The points, the most telling first.
    points: Vec<Point>,
    /// The mode, if it was shown before a restart and has not been read since.
    remembered: Option<Span>,
}

impl Landmarks {
    pub fn new(profile: &Profile, saved: &AlarmState) -> Self {
        let counters = profile.counters.iter().map(|index| &profile.points[*index]);
        // Where no mode has a bit of its own, the model's number may do its job in the summary.
        let number =
            profile.points.get("controller.model_number").filter(|point| profile.probe().covers(point.span));
        let points = profile
            .mode()
            .into_iter()
            .chain(number)
            .chain(profile.clock())
            .chain(profile.supply())
            .chain(counters);
        let remembered = profile.mode().filter(|mode| saved.states.contains_key(mode.key()));
        Self { points: points.cloned().collect(), remembered: remembered.map(|mode| mode.span) }
    }

    /// Whether the block shows the device alive; `None` if it holds no landmark to tell by.
    pub fn life_in(&self, block: Block, pattern: Option<Pattern>, image: &Image) -> Option<bool> {
        let mut covered = self.points.iter().filter(|point| shows(point, block).is_some());
        match pattern {
            None => covered.any(|point| shows(point, block) == Some(true)).then_some(true),
            Some(Pattern::Zeros) => covered.any(|point| self.was_shown(point, image)).then_some(false),
            Some(Pattern::Filler) => covered.next().and(Some(false)),
        }
    }

    /// Some devices never show one or another.
    fn was_shown(&self, point: &Point, image: &Image) -> bool {
        let is_remembered = self.remembered == Some(point.span) && !image.is_followed(point.span);
        is_remembered || shows(point, image) == Some(true)
    }

    /// Other words than `doubted` that would show whether the device is alive.
    pub fn elsewhere(&self, probe: Span, doubted: Span, image: &Image) -> Option<Span> {
        let request = |point: &Point| {
            Some(if probe.covers(point.span) { probe } else { point.span })
                .filter(|span| span.overlap(doubted).is_none())
        };
        let shown = self.points.iter().filter(|point| self.was_shown(point, image));
        shown.chain(self.points.iter().filter(|point| !image.is_followed(point.span))).find_map(request)
    }
}

/// Whether the words show the point as a living device would; `None` if they lack it.
fn shows(point: &Point, source: impl Words) -> Option<bool> {
    match point.form {
        // A CAN frame is shorter than a clock, and the month and the day say enough.
        Form::Clock => {
            let date = source.words(Span::new(point.span.start + 1, 2))?;
            Some((1..=12).contains(&date[0]) && (1..=31).contains(&date[1]))
        }
        Form::OneOf(_) => point.bits_set(source).map(|count| count > 0),
        _ => point.decode(source).map(|value| match value {
            Value::Text(digits) => &*digits != "0",
            value => value.number() > Some(0.0),
        }),
    }
}
