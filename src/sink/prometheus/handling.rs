//! What is silenced and what nobody has accepted. The shipped rules go by these to page nobody in vain.

use std::fmt;
use std::sync::Arc;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::DescriptorEncoder;

use super::family;
use crate::model::{Alarm, Change, Edge, Handling, Moment};
use crate::plant::Plant;
use crate::store::journal::Handlings;

#[derive(Debug)]
pub struct HandlingMetrics(pub Arc<Plant>, pub Arc<Handlings>);

impl Collector for HandlingMetrics {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let (Self(plant, handlings), now, none) = (self, Moment::now(), Handling::default());
        let now_ms = handlings.now_ms();
        let devices = || {
            plant.devices().map(|device| {
                (device, ("device", &*device.config.name), handlings.of(&device.config.name).unwrap_or(&none))
            })
        };
        let labels = |device, alarm: &Alarm| {
            ([device, ("class", alarm.class.into())], [("alarm", alarm.id.to_string())])
        };

        let maintained = devices().map(|(_, label, handling)| {
            ([label], handling.silence(None).is_some_and(|silence| now_ms < silence.ends_ms).into())
        });
        family(&mut encoder, "sgd_device_in_maintenance", "1 while a device is in maintenance.", maintained)?;

        let ends = devices().flat_map(|(_, label, handling)| {
            handling.silences.iter().map(move |silence| {
                let labels = [label, ("alarm", silence.scope.alarm.as_deref().unwrap_or_default())];
                (labels, silence.end(now.time, now_ms).seconds())
            })
        });
        let help = "When an alarm's shelving ends, or without an alarm the device's maintenance.";
        family(&mut encoder, "sgd_silence_end_timestamp_seconds", help, ends)?;

        let silenced = devices().flat_map(|(device, label, handling)| {
            let state = device.view(now).alarm_state.clone();
            let gone = state.unacknowledged().into_iter().map(|(alarm, _)| alarm);
            let sample = move |alarm: Alarm| {
                let labels = labels(label, &alarm);
                (
                    labels,
                    handling
                        .silence_of(&Change::Alarm { edge: Edge::Raised, alarm }, now_ms)
                        .is_some()
                        .into(),
                )
            };
            Vec::from_iter(state.active().map(|(alarm, _)| alarm).chain(gone).map(sample))
        });
        let help =
            "For an active or unacknowledged alarm, 1 if it is shelved or its device is in maintenance.";
        family(&mut encoder, "sgd_alarm_silenced", help, silenced)?;

        let accepted = devices().flat_map(|(_, label, handling)| {
            handling.standing().iter().filter_map(move |standing| {
                Some((labels(label, standing.change.raised()?), standing.accepted_by.is_some().into()))
            })
        });
        family(
            &mut encoder,
            "sgd_alarm_accepted",
            "For an active alarm, 1 if somebody has accepted it.",
            accepted,
        )?;

        let unsilenced = devices().flat_map(|(device, label, handling)| {
            device.config.alarm_classes().filter(|class| class.trips()).map(move |class| {
                (
                    [label, ("class", class.into())],
                    handling.unsilenced.get(&class).map_or(0.0, |count| *count as f64),
                )
            })
        });
        family(
            &mut encoder,
            "sgd_trips_unsilenced_total",
            "Tripping alarms raised that no silence covered.",
            unsilenced,
        )
    }
}
