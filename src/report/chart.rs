//! The report's bar charts of the plant's days, as SVG.

use std::fmt::Write;

use crate::analysis::report::Day;
use crate::model::{Units, rounded};

/// With more days than this, each bar is a month.
const MOST_DAYS: usize = 62;
const MOST_LABELS: usize = 16;

const LEFT: f64 = 52.0;
const WIDTH: f64 = 660.0;
const TOP: f64 = 8.0;
const HEIGHT: f64 = 72.0;

type Amount<'a> = &'a dyn Fn(&Day) -> Option<f64>;

/// A figure for each amount that was ever above 0. It holds none of the site's own text.
pub fn charts(days: &[Day], units: Units) -> String {
    let amounts: [(&str, Amount); 3] = [
        ("Energy, kWh", &|day| day.energy_kwh),
        ("Running hours", &|day| day.run_hours),
        (units.pick("Fuel, litres", "Fuel, gallons"), &|day| Some(units.convert(day.fuel_litres?, "L"))),
    ];
    let (unit, label) = if days.len() > MOST_DAYS { ("month", "%b %y") } else { ("day", "%-d") };
    let is_one_bar = |a: &Day, b: &Day| unit == "month" && a.date.first_of_month() == b.date.first_of_month();
    let figure = |(title, amount): (&str, Amount)| {
        let bar = |days: &[Day]| {
            (days[0].date.strftime(label).to_string(), days.iter().filter_map(amount).reduce(|a, b| a + b))
        };
        let bars: Vec<_> = days.chunk_by(is_one_bar).map(bar).collect();
        let highest = bars
            .iter()
            .filter_map(|(_, amount)| *amount)
            .reduce(f64::max)
            .filter(|highest| *highest > 0.0)?;
        Some(format!(
            "<figure><figcaption>{title}, by {unit}</figcaption>{}</figure>\n",
            svg(&bars, round_up(highest))
        ))
    };
    // One bar would only repeat the table.
    amounts.into_iter().filter(|_| days.len() > 1).filter_map(figure).collect()
}

/// A bar of which nothing is known is a cross, to tell it from one of 0.
fn svg(bars: &[(String, Option<f64>)], top: f64) -> String {
    let (floor, pitch) = (TOP + HEIGHT, WIDTH / bars.len() as f64);
    let mut svg = format!(
        r#"<svg role="img" aria-label="A bar chart of the figure that its caption names" viewBox="0 0 {} {}">"#,
        LEFT + WIDTH + 4.0,
        floor + 18.0
    );
    for share in [0.0, 0.5, 1.0] {
        let (y, level) = (floor - HEIGHT * share, rounded(top * share, 4));
        _ = write!(
            svg,
            r#"<path d="M{LEFT} {y}h{WIDTH}"/><text class="level" x="{}" y="{y}">{level}</text>"#,
            LEFT - 6.0
        );
    }
    for (place, (label, amount)) in bars.iter().enumerate() {
        let (middle, width) = (LEFT + pitch * (place as f64 + 0.5), (pitch * 0.7).min(40.0));
        _ = match amount.map(|amount| HEIGHT * amount / top) {
            Some(height) => write!(
                svg,
                r#"<rect x="{:.1}" y="{:.1}" width="{width:.1}" height="{height:.1}"/>"#,
                middle - width / 2.0,
                floor - height
            ),
            None => write!(svg, r#"<text x="{middle:.1}" y="{}">×</text>"#, floor - 3.0),
        };
        if place % bars.len().div_ceil(MOST_LABELS) == 0 {
            _ = write!(svg, r#"<text x="{middle:.1}" y="{}">{label}</text>"#, floor + 14.0);
        }
    }
    svg + "</svg>"
}

pub(super) fn round_up(amount: f64) -> f64 {
    let decade = 10_f64.powf(amount.log10().floor());
    [1.0, 2.0, 3.0, 4.0, 6.0, 8.0]
        .into_iter()
        .map(|factor| factor * decade)
        .find(|top| *top >= amount)
        .unwrap_or(10.0 * decade)
}
