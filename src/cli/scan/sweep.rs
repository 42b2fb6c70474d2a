//! The order in which a scan tries line settings and addresses, and how long that takes.

use std::time::Duration;

use crate::cli::options::LineOptions;
use crate::config::{Line, Parity};

/// The most usual first.
const BAUDS: [u32; 6] = [9600, 19_200, 4800, 2400, 38_400, 115_200];
const FRAMINGS: [(Parity, u8); 4] =
    [(Parity::None, 2), (Parity::Even, 1), (Parity::Odd, 1), (Parity::None, 1)];

/// Sets are nearly always numbered from 1. So a first pass tries this many addresses at the most
/// usual setting, and this many at each other.
const FIRST_AT_USUAL: usize = 16;
const FIRST_AT_OTHERS: usize = 2;

/// Every address that a serial line can have.
pub const ALL_ADDRESSES: usize = 254;

#[derive(Clone, Debug)]
pub struct Sweep {
    /// The most usual first. A network link has one, or none that is known.
    pub lines: Vec<Option<Line>>,
    pub addresses: Vec<u8>,
    pub timeout: Duration,
}

/// The settings that agree with those given; `line` has them, and defaults for the others.
pub fn lines(given: &LineOptions, line: Line) -> Vec<Option<Line>> {
    let bauds = if given.baud.is_some() { vec![line.baud] } else { BAUDS.to_vec() };
    let framings = match (given.parity, given.stop_bits) {
        (None, None) => FRAMINGS.to_vec(),
        (None, Some(_)) => FRAMINGS[..3].iter().map(|(parity, _)| (*parity, line.stop_bits)).collect(),
        (Some(parity), _) => vec![(parity, line.stop_bits)],
    };
    let at_each_baud =
        |&(parity, stop_bits)| bauds.iter().map(move |&baud| Some(Line { baud, parity, stop_bits }));
    framings.iter().flat_map(at_each_baud).collect()
}

impl Sweep {
    /// Each setting with the likely addresses, and then each with the others.
    pub fn rounds(&self) -> Vec<(Option<Line>, &[u8])> {
        let split = |(place, line): (usize, &Option<Line>)| {
            let likely = if place == 0 { FIRST_AT_USUAL } else { FIRST_AT_OTHERS };
            let (first, rest) = self.addresses.split_at(likely.min(self.addresses.len()));
            ((*line, first), (*line, rest))
        };
        let (mut rounds, rest): (Vec<_>, Vec<_>) = self.lines.iter().enumerate().map(split).unzip();
        rounds.extend(rest.into_iter().filter(|(_, addresses)| !addresses.is_empty()));
        rounds
    }

    /// How long it takes if nobody answers, for a person to read.
    pub fn duration(&self) -> String {
        let request =
            |line: &Option<Line>| self.timeout + line.map_or(Duration::ZERO, |line| line.character() * 8);
        let total = self.lines.iter().map(request).sum::<Duration>() * self.addresses.len() as u32;
        match total.as_secs_f64().ceil() {
            seconds @ ..120.0 => format!("{seconds} s"),
            seconds => format!("{:.0} minutes", seconds / 60.0),
        }
    }

    /// Advice on what is left to try after a scan that found nothing.
    pub fn next_step(&self, is_serial: bool) -> String {
        let has_all_addresses = self.addresses.len() >= ALL_ADDRESSES;
        let has_all_lines = !is_serial || self.lines.len() == BAUDS.len() * FRAMINGS.len();
        match (has_all_addresses, self.lines.first().copied().flatten().filter(|_| is_serial)) {
            (false, line) => {
                let wider = Self { lines: vec![line], addresses: vec![0; ALL_ADDRESSES], timeout: self.timeout };
                let settings = line.map_or(String::new(), |Line { baud, parity, stop_bits }| {
                    format!(" --baud {baud} --parity {parity} --stop-bits {stop_bits}")
                });
                format!("read the address on the controller's panel, or try `--addresses 1-254{settings}` ({})", wider.duration())
            }
            _ if !has_all_lines => {
                "every address was tried, but not every setting: read the baud rate and parity on the controller's panel".into()
            }
            (_, Some(_)) => "every address and usual setting was tried, so scanning again will not help: check that this \
                             is the adapter's port, and whether it needs --rts high"
                .into(),
            (_, None) => "every address was tried, so check the gateway's own serial settings and mode".into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sweep(last_address: u8, baud: Option<i64>) -> Sweep {
        let lines = lines(&LineOptions { baud, parity: None, stop_bits: None }, Line::default());
        Sweep { lines, addresses: (1..=last_address).collect(), timeout: Duration::from_millis(150) }
    }

    #[test]
    fn address_1_is_tried_at_every_setting_before_unlikely_ones_and_nothing_is_tried_twice() {
        let sweep = sweep(254, None);
        let rounds = sweep.rounds();
        let mut tries: Vec<(String, u8)> = rounds
            .iter()
            .flat_map(|(line, addresses)| {
                addresses.iter().map(|address| (line.unwrap().to_string(), *address))
            })
            .collect();
        assert_eq!(tries[..16 + 23 * 2].iter().filter(|(_, address)| *address == 1).count(), 24);
        assert_eq!(tries.len(), 24 * 254);
        tries.sort();
        tries.dedup();
        assert_eq!(tries.len(), 24 * 254);
    }

    #[test]
    fn the_advice_never_repeats_what_was_tried() {
        // 254 times 150 ms and eight bytes of 11 bits at 9600 baud are 40.4 s.
        let first = sweep(16, None).next_step(true);
        assert!(
            first.ends_with("`--addresses 1-254 --baud 9600 --parity none --stop-bits 2` (41 s)"),
            "{first}"
        );
        assert!(sweep(254, Some(9600)).next_step(true).contains("read the baud rate"));
        assert!(sweep(254, None).next_step(true).contains("scanning again will not help"));
    }
}
