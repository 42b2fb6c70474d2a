//! The keys of a device that its run log and reports use, and the limits that are built on them.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};

use super::file::{ConfigFile, DeviceSection};
use super::{BusConfig, DeviceConfig, bounded, history, service};
use crate::input::{Interval, brief};
use crate::model::Name;
use crate::model::limit::Limit;
use crate::model::readiness::Thresholds;
use crate::model::service::Job;
use crate::model::symptom::{FUEL, HOUR_METER, MAINS};
use crate::model::upkeep::{DerivedAlarm, Upkeep, left_out_of_auto};
use crate::profile::{DeviceKind, Profile};

/// Warm diesel shrinks by up to 3% as it cools, and a sender moves in steps.
const FUEL_LOSS_PERCENT: f64 = 5.0;

/// Time for a start delay, three tries at cranking and the transfer.
const TRANSFER_TIME: Duration = Duration::from_secs(60);

pub(super) fn check(section: &DeviceSection, profile: &Profile) -> Result<Upkeep> {
    let upkeep = Upkeep {
        rated_kilowatts: section.rated_power.map(|power| power.0),
        tank_litres: section.tank.map(|volume| volume.0),
        fuel: section.fuel.unwrap_or_default(),
        services: service::check(&section.service)?,
        readiness: Thresholds::default(),
        derived_alarms: derived_alarms(section, profile)?,
    };
    ensure!(
        profile.kind == DeviceKind::Generator || (upkeep == Upkeep::default() && section.readiness.is_none()),
        "model: {} is not a generator, so it takes no rated_power, tank, fuel, service, readiness or test_every",
        profile.model
    );
    Ok(upkeep)
}

/// Gives each device what the site's own keys add: its thresholds of readiness, and the zone of its calendar.
pub(super) fn add_site_settings(file: &ConfigFile, buses: &mut [BusConfig]) -> Result<()> {
    let (usual, zone) =
        (file.readiness.over(&Thresholds::default()).context("readiness")?, history::zone(file)?);
    let sections = file.bus.iter().flat_map(|bus| &bus.device);
    for (section, DeviceConfig { name, upkeep, .. }) in
        sections.zip(buses.iter_mut().flat_map(|bus| &mut bus.devices))
    {
        let own = section.readiness.as_ref().map(|own| own.over(&usual)).transpose();
        upkeep.readiness =
            own.with_context(|| format!("device {name}: readiness"))?.unwrap_or_else(|| usual.clone());
        upkeep.services.iter_mut().for_each(|job| job.zone = zone.clone());
    }
    Ok(())
}

pub(super) fn warnings(device: &DeviceConfig) -> impl Iterator<Item = String> {
    device
        .upkeep
        .services
        .iter()
        .filter_map(service::warning)
        .map(|warning| format!("{}: {warning}", device.name))
}

fn derived_alarms(section: &DeviceSection, profile: &Profile) -> Result<Vec<DerivedAlarm>> {
    let every = section.test_every.map(|every| bounded(Some(every), every.0, "1s", "10y"));
    let has_level = profile.kind == DeviceKind::Generator && profile.points.contains_key(FUEL);
    let percent = section.fuel_loss_percent.unwrap_or(if has_level { FUEL_LOSS_PERCENT } else { 0.0 });
    ensure!((0.0..100.0).contains(&percent), "fuel_loss_percent: it is under 100, and 0 turns the limit off");
    ensure!(
        has_level || percent == 0.0,
        "fuel_loss_percent: {} is no generator with a `{FUEL}`",
        profile.model
    );
    let untested = every.transpose().context("test_every")?.map(DerivedAlarm::Untested);
    let fuel_lost = (percent > 0.0).then_some(DerivedAlarm::FuelLost { percent });
    let unsupplied =
        transfer_time(section, profile).context("transfer_time")?.map(DerivedAlarm::LoadUnsupplied);
    Ok([untested, fuel_lost, unsupplied].into_iter().flatten().collect())
}

fn transfer_time(section: &DeviceSection, profile: &Profile) -> Result<Option<Duration>> {
    let watches_mains = profile.kind == DeviceKind::Generator && profile.watches(MAINS);
    match section.transfer_time.as_deref().map(str::trim) {
        None => Ok(watches_mains.then_some(TRANSFER_TIME)),
        Some(text) if text.eq_ignore_ascii_case("never") => Ok(None),
        Some(text) => {
            ensure!(watches_mains, "{} is no generator that watches a `{MAINS}`", profile.model);
            let time = text.parse::<Interval>().map_err(|cause| anyhow!("{cause}, or \"never\""))?;
            bounded(Some(time), TRANSFER_TIME, "1s", "1d").map(Some)
        }
    }
}

