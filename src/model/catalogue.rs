//! The catalogue defines each measurement, alarm and command once, for every model.

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;
use std::sync::{Arc, LazyLock};

use anyhow::{Context, Result, bail, ensure};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::Name;
use super::run::{self, Member};
use crate::input::{parse_toml, unknown};

const MAX_ENTRIES: usize = 20_000;

/// Limits on what is copied to every member of a run: a text, word, unit or metric as written, and a text
/// once its `{name}` places are filled in.
const LONGEST_TEXT: usize = 300;
const LONGEST_FILLED_TEXT: usize = 1000;

/// Beginnings of the exporter's own metric names, which a profile may not use.
const RESERVED_METRICS: [&str; 20] = [
    "sgd_state",
    "sgd_flag",
    "sgd_info",
    "sgd_clock",
    "sgd_build_",
    "sgd_device_",
    "sgd_alarm_",
    "sgd_link_",
    "sgd_mqtt_",
    "sgd_journal_",
    "sgd_backlog_",
    "sgd_history_",
    "sgd_notify_",
    "sgd_log_dropped_",
    "sgd_page_info",
    "sgd_breaker_openings_total",
    "sgd_readiness",
    "sgd_service_run_time_left_seconds",
    "sgd_service_calendar_left_seconds",
    "sgd_server_",
];

/// Keys, or their beginnings, that the first release did not have.
const LATER_KEYS: [&str; 8] = [
    "meter",
    "engine.oil_level",
    "controller.serial_number",
    "gen.overvoltage",
    "gen.undervoltage",
    "gen.overfrequency",
    "gen.underfrequency",
    "gen.overcurrent",
];

pub fn is_reserved(metric: &str) -> bool {
    RESERVED_METRICS.iter().any(|prefix| metric.starts_with(prefix))
}

#[derive(Clone, Debug, Default)]
pub struct Catalogue {
    pub measurements: BTreeMap<Name, Arc<Measurement>>,
    /// The text of each alarm id.
    pub alarms: BTreeMap<Name, Name>,
    /// What each command does.
    pub commands: BTreeMap<Name, Name>,
    families: HashMap<String, Arc<Family>>,
    units: HashMap<String, Conversion>,
    words: HashMap<String, String>,
}

