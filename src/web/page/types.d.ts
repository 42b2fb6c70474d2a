// The shapes of the API's answers and of the page's own state. Only the type checker reads this file.

type Value = number | string | boolean | null;
type Values = Partial<Record<string, Value>>;

type AlarmClass =
  | "shutdown" | "trip_and_stop" | "trip" | "safety_trip_and_stop" | "safety_trip"
  | "block" | "warning" | "indication";

type Severity = "critical" | "major" | "warning" | "notice";

type Condition = "offline" | "stalled" | "tripped" | "unacknowledged" | "warning" | "normal";

interface Alarm {
  class: AlarmClass;
  alarm: string;
  text: string;
  since: string;
}

interface Device {
  device: string;
  model: string;
  kind: "generator" | "meter" | "other" | "busbar";
  time: string;
  online: boolean;
  condition: Condition;
  severity: Severity;
  /** Why its state is not known. */
  unseen: string | null;
  running: boolean | null;
  on_load: boolean | null;
  load_percent: number | null;
  mains_failed?: boolean;
  /** Its ECU is switched off with its engine. */
  at_rest?: boolean;
  /** For an ECU, the controller whose card shows its values. */
  engine_of?: string;
  values: Values;
  /** Why each absent value is absent. */
  quality?: Record<string, string>;
}

/** An alarm, a failed mains, or a device that cannot be seen. */
interface Standing {
  device: string;
  label: string;
  severity: Severity;
  text: string;
  class: AlarmClass | null;
  since: string | null;
  gone: boolean;
  last_known: boolean;
  alarm: string | null;
  /** The event that began it. */
  event: number | null;
  accepted_by: string | null;
  silenced: SilenceKind | null;
}

type SilenceKind = "shelved" | "maintenance";

interface Silence {
  device: string;
  kind: SilenceKind;
  alarm?: string;
  up_to_class?: AlarmClass;
  /** That of the shelved alarm. */
  text: string | null;
  by: string;
  reason: string;
  until: string;
}

interface Visitor {
  user: { name: string; role: "viewer" | "operator" } | null;
  has_users: boolean;
  may_read: boolean;
}

/** Something to post: `body`, and whatever is typed into its `fields`. */
interface Form {
  title: string;
  path: string;
  body?: Record<string, unknown>;
  hint?: string;
  fields?: Field[];
  submit?: string;
}

interface Field {
  name: string;
  label: string;
  /** For a menu: each value and its text, the usual one first. */
  options?: Record<string, string>;
  attributes?: Record<string, string | number | boolean | undefined>;
}

/** The answer to an action. With `repeat`, it is the event of whoever was first. */
type Done = PlantEvent & { repeat: boolean };

interface Count {
  yes: number;
  unknown: number;
  of: number;
}

interface ZonePeriod {
  since_ms: number;
  offset_ms: number;
  name: string;
}

interface Names {
  removed: string[];
  alarms: string[];
}

/** One of the site's limits on a number. */
interface Limit {
  class: AlarmClass;
  alarm: string;
  level: number;
}

interface Caption {
  text: string;
  unit: string | null;
  limits?: Limit[];
}

interface Point extends Caption {
  key: string;
  kind: string;
  core: boolean;
}

interface Meta {
  title: string;
  points: Point[];
}

interface Sample {
  time: string;
  values: Values;
}

type Edge = "raised" | "cleared";

type PlantEvent = {
  id: number;
  time: string;
  device: string;
  text: string;
  severity: Severity;
  withdrawn?: boolean;
  initial: boolean;
  after_gap: boolean;
  record?: number;
  silenced?: SilenceKind;
} & (
  | { kind: "alarm"; edge: Edge; class: AlarmClass; alarm: string }
  | { kind: "latch"; edge: Edge; class: AlarmClass }
  | { kind: "fault_code"; edge: Edge; spn: number; fmi?: number; fmi_oc?: number }
  | { kind: "link"; edge: Edge }
  | { kind: "state"; point: string; from: Value; to: Value }
  | { kind: "command"; command: string; uid: number; outcome: string }
  | { kind: "accepted"; event: number; by: string; seconds: number; note?: string }
  | { kind: "note"; event: number; by: string }
  | { kind: SilenceKind }
  | { kind: "failed_start" | "service" | "run_cause" }
  | { kind: "readiness"; edge: Edge; readiness: Readiness }
  | { kind: "unconfirmed" }
  | { kind: "data_loss"; lost: { what: string; since: string | null; until: string | null }[] }
);

type TripState = "active" | "unacknowledged" | "over";
type Trip = PlantEvent & { summary: string; state: TripState; responses: PlantEvent[] };

interface TripAlarm {
  id: number;
  time: string;
  text: string;
}

interface RecentTrip {
  device: string;
  first: TripAlarm;
  latest: TripAlarm;
  accepted_by: string | null;
  silenced: boolean;
  state: TripState | "unconfirmed";
}

interface TripRecord {
  event: number;
  device: string;
  time: string;
  complete: boolean;
  summary: string;
  subject: string | null;
  standing?: Alarm[];
  plant_alarm_delay_seconds?: number | null;
  points: Record<string, Caption>;
  samples: Sample[];
  neighbours: Record<string, Sample[]>;
  events: PlantEvent[];
}

interface Bus {
  link: string;
  devices: string[];
  devices_online: number;
  faults: { cause: string; severity: Severity; text: string }[];
  requests: number;
  frames: number;
  errors: Record<string, number>;
  utilisation: number | null;
  overloaded: boolean | null;
  alarm_delay_seconds: number | null;
  core_period_seconds: number | null;
  rest_period_seconds: number | null;
  fallback?: { link: string; in_use: number; unanswered: number };
}

