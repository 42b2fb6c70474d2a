//! A simulated controller's words: values, alarm bits and self-locked bits.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result};

use crate::config::DeviceConfig;
use crate::input::unknown;
use crate::model::{AlarmClass, Bit, Block, FaultCode, Name, Span, Value};
use crate::profile::{Field, Profile, Write};

#[derive(Debug)]
pub struct Controller {
    pub name: Name,
    pub address: u8,
    pub profile: Arc<Profile>,
    pub image: Vec<u16>,
    pub powered: bool,
    /// Its reply to the last read.
    pub last_reply: Option<Vec<u8>>,
    /// Words that are held at a value, whatever it does.
    pub forced: BTreeMap<usize, u16>,
    /// The faults that it lists, if it is an ECU.
    pub faults: Vec<FaultCode>,
    /// Its engine's ECU, if that is on a bus of its own.
    pub ecu: Option<Box<Self>>,
}

/// What the keys begin with that an engine's ECU knows of.
const ENGINE_KEYS: [&str; 4] = ["engine.", "fuel.rate", "battery.", "charger."];

impl Controller {
    pub fn new(config: DeviceConfig) -> Self {
        let DeviceConfig { name, address, profile, .. } = config;
        let mut image = vec![0; profile.size()];
        profile.marks.write(&mut image);
        profile.groups.iter().for_each(|group| group.unpack(&[], &mut image[group.span.range()]));
        // Some devices raise an alarm with a 0.
        for field in &profile.fields {
            let bits = field.addresses().flat_map(|word| (0..16).map(move |index| Bit::new(word, index)));
            bits.for_each(|bit| field.write(bit, false, &mut image));
        }
        let (last_reply, forced, faults, ecu) = Default::default();
        Self { name, address, image, profile, powered: true, last_reply, forced, faults, ecu }
    }

    /// Shows a value, and returns whether the model has the point and can hold it.
    pub fn show(&mut self, key: &str, value: &Value) -> bool {
        let ecu = self.ecu.as_mut().filter(|_| ENGINE_KEYS.iter().any(|start| key.starts_with(start)));
        let on_ecu = ecu.is_some_and(|ecu| ecu.show(key, value));
        self.profile.points.get(key).and_then(|point| point.encode(value, &mut self.image)).is_some()
            || on_ecu
    }

    /// The words of `span`, as a reader gets them.
    pub fn words(&self, span: Span) -> Vec<u16> {
        span.range()
            .map(|address| self.forced.get(&address).copied().unwrap_or(self.image[address]))
            .collect()
    }

    pub fn value(&self, key: &str) -> Option<Value> {
        self.profile.points.get(key)?.decode(Block { start: 0, words: &self.image })
    }

    pub fn set_alarm(&mut self, class: AlarmClass, id: &str, active: bool) -> Result<()> {
        let profile = self.profile.clone();
        let field =
            profile.field(class).with_context(|| format!("{} has no class {class}", profile.model))?;
        let names = field.names.values().map(|name| &name.id);
        let bit = field.bits_of(id).next().with_context(|| unknown("alarm", id, names))?;
        field.write(bit, active, &mut self.image);
        self.summarise(false);
        Ok(())
    }

    pub fn set_every_alarm(&mut self, active: bool) {
        self.faults.retain(|_| active);
        // Where classes share their bits, the gravest is written last.
        for field in self.profile.fields.iter().rev() {
            field.names.keys().for_each(|bit| field.write(*bit, active, &mut self.image));
        }
        self.summarise(false);
    }

    /// Releases the self-locked bits whose faults are gone.
    pub fn acknowledge(&mut self) {
        self.summarise(true);
    }

    /// Whether an alarm of such a class is active.
    pub fn has_alarm(&self, wanted: impl Fn(AlarmClass) -> bool) -> bool {
        self.profile.fields.iter().any(|field| wanted(field.class) && self.is_active(field))
    }

    fn is_active(&self, field: &Field) -> bool {
        field.addresses().any(|address| field.active_bits(address, self.image[address]) != 0)
    }

    fn summarise(&mut self, release: bool) {
        let mut any_latched = false;
        for field in &self.profile.fields {
            let active = self.is_active(field);
            if let Some(live) = field.live {
                live.write(&mut self.image, active);
            }
            if let Some(latch) = field.latch {
                let held = !release && self.image[latch.word()] & latch.mask() != 0;
                latch.write(&mut self.image, active || held);
                any_latched |= active || held;
            }
        }
        self.show("alarm.any", &Value::Flag(self.has_alarm(|_| true)));
        self.show("alarm.any_latched", &Value::Flag(any_latched));
    }

    /// Takes a write, and names the command that it belongs to; `None` if the model has no such write.
    pub fn accept(&mut self, write: Write) -> Option<Name> {
        let (name, _) = self.profile.commands.iter().find(|(_, command)| command.includes(write))?;
        if let Write::Register { address, value } = write {
            self.image[usize::from(address)] = value;
        }
        Some(name.clone())
    }
}
