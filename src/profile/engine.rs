//! A controller and its engine's ECU as one set. The set's profile is the controller's, with the ECU's points
//! in words of their own that no request ever asks for.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};

use super::definition::Profile;
use super::file::DeviceKind;
use super::point::{Form, Point};
use crate::model::catalogue::Kind;
use crate::model::{Bit, Name, Span};

#[derive(Clone, Debug)]
pub struct Engine {
    /// The two profiles as they are by themselves.
    pub controller: Arc<Profile>,
    pub ecu: Arc<Profile>,
    /// Where the ECU's words lie in the set's image.
    pub span: Span,
    /// The ECU's points that the controller has too, by the index of the controller's. Each is shown while
    /// the controller has no data.
    pub stand_ins: BTreeMap<usize, Point>,
}

impl Profile {
    pub fn is_j1939(&self) -> bool {
        !self.groups.is_empty()
    }

    /// The profile of the set that this controller makes with `ecu`.
    pub fn with_engine(self: &Arc<Self>, ecu: &Arc<Self>) -> Result<Self> {
        ensure!(ecu.is_j1939(), "its model is {}, and an engine's is `j1939` or extends it", ecu.model);
        ensure!(
            self.kind == DeviceKind::Generator && !self.is_j1939(),
            "only a generator's controller can have one, and not {}",
            self.model
        );
        if let Some((lamp, _)) = ecu.alarms().find(|(lamp, _)| self.alarm_text(lamp).is_some()) {
            bail!("both have an alarm `{}`; give the engine's another id", lamp.id);
        }
        // The gap keeps the two apart where runs of words are merged.
        let span = Span::new(self.size() + 1, ecu.size());
        let (mut set, mut stand_ins) = (Self::clone(self), BTreeMap::new());
        for point in ecu.points.values().filter(|point| !matches!(point.form, Form::Stalled)) {
            let mut point = point.moved_by(span.start);
            match self.points.get_full(point.key()) {
                Some((index, _, own)) if own.measurement.kind == Kind::Gauge => {
                    point.recorded = own.recorded;
                    set.recorded.extend(point.recorded.then_some(point.span));
                    stand_ins.insert(index, point);
                }
                Some(_) => {}
                None => {
                    set.recorded.extend(point.recorded.then_some(point.span));
                    set.counters
                        .extend((point.measurement.kind == Kind::Counter).then_some(set.points.len()));
                    set.points.insert(point.key().clone(), point);
                }
            }
        }
        set.recorded = Span::merge(set.recorded, 1);
        set.engine = Some(Engine { controller: self.clone(), ecu: ecu.clone(), span, stand_ins });
        Ok(set)
    }

    /// The profile of this ECU while it is a part of the set `controller`, which has its alarms and its runs.
    pub fn as_engine_of(&self, controller: Name) -> Self {
        Self { kind: DeviceKind::Other, fields: Vec::new(), engine_of: Some(controller), ..self.clone() }
    }

    /// The profile without the points of a joined ECU.
    pub fn without_engine(self: &Arc<Self>) -> &Arc<Self> {
        self.engine.as_ref().map_or(self, |engine| &engine.controller)
    }

    /// The ranges of a device's image: its own map, and then a joined ECU's words.
    pub fn image_words(&self) -> Vec<Span> {
        self.words.iter().copied().chain(self.engine.as_ref().map(|engine| engine.span)).collect()
    }

    /// Whether these words come from an ECU.
    pub fn is_from_ecu(&self, span: Span) -> bool {
        self.is_j1939() || self.engine.as_ref().is_some_and(|engine| engine.span.covers(span))
    }

    pub fn stand_in(&self, index: usize) -> Option<&Point> {
        self.engine.as_ref()?.stand_ins.get(&index)
    }
}

impl Point {
    /// A parameter of J1939 has no word but its own, and no flag's bit.
    fn moved_by(&self, words: usize) -> Self {
        let mut point = Self { module: None, ..self.clone() };
        point.span = Span::new(self.span.start + words, self.span.len());
        point.part.iter_mut().for_each(|bits| bits.lowest = Bit(bits.lowest.0 + Bit::new(words, 0).0));
        point
    }
}
