//! A run's readings against time, as SVG.

use std::fmt::Write;
use std::ops::Range;

use super::readings::Readings;
use crate::model::rollup::{MINUTE_MS, Spread};
use crate::model::{Time, Units, rounded};
use crate::report::chart::round_up;
use crate::report::wording::Wording;

/// The first plot takes the page's width. The others are small, and stand side by side under it.
const LARGE: Size = Size { width: 670.0, height: 84.0, most_labels: 9 };
const SMALL: Size = Size { width: 130.0, height: 46.0, most_labels: 3 };
const LEFT: f64 = 34.0;
const TOP: f64 = 8.0;

const LABEL_MINUTES: [i64; 10] = [1, 2, 5, 10, 15, 30, 60, 120, 240, 720];

#[derive(Clone, Copy, Debug)]
pub struct Plot {
    pub key: &'static str,
    pub title: &'static str,
    pub unit: &'static str,
    /// A level to mark, and its name.
    pub level: Option<(f64, &'static str)>,
}

#[derive(Clone, Copy, Debug)]
struct Size {
    width: f64,
    height: f64,
    most_labels: i64,
}

/// Those of which nothing was read are left out.
pub fn plots(
    wanted: &[Plot],
    readings: &Readings,
    span: &Range<Time>,
    words: Wording,
    units: Units,
) -> String {
    let figure = |(place, plot): (usize, &Plot)| {
        let svg = svg(plot, if place == 0 { LARGE } else { SMALL }, readings, span, words, units)?;
        let class = if place == 0 { "" } else { " class=\"small\"" };
        Some(format!(
            "<figure{class}><figcaption>{}, {}</figcaption>{svg}</figure>",
            plot.title,
            units.name(plot.unit)
        ))
    };
    wanted.iter().enumerate().filter_map(figure).collect()
}

fn svg(
    plot: &Plot,
    size: Size,
    readings: &Readings,
    span: &Range<Time>,
    words: Wording,
    units: Units,
) -> Option<String> {
    let step = readings.resolution.millis();
    let points = Vec::from_iter(readings.buckets.iter().filter_map(|(time, bucket)| {
        let Spread { min, mean, max, .. } = *bucket.values.get(plot.key)?;
        Some((time.0, [min, mean, max].map(|value| units.convert(value, plot.unit))))
    }));
    let highest = points.iter().map(|(_, [.., max])| *max).reduce(f64::max)?;
    let top = round_up(highest.max(plot.level.map_or(0.0, |(level, _)| level)).max(1.0));
    let lowest = points.iter().map(|(_, [min, ..])| *min).fold(0.0, f64::min);
    let bottom = if lowest < 0.0 { -round_up(-lowest) } else { 0.0 };
    let x = |millis: i64| {
        LEFT + size.width
            * ((millis - span.start.0) as f64 / (span.end.0 - span.start.0) as f64).clamp(0.0, 1.0)
    };
    let y = |value: f64| TOP + size.height * (top - value) / (top - bottom);

    let (right, floor) = (LEFT + size.width, TOP + size.height);
    let mut svg = format!(
        r#"<svg role="img" aria-label="A plot of the reading that its caption names" viewBox="0 0 {} {}">"#,
        right + 12.0,
        floor + 16.0
    );
    for level in [bottom, f64::midpoint(bottom, top), top] {
        let (y, text) = (rounded(y(level), 1), rounded(level, 2));
        _ = write!(
            svg,
            r#"<path d="M{LEFT} {y}H{right}"/><text class="level" x="{}" y="{y}">{text}</text>"#,
            LEFT - 5.0
        );
    }
    for time in label_times(span, size.most_labels) {
        _ = write!(
            svg,
            r#"<text x="{:.1}" y="{}">{}</text>"#,
            x(time.0),
            floor + 13.0,
            words.format(time, "%H:%M")
        );
    }
    // Each bucket is drawn over its whole length, and nothing is drawn across one that is missing.
    for stretch in points.chunk_by(|(earlier, _), (later, _)| later - earlier == step) {
        let edge = |which: usize| {
            let corners = move |(time, values): &(i64, [f64; 3])| {
                [*time, time + step].map(|at| format!("{:.1},{:.1} ", x(at), y(values[which])))
            };
            stretch.iter().flat_map(corners)
        };
        let band: String = edge(2).chain(edge(0).rev()).collect();
        _ = write!(svg, r#"<polygon points="{band}"/><polyline points="{}"/>"#, String::from_iter(edge(1)));
    }
    if let Some((level, name)) = plot.level {
        let y = rounded(y(level), 1);
        _ = write!(
            svg,
            r#"<path class="mark" d="M{LEFT} {y}H{right}"/><text x="{}" y="{}">{name}</text>"#,
            LEFT + size.width / 2.0,
            y + 11.0
        );
    }
    Some(svg + "</svg>")
}

fn label_times(span: &Range<Time>, most: i64) -> impl Iterator<Item = Time> + use<> {
    let least = (span.end.0 - span.start.0) / most;
    let step = LABEL_MINUTES
        .map(|minutes| minutes * MINUTE_MS)
        .into_iter()
        .find(|step| *step >= least)
        .unwrap_or(least);
    ((span.start.0.div_euclid(step) + 1) * step..span.end.0).step_by(step as usize).map(Time)
}
