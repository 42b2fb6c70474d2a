//! Finds the records that are complete: trips in the journal, and runs, outages and blackouts in the history's log.

use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::sleep;

use super::Offer;
use super::parts::Document;
use crate::device::logbook::Entry;
use crate::model::{Event, Name, Record};
use crate::report::csv::fields;
use crate::sink::Sources;
use crate::store::journal::Mark;

/// It follows the broker's own cursor at a distance, and keeps a record in the journal until that has gone too.
pub const RECORDS_CURSOR: &str = "mqtt records";

/// The wait for a record that still grows, and for a file that cannot be read.
const LOOK_AGAIN: Duration = Duration::from_secs(3);
const AT_ONCE: usize = 100;

struct Supply {
    sources: Sources,
    offers: mpsc::Sender<Offer>,
}

pub async fn supply(sources: Sources, offers: mpsc::Sender<Offer>) {
    let supply = Supply { sources, offers };
    tokio::join!(supply.follow_trips(), supply.follow_log());
}

impl Supply {
    /// Returns once the broker has it.
    async fn deliver(&self, device: Name, leaf: &'static str, document: Document) {
        let (delivered, proof) = oneshot::channel();
        _ = self.offers.send(Offer { device, leaf, document, delivered }).await;
        if proof.await.is_err() {
            // The publisher has stopped, and its successor will send it.
            std::future::pending().await
        }
    }

    async fn follow_trips(&self) {
        let mut cursor = self.sources.journal.cursor(RECORDS_CURSOR.into());
        loop {
            for stored in cursor.next(AT_ONCE).await {
                if let Some(trip) = stored.event().ok().filter(|event| event.record == Some(event.id))
                    && let Some(document) = self.complete_record(&trip).await
                {
                    self.deliver(trip.device, "records", document).await;
                }
                cursor.delivered(stored.id);
            }
        }
    }

    /// `None` if the journal has lost it.
    async fn complete_record(&self, trip: &Event) -> Option<Document> {
        loop {
            let site = trip.site.clone();
            let divide = move |record: Record| {
                record.complete.then(|| Document::new(&site, fields(&record), &["device", "event", "time"]))
            };
            match self.sources.journal.read_record(trip.id, divide).await {
                Ok(None) => return None,
                Ok(Some(Some(document))) => return Some(document),
                Ok(Some(None)) | Err(_) => sleep(LOOK_AGAIN).await,
            }
        }
    }

    /// It begins with the first row that is written after the broker has been configured.
    async fn follow_log(&self) {
        let Sources { journal, history, .. } = &self.sources;
        let (mut written, mut published) = (history.log_writes(), journal.mark(Mark::PublishedRow).await);
        loop {
            written.mark_unchanged();
            let read = async || history.read(move |reader| reader.log_after(published, AT_ONCE)).await.ok();
            let Some((after, rows)) = (if history.is_enabled() { read().await } else { None }) else {
                sleep(LOOK_AGAIN).await;
                continue;
            };
            journal.set_mark(Mark::PublishedRow, after).await;
            published = Some(rows.last().map_or(after, |(row, _)| *row));
            if rows.is_empty() {
                _ = written.changed().await;
            }
            for (row, entry) in rows {
                if let Some(entry) = entry {
                    let document =
                        Document::new(&self.sources.plant().site, fields(&entry), &["device", "start"]);
                    self.deliver(entry.device().clone(), leaf(&entry), document).await;
                }
                journal.set_mark(Mark::PublishedRow, row).await;
            }
        }
    }
}

fn leaf(entry: &Entry) -> &'static str {
    match entry.outage() {
        None => "runs",
        Some(outage) if outage.blackout => "blackouts",
        Some(_) => "outages",
    }
}
