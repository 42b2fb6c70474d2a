//! The status page's files, embedded as they are written.

use axum::Router;
use axum::http::header;
use axum::routing::get;

use super::format::HTML;

const CSS: &str = "text/css; charset=utf-8";
const SVG: &str = "image/svg+xml";
const JS: &str = "text/javascript; charset=utf-8";

/// Each file's path, type and text.
const FILES: &[(&str, &str, &str)] = &[
    ("/", HTML, include_str!("page/index.html")),
    ("/style.css", CSS, include_str!("page/style.css")),
    ("/diagram.css", CSS, include_str!("page/diagram.css")),
    ("/forms.css", CSS, include_str!("page/forms.css")),
    ("/history.css", CSS, include_str!("page/history.css")),
    ("/icon.svg", SVG, include_str!("page/icon.svg")),
    ("/actions.js", JS, include_str!("page/actions.js")),
    ("/annunciator.js", JS, include_str!("page/annunciator.js")),
    ("/api.js", JS, include_str!("page/api.js")),
    ("/calendar.js", JS, include_str!("page/calendar.js")),
    ("/dom.js", JS, include_str!("page/dom.js")),
    ("/feed-worker.js", JS, include_str!("page/feed-worker.js")),
    ("/feed.js", JS, include_str!("page/feed.js")),
    ("/format.js", JS, include_str!("page/format.js")),
    ("/forms.js", JS, include_str!("page/forms.js")),
    ("/main.js", JS, include_str!("page/main.js")),
    ("/quantities.js", JS, include_str!("page/quantities.js")),
    ("/route.js", JS, include_str!("page/route.js")),
    ("/search.js", JS, include_str!("page/search.js")),
    ("/series.js", JS, include_str!("page/series.js")),
    ("/session.js", JS, include_str!("page/session.js")),
    ("/storage.js", JS, include_str!("page/storage.js")),
    ("/tone.js", JS, include_str!("page/tone.js")),
    ("/trends.js", JS, include_str!("page/trends.js")),
    ("/units.js", JS, include_str!("page/units.js")),
    ("/zone.js", JS, include_str!("page/zone.js")),
    ("/parts/alarm-list.js", JS, include_str!("page/parts/alarm-list.js")),
    ("/parts/card.js", JS, include_str!("page/parts/card.js")),
    ("/parts/common.js", JS, include_str!("page/parts/common.js")),
    ("/parts/diagram.js", JS, include_str!("page/parts/diagram.js")),
    ("/parts/event-list.js", JS, include_str!("page/parts/event-list.js")),
    ("/parts/frame.js", JS, include_str!("page/parts/frame.js")),
    ("/parts/instrument.js", JS, include_str!("page/parts/instrument.js")),
    ("/parts/log-table.js", JS, include_str!("page/parts/log-table.js")),
    ("/parts/losses.js", JS, include_str!("page/parts/losses.js")),
    ("/parts/marks.js", JS, include_str!("page/parts/marks.js")),
    ("/parts/paging.js", JS, include_str!("page/parts/paging.js")),
    ("/parts/plot.js", JS, include_str!("page/parts/plot.js")),
    ("/parts/range-plot.js", JS, include_str!("page/parts/range-plot.js")),
    ("/parts/responses.js", JS, include_str!("page/parts/responses.js")),
    ("/parts/sample-plot.js", JS, include_str!("page/parts/sample-plot.js")),
    ("/parts/service.js", JS, include_str!("page/parts/service.js")),
    ("/views/alarms.js", JS, include_str!("page/views/alarms.js")),
    ("/views/device.js", JS, include_str!("page/views/device.js")),
    ("/views/event.js", JS, include_str!("page/views/event.js")),
    ("/views/events.js", JS, include_str!("page/views/events.js")),
    ("/views/history.js", JS, include_str!("page/views/history.js")),
    ("/views/links.js", JS, include_str!("page/views/links.js")),
    ("/views/plant.js", JS, include_str!("page/views/plant.js")),
    ("/views/readiness.js", JS, include_str!("page/views/readiness.js")),
    ("/views/record.js", JS, include_str!("page/views/record.js")),
    ("/views/report.js", JS, include_str!("page/views/report.js")),
    ("/views/runs.js", JS, include_str!("page/views/runs.js")),
    ("/views/trend.js", JS, include_str!("page/views/trend.js")),
    ("/views/trip.js", JS, include_str!("page/views/trip.js")),
    ("/views/trips.js", JS, include_str!("page/views/trips.js")),
];

pub fn has(path: &str) -> bool {
    FILES.iter().any(|(file, ..)| *file == path)
}

pub fn routes() -> Router {
    FILES.iter().fold(Router::new(), |router, &(path, content_type, text)| {
        router.route(path, get(async move || ([(header::CONTENT_TYPE, content_type)], text)))
    })
}
