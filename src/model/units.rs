//! The units that people are shown. Everything that is stored, or sent to a machine, stays metric.

use serde::{Deserialize, Serialize};

use crate::input::LITRES_A_GALLON;

const KILOPASCALS_A_PSI: f64 = 6.894_757;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Units {
    #[default]
    Metric,
    /// °F, psi and US gallons.
    Us,
}

impl Units {
    /// The unit that is shown for one of the catalogue's, and the factor and the offset that lead to it.
    fn scale(self, unit: &str) -> (&str, f64, f64) {
        match (self, unit) {
            (Self::Us, "°C") => ("°F", 1.8, 32.0),
            (Self::Us, "kPa") => ("psi", 1.0 / KILOPASCALS_A_PSI, 0.0),
            (Self::Us, "L") => ("gal", 1.0 / LITRES_A_GALLON, 0.0),
            (Self::Us, "L/h") => ("gal/h", 1.0 / LITRES_A_GALLON, 0.0),
            _ => (unit, 1.0, 0.0),
        }
    }

    pub fn name(self, unit: &str) -> &str {
        self.scale(unit).0
    }

    pub fn convert(self, value: f64, unit: &str) -> f64 {
        let (_, factor, offset) = self.scale(unit);
        value * factor + offset
    }

    /// Such as `113 °F`, for 45 °C.
    pub fn show(self, value: f64, unit: &str, decimals: usize) -> String {
        let shown = super::rounded(self.convert(value, unit), decimals as i32);
        format!("{shown:.decimals$} {}", self.name(unit))
    }

    /// The first of these if it is metric, and otherwise the second.
    pub fn pick<T>(self, metric: T, us: T) -> T {
        if self == Self::Metric { metric } else { us }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn us_units_follow_their_definitions_and_leave_electrical_ones_alone() {
        let shown = [(100.0, "°C"), (-40.0, "°C"), (101.325, "kPa"), (1000.0, "L"), (24.0, "V")];
        assert_eq!(
            shown.map(|(value, unit)| Units::Us.show(value, unit, 1)),
            ["212.0 °F", "-40.0 °F", "14.7 psi", "264.2 gal", "24.0 V"]
        );
        assert_eq!(Units::Metric.show(-0.2, "°C", 0), "0 °C");
    }
}
