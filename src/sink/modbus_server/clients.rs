//! The connections of one port, of which there are only so many.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Instant;

use tokio::task::{AbortHandle, Id, JoinSet};

use super::LastAsked;
use crate::model::now;

pub const MOST_CLIENTS: usize = 64;

#[derive(Debug, Default)]
pub struct Clients {
    tasks: JoinSet<()>,
    open: HashMap<Id, Client>,
}

#[derive(Debug)]
struct Client {
    address: IpAddr,
    came: Instant,
    last_asked: LastAsked,
    task: AbortHandle,
}

impl Clients {
    pub fn count(&self) -> usize {
        self.open.len()
    }

    /// A newcomer is always let in, as it may be a PLC whose earlier connections died without a word.
    pub fn add<F>(&mut self, address: IpAddr, converse: impl FnOnce(LastAsked) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        if self.count() >= MOST_CLIENTS {
            self.close_one();
        }
        let last_asked = LastAsked::default();
        let task = self.tasks.spawn(converse(last_asked.clone()));
        self.open.insert(task.id(), Client { address, came: now(), last_asked, task });
    }

    /// The host with the most connections loses the one that has been idle longest.
    fn close_one(&mut self) {
        let siblings = |address| self.open.values().filter(|other| other.address == address).count();
        let idlest = self.open.iter().min_by_key(|(_, client)| {
            (std::cmp::Reverse(siblings(client.address)), *client.last_asked.lock(), client.came)
        });
        if let Some(client) = idlest.map(|(id, _)| *id).and_then(|id| self.open.remove(&id)) {
            client.task.abort();
        }
    }

    /// Safe to cancel.
    pub async fn one_leaves(&mut self) {
        match self.tasks.join_next_with_id().await {
            Some(ended) => _ = self.open.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id)),
            None => std::future::pending().await,
        }
    }
}
