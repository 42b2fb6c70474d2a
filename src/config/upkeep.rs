//! The keys of a device that its run log and reports use, and the limits that are built on them.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};

use super::file::{DeviceSection, ServiceSection};
use super::{DeviceConfig, bounded};
use crate::input::{Interval, brief};
use crate::model::limit::{Bound, Limit, Rule};
use crate::model::symptom::{FUEL, HOUR_METER, MAINS};
use crate::model::upkeep::{DerivedAlarm, Maintenance, Upkeep, left_out_of_auto};
use crate::model::{Alarm, AlarmClass, Name};
use crate::profile::{DeviceKind, Profile};

const MOST_SERVICES: usize = 100;

/// Warm diesel shrinks by up to 3% as it cools, and a sender moves in steps.
const FUEL_LOSS_PERCENT: f64 = 5.0;

/// Time for a start delay, three tries at cranking and the transfer.
const TRANSFER_TIME: Duration = Duration::from_secs(60);

/// Keeps a service's alarm id within the 64 bytes of a limit's name.
const LONGEST_SLUG: usize = 50;

pub(super) fn check(section: &DeviceSection, profile: &Profile) -> Result<Upkeep> {
    ensure!(section.service.len() <= MOST_SERVICES, "service: a device has at most {MOST_SERVICES}");
    let mut names = HashSet::new();
    let mut services = Vec::new();
    for (index, section) in section.service.iter().enumerate() {
        ensure!(
            names.insert(&section.name),
            "service[{index}]: another is already called {:?}",
            section.name
        );
        services.push(service(section).with_context(|| format!("service[{index}]"))?);
    }
    let upkeep = Upkeep {
        rated_kilowatts: section.rated_power.map(|power| power.0),
        tank_litres: section.tank.map(|volume| volume.0),
        fuel: section.fuel.unwrap_or_default(),
        services,
        derived_alarms: derived_alarms(section, profile)?,
    };
    ensure!(
        profile.kind == DeviceKind::Generator || upkeep == Upkeep::default(),
        "model: {} is not a generator, so it takes no rated_power, tank, fuel, service or test_every",
        profile.model
    );
    Ok(upkeep)
}

fn service(ServiceSection { name, every, last }: &ServiceSection) -> Result<Maintenance> {
    let hours = |duration: Duration| duration.as_secs_f64() / 3600.0;
    ensure!(!name.trim().is_empty() && name.len() <= 200, "name: it has 1 to 200 bytes");
    ensure!(!every.0.is_zero(), "every: it must be more than 0h");
    Ok(Maintenance { name: name.as_str().into(), every_hours: hours(every.0), last_hours: hours(last.0) })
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
    if device.profile.points.contains_key(HOUR_METER) {
        limits.extend(service_limits(&device.upkeep.services).filter(|limit| !own.contains(&limit.alarm.id)));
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

/// Each is named after its service, or numbered if that name has no ASCII letter or is already taken.
fn service_limits(services: &[Maintenance]) -> impl Iterator<Item = Limit> {
    let slugs = Vec::from_iter(services.iter().map(|service| slug(&service.name)));
    services.iter().enumerate().map(move |(place, service)| {
        let slug = &slugs[place];
        let is_own = slug.contains(char::is_alphabetic) && !slugs[..place].contains(slug);
        let name = if is_own { format!("service_{slug}") } else { format!("service_{}", place + 1) };
        let due = service.due_at_hours();
        let rule = Rule {
            key: HOUR_METER.into(),
            bound: Bound::Reached(due),
            delay: Duration::ZERO,
            only_while: None,
        };
        Limit::new(
            Alarm::limit(AlarmClass::Warning, &name),
            &format!("Service due at {due} h: {}", service.name),
            Some(rule),
        )
    })
}

/// `Oil change` gives `oil_change`.
fn slug(name: &str) -> String {
    let words = name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    Vec::from_iter(words).join("_").to_ascii_lowercase().chars().take(LONGEST_SLUG).collect()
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
            ("hgm9420", "test_every = '0d'", "test_every: must be from 1s"),
        ] {
            assert!(limits(model, keys).contains(cause), "{}", limits(model, keys));
        }
    }
}
