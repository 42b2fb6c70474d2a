# Written by `sgd snmp exporter`. It holds no community or user: those go under `auths`.
modules:
  sgd:
    walk:
      - 1.3.6.1.4.1.8072.9999.9999.8485.1
    metrics:
      - name: sgdDevices
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.1.3
        type: gauge
        help: "How many devices and busbars there are"
      - name: sgdDevicesOnline
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.1.4
        type: gauge
        help: "How many of them are online"
      - name: sgdFailingParts
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.1.5
        type: gauge
        help: "How many rows of sgdPartTable have a fault"
      - name: sgdDeviceCondition
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.4
        type: gauge
        help: "The device's condition: 0 normal, 1 warning, 2 unacknowledged, 3 tripped, 4 stalled, 5 offline"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdDeviceSilence
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.6
        type: gauge
        help: "The time since it last answered, in s"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdMode
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.2
        type: gauge
        help: "Mode: 0 other, 1 stop, 2 manual, 3 semi_auto, 4 auto, 5 test"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdEngineState
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.3
        type: gauge
        help: "Engine state: 0 other, 1 standby, 2 preheating, 3 fuel_on, 4 cranking, 5 crank_rest, 6 waiting_for_start, 7 safety_delay, 8 start_idle, 9 warming_up, 10 waiting_for_load, 11 running, 12 transient_fault, 13 cooling, 14 stop_idle, 15 stopping, 16 waiting_for_stop, 17 after_stop, 18 stop_failed"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdEngineRunning
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.4
        type: gauge
        help: "Engine running: 0 no, 1 yes"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdGenBreakerClosed
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.5
        type: gauge
        help: "Gen breaker closed: 0 no, 1 yes"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdMainsNormal
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.6
        type: gauge
        help: "Mains normal: 0 no, 1 yes"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdMainsBreakerClosed
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.7
        type: gauge
        help: "Mains breaker closed: 0 no, 1 yes"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdBusLive
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.8
        type: gauge
        help: "Busbar live: 0 no, 1 yes"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdBusFirm
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.9
        type: gauge
        help: "Busbar would survive its largest trip: 0 no, 1 yes"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdAlarmsShutdown
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.10
        type: gauge
        help: "Any shutdown alarm active: 0 no, 1 yes"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdAlarmsTripAndStop
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.11
        type: gauge
        help: "Any trip and stop alarm active: 0 no, 1 yes"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdAlarmsTrip
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.12
        type: gauge
        help: "Any trip alarm active: 0 no, 1 yes"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdAlarmsSafetyTripAndStop
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.13
        type: gauge
        help: "Any safety trip and stop alarm active: 0 no, 1 yes"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdAlarmsSafetyTrip
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.14
        type: gauge
        help: "Any safety trip alarm active: 0 no, 1 yes"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdAlarmsBlock
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.15
        type: gauge
        help: "Any block alarm active: 0 no, 1 yes"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdAlarmsWarning
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.16
        type: gauge
        help: "Any warning alarm active: 0 no, 1 yes"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdAlarmsIndication
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.17
        type: gauge
        help: "Any indication alarm active: 0 no, 1 yes"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdAlarmsActive
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.18
        type: gauge
        help: "How many alarms are active"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdAlarmsUnacknowledged
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.19
        type: gauge
        help: "How many have gone, but are not acknowledged"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdReadiness
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.20
        type: gauge
        help: "Whether the set can be expected to start: 0 ready, 1 doubtful, 2 not_ready, 3 unknown"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdGenVoltageAb
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.30
        type: DisplayString
        help: "Gen voltage A-B, in V"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdGenVoltageBc
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.32
        type: DisplayString
        help: "Gen voltage B-C, in V"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdGenVoltageCa
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.34
        type: DisplayString
        help: "Gen voltage C-A, in V"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdGenVoltageA
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.36
        type: DisplayString
        help: "Gen voltage A, in V"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdGenVoltageB
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.38
        type: DisplayString
        help: "Gen voltage B, in V"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdGenVoltageC
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.40
        type: DisplayString
        help: "Gen voltage C, in V"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdGenCurrentA
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.42
        type: DisplayString
        help: "Gen current A, in A"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdGenCurrentB
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.44
        type: DisplayString
        help: "Gen current B, in A"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdGenCurrentC
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.46
        type: DisplayString
        help: "Gen current C, in A"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdGenFrequency
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.48
        type: DisplayString
        help: "Gen frequency, in Hz"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-2'}]}
      - name: sgdGenActivePowerTotal
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.50
        type: DisplayString
        help: "Gen active power, in kW"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdGenReactivePowerTotal
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.52
        type: DisplayString
        help: "Gen reactive power, in kvar"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdGenApparentPowerTotal
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.54
        type: DisplayString
        help: "Gen apparent power, in kVA"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdGenPowerFactorAverage
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.56
        type: DisplayString
        help: "Gen power factor"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-3'}]}
      - name: sgdGenLoad
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.58
        type: DisplayString
        help: "Gen load, in %"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdEngineSpeed
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.60
        type: gauge
        help: "Engine speed, in r/min"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdEngineCoolantTemperature
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.62
        type: DisplayString
        help: "Coolant temperature, in °C"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdEngineOilPressure
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.64
        type: gauge
        help: "Oil pressure, in kPa"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdEngineOilTemperature
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.66
        type: DisplayString
        help: "Oil temperature, in °C"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdFuelLevel
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.68
        type: DisplayString
        help: "Fuel level, in %"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdBatteryVoltage
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.70
        type: DisplayString
        help: "Battery voltage, in V"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-2'}]}
      - name: sgdChargerVoltage
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.72
        type: DisplayString
        help: "Charger (D+) voltage, in V"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-2'}]}
      - name: sgdControllerSupplyVoltage
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.74
        type: DisplayString
        help: "Controller supply voltage, in V"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-2'}]}
      - name: sgdMainsVoltageAb
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.76
        type: DisplayString
        help: "Mains voltage A-B, in V"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdMainsVoltageBc
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.78
        type: DisplayString
        help: "Mains voltage B-C, in V"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdMainsVoltageCa
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.80
        type: DisplayString
        help: "Mains voltage C-A, in V"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdMainsFrequency
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.82
        type: DisplayString
        help: "Mains frequency, in Hz"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-2'}]}
      - name: sgdMainsActivePowerTotal
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.84
        type: DisplayString
        help: "Mains active power, in kW"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdBusVoltageAb
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.86
        type: DisplayString
        help: "Bus voltage A-B, in V"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdBusFrequency
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.88
        type: DisplayString
        help: "Bus frequency, in Hz"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-2'}]}
      - name: sgdBusActivePowerTotal
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.90
        type: DisplayString
        help: "Bus active power, in kW"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdBusSetsOnLine
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.92
        type: gauge
        help: "Sets on line"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdBusCapacity
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.94
        type: DisplayString
        help: "Bus capacity, in kW"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdBusSparePower
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.96
        type: DisplayString
        help: "Bus spare power, in kW"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdBusFirmReserve
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.98
        type: DisplayString
        help: "Firm reserve, in kW"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdEngineRunTime
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.100
        type: counter
        help: "Engine run time, in s"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdEngineStarts
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.104
        type: counter
        help: "Engine starts, in starts"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdGenActiveEnergy
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.108
        type: counter
        help: "Gen active energy, in Wh"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdFuelUsed
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.112
        type: counter
        help: "Fuel used, in mL"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdMeterActiveEnergy
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.116
        type: counter
        help: "Meter active energy, in Wh"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
      - name: sgdMeterVoltageAb
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.140
        type: DisplayString
        help: "Meter voltage A-B, in V"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdMeterVoltageBc
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.142
        type: DisplayString
        help: "Meter voltage B-C, in V"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdMeterVoltageCa
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.144
        type: DisplayString
        help: "Meter voltage C-A, in V"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdMeterCurrentA
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.146
        type: DisplayString
        help: "Meter current A, in A"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdMeterCurrentB
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.148
        type: DisplayString
        help: "Meter current B, in A"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdMeterCurrentC
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.150
        type: DisplayString
        help: "Meter current C, in A"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdMeterFrequency
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.152
        type: DisplayString
        help: "Meter frequency, in Hz"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-2'}]}
      - name: sgdMeterActivePowerTotal
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.154
        type: DisplayString
        help: "Meter active power, in kW"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdMeterReactivePowerTotal
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.156
        type: DisplayString
        help: "Meter reactive power, in kvar"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-1'}]}
      - name: sgdMeterPowerFactorAverage
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.3.1.158
        type: DisplayString
        help: "Meter power factor"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
        regex_extracts: {'': [{regex: '^(.*)$', value: '${1}e-3'}]}
      - name: sgdAlarmClass
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.4.1.3
        type: gauge
        help: "The alarm's class: 1 shutdown, 2 trip_and_stop, 3 trip, 4 safety_trip_and_stop, 5 safety_trip, 6 block, 7 warning, 8 indication"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}, {labelname: sgdAlarmIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
          - {labels: [sgdDeviceIndex, sgdAlarmIndex], labelname: alarm, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.4.1.4, type: DisplayString}
          - {labels: [sgdDeviceIndex, sgdAlarmIndex], labelname: text, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.4.1.5, type: DisplayString}
      - name: sgdAlarmSeverity
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.4.1.6
        type: gauge
        help: "How grave the alarm is: 1 notice, 2 warning, 3 major, 4 critical"
        indexes: [{labelname: sgdDeviceIndex, type: gauge}, {labelname: sgdAlarmIndex, type: gauge}]
        lookups:
          - {labels: [sgdDeviceIndex], labelname: device, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.2.1.2, type: DisplayString}
          - {labels: [sgdDeviceIndex, sgdAlarmIndex], labelname: alarm, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.4.1.4, type: DisplayString}
          - {labels: [sgdDeviceIndex, sgdAlarmIndex], labelname: text, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.4.1.5, type: DisplayString}
      - name: sgdPartKind
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.5.1.3
        type: gauge
        help: "What kind of part it is: 1 link, 2 store, 3 output"
        indexes: [{labelname: sgdPartIndex, type: gauge}]
        lookups:
          - {labels: [sgdPartIndex], labelname: part, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.5.1.2, type: DisplayString}
      - name: sgdPartHealthy
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.5.1.4
        type: gauge
        help: "Whether the part works: 0 no, 1 yes"
        indexes: [{labelname: sgdPartIndex, type: gauge}]
        lookups:
          - {labels: [sgdPartIndex], labelname: part, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.5.1.2, type: DisplayString}
      - name: sgdPartWaiting
        oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.5.1.6
        type: gauge
        help: "The events that an output has yet to pass on"
        indexes: [{labelname: sgdPartIndex, type: gauge}]
        lookups:
          - {labels: [sgdPartIndex], labelname: part, oid: 1.3.6.1.4.1.8072.9999.9999.8485.1.5.1.2, type: DisplayString}
