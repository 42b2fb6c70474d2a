//! Finds the hours of the week in which a trip would reach nobody.

use indexmap::IndexMap;

use super::NotifyConfig;
use crate::config::DeviceConfig;
use crate::model::timetable::Timetable;

const MOST_NAMED: usize = 8;

/// A device that no target is ever told of is the site's choice, and gets no warning.
pub fn warnings<'a>(
    targets: &[NotifyConfig],
    devices: impl Iterator<Item = &'a DeviceConfig>,
) -> Vec<String> {
    let gets_trips = |target: &NotifyConfig| target.topics.iter().any(|topic| topic.is_trip());
    let mut by_targets: IndexMap<Vec<usize>, Vec<&str>> = IndexMap::new();
    for device in devices {
        let is_told = |place: &usize| {
            let target = &targets[*place];
            gets_trips(target) && (target.devices.is_empty() || target.devices.contains(&device.name))
        };
        by_targets.entry((0..targets.len()).filter(is_told).collect()).or_default().push(&device.name);
    }
    let warning = |(places, names): (Vec<usize>, Vec<&str>)| {
        let hours = places.iter().map(|place| targets[*place].hours.as_ref()).collect::<Option<Vec<_>>>()?;
        let gaps = Some(Timetable::gaps(&hours)).filter(|gaps| !gaps.is_empty())?;
        Some(format!(
            "no target's hours cover {}, so nobody is paged then for a trip of {}",
            listed(&gaps),
            listed(&names)
        ))
    };
    by_targets.into_iter().filter_map(warning).collect()
}

fn listed(items: &[impl AsRef<str>]) -> String {
    let named = Vec::from_iter(items.iter().take(MOST_NAMED).map(AsRef::as_ref)).join(", ");
    if items.len() > MOST_NAMED { format!("{named} and {} more", items.len() - MOST_NAMED) } else { named }
}
