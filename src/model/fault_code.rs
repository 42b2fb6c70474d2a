//! The faults that an engine's ECU lists in its J1939 DM1 message.

use serde::{Deserialize, Serialize};

/// An SPN has 19 bits, and a list without faults has one entry of 0.
const SPNS: std::ops::Range<u32> = 1..1 << 19;

/// What each failure mode identifier (FMI) says is wrong. The others are reserved.
const MODES: [&str; 22] = [
    "far too high",
    "far too low",
    "erratic or wrong",
    "voltage too high, or shorted to a supply",
    "voltage too low, or shorted to earth",
    "current too low, or an open circuit",
    "current too high, or shorted to earth",
    "not responding, or out of adjustment",
    "abnormal frequency or pulse width",
    "not updated in time",
    "changing too fast",
    "cause unknown",
    "faulty device",
    "out of calibration",
    "see the maker's instructions",
    "slightly high",
    "too high",
    "slightly low",
    "too low",
    "bad data from the network",
    "drifted high",
    "drifted low",
];

/// The failure mode of a fault whose SPN says all that there is to say.
const CONDITION_EXISTS: u8 = 31;

/// One fault. The occurrence count rises only when a fault returns, so another `fmi_oc` is another fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FaultCode {
    /// The suspect parameter number: what is at fault.
    pub spn: u32,
    /// The failure mode, of a fault that was heard from the ECU itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fmi: Option<u8>,
    /// Of one that a controller passes on: the failure mode and the occurrence count, a byte each in an order
    /// that is not known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fmi_oc: Option<u16>,
}

impl FaultCode {
    /// The fault in one entry of the list, if it holds one.
    pub fn new(spn: f64, fmi_oc: f64) -> Option<Self> {
        Some(Self { spn: spn as u32, fmi: None, fmi_oc: Some(fmi_oc as u16) })
            .filter(|code| SPNS.contains(&code.spn))
    }

    pub fn with_mode(spn: u32, fmi: u8) -> Self {
        Self { spn, fmi: Some(fmi), fmi_oc: None }
    }

    /// Whether it was heard from the ECU itself.
    pub fn is_first_hand(self) -> bool {
        self.fmi.is_some()
    }

    /// Its numbers, for a person to look up.
    pub fn numbers(self) -> String {
        match (self.fmi, self.fmi_oc) {
            (Some(fmi), _) => format!("SPN {}, FMI {fmi}", self.spn),
            (None, raw) => format!("SPN {}, FMI and OC {:#06X}", self.spn, raw.unwrap_or_default()),
        }
    }

    /// The key of the value that it is about, if trip records keep one.
    pub fn subject(self) -> Option<&'static str> {
        Some(match self.spn {
            96 => "fuel.level",
            100 => "engine.oil_pressure",
            110 => "engine.coolant_temperature",
            158 | 168 => "battery.voltage",
            175 => "engine.oil_temperature",
            190 => "engine.speed",
            _ => return None,
        })
    }

    /// What is at fault, as far as the SPN tells, and how, if that is known.
    pub fn text(self) -> String {
        let part = match (self.spn, self.part()) {
            (_, Some(part)) => part.into(),
            (spn @ 651..=666, _) => format!("Injector of cylinder {}", spn - 650),
            _ => "Engine fault".into(),
        };
        match self.fmi {
            None => part,
            Some(CONDITION_EXISTS) => format!("{part}: present"),
            Some(fmi) => format!("{part}: {}", MODES.get(usize::from(fmi)).unwrap_or(&"in an unknown way")),
        }
    }

    fn part(self) -> Option<&'static str> {
        Some(match self.spn {
            27 => "EGR valve position",
            51 => "Throttle position",
            94 => "Fuel supply pressure",
            95 => "Pressure drop over the fuel filter",
            96 => "Fuel level",
            97 => "Water in the fuel",
            98 => "Oil level",
            99 => "Pressure drop over the oil filter",
            100 => "Oil pressure",
            101 => "Crankcase pressure",
            102 => "Boost pressure",
            105 => "Intake manifold temperature",
            106 => "Air inlet pressure",
            107 => "Pressure drop over the air filter",
            108 => "Barometric pressure",
            109 => "Coolant pressure",
            110 => "Coolant temperature",
            111 => "Coolant level",
            157 => "Fuel rail pressure",
            158 => "Battery voltage at the key switch",
            167 => "Charging voltage",
            168 => "Battery voltage",
            171 => "Ambient temperature",
            172 => "Air inlet temperature",
            173 => "Exhaust temperature",
            174 => "Fuel temperature",
            175 => "Oil temperature",
            190 => "Engine speed",
            620 => "5 V sensor supply",
            628 => "ECU program memory",
            629 => "ECU hardware",
            630 => "ECU calibration memory",
            633 => "Fuel control valve",
            636 => "Engine position sensor",
            637 => "Engine timing sensor",
            639 => "J1939 network",
            677 => "Starter relay",
            723 => "Second speed sensor",
            970 => "External stop switch",
            1109 => "Engine protection about to shut down",
            1110 => "Shut down by engine protection",
            1136 => "ECU temperature",
            1347 => "High-pressure fuel pump",
            1569 => "Torque reduced by engine protection",
            1761 => "AdBlue level",
            3251 => "Pressure drop over the particulate filter",
            3719 => "Soot in the particulate filter",
            _ => return None,
        })
    }
}