/// Gives a device the built-in limits for which there is data, unless the site has its own of the same
/// name.
pub(super) fn add_limits(device: &mut DeviceConfig) -> Result<()> {
    let own: HashSet<Name> = device.limits().iter().map(|limit| limit.alarm.id.clone()).collect();
    device.upkeep.derived_alarms.retain(|derived| !own.contains(&derived.alarm().id));
    let mut limits = Vec::from_iter(device.upkeep.derived_alarms.iter().copied().map(derived_limit));
    let has_meter = device.profile.points.contains_key(HOUR_METER);
    for Job { name, alarm, every_calendar, .. } in &mut device.upkeep.services {
        alarm.take_if(|alarm| own.contains(&alarm.id) || !(has_meter || every_calendar.is_some()));
        limits.extend(alarm.clone().map(|alarm| Limit::new(alarm, &format!("Service due: {name}"), None)));
    }
    if device.profile.kind == DeviceKind::Generator && device.profile.points.contains_key("mode") {
        let text = "Not in auto after maintenance, so it will not start by itself".into();
        limits.push(Limit { alarm: left_out_of_auto(), text, rule: None });
    }
    limits.into_iter().try_for_each(|limit| device.add_limit(limit))
}

fn derived_limit(derived: DerivedAlarm) -> Limit {
    let text = match derived {
        DerivedAlarm::Untested(_) => "A test run is overdue".into(),
        DerivedAlarm::FuelLost { percent } => format!("Over {percent}% of the tank has gone while stopped"),
        DerivedAlarm::LoadUnsupplied(time) => {
            let text = format!("The mains has failed, and no set has fed the load for {}", brief(time));
            return Limit { alarm: derived.alarm(), text: text.into(), rule: None };
        }
    };
    Limit::new(derived.alarm(), &text, None)
}

#[cfg(test)]
mod tests {
    use crate::config::{Config, Surroundings};

    /// The ids of the device's limits, or why its keys are refused.
    fn limits(model: &str, keys: &str) -> String {
        let bus = format!(
            "[[bus]]\nlink = 'tcp://set'\n[[bus.device]]\nname = 'dg1'\nmodel = '{model}'\naddress = 1"
        );
        match Config::parse(&format!("state_dir = 'state'\n{bus}\n{keys}"), &Surroundings::default()) {
            Ok(config) => {
                Vec::from_iter(config.buses[0].devices[0].limits().iter().map(|limit| &*limit.alarm.id))
                    .join(" ")
            }
            Err(cause) => format!("{cause:#}"),
        }
    }

    #[test]
    fn a_limit_is_built_in_where_its_data_exists() {
        assert_eq!(limits("hpm6", ""), "left_out_of_auto");
        assert_eq!(
            limits("hgm9420", "test_every = '35d'"),
            "limit_test_overdue limit_fuel_loss load_unsupplied left_out_of_auto"
        );
        assert_eq!(limits("hgm9420", "fuel_loss_percent = 0\ntransfer_time = 'never'"), "left_out_of_auto");
        assert_eq!(
            limits("hgm9420", "[history]\nenabled = false"),
            "limit_fuel_loss load_unsupplied left_out_of_auto"
        );
        assert_eq!(
            limits("hgm9420", "[[limit]]\nname = 'fuel_loss'\nkey = 'fuel.level'\nbelow = 50"),
            "limit_fuel_loss load_unsupplied left_out_of_auto"
        );
    }

    #[test]
    fn each_service_has_an_alarm_of_its_own_whatever_it_is_called() {
        let services = ["Oil change", "oil-change", "换机油", "2"]
            .map(|name| format!("{{ name = '{name}', every = '1h', last = '0h' }}"));
        assert_eq!(
            limits("hpm6", &format!("service = [{}]", services.join(", "))),
            "limit_service_oil_change limit_service_2 limit_service_3 limit_service_4 left_out_of_auto"
        );
    }

    #[test]
    fn a_key_that_cannot_work_is_refused() {
        for (model, keys, cause) in [
            ("hpm6", "fuel_loss_percent = 5", "with a `fuel.level`"),
            ("hpm6", "transfer_time = '30s'", "no generator that watches"),
            ("hgm9420", "transfer_time = 'soon'", "or \"never\""),
            ("hgm9420", "fuel_loss_percent = nan", "under 100"),
            (
                "hpm6",
                "readiness = { battery_low = 24.4 }",
                "device dg1: readiness: battery_low: it is from 5 to 16 V",
            ),
            ("hpm6", "[readiness]\nbattery_flat = 12.5", "may not be above battery_low"),
            ("hpm6", "[readiness]\nignore = ['heeter']", "heater"),
            ("hpm6", "[readiness]\nignore = ['contact']", "cannot be ignored"),
            ("hgm9420", "test_every = '0d'", "test_every: must be from 1s"),
        ] {
            assert!(limits(model, keys).contains(cause), "{}", limits(model, keys));
        }
    }
}
