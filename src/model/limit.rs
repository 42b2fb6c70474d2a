//! The site's own limits: alarms that `sgd` raises from a device's values, unknown to the controller.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Alarm, Name, Value};

#[derive(Clone, Debug, PartialEq)]
pub struct Limit {
    pub alarm: Alarm,
    pub text: Name,
    /// `None` if no single value decides it. The logbook then does.
    pub rule: Option<Rule>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    pub key: Name,
    pub bound: Bound,
    /// How long the bound must be broken.
    pub delay: Duration,
    pub only_while: Option<Engine>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Bound {
    Below {
        level: f64,
        hysteresis: f64,
    },
    Above {
        level: f64,
        hysteresis: f64,
    },
    /// Broken by every value but these.
    Not(Vec<Value>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Engine {
    Running,
    Stopped,
}

/// A limit as a plot shows it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Threshold {
    #[serde(flatten)]
    pub alarm: Alarm,
    pub level: f64,
}

impl Limit {
    /// Its text says whose it is, so that nobody looks for it on the controller's panel.
    pub fn new(alarm: Alarm, text: &str, rule: Option<Rule>) -> Self {
        Self { alarm, text: format!("{text} (sgd limit)").into(), rule }
    }

    /// The level to draw on a plot of `key`, if it has one there.
    pub fn threshold(&self, key: &str) -> Option<Threshold> {
        match self.rule.as_ref().filter(|rule| &*rule.key == key)?.bound {
            Bound::Below { level, .. } | Bound::Above { level, .. } => {
                Some(Threshold { alarm: self.alarm.clone(), level })
            }
            Bound::Not(_) => None,
        }
    }
}

impl Bound {
    /// Whether a value breaks it, or `None` for no data. Once its alarm is `active`, the value must
    /// come back by the hysteresis.
    pub fn is_broken(&self, value: &Value, active: bool) -> Option<bool> {
        // Readings are decimals, and 0.1 + 0.2 must not pass for more than 0.3.
        let margin =
            |hysteresis: f64| if active && hysteresis > 0.0 { hysteresis * (1.0 - 1e-9) } else { 0.0 };
        match self {
            Self::Below { level, hysteresis } => Some(value.number()? < level + margin(*hysteresis)),
            Self::Above { level, hysteresis } => Some(value.number()? > level - margin(*hysteresis)),
            Self::Not(allowed) => (*value != Value::Null).then(|| !allowed.contains(value)),
        }
    }
}
