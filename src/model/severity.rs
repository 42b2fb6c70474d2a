//! The one scale of how grave things are. The log, messages, the page, `sgd status` and the planner all use it.

use serde::{Deserialize, Serialize};

use super::readiness::Readiness;
use super::symptom::MAINS;
use super::{AlarmClass, Change, Edge, STALLED, Value};

/// The least grave first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    /// It needs nobody: an indication, a change of state, or the end of a fault.
    Notice,
    /// A set still does its job, but somebody should look.
    Warning,
    /// A set cannot be seen, or would not start.
    Major,
    /// A set has stopped, or has been taken off its load.
    Critical,
}

impl Severity {
    /// As a monitoring plugin counts: 0 is well, 1 a warning and 2 critical.
    pub fn exit_code(self) -> u8 {
        match self {
            Self::Notice => 0,
            Self::Warning => 1,
            Self::Major | Self::Critical => 2,
        }
    }
}

impl AlarmClass {
    pub fn severity(self) -> Severity {
        match self {
            _ if self.trips() => Severity::Critical,
            Self::Indication => Severity::Notice,
            _ => Severity::Warning,
        }
    }
}

impl Change {
    pub fn severity(&self) -> Severity {
        match self {
            Self::Alarm { edge: Edge::Raised, alarm } => alarm.class.severity(),
            Self::Link { edge: Edge::Raised } | Self::FailedStart => Severity::Major,
            Self::State { point, to: Value::Flag(true), .. } if &**point == STALLED => Severity::Major,
            Self::State { point, to: Value::Flag(false), .. } if &**point == MAINS => Severity::Warning,
            Self::FaultCode { edge: Edge::Raised, .. } | Self::Unconfirmed { .. } => Severity::Warning,
            Self::Readiness { edge: Edge::Raised, readiness: Readiness::NotReady, .. } => Severity::Major,
            Self::DataLoss(_) | Self::Readiness { edge: Edge::Raised, .. } => Severity::Warning,
            _ => Severity::Notice,
        }
    }
}
