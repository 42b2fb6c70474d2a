//! A report as titled tables of text, which the terminal and the printed page both show.

mod alarms;
mod busbars;
mod handling;
mod standby;
mod upkeep;

pub use self::upkeep::work_done;
use super::wording::Wording;
use crate::analysis::report::{Figures, Report};
use crate::model::rollup::FigureSource;

/// A set that keeps dropping out must not fill pages with it.
const MOST_GAPS: usize = 5;

#[derive(Debug)]
pub struct Section {
    pub title: String,
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
    pub layout: Layout,
    /// The sentences under the table.
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum Layout {
    Plain,
    /// Figures, of which the last row sums up the others.
    Summed,
    /// Many narrow columns of figures.
    Readings,
}

impl Section {
    pub(super) fn new<const N: usize>(
        title: &str,
        header: [&'static str; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) -> Self {
        let rows = rows.into_iter().map(Vec::from).collect();
        Self {
            title: title.into(),
            header: header.map(Into::into).into(),
            rows,
            layout: Layout::Plain,
            notes: Vec::new(),
        }
    }

    pub(super) fn note_if(mut self, applies: bool, note: impl Into<String>) -> Self {
        self.notes.extend(applies.then(|| note.into()));
        self
    }

    /// Adds the first note if there are rows, and the second if there are none.
    fn note_or(self, note: &str, otherwise: &str) -> Self {
        let note = if self.rows.is_empty() { otherwise } else { note };
        self.note_if(true, note)
    }
}

pub fn sections(report: &Report) -> Vec<Section> {
    let words = Wording(&report.period.zone);
    let mut sections = vec![sets(report), meter_changes(report, words)];
    sections.extend(busbars::sections(report, words));
    sections.extend(standby::sections(report, words));
    sections.extend(upkeep::sections(report, words));
    sections.extend(report.alarms.iter().flat_map(|health| alarms::sections(health, words)));
    sections.extend(report.handling.iter().flat_map(|handling| handling::sections(handling, words)));
    sections.push(gaps(report, words));
    sections.retain(|section| !(section.rows.is_empty() && section.notes.is_empty()));
    sections
}

fn sets(report: &Report) -> Section {
    let row = |name: &str, figures: &Figures| {
        [
            name.into(),
            Wording::sourced(figures.run_hours, 1, figures.hours_source),
            Wording::count(figures.starts),
            Wording::count(figures.failed_starts),
            Wording::sourced(figures.energy_kwh, 0, figures.energy_source),
            Wording::fuel(figures.fuel_litres, 0, figures.fuel_source, report.units),
            Wording::fuel(figures.litres_per_kwh, 3, None, report.units),
            Wording::percent(figures.load_factor),
            Wording::number(figures.low_load_hours, 1),
            Wording::count(figures.trips),
            Wording::percent(Some(figures.coverage)),
        ]
    };
    let named = |marked: fn(&Figures) -> bool| {
        let sets = report.devices.iter().filter(|set| marked(&set.figures));
        sets.map(|set| &*set.device).collect::<Vec<_>>().join(", ")
    };
    let estimated = named(|set| {
        [set.hours_source, set.energy_source, set.fuel_source]
            .iter()
            .flatten()
            .any(|source| *source != FigureSource::Counter)
    });
    let (bridged, jumped) = (named(|set| set.bridged), named(|set| set.counter_jumped));
    let unfuelled = named(|set| set.fuel_litres.is_none() && set.run_hours > Some(0.0));
    let unrated = named(|set| set.load_factor.is_none() && set.energy_kwh > Some(0.0));
    let at_standstill = Vec::from_iter(report.devices.iter().filter_map(|set| {
        set.standstill_trips.filter(|trips| *trips > 0).map(|trips| format!("{} ({trips})", set.device))
    }));
    let header = [
        "Set",
        "Hours",
        "Starts",
        "Failed",
        "kWh",
        report.units.pick("Litres", "Gallons"),
        report.units.pick("L/kWh", "gal/kWh"),
        "Load factor",
        "Hours < 30%",
        "Trips",
        "Seen",
    ];
    let rows = report
        .devices
        .iter()
        .map(|set| row(&set.device, &set.figures))
        .chain(report.device.is_none().then(|| row("Plant", &report.plant)));
    let layout = if report.device.is_none() { Layout::Summed } else { Layout::Plain };
    Section { layout, ..Section::new("Sets", header, rows) }
        .note_if(true, "The load factor is the mean load while running. Seen is the share of the time in which sgd could read the set.")
        .note_if(!at_standstill.is_empty(), format!("Trips are those of runs. There were also trips at standstill: {}.", at_standstill.join(", ")))
        .note_if(!estimated.is_empty(), "A figure with ~ is summed from readings or from the tank's level, not taken from a counter.")
        .note_if(!unfuelled.is_empty(), format!("The plant's fuel leaves out the sets that tell nothing of their fuel: {unfuelled}."))
        .note_if(!unrated.is_empty(), format!("The load in percent was not known. Where the controller lacks it, set rated_power: {unrated}."))
        .note_if(!bridged.is_empty(), format!("What the counters gained while out of sight is included, spread evenly over each gap: {bridged}."))
        .note_if(!jumped.is_empty(), format!("The counters jumped, as those of a replaced controller do, and the jump is left out: {jumped}."))
}

fn meter_changes(report: &Report, words: Wording) -> Section {
    let rows = report.devices.iter().flat_map(|set| {
        set.meter_changes.iter().map(move |change| {
            let [from, to] = [change.from, change.to].map(|hours| Wording::number(Some(hours), 1));
            [set.device.to_string(), words.time(change.time), from, to]
        })
    });
    let section =
        Section::new("Replaced controllers", ["Set", "Within an hour of", "Old meter", "New meter"], rows);
    let any = !section.rows.is_empty();
    section.note_if(any, "The hour meter jumped, as it does when a controller is replaced or its meter is set. The set's hours and energy go on across the change.")
}

fn gaps(report: &Report, words: Wording) -> Section {
    let rows = report.devices.iter().flat_map(|set| {
        let mut longest = set.gaps.clone();
        longest.sort_by(|a, b| b.unseen_seconds.total_cmp(&a.unseen_seconds));
        longest.truncate(MOST_GAPS);
        longest.sort_by_key(|gap| gap.since);
        longest.into_iter().map(move |gap| {
            [
                set.device.to_string(),
                words.time(gap.since),
                words.time(gap.until),
                Wording::length(gap.unseen_seconds),
            ]
        })
    });
    Section::new("Gaps", ["Set", "Between", "And", "Out of sight for"], rows).note_if(
        report.devices.iter().any(|set| set.gaps.len() > MOST_GAPS),
        format!("These are each set's {MOST_GAPS} longest. The JSON has them all."),
    )
}
