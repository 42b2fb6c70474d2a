//! Books a set's hours, starts, energy and fuel: to the present, to its run, or to a gap in the readings.

use super::attempt::{Attempt, LIGHT_LOAD_PERCENT, Progress};
use super::counters::{Estimates, most_litres_an_hour};
use super::entry::StartCause;
use super::observation::{Observation, Stamp};
use super::{Logbook, Postings};
use crate::model::rollup::{Basis, Sum, Totals};
use crate::model::upkeep::Upkeep;

impl Logbook {
    /// Books `seconds` spent as `seen` shows, and what the counters have gained.
    pub(super) fn account(
        &mut self,
        seen: &Observation,
        upkeep: &Upkeep,
        seconds: f64,
        now: Stamp,
        postings: &mut Postings,
    ) {
        // At a light load, the rounding of both readings would swamp their ratio.
        let implied = seen.kilowatts.zip(seen.load_percent.filter(|load| *load >= LIGHT_LOAD_PERCENT));
        self.implied_kilowatts =
            implied.map(|(kilowatts, load)| 100.0 * kilowatts / load).or(self.implied_kilowatts);
        let rating =
            upkeep.rated_kilowatts.into_iter().chain(self.implied_kilowatts).filter(|rating| *rating > 0.0);
        let rating = rating.reduce(f64::max);
        let load = seen.load_percent.or_else(|| Some(100.0 * seen.kilowatts? / upkeep.rated_kilowatts?));

        let estimates = self.estimates(seen, upkeep, rating, seconds, now);
        let hours_before = self.hour_meter();
        let gain = self.counters.advance(seen, estimates, rating, now);
        if gain.seen.has(Basis::CounterJump) {
            self.services.carry_over(&upkeep.services, hours_before);
        }
        self.services.follow_meter(self.hour_meter());
        if gain.unseen.has(Basis::Bridged) || gain.seen.has(Basis::CounterJump) {
            self.leak.excuse();
        }
        let mut totals = gain.seen;
        totals[Sum::Seen] = seconds;
        if let Some(load) = load.filter(|_| seen.is_running()) {
            (totals[Sum::LoadKnown], totals[Sum::LoadArea]) = (seconds, load.max(0.0) * seconds);
            totals[Sum::LightLoad] = if load < LIGHT_LOAD_PERCENT { seconds } else { 0.0 };
        }
        if self.simulated {
            totals.mark(Basis::Simulated);
        }
        match &mut self.gap {
            Some(gap) => gap.gained += gain.unseen,
            // The gap was closed without this counter, which has been away for long.
            None => totals += gain.unseen,
        }
        postings.totals += totals;

        self.attempt.iter_mut().for_each(|attempt| attempt.follow(seen, load, seconds));
        if let Some(attempt) = self.attempt.as_mut().or(self.settling.as_mut().map(|(attempt, _)| attempt)) {
            attempt.totals += totals;
            let hours = seen.counters[0].value();
            attempt.hour_meter = [attempt.hour_meter[0].or(hours), hours.or(attempt.hour_meter[1])];
        }
    }

    fn estimates(
        &mut self,
        seen: &Observation,
        upkeep: &Upkeep,
        rating: Option<f64>,
        seconds: f64,
        now: Stamp,
    ) -> Estimates {
        let (running, hours) = (seen.is_running(), seconds / 3600.0);
        let fires =
            |attempt: &Attempt| running && attempt.began.is_some() && attempt.progress < Progress::Ran;
        let litres = seen.fuel_percent.zip(upkeep.tank_litres).map(|(percent, tank)| percent / 100.0 * tank);
        let most = running.then(|| most_litres_an_hour(rating) * hours);
        let from_tank = litres
            .or(seen.fuel_litres)
            .and_then(|litres| self.tank.burnt(litres, upkeep.tank_litres, most, now.clock));
        let is_overruled = self.tank.is_overruled(seen.litres_an_hour.is_some(), running);
        let from_tank = from_tank.filter(|_| !is_overruled);
        // A stopped engine's rate of 0 does not show that it has one.
        let from_rate =
            seen.litres_an_hour.filter(|_| running).map(|rate| (rate * hours, Basis::FuelIntegrated));
        [
            Some((if running { hours } else { 0.0 }, Basis::HoursIntegrated)),
            Some((self.attempt.as_ref().is_some_and(fires).into(), Basis::StartsIntegrated)),
            seen.kilowatts.map(|kilowatts| (kilowatts.max(0.0) * hours, Basis::EnergyIntegrated)),
            from_rate.or(from_tank.map(|litres| (litres, Basis::FuelTank))),
        ]
    }

    /// Books what the counters gained in the last gap, and gives it to the run that it must have been.
    pub(super) fn explain_gap(&mut self, postings: &mut Postings) {
        let Some(gap) = self.gap.take().filter(|gap| gap.gained.has(Basis::Bridged)) else { return };
        postings.gaps.push((gap.from.time, gap.to.time, gap.gained));
        let mut attempts =
            self.attempt.iter_mut().chain(self.settling.iter_mut().map(|(attempt, _)| attempt));
        let touched = attempts.find(|attempt| gap.touches(attempt));
        postings.news = true;
        match touched {
            Some(attempt) if gap.is_all_of(attempt) => return gap.credit(attempt),
            // The engine ran on both sides, but was started in between: that makes two runs, or more.
            Some(attempt) if gap.during.is_some() && attempt.end.is_none() => {
                let mut first = std::mem::replace(attempt, gap.unseen_start(gap.to));
                (first.end, first.hour_meter[1]) = (Some(gap.from), gap.hour_meter);
                let is_last = gap.gained[Sum::Starts] < 1.5;
                attempt.totals += if is_last { gap.gained } else { Totals::default() };
                postings.entries.push(self.run(&first));
                if is_last {
                    return;
                }
            }
            Some(_) => {}
            None if gap.hides_a_run() => {}
            None => return self.settling.iter_mut().for_each(|(attempt, _)| attempt.totals += gap.gained),
        }
        // Nothing tells how several runs share it, so one incomplete row holds it all.
        let mut rest = gap.unseen_start(gap.from.earlier(-0.001));
        (rest.totals, rest.hour_meter, rest.end) =
            (gap.gained, [gap.hour_meter, self.hour_meter()], Some(gap.to));
        rest.cause = if gap.mains_failed { StartCause::MainsFailure } else { StartCause::Unknown };
        gap.trip.into_iter().for_each(|trip| rest.trip(trip, gap.to));
        postings.entries.push(self.run(&rest));
    }
}
