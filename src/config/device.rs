//! One controller: its model, its address and the site's own texts for it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use indexmap::IndexSet;

use super::{Link, Units};
use crate::input::unknown;
use crate::model::catalogue::Kind;
use crate::model::limit::{Limit, Threshold};
use crate::model::upkeep::Upkeep;
use crate::model::{Alarm, AlarmClass, Caption, Captions, Name};
use crate::profile::{Point, Profile, Protocol};

#[derive(Clone, Debug, PartialEq)]
pub struct DeviceConfig {
    pub name: Name,
    /// Its former names, the oldest first.
    pub was: Vec<Name>,
    pub profile: Arc<Profile>,
    pub address: u8,
    pub units: Units,
    pub request_gap: Duration,
    /// Whether its replies are judged before they are believed.
    pub check_replies: bool,
    pub allow_commands: BTreeSet<String>,
    pub upkeep: Upkeep,
    /// Whether a busbar of the config goes by its readings.
    pub on_busbar: bool,
    labels: BTreeMap<String, Name>,
    limits: Vec<Limit>,
    /// The points that the history keeps besides the profile's, by index.
    history: BTreeSet<usize>,
}

impl DeviceConfig {
    pub fn new(name: Name, profile: Arc<Profile>, address: i64, link: &Link) -> Result<Self> {
        let model = &profile.model;
        match (profile.protocol, link.protocol()) {
            (Protocol::Can, Some(Protocol::Modbus)) => {
                bail!("model: {model} speaks CAN, but {link} is a Modbus link")
            }
            (Protocol::Modbus, Some(Protocol::Can)) => {
                bail!("model: {model} speaks Modbus, but {link} is a CAN link")
            }
            _ => {}
        }
        let valid = link.addresses(&profile);
        let (first, last) = (valid.start(), valid.end());
        let address = u8::try_from(address).ok().filter(|address| valid.contains(address)).with_context(
            || match profile.protocol {
                Protocol::Modbus => {
                    format!("address: {model} takes {first} to {last} on this link, not {address}")
                }
                Protocol::Can => format!(
                    "address: {model} takes 0x{first:02X} to 0x{last:02X} ({first} to {last}), not {address}"
                ),
            },
        )?;
        Ok(Self::unlinked(name, profile, address))
    }

    /// A device whose address has been checked, or that needs none.
    pub(super) fn unlinked(name: Name, profile: Arc<Profile>, address: u8) -> Self {
        let (allow_commands, upkeep, labels, limits, history) = Default::default();
        let request_gap = profile.request_gap;
        Self {
            name,
            was: Vec::new(),
            profile,
            address,
            units: Units::default(),
            request_gap,
            check_replies: true,
            allow_commands,
            upkeep,
            labels,
            limits,
            history,
            on_busbar: false,
        }
    }

    /// The points that the history keeps, by index: the profile's, and those that `history` adds.
    pub fn kept(&self) -> impl Iterator<Item = (usize, &Name)> {
        let points = self.profile.points.values().enumerate();
        let kept = points.filter(|(index, point)| point.is_kept() || self.history.contains(index));
        kept.map(|(index, point)| (index, point.key()))
    }

    pub(super) fn add_to_history(&mut self, key: &str) -> Result<()> {
        let points = &self.profile.points;
        let (index, _, point) = points.get_full(key).with_context(|| unknown("point", key, points.keys()))?;
        ensure!(
            !matches!(point.measurement.kind, Kind::State | Kind::Text),
            "`{key}` is a text, and only numbers and flags are kept"
        );
        self.history.insert(index);
        Ok(())
    }

    pub fn limits(&self) -> &[Limit] {
        &self.limits
    }

    pub(super) fn add_limit(&mut self, limit: Limit) -> Result<()> {
        let id = &limit.alarm.id;
        let is_taken = self.limits.iter().any(|other| other.alarm.id == *id)
            || self.profile.fields.iter().any(|field| field.text_of(id).is_some());
        ensure!(!is_taken, "{} already has an alarm with the id `{id}`", self.name);
        self.limits.push(limit);
        Ok(())
    }