interface Disk {
  problem: string | null;
  bytes: number;
  waiting: number;
  dropped: number;
  salvaging?: boolean;
}

/** Somebody who is notified, or a heartbeat. */
interface Target {
  name: string;
  format: string;
  error: string | null;
  advice?: string | null;
  waiting: number;
  last_sent: string | null;
  skipped: number;
}

interface Server {
  protocol: string;
  listen: string;
  error: string | null;
  clients: number | null;
  requests: number;
  exceptions: number;
  last_request: string | null;
  rejected: number;
  last_rejection: string | null;
}

interface Health {
  problems: string[];
  silences: Silence[];
  faults: { source: "link" | "broker" | "target" | "server"; severity: Severity; text: string }[];
  site: string;
  time_zone: string | null;
  units: "metric" | "us";
  version: string;
  last_event: number;
  mqtt: { connected: boolean; error: string | null } | null;
  notify: Target[];
  servers: Server[];
  journal: Disk;
  backlog: Disk;
  history: Disk | null;
}

interface HistoryKey {
  key: string;
  text: string;
  unit: string | null;
  devices: string[];
}

interface HistoryAnswer {
  step_seconds: number;
  series: Record<string, { time: string; min: number; mean: number; max: number }[]>;
}

/** One key of one device. Times are in milliseconds. */
interface KeyHistory {
  step: number;
  points: HistoryPoint[];
}

interface HistoryPoint {
  time: number;
  min: number;
  mean: number;
  max: number;
}

interface LogEntry {
  device: string;
  start: string;
  end: string | null;
  seconds_to_load: number | null;
  seconds_to_load_uncertainty: number | null;
  complete: boolean;
  simulated: boolean;
}

interface Outage extends LogEntry {
  blackout: boolean;
  seconds: number;
}

interface Run extends LogEntry {
  cause: string;
  outcome: "running" | "stopped" | "tripped" | "failed_to_start" | "called_off";
  run_seconds: number;
  loaded_seconds: number;
  energy_kwh: number | null;
  energy_source: string | null;
  fuel_litres: number | null;
  fuel_source: string | null;
  min_load_kw: number | null;
  mean_load_kw: number | null;
  max_load_kw: number | null;
  hour_meter_start: number | null;
  hour_meter_end: number | null;
  trips: { time: string; text: string }[];
  mean_load_percent: number | null;
  corrected_by: string | null;
  correction_note: string | null;
}

interface RunTotals {
  runs: number;
  failed_starts: number;
  run_seconds: number;
  loaded_seconds: number;
  energy_kwh: number | null;
  fuel_litres: number | null;
}

type Readiness = "ready" | "doubtful" | "unknown" | "not_ready";

interface Assessment {
  device: string;
  readiness: Readiness;
  reasons: string[];
  figures: {
    mode: string | null;
    running: boolean | null;
    battery_volts: number | null;
    coolant: number | null;
    fuel_percent: number | null;
    fuel_hours: number | null;
    last_start: string | null;
    last_test: string | null;
    crank_seconds: number | null;
    crank_seconds_uncertainty: number | null;
    lowest_battery_volts: number | null;
  };
  refuellings: { time: string; from_percent: number; to_percent: number; litres: number | null }[];
}

interface DueJob {
  device: string;
  name: string;
  due_at_hours: number | null;
  hours_left: number | null;
  due_on: string | null;
  days_left: number | null;
  due: boolean | null;
  likely_date: string | null;
}

interface WorkEntry {
  id: number;
  device: string;
  name: string;
  date: string;
  hour_meter: number | null;
  by: string;
  note?: string;
  corrects?: number;
  void?: boolean;
  corrected_by: number | null;
}

/** An answer that may not have come yet, or the reason why it did not. */
interface Fetched<T> {
  found?: T;
  problem?: string;
  /** The cursor of the rows before these, if there are any. */
  older?: string;
}

/** What the service pushes. */
interface Signal {
  device: string;
  key: string;
}

/** In a diagram, `null` is unknown. */
interface DiagramSource {
  name: string;
  kind: "generator" | "mains" | "shore";
  closed: boolean | null;
  live: boolean | null;
  kilowatts: number | null;
  load_percent: number | null;
  breaker: Signal;
}

interface DiagramBusbar {
  device: string | null;
  live: boolean | null;
  sources: DiagramSource[];
}

interface DiagramTie {
  name: string;
  between: [number, number];
  closed: boolean | null;
  breaker: Signal;
}

interface Diagram {
  busbars: DiagramBusbar[];
  ties: DiagramTie[];
}

interface Overview {
  diagram: Diagram;
  time: string;
  zone: ZonePeriod;
  health: Health;
  devices: Device[];
  standing: Standing[];
  totals: { output_kw: number | null; output: Count; running: Count; on_load: Count; online: Count };
  /** Oldest first, or `null` until the journal has been read. */
  trips: RecentTrip[] | null;
  more_trips: boolean;
  /** The gravest first. */
  classes: Record<AlarmClass, Severity>;
}

/** What every view draws from. */
interface Plant extends Overview {
  /** Milliseconds since the service last answered. */
  silence: number;
  /** The present, in milliseconds on the service's clock. The browser's own may be wrong. */
  now: number;
  /** False once the service has stopped answering. */
  live: boolean;
}

/** One point's values, oldest first. `null` is a moment at which it had none. */
type Series = { time: number; value: number | null }[];

interface Span {
  from: number;
  to: number;
}

type Child = Node | string | false | null | undefined | Child[];

/** Draws at once. What it needs beyond the plant it asks `fetched` for, and is called again when that comes. */
type View = (parameters: URLSearchParams, plant: Plant) => Child;
