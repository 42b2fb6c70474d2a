openapi: 3.1.0
info:
  title: sgd
  version: "1"
  description: >-
    The HTTP API of one site. No route operates a controller. Later releases add routes and fields, and remove none.
    A refusal is a sentence of plain text. A time is RFC 3339 in UTC. A query may also give `2h` (ago), or a date or a
    time in the site's zone. A list that does not fit its `limit` has a `Link` header that leads to the next page.
  license: { name: MIT, identifier: MIT }
servers: [{ url: "http://127.0.0.1:8485" }]
security: [{ basic: [] }, { token: [] }, {}]

paths:
  /metrics:
    get:
      summary: The metrics, in Prometheus's text format
      responses: { "200": { description: The metrics, content: { text/plain: {} } }, default: &refused { $ref: "#/components/responses/Refused" } }
  /healthz:
    get:
      summary: The service's own condition
      responses:
        "200": &health { description: The health, content: { application/json: { schema: { $ref: "#/components/schemas/Health" } } } }
        "503": { <<: *health, description: "A disk is failing, or a bus is stuck" }
        default: *refused
  /api/buses:
    get:
      summary: Each bus's faults, requests, errors, load and periods
      responses: &objects { "200": { description: A list, content: { application/json: { schema: { type: array, items: { type: object } } } } }, default: *refused }
  /api/devices:
    get:
      summary: Every device's snapshot
      responses: { "200": { description: The snapshots, content: { application/json: { schema: { type: array, items: &snapshot { $ref: "#/components/schemas/Snapshot" } } } } }, default: *refused }
  /api/devices/{name}:
    parameters: &of_device [{ name: name, in: path, required: true, schema: &text { type: string }, example: dg1 }]
    get:
      summary: One device's snapshot
      responses: { "200": { description: The snapshot, content: { application/json: { schema: *snapshot } } }, default: *refused }
  /api/devices/{name}/meta:
    parameters: *of_device
    get:
      summary: Each point's key, unit, text, kind and limits
      responses: &object { "200": { description: An object, content: { application/json: { schema: { type: object } } } }, default: *refused }
  /api/devices/{name}/samples:
    parameters: *of_device
    get: { summary: The last minute of the values that a trip record keeps, responses: *objects }
  /api/devices/{name}/words:
    parameters: *of_device
    get: { summary: "The raw words, and when each was read", responses: *object }
  /api/plant:
    get:
      summary: All that the page needs each second
      parameters: [{ name: detail, in: query, description: A device of which every value is wanted, schema: *text, example: dg1 }]
      responses: *object
  /api/stream:
    get:
      summary: The same as server-sent events, each second and at each event. A stream ends after 15 s
      responses: { "200": { description: The stream, content: { text/event-stream: {} } }, default: *refused }
  /api/names:
    get: { summary: "The devices that have left the config, and the alarms that have been raised", responses: *object }
  /api/zone:
    get: { summary: The offsets of the site's time zone since 1970, responses: *objects }

  /api/events:
    get:
      summary: Events, oldest first
      parameters:
        - &after { name: after, in: query, description: Only higher ids, schema: &whole { type: integer, minimum: 0 }, example: 0 }
        - &before { name: before, in: query, description: Only lower ids, schema: *whole, example: 9999 }
        - &since { name: since, in: query, schema: *text, example: 2h }
        - &until { name: until, in: query, schema: *text }
        - &device { name: device, in: query, schema: *text, example: dg1 }
        - { name: kind, in: query, description: "Kinds, with commas between them", schema: *text }
        - { name: class, in: query, schema: &class { $ref: "#/components/schemas/Class" } }
        - { name: alarm, in: query, description: An alarm's id, schema: *text }
        - { name: about, in: query, description: Only the acceptances and notes of this event or trip, schema: *whole }
        - &limit { name: limit, in: query, description: "1,000 by default and 10,000 at most, or `all` for CSV", schema: *text, example: "100" }
        - &newest { name: newest, in: query, description: Whether the limit keeps the newest, schema: &flag { type: boolean }, example: true }
        - { name: severity, in: query, description: Whether to add each event's severity, schema: *flag, example: true }
        - &format { name: format, in: query, schema: { enum: [json, csv] } }
        - &bom { name: bom, in: query, description: "Whether CSV begins with a byte-order mark, for Excel", schema: *flag }
      responses:
        "200": &events { description: The events, content: { application/json: { schema: { type: array, items: &event { $ref: "#/components/schemas/Event" } } }, text/csv: {} } }
        default: *refused
  /api/trips:
    get:
      summary: The first alarm of each trip, with its `summary`, its `state` and the `responses` of people
      parameters: [*after, *before, *since, *until, *device, *newest, { <<: *limit, description: "100 by default and 1,000 at most" }]
      responses: { "200": *events, default: *refused }
  /api/events/{id}/record:
    parameters: &of_event [{ name: id, in: path, required: true, schema: *whole }]
    get:
      summary: The trip record that this alarm belongs to
      parameters: [*format, *bom]
      responses: { "200": { description: The record, content: { application/json: { schema: { $ref: "#/components/schemas/Record" } }, text/csv: {} } }, default: *refused }
  /api/events/{id}/record.csv:
    parameters: *of_event
    get:
      summary: The same as CSV
      parameters: [*bom]
      responses: { "200": { description: The record, content: { text/csv: {} } }, default: *refused }

  /api/history:
    get:
      summary: The least, mean and greatest of past values, in steps
      parameters:
        - *device
        - { name: keys, in: query, description: "Keys, with commas between them", schema: *text, example: gen.frequency }
        - { name: step, in: query, description: Whole minutes, schema: *text, example: 1m }
        - *since
        - *until
        - *format
        - *bom
      responses: { "200": { description: The series, content: { application/json: { schema: { type: object, required: [device, step_seconds, series] } }, text/csv: {} } }, default: *refused }
  /api/history/keys:
    get:
      summary: The keys that the history keeps
      parameters: [{ name: removed, in: query, description: Whether to list devices that have left the config, schema: *flag, example: true }]
      responses: *objects
  /api/runs:
    get:
      summary: The run log
      parameters:
        - *device
        - *since
        - *until
        - *limit
        - &older { name: before, in: query, description: As the `Link` header gives it, schema: *text }
        - { name: totals, in: query, description: Whether to give one object of sums instead, schema: *flag }
        - *format
        - *bom
      responses: &log { "200": { description: The rows, content: { application/json: { schema: { type: [array, object], items: { required: [device, start, end, complete] } } }, text/csv: {} } }, default: *refused }
  /api/outages:
    get: { summary: The mains outages and blackouts, parameters: [*device, *since, *until, *limit, *older, *format, *bom], responses: *log }
  /api/report:
    get:
      summary: A report, a log sheet or a test sheet
      parameters:
        - *device
        - { name: month, in: query, description: Such as 2026-12, schema: *text }
        - { name: week, in: query, description: Any date in it, schema: *text }
        - { name: day, in: query, description: A date, schema: *text }
        - *since
        - *until
        - { name: log_sheet, in: query, description: Whether to give each day's hourly readings as HTML, schema: *flag }
        - { name: run, in: query, description: "A run's start, for its test sheet as HTML", schema: *text }
        - { name: format, in: query, schema: { enum: [json, csv, html] } }
        - *bom
      responses: { "200": { description: The report, content: { application/json: { schema: { type: object, required: [site, since, until, devices, plant] } }, text/csv: {}, text/html: {} } }, default: *refused }
  /api/readiness:
    get:
      summary: Whether each set would start, the worst first
      responses: { "200": { description: The sets, content: { application/json: { schema: { type: array, items: { $ref: "#/components/schemas/Readiness" } } } } }, default: *refused }
  /api/service:
    get: { summary: "The work that has been done, and what falls due", parameters: [*device], responses: *object }

  /api/events/{id}/accept:
    parameters: *of_event
    post:
      summary: Accept an alarm
      security: &operator [{ basic: [] }]
      requestBody: { content: { application/json: { schema: { properties: { note: *text } }, example: { note: on my way } } } }
      responses: &done { "200": { description: "The action's event. With `repeat`, it had been done already", content: { application/json: { schema: { allOf: [*event], required: [by, repeat], properties: { repeat: *flag } } } } }, default: *refused }
  /api/events/{id}/notes:
    parameters: *of_event
    post:
      summary: Add a note to an event or a trip
      security: *operator
      requestBody: { content: { application/json: { schema: { required: [text], properties: { text: *text } }, example: { text: blocked filter } } } }
      responses: *done
  /api/devices/{name}/shelve:
    parameters: *of_device
    post:
      summary: Page nobody for one alarm, for a week at most
      security: *operator
      requestBody:
        content:
          application/json:
            schema: { required: [alarm, for, reason], properties: { alarm: *text, class: *class, for: *text, reason: *text, replace: *flag } }
            example: { alarm: input_3, class: warning, for: 8h, reason: loose wire, replace: false }
      responses: *done
  /api/devices/{name}/shelve/end:
    parameters: *of_device
    post:
      summary: End a shelving
      security: *operator
      requestBody: { content: { application/json: { schema: { required: [alarm], properties: { alarm: *text } }, example: { alarm: input_3 } } } }
      responses: *done
  /api/devices/{name}/maintenance:
    parameters: *of_device
    post:
      summary: Page nobody for a set, for a week at most
      security: *operator
      requestBody: { content: { application/json: { schema: { required: [for, reason], properties: { for: *text, reason: *text, replace: *flag } }, example: { for: 2h, reason: oil change } } } }
      responses: *done
  /api/devices/{name}/maintenance/end:
    parameters: *of_device
    post: { summary: End a set's maintenance, security: *operator, responses: *done }
  /api/devices/{name}/service:
    parameters: *of_device
    post:
      summary: Record work in the service log, or correct an entry
      security: *operator
      requestBody:
        content:
          application/json:
            schema: { properties: { name: *text, date: *text, hour_meter: { type: number }, note: *text, corrects: *whole, void: *flag, other: *flag } }
            example: { name: Oil change, note: 15W-40, other: true }
      responses: *done
  /api/devices/{name}/cause:
    parameters: *of_device
    post:
      summary: Correct the cause of a run
      security: *operator
      requestBody:
        content:
          application/json:
            schema: { required: [run, cause], properties: { run: *text, cause: { enum: [mains_failure, test, manual, remote, unknown] }, note: *text } }
            example: { run: last, cause: test }
      responses: *done

  /api/session:
    get: { summary: "Who is signed in, and whether they may read", responses: *object }
  /sign-in:
    post:
      summary: Begin a browser's session, which a cookie then carries
      requestBody: { content: { application/json: { schema: { required: [name, password], properties: { name: *text, password: *text } } } } }
      responses: *object
  /sign-out:
    post: { summary: End that session, responses: { "204": { description: It has ended }, default: *refused } }

components:
  securitySchemes:
    basic: { type: http, scheme: basic, description: "A user, or the shared password" }
    token: { type: http, scheme: bearer, description: "The site's token, which may only read" }
  responses:
    Refused:
      description: >-
        400, 413 or 415 for a bad request, 401 without a login, 403 for the wrong role or a foreign origin, 404 for an
        unknown name, 429 for too many logins, and 503 if a disk is failing or the service is too busy
      content: { text/plain: {} }
  schemas:
    Class: { enum: [shutdown, trip_and_stop, trip, safety_trip_and_stop, safety_trip, block, warning, indication] }
    Values: { type: object, description: "By key. A value that is not known is absent, or null for a no-data code", additionalProperties: { type: [number, string, boolean, "null"] } }
    Event:
      type: object
      required: [id, time, site, device, kind, text, transient, initial, after_gap, context]
      properties:
        id: *whole
        time: &time { type: string, format: date-time }
        site: *text
        device: *text
        kind: { enum: [alarm, latch, fault_code, link, state, command, failed_start, unconfirmed, data_loss, accepted, note, shelved, maintenance, service, run_cause, readiness] }
        edge: { enum: [raised, cleared] }
        class: *class
        alarm: *text
        text: *text
        record: *whole
        by: *text
        silenced: { enum: [shelved, maintenance] }
        transient: *flag
        initial: *flag
        after_gap: *flag
        context: &values { $ref: "#/components/schemas/Values" }
    Snapshot:
      type: object
      required: [site, device, model, kind, time, online, condition, values, quality, alarms, latched, unacknowledged]
      properties:
        time: *time
        online: *flag
        condition: { enum: [normal, warning, unacknowledged, tripped, stalled, offline] }
        values: *values
        quality: { type: object, description: Why each absent value is absent, additionalProperties: *text }
        alarms: &alarms { type: array, items: { required: [class, alarm, text, since], properties: { class: *class, since: *time } } }
        latched: { type: array, items: *class }
        unacknowledged: *alarms
    Record:
      type: object
      required: [event, device, time, complete, summary, points, samples, events, responses]
      properties:
        samples: { type: array, items: { required: [time, values], properties: { time: *time, values: *values } } }
        events: { type: array, items: *event }
        responses: { type: array, items: *event }
    Health:
      type: object
      required: [status, problems, faults, silences, site, version, devices, devices_online, last_event, sinks, journal]
      properties:
        status: { enum: [ok, degraded] }
        problems: { type: array, items: *text }
        faults: { type: array, items: { required: [source, name, severity, text] } }
        silences: { type: array, items: { required: [device, kind, by, reason, since, until] } }
    Readiness:
      type: object
      required: [device, readiness, reasons]
      properties:
        readiness: { enum: [ready, doubtful, not_ready, unknown] }
        reasons: { type: array, items: *text }