    /// The levels to draw on a plot of `key`.
    pub fn thresholds(&self, key: &str) -> Vec<Threshold> {
        self.limits.iter().filter_map(|limit| limit.threshold(key)).collect()
    }

    /// The classes in which it can have an alarm: those of its model, and then those that only its limits have.
    pub fn alarm_classes(&self) -> impl Iterator<Item = AlarmClass> + use<> {
        let of_model = self.profile.fields.iter().map(|field| field.class);
        IndexSet::<_>::from_iter(of_model.chain(self.limits.iter().map(|limit| limit.alarm.class)))
            .into_iter()
    }

    /// The site's text for an alarm, or else the catalogue's.
    pub fn alarm_text(&self, alarm: &Alarm) -> Name {
        let limit = || self.limits.iter().find(|limit| limit.alarm.id == alarm.id).map(|limit| &limit.text);
        let own = self.labels.get(&*alarm.id).or_else(limit).cloned();
        own.or_else(|| self.profile.alarm_text(alarm)).unwrap_or_else(|| alarm.id.clone())
    }

    /// The alarms that it can have with this id, the gravest first.
    pub fn alarms_with_id(&self, id: &str) -> Vec<Alarm> {
        let fields = self.profile.fields.iter().filter(|field| field.text_of(id).is_some());
        let limits = self.limits.iter().map(|limit| &limit.alarm).filter(|alarm| &*alarm.id == id);
        BTreeSet::from_iter(fields.map(|field| Alarm::new(field.class, id)).chain(limits.cloned()))
            .into_iter()
            .collect()
    }

    pub fn text_of_id(&self, id: &str) -> Option<Name> {
        Some(self.alarm_text(self.alarms_with_id(id).last()?))
    }

    /// The site's text for a point, or else the catalogue's. A label on `input_3` names `input_3.closed` too.
    pub fn point_text(&self, point: &Point) -> Name {
        let key = point.key();
        let inherited = || {
            let (owner, part) = key.split_once('.')?;
            Some(format!("{}: {}", self.labels.get(owner)?, part.replace(['.', '_'], " ")).into())
        };
        self.labels.get(&**key).cloned().or_else(inherited).unwrap_or_else(|| point.measurement.text.clone())
    }

    /// What a trip record says of each point that it keeps.
    pub fn recorded_captions(&self) -> Captions {
        let caption = |point: &Point| Caption {
            text: self.point_text(point),
            unit: point.measurement.unit.clone(),
            limits: self.thresholds(point.key()),
        };
        let recorded = self.profile.points.values().filter(|point| point.recorded);
        recorded.map(|point| (point.key().clone(), caption(point))).collect()
    }

    pub(super) fn add_label(&mut self, key: String, text: &toml::Value) -> Result<()> {
        let text = match text {
            toml::Value::Table(table) => {
                return table
                    .iter()
                    .try_for_each(|(part, text)| self.add_label(format!("{key}.{part}"), text));
            }
            toml::Value::String(text) if text.len() <= 1000 => text,
            _ => bail!("{key:?} needs text in quotes, of at most 1000 bytes"),
        };
        let profile = &self.profile;
        // An alarm that had no name when the label was written may have one now.
        let named = profile.fields.iter().find_map(|field| field.id_at(field.bit_called(&key)?));
        let key = named.map_or(key, |id| id.to_string());
        let keys = profile.points.keys().flat_map(|key| [&**key, key.split('.').next().unwrap_or(key)]);
        let ids = profile.fields.iter().flat_map(|field| field.names.values().map(|name| &*name.id));
        let names = keys.chain(ids);
        let known = names.clone().any(|name| name == key)
            || profile.fields.iter().any(|field| field.text_of(&key).is_some());
        ensure!(known, unknown("alarm or point", &key, names));
        self.labels.insert(key, text.as_str().into());
        Ok(())
    }
}