#[derive(Debug)]
pub struct Measurement {
    pub key: Name,
    pub text: Name,
    pub kind: Kind,
    pub unit: Option<String>,
    /// The values that are possible at all.
    pub range: Option<RangeInclusive<f64>>,
    /// The most that a counter can rise in a second.
    pub pace: Option<f64>,
    /// Where a number goes in Prometheus.
    pub series: Option<Series>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Kind {
    Gauge,
    Counter,
    Flag,
    State,
    Text,
}

#[derive(Debug)]
pub struct Series {
    pub family: Arc<Family>,
    pub labels: Vec<(String, String)>,
    /// A value in the panel's unit, times this and divided by `per`, is in the base unit.
    pub times: f64,
    pub per: f64,
}

#[derive(Debug)]
pub struct Family {
    pub name: String,
    pub help: String,
}

/// The catalogue as TOML, also found inside a user's profile.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CatalogueFile {
    units: HashMap<String, Conversion>,
    words: HashMap<String, String>,
    numbers: IndexMap<String, NumberEntry>,
    flags: IndexMap<String, String>,
    states: IndexMap<String, String>,
    texts: IndexMap<String, String>,
    alarms: IndexMap<String, String>,
    commands: IndexMap<String, String>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct NumberEntry {
    unit: Option<String>,
    range: Option<[f64; 2]>,
    pace: Option<f64>,
    metric: String,
    text: String,
    help: Option<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Conversion {
    base: String,
    times: Option<f64>,
    per: Option<f64>,
    range: Option<[f64; 2]>,
    pace: Option<f64>,
}

impl Catalogue {
    pub fn built_in() -> &'static Self {
        static BUILT_IN: LazyLock<Catalogue> = LazyLock::new(|| {
            parse_toml(include_str!("../../config/catalogue.toml"))
                .and_then(|file| Catalogue::default().extended(&file))
                .expect("the tests load the built-in catalogue")
        });
        &BUILT_IN
    }

    /// A copy with the entries of `file` added.
    pub fn extended(&self, file: &CatalogueFile) -> Result<Self> {
        let mut catalogue = self.clone();
        let metrics = file.numbers.values().map(|entry| &entry.metric);
        ensure!(
            file.words
                .values()
                .chain(file.units.keys())
                .chain(metrics)
                .all(|text| text.len() <= LONGEST_TEXT),
            "a word, a unit or a metric's name is longer than {LONGEST_TEXT} characters"
        );
        catalogue.units.extend(file.units.clone());
        catalogue.words.extend(file.words.clone());
        catalogue.yield_later_keys(file);
        for (pattern, entry) in &file.numbers {
            let usual_ranges = entry.unit.as_ref().is_some_and(|unit| file.units.contains_key(unit));
            catalogue
                .add_numbers(pattern, entry, usual_ranges)
                .with_context(|| format!("numbers.{pattern:?}"))?;
        }
        for (kind, entries) in
            [(Kind::Flag, &file.flags), (Kind::State, &file.states), (Kind::Text, &file.texts)]
        {
            for (key, text) in catalogue.spell_out(entries)? {
                catalogue.add(Measurement {
                    key,
                    text,
                    kind,
                    unit: None,
                    range: None,
                    pace: None,
                    series: None,
                })?;
            }
        }
        let (alarms, commands) = (catalogue.spell_out(&file.alarms)?, catalogue.spell_out(&file.commands)?);
        catalogue.alarms.extend(alarms);
        catalogue.commands.extend(commands);
        catalogue.check()?;
        Ok(catalogue)
    }

    /// Profiles that are older than the `LATER_KEYS` may have defined their own, which stand.
    fn yield_later_keys(&mut self, file: &CatalogueFile) {
        let patterns = [&file.flags, &file.states, &file.texts].into_iter().flat_map(IndexMap::keys);
        let members = file.numbers.keys().chain(patterns).flat_map(|pattern| run::expand(pattern)).flatten();
        let is_later = |member: &Member| LATER_KEYS.iter().any(|later| run::is_under(&member.name, later));
        for own in members.take(MAX_ENTRIES).filter(is_later) {
            self.measurements
                .retain(|key, _| !run::is_under(key, &own.name) && !run::is_under(&own.name, key));
        }
    }

    fn add_numbers(&mut self, pattern: &str, entry: &NumberEntry, usual_ranges: bool) -> Result<()> {
        let metric = &entry.metric;
        ensure!(
            run::is_identifier(metric) && metric.starts_with("sgd_"),
            "a metric's name starts with `sgd_`"
        );
        ensure!(!is_reserved(metric), "`{metric}` is reserved");
        let (stem, kind) =
            metric.strip_suffix("_total").map_or((&**metric, Kind::Gauge), |stem| (stem, Kind::Counter));
        let (mut times, mut per) = (1.0, 1.0);
        let (mut range, mut pace) = (entry.range, entry.pace);
        if let Some(unit) = &entry.unit {
            let conversion =
                self.units.get(unit).with_context(|| unknown("unit", unit, self.units.keys()))?;
            ensure!(stem.ends_with(&conversion.base), "a metric in {unit} ends in `_{}`", conversion.base);
            (times, per) = (conversion.times.unwrap_or(1.0), conversion.per.unwrap_or(1.0));
            ensure!(times.is_normal() && per.is_normal(), "the unit {unit} needs factors other than 0");
            // A user's own key may be anything in a built-in unit, such as a vacuum in kPa.
            if usual_ranges {
                (range, pace) = (range.or(conversion.range), pace.or(conversion.pace));
            }
        }
        let range = range.map(|[least, greatest]| least..=greatest);
        ensure!(range.as_ref().is_none_or(|range| !range.is_empty()), "`range` is [least, greatest]");
        ensure!(pace.is_none_or(|pace| pace > 0.0), "`pace` must be above 0");
        let help = entry.help.as_ref().unwrap_or(&entry.text).clone();
        let new_family = || Arc::new(Family { name: metric.clone(), help });
        let family = self.families.entry(metric.clone()).or_insert_with(new_family).clone();
        for member in run::expand(pattern)? {
            let (key, text) = (member.name.as_str().into(), self.fill(&entry.text, &member)?);
            let series = Series { family: family.clone(), labels: member.choices, times, per };
            let (unit, range) = (entry.unit.clone(), range.clone());
            self.add(Measurement { key, text, kind, unit, range, pace, series: Some(series) })?;
        }
        Ok(())
    }

    fn add(&mut self, measurement: Measurement) -> Result<()> {
        ensure!(self.measurements.len() < MAX_ENTRIES, "the catalogue has more than {MAX_ENTRIES} keys");
        let key = measurement.key.clone();
        ensure!(
            self.measurements.insert(key.clone(), measurement.into()).is_none(),
            "`{key}` is defined twice"
        );
        Ok(())
    }

    fn spell_out(&self, entries: &IndexMap<String, String>) -> Result<Vec<(Name, Name)>> {
        let mut named = Vec::new();
        for (pattern, text) in entries {
            for member in run::expand(pattern).with_context(|| format!("{pattern:?}"))? {
                named.push((member.name.as_str().into(), self.fill(text, &member)?));
            }
            ensure!(named.len() <= MAX_ENTRIES, "the catalogue has more than {MAX_ENTRIES} names");
        }
        Ok(named)
    }

    /// Puts a member's choices into a text's `{name}` places.
    fn fill(&self, text: &str, member: &Member) -> Result<Name> {
        ensure!(
            text.len() <= LONGEST_TEXT,
            "the text of `{}` is longer than {LONGEST_TEXT} characters",
            member.name
        );
        let mut text = text.to_owned();
        for (label, choice) in &member.choices {
            text = text.replace(&format!("{{{label}}}"), self.words.get(choice).unwrap_or(choice));
            ensure!(
                text.len() <= LONGEST_FILLED_TEXT,
                "`words` make the text of `{}` longer than {LONGEST_FILLED_TEXT} characters",
                member.name
            );
        }
        ensure!(!text.contains(char::is_control), "the text of `{}` holds a control character", member.name);
        Ok(text.into())
    }

    /// Checks what no single entry shows: prefixes, and keys that Prometheus could not tell apart.
    fn check(&self) -> Result<()> {
        let mut taken = HashMap::new();
        for (key, measurement) in &self.measurements {
            let mut prefixes = key.match_indices('.').map(|(dot, _)| &key[..dot]);
            if let Some(prefix) = prefixes.find(|prefix| self.measurements.contains_key(*prefix)) {
                bail!("the key `{prefix}` is a prefix of `{key}`");
            }
            let Some(series) = &measurement.series else { continue };
            let mut labels: Vec<_> = series.labels.iter().collect();
            labels.sort();
            let repeated = labels.windows(2).any(|pair| pair[0].0 == pair[1].0);
            ensure!(
                !repeated && labels.iter().all(|(label, _)| label != "device"),
                "the runs of `{key}` need different names, other than `device`"
            );
            if let Some(other) = taken.insert((&series.family.name, labels), key) {
                bail!(
                    "`{other}` and `{key}` have the same metric and labels; name their runs, as in {{n:1..4}}"
                );
            }
        }
        Ok(())
    }
}
