# Alerts on sgd and its devices, for Prometheus 2.42 or later. Test with: promtool test rules rules.test.yml
#
# A series vanishes whenever its device or sgd does, and `for` starts again at each gap. So the rules go in three steps:
#   sgd:fault_seen  is 1 while a fault is seen, 0 while it is seen to be gone, and absent while nobody can tell.
#   sgd:fault       keeps the last 1 for as long as nobody can tell.
#   An alert        fires once the fault has added up to enough time, unless it is silenced, and stays until it has been gone for a while.
# In `sum_over_time(x[30m:15s]) > 4 * 10`, the fault has stood for 10 of the last 30 minutes.
#
# Every alert keeps all the labels of its series, so sites with the same device names never mix.
groups:
  - name: sgd
    rules:
      # Meters, busbars and other devices that are no generators: with their site, and without for series that carry none.
      - record: sgd:not_a_set
        expr: >
          group by (site, job, instance, device, kind) (last_over_time(sgd_device_info{kind=~"meter|other|busbar"}[1h]))
          or group by (job, instance, device) (last_over_time(sgd_device_info{kind=~"meter|other|busbar"}[1h]))
          or sgd:not_a_set and on (job, instance) up == 0

      # It looks back, so that a trip seen by a single scrape is not missed between two evaluations.
      - record: sgd:fault_seen
        labels: { fault: trip }
        expr: max_over_time(sgd_alarm_active{class=~"shutdown|.*trip.*"}[4m])
      - record: sgd:fault_seen
        labels: { fault: warning }
        expr: sgd_alarm_active{class=~"block|warning"}
      - record: sgd:fault_seen
        labels: { fault: unacknowledged }
        expr: sgd_alarm_class_latched{class=~"shutdown|.*trip.*"} * (1 - sgd_alarm_class_active)
      # Outages that always end before a scrape show only in their count. An older sgd has only sgd_device_up.
      - record: sgd:fault_seen
        labels: { fault: offline }
        expr: >
          sgn(changes(sgd_device_outages_total[10m]) >= 5)
          or max without (condition) (sgd_device_condition{condition="offline"})
          or 1 - sgd_device_up
      - record: sgd:fault_seen
        labels: { fault: stalled }
        expr: >
          max without (condition) (sgd_device_condition{condition="stalled"})
          or max without (point) (sgd_flag{point="stalled"})
      - record: sgd:fault_seen
        labels: { fault: not_in_auto }
        expr: >
          group without (point, state) (sgd_state{point="mode", state!="auto"})
          or 0 * group without (point, state) (sgd_state{point="mode"})
      # A battery that has been above 18 V in the last week is a 24 V one.
      - record: sgd:fault_seen
        labels: { fault: battery }
        expr: sgd_battery_voltage_volts < bool 12 + 12 * (max_over_time(sgd_battery_voltage_volts[7d]) > bool 18)
      - record: sgd:fault_seen
        labels: { fault: fuel }
        expr: sgd_fuel_level_ratio < bool 0.25
      # A mains that has not been normal for a week is not connected.
      - record: sgd:fault_seen
        labels: { fault: mains }
        expr: max_over_time(sgd_flag{point="mains.normal"}[7d]) - sgd_flag{point="mains.normal"}
      - record: sgd:fault_seen
        labels: { fault: backlog }
        expr: >
          (sgd_backlog_waiting > bool sgd_backlog_waiting offset 5m) == 1
          or max without (cause) (sgd_mqtt_limited{cause="device"} == 1)
          or (sgd_journal_waiting > bool 0) * (1 - sgd_mqtt_connected)
          or 0 * sgd_backlog_waiting
      - record: sgd:fault_seen
        labels: { fault: disk }
        expr: 1 - (sgd_journal_writable == 0 or sgd_backlog_writable == 0 or sgd_history_writable or sgd_journal_writable)
      - record: sgd:fault_seen
        labels: { fault: notifications }
        expr: 1 - sgd_notify_up

      # The look back bridges a restart of Prometheus.
      - record: sgd:fault_before
        expr: last_over_time(sgd:fault[6h]) == 1

      # A fault that is not seen stays while sgd is away, and for a day while only its device's value is.
      # Otherwise it has gone: an alarm has cleared, or a device has left the config.
      - record: sgd:fault
        expr: >
          sgd:fault_seen
          or sgd:fault_before and on (site, job, instance) (up == 0 or (present_over_time(up{job="sgd"}[1d]) unless up))
          or sgd:fault_before{alarm=""} and on (site, job, instance, device) sgd_device_up
             and present_over_time(sgd:fault_seen{alarm=""}[1d])
          or 0 * sgd:fault_before

      # What people have silenced in sgd. The look back bridges a restart, and outlasts that for trips above.
      - record: sgd:alarm_silenced
        expr: last_over_time(sgd_alarm_silenced[5m])
      - record: sgd:class_silenced
        expr: min without (alarm) (sgd:alarm_silenced) == 1

      # sgd marks each alarm itself, and never a blackout or an unsupplied load. Other faults go by maintenance.
      # They all go on adding up meanwhile, so what still stands at the end fires at once.
      - record: sgd:fault_to_tell
        expr: >
          sgd:fault == 1
          unless ignoring (fault) sgd:alarm_silenced == 1
          unless (sgd:fault{fault="unacknowledged"} and ignoring (fault) sgd:class_silenced)
          unless (sgd:fault{alarm=""} and on (site, job, instance, device) last_over_time(sgd_device_in_maintenance[5m]) == 1)

      - alert: GeneratorTripped
        expr: sgd:fault_to_tell{fault="trip"} unless on (site, job, instance, device) sgd:not_a_set
        keep_firing_for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.device }} {{ $labels.class }}: {{ $labels.alarm }}"
          description: &where >-
            At {{ with $labels.site }}{{ . }}{{ else }}
            {{- with printf "last_over_time(sgd_build_info{job=%q, instance=%q}[7d])" $labels.job $labels.instance | query }}
            {{- . | first | label "site" }}{{ else }}{{ or $externalLabels.site $labels.instance }}{{ end }}{{ end }}
          # The page finds the record of the set's last trip before that time.
          record: &record >-
            {{ with printf "last_over_time(sgd_page_info{site=%q, instance=%q}[7d])" $labels.site $labels.instance | query }}
            {{- . | first | label "url" }}{{ else }}http://{{ $labels.instance }}{{ end -}}
            /#trip?device={{ $labels.device | urlquery }}&at={{ query "vector(time())" | first | value | printf "%.0f" }}

      # `increase` does not see a rise during a gap, and the comparison does not see one after a new journal.
      - alert: GeneratorTrippedBriefly
        expr: >
          (increase(sgd_alarm_raised_total{class=~"shutdown|.*trip.*"}[5m]) > 0
           or sgd_alarm_raised_total{class=~"shutdown|.*trip.*"} > last_over_time(sgd_alarm_raised_total[1d] offset 5m))
          unless (max_over_time(sgd_alarm_class_active[5m]) == 1 unless sgd:class_silenced)
          unless sgd_trips_unsilenced_total == 0
          unless (sgd_trips_unsilenced_total == last_over_time(sgd_trips_unsilenced_total[1d] offset 5m)
                  and changes(sgd_trips_unsilenced_total[5m]) == 0)
          unless on (site, job, instance, device) sgd:not_a_set
        keep_firing_for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.device }} had a {{ $labels.class }} between two scrapes; see its events"
          description: *where
          record: *record

      - alert: GeneratorTripUnacknowledged
        expr: >
          sgd:fault_to_tell{fault="unacknowledged"} and sum_over_time(sgd:fault{fault="unacknowledged"}[45m:15s]) > 4 * 15
          unless on (site, job, instance, device) sgd:not_a_set
        keep_firing_for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.device }} stays locked by a {{ $labels.class }} until it is acknowledged"
          description: *where
          record: *record

      - alert: GeneratorWarningStanding
        expr: >
          sgd:fault_to_tell{fault="warning"} and sum_over_time(sgd:fault{fault="warning"}[30m:15s]) > 4 * 10
          unless on (site, job, instance, device) sgd:not_a_set
        keep_firing_for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.device }} {{ $labels.class }}: {{ $labels.alarm }}"
          description: *where

      - alert: GeneratorNotInAuto
        expr: >
          sgd:fault_to_tell{fault="not_in_auto"} and sum_over_time(sgd:fault{fault="not_in_auto"}[45m:15s]) > 4 * 15
          unless on (site, job, instance, device) sgd:not_a_set
        keep_firing_for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.device }} is not in auto, and will not start by itself"
          description: *where

      # The wait outlasts cranking.
      - alert: GeneratorBatteryLow
        expr: >
          last_over_time(sgd_battery_voltage_volts[1d]) and ignoring (fault)
          (sgd:fault_to_tell{fault="battery"} and sum_over_time(sgd:fault{fault="battery"}[15m:15s]) > 4 * 5)
          unless on (site, job, instance, device) sgd:not_a_set
        keep_firing_for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.device }} has {{ $value }} V in its battery"
          description: *where

      - alert: GeneratorFuelLow
        expr: >
          last_over_time(sgd_fuel_level_ratio[1d]) and ignoring (fault)
          (sgd:fault_to_tell{fault="fuel"} and sum_over_time(sgd:fault{fault="fuel"}[15m:15s]) > 4 * 5)
          unless on (site, job, instance, device) sgd:not_a_set
        keep_firing_for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.device }} has {{ $value | humanizePercentage }} of its fuel left"
          description: *where

      - alert: MainsFailed
        expr: sgd:fault_to_tell{fault="mains"} and sum_over_time(sgd:fault{fault="mains"}[10m:15s]) > 4 * 0.5
        keep_firing_for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The mains has failed at {{ $labels.device }}"
          description: *where

      - alert: GeneratorOffline
        expr: >
          sgd:fault_to_tell{fault="offline"} and sum_over_time(sgd:fault{fault="offline"}[10m:15s]) > 4 * 1
          unless on (site, job, instance, device) sgd:not_a_set
        keep_firing_for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.device }} does not answer, so its alarms go unseen"
          description: *where

      - alert: GeneratorGatewayStalled
        expr: >
          sgd:fault_to_tell{fault="stalled"} and sum_over_time(sgd:fault{fault="stalled"}[10m:15s]) > 4 * 1
          unless on (site, job, instance, device) sgd:not_a_set
        keep_firing_for: 5m
        labels: { severity: critical, point: stalled }
        annotations:
          summary: "{{ $labels.device }}'s gateway repeats its last words, so its alarms go unseen"
          description: *where

      - alert: Blackout
        expr: sgd:fault_to_tell{fault="trip", alarm="blackout"}
        keep_firing_for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The busbar {{ $labels.device }} has gone dead"
          description: *where
          record: *record

      - alert: BusbarAtRisk
        expr: sgd:fault_to_tell{fault="warning", alarm=~"low_reserve|no_standby"}
        keep_firing_for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The busbar {{ $labels.device }} is at risk: {{ $labels.alarm }}"
          description: *where

      - alert: InstrumentOffline
        expr: >
          sgd:fault_to_tell{fault=~"offline|stalled"} and sum_over_time(sgd:fault{fault=~"offline|stalled"}[15m:15s]) > 4 * 5
          and on (site, job, instance, device) sgd:not_a_set
        keep_firing_for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.device }} is {{ $labels.fault }}"
          description: *where

      - alert: InstrumentAlarm
        expr: sgd:fault_to_tell{fault=~"trip|warning", alarm!~"blackout|low_reserve|no_standby"} and on (site, job, instance, device) sgd:not_a_set
        keep_firing_for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.device }} {{ $labels.class }}: {{ $labels.alarm }}"
          description: *where

      - alert: SgdDown
        expr: up{job="sgd"} == 0 and sum_over_time((1 - up{job="sgd"})[10m:15s]) > 4 * 1
        keep_firing_for: 5m
        labels: { severity: critical }
        annotations:
          summary: "sgd at {{ $labels.instance }} cannot be scraped"
          description: *where

      # For a central store, where a site that is cut off has no `up` at all. A retired site fires for a day.
      - alert: SgdSilent
        expr: present_over_time(up{job="sgd"}[1d]) unless present_over_time(up{job="sgd"}[10m])
        keep_firing_for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Nothing arrives from {{ or $labels.site $labels.instance }}"
          description: *where

      - alert: SgdBacklogGrowing
        expr: sgd:fault{fault="backlog"} == 1 and sum_over_time(sgd:fault{fault="backlog"}[45m:15s]) > 4 * 15
        keep_firing_for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Messages for the MQTT broker are piling up"
          description: *where

      - alert: SgdDroppingMessages
        expr: increase(sgd_journal_dropped_total[15m]) > 0 or increase(sgd_backlog_dropped_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Messages were given up before the MQTT broker got them"
          description: *where

      - alert: SgdCannotWrite
        expr: sgd:fault{fault="disk"} == 1 and sum_over_time(sgd:fault{fault="disk"}[10m:15s]) > 4 * 1
        keep_firing_for: 5m
        labels: { severity: critical }
        annotations:
          summary: "sgd cannot write to its disk; /healthz says why"
          description: *where

      - alert: SgdCannotNotify
        expr: sgd:fault{fault="notifications"} == 1 and sum_over_time(sgd:fault{fault="notifications"}[15m:15s]) > 4 * 5
        keep_firing_for: 5m
        labels: { severity: warning }
        annotations:
          summary: "sgd's notifications do not reach {{ $labels.target }}; /healthz says why"
          description: *where
