//! The I/O that feeds each device's state machine: Modbus polling, CAN listening, and saved dumps.

pub mod busbars;
pub mod can;
pub mod dial;
pub mod dump;
pub mod modbus;

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Notify, mpsc, oneshot};
use tracing::warn;

use crate::config::Link;
use crate::device::{Broadcast, Input, Output};
use crate::model::{Moment, Outcome, now};
use crate::plant::{Bus, Cause, Device, DeviceNews};
use crate::profile::Write;

/// An order that could not go out in this time is refused, as it may no longer be wanted.
const ORDER_LIFETIME: Duration = Duration::from_secs(5);

/// A remote command on its way to a bus's task.
#[derive(Debug)]
pub struct Order {
    /// The device's place on the bus.
    pub device: usize,
    pub writes: Vec<Write>,
    pub placed: Instant,
    pub receipt: oneshot::Sender<(Outcome, String)>,
}

/// What the task that serves one bus works with: its devices, its incoming commands and its event sink.
pub struct BusContext {
    pub bus: Arc<Bus>,
    pub orders: mpsc::Receiver<Order>,
    /// Takes what the detector finds. It must not block.
    pub report: Box<dyn Fn(DeviceNews) + Send + Sync>,
    /// Notified of each step of a device that is on a busbar.
    pub polled: Arc<Notify>,
    pub clients: modbus::Clients,
    /// When to begin.
    pub start: Instant,
}

/// Serves a bus for ever.
pub async fn run(context: BusContext) {
    match context.bus.config.link.clone() {
        Link::Can(interface) => can::listen(context, &interface).await,
        Link::Candump(path) => can::replay(context, &path).await,
        Link::Dump(path) => dump::serve(context, &path).await,
        _ => {
            let config = &context.bus.config;
            let main = context.clients.main(config.route());
            let fallback = config.fallback.clone().map(|route| context.clients.shared(route));
            modbus::poll(context, main, fallback).await;
        }
    }
}

impl Order {
    /// Gives the order back if it may be sent now, and refuses it if not.
    fn if_still_wanted(self, device: &Device) -> Option<Self> {
        if !device.is_online() {
            self.settle(Outcome::Refused, "the device is offline");
        } else if now() - self.placed > ORDER_LIFETIME + device.config.request_gap || self.receipt.is_closed()
        {
            self.settle(Outcome::Refused, "the bus was busy for too long");
        } else {
            return Some(self);
        }
        None
    }

    fn settle(self, outcome: Outcome, text: impl Into<String>) {
        _ = self.receipt.send((outcome, text.into()));
    }
}

impl BusContext {
    /// A context that takes no orders and keeps no events, for the tools that only look.
    pub fn detached(bus: Arc<Bus>) -> Self {
        Self {
            bus,
            orders: mpsc::channel(1).1,
            report: Box::new(drop),
            polled: Arc::default(),
            clients: modbus::Clients::default(),
            start: now(),
        }
    }

    /// Gives a device one input, and passes on what it has for the journal and the log.
    fn step(&self, device: usize, input: Input, at: Moment) -> Output {
        self.step_device(&self.bus.devices[device], input, at)
    }

    /// Gives an ECU what it has broadcast, and its controller too if it has one.
    fn broadcast(&self, ecu: usize, broadcast: Broadcast, at: Moment) {
        if let Some(controller) = self.bus.controllers.lock().get(&ecu) {
            self.step_device(controller, Input::Ecu(broadcast), at);
        }
        self.step(ecu, Input::Ecu(broadcast), at);
    }

    fn step_device(&self, device: &Arc<Device>, input: Input, at: Moment) -> Output {
        let (output, news) = device.step(input, at);
        news.into_iter().for_each(&self.report);
        if device.config.on_busbar && !matches!(input, Input::Tick | Input::Ecu(_)) {
            self.polled.notify_one();
        }
        if let Some(warning) = &output.warning {
            warn!(device = &*device.config.name, "{}: {warning}", device.config.name);
        }
        output
    }

    fn step_all(&self, input: Input, at: Moment) {
        (0..self.bus.devices.len()).for_each(|device| _ = self.step(device, input, at));
    }

    fn count(&self, cause: Cause) {
        self.bus.health.lock().count_frame_error(cause, now());
    }

    /// Tells the watchdog that the task is alive, and will be back within `within`.
    fn promise_progress(&self, within: Duration) {
        self.bus.health.lock().progress_due = now() + within;
    }

    /// Waits until `wake`, or for an order if one comes first.
    async fn order_before(&mut self, wake: Instant) -> Option<Order> {
        tokio::select! {
            biased;
            Some(order) = self.orders.recv() => Some(order),
            () = tokio::time::sleep_until(wake.into()) => None,
        }
    }

    /// Waits until `wake` on a link that cannot send.
    async fn rest_until(&mut self, wake: Instant) {
        self.promise_progress(wake.saturating_duration_since(now()));
        while let Some(order) = self.order_before(wake).await {
            order.settle(Outcome::Refused, format!("nothing can be sent on {}", self.bus.config.link));
        }
    }
}
