# promtool test rules rules.test.yml
# Series have a value a minute. Most cases set a second site, with the same device names, beside the one at fault.
# tests/interop/test_alerts.py adds the cases in which a fault flickers or sgd restarts.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a trip seen by one scrape is named, held for minutes, and told once
    interval: 1m
    input_series:
      - { series: 'sgd_alarm_active{site="yard", device="dg1", class="trip", alarm="overspeed"}', values: _ _ 1 stale }
      - { series: 'sgd_alarm_class_active{site="yard", device="dg1", class="trip"}', values: 0 0 1 0x9 }
      - { series: 'sgd_alarm_raised_total{site="yard", device="dg1", class="trip"}', values: 0 0 1x10 }
    alert_rule_test:
      - { eval_time: 1m, alertname: GeneratorTripped, exp_alerts: [] }
      - eval_time: 5m
        alertname: GeneratorTripped
        exp_alerts:
          - exp_labels: { severity: critical, site: yard, device: dg1, class: trip, alarm: overspeed, fault: trip }
            exp_annotations:
              summary: "dg1 trip: overspeed"
              description: At yard
              record: http:///#trip?device=dg1&at=300
      - { eval_time: 8m, alertname: GeneratorTripped, exp_alerts: [] }
      - { eval_time: 3m, alertname: GeneratorTrippedBriefly, exp_alerts: [] }
      - { eval_time: 7m, alertname: GeneratorTrippedBriefly, exp_alerts: [] }

  - name: every class that stops or unloads a set counts, and no other
    interval: 1m
    input_series:
      - { series: 'sgd_alarm_active{device="dg1", class="shutdown", alarm="input_1"}', values: 1x1 }
      - { series: 'sgd_alarm_active{device="dg1", class="trip_and_stop", alarm="input_1"}', values: 1x1 }
      - { series: 'sgd_alarm_active{device="dg1", class="safety_trip_and_stop", alarm="input_1"}', values: 1x1 }
      - { series: 'sgd_alarm_active{device="dg1", class="safety_trip", alarm="input_1"}', values: 1x1 }
      - { series: 'sgd_alarm_active{device="dg1", class="block", alarm="input_1"}', values: 1x1 }
      - { series: 'sgd_alarm_active{device="dg1", class="warning", alarm="input_1"}', values: 1x1 }
      - { series: 'sgd_alarm_active{device="dg1", class="indication", alarm="input_1"}', values: 1x1 }
    alert_rule_test:
      - eval_time: 1m
        alertname: GeneratorTripped
        exp_alerts:
          - exp_labels: { severity: critical, device: dg1, class: shutdown, alarm: input_1, fault: trip }
            exp_annotations:
              summary: "dg1 shutdown: input_1"
              description: "At "
              record: http:///#trip?device=dg1&at=60
          - exp_labels: { severity: critical, device: dg1, class: trip_and_stop, alarm: input_1, fault: trip }
            exp_annotations:
              summary: "dg1 trip_and_stop: input_1"
              description: "At "
              record: http:///#trip?device=dg1&at=60
          - exp_labels: { severity: critical, device: dg1, class: safety_trip_and_stop, alarm: input_1, fault: trip }
            exp_annotations:
              summary: "dg1 safety_trip_and_stop: input_1"
              description: "At "
              record: http:///#trip?device=dg1&at=60
          - exp_labels: { severity: critical, device: dg1, class: safety_trip, alarm: input_1, fault: trip }
            exp_annotations:
              summary: "dg1 safety_trip: input_1"
              description: "At "
              record: http:///#trip?device=dg1&at=60

  - name: a trip between two scrapes is not hidden by another site's trip
    interval: 1m
    input_series:
      - { series: 'sgd_alarm_raised_total{site="yard", device="dg1", class="trip"}', values: 0 0 1x10 }
      - { series: 'sgd_alarm_class_active{site="yard", device="dg1", class="trip"}', values: 0x12 }
      - { series: 'sgd_alarm_class_active{site="quay", device="dg1", class="trip"}', values: 1x12 }
    alert_rule_test:
      - { eval_time: 1m, alertname: GeneratorTrippedBriefly, exp_alerts: [] }
      - eval_time: 2m
        alertname: GeneratorTrippedBriefly
        exp_alerts:
          - exp_labels: { severity: critical, site: yard, device: dg1, class: trip }
            exp_annotations:
              summary: "dg1 had a trip between two scrapes; see its events"
              description: At yard
              record: http:///#trip?device=dg1&at=120
      - { eval_time: 8m, alertname: GeneratorTrippedBriefly, exp_alerts: [] }

  - name: a mains that fails, and not one that was never there
    interval: 1m
    input_series:
      - { series: 'sgd_flag{site="yard", device="dg1", point="mains.normal"}', values: 1 1 0x5 1x6 }
      - { series: 'sgd_flag{site="quay", device="dg1", point="mains.normal"}', values: 0x12 }
    alert_rule_test:
      - eval_time: 3m
        alertname: MainsFailed
        exp_alerts:
          - exp_labels: { severity: warning, site: yard, device: dg1, point: mains.normal, fault: mains }
            exp_annotations: { summary: "The mains has failed at dg1", description: At yard }
      - { eval_time: 13m, alertname: MainsFailed, exp_alerts: [] }

  - name: a restart of sgd is no trip
    interval: 1m
    input_series:
      - { series: 'sgd_alarm_raised_total{site="yard", device="dg1", class="trip"}', values: 3 3 stale 0x5 }
    alert_rule_test:
      - { eval_time: 4m, alertname: GeneratorTrippedBriefly, exp_alerts: [] }

  - name: a lock that outlasts its fault
    interval: 1m
    input_series:
      - { series: 'sgd_alarm_class_latched{site="yard", device="dg1", class="trip"}', values: 1x20 }
      - { series: 'sgd_alarm_class_active{site="yard", device="dg1", class="trip"}', values: 1 0x19 }
      - { series: 'sgd_alarm_class_latched{site="quay", device="dg1", class="trip"}', values: 1x20 }
      - { series: 'sgd_alarm_class_active{site="quay", device="dg1", class="trip"}', values: 1x20 }
    alert_rule_test:
      - { eval_time: 15m, alertname: GeneratorTripUnacknowledged, exp_alerts: [] }
      - eval_time: 16m
        alertname: GeneratorTripUnacknowledged
        exp_alerts:
          - exp_labels: { severity: warning, site: yard, device: dg1, class: trip, fault: unacknowledged }
            exp_annotations:
              summary: "dg1 stays locked by a trip until it is acknowledged"
              description: At yard
              record: http:///#trip?device=dg1&at=960

  - name: a warning that stands, and one that passes
    interval: 1m
    input_series:
      - { series: 'sgd_alarm_active{site="yard", device="dg1", class="warning", alarm="input_3"}', values: 1x10 }
      - { series: 'sgd_alarm_active{site="quay", device="dg1", class="warning", alarm="input_3"}', values: 1x7 stale }
    alert_rule_test:
      - { eval_time: 9m, alertname: GeneratorWarningStanding, exp_alerts: [] }
      - eval_time: 10m
        alertname: GeneratorWarningStanding
        exp_alerts:
          - exp_labels: { severity: warning, site: yard, device: dg1, class: warning, alarm: input_3, fault: warning }
            exp_annotations: { summary: "dg1 warning: input_3", description: At yard }

  - name: out of auto, in one mode and then another
    interval: 1m
    input_series:
      - { series: 'sgd_state{site="yard", device="dg1", point="mode", state="manual"}', values: 1x7 stale }
      - { series: 'sgd_state{site="yard", device="dg1", point="mode", state="stop"}', values: _x8 1x8 }
      - { series: 'sgd_state{site="quay", device="dg1", point="mode", state="auto"}', values: 1x16 }
    alert_rule_test:
      - { eval_time: 14m, alertname: GeneratorNotInAuto, exp_alerts: [] }
      - eval_time: 15m
        alertname: GeneratorNotInAuto
        exp_alerts:
          - exp_labels: { severity: warning, site: yard, device: dg1, fault: not_in_auto }
            exp_annotations: { summary: "dg1 is not in auto, and will not start by itself", description: At yard }

  - name: 12 V and 24 V batteries
    interval: 1m
    input_series:
      - { series: 'sgd_battery_voltage_volts{device="low_12"}', values: 11.5x6 }
      - { series: 'sgd_battery_voltage_volts{device="good_12"}', values: 13.4x6 }
      - { series: 'sgd_battery_voltage_volts{device="low_24"}', values: 23.1x6 }
      - { series: 'sgd_battery_voltage_volts{device="good_24"}', values: 25.3x6 }
      - { series: 'sgd_battery_voltage_volts{device="collapsed_24"}', values: 25 14x5 }
      - { series: 'sgd_battery_voltage_volts{device="cranking_24"}', values: 25x4 17 27 }
    alert_rule_test:
      - { eval_time: 4m, alertname: GeneratorBatteryLow, exp_alerts: [] }
      - eval_time: 6m
        alertname: GeneratorBatteryLow
        exp_alerts:
          - exp_labels: { severity: warning, device: low_12 }
            exp_annotations: { summary: "low_12 has 11.5 V in its battery", description: "At " }
          - exp_labels: { severity: warning, device: low_24 }
            exp_annotations: { summary: "low_24 has 23.1 V in its battery", description: "At " }
          - exp_labels: { severity: warning, device: collapsed_24 }
            exp_annotations: { summary: "collapsed_24 has 14 V in its battery", description: "At " }

  - name: low fuel
    interval: 1m
    input_series:
      - { series: 'sgd_fuel_level_ratio{site="yard", device="dg1"}', values: 0.2x5 }
      - { series: 'sgd_fuel_level_ratio{site="quay", device="dg1"}', values: 0.25x5 }
    alert_rule_test:
      - { eval_time: 4m, alertname: GeneratorFuelLow, exp_alerts: [] }
      - eval_time: 5m
        alertname: GeneratorFuelLow
        exp_alerts:
          - exp_labels: { severity: warning, site: yard, device: dg1 }
            exp_annotations: { summary: "dg1 has 20% of its fuel left", description: At yard }

  - name: a device that stays offline, and one that comes back
    interval: 1m
    input_series:
      - { series: 'sgd_device_up{site="yard", device="dg1"}', values: 1 0 0 }
      - { series: 'sgd_device_up{site="quay", device="dg1"}', values: 1 0 1 }
    alert_rule_test:
      - { eval_time: 1m, alertname: GeneratorOffline, exp_alerts: [] }
      - eval_time: 2m
        alertname: GeneratorOffline
        exp_alerts:
          - exp_labels: { severity: critical, site: yard, device: dg1, fault: offline }
            exp_annotations: { summary: "dg1 does not answer, so its alarms go unseen", description: At yard }

  - name: a gateway that repeats its last words
    interval: 1m
    input_series:
      - { series: 'sgd_flag{site="yard", device="dg5", point="stalled"}', values: 0 1 1 }
      - { series: 'sgd_flag{site="yard", device="dg6", point="stalled"}', values: 0 0 0 }
    alert_rule_test:
      - { eval_time: 1m, alertname: GeneratorGatewayStalled, exp_alerts: [] }
      - eval_time: 2m
        alertname: GeneratorGatewayStalled
        exp_alerts:
          - exp_labels: { severity: critical, site: yard, device: dg5, point: stalled, fault: stalled }
            exp_annotations: { summary: "dg5's gateway repeats its last words, so its alarms go unseen", description: At yard }

  - name: sgd is down at one site, and another site is cut off
    interval: 1m
    input_series:
      - { series: 'up{site="yard", job="sgd", instance="sgd:8485"}', values: 1 0x15 }
      - { series: 'up{site="quay", job="sgd", instance="sgd:8485"}', values: 1 1 }
      - { series: 'up{job="node"}', values: 0x15 }
    alert_rule_test:
      - { eval_time: 1m, alertname: SgdDown, exp_alerts: [] }
      - eval_time: 2m
        alertname: SgdDown
        exp_alerts:
          - exp_labels: { severity: critical, site: yard, job: sgd, instance: "sgd:8485" }
            exp_annotations: { summary: "sgd at sgd:8485 cannot be scraped", description: At yard }
      - { eval_time: 10m, alertname: SgdSilent, exp_alerts: [] }
      - eval_time: 13m
        alertname: SgdSilent
        exp_alerts:
          - exp_labels: { severity: critical, site: quay, job: sgd, instance: "sgd:8485" }
            exp_annotations: { summary: "Nothing arrives from quay", description: At quay }

  - name: values that pile up, events that wait, and a backlog that drains
    interval: 1m
    input_series:
      - { series: 'sgd_backlog_waiting{site="yard"}', values: 0+60x25 }
      - { series: 'sgd_journal_waiting{site="mill"}', values: 2x25 }
      - { series: 'sgd_mqtt_connected{site="mill"}', values: 0x25 }
      - { series: 'sgd_backlog_waiting{site="quay"}', values: 9000-60x25 }
    alert_rule_test:
      - { eval_time: 14m, alertname: SgdBacklogGrowing, exp_alerts: [] }
      - eval_time: 20m
        alertname: SgdBacklogGrowing
        exp_alerts:
          - exp_labels: { severity: warning, site: yard, fault: backlog }
            exp_annotations: { summary: "Messages for the MQTT broker are piling up", description: At yard }
          - exp_labels: { severity: warning, site: mill, fault: backlog }
            exp_annotations: { summary: "Messages for the MQTT broker are piling up", description: At mill }

  - name: dropped messages
    interval: 1m
    input_series:
      - { series: 'sgd_backlog_dropped_total{site="yard"}', values: 0 0 40 }
      - { series: 'sgd_journal_dropped_total{site="mill"}', values: 0 0 1 }
      - { series: 'sgd_backlog_dropped_total{site="quay"}', values: 7 7 7 }
    alert_rule_test:
      - { eval_time: 1m, alertname: SgdDroppingMessages, exp_alerts: [] }
      - eval_time: 2m
        alertname: SgdDroppingMessages
        exp_alerts:
          - exp_labels: { severity: warning, site: yard }
            exp_annotations: { summary: "Messages were given up before the MQTT broker got them", description: At yard }
          - exp_labels: { severity: warning, site: mill }
            exp_annotations: { summary: "Messages were given up before the MQTT broker got them", description: At mill }

  - name: a full disk is one alert for both stores
    interval: 1m
    input_series:
      - { series: 'sgd_journal_writable{site="yard"}', values: 1 0 0 }
      - { series: 'sgd_backlog_writable{site="yard"}', values: 1 0 0 }
      - { series: 'sgd_journal_writable{site="quay"}', values: 1 1 1 }
    alert_rule_test:
      - { eval_time: 1m, alertname: SgdCannotWrite, exp_alerts: [] }
      - eval_time: 2m
        alertname: SgdCannotWrite
        exp_alerts:
          - exp_labels: { severity: critical, site: yard, fault: disk }
            exp_annotations: { summary: "sgd cannot write to its disk; /healthz says why", description: At yard }

  - name: a meter raises none of the alerts on sets
    interval: 1m
    input_series:
      - series: sgd_device_info{site="yard", device="shore", kind="meter"}
        values: 1x10
      - series: sgd_device_up{device="shore"}
        values: 0x10
      - series: sgd_alarm_active{device="shore", class="trip", alarm="overload"}
        values: _ _ 1x8
    alert_rule_test:
      - { eval_time: 1m, alertname: InstrumentAlarm, exp_alerts: [] }
      - { eval_time: 4m, alertname: InstrumentOffline, exp_alerts: [] }
      - { eval_time: 8m, alertname: GeneratorTripped, exp_alerts: [] }
      - eval_time: 8m
        alertname: InstrumentAlarm
        exp_alerts:
          - exp_labels: { device: shore, severity: warning, class: trip, alarm: overload, fault: trip }
            exp_annotations: { summary: "shore trip: overload", description: "At " }
      - eval_time: 8m
        alertname: GeneratorOffline
        exp_alerts: []
      - eval_time: 8m
        alertname: InstrumentOffline
        exp_alerts:
          - exp_labels: { device: shore, severity: warning, fault: offline }
            exp_annotations: { summary: shore is offline, description: "At " }

  - name: notifications that keep failing
    interval: 1m
    input_series:
      - { series: 'sgd_notify_up{site="yard", target="pager"}', values: 1 0x6 }
    alert_rule_test:
      - { eval_time: 5m, alertname: SgdCannotNotify, exp_alerts: [] }
      - eval_time: 6m
        alertname: SgdCannotNotify
        exp_alerts:
          - exp_labels: { severity: warning, site: yard, target: pager, fault: notifications }
            exp_annotations:
              summary: "sgd's notifications do not reach pager; /healthz says why"
              description: At yard

  - name: a trip while sgd is down is told when it returns, with the site's name and a link
    interval: 1m
    input_series:
      - { series: 'sgd_alarm_raised_total{job="sgd", instance="pc", device="O Brien", class="trip"}', values: 1 stale _x28 2x9 }
      - { series: 'sgd_build_info{job="sgd", instance="pc", site="yard"}', values: 1x40 }
    alert_rule_test:
      - eval_time: 30m
        alertname: GeneratorTrippedBriefly
        exp_alerts:
          - exp_labels: { severity: critical, job: sgd, instance: pc, device: O Brien, class: trip }
            exp_annotations:
              summary: O Brien had a trip between two scrapes; see its events
              description: At yard
              record: http://pc/#trip?device=O+Brien&at=1800
      - { eval_time: 38m, alertname: GeneratorTrippedBriefly, exp_alerts: [] }

  - name: a device that answers each scrape and fails between them
    interval: 1m
    input_series:
      - { series: 'sgd_device_condition{site="yard", device="dg1", condition="offline"}', values: 0x20 }
      - { series: 'sgd_device_outages_total{site="yard", device="dg1"}', values: 0+1x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: GeneratorOffline
        exp_alerts:
          - exp_labels: { severity: critical, site: yard, device: dg1, fault: offline }
            exp_annotations: { summary: "dg1 does not answer, so its alarms go unseen", description: At yard }

  - name: the alert of a device that has left the config ends
    interval: 1m
    input_series:
      - { series: 'up{site="yard", job="sgd"}', values: 1x20 }
      - { series: 'sgd_device_up{site="yard", job="sgd", device="dg1"}', values: 0x5 stale }
    alert_rule_test:
      - { eval_time: 13m, alertname: GeneratorOffline, exp_alerts: [] }

  - name: a busbar has alerts of its own, and is no generator
    interval: 1m
    input_series:
      - { series: 'sgd_device_info{site="yard", job="sgd", instance="pc", device="port", kind="busbar"}', values: 1x10 }
      - series: 'sgd_alarm_active{site="yard", job="sgd", instance="pc", device="port", class="trip", alarm="blackout"}'
        values: 1x10
    alert_rule_test:
      - eval_time: 5m
        alertname: Blackout
        exp_alerts:
          - exp_labels:
              { severity: critical, site: yard, job: sgd, instance: pc, device: port, class: trip, alarm: blackout, fault: trip }
            exp_annotations:
              summary: The busbar port has gone dead
              description: At yard
              record: "http://pc/#trip?device=port&at=300"
      - { eval_time: 5m, alertname: GeneratorTripped, exp_alerts: [] }
      - { eval_time: 5m, alertname: InstrumentAlarm, exp_alerts: [] }
      - { eval_time: 5m, alertname: BusbarAtRisk, exp_alerts: [] }

  - name: a busbar that is short of power is no blackout
    interval: 1m
    input_series:
      - { series: 'sgd_alarm_active{site="yard", device="port", class="warning", alarm="low_reserve"}', values: 1x10 }
    alert_rule_test:
      - eval_time: 5m
        alertname: BusbarAtRisk
        exp_alerts:
          - exp_labels: { severity: warning, site: yard, device: port, class: warning, alarm: low_reserve, fault: warning }
            exp_annotations: { summary: "The busbar port is at risk: low_reserve", description: At yard }
      - { eval_time: 5m, alertname: Blackout, exp_alerts: [] }

  - name: maintenance pages nobody but for an unsupplied load, and what stands at its end fires at once
    interval: 1m
    input_series:
      - { series: 'sgd_device_in_maintenance{device="dg1"}', values: 1x29 0x9 }
      - { series: 'sgd_state{device="dg1", point="mode", state="manual"}', values: 1x39 }
      - { series: 'sgd_alarm_active{device="dg1", class="shutdown", alarm="overspeed"}', values: _x27 1 stale }
      - { series: 'sgd_alarm_silenced{device="dg1", class="shutdown", alarm="overspeed"}', values: _x27 1 stale }
      - { series: 'sgd_alarm_raised_total{device="dg1", class="shutdown"}', values: 3x9 4x16 5x12 }
      - { series: 'sgd_trips_unsilenced_total{device="dg1", class="shutdown"}', values: 3x39 }
      - { series: 'sgd_alarm_active{device="dg1", class="trip", alarm="load_unsupplied"}', values: _x5 1 stale }
      - { series: 'sgd_alarm_silenced{device="dg1", class="trip", alarm="load_unsupplied"}', values: _x5 0 stale }
    alert_rule_test:
      - eval_time: 5m
        alertname: GeneratorTripped
        exp_alerts:
          - exp_labels: { severity: critical, device: dg1, class: trip, alarm: load_unsupplied, fault: trip }
            exp_annotations:
              summary: "dg1 trip: load_unsupplied"
              description: "At "
              record: http:///#trip?device=dg1&at=300
      - { eval_time: 11m, alertname: GeneratorTrippedBriefly, exp_alerts: [] }
      - { eval_time: 27m, alertname: GeneratorTripped, exp_alerts: [] }
      - { eval_time: 29m, alertname: GeneratorNotInAuto, exp_alerts: [] }
      - { eval_time: 30m, alertname: GeneratorTripped, exp_alerts: [] }
      - { eval_time: 30m, alertname: GeneratorTrippedBriefly, exp_alerts: [] }
      - eval_time: 30m
        alertname: GeneratorNotInAuto
        exp_alerts:
          - exp_labels: { severity: warning, device: dg1, fault: not_in_auto }
            exp_annotations: { summary: "dg1 is not in auto, and will not start by itself", description: "At " }

  - name: a shelved trip hides no other trip of its class, however brief
    interval: 1m
    input_series:
      - { series: 'sgd_alarm_active{device="dg1", class="trip", alarm="input_1"}', values: 1x19 }
      - { series: 'sgd_alarm_silenced{device="dg1", class="trip", alarm="input_1"}', values: 1x19 }
      - { series: 'sgd_alarm_class_active{device="dg1", class="trip"}', values: 1x19 }
      - { series: 'sgd_alarm_raised_total{device="dg1", class="trip"}', values: 1x9 2x9 }
      - { series: 'sgd_trips_unsilenced_total{device="dg1", class="trip"}', values: 0x9 1x9 }
    alert_rule_test:
      - { eval_time: 9m, alertname: GeneratorTripped, exp_alerts: [] }
      - eval_time: 10m
        alertname: GeneratorTrippedBriefly
        exp_alerts:
          - exp_labels: { severity: critical, device: dg1, class: trip }
            exp_annotations:
              summary: "dg1 had a trip between two scrapes; see its events"
              description: "At "
              record: http:///#trip?device=dg1&at=600
