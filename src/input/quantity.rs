//! Durations, sizes and other amounts, as a config file or a flag gives them.

use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer};

/// A duration written with its unit: `500ms`, `1.5 s`, `365d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval(pub Duration);

/// A number of bytes written with its unit: `256MB`, `1 GiB`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size(pub u64);

/// A size that may also be a bare number of bytes, as brokers state their limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PacketSize(pub u64);

/// An active power in kW, written with its unit: `500kW`, `1.2 MW`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Power(pub f64);

pub const LITRES_A_GALLON: f64 = 3.785_411_784;

/// A volume in litres, written with its unit: `1000L`, `2.5 m3`, or US gallons as in `250gal`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Volume(pub f64);

/// The amount that `text` states, in the unit whose factor is 1.
fn amount(text: &str, units: &[(&str, f64)]) -> Option<f64> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(|c: char| c.is_ascii_alphabetic())?);
    let (_, factor) = units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit))?;
    number.trim().parse::<f64>().ok().map(|number| number * factor).filter(|amount| *amount >= 0.0)
}

impl FromStr for Interval {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const DAY: f64 = 86_400.0;
        let units = [
            ("ms", 0.001),
            ("s", 1.0),
            ("m", 60.0),
            ("min", 60.0),
            ("h", 3600.0),
            ("d", DAY),
            ("w", 7.0 * DAY),
            ("y", 365.0 * DAY),
        ];
        amount(text, &units)
            .filter(|seconds| *seconds <= 36_500.0 * DAY)
            .map(|seconds| Self(Duration::from_micros((seconds * 1e6).round() as u64)))
            .ok_or_else(|| {
                format!("{text:?} is not a duration such as \"500ms\", \"1.5s\", \"2h\" or \"365d\"")
            })
    }
}

impl Interval {
    /// For a duration that may well be months. Elsewhere `6M` is six minutes, as units ignore case.
    pub fn deserialize_long<'de, D: Deserializer<'de>>(source: D) -> Result<Option<Self>, D::Error> {
        let text = scalar(source)?;
        let interval = text.parse().map_err(serde::de::Error::custom)?;
        if text.trim_end().ends_with('M') {
            return Err(serde::de::Error::custom(format!(
                "{text:?} may mean months or minutes; write days, as in \"180d\", or \"6min\""
            )));
        }
        Ok(Some(interval))
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let binary = |power| 1024_f64.powi(power);
        let units = [
            ("kB", 1e3),
            ("MB", 1e6),
            ("GB", 1e9),
            ("KiB", binary(1)),
            ("MiB", binary(2)),
            ("GiB", binary(3)),
        ];
        amount(text, &units)
            .map(|bytes| Self(bytes as u64))
            .ok_or_else(|| format!("{text:?} is not a size such as \"256MB\" or \"1GB\""))
    }
}

impl FromStr for PacketSize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let bytes = text.trim().parse().ok().or_else(|| Some(text.parse::<Size>().ok()?.0));
        bytes.map(Self).ok_or_else(|| format!("{text:?} is not a size such as 16384 or \"128KiB\""))
    }
}

impl FromStr for Power {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim_end().ends_with("mW") {
            return Err(format!(
                "{text:?} is in milliwatts; write \"kW\" for kilowatts or \"MW\" for megawatts"
            ));
        }
        amount(text, &[("W", 0.001), ("kW", 1.0), ("MW", 1000.0)])
            .filter(|kilowatts| (0.1..=1e6).contains(kilowatts))
            .map(Self)
            .ok_or_else(|| format!("{text:?} is not an active power such as \"500kW\" or \"1.2MW\""))
    }
}

impl FromStr for Volume {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        amount(text, &[("L", 1.0), ("m3", 1000.0), ("m³", 1000.0), ("gal", LITRES_A_GALLON)])
            .filter(|litres| (1.0..=1e8).contains(litres))
            .map(Self)
            .ok_or_else(|| format!("{text:?} is not a volume such as \"1000L\", \"2.5m3\" or \"250gal\""))
    }
}

/// Takes any scalar as text, so that a bare number gets the message about units.
fn scalar<'de, D: Deserializer<'de>>(source: D) -> Result<String, D::Error> {
    Ok(match toml::Value::deserialize(source)? {
        toml::Value::String(text) => text,
        other => other.to_string(),
    })
}

fn parse_scalar<'de, D: Deserializer<'de>, T: FromStr<Err = String>>(source: D) -> Result<T, D::Error> {
    scalar(source)?.parse().map_err(serde::de::Error::custom)
}

impl<'de> Deserialize<'de> for Interval {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        parse_scalar(source)
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        parse_scalar(source)
    }
}

impl<'de> Deserialize<'de> for PacketSize {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        parse_scalar(source)
    }
}

impl<'de> Deserialize<'de> for Power {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        parse_scalar(source)
    }
}

impl<'de> Deserialize<'de> for Volume {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        parse_scalar(source)
    }
}

/// A duration for a person to read: `500 ms`, `7.2 s`.
pub fn brief(duration: Duration) -> String {
    match duration.as_millis() {
        millis @ ..1000 => format!("{millis} ms"),
        _ => format!("{:.1} s", duration.as_secs_f64()),
    }
}

/// A longer duration in its two largest units, as in `1 h 30 min`.
pub fn spoken(duration: Duration) -> String {
    let seconds = duration.as_secs_f64().round() as u64;
    let parts = [
        (seconds / 86_400, "d"),
        (seconds / 3600 % 24, "h"),
        (seconds / 60 % 60, "min"),
        (seconds % 60, "s"),
    ];
    let largest =
        parts.into_iter().skip_while(|(count, _)| *count == 0).take(2).filter(|(count, _)| *count > 0);
    let words = Vec::from_iter(largest.map(|(count, unit)| format!("{count} {unit}")));
    if words.is_empty() { "0 s".into() } else { words.join(" ") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_need_a_unit_and_a_sane_number() {
        assert_eq!("1.5 s".parse(), Ok(Interval(Duration::from_millis(1500))));
        assert_eq!("256MB".parse(), Ok(Size(256_000_000)));
        for bad in ["500", "-1s", "NaNs", "1e30s", "99999y", "1,5s", ""] {
            assert!(bad.parse::<Interval>().is_err(), "{bad}");
        }
    }

    #[test]
    fn milliwatts_are_not_taken_for_megawatts() {
        assert!("500mW".parse::<Power>().unwrap_err().contains("write \"kW\" for kilowatts or \"MW\""));
        assert_eq!(["1.5MW", "1500 KW"].map(str::parse), [Ok(Power(1500.0)), Ok(Power(1500.0))]);
    }
}
