//! A device's machine on simulated time, with a controller made of words.

mod belief;
mod identity;
mod properties;
mod values;

use std::sync::Arc;
use std::time::Duration;

use super::*;
use crate::config::DeviceConfig;
use crate::model::{AlarmState, Block, Change, Edge, Event, Moment, Span, Table, Value};
use crate::profile::{Profile, Protocol, WORDS_PER_FRAME, built_in};
use crate::source::modbus::plan::whole_map;

const NOTHING: [&str; 0] = [];

struct Rig {
    machine: Machine,
    profile: Arc<Profile>,
    /// What the controller holds. It refuses requests beyond these.
    words: Vec<u16>,
    tables: Vec<Table>,
    at: Moment,
    wanted: Option<Span>,
    events: Vec<Event>,
    saved: AlarmState,
}

impl Rig {
    /// A controller in auto, with its clock set, that has not been read yet.
    fn unread(model: &str) -> Self {
        let profile = built_in(model).unwrap();
        let mut words = vec![0; profile.size()];
        profile.marks.write(&mut words);
        for (key, text) in [("mode", "auto"), ("controller.clock", "2026-12-23T10:30:00")] {
            profile.points.get(key).inspect(|point| point.encode(&Value::text(text), &mut words).unwrap());
        }
        let machine = Self::machine(&profile, AlarmState::default());
        Self {
            machine,
            tables: profile.words.iter().map(|range| range.table()).collect(),
            profile,
            words,
            at: Moment::now(),
            wanted: None,
            events: Vec::new(),
            saved: AlarmState::default(),
        }
    }

    fn machine(profile: &Arc<Profile>, saved: AlarmState) -> Machine {
        let (address, link) = ((*profile.addresses.start()).into(), "dump:none".parse().unwrap());
        Machine::new(
            Arc::new(DeviceConfig::new("dg1".into(), profile.clone(), address, &link).unwrap()),
            saved,
            None,
        )
    }

    fn new(model: &str) -> Self {
        let mut rig = Self::unread(model);
        rig.polls(4);
        assert!(rig.view().online && rig.wanted.is_none(), "{model}");
        assert_eq!(rig.story(), NOTHING);
        rig
    }

    fn restart(&mut self) {
        (self.machine, self.wanted) = (Self::machine(&self.profile, self.saved.clone()), None);
    }

    fn wait(&mut self, millis: u64) {
        let duration = Duration::from_millis(millis);
        self.at = Moment { instant: self.at.instant + duration, time: self.at.time.plus(duration) };
    }

    fn step(&mut self, input: Input) -> Reception {
        let output = self.machine.step(input, self.at);
        self.events.extend(output.events);
        self.wanted = output.read_next.filter(|_| self.profile.protocol == Protocol::Modbus);
        output.to_save.inspect(|saved| self.saved = (**saved).clone());
        output.reception
    }

    fn give(&mut self, start: usize, words: &[u16]) -> Reception {
        self.wait(5);
        let block = Block { start, words };
        self.step(Input::Reply { block, padded: block, lifetime: Duration::from_millis(2600) })
    }

    fn read(&mut self, span: Span) -> Reception {
        let has_table = self.tables.contains(&span.table());
        match self.words.get(span.range()).filter(|_| has_table).map(<[u16]>::to_vec) {
            Some(words) => self.give(span.start, &words),
            None => self.step(Input::Failed(span, Failure::Refusal)),
        }
    }

    /// Reads what the machine asks for, and returns how many reads that took.
    fn serve(&mut self) -> usize {
        let mut reads = 0;
        while let Some(span) = self.wanted.filter(|_| reads < 20) {
            reads += 1;
            if matches!(self.read(span), Reception::Stranger | Reception::Rejected(_)) {
                break;
            }
        }
        reads
    }

    /// The requests of one sweep, or the frames of one round.
    fn sweep(&self) -> Vec<Span> {
        match self.profile.protocol {
            Protocol::Modbus => whole_map(&self.profile),
            Protocol::Can => (0..self.profile.size())
                .step_by(WORDS_PER_FRAME)
                .map(|start| Span::new(start, WORDS_PER_FRAME))
                .collect(),
        }
    }

    /// Reads the whole map, and then waits for the next poll.
    fn poll_in(&mut self, millis: u64) {
        let began = self.at.instant;
        if !self.view().online && self.profile.protocol == Protocol::Modbus {
            self.read(self.profile.probe());
            self.serve();
        }
        for span in self.sweep() {
            if self.view().online || self.profile.protocol == Protocol::Can {
                self.read(span);
                self.serve();
            }
        }
        self.wait(millis.saturating_sub((self.at.instant - began).as_millis() as u64));
    }

    fn polls(&mut self, count: usize) {
        (0..count).for_each(|_| self.poll_in(800));
    }

    fn set(&mut self, key: &str, value: Value) {
        self.profile.points[key].encode(&value, &mut self.words).unwrap();
    }

    fn view(&self) -> View {
        View { at: self.at, snapshot: Arc::new(self.machine.snapshot().clone()) }
    }

    fn quality(&self, key: &str) -> Option<Quality> {
        self.view().quality(self.profile.points.get_index_of(key).unwrap())
    }

    /// The alarm edges and unconfirmed raises since the last call.
    fn story(&mut self) -> Vec<String> {
        let line = |event: Event| match event.change {
            Change::Alarm { edge: Edge::Raised, alarm } => vec![format!("{} {}", alarm.class, alarm.id)],
            Change::Alarm { alarm, .. } => vec![format!("{} {} cleared", alarm.class, alarm.id)],
            Change::Unconfirmed { alarms, reason } => alarms
                .iter()
                .map(|alarm| format!("{} {} unconfirmed: {reason}", alarm.class, alarm.id))
                .collect(),
            _ => Vec::new(),
        };
        self.events.drain(..).flat_map(line).collect()
    }
}
